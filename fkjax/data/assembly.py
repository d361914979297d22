"""A long table to the fields of `Data`."""

import re
from typing import Any

import numpy as np

from fkjax.data.grid import Account, counted, quoted
from fkjax.data.layouts import find_time
from fkjax.data.numbers import NumberReader, number_reader
from fkjax.data.observations import COORDINATES
from fkjax.data.options import Options
from fkjax.data.quantities import find_measures, observable_named, only_unit, read_measure
from fkjax.data.subjects import name_subjects
from fkjax.data.table import Column, Table, find_column, headings, with_role
from fkjax.data.times import holds, read_times
from fkjax.data.vocabulary import plain, split_unit, time_unit
from fkjax.errors import InputError

_FLAGS = {
    **dict.fromkeys(("1", "1.0", "true", "yes", "y", "t"), True),
    **dict.fromkeys(("0", "0.0", "false", "no", "n", "f"), False),
}


def assemble(
    table: Table, layout: str, separator: str, options: Options, account: Account
) -> dict[str, Any]:
    time = find_time(table, options)
    measures = find_measures(table, time, options)
    measured = [column for measure in measures for column in measure.columns]
    free = [column for column in table if column is not time and column not in measured]
    sd = _find_sd(table, free, len(measures), options)
    clocks = [column for column in with_role(free, "time") if holds(column) == "clocks"]
    clock = clocks[0] if clocks and holds(time) == "dates" else None
    numeric = [*measured, time, *sd, *with_role(free, "coordinate")]
    reader = number_reader(numeric, separator, options, account)
    if layout == "long":
        account.notes.append(f"time from {quoted(time.heading)}, value from {headings(measured)}")
    times, unit_of_time = read_times(time, clock, reader, account)
    readings = [read_measure(measure, reader, account) for measure in measures]

    # An entry for each value present: its row in the table, and which measure it belongs to.
    values = np.stack([reading[0] for reading in readings], axis=1)
    rows, which = np.nonzero(~np.isnan(values))
    if not len(rows):
        raise InputError(f"there are no values in {headings(measured)}.")
    if skipped := values.size - len(rows):
        account.notes.append(f"{counted(skipped, 'missing value')} skipped")
    _require(time, rows[np.isnan(times[rows])], "the value has no time. Fill it in.")
    fields: dict[str, Any] = {
        "time": times[rows],
        "value": values[rows, which],
        "censored": np.stack([reading[1] for reading in readings], axis=1)[rows, which],
        "observable": np.array([measure.observable for measure in measures])[which],
    }
    for column in with_role(free, "quantity"):
        names = {label: observable_named(label) for label in column.labels}
        if len(measures) == 1 and set(names.values()) != {"population"}:
            fields["observable"] = np.array([names[cell] for cell in column.cells])[rows]
    axes = _add_coordinates(fields, free, measured[0], rows, reader)
    flags = _add_censoring(fields, free, rows, reader, account)
    for column in sd:
        fields["sd"] = reader.read(column.take(rows.tolist()))
        remedy = "a standard deviation must be positive. Empty the cell, or give --sd none."
        _require(column, rows[fields["sd"] <= 0], remedy)
        account.notes.append(f"standard deviations from {quoted(column.heading)}")

    observed = dict.fromkeys(fields["observable"].tolist())
    units = [only_unit(free, "unit", rows[fields["observable"] == name]) for name in observed]
    fields["value_unit"] = (units[0] or readings[0][2]) if len(observed) == 1 else ""
    if len(observed) > 1 and "population" in observed:
        fields["value_unit"] = units[list(observed).index("population")] or readings[0][2]
    stated = only_unit(free, "time_unit", rows)
    fields["time_unit"] = unit_of_time or time_unit(stated) or stated

    read = {*sd, *axes, *flags, clock, *with_role(free, "quantity", "unit", "time_unit")}
    spare = [column for column in free if column not in read]
    fields["subject"], unused = _subjects(fields, table, spare, rows, layout, options, account)
    if unused:
        account.notes.append(f"not used: {headings(unused)}")
    if holds(time) == "dates" or time.role == "date":
        _warn_of_late_starts(fields, account)
    return fields


def _require(column: Column, faulty_rows: np.ndarray, message: str) -> None:
    if len(faulty_rows):
        raise InputError(f"{column.place(int(faulty_rows[0]))}: {message}")


def _find_sd(table: Table, free: Table, measures: int, options: Options) -> Table:
    if options.sd and options.sd.lower() == "none":
        return []
    found = [column for column in with_role(free, "sd") if not column.is_empty]
    if options.sd:
        found = [find_column(table, options.sd, "--sd")]
    elif found:
        # 'Weight SD' belongs to another quantity; beside an SEM, the values are probably means.
        rivals = found + with_role(free, "summary")
        if len(rivals) > 1 or re.search("weight|bw|mass", plain(found[0].heading)):
            raise InputError(
                f"it is not clear that {headings(rivals)} gives the error of each value. "
                "Name the column that does with --sd, or give --sd none."
            )
    if found and measures > 1:
        raise InputError(
            f"{headings(found)} could belong to any of the observables. "
            "Choose one with --value, or give --sd none."
        )
    return found


def _add_coordinates(
    fields: dict[str, Any], free: Table, value: Column, rows: np.ndarray, reader: NumberReader
) -> Table:
    is_density = fields["observable"] == "density"
    if not is_density.any():
        return []
    columns = with_role(free, "coordinate")
    is_placed = ~is_density
    for column in columns:
        if column.is_empty:
            continue
        name = plain(split_unit(column.heading)[0]).replace("r", "x")
        if name in fields:
            raise InputError(f"two of {headings(columns)} give the same axis. Keep one.")
        fields[name] = np.full(len(rows), np.nan)
        fields[name][is_density] = reader.read(column.take(rows[is_density].tolist()))
        is_placed |= ~np.isnan(fields[name])
    _require(value, rows[~is_placed], "a density needs its x, y, z, r or age in a column.")
    return columns


def _add_censoring(
    fields: dict[str, Any], free: Table, rows: np.ndarray, reader: NumberReader, account: Account
) -> Table:
    columns, values = with_role(free, "censored"), fields["value"]
    for column in columns:
        for label in column.labels:
            if label.lower() not in _FLAGS and not reader.is_missing(label):
                raise column.fault(label, "must be true or false, or 1 or 0.")
        flags = np.array([_FLAGS.get(cell.lower(), False) for cell in column.cells])[rows]
        fields["censored"] |= flags
        if flags.any() and values[flags].max() > np.median(values):
            account.warnings.append(
                f"{quoted(column.heading)} marks large values. They were read as upper limits "
                "(below detection); rename the column if it means something else."
            )
    limit = reader.options.detection_limit
    if limit is not None:
        below = (values < limit) & (fields["observable"] == "population")
        values[below], fields["censored"][below] = limit, True
    if count := int(fields["censored"].sum()):
        account.notes.append(f"{count} below the detection limit")
    return columns


def _subjects(
    fields: dict[str, Any],
    table: Table,
    spare: Table,
    rows: np.ndarray,
    layout: str,
    options: Options,
    account: Account,
) -> tuple[list[str], Table]:
    """Each value's subject, and the columns that are then still unused."""
    if not np.array_equal(rows, np.arange(len(table[0].cells))):
        indices = rows.tolist()
        measured = {column: column.take(indices) for column in table}
        table, spare = list(measured.values()), [measured[column] for column in spare]
    occasion = [fields[axis] for axis in COORDINATES if axis in fields]
    occasion.append(fields["observable"])
    names, columns = name_subjects(table, spare, fields["time"], occasion, layout, options, account)
    if columns and (layout != "columns" or len(columns) > 1):
        account.notes.append(f"subject from {headings(columns)}")
    return names, [column for column in spare if column not in columns and not column.is_empty]


def _warn_of_late_starts(fields: dict[str, Any], account: Account) -> None:
    starts: dict[str, float] = {}
    for subject, time in zip(fields["subject"], fields["time"].tolist(), strict=True):
        starts[subject] = min(time, starts.get(subject, time))
    if max(starts.values()) - min(starts.values()) >= 1:
        account.warnings.append(
            "Subjects start on different dates, yet all times count from the earliest. "
            "If each has its own day 0, add a column of days."
        )
