"""The scan's steps for `Cosines`: u' = D Δu + reactions, for populations with no ages.

Between events the state holds each density at the centres of the cells. Within one it holds the
amplitudes of the modes, of shape (populations, *space), on which Krogstad's step takes diffusion
exactly. The reactions are evaluated at the centres.
"""

from typing import Any

from fkjax.lazy import Array, jax, jnp
from fkjax.model.model import Model
from fkjax.solver.contents import Instant
from fkjax.solver.control import Control
from fkjax.solver.engine import Carried, Engine
from fkjax.solver.equations import Arrays, Equations, Evaluator
from fkjax.solver.events import Spans, Timeline
from fkjax.solver.fast.exponential import krogstad, phi_functions
from fkjax.solver.fast.modes import Modes, decay_rates
from fkjax.solver.faults import Watch, watched
from fkjax.solver.grid.coefficients import Coefficients
from fkjax.solver.grid.edges import with_edges_placed
from fkjax.solver.observables import Request
from fkjax.solver.steps.explicit import rates
from fkjax.solver.steps.step import Values
from fkjax.solver.terms import REACTIONS, population_flows


class SignedEquations(Equations):
    """A series ripples about zero. Cutting its troughs off would add cells, which then grow."""

    @staticmethod
    def readable(density: Array) -> Array:
        return density


class CosineSteps(Engine):
    """`modes` are at the centres of the cells. The data are projected from the `fine` ones.

    What is measured lies on the mesh of `measuring`, which is the fine one if a spread is wanted:
    the centres integrate cosines exactly, but not x² times them.
    """

    def __init__(
        self,
        model: Model,
        request: Request,
        modes: Modes,
        fine: Modes,
        step: Array,
        timeline: Timeline,
        control: Control,
    ) -> None:
        equations = SignedEquations(model, modes.mesh(model, request), step, 0)
        super().__init__(equations, timeline, control, request)
        self._modes, self._fine = modes, fine
        self._on_fine = SignedEquations(model, fine.mesh(model, request), step, 0)
        has_spread = any(each.kind == "spread" for each in request.observables)
        self.measuring = self._on_fine if has_spread else self.equations

    def initial(self) -> Values:
        starts = {
            name: _sampled(self._on_fine.coefficients, each.formulas["initial"])
            for name, each in self.equations.parts.populations.items()
        }
        return self._cells(self._modes.values(self._fine.amplitudes(self._stacked(starts)))), {}

    def start(self) -> tuple[Carried, Instant]:
        carried, instant = super().start()
        return carried, instant._replace(contents=self._measurable(carried).contents)

    def advance(self, span: Spans, carried: Carried) -> Carried:
        modes, model = self._modes, self.equations.model
        populations = self.equations.parts.populations.values()
        unit = jnp.asarray(decay_rates(model, modes.slots))
        decay = jnp.stack(
            [unit * each.formulas["diffusion"](model.parameters) for each in populations]
        )

        def substep(index: Any, both: tuple[Array, Watch]) -> tuple[Array, Watch]:
            (amplitudes, watch), start = both, span.length * self.place_of(span, index)
            length = span.length * self.place_of(span, index + 1) - start

            def evaluator_at(halves: int, amplitudes: Array) -> Evaluator:
                cells = self._cells(modes.values(amplitudes))
                return self.evaluator(span, start + halves * length / 2, cells, {})

            def change(now: Evaluator) -> Array:
                reactions = rates(now, population_flows(now, REACTIONS), now.cells)
                return length * modes.amplitudes(self._stacked(reactions))

            first, phi = evaluator_at(0, amplitudes), phi_functions(length * decay)
            after = krogstad(phi, amplitudes, change(first), lambda *at: change(evaluator_at(*at)))
            return after, jax.lax.stop_gradient(watched(watch, first, length))

        def advanced(before: Carried) -> Carried:
            start = modes.amplitudes(self._stacked(before.contents.cells)), before.contents.watch
            amplitudes, watch = self.control.repeated(substep, start)
            cells = self._cells(modes.values(amplitudes))
            return before._replace(contents=before.contents._replace(cells=cells, watch=watch))

        return jax.lax.cond(span.number == 0, lambda same: same, advanced, carried)

    def snapshot(self, span: Spans, carried: Carried) -> Instant:
        return super().snapshot(span, self._measurable(carried))

    def _measurable(self, carried: Carried) -> Carried:
        if self.measuring is self.equations:
            return carried
        amplitudes = self._modes.amplitudes(self._stacked(carried.contents.cells))
        cells = self._cells(self._fine.values(amplitudes))
        return carried._replace(contents=carried.contents._replace(cells=cells))

    def _stacked(self, cells: Arrays) -> Array:
        return jnp.stack([cells[name][..., 0] for name in self.equations.parts.populations])

    def _cells(self, stacked: Array) -> Arrays:
        return dict(zip(self.equations.parts.populations, stacked[..., None], strict=True))


def _sampled(coefficients: Coefficients, initial: Any) -> Array:
    density = jnp.broadcast_to(coefficients.at(initial, 0.0, 0.0), (*coefficients.mesh.shape, 1))
    density = jnp.where(density < 0, jnp.nan, density).astype(float)
    if coefficients.mesh.spans:
        return with_edges_placed(coefficients, initial, 0.0, jnp.zeros(1), density)
    return density
