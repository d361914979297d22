"""What each subject brings to the model: its covariates, its doses and its measured starts."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fkjax.calibration.study.measured import start_of, start_rows
from fkjax.data.observations import Data
from fkjax.errors import InputError, some_of, suggest
from fkjax.model.inputs import Subject, for_subject, measured_tables, stacked, takes_doses
from fkjax.model.model import Model, located
from fkjax.model.validation import check_model
from fkjax.observables import KINDS

MOMENT = 1e-9  # as a share of the duration: how long before a dose "just before" is


@dataclass(frozen=True)
class Inputs:
    """The subjects' inputs, as values of parameters of one `model`, so that it is compiled once.

    `records`, and the first axis of each of the `arrays`, run over the distinct sets of inputs, and
    `index` says which set is each subject's. `source` is the model as it was given, and `covariate`
    names the column of each parameter that has one.
    """

    source: Model
    covariate: dict[str, str]
    model: Model
    arrays: dict[str, np.ndarray]
    index: dict[str, int]
    records: tuple[Subject, ...] = ()

    @staticmethod
    def of(model: Model, data: Data, covariate: Mapping[str, str] | None = None) -> "Inputs":
        """From data that are `prepared` for the model."""
        covariate, has_records = dict(covariate or {}), takes_doses(model) or measured_tables(model)
        if not (covariate or has_records):
            return Inputs(model, {}, model, {}, dict.fromkeys(data.subjects, 0))
        check_compartments(model, data)
        columns = {name: _covariate(data, name, column) for name, column in covariate.items()}
        records, index = dict(_records(model, data)), {}
        first: list[str] = []
        number: dict[Any, int] = {}
        for subject, (doses, starts) in records.items():
            dosing = doses and (doses.time, doses.amount, doses.duration, doses.compartment)
            key = _hashable([dosing, starts, [own[subject] for own in columns.values()]])
            if key not in number:
                number[key] = len(first)
                first.append(subject)
            index[subject] = number[key]
        arrays = {name: np.array([own[s] for s in first]) for name, own in columns.items()}
        if model.bounds.keys() & covariate:  # they are for fitting it
            bounds = {name: ends for name, ends in model.bounds.items() if name not in covariate}
            logs = [name for name in model.log_scale if name not in covariate]
            model = model.replace(bounds=bounds, log_scale=logs)
        distinct = tuple(records[subject] for subject in first) if has_records else ()
        return Inputs(model, covariate, model, arrays, index, distinct).for_model(model)

    def for_model(self, source: Model) -> "Inputs":
        """The same subjects, for a model that may last longer and so reach more of their doses."""
        model, arrays = stacked(source, self.records) if self.records else (source, {})
        arrays |= {name: self.arrays[name] for name in self.covariate}
        return replace(self, source=source, model=model, arrays=arrays)

    def check(self) -> None:
        """Refuse inputs that make no sense in the model, such as a negative start."""
        first = {index: subject for subject, index in reversed(self.index.items())}
        # A formula of a dose can be checked only with the subject's amounts written in.
        has_formulas = any(dose.times is None and dose.formulas for dose in self.source.doses)
        for subject in first.values() if self.arrays else ():
            with located(f"subject {subject}"):
                check_model((self.standalone if has_formulas else self.shared)(subject))

    def of_rows(self, data: Data) -> np.ndarray:
        """Which set of inputs each row has."""
        if not self.arrays:
            return np.zeros(len(data), int)
        return np.array([self.index[subject] for subject in data.subject.tolist()])

    def solve_times(self, data: Data) -> np.ndarray:
        """When to read each row. A solution at the time of a dose is the one after it."""
        moment, times = MOMENT * self.source.duration, data.time.copy()
        at_dose = _at_dose(self.source, data)
        before = at_dose & ~data.after_dose
        times[before] = np.maximum(times[before] - moment, 0.0)
        delayed = np.isin(data.subject, data.subject[before & (data.time == 0)])
        times[delayed & data.after_dose & (data.time == 0)] = moment  # as the dose itself is
        return times

    def shared(self, subject: str) -> Model:
        """The subject's model, in the form that shares its compilation with all the others."""
        own = self.index[subject]
        return self.model.with_parameters({name: one[own] for name, one in self.arrays.items()})

    def standalone(self, subject: str) -> Model:
        """The subject's model, in the form that can be written as a file."""
        own = self.index[subject]
        model = for_subject(self.source, self.records[own]) if self.records else self.source
        values = {name: self.arrays[name][own] for name in self.covariate}
        return model.with_parameters(values) if values else model


def check_compartments(model: Model, *studies: Data) -> None:
    """Refuse doses of several compartments, or of another field, in an entry that names none."""
    given = {own for d in studies for own in d.doses.compartment[d.doses.amount > 0].tolist()}
    for index, dose in enumerate(model.doses, 1):
        is_astray = bool(dose.into) and bool(given & {*model.fields} - {dose.into})
        if dose.times is None and dose.compartment is None and (len(given) > 1 or is_astray):
            names = [json.dumps(name, ensure_ascii=False) for name in sorted(given)]
            raise InputError(
                f"[[doses]] {index} would take all the data's doses, which go to compartment "
                f"{some_of(names)}. Give an entry for each, as with compartment = {names[-1]}."
            )


def _hashable(value: Any) -> Any:
    if isinstance(value, Mapping):
        return _hashable(list(value.items()))
    return tuple(map(_hashable, value)) if isinstance(value, list | tuple | np.ndarray) else value


def _records(model: Model, data: Data) -> Iterator[tuple[str, Subject]]:
    tables, rows = measured_tables(model), start_rows(model, data)
    early = set(data.subject[_at_dose(model, data) & ~data.after_dose & (data.time == 0)].tolist())
    is_dosed = takes_doses(model) and len(data.doses) > 0
    for subject in data.subjects:
        doses = data.doses.select(data.doses.subject == subject) if is_dosed else None
        if doses and subject in early:  # nothing comes before time 0, so the dose waits
            doses = replace(
                doses, time=np.where(doses.time == 0, MOMENT * model.duration, doses.time)
            )
        starts = {
            name: start_of(model, data, rows[name][subject], of) for name, of in tables.items()
        }
        yield subject, Subject(doses or None, starts)


def _at_dose(model: Model, data: Data) -> np.ndarray:
    """Which rows are at the time of one of their subject's doses, and could jump with it."""
    given = [dose for dose in model.doses if dose.times is None]
    if not (given and data.doses):
        return np.zeros(len(data), bool)
    dosed = set(zip(data.doses.subject.tolist(), data.doses.time.tolist(), strict=True))
    kills = any(dose.kill is not None for dose in given)
    rows = zip(data.subject.tolist(), data.time.tolist(), data.observable.tolist(), strict=True)
    return np.array(
        [
            (who, when) in dosed and (kills or kind.split(":")[0] not in KINDS)
            for who, when, kind in rows
        ]
    )


def heading_of(data: Data, column: str) -> str | None:
    """The covariate with this heading, in any case."""
    alike = (name for name in data.covariates if name.casefold() == column.casefold())
    return column if column in data.covariates else next(alike, None)


def _covariate(data: Data, name: str, column: str) -> dict[str, float]:
    """Each subject's value."""
    place, heading = f"--covariate {name}={column}", heading_of(data, column)
    if heading is None:
        raise InputError(
            f"{place}: no column '{column}' has one value for each subject. "
            f"{suggest(column, data.covariates)}"
        )
    values = data.covariates[heading]
    if values.dtype.kind != "f":
        raise InputError(f"{place}: the column holds text. Write numbers, or use it with --group.")
    found: dict[str, float] = {}
    for subject, value in zip(data.subject.tolist(), values.tolist(), strict=True):
        if not np.isfinite(value):
            raise InputError(f"{place}: subject {subject} has no value. Give it one, or omit it.")
        if found.setdefault(subject, value) != value:
            raise InputError(f"{place}: subject {subject} has several values. Give it one.")
    return found
