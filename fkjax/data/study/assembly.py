"""A long table to the fields of `Data`."""

from typing import Any

import numpy as np

from fkjax.data.columns.column import Column, combine
from fkjax.data.columns.conventions import EVENT_ROLES
from fkjax.data.columns.numbers import decimal_mark, read_numbers
from fkjax.data.columns.table import Table
from fkjax.data.columns.times import read_times
from fkjax.data.labels import has_place, is_density, label_of
from fkjax.data.messages import counted, listed, quoted
from fkjax.data.observations import COORDINATES
from fkjax.data.options import Reading
from fkjax.data.study import censoring, events
from fkjax.data.study.arms import find_arms, unify_arms
from fkjax.data.study.covariates import find_covariates
from fkjax.data.study.deviations import find_deviations, read_deviations
from fkjax.data.study.dosing import dose_fields
from fkjax.data.study.measures import Measure, find_measures
from fkjax.data.study.quantities import fitted_rows, keep_where, only_unit
from fkjax.data.study.roster import Roster
from fkjax.data.study.sizes import read_measure
from fkjax.data.study.subjects import name_subjects
from fkjax.data.tables.joining import JOINED
from fkjax.data.vocabulary import ID_ROLES, role_of, time_unit
from fkjax.errors import InputError

_READ_ROLES = (*EVENT_ROLES, *censoring.ROLES, "quantity", "unit", "time_unit")


def assemble(table: Table, layout: str, reading: Reading) -> dict[str, Any]:
    """The table is whittled down on the way, until it has a row for each value."""
    unify_arms(table, reading)
    asked = keep_where(table, reading)
    measures, time = find_measures(table, reading), table.time
    measured = Table(column for measure in measures for column in measure.columns)
    observed = _keep_observations(table, measured, asked, reading)
    free = table - [time] - measured
    errors = find_deviations(table, free, measures, reading.options.sd)
    sd = Table(dict.fromkeys(errors.values()))
    clock = free.having("time").holding("clock")[:1] if time.holds == "date" else []
    numeric = free.having("coordinate", "position", "limit", "lloq", *EVENT_ROLES)
    reading.mark = decimal_mark(measured + [time] + sd + numeric, reading)
    if reading.mark == ",":
        reading.note("decimal commas")
    if layout == "long":
        reading.note(f"time from {quoted(time.heading)}, value from {measured.headings}")
    elif measured[0].heading != "value":
        reading.note(f"value from {measured.headings}")
    times, unit_of_time = read_times(time, next(iter(clock), None), reading)
    times = reading.from_zero(times)
    if zero := reading.options.time_zero:
        reading.note(f"times counted from {zero:g}")
    values, sides, units = zip(*(read_measure(each, reading) for each in measures), strict=True)
    for measure, own, side in zip(measures, values, sides, strict=True):
        censoring.apply_flags(table, measure.columns[0], own, side, observed, reading)
    is_missing = np.isnan(values).T
    rows, which = np.nonzero(~is_missing)
    if not len(rows):
        raise InputError(f"there are no values in {measured.headings}.")
    if is_missing[observed].any():
        reading.note(f"{counted(is_missing[observed], 'missing value')} skipped")

    doses = events.dose_table(table, times, reading)
    roster = Roster(table, measured, times)
    _keep_values(table, rows, reading)
    fields: dict[str, Any] = {"time": times[rows], "value": np.array(values)[which, rows]}
    time.refuse(np.isnan(fields["time"]), "the value has no time. Fill it in.")
    free, value = free - sd - clock, measured[0]
    kinds = _add_observables(fields, free, measures, which, reading)
    axes = _add_coordinates(fields, kinds, free, value, reading)
    fields |= censoring.censoring_fields(free, fields, np.array(sides)[which, rows], reading)
    if sd:
        fields["sd"] = read_deviations(errors, which, reading)
    stated = {name: only_unit(table, "unit", value, own) or units[0] for name, own in kinds.items()}
    fields["value_unit"] = stated.get("population" if len(stated) > 1 else min(stated), "")
    unit = only_unit(table, "time_unit", value, np.ones(len(rows), bool))
    fields["time_unit"] = unit_of_time or time_unit(unit) or unit

    spare = free - axes - free.having(*_READ_ROLES)
    # Replicates in columns of their own need no explaining, so each is an occasion too.
    places = [fields[name] for name in COORDINATES if name in fields]
    occasions = combine(fields["time"], *places, *kinds.values(), which)
    subjects = name_subjects(table, spare, value, fields["time"], occasions, layout, reading)
    roster.check(subjects, layout, reading)
    fields["subject"] = subjects.names
    fields["group"], arms = find_arms(table, spare, subjects, reading)
    fields["group_columns"] = [column.heading for column in arms]
    fields["covariates"] = find_covariates(spare, arms, subjects, reading)
    if doses:
        fields |= dose_fields(doses, table, fields["time"], rows, subjects, reading)
    if time.holds == "date" or role_of(time.heading) == "date":
        _warn_of_late_starts(fields["time"], subjects.codes, reading)
    return fields


def _keep_observations(
    table: Table, measured: Table, asked: np.ndarray, reading: Reading
) -> np.ndarray:
    """Drop the rows of other quantities, and say which of the rest are observations."""
    recorded = asked & events.observation_rows(table, measured[0], reading)
    observed = fitted_rows(table, measured[0], recorded, reading)
    if observed.all():
        return observed
    kept = observed | ~recorded | events.dose_rows(table)
    for column in measured:  # What stands there in another kind of row is no value.
        column.become(column.only(observed))
    table.keep(kept)
    return observed[kept]


def _keep_values(table: Table, rows: np.ndarray, reading: Reading) -> None:
    """A table whose values are headed unlike the others' must not go missing unseen."""
    titles = {each: each.labels for each in table.having("table", "group").named(*JOINED)}
    table.keep(rows)
    for column, labels in titles.items():
        if lost := sorted(set(labels) - set(column.labels)):
            reading.warn(f"No values were read from the {column.heading} {listed(lost)}.")


def _add_observables(
    fields: dict[str, Any],
    free: Table,
    measures: list[Measure],
    which: np.ndarray,
    reading: Reading,
) -> dict[str, np.ndarray]:
    """Add `observable`, and the places written within labels. Returns each observable's rows."""
    labels = [measure.label for measure in measures]
    for column in free.having("compartment") + free.having("quantity"):
        own = [label_of(text, reading.options.names) for text in column.labels]
        if len(measures) == 1 and any(label.observable != "population" for label in own):
            labels, which = own, column.codes
    names = np.array([label.observable for label in labels])
    fields["observable"] = names[which]
    for axis in {axis for label in labels for axis in label.place}:
        fields[axis] = np.array([label.place.get(axis, np.nan) for label in labels])[which]
    kinds = {name: (names == name)[which] for name in dict.fromkeys(names.tolist())}
    return {name: own for name, own in kinds.items() if own.any()}


def _add_coordinates(
    fields: dict[str, Any],
    kinds: dict[str, np.ndarray],
    free: Table,
    value: Column,
    reading: Reading,
) -> Table:
    """Read the places of what has one, and return the columns that are for that."""
    if not (local := [own for name, own in kinds.items() if has_place(name)]):
        return Table()
    places = free.having("position", "coordinate")
    if (ids := free.filled(*ID_ROLES)) and not any(map(is_density, kinds)):
        # An animal's own age is no age of its cells.
        places -= places.named("age").where(lambda age: not age.varies_within(combine(*ids)))
    columns, axes = places.filled("position", "coordinate"), {}
    for column in columns:
        axis = first if (first := column.name.split()[0]) in COORDINATES else "x"
        if axis in axes:
            raise InputError(f"two of {columns.headings} give the same axis. Keep one.")
        axes[axis] = f"{axis} from {quoted(column.heading)}"
        labelled = fields.get(axis, np.nan)
        is_open = np.any(local, axis=0) & np.isnan(labelled)
        fields[axis] = np.where(is_open, read_numbers(column.only(is_open), reading), labelled)
    is_nowhere = np.isnan([fields[axis] for axis in COORDINATES if axis in fields]).all(axis=0)
    for name, own in kinds.items():
        # Only a column of observables can mix a field's mean with its profile.
        is_profile = (own & ~is_nowhere).any() and axes and not free.having("quantity")
        if is_density(name) or (is_profile and has_place(name)):
            value.refuse(own & is_nowhere, "a density needs its x, y, z, r or age in a column.")
    if axes:
        reading.note(f"densities, with {', '.join(axes.values())}")
    return places


def _warn_of_late_starts(times: np.ndarray, subjects: np.ndarray, reading: Reading) -> None:
    starts = np.full(subjects.max() + 1, np.inf)
    np.minimum.at(starts, subjects, times)
    if np.ptp(starts) >= 1:
        reading.warn(
            "Subjects start on different dates, yet all times count from the earliest. "
            "If each has its own day 0, add a column of days."
        )
