"""The cohorts at one time as a function of age: interpolating it, and integrating over it.

Where a vital rate jumps at the age c, u is continuous but bends: the slope of ln u in age jumps by
δ, the jump in the net growth rate per cell. The cohorts pass c in the middle of a cell, where a
polynomial or a Gauss rule would lose an order, and its derivative by c another. So in that cell it
is u·exp(-δ·max(a - c, 0)) that is interpolated, and each side of c gets a Gauss rule of its own.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fkjax.lazy import Array, jnp
from fkjax.model.arrays import underflow
from fkjax.model.formula.jumps import corners
from fkjax.model.model import equation, growth_law
from fkjax.solver.fast.ages import AgeAxis, AgeNodes
from fkjax.solver.geometry import Span
from fkjax.solver.grid.coefficients import Coefficients
from fkjax.solver.grid.quadrature import gauss, lagrange

LARGEST_BEND = 20.0  # of δ·(a - c) within a cell. A grid that coarse says nothing, but stays finite


@dataclass(frozen=True)
class AgeProfile:
    """Weights broadcast to (*space, ...). They vary in space only if δ or an integrand does."""

    axis: AgeAxis
    coefficients: Coefficients
    time: Array
    faces: Array
    nodes: AgeNodes
    densities: Array  # (*space, cohorts)

    def interpolation(self, ages: Array, cells: Array | None = None) -> tuple[Array, Array]:
        """For each age, the indices of its cell's cohorts, (ages, nodes), and their weights."""
        cells = self.axis.cells_of(self.faces, ages) if cells is None else cells
        indices = self._cohorts_of(cells)
        position = (ages - self.faces[cells]) / (self.faces[cells + 1] - self.faces[cells])
        weights = lagrange(gauss(self.axis.nodes)[0], position, jnp)
        weights = self.coefficients.lift(weights, self.coefficients.rank + 1)
        if self.axis.jumps is None:
            return indices, weights

        def beyond(ages: Array) -> Array:
            return jnp.maximum(ages[..., None] - self.axis.jumps[None, None], 0.0)

        ramps = beyond(ages[:, None]) - beyond(self.nodes.ages[indices])  # (ages, nodes, jumps)
        ramps = jnp.where(cells[:, None, None] == self._cut_cells[None, None], ramps, 0.0)
        bend = jnp.einsum("...j,pqj->...pq", self._bends, ramps, precision="highest")
        return indices, weights * jnp.exp(jnp.clip(bend, -LARGEST_BEND, LARGEST_BEND))

    def weights(self, integrand: Callable[[Array, Span], Array]) -> Array:
        """w, of shape (*space, cohorts), such that Σ w·u is ∫ integrand·u da."""
        lift, jumps, count = self.coefficients.lift, self.axis.jumps, self.axis.nodes
        whole = lift(self.nodes.weights) * lift(integrand(self.nodes.ages, self.nodes.span))
        if jumps is None:
            return whole

        # Each jump ends a piece of its cell, and the last one in a cell starts another.
        cut, shares_cell = self._cut_cells, jnp.diff(self._cut_cells) == 0
        below = jnp.where(jnp.append(False, shares_cell), jnp.roll(jumps, 1), self.faces[cut])
        above = jnp.where(jnp.append(shares_cell, False), jumps, self.faces[cut + 1])
        starts, widths = jnp.append(below, jumps), jnp.append(jumps - below, above - jumps)
        unit, unit_weights = (jnp.asarray(array)[None] for array in gauss(count))
        ages = (starts[:, None] + widths[:, None] * unit).ravel()
        bands = np.append(np.arange(len(jumps)), np.arange(len(jumps)) + 1).repeat(count)
        values = lift(integrand(self.axis.into_band(ages, 0.0, bands), {}))
        values = values * lift((widths[:, None] * unit_weights).ravel())

        cells = jnp.tile(cut, 2).repeat(count)
        by_node = values[..., None] * self.interpolation(ages, cells)[1]
        is_in = jnp.arange(len(self.faces) - 1)[:, None] == cells[None]
        pieces = jnp.einsum("cp,...pq->...cq", is_in.astype(float), by_node, precision="highest")
        is_cut = lift(is_in.any(axis=1).repeat(count))
        return jnp.where(is_cut, pieces.reshape(*pieces.shape[:-2], -1), whole)

    def _cohorts_of(self, cells: Array) -> Array:
        return cells[:, None] * self.axis.nodes + jnp.arange(self.axis.nodes)[None]

    @cached_property
    def _cut_cells(self) -> Array:
        return self.axis.cells_of(self.faces, self.axis.jumps)

    @cached_property
    def _bends(self) -> Array:
        """δ at each jump. Of jumps at the same age, the first takes it all."""
        jumps, margin, law = self.axis.jumps, self.axis.jump_margin, growth_law(self.axis.model)
        is_repeat = jnp.append(False, jnp.diff(jumps) < 2 * margin)
        sides = jnp.append(jnp.where(is_repeat, jumps + margin, jumps - margin), jumps + margin)
        formulas = equation(self.axis.model)

        def value(key: str) -> Array:
            values = self.coefficients.at(formulas[key], self.time, sides)
            return jnp.broadcast_to(values, (*values.shape[:-1], len(sides)))

        rate = -value("mortality")
        if any(corners(formulas[key], "a") for key in law.coefficients):
            density = self.densities[..., self._cohorts_of(jnp.tile(self._cut_cells, 2))].mean(-1)
            density = jnp.where(density < underflow(), underflow(), density)
            rate = rate + law.per_capita(density, {key: value(key) for key in law.coefficients})
        before, after = jnp.split(rate, 2, axis=-1)
        return after - before
