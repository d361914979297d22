"""Cells to times: numbers, labels such as 'Day 3', durations and dates."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import filterfalse

import numpy as np

from fkjax.data.cells import CLOCK, DATE, DAY_AND_MONTH, MONTHS
from fkjax.data.columns.column import Column
from fkjax.data.columns.numbers import read_numbers
from fkjax.data.messages import Ambiguity, listed, quoted
from fkjax.data.options import Options, Reading
from fkjax.data.vocabulary import role_of, time_label, time_unit, time_unit_in
from fkjax.errors import InputError

_DATE_ORDERS = ("dmy", "mdy", "ymd")
_DAY = timedelta(days=1)
_SPREADSHEET_ORIGIN = datetime(1899, 12, 30)


def rough_times(column: Column) -> np.ndarray:
    """Numbers in the order of the times, before the decimal mark or date order is settled."""
    if column.holds == "number":
        return column.rough
    for order in (None, *_DATE_ORDERS):
        with suppress(InputError):
            return read_times(column, None, Reading(Options(date_order=order)))[0]
    return column.codes.astype(float)


def read_times(column: Column, clock: Column | None, reading: Reading) -> tuple[np.ndarray, str]:
    """The times, NaN where missing, and their unit. `clock` adds the time of day to a date."""
    kind = column.holds
    labels = [] if kind == "number" else list(filterfalse(reading.is_missing, column.labels))
    if kind == "clock":
        hours = {label: _duration(column, label) for label in labels}
        reading.warn(f"{quoted(column.heading)} was read as hours:minutes:seconds.")
        return _each(column, hours), "hour"
    if kind == "label":
        return _labelled(column, labels, reading)
    if kind == "date" and labels and all(map(DAY_AND_MONTH.fullmatch, labels)):
        return _days_without_year(column, labels, reading), "day"
    if kind == "date":
        dates = _dates(column, labels, reading.options.date_order)
    else:
        times = read_numbers(column, reading)
        dates = _numbered_dates(column, times) if role_of(column.heading) == "date" else {}
        if not dates:
            return times, time_unit(column.unit) or column.unit or time_unit_in(column.heading)
    if clock is not None:
        pairs = list(zip(column.cells, clock.cells, strict=True))
        for day, hour in dict.fromkeys(pairs):
            if day in dates and not CLOCK.fullmatch(hour):
                raise clock.fault(hour, "is not a time of day.")
        dates = {
            f"{day} {hour}": dates[day] + time_of_day(hour)
            for day, hour in dict.fromkeys(pairs)
            if day in dates
        }
        column = replace(column, cells=list(map(" ".join, pairs)))
    origin = min(dates.values(), default=_SPREADSHEET_ORIGIN)
    reading.note(f"dates as days since {origin.isoformat(' ').removesuffix(' 00:00:00')}")
    return _each(column, {cell: (date - origin) / _DAY for cell, date in dates.items()}), "day"


def _each(column: Column, times: Mapping[str, float]) -> np.ndarray:
    return column.each(lambda cell: times.get(cell, np.nan))


def _labelled(column: Column, labels: list[str], reading: Reading) -> tuple[np.ndarray, str]:
    numbers, units = {}, set()
    for label in labels:
        parts = time_label(label)
        if parts is None or parts[2]:
            raise column.fault(label, "is not a time. Write it as a number.")
        numbers[label] = parts[0]
        units |= {parts[1]} - {""}
        if len(units) > 1:
            raise column.fault(label, f"mixes units of time: {listed(sorted(units))}. Use one.")
    cells = [numbers.get(cell, "") for cell in column.cells]
    return read_numbers(replace(column, cells=cells), reading), min(
        units, default=time_unit(column.unit)
    )


def _duration(column: Column, cell: str) -> float:
    match = CLOCK.fullmatch(cell)
    if match is None or match[3] is None or match[4]:
        raise column.fault(
            cell, "is not an elapsed time. Write a number or h:mm:ss, or add a column of dates."
        )
    return time_of_day(cell) / timedelta(hours=1)


def time_of_day(text: str) -> timedelta:
    match = CLOCK.fullmatch(text)
    if match is None:
        raise ValueError(text)
    hours = int(match[1])
    if match[4]:
        hours = hours % 12 + 12 * (match[4].lower() == "pm")
    return timedelta(hours=hours, minutes=int(match[2]), seconds=float(match[3] or 0))


def _days_without_year(column: Column, labels: list[str], reading: Reading) -> np.ndarray:
    """Days since the first of dates such as '14-May', which follows the longest pause."""
    days = {}
    for label in labels:
        date = _date(f"{label}-2000", "dmy")  # A leap year has every date.
        if date is None:
            raise column.fault(label, "is not a date. Write it as 2024-01-31.")
        days[label] = date.timetuple().tm_yday
    leap_day = 60
    is_leap = leap_day in days.values()
    if not is_leap:
        days = {label: day - (day > leap_day) for label, day in days.items()}
    year, ordered = 366 if is_leap else 365, sorted(set(days.values()))
    first = ordered[int(np.argmax(np.diff(ordered, prepend=ordered[-1] - year)))]
    since = {label: (day - first) % year for label, day in days.items()}
    reading.note(f"dates as days since {min(since, key=since.__getitem__)}")
    if not is_leap and 0 < (leap_day - first) % year <= max(since.values()):
        reading.warn("The dates have no year, so February was given 28 days.")
    return _each(column, since)


def _numbered_dates(column: Column, numbers: np.ndarray) -> dict[str, datetime]:
    """Dates saved as a spreadsheet's serial numbers or as 20240131; empty if they are neither."""
    pairs = zip(column.cells, numbers.tolist(), strict=True)
    known = {cell: number for cell, number in pairs if not np.isnan(number)}
    if all(20_000 < number < 80_000 for number in known.values()):
        return {cell: _SPREADSHEET_ORIGIN + number * _DAY for cell, number in known.items()}
    dates = {}
    for cell, number in known.items():
        if number >= 10_000:
            digits = f"{number:.0f}"
            date = _date(f"{digits[:4]}-{digits[4:6]}-{digits[6:]}", "ymd")
            if date is None or len(digits) != 8:
                raise column.fault(cell, "is not a date. Write it as 2024-01-31.")
            dates[cell] = date
    return dates


def _dates(column: Column, labels: list[str], order: str | None) -> dict[str, datetime]:
    readings: dict[str, dict[str, datetime]] = {}
    failures: list[int] = []
    for candidate in [order] if order else _DATE_ORDERS:
        dates = {}
        for index, label in enumerate(labels):
            date = _date(label, candidate)
            if date is None:
                failures.append(index)
                break
            dates[label] = date
        else:
            readings[candidate] = dates
    if not readings:
        raise column.fault(
            labels[max(failures)],
            f"is not a date in the order {order or 'of those above it'}. Write it as 2024-01-31.",
        )
    if not labels:
        return {}
    # A two-digit year seldom comes first: that reading counts only if it is the most compact.
    spans = {name: max(dates.values()) - min(dates.values()) for name, dates in readings.items()}
    if len(readings) > 1 and min(spans, key=spans.__getitem__) != "ymd":
        readings.pop("ymd", None)
    first, *others = readings.values()
    for label in labels:
        if any(other[label] != first[label] for other in others):
            place = column.place(column.cells.index(label))
            briefest = sorted(readings, key=spans.__getitem__)
            raise Ambiguity(
                f"{place}: {quoted(label)} does not show which is the day or month.",
                {f"--date-order {name}": f"{spans[name].days} days in all" for name in briefest},
            )
    return first


def _date(text: str, order: str) -> datetime | None:
    match = DATE.fullmatch(text)
    if match is None:
        return None
    parts = match.group("first", "second", "third")
    if parts[0].isalpha():
        order = "mdy"
    elif len(parts[0]) == 4:
        order = "ymd"
    elif parts[1].isalpha() and (order == "mdy" or len(parts[2]) == 4):
        order = "dmy"
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    try:
        date = datetime(
            int(year) if len(year) == 4 else datetime.strptime(year, "%y").year,
            MONTHS.index(month[:3].lower()) + 1 if month.isalpha() else int(month),
            int(day),
        )
        if match["clock"]:
            date += time_of_day(match["clock"])
        if zone := re.fullmatch(r"([+-])(\d\d):?(\d\d)", match["zone"] or ""):
            date -= int(zone[1] + "1") * timedelta(hours=int(zone[2]), minutes=int(zone[3]))
    except (ValueError, OverflowError):
        return None
    return date
