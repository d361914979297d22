"""Measured starts: the rows that a model takes as each subject's initial data, and does not fit."""

from dataclasses import replace
from typing import Any

import numpy as np

from fkjax.calibration.observed import by_subject, is_censored, labels, places, quantity
from fkjax.data.observations import Data
from fkjax.errors import InputError
from fkjax.model.inputs import measured_tables
from fkjax.model.model import Model, formulas
from fkjax.solver.observables import split_label


def start_rows(model: Model, data: Data) -> dict[str, dict[str, np.ndarray]]:
    """For each measured table and each subject, the rows of its first measurement or profile."""
    found: dict[str, dict[str, np.ndarray]] = {}
    for name, label in measured_tables(model).items():
        own, found[name] = measures(model, data, label), {}
        for subject, rows in by_subject(data).items():
            if not len(rows := rows[own[rows]]):
                has = ", ".join(dict.fromkeys(data.observable[data.subject == subject].tolist()))
                raise InputError(
                    f"[tables.{name}] starts each subject from its first measurement of {label}, "
                    f"and subject {subject} has only {has}. Name that column after it, or remove "
                    "`measured` from the table."
                )
            found[name][subject] = rows[data.time[rows] == data.time[rows].min()]
    return found


def measures(model: Model, data: Data, label: str) -> np.ndarray:
    """Which rows measure this observable: at any place, unless it names one."""
    wanted = split_label(label)
    if wanted.at:
        return np.array(labels(model, data)) == quantity(model.populations, wanted).label
    names = [wanted.quantity]
    if wanted.kind in model.populations:  # its profile if there is one, and else its count
        names = [f"density:{wanted.kind}", f"population:{wanted.kind}"]
    return data.observable == next((name for name in names if name in data.observable), "")


def is_start(model: Model, data: Data) -> np.ndarray:
    mask = np.zeros(len(data), bool)
    for rows in (rows for own in start_rows(model, data).values() for rows in own.values()):
        mask[rows] = True
    return mask


def from_starts(model: Model, data: Data) -> tuple[Data, list[str]]:
    """The data with each subject's times counted from its measured start, and any warnings."""
    origins: dict[str, float] = {}
    for own in start_rows(model, data).values():
        for subject, rows in own.items():
            if origins.setdefault(subject, data.time[rows[0]]) != data.time[rows[0]]:
                raise InputError(
                    f"subject {subject}: the model's measured starts were first taken at different "
                    f"times, {origins[subject]:g} and {data.time[rows[0]]:g}. Drop the earlier."
                )
    warnings = []
    if (is_start(model, data) & is_censored(data)).any():
        warnings.append("Some measured starts are censored. Each is taken to lie at its limit.")
    if not any(origins.values()):
        return data, warnings
    subject, origin = next(pair for pair in origins.items() if pair[1])
    if any(dose.times for dose in model.doses) or any(
        f.uses("t") for f in formulas(model).values()
    ):
        raise InputError(
            f"subject {subject} starts from its measurement at time {origin:g}, but the model "
            "starts at 0 and has times of its own. Count the data's times from the start."
        )
    time, dosed = (
        own.time - [origins[s] for s in own.subject.tolist()] for own in (data, data.doses)
    )
    warnings.append(
        "The model starts from each subject's first measurement, so all times, those of forecasts "
        f"too, are counted from it: time 0 is the data's {origin:g} for subject {subject}."
    )
    return replace(data, time=time, doses=replace(data.doses, time=dosed)), warnings


def start_of(model: Model, data: Data, rows: np.ndarray, label: str) -> Any:
    """These rows as one of a `Subject`'s starts. Replicates are averaged."""
    along = {axis: own[rows] for axis, own in places(model, data).items()}
    along = {
        "a" if axis == "age" else axis: at for axis, at in along.items() if np.isfinite(at).any()
    }
    if not along or split_label(label).at:
        return float(data.value[rows].mean())
    grids = {axis: np.unique(at) for axis, at in along.items()}
    cells = tuple(grids[axis].searchsorted(at) for axis, at in along.items())
    sums, counts = np.zeros((2, *map(len, grids.values())))
    np.add.at(sums, cells, data.value[rows])
    np.add.at(counts, cells, 1)
    if not counts.all() or np.isnan(list(along.values())).any():
        raise InputError(
            f"subject {data.subject[rows[0]]}: its first {label} does not fill a grid in "
            f"{' and '.join(along)}, so it cannot be a start. Give a value at every crossing."
        )
    return grids, sums / counts
