"""What a model leaves to each subject's data: its doses, and its measured starts."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fkjax.errors import InputError
from fkjax.model.formula.table import Table
from fkjax.model.model import Model
from fkjax.model.parts import Dose
from fkjax.model.tables import as_table


class Subject(NamedTuple):
    """`doses` has arrays `time`, `amount`, `duration` and `compartment`, or is None.

    `starts` has, for each measured table, a single value or (positions, values). Positions lie
    along the first axis of space, or without space along age; for a grid, give a dict by axis.
    """

    doses: Any = None
    starts: Mapping[str, Any] = {}


def takes_doses(model: Model) -> bool:
    """Whether some doses come from the data."""
    return any(dose.times is None and dose.records is None for dose in model.doses)


def measured_tables(model: Model) -> dict[str, str]:
    """The tables that stand for each subject's first measurement, with their observables."""
    return {name: table.measured for name, table in model.tables.items() if table.measured}


def for_subject(model: Model, subject: Subject) -> Model:
    """The model with this subject's doses and starts written in."""
    doses = []
    for dose, records in zip(model.doses, _records(model, subject), strict=True):
        if dose.times is not None:
            doses.append(dose)
            continue
        for amount, duration in dict.fromkeys(map(tuple, records[:, 1:].tolist())) or [(0.0, 0.0)]:
            times = records[(records[:, 1:] == (amount, duration)).all(axis=1), 0]
            given = {"amount": _amount(dose, amount), "duration": duration or dose.duration}
            doses.append(replace(dose, times=times, compartment=None, **given))
    starts = {name: _start(model, name, subject) for name in measured_tables(model)}
    return model.replace(doses=doses, tables=model.tables | starts)


def stacked(model: Model, subjects: Sequence[Subject]) -> tuple[Model, dict[str, np.ndarray]]:
    """A model that serves all the subjects in one compilation, and what sets each one apart.

    The second is a dict of that model's parameters, with a first axis over the subjects.
    """
    inputs, doses, tables = {}, list(model.doses), dict(model.tables)
    by_dose = zip(*(_records(model, subject) for subject in subjects), strict=True)
    for index, (dose, records) in enumerate(zip(model.doses, by_dose, strict=True)):
        if dose.times is None and (most := max(map(len, records))):
            doses[index] = replace(dose, records=(name := f"_records_of_dose_{index + 1}"))
            spare = [2 * model.duration, 0.0, 0.0]  # a dose that is never reached
            inputs[name] = np.array([[*own, *[spare] * (most - len(own))] for own in records])
        elif dose.times is None:
            doses[index] = replace(dose, times=(), amount=0.0, compartment=None)
    for name in measured_tables(model):
        starts = [_start(model, name, subject) for subject in subjects]
        if any(start.points.keys() != starts[0].points.keys() for start in starts):
            raise InputError(f"[tables.{name}]: the subjects' starts lie along different axes.")
        # Each is linear between the points of all, so these hold every one exactly.
        points = {
            axis: np.unique(np.concatenate([start.points[axis] for start in starts]))
            for axis in starts[0].points
        }
        grid = np.meshgrid(*points.values(), indexing="ij", sparse=True)
        inputs[holder := f"_values_of_{name}"] = np.array([s.at(grid, {}, np) for s in starts])
        tables[name] = Table(points, holder)
    first = {name: values[0] for name, values in inputs.items()}
    return model.replace(parameters=model.parameters | first, doses=doses, tables=tables), inputs


def _records(model: Model, subject: Subject) -> list[np.ndarray]:
    """For each of the model's doses, the subject's as rows of (time, amount, duration)."""
    given, found = subject.doses, []
    if given is None or not len(given.time) or not takes_doses(model):
        return [np.empty((0, 3))] * len(model.doses)
    rows = np.column_stack([given.time, given.amount, given.duration]).astype(float)
    compartments, is_taken = np.asarray(given.compartment, str), np.zeros(len(rows), bool)
    if rows[:, 0].min() < 0:
        raise InputError(
            f"a dose is given at time {rows[:, 0].min():g}, before the model starts. Count time "
            "from the first dose or earlier."
        )
    for dose in model.doses:
        is_own = (compartments == dose.compartment) | (dose.compartment is None)
        is_own &= dose.times is None
        own = rows[is_own & (rows[:, 0] <= model.duration) & (rows[:, 1] > 0)]
        usual = 0.0 if dose.moves else dose.duration  # a formula is read in the run
        own[:, 2] = np.where(own[:, 2] > 0, own[:, 2], usual) if dose.into else 0.0
        found.append(own)
        is_taken |= is_own
    if not is_taken.all():
        raise InputError(
            f"the data's doses into compartment '{compartments[~is_taken][0]}' have no [[doses]] "
            "entry. Add one, or leave those rows out."
        )
    return found


def _amount(dose: Dose, recorded: float) -> Any:
    """The dose's formula for its amount, with the record's written in."""
    if dose.amount is None:
        return recorded
    source = dose.amount.source
    if callable(source):
        raise InputError("[[doses]] amount: write it as a formula, to convert the data's amounts.")
    return re.sub(r"\bamount\b", repr(recorded), source) if isinstance(source, str) else source


def _start(model: Model, name: str, subject: Subject) -> Table:
    start = subject.starts[name]
    if not isinstance(start, tuple):
        return Table({}, np.array(float(start)), model.tables[name].measured)
    positions, values = start
    along = (
        positions if isinstance(positions, Mapping) else {next(iter(model.axes), "a"): positions}
    )
    return as_table({**along, "value": values}, f"[tables.{name}]")
