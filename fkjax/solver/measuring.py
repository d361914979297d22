"""Reading observables from the cohorts."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from fkjax.lazy import Array, jnp
from fkjax.model.arrays import matmul, underflow, weighted_sum
from fkjax.observables import KINDS
from fkjax.solver.geometry import Mesh, Span
from fkjax.solver.observables import Observable


class Snapshot(NamedTuple):
    """The solution at one time."""

    densities: Array  # (*space, cohorts)
    # For a function f of ages and their span, weights w such that Σ w·u is ∫ f·u da.
    age_weights: Callable[[Callable[[Array, Span], Array]], Array]
    # For given ages, the indices of the cohorts to interpolate from, and their weights.
    interpolation: Callable[[Array], tuple[Array, Array]]
    time: Any = None


class _Census:
    """The `Census` that the kinds of observable read."""

    def __init__(self, mesh: Mesh, snapshot: Snapshot) -> None:
        self._mesh, self._snapshot = mesh, snapshot
        self.positions = {name: jnp.asarray(x[..., 0]) for name, x in mesh.coordinates.items()}
        self.by_place = self._over_age(jnp.ones_like)
        self.population = self._integral(self.by_place)
        self._any_left = self.population > underflow() ** 2
        self._total = jnp.where(self._any_left, self.population, 1.0)

    def _integral(self, values: Array) -> Array:
        for axis in reversed(self._mesh.axes):
            values = matmul(values, jnp.asarray(axis.weights))
        return values

    def _over_age(self, function: Callable[[Array], Array]) -> Array:
        weights = self._snapshot.age_weights(lambda ages, _: function(ages))
        return weighted_sum(self._snapshot.densities, weights)

    def mean_by_age(self, function: Callable[[Array], Array]) -> Array:
        return self._integral(self._over_age(function)) / self._total

    def mean_by_place(self, values: Array) -> Array:
        return self._integral(self.by_place / self._total * values)

    def if_any(self, value: Array, then: Callable[[Array], Array] = lambda value: value) -> Array:
        return jnp.where(self._any_left, then(jnp.where(self._any_left, value, 1.0)), jnp.nan)


def measure(mesh: Mesh, observables: Sequence[Observable], snapshot: Snapshot) -> Array:
    """The value of each observable."""
    census = _Census(mesh, snapshot)
    found = {each: read(census) for each in observables if (read := KINDS[each.kind].read)}
    columns, order = [jnp.stack(list(found.values()))] if found else [], list(found)
    for by_age in (False, True):
        probes = [o for o in observables if o.at and ("age" in dict(o.at)) == by_age]
        if probes:
            values = probe(mesh, probes, snapshot, None if by_age else census.by_place)
            columns.append(non_negative(values))
            order += probes
    index = {observable: column for column, observable in enumerate(order)}
    wanted = [index[observable] for observable in observables]
    values = jnp.concatenate(columns)
    return values if wanted == list(range(len(order))) else values[np.array(wanted)]


def probe(
    mesh: Mesh,
    probes: Sequence[Observable],
    snapshot: Snapshot,
    by_place: Array | None,
    averages: bool = False,
) -> Array:
    """Densities at places: from `by_place`, the integral over age, or else each at its age.

    Along an axis that a probe does not name, it integrates or else `averages`.
    """
    places = [dict(each.at) for each in probes]
    if by_place is None:
        values = _at_ages(snapshot, np.array([place["age"] for place in places]))
    else:
        values = jnp.broadcast_to(by_place[..., None], (*by_place.shape, len(probes)))
    for axis in mesh.axes:
        points = np.array([place.get(axis.name, math.nan) for place in places])
        is_named, whole = (
            np.isfinite(points),
            axis.weights / (axis.weights.sum() if averages else 1),
        )
        weights = jnp.broadcast_to(whole, (len(probes), len(whole)))
        if is_named.any():
            named = axis.interpolation(np.where(is_named, points, points[is_named][0]))
            weights = (
                jnp.asarray(named)
                if is_named.all()
                else jnp.where(is_named[:, None], named, weights)
            )
        values = jnp.einsum("i...p,pi->...p", values, weights, precision="highest")
    return values


def _at_ages(snapshot: Snapshot, ages: np.ndarray) -> Array:
    indices, weights = snapshot.interpolation(jnp.asarray(ages))
    return jnp.sum(snapshot.densities[..., indices] * weights, axis=-1)


def whole_density(mesh: Mesh, grid: dict[str, np.ndarray], snapshot: Snapshot) -> Array:
    """The density on `density_grid`, age first."""
    values = _at_ages(snapshot, grid["age"]) if "age" in grid else snapshot.densities[..., 0]
    for axis in mesh.axes:
        matrix = jnp.asarray(axis.interpolation(grid[axis.name]))
        values = jnp.tensordot(values, matrix, axes=(0, 1), precision="highest")
    return non_negative(values)


def non_negative(values: Any) -> Array:
    """Remove what interpolation or extrapolation overshoots below zero. NaN stays."""
    return jnp.where(values < 0, 0.0, values)
