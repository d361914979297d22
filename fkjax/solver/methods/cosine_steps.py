"""The scan's steps for `Cosines`: u' = D Δu + reactions, for populations with no ages.

Between events the state holds each density at the centres of the cells. Within one it holds the
amplitudes of the modes, of shape (populations, *space), on which Krogstad's step takes diffusion
exactly. The reactions are evaluated at the centres.
"""

from typing import Any

from fkjax.lazy import Array, jax, jnp
from fkjax.model.model import Model
from fkjax.solver.coupled.clock import Clock
from fkjax.solver.coupled.euler import law_of
from fkjax.solver.coupled.faults import Watch, unharmed, watched
from fkjax.solver.coupled.moment import Arrays, Moment, Setting, at_least_zero
from fkjax.solver.coupled.stepper import Coupled, Instant
from fkjax.solver.coupled.substep import State
from fkjax.solver.grid.coefficients import Coefficients
from fkjax.solver.grid.edges import with_edges_placed
from fkjax.solver.grid.modes import Modes, decay_rates
from fkjax.solver.methods.exponential import krogstad, phi_functions
from fkjax.solver.observables import Request


class SignedSetting(Setting):
    """A series ripples about zero. Cutting its troughs off would add cells, which then grow."""

    @staticmethod
    def readable(density: Array) -> Array:
        return density


class CosineSteps(Coupled):
    """`modes` are at the centres of the cells. The data are projected from the `fine` ones.

    What is measured lies on the mesh of `measuring`, which is the fine one if a spread is wanted:
    the centres integrate cosines exactly, but not x² times them.
    """

    def __init__(
        self, model: Model, request: Request, modes: Modes, fine: Modes, step: Array, *rest: Any
    ) -> None:
        super().__init__(SignedSetting(model, modes.mesh(model, request), step, 0), *rest)
        self._modes, self._fine = modes, fine
        self._on_fine = SignedSetting(model, fine.mesh(model, request), step, 0)
        has_spread = any(each.kind == "spread" for each in request.observables)
        self.measuring = self._on_fine if has_spread else self.setting

    def start(self) -> tuple[State, Instant]:
        zero, populations = jnp.zeros(()), self.setting.parts.populations
        starts = {
            name: _sampled(self._on_fine.coefficients, each.formulas["initial"])
            for name, each in populations.items()
        }
        cells = self._cells(self._modes.values(self._fine.amplitudes(self._stacked(starts))))
        state = State(cells, {}, {}, unharmed(self.setting.parts))
        return state, Instant(zero, zero, self._measurable(state))

    def advance(self, span: Clock, state: State) -> State:
        modes, model = self._modes, self.setting.model
        populations = self.setting.parts.populations.values()
        unit = jnp.asarray(decay_rates(model, modes.room))
        rates = jnp.stack(
            [unit * each.formulas["diffusion"](model.parameters) for each in populations]
        )

        def substep(index: Any, carried: tuple[Array, Watch]) -> tuple[Array, Watch]:
            (amplitudes, watch), start = carried, self.reached(span, index)
            length = self.reached(span, index + 1) - start

            def moment_at(halves: int, amplitudes: Array) -> Moment:
                cells = self._cells(modes.values(amplitudes))
                return self._moment(span, start + halves * length / 2, cells, {})

            def change(moment: Moment) -> Array:
                return length * modes.amplitudes(self._stacked(_reactions(moment)))

            first, phi = moment_at(0, amplitudes), phi_functions(length * rates)
            after = krogstad(phi, amplitudes, change(first), lambda *at: change(moment_at(*at)))
            return after, jax.lax.stop_gradient(watched(watch, first))

        def advanced(state: State) -> State:
            body = jax.checkpoint(substep, prevent_cse=False) if self._recomputes else substep
            start = modes.amplitudes(self._stacked(state.cells)), state.watch
            amplitudes, watch = jax.lax.fori_loop(0, self._substeps, body, start)
            return state._replace(cells=self._cells(modes.values(amplitudes)), watch=watch)

        return jax.lax.cond(span.is_first, lambda same: same, advanced, state)

    def snapshot(self, span: Clock, state: State) -> Instant:
        return super().snapshot(span, self._measurable(state))

    def _measurable(self, state: State) -> State:
        if self.measuring is self.setting:
            return state
        amplitudes = self._modes.amplitudes(self._stacked(state.cells))
        return state._replace(cells=self._cells(self._fine.values(amplitudes)))

    def _stacked(self, cells: Arrays) -> Array:
        return jnp.stack([cells[name][..., 0] for name in self.setting.parts.populations])

    def _cells(self, stacked: Array) -> Arrays:
        return dict(zip(self.setting.parts.populations, stacked[..., None], strict=True))


def _sampled(coefficients: Coefficients, initial: Any) -> Array:
    density = jnp.broadcast_to(coefficients.at(initial, 0.0, 0.0), (*coefficients.mesh.shape, 1))
    density = jnp.where(density < 0, jnp.nan, density).astype(float)
    if coefficients.mesh.spans:
        return with_edges_placed(coefficients, initial, 0.0, jnp.zeros(1), density)
    return density


def _reactions(moment: Moment) -> Arrays:
    """The rate of change of each population, apart from diffusion."""
    parts, cells = moment.setting.parts, moment.cells
    changes = {
        name: law_of(moment, name) - at_least_zero(moment(each.formulas["mortality"])) * cells[name]
        for name, each in parts.populations.items()
    }
    for each in parts.transfers:
        leaving = at_least_zero(moment(each.rate)) * cells[each.source]
        changes[each.source] = changes[each.source] - leaving
        changes[each.target] = changes[each.target] + moment(each.offspring) * leaving
    return changes
