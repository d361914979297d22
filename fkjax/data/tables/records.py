"""What NONMEM does to a table of records before it reads them: comments, codes and clock times."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from fkjax.data.cells import CLOCK, StoredNumber, is_missing, is_number, rough_number
from fkjax.data.columns.blocks import block_heading, number_blocks, record_kinds
from fkjax.data.columns.column import Column, combine
from fkjax.data.columns.conventions import holds_records
from fkjax.data.columns.table import Table
from fkjax.data.columns.times import read_times, rough_times, time_of_day
from fkjax.data.messages import Ambiguity, counted, listed, quoted
from fkjax.data.options import Options, Reading
from fkjax.data.vocabulary import ID_ROLES, arm_rank, role_of, time_unit
from fkjax.errors import InputError

_DATE_ORDERS = {"date": None, "dat1": "dmy", "dat2": "ymd", "dat3": "ymd"}
_FORTRAN = re.compile(r"-?\d\.\d+E[-+]\d\d")
_CODE_ROLES = (*ID_ROLES, "group", "dose", "quantity", "censored", "replicate")


def drop_comments(table: Table, reading: Reading) -> None:
    """NONMEM passes over a record that starts with '#', and by custom with '@' or 'C'."""
    first, is_records = table[0], holds_records(table)
    has_blanks = any(is_missing(label) or label == "0" for label in first.labels)
    is_flag = (
        first.heading.upper() == "C" and (is_records or (has_blanks and table.having(*ID_ROLES)))
    ) or (is_records and has_blanks and first.heading[0] == "C" and first.role in ("", "note"))
    if is_flag:
        first.role = "note"
    labels = set(first.words)

    def is_comment(cell: str) -> bool:
        # A name may start so too, but then it is not that of other rows with a mark before it.
        is_marked = cell[:1] == "#" or (is_records and cell[:1] in ("C", "c"))
        return bool(
            (is_records and cell[:1] in ("#", "@"))
            or (is_flag and cell[:1] in ("C", "c", "#"))
            or (is_marked and first.role in ID_ROLES and cell[1:].strip() in labels)
        )

    dropped = first.each(is_comment)
    if dropped.any() and not dropped.all():
        count, line = counted(dropped, "record"), first.lines[int(dropped.argmax())]
        if is_records or is_flag:
            reading.note(f"{count} commented out")
        else:
            reading.warn(f"Left out {count} as commented out with '#', from line {line}.")
        table.keep(~dropped)
    doubtful = [
        label for label in first.words if label[:1] == "#" or (is_flag and label[:1].isalpha())
    ]
    if (doubtful := [e for e in doubtful if not is_missing(e)]) and (
        is_flag or 2 * len(doubtful) <= len(first.labels)
    ):
        reading.warn(
            f"Rows that start with {listed(doubtful)} were read as data. Delete any that are not."
        )


def shorten_codes(table: Table) -> None:
    """NONMEM's own tables write subject 1 as 1.0000E+00, and to NONMEM 1.0 and 01 are 1 too."""
    for column in table:
        is_code = column.role in _CODE_ROLES or arm_rank(column.heading) is not None
        is_id = column.role == "subject" and holds_records(table) and column.is_whole
        is_respelt = is_id and len(np.unique(column.rough)) < len(column.labels)
        is_fortran = is_code and _FORTRAN.fullmatch(column.cells[0])
        if column.role == "compartment" or is_respelt or is_fortran:
            short = {e: f"{rough_number(e):.12g}" if is_number(e) else e for e in column.labels}
            column.become(replace(column, cells=list(map(short.__getitem__, column.cells))))


def settle_times(table: Table, reading: Reading) -> None:
    """Translate clock times, and number each name's blocks of rows if `--subject` asks for that."""
    options, hours = reading.options, _clock_hours(table, reading)
    if (heading := block_heading(table)) in (options.subject or ()):
        names = _individuals(table, options)
        times = rough_times(table.time) if hours is None else _since_first(hours, names)
        blocks = number_blocks(names, record_kinds(table), times)
        table.append(Column(heading, "row", list(map(str, blocks)), table[0].lines))
    if hours is not None:
        _count_from_first(table, hours, reading)


def _individuals(table: Table, options: Options) -> np.ndarray:
    """A code for each row's individual, as far as that is known before the values are read."""
    keys = table.matching(*(options.subject or ()))
    if not keys:
        keys = Table(table.filled(*ID_ROLES)[:1])
        runs = np.cumsum(np.diff(combine(np.zeros(table.height, int), *keys), prepend=0) != 0)
        # An arm tells individuals apart, unless it is something else, which changes within one.
        groups = table.having("group").where(lambda column: column.filled.all())
        keys = groups.where(lambda column: not column.varies_within(runs)) + keys
    return combine(np.zeros(table.height, int), *keys)


def _clock_hours(table: Table, reading: Reading) -> np.ndarray | None:
    """Each record's DATE and TIME added up, in hours; None unless TIME is the time of day."""
    options, is_records = reading.options, holds_records(table)
    times = table.named("time", *(() if is_records else ("hour", "hours")))
    dates = _dates(table, options)
    if len(times) != 1 or (times[0].unit and time_unit(times[0].unit) != "hour"):
        return None
    (time,) = times
    has_colons = any(map(CLOCK.fullmatch, time.words))
    if has_colons and (options.time or not is_records):
        return None
    if not has_colons and (not dates or _is_elapsed(time, dates[0], _individuals(table, options))):
        return None
    if not has_colons:
        doubt = f"{quoted(time.heading)} does not keep step with {quoted(dates[0].heading)}"
        if options.time or not _fits_a_day(time):
            if time is table.time:
                reading.warn(f"{doubt}, yet was read alone, as the time elapsed.")
            return None
        if not is_records:
            choices = table.column_choices("time", [dates[0], time])
            raise Ambiguity(f"{doubt}. If it is the time of day, write it as 8:30.", choices)
        reading.warn(
            f"{quoted(time.heading)} was read as the hour of the day, as NONMEM does beside a "
            f"date. If it is the time elapsed, give --time {table.arguments([time])[0]}."
        )
    hours = time.each(lambda cell: _hours(time, cell))
    if dates.having("time", "chosen_time") and (hours > 24).any():
        return hours  # They have run on past midnight, so they count the days already.
    return hours + 24 * _days(dates[0], reading) if dates else hours


def _count_from_first(table: Table, hours: np.ndarray, reading: Reading) -> None:
    """Make TIME the hours since each individual's first record, as NM-TRAN does."""
    (time,), dates = table.named("time"), _dates(table, reading.options)
    since = np.round(_since_first(hours, _individuals(table, reading.options)), 9)
    cells = ["" if np.isnan(hour) else StoredNumber(hour) for hour in since.tolist()]
    reading.note(f"{Table([*dates, time]).headings} as hours since each subject's first record")
    table.time.role = "note"
    time.become(replace(time, cells=cells, role="chosen_time", unit="hour"))
    table[:] = table - dates


def _dates(table: Table, options: Options) -> Table:
    """The column that gives each row's day: by NONMEM's heading, or else one that moves on."""
    found = table.where(lambda c: c.name.removesuffix(" drop") in _DATE_ORDERS and not c.is_empty)
    if not found and holds_records(table):
        others = table.where(lambda each: role_of(each.heading) == "date" or each.name == "day")
        found = others.where(lambda each: each.varies_within(_individuals(table, options)))
    return Table(found[:1])


def _hours(time: Column, cell: str) -> float:
    if CLOCK.fullmatch(cell):
        return time_of_day(cell).total_seconds() / 3600
    if not is_missing(cell) and not is_number(cell):
        raise time.fault(cell, "is not a time of day. Write it as 8:30 or 8.5.")
    return rough_number(cell)


def _fits_a_day(time: Column) -> bool:
    return not ((time.rough < 0) | (time.rough > 24)).any()


def _since_first(times: np.ndarray, owners: np.ndarray) -> np.ndarray:
    firsts = np.full(owners.max() + 1, np.nan)
    rows = np.flatnonzero(~np.isnan(times))
    known, at = np.unique(owners[rows], return_index=True)
    firsts[known] = times[rows[at]]
    return times - firsts[owners]


def _days(date: Column, reading: Reading) -> np.ndarray:
    """The days, from any origin. The heading gives the order of day, month and year."""
    order, cells = reading.options.date_order or _DATE_ORDERS.get(date.name[:4]), date.cells
    if date.name[:4] == "dat3":  # Year, day, month.
        cells = [re.sub(r"^(\d+\D)(\d+)(\D)(\d+)$", r"\1\4\3\2", cell) for cell in cells]
    if not date.holds:
        raise date.fault(
            date.cells[int(date.filled.argmax())], "is no date. Write it as 2024-01-31."
        )

    def read(order: str | None) -> np.ndarray:
        column = replace(date, cells=cells, heading="date", origins=[date.heading] * len(cells))
        return np.floor(read_times(column, None, Reading(Options(date_order=order)))[0])

    try:
        return read(order)
    except Ambiguity as ambiguity:
        if "--date-order mdy" not in ambiguity.readings:
            raise
        reading.warn(
            f"{quoted(date.heading)} was read month first, as NONMEM does. "
            "If the day is first, give --date-order dmy."
        )
        return read("mdy")


def _is_elapsed(time: Column, date: Column, owners: np.ndarray) -> bool:
    """Whether the times keep step with the dates, in some unit, so that the dates add nothing."""
    if np.isnan(time.rough).all():
        return True
    elapsed, starts_low = _since_first(time.rough, owners), np.nanmin(time.rough) <= 1
    is_plain = starts_low or not _fits_a_day(time)
    readings = []
    for order in (None, "dmy"):
        with suppress(InputError):
            readings.append(_since_first(_days(date, Reading(Options(date_order=order))), owners))
    for days in readings:
        if is_plain and not (np.abs(elapsed / 24 - days) >= 1).any():
            return True
        # A visit may fall a little off its nominal day, and one step may agree by chance.
        slack = np.maximum(1, np.abs(days) / 2)
        agrees = any(not (np.abs(elapsed * unit - days) >= slack).any() for unit in (1, 7, 30.4))
        if agrees and (is_plain or len(np.unique(days)) > 2):
            return True
    return bool(is_plain and not readings)
