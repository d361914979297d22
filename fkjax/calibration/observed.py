"""What each row of the data measures, in a model's terms, and of whom."""

from collections.abc import Collection
from dataclasses import replace
from functools import lru_cache

import numpy as np

from fkjax.data.observations import Data
from fkjax.model.model import Model
from fkjax.solver.observables import MAX_OBSERVABLES, Observable, of_population, split_label


def is_censored(data: Data) -> np.ndarray:
    """Which rows hold a limit, below or above, in place of a measurement."""
    return data.censored | data.censored_above


def by_subject(data: Data, among: np.ndarray | None = None) -> dict[str, np.ndarray]:
    """The indices of each subject's rows, in order of first appearance. `among` is a mask."""
    groups: dict[str, list[int]] = {}
    rows = np.arange(len(data)) if among is None else np.flatnonzero(among)
    for row, subject in zip(rows.tolist(), data.subject[rows].tolist(), strict=True):
        groups.setdefault(subject, []).append(row)
    return {subject: np.array(rows) for subject, rows in groups.items()}


def places(model: Model, data: Data) -> dict[str, np.ndarray]:
    """Where each row was measured, along the model's names for the axes; NaN for nowhere."""
    first = "r" if model.radius is not None else "x"
    return {"age": data.age, first: data.x, "y": data.y, "z": data.z}


def quantity(populations: Collection[str], observable: Observable) -> Observable:
    """A population's bare name is its density where there is a place, and else its count."""
    return of_population(observable) if observable.kind in populations else observable


def labels(model: Model, data: Data) -> list[str]:
    """The observable of each row, as `simulate` names it."""
    found, where = data.observable.tolist(), places(model, data)
    is_placed = np.isfinite(list(where.values())).any(axis=0)
    rows = np.flatnonzero(is_placed | np.isin(data.observable, list(model.populations)))
    where = {axis: values[rows] for axis, values in where.items() if np.isfinite(values).any()}
    at = np.nan_to_num([*where.values()], nan=np.inf).reshape(len(where), len(rows)).T.tolist()
    populations, axes = tuple(model.populations), tuple(where)
    for row, place in zip(rows.tolist(), at, strict=True):
        found[row] = _label(populations, found[row], axes, *place)
    return found


@lru_cache(maxsize=MAX_OBSERVABLES)  # most places recur at every time
def _label(populations: tuple[str, ...], name: str, axes: tuple[str, ...], *place: float) -> str:
    named = tuple(pair for pair in zip(axes, place, strict=True) if pair[1] < np.inf)
    return quantity(populations, replace(split_label(name), at=named)).label


def kinds_of(data: Data) -> np.ndarray:
    """What each row measures, of whichever population. Each kind has noise sizes of its own."""
    return np.array([name.partition(":")[0] for name in data.observable.tolist()])


def in_terms_of(model: Model, data: Data) -> Data:
    """The data with each `observable` in full: its label without the place."""
    if not np.isin(data.observable, list(model.populations)).any():
        return data
    return replace(data, observable=[split_label(label).quantity for label in labels(model, data)])
