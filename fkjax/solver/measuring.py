"""Reading observables from the cohorts."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fkjax.errors import InputError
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
        if self._mesh.carving is not None:
            return self._mesh.integral(values[..., None]).sum()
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
    points = _along_axes(mesh, places)
    if mesh.carving is None:
        return _read(mesh, points, averages, values, 4)
    # A place is read from the cells around it that are there. Only a whole axis adds up shares.
    is_point = np.isfinite(points).all(axis=0)
    ones = jnp.ones(values.shape)
    if is_point.all():
        return _beside_edges(mesh, partial(_read, mesh, points, False), values)
    total, volume = (_read(mesh, points, False, mesh.weighted(each), 2) for each in (values, ones))
    return jnp.where(is_point | averages, total / jnp.where(volume > 0, volume, 1.0), total)


def _along_axes(mesh: Mesh, places: Sequence[dict[str, float]]) -> np.ndarray:
    """An array of (axes, places), with NaN where a place does not name an axis."""
    names = list(mesh.coordinates) if mesh.directions is None else sorted(mesh.coordinates)
    points = np.array([[place.get(name, math.nan) for place in places] for name in names])
    if mesh.directions is None:
        return points
    terms = np.where(
        mesh.directions[..., None] != 0, mesh.directions[..., None] * points[:, None], 0
    )
    if (np.isfinite(points).sum(axis=0) > np.isfinite(terms.sum(axis=0)).sum(axis=0)).any():
        raise InputError(f"the image is oblique, so a place needs all of {', '.join(names)}.")
    return terms.sum(axis=0)


def _read(mesh: Mesh, points: np.ndarray, averages: bool, values: Array, width: int) -> Array:
    """From values of shape (*space, places)."""
    for axis, own in zip(mesh.axes, points, strict=True):
        is_named, whole = np.isfinite(own), axis.weights / (axis.weights.sum() if averages else 1)
        weights = jnp.broadcast_to(whole, (len(own), len(whole)))
        if is_named.any():
            named = axis.interpolation(np.where(is_named, own, own[is_named][0]), width)
            if mesh.has_voxels:  # the mesh ends with the mask, and the image may go on
                named = named * (abs(own - axis.nodes.mean()) <= axis.weights.sum() / 2)[:, None]
            weights = (
                jnp.asarray(named)
                if is_named.all()
                else jnp.where(is_named[:, None], named, weights)
            )
        values = jnp.einsum("i...p,pi->...p", values, weights, precision="highest")
    return values


def _beside_edges(mesh: Mesh, read: Callable[[Array, int], Array], values: Array) -> Array:
    """`read(values, width)` within a mask: cubic where the cells allow, and else linear."""
    ones = jnp.ones(values.shape)
    present = read(mesh.masked(ones), 2)
    linear = read(mesh.masked(values), 2) / jnp.where(present > 0, present, 1.0)
    if mesh.has_voxels:
        return linear
    return jnp.where(
        abs(read(mesh.masked(ones), 4) - 1) < 1e-6, read(mesh.masked(values), 4), linear
    )


def _at_ages(snapshot: Snapshot, ages: np.ndarray) -> Array:
    indices, weights = snapshot.interpolation(jnp.asarray(ages))
    return jnp.sum(snapshot.densities[..., indices] * weights, axis=-1)


def whole_density(mesh: Mesh, grid: dict[str, np.ndarray], snapshot: Snapshot) -> Array:
    """The density on a request's grid: age first, or else over all ages. Voxels stay as is."""
    if "age" in grid:
        values = _at_ages(snapshot, grid["age"])
    else:
        weights = snapshot.age_weights(lambda ages, _: jnp.ones_like(ages))
        values = weighted_sum(snapshot.densities, weights)[..., None]

    def on_grid(values: Array, width: int) -> Array:
        for axis in mesh.axes:
            matrix = jnp.asarray(axis.interpolation(grid[axis.name], width))
            values = jnp.tensordot(values, matrix, axes=(0, 1), precision="highest")
        return values if "age" in grid else values[0]

    if mesh.has_voxels:
        return non_negative(mesh.masked(values)[..., 0])
    return non_negative(
        _beside_edges(mesh, on_grid, values) if mesh.carving else on_grid(values, 4)
    )


def non_negative(values: Any) -> Array:
    """Remove what interpolation or extrapolation overshoots below zero. NaN stays."""
    return jnp.where(values < 0, 0.0, values)
