"""A tumour that was fitted to images, at any times."""

import warnings
from typing import Any

import numpy as np

from fkjax.accuracy.simulate import Simulation, simulate
from fkjax.calibration.uncertainty.bands import Bands
from fkjax.errors import ResultWarning
from fkjax.model.arrays import float64, is_float64
from fkjax.model.model import Model, anatomy, dose_times, has_cells
from fkjax.solver.methods import Method
from fkjax.solver.on_cells import on_cells
from fkjax.solver.solve import solve

AHEAD = 1.25  # the time of a forecast, over that of the last scan, unless the model has one


def reaching(model: Model, times: Any) -> Model:
    """The model, with a duration that reaches the times."""
    last = float(np.max(times, initial=0.0))
    return model.replace(duration=last) if model.duration < last < np.inf else model


def simulated(
    model: Model, times: Any, method: Method | str, tol: float | None, **options: Any
) -> Simulation:
    """On the cells, under error control. The caller passes on its warnings."""
    options |= {"method": method, "tol": tol, "dtype": "float64" if is_float64() else "float32"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ResultWarning)
        return simulate(reaching(model, times), times, density="cells", **options)


def segments_of(simulation: Simulation) -> dict[str, np.ndarray]:
    """Which cells each segment holds, with a first axis of time."""
    model = simulation.model
    trees = {name: each.where.tree for name, each in model.segments.items() if each.where.tree}
    return {
        name: np.asarray(on_cells(model, tree, simulation)) != 0 for name, tree in trees.items()
    }


def volumes(model: Model, times: Any, observe: Any = None) -> Bands:
    """The volume of each segment, or else these observables. There are no bands around them."""
    with float64(uses_jax=True):
        if observe or not model.segments:
            found = simulated(model, times, "auto", None, observe=observe or _totals(model))
            labels, values = found.observables, found.values
        else:
            found = simulated(model, times, "auto", None)
            held, labels = segments_of(found), tuple(model.segments)
            counts = [own.reshape(len(own), -1).sum(axis=1) for own in held.values()]
            values = np.transpose(counts) * anatomy(model).grid.spacing.prod()
    unknown = np.full(values.shape, np.nan)
    return Bands(found.times, labels, values, unknown, unknown, unknown, unknown, found.warnings)


def volume_curves(model: Model, times: np.ndarray, method: Method) -> dict[str, np.ndarray]:
    """The volume of each segment at many times, with no maps kept. With no segments, the totals."""
    counts = {
        f"_segment_{at}": f"count({each.where.source})"
        for at, each in enumerate(model.segments.values())
    }
    model = reaching(model, times).replace(observables={**model.observables, **counts})
    labels = dict(zip(model.segments, counts, strict=True)) or {own: own for own in _totals(model)}
    with float64(uses_jax=True):
        solution = solve(model, times, method=method, observe=list(labels.values()))
        return {name: np.asarray(solution[label]) for name, label in labels.items()}


def forecast_times(model: Model, scanned: np.ndarray) -> np.ndarray:
    """If none are asked for: the model's end, if that is near or has doses before it."""
    last = scanned.max()
    is_planned = model.duration <= 2 * last or max(dose_times(model), default=0) > last
    if model.duration > last and is_planned:
        return np.array([model.duration])
    return np.array([float(f"{AHEAD * last:.2g}")])


def _totals(model: Model) -> list[str]:
    return ["population"] if has_cells(model) else list(model.fields)
