"""The scheme of arXiv:2304.13177 exactly as printed. docs/paper.md derives how it departs.

With v = ln(u/K)/Π(a) = Σ V_n Ψ_n(x), each cohort takes the forward Euler step
S V' = S (mu - rho/K) V + D κ V + 2 D Π ς(V, V).
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar

import numpy as np

from fkjax.errors import InputError
from fkjax.lazy import Array, jax, jnp
from fkjax.model.arrays import epsilon, matmul
from fkjax.model.formula import Formula
from fkjax.model.laws.storage import EMPTY
from fkjax.model.model import Model
from fkjax.solver.geometry import point_mesh
from fkjax.solver.grid.coefficients import Coefficients, Path
from fkjax.solver.grid.quadrature import trapezoid
from fkjax.solver.grid.schedule import Events
from fkjax.solver.loops import Checkpointed
from fkjax.solver.measuring import Snapshot
from fkjax.solver.methods.base import Method, Output, spectral_obstacle
from fkjax.solver.methods.basis import Basis
from fkjax.solver.observables import Request
from fkjax.solver.saving import Saver
from fkjax.solver.scan import Stepper, march

POINTS = 41  # the paper's Δx = 0.05 on [-1, 1]
MOST_MODES = 16


@cache
def matrices(modes: int, half_width: float) -> tuple[Basis, np.ndarray, np.ndarray, np.ndarray]:
    """The basis, S = <Ψ_n', Ψ_m>, κ = <Ψ_n''', Ψ_m> and ς = <Ψ_n' Ψ_k'', Ψ_m>, with m first."""
    basis = Basis(modes, half_width)
    value, first, second, third = (basis(basis.nodes, order) for order in range(4))
    tests = value.T * basis.weights
    # S and κ are triangular; rounding below the diagonal would be magnified by S⁻¹.
    s, kappa = np.triu(tests @ first), np.triu(tests @ third)
    return basis, s, kappa, np.einsum("mq,qn,qk->mnk", tests, first, second)


def age_count(model: Model, steps: int) -> int:
    """How many of the ages j·Δt lie below the maximum age."""
    assert model.max_age is not None
    return max(2, math.ceil(model.max_age * steps / model.duration - 1e-9))


@dataclass(frozen=True)
class Published(Method):
    """The paper's scheme as printed, with M = `steps` and N = `modes`.

    It does not solve the paper's equation; it is here to reproduce the paper.
    """

    steps: int = 200
    modes: int = 6
    name: ClassVar[str] = "published"
    space_field, needs_positive_data = "modes", True
    caveat = (
        "The published scheme does not solve the stated equation: it grows at rho/K, not rho, "
        "loses the mortality source and never imposes no flux."
    )

    @classmethod
    def obstacle(cls, model: Model) -> str | None:
        if reason := spectral_obstacle(model, ["gompertz"]):
            return reason
        if model.observables:
            return "it measures none of a model's own observables"
        if model.max_age is None or model.doses or model.newborn.is_zero:
            return "it needs ages and newborn data, and has no doses"
        if model.mortality.uses("t") or model.rate.uses("t", "a") or model.capacity.uses("t", "a"):
            return "it needs a constant rate and capacity, and mortality by age alone"
        return None

    def check_resolution(self, model: Model) -> None:
        if self.modes > MOST_MODES:
            raise InputError(
                f"modes = {self.modes}: the published scheme's matrix S cannot be inverted in "
                f"float64. Use at most {MOST_MODES}, or the galerkin method."
            )

    def state_size(self, model: Model, period_cells: int) -> int:
        return period_cells * (POINTS + self.modes**2)

    def integrate(self, model: Model, arrays: Any, layout: Any, request: Request) -> Output:
        """The scheme lives on its grid. Between two of its times, results are linear."""
        times, stepper = arrays, PublishedStepper(model, self, request.positions(model))
        position = times / stepper.interval
        on_grid = jnp.abs(position - jnp.round(position)) < 64 * epsilon() * self.steps
        below = jnp.where(on_grid, jnp.round(position), jnp.floor(position))
        rows = jnp.concatenate([below, jnp.where(on_grid, below, below + 1)]).astype(int)

        steps = jnp.arange(self.steps)
        events = Events(steps, jnp.full(self.steps, stepper.interval), steps >= 0, 0 * steps)
        saver = Saver.of(model, stepper.mesh, request, rows, self.steps, stepper.may_overflow)
        loop = Checkpointed(self.modes * len(stepper.ages))
        measured, last = march(stepper, events, saver, loop, request.ticker)
        broken = ~jnp.isfinite(measured[:, 0])
        failure = jnp.where(broken.any(), jnp.argmax(broken).astype(times.dtype), math.inf)

        def interpolate(pairs: Array) -> Array:
            shape = (-1, *(1,) * (pairs.ndim - 1))
            sound = (rows.astype(times.dtype) < failure).reshape(shape)
            first, second = jnp.split(jnp.where(sound, pairs, jnp.nan), 2)
            return first + (position - below).reshape(shape) * (second - first)

        values, density = jax.tree.map(interpolate, (measured[rows], last.saved))
        return Output(values, density, failure * stepper.interval)


class PublishedStepper(Stepper):
    """Stores a cohort as Π·V, the coefficients of ln(u/K), at the ages j·Δt."""

    def __init__(self, model: Model, method: Published, probes: np.ndarray) -> None:
        (half_width,) = model.half_width
        basis, s, kappa, varsigma = matrices(method.modes, half_width)
        self.model, self.interval = model, model.duration / method.steps
        x = np.linspace(-half_width, half_width, POINTS)
        self.mesh = point_mesh(x, trapezoid(POINTS, x[1] - x[0]), probes)
        self._coefficients = Coefficients(
            model, point_mesh(basis.nodes, basis.weights, np.empty(0)), cuts_ages=True
        )
        self._project = jnp.asarray(basis(basis.nodes).T * basis.weights)
        self._evaluate = jnp.asarray(basis(self.mesh.axes[0].nodes))
        self._linear = np.linalg.solve(s, kappa)
        quadratic = np.linalg.solve(s, varsigma.reshape(method.modes, -1)).reshape(varsigma.shape)
        # Each product V_n V_k is needed only once, with n <= k.
        self._quadratic = 2 * (np.triu(quadratic) + np.triu(quadratic.swapaxes(1, 2), 1))
        self._peaks = np.abs(basis(x)).max(axis=0).tolist()

        count = age_count(model, method.steps)
        self.ages = jnp.asarray(self.interval * np.arange(count))
        self._age_weights = jnp.asarray(trapezoid(count, self.interval))
        steps = Path(jnp.zeros(count - 1), self.ages[:-1], jnp.full(count - 1, self.interval))
        hazard = self._coefficients.along(model.mortality, steps, towards_end=True).mean
        self._capacity = model.capacity(model.parameters)
        mortality = self._coefficients.at(model.mortality, 0.0, self.ages[:-1])
        growth = mortality - model.rate(model.parameters) / self._capacity
        self._survival = jnp.exp(-hazard * self.interval)  # Π(a + Δt)/Π(a)
        self._kept = self._survival * (1 + self.interval * growth)

    def _load(self, formula: Formula, time: Array | float, ages: Array) -> Array:
        logs = self._coefficients.log_at(formula, time, ages, {})
        logs = jnp.where(logs <= EMPTY, jnp.nan, logs - jnp.log(self._capacity))
        return matmul(self._project, jnp.broadcast_to(logs, (self._project.shape[1], len(ages))))

    def start(self) -> tuple[Array, Snapshot]:
        state = self._load(self.model.initial, 0.0, self.ages)
        return state, self.snapshot(0.0, state)

    def prepare(self, event: Events) -> Array:
        """All that a step needs is its time."""
        return event.step.astype(self.ages.dtype) * self.interval

    def newborn(self, time: Array) -> Array:
        return self._load(self.model.newborn, time + self.interval, jnp.zeros(1))

    def shift(self, time: Array, newborn: Array, state: Array) -> Array:
        return jnp.concatenate([newborn, state[:, :-1]], axis=1)

    def advance(self, time: Array, state: Array) -> Array:
        """The newborn are born at the end of the step, so they stay as they are."""
        newborn, old = state[:, :1], state[:, 1:]
        amount = self.interval * self._coefficients.at(self.model.diffusion, time, self.ages[:-1])
        aged = self._kept * old + self._survival * amount * self._spreading(old)
        return jnp.concatenate([newborn, aged], axis=1)

    def _spreading(self, old: Array) -> Array:
        """Π S⁻¹ (κ V + 2 Π ς(V, V)), written out so that it compiles to one pass over the ages."""
        rows, modes = jnp.split(old, len(old)), range(len(old))
        total = jnp.zeros_like(old)
        for n in modes:
            paired = (jnp.asarray(self._quadratic[:, n, k, None]) * rows[k] for k in modes[n:])
            total += sum(paired, jnp.asarray(self._linear[:, n, None])) * rows[n]
        return total

    def may_overflow(self, state: Array) -> Array:
        """False only if the population is sure to be finite. Far cheaper than computing it."""
        size = sum(peak * jnp.abs(row) for peak, row in zip(self._peaks, state, strict=True))
        slots = 0.9 * math.log(jnp.finfo(state.dtype).max) - jnp.abs(jnp.log(self._capacity))
        return matmul(jnp.where(size < slots, 0.0, 1.0), self._age_weights) > 0

    def snapshot(self, time: Any, state: Array) -> Snapshot:
        def interpolation(wanted: Array) -> tuple[Array, Array]:
            position = wanted / self.interval
            below = jnp.clip(jnp.floor(position), 0, len(self.ages) - 2)
            indices = below.astype(int)[:, None] + jnp.arange(2)[None]
            return indices, jnp.stack([1 + below - position, position - below], axis=1)[None]

        densities = self._capacity * jnp.exp(matmul(self._evaluate, state))
        return Snapshot(densities, lambda of: self._age_weights * of(self.ages, {}), interpolation)
