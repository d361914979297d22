"""One population on finite volumes, by Strang splitting: half growth, diffusion, half growth."""

import math
from typing import Any, NamedTuple

from fkjax.lazy import Array, jax, jnp
from fkjax.model.formula import Formula
from fkjax.model.formula.jumps import jumps_along
from fkjax.model.laws.storage import safe_log
from fkjax.model.model import Model, growth_law
from fkjax.solver.fast.diffusion import diffuse, diffuse_logs
from fkjax.solver.fast.growth import Stretch
from fkjax.solver.geometry import Mesh, Span
from fkjax.solver.grid.coefficients import Coefficients, Path, is_tabulated_in_space
from fkjax.solver.grid.edges import with_edges_placed


class Factors(NamedTuple):
    growth: list[tuple[Array, ...]]  # the law's factors: before diffusion, and after it if any
    diffusion: list[Array]  # ∫ D dt on the faces along each axis


class VolumeCohorts:
    """A state of shape (*space, cohorts) holds u in each cell, or ln u if the law lifts tails."""

    def __init__(self, model: Model, mesh: Mesh) -> None:
        self.mesh, self.size = mesh, math.prod(mesh.shape)
        self.coefficients, self._law = Coefficients(model, mesh), growth_law(model)
        self._diffuses = bool(model.axes) and not model.diffusion.is_zero
        self._logarithmic = self._law.lifts_tails
        # With births, the first step is not divided more finely than the rest.
        self._strides_an_edge = not model.fertility.is_zero and jumps_along(
            model.initial, model.axes
        )
        storage = self._law.storage
        self.densities, self.scale, self.combine = storage.densities, storage.scale, storage.combine

    def load(self, formula: Formula, time: Any, age: Array, span: Span) -> Array:
        if is_tabulated_in_space(self.coefficients.model, formula):
            state = self.coefficients.mean(formula, time, age, span)
            state = safe_log(state) if self._logarithmic else jnp.where(state < 0, jnp.nan, state)
        elif self._logarithmic:
            state = self.coefficients.log_at(formula, time, age, span)
        else:
            state = self.coefficients.at(formula, time, age, span)
            state = jnp.where(state < 0, jnp.nan, state)
            state = with_edges_placed(self.coefficients, formula, time, age, state)
        return jnp.broadcast_to(state, (*self.mesh.shape, len(age)))

    def prepare(self, path: Path) -> Factors:
        if not self._diffuses:
            return Factors([self._law.factors(Stretch(self.coefficients, path))], [])

        def half(start: Array) -> tuple[Array, ...]:
            return self._law.factors(Stretch(self.coefficients, path.part(start, start + 0.5)))

        both = jax.vmap(half)(jnp.array([0.0, 0.5]))
        length = self.coefficients.lift(path.length)
        diffusion = [
            self.coefficients.face_diffusion(self.coefficients.model.diffusion, path, index)
            * length
            for index in range(len(self.mesh.axes))
        ]
        return Factors([tuple(factor[which] for factor in both) for which in (0, 1)], diffusion)

    def advance(self, factors: Factors, state: Array) -> Array:
        state = self._law.grow(factors.growth[0], state, self.coefficients.values)
        if not self._diffuses:
            return state
        if self._logarithmic:
            state = diffuse_logs(self.mesh, factors.diffusion, state)
        else:
            state = diffuse(self.mesh, factors.diffusion, state, in_logs=not self._strides_an_edge)
        return self._law.grow(factors.growth[1], state, self.coefficients.values)
