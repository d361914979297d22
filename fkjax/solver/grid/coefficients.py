"""A model's coefficients on a mesh: at the cohorts' nodes, and averaged along their paths."""

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple

from fkjax.lazy import Array, jax, jnp
from fkjax.model.arrays import epsilon
from fkjax.model.formula import Formula, Values
from fkjax.model.formula.jumps import is_stepwise, jumps_along, may_have_pole, tables_in
from fkjax.model.laws.storage import EMPTY, log_sum, safe_log
from fkjax.model.model import Model
from fkjax.solver.geometry import Axis, Mesh, Span
from fkjax.solver.grid.cut_cells import pieces
from fkjax.solver.grid.quadrature import gauss, gauss_edges

# A table's kinks fall anywhere in a cell, so its mean is taken over this many parts, by dimension.
PARTS = {1: 16, 2: 4, 3: 2}


class Path(NamedTuple):
    """A stretch of each cohort's characteristic: from (time, age), for `length`."""

    time: Array
    age: Array
    length: Array

    def part(self, start: Any, end: Any) -> "Path":
        """The part between two fractions of the length."""
        skipped = start * self.length
        return Path(self.time + skipped, self.age + skipped, (end - start) * self.length)


class Samples(NamedTuple):
    """Σ weights·values, over the first axis, is the mean of a coefficient along a path."""

    fractions: Any
    weights: Any
    values: Array

    @property
    def mean(self) -> Array:
        return jnp.sum(self.weights * self.values, axis=0)


class Coefficients:
    """Evaluates formulas to arrays of shape (*space, cohorts), or ones that broadcast to it."""

    def __init__(self, model: Model, mesh: Mesh, cuts_ages: bool = False) -> None:
        self.model, self.mesh, self._cuts_ages = model, mesh, cuts_ages  # see `pieces`
        self.rank = len(mesh.axes) + 1
        self.margin = 4 * epsilon()
        places = mesh.carving.values if mesh.carving else mesh.coordinates
        self.places = {name: jnp.asarray(each) for name, each in places.items()}
        self._values = model.parameters | self.places

    def with_values(self, values: Values) -> "Coefficients":
        """The same, for formulas that may name these values too."""
        other = copy.copy(self)
        other._values = {**self._values, **values}
        return other

    def lift(self, array: Any, rank: int | None = None) -> Array:
        """Add leading axes, up to the rank of the state."""
        shape = jnp.shape(array)
        return jnp.reshape(array, (1,) * ((rank or self.rank) - len(shape)) + shape)

    def values(self, time: Any, age: Any) -> Values:
        """Everything a formula may name. Time and age stay off the ends, where formulas blow up."""
        moment = {"t": self.lift(_inside(time, self.model.duration, self.margin))}
        if self.model.max_age is not None:
            moment["a"] = self.lift(_inside(age, self.model.max_age, self.margin))
        return self._values | moment

    def _pieces(
        self, formula: Formula, time: Any, age: Any, span: Span | None
    ) -> list[tuple[Any, Values]]:
        spans = self.mesh.spans
        if span:
            spans.append({name: (self.lift(a), self.lift(b)) for name, (a, b) in span.items()})
        return pieces(formula, self.values(time, age), spans, self._cuts_ages)

    def at(self, formula: Formula, time: Any, age: Any, span: Span | None = None) -> Array:
        """The value in each cell, which is cut at jumps. `span` is its extent in time and age."""
        parts = self._pieces(formula, time, age, span)
        return self.lift(sum(share * formula(values) for share, values in parts))

    def mean(self, formula: Formula, time: Any, age: Any, span: Span | None = None) -> Array:
        """`at`, but for a table in space the mean over each cell, which keeps the order regular."""
        if self.mesh.carving or not is_tabulated_in_space(self.model, formula):
            return self.at(formula, time, age, span)
        parts, axes = PARTS[len(self.mesh.axes)], []
        for axis in self.mesh.axes:
            assert axis.faces is not None
            faces = jnp.asarray(axis.faces)
            inner = faces[:-1, None] + jnp.diff(faces)[:, None] * (jnp.arange(parts) / parts)[None]
            faces = jnp.append(inner, faces[-1])
            nodes: Any = (faces[1:] + faces[:-1]) / 2
            axes.append(Axis(axis.name, nodes, nodes, faces))  # type: ignore[arg-type]
        values = Coefficients(self.model, Mesh(tuple(axes)), self._cuts_ages).at(
            formula, time, age, span
        )
        for index in (index for index in range(len(axes)) if values.shape[index] > 1):
            shape = values.shape
            values = values.reshape(*shape[:index], -1, parts, *shape[index + 1 :]).mean(index + 1)
        return values

    def log_at(self, formula: Formula, time: Any, age: Any, span: Span) -> Array:
        """The logarithm of `at`, which does not underflow; EMPTY for zero."""
        logs = []
        for share, values in self._pieces(formula, time, age, span):
            mantissa, exponent = formula.scaled(values)
            log = safe_log(share * mantissa)
            logs.append(jnp.where(log <= EMPTY, EMPTY, jnp.maximum(log + exponent, EMPTY)))
        if len(logs) == 1:
            return self.lift(logs[0])
        return self.lift(
            log_sum(jnp.stack(jnp.broadcast_arrays(*logs), -1), jnp.ones((1, 2)))[..., 0]
        )

    def along(
        self, formula: Formula, path: Path, towards_end: bool = False, sampled: bool = False
    ) -> Samples:
        """Sample a formula along a path; a constant one only once, unless `sampled`.

        `towards_end` spaces the samples in the logarithm of the age left, which integrates a
        mortality c/(max_age - a) exactly.
        """
        count = 2 if formula.uses(*self.model.axes) else 4
        if not sampled and is_stepwise(formula) and not (self._cuts_ages and formula.uses("a")):
            count = 1
        nodes, weights = (jnp.asarray(array)[:, None] for array in gauss(count))
        edges = jnp.asarray(gauss_edges(count))[:, None]
        if towards_end and may_have_pole(formula) and self.model.max_age is not None:
            left = jnp.maximum(self.model.max_age - path.age, self.margin * self.model.max_age)
            used = jnp.clip(path.length / left, 1e-9, 1 - 1e-5)[None]
            depth = jnp.log1p(-used)
            nodes, edges = (-jnp.expm1(depth * points) / used for points in (nodes, edges))
            weights = -weights * depth * (1 / used - nodes)

        def sample(fraction: Array, low: Array, high: Array) -> Array:
            offsets = [share * path.length for share in (fraction, low, high)]
            span = {"t": (path.time + offsets[1], path.time + offsets[2])}
            if self.model.max_age is not None:
                span["a"] = (path.age + offsets[1], path.age + offsets[2])
            return self.at(formula, path.time + offsets[0], path.age + offsets[0], span)

        values = jax.vmap(sample)(nodes, edges[:-1], edges[1:])
        return Samples(jax.vmap(self.lift)(nodes), jax.vmap(self.lift)(weights), values)

    def face_diffusion(self, formula: Formula, path: Path, index: int) -> Array:
        """Mean diffusion between neighbouring cell centres along one axis.

        Across a jump this is the harmonic mean, which keeps the flux continuous.
        """
        axis = self.mesh.axes[index]
        if not formula.uses(*self.model.axes):
            return self.along(formula, path).mean
        assert axis.faces is not None
        between = Axis(axis.name, axis.faces[1:-1], axis.weights[1:], axis.nodes)
        others: Sequence[Any] = self.mesh.axes
        staggered = Mesh((*others[:index], between, *others[index + 1 :]))
        if not jumps_along(formula, [axis.name]):
            return Coefficients(self.model, staggered).along(formula, path).mean
        return _Harmonic(self.model, staggered).along(formula, path).mean


class _Harmonic(Coefficients):
    """Averages harmonically along the axes of space."""

    def at(self, formula: Formula, time: Any, age: Any, span: Span | None = None) -> Array:
        parts = self._pieces(formula, time, age, None)
        if len(parts) == 1:
            return self.lift(formula(parts[0][1]))
        (share, first), (_, second) = ((share, formula(values)) for share, values in parts)
        mixed = share * second + (1 - share) * first
        return self.lift(first * (second / jnp.where(mixed == 0, 1.0, mixed)))


def is_tabulated_in_space(model: Model, formula: Formula) -> bool:
    return any(axis in table.points for table in tables_in(formula) for axis in model.axes)


def _inside(value: Any, end: float, margin: float) -> Array:
    low, high = margin * end, (1 - margin) * end
    # The clip leaves the derivative whole, which a traced output time needs.
    return value + jax.lax.stop_gradient(jnp.clip(value, low, high) - value)
