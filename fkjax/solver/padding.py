"""Padding a run to a standard size, so that one compilation serves many resolutions.

Error control makes a dozen small runs, each far quicker to do than to compile. Padded, they have
the same shapes and differ only in their arguments. Spare cells, points and modes have no weight,
so the result changes only by rounding.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fkjax.model.model import Model
from fkjax.solver.geometry import Axis, Mesh
from fkjax.solver.grid.schedule import Events, Layout, Schedule
from fkjax.solver.observables import Request

# Padding may add this many updates of one number to a run: less than a compilation's time.
SPARE_WORK = 5e7
# Each standard size is this many times the last: more means fewer compilations, and more waste.
GROWTH = 3
STANDARD_EVENTS = 4096  # spare events are not run, so they cost only memory
MOST_OBSERVABLES = 500  # each takes a number for every event, spare or not


@dataclass(frozen=True, kw_only=True)
class _PaddedAxis(Axis):
    """An axis whose arrays may be traced. It interpolates only to the places asked for."""

    places: np.ndarray
    to_places: np.ndarray

    def interpolation(self, points: np.ndarray, width: int = 4) -> np.ndarray:
        return self.to_places[np.searchsorted(self.places, points)]


class Padding(NamedTuple):
    """What a run takes as arguments rather than from its shapes. None where the shape holds."""

    substeps: Any = None
    events: Any = None
    age_cells: Any = None
    axes: tuple[dict[str, Any], ...] = ()  # the arrays of each axis of space
    matrices: Any = None  # of a spectral method
    tol: Any = None  # of the engine's steps, if they adapt
    division: Any = None  # of a fast scheme's substeps: see doubling.py
    carving: Any = None  # of a mask or an image: see carving.py
    earlier: Any = None  # where the engine goes on from

    def mesh(self, model: Model, request: Request) -> Mesh | None:
        named = zip(model.axes, self.axes, strict=False)
        axes = (_PaddedAxis(n, places=request.positions(model, n), **axis) for n, axis in named)
        return Mesh(tuple(axes)) if self.axes else None


def relative_cost(derivatives: int) -> float:
    """The factor by which this many tangents raise the ratio of run time to compile time."""
    return 1 + derivatives / 2


def spare_work(request: Request) -> float:
    return SPARE_WORK / relative_cost(request.derivatives)


def standard_size(size: int, smallest: int) -> int:
    while smallest < size:
        smallest *= GROWTH
    return smallest


def pad_time(schedule: Schedule, layout: Layout, age_cells: int) -> tuple[Schedule, Layout]:
    """Spare age cells are born with the oldest real one. Spare events repeat the last."""
    events = standard_size(len(schedule.events.step), STANDARD_EVENTS)

    def extended(array: Any, length: int, before: int = 0) -> Any:
        return array[np.clip(np.arange(length) - before, 0, len(array) - 1)]

    by_face = age_cells + events + 2, age_cells - layout.age_cells
    motion = schedule.motion
    padded = Schedule(
        extended(schedule.faces, *by_face),
        extended(schedule.doses, events + 2),
        Events(*(extended(column, events) for column in schedule.events)),
        schedule.rows,
        motion and motion._replace(owners=extended(motion.owners, *by_face)),
    )
    return padded, layout._replace(age_cells=age_cells, side_steps=True, uniform=False)


def pad_axis(model: Model, request: Request, axis: Axis, size: int, slots: int) -> dict[str, Any]:
    """The arrays of an axis, with weightless copies of the last of its first `size` nodes."""

    def widen(array: np.ndarray, fill: float) -> np.ndarray:
        return np.insert(array, np.full(slots - size, size), fill, axis=-1)

    arrays = {"nodes": widen(axis.nodes, axis.nodes[size - 1]), "weights": widen(axis.weights, 0)}
    if axis.faces is not None and axis.areas is not None:
        arrays["faces"] = widen(axis.faces, axis.faces[-1])
        arrays["areas"] = widen(np.append(axis.areas[:-1], 0), 0)
    return arrays | {"to_places": widen(axis.interpolation(request.positions(model, axis.name)), 0)}
