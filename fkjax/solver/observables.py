"""The labels that name observables, and what a solve is asked to report."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from fkjax.errors import InputError, suggest
from fkjax.lazy import Array, jax
from fkjax.model.memoise import memoised
from fkjax.model.model import Model, has_cells, own_names
from fkjax.model.outcomes import with_outcomes
from fkjax.observables import KINDS
from fkjax.solver.geometry import cell_counts, cell_mesh
from fkjax.solver.grid.breakpoints import switch_slots

PROFILE_POINTS = 20
MAX_OBSERVABLES = 20_000
_GRID_POINTS = {0: (241, 0), 1: (121, 81), 2: (25, 49), 3: (9, 25)}  # by dimension: ages, places
# A density below this share of the largest one observed has its error measured against that share.
DENSITY_FLOOR = 1e-3
FIELD_FLOOR = 1e-6  # likewise for a field's mean or a model's own observable, which may pass zero


@dataclass(frozen=True)
class Observable:
    """A number read from the solution. A density is integrated over the axes not in `at`.

    `kind` is one of KINDS, which reads the population `of`, or all. Or it is the name of a field or
    of one of the model's own observables, which is averaged over the axes not in `at`.
    """

    kind: str
    at: tuple[tuple[str, float], ...] = ()
    of: str | None = None

    @property
    def quantity(self) -> str:
        """The label without its place."""
        return f"{self.kind}:{self.of}" if self.of else self.kind

    @cached_property
    def label(self) -> str:
        places = (f"{axis}={value + 0.0!r}".removesuffix(".0") for axis, value in self.at)
        return ":".join([self.quantity, *places])


def observable_axes(model: Model, population: str | None = None) -> dict[str, tuple[float, float]]:
    max_age = model.populations[population].max_age if population else model.max_age
    return ({} if max_age is None else {"age": (0.0, max_age)}) | model.axes


def parse_observables(model: Model, labels: str | Sequence[str]) -> tuple[Observable, ...]:
    """Observables from labels such as "spread" or "density:x=0.5:age=2", without repeats.

    A bare "density" is a profile along the first axis of space, or without space along age. A
    population's bare name is its count, or with a place its density. For a model of fields
    alone, the default "population" stands for every field and observable.
    """
    if labels == "population" and not has_cells(model):
        labels = own_names(model)
    listed = labels.split(",") if isinstance(labels, str) else labels
    if len(listed) > MAX_OBSERVABLES:
        raise InputError(f"at most {MAX_OBSERVABLES:,} observables are allowed. Bin the positions.")
    return memoised(_parse_all, model, (), tuple(listed))


def _parse_all(model: Model, labels: tuple[str, ...]) -> tuple[Observable, ...]:
    return tuple(dict.fromkeys(found for label in labels for found in _parse(model, label)))


@lru_cache(maxsize=4096)
def split_label(label: str) -> Observable:
    """The observable that a label names, unchecked against any model."""
    kind, *places = (word.strip() for word in label.split(":"))
    of = places.pop(0) if kind in KINDS and places and places[0].isidentifier() else None
    try:
        pairs = (place.split("=") for place in places)
        at = {"age" if axis.strip() == "a" else axis.strip(): float(value) for axis, value in pairs}
    except ValueError:
        at = {}
    if len(at) != len(places) or (at and kind in KINDS and KINDS[kind].read):
        raise InputError(f"cannot read '{label}'. Only density takes a place: density:x=0.5:age=2.")
    return Observable(kind, tuple(sorted(at.items())), of)


def of_population(observable: Observable) -> Observable:
    """What a population's name stands for, as a kind."""
    return Observable("density" if observable.at else "population", observable.at, observable.kind)


def _parse(model: Model, label: str) -> list[Observable]:
    observable = split_label(label)
    if observable.kind in model.populations:
        observable = of_population(observable)
    if observable.kind not in (known := [*KINDS, *own_names(model), *model.outcomes]):
        raise InputError(
            f"unknown observable '{observable.kind}'. {suggest(observable.kind, known)}"
        )
    if observable.kind in model.outcomes and observable.at:
        raise InputError(f"{label}: an outcome is one number, and takes no place.")
    if observable.kind in KINDS and not has_cells(model):
        raise InputError(
            f"{label}: the model has no cells. Name one of {', '.join(own_names(model))}."
        )
    if observable.of and observable.of not in model.populations:
        if not model.populations:
            raise InputError(
                f"cannot read '{label}'. Only density takes a place: density:x=0.5:age=2."
            )
        remedy = suggest(observable.of, model.populations)
        raise InputError(f"{label}: the model has no population '{observable.of}'. {remedy}")
    axes = observable_axes(model, observable.of) if observable.kind in KINDS else model.axes
    space = [axis for axis in axes if axis != "age"]
    kind, has = KINDS.get(observable.kind), {"space": bool(space), "age": "age" in axes}
    if kind and kind.needs and not any(has[need] for need in kind.needs):
        key = {"space": "half_width or radius", "age": "max_age"}[kind.needs[0]]
        owner = observable.of if observable.of and key == "max_age" else "the model's [domain]"
        raise InputError(f"{observable.quantity} cannot be observed: {owner} has no {key}.")
    if kind and kind.read is None and not observable.at:
        axis = (space or ["age"])[0]
        low, high = axes[axis]
        points = np.linspace(low, high, 2 * PROFILE_POINTS + 1)[1::2]
        scale = max(-low, high)
        digits = 3 + int(np.log10(scale / (high - low) + 1))
        rounded = (float(f"{scale * round(point / scale, 9):.{digits}g}") for point in points)
        return [replace(observable, at=((axis, point),)) for point in rounded]
    for axis, value in observable.at:
        if axis not in axes:
            raise InputError(f"{label}: the model has no axis '{axis}'. {suggest(axis, axes)}")
        if not axes[axis][0] <= value <= axes[axis][1]:
            raise InputError(
                f"{label}: {axis} runs from {axes[axis][0]:g} to {axes[axis][1]:g} in this model. "
                "Check the units, or widen [domain]."
            )
    return [observable]


def density_grid(model: Model) -> dict[str, np.ndarray]:
    """The ages and positions at which the whole density is reported."""
    ages, places = _GRID_POINTS[len(model.axes)]
    axes = observable_axes(model).items()
    return {name: np.linspace(*extent, ages if name == "age" else places) for name, extent in axes}


class Request(NamedTuple):
    """What a solve reports. The population comes first, or with no cells the first field."""

    observables: tuple[Observable, ...]
    density: bool = False
    switch_slots: int = 0  # settled here, while the model's parameters may still be known
    tick: Callable[[], None] | None = None
    derivatives: int = 0  # by how many parameters, in forward mode
    estimates: bool = False  # whether the engine reports its error in time, and where it stops
    cells: tuple[int, ...] = ()  # if given, densities are at the centres of so many, over all ages
    audits: bool = False  # whether the run reports what it loses

    @staticmethod
    def of(model: Model, observe: str | Sequence[str], density: bool | str = False) -> "Request":
        """With density="cells" it takes a standard number of cells, until a method has its own."""
        if isinstance(density, str) and density != "cells":
            raise InputError(f'density = {density!r}: give True, False or "cells".')
        if density == "cells" and not model.axes:
            raise InputError('density = "cells": the model has no space. For its ages, give True.')
        if density and not density_grid(model):
            raise InputError(
                "the model has neither age nor space, so its only output is population."
            )
        first = Observable("population" if has_cells(model) else next(iter(model.fields)))
        parsed = (first, *parse_observables(model, observe))
        is_on_cells = density == "cells" or (density and model.image)
        cells = cell_counts(model, _GRID_POINTS[len(model.axes)][1]) if is_on_cells else ()
        return Request(
            tuple(dict.fromkeys(parsed)),
            bool(density),
            switch_slots(with_outcomes(model, model.outcomes)),
            cells=cells,
        )

    def grid(self, model: Model) -> dict[str, np.ndarray]:
        """The ages and positions at which densities are reported."""
        if not self.cells:
            return density_grid(model)
        return {axis.name: axis.nodes for axis in cell_mesh(model, self.cells).axes}

    def positions(self, model: Model, axis: str = "x") -> np.ndarray:
        """Every place along an axis at which a density is wanted."""
        wanted = [value for one in self.observables for name, value in one.at if name == axis]
        return np.unique(np.append(wanted, self.grid(model)[axis] if self.density else []))

    def floors(self, model: Model) -> np.ndarray:
        """The least that each observable can be. Only the model's own may be negative."""
        is_signed = [one.kind in (*model.observables, *model.outcomes) for one in self.observables]
        return np.where(is_signed, -np.inf, 0.0).astype(np.float32)  # which widens no result

    @property
    def is_spatial(self) -> bool:
        """Whether an observable depends on where the cells are."""
        placed = any(axis != "age" for one in self.observables for axis, _ in one.at)
        kinds = (KINDS[one.kind] for one in self.observables if one.kind in KINDS)
        return placed or any(kind.needs == ("space",) for kind in kinds)

    @property
    def ticker(self) -> Callable[[Array], None] | None:
        """`tick`, as compiled code calls it after each event."""
        tick = self.tick
        return None if tick is None else (lambda row: jax.debug.callback(lambda _: tick(), row))

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(observable.label for observable in self.observables)
