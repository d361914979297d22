"""What can be observed, and how it is read from the cohorts."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from fkjax.errors import InputError, suggest
from fkjax.model.model import Model
from fkjax.solver.mesh import Mesh
from fkjax.solver.storage import floor, matmul

KINDS = ("population", "spread", "mean_age", "density")
PROFILE_POINTS = 20
MAX_OBSERVABLES = 20_000


class Snapshot(NamedTuple):
    """The solution at one time."""

    densities: Array  # (*space, cohorts)
    ages: Array
    age_weights: Array
    # For given ages, the cohorts to interpolate from and their weights.
    locate: Callable[[Array], tuple[Array, Array]] | None


@dataclass(frozen=True)
class Observable:
    """A number read from the solution. A density is integrated over the axes not in `at`."""

    kind: str
    at: tuple[tuple[str, float], ...] = ()

    @property
    def label(self) -> str:
        places = (f"{axis}={value + 0.0!r}".removesuffix(".0") for axis, value in self.at)
        return ":".join([self.kind, *places])


def observable_axes(model: Model) -> dict[str, tuple[float, float]]:
    return ({} if model.max_age is None else {"age": (0.0, model.max_age)}) | model.axes


def parse_observables(model: Model, labels: str | Sequence[str]) -> tuple[Observable, ...]:
    """Observables from labels such as "spread" or "density:x=0.5:age=2", without repeats.

    A bare "density" is a profile along the first axis of space, or without space along age.
    """
    listed = labels.split(",") if isinstance(labels, str) else labels
    if len(listed) > MAX_OBSERVABLES:
        raise InputError(f"at most {MAX_OBSERVABLES:,} observables are allowed. Bin the positions.")
    axes = observable_axes(model)
    return tuple(dict.fromkeys(found for label in listed for found in _parse(label, axes)))


def split_label(label: str) -> Observable:
    """The observable that a label names, unchecked against any model."""
    kind, *places = (word.strip() for word in label.split(":"))
    if kind not in KINDS:
        raise InputError(f"unknown observable '{kind}'. {suggest(kind, KINDS)}")
    try:
        pairs = (place.split("=") for place in places)
        at = {"age" if axis.strip() == "a" else axis.strip(): float(value) for axis, value in pairs}
    except ValueError:
        at = {}
    if len(at) != len(places) or (at and kind != "density"):
        raise InputError(f"cannot read '{label}'. Only density takes a place: density:x=0.5:age=2.")
    return Observable(kind, tuple(sorted(at.items())))


def _parse(label: str, axes: dict[str, tuple[float, float]]) -> list[Observable]:
    observable = split_label(label)
    space = [axis for axis in axes if axis != "age"]
    needs = {"spread": space, "mean_age": "age" in axes, "density": axes}
    if not needs.get(observable.kind, True):
        key = "max_age" if observable.kind == "mean_age" else "half_width or radius"
        raise InputError(
            f"{observable.kind} cannot be observed: the model's [domain] has no {key}."
        )
    if observable.kind == "density" and not observable.at:
        axis = (space or ["age"])[0]
        points = np.linspace(*axes[axis], 2 * PROFILE_POINTS + 1)[1::2]
        scale = axes[axis][1]
        rounded = (float(f"{scale * round(point / scale, 9):.3g}") for point in points)
        return [Observable("density", ((axis, point),)) for point in rounded]
    for axis, value in observable.at:
        if axis not in axes:
            raise InputError(f"{label}: the model has no axis '{axis}'. {suggest(axis, axes)}")
        if not axes[axis][0] <= value <= axes[axis][1]:
            raise InputError(
                f"{label}: {axis} runs from {axes[axis][0]:g} to {axes[axis][1]:g} in this model. "
                "Check the units, or widen [domain]."
            )
    return [observable]


def _grid(axes: tuple[tuple[str, tuple[float, float]], ...]) -> dict[str, np.ndarray]:
    dimensions = sum(name != "age" for name, _ in axes)
    ages, positions = {0: (241, 0), 1: (121, 81), 2: (25, 49), 3: (9, 25)}[dimensions]
    return {
        name: np.linspace(*extent, ages if name == "age" else positions) for name, extent in axes
    }


def density_grid(model: Model) -> dict[str, np.ndarray]:
    """The ages and positions at which the whole density is reported."""
    return _grid(tuple(observable_axes(model).items()))


def positions(model: Model, observables: Sequence[Observable], density: bool) -> np.ndarray:
    """Every x at which a density is wanted."""
    wanted = [value for observable in observables for axis, value in observable.at if axis == "x"]
    return np.unique(np.append(wanted, density_grid(model)["x"] if density else []))


def measure(mesh: Mesh, observables: Sequence[Observable], snapshot: Snapshot) -> Array:
    """The value of each observable."""
    kinds = {observable.kind for observable in observables}
    by_place = matmul(snapshot.densities, snapshot.age_weights)
    population = _integrate(mesh, by_place)
    alive = population > floor() ** 2
    total = jnp.where(alive, population, 1.0)
    found = {Observable("population"): population}
    if "mean_age" in kinds:
        moment = _integrate(mesh, matmul(snapshot.densities, snapshot.age_weights * snapshot.ages))
        found[Observable("mean_age")] = jnp.where(alive, moment / total, jnp.nan)
    if "spread" in kinds:
        variance = jnp.where(alive, _variance(mesh, by_place / total), 1.0)
        found[Observable("spread")] = jnp.where(alive, jnp.sqrt(variance), jnp.nan)
    columns, order = [jnp.stack(list(found.values()))], list(found)
    for by_age in (False, True):
        probes = [o for o in observables if o.at and ("age" in dict(o.at)) == by_age]
        if probes:
            columns.append(_probe(mesh, probes, snapshot, None if by_age else by_place))
            order += probes
    index = {observable: column for column, observable in enumerate(order)}
    wanted = [index[observable] for observable in observables]
    values = jnp.concatenate(columns)
    return values if wanted == list(range(len(order))) else values[np.array(wanted)]


def _integrate(mesh: Mesh, values: Array) -> Array:
    for axis in reversed(mesh.axes):
        values = matmul(values, jnp.asarray(axis.weights))
    return values


def _variance(mesh: Mesh, shares: Array) -> Array:
    """The mean square distance from the centroid."""
    variance = jnp.zeros(())
    for name, nodes in mesh.coordinates.items():
        position = jnp.asarray(nodes[..., 0])
        centroid = 0.0 if name == "r" else _integrate(mesh, shares * position)
        variance += _integrate(mesh, shares * (position - centroid) ** 2)
    return variance


def _probe(
    mesh: Mesh, probes: Sequence[Observable], snapshot: Snapshot, by_place: Array | None
) -> Array:
    places = [dict(probe.at) for probe in probes]
    if by_place is None:
        values = _at_ages(snapshot, np.array([place["age"] for place in places]))
    else:
        values = jnp.broadcast_to(by_place[..., None], (*by_place.shape, len(probes)))
    for axis in mesh.axes:
        points = np.array([place.get(axis.name, math.nan) for place in places])
        weights = np.tile(axis.weights, (len(probes), 1))
        weights[np.isfinite(points)] = axis.interpolation(points[np.isfinite(points)])
        values = jnp.einsum("i...p,pi->...p", values, jnp.asarray(weights), precision="highest")
    return non_negative(values)


def _at_ages(snapshot: Snapshot, ages: np.ndarray) -> Array:
    assert snapshot.locate is not None
    indices, weights = snapshot.locate(jnp.asarray(ages))
    return jnp.einsum(
        "...pq,pq->...p", snapshot.densities[..., indices], weights, precision="highest"
    )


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
