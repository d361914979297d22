"""The age cells at each step, and the cohorts in them.

A cell holds cohorts at its Gauss nodes, so none sits at age 0, at the maximum age or on the line
a = t, where solutions jump.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from fkjax.lazy import Array, jax, jnp
from fkjax.model.arrays import epsilon
from fkjax.model.formula import evaluate
from fkjax.model.model import Model
from fkjax.solver.geometry import Span
from fkjax.solver.grid.breakpoints import age_corners
from fkjax.solver.grid.coefficients import Path
from fkjax.solver.grid.quadrature import gauss, gauss_edges
from fkjax.solver.grid.schedule import Events, Layout, Schedule


class AgeNodes(NamedTuple):
    """A Gauss rule over age cells. Each node stands for the part of its cell in `span`."""

    ages: Array
    weights: Array
    span: Span


@dataclass
class AgeAxis:
    """Faces are arrays of rising ages from 0, or None if the model has no ages."""

    model: Model
    schedule: Schedule
    layout: Layout
    nodes: int  # in each cell
    live_cells: Array | None = None  # any others are padding: they sit at max_age, with no width
    jumps: Any = field(init=False)  # the ages at which vital rates have corners, in order, or None

    def __post_init__(self) -> None:
        ages = [evaluate(tree, self.model.parameters, jnp) for tree in age_corners(self.model)]
        self.jumps = None
        if ages:
            # A hair older, so that no jump is within rounding of a node at a round age.
            hair_older = jnp.nan_to_num(jnp.hstack(ages)) + 2 * self.rounding
            self.jumps = jnp.sort(jnp.clip(hair_older, 0.0, self.model.max_age))

    @property
    def rounding(self) -> float:
        """Times or ages that differ by less than this may be the same."""
        return 4 * epsilon() * max(self.model.max_age or 0.0, self.model.duration)

    def time(self, face: Any) -> Array:
        return self.schedule.faces[face + self.layout.age_cells]

    def faces_at(self, face: Any) -> Any:
        """The faces of the age cells at one of the faces in time."""
        cells, births = self.layout.age_cells, self.schedule.faces[::-1]
        if not cells:
            return None
        if self.layout.uniform:
            return self.schedule.faces[cells] - self.schedule.faces[cells::-1]
        alive = jax.lax.dynamic_slice_in_dim(births, len(births) - 1 - cells - face, cells + 1)
        return self._within_life(self.time(face) - alive)

    def faces_after(self, event: Events, before: Any) -> Any:
        """The faces at the end of an event. With side steps there is room for one more cell."""
        if before is None or self.layout.uniform:
            return before
        faces = self._within_life(jnp.concatenate([jnp.zeros(1), before[:-1] + event.length]))
        return jnp.append(faces, self.model.max_age or 0.0) if self.layout.side_steps else faces

    def _within_life(self, faces: Array) -> Array:
        """Rounding must not leave a sliver of the cohorts that have aged out."""
        max_age = self.model.max_age or 0.0
        return jnp.where(faces > max_age - self.rounding, max_age, faces)

    def rule(self, faces: Array | None) -> AgeNodes:
        if faces is None:
            return AgeNodes(jnp.zeros(1), jnp.ones(1), {})
        starts, widths = faces[:-1, None], jnp.diff(faces)[:, None]

        def in_each_cell(unit: Any, origin: Any = starts) -> Array:
            return (origin + widths * jnp.asarray(unit)[None]).ravel()

        (nodes, weights), edges = gauss(self.nodes), gauss_edges(self.nodes)
        span = {"a": (in_each_cell(edges[:-1]), in_each_cell(edges[1:]))}
        return AgeNodes(in_each_cell(nodes), in_each_cell(weights, 0.0), span)

    def cells_of(self, faces: Array, ages: Array) -> Array:
        """The cell of each age. One on a face belongs to the older side, on every grid alike."""
        slack = faces[-1] * 256 * epsilon()
        inside = jnp.minimum(ages + slack, faces[-1] - slack)
        return jnp.sum(faces[None, 1:] <= inside[:, None], axis=1)

    @property
    def jump_margin(self) -> float:
        """A formula that is read this far from one of the `jumps` is read on that side of it."""
        return 4 * self.rounding

    def into_band(self, age: Array, length: Any, band: Any) -> Array:
        """A path's first age, nudged so that rounding cannot take the path out of its band.

        Band k holds the ages between the jumps k - 1 and k. Derivatives are left as they are.
        """
        low, high = self._band_edges(band)
        inside = jnp.maximum(
            jnp.minimum(age, high - length - self.jump_margin), low + self.jump_margin
        )
        return age + jax.lax.stop_gradient(inside - age)

    def part_in_band(self, path: Path, band: Any) -> Path:
        """The part of each path that lies in a band, which for most is all of it or none."""
        start, end = (
            jnp.where(edge <= path.age, 0.0, jnp.minimum(edge - path.age, path.length))
            for edge in self._band_edges(band)
        )
        age = self.into_band(path.age + start, end - start, band)
        return Path(path.time + start, age, end - start)

    def _band_edges(self, band: Any) -> tuple[Array, Array]:
        beyond = 2 * (self.model.max_age or 0.0)
        edges = jnp.concatenate([jnp.array([-beyond]), self.jumps, jnp.array([beyond])])
        return edges[band], edges[band + 1]
