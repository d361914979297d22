"""What the cells say about a column, whatever its heading.

A measurement changes as time advances. An id or a covariate does not: it changes only where time
starts again. All of this works on rough numbers, and only decides roles.
"""

import re
from collections import defaultdict

import numpy as np

from fkjax.data.columns.column import UNKNOWN_ROLES, Column, combine, repeats
from fkjax.data.columns.table import Table
from fkjax.data.columns.times import rough_times
from fkjax.data.vocabulary import ID_ROLES, hints_at_density, hints_at_id, stem

_POSITION = re.compile(
    r"[xr]|(?:(?:[xyz]|radial) )?(?:position|pos|distance|location|radius)(?: .*)?"
)
_MAY_BE_MEASURED = (*UNKNOWN_ROLES, "value", "size", "density", "average", "count", "named")


def names_ids(column: Column) -> bool:
    """Whether the heading is like 'Patient code', rather than like 'Patient 4'."""
    return hints_at_id(column.heading) and stem(column.heading) == column.name


def families(columns: Table) -> dict[str, Table]:
    """The sets of columns whose headings differ only in how they are numbered, by their stem."""
    found = defaultdict[str, Table](Table)
    for column in columns:
        if column.role != "unnamed" and stem(column.heading) != column.name:
            found[stem(column.heading)].append(column)
    return {name: members for name, members in found.items() if len(members) > 1}


def _unrelated(columns: Table) -> Table:
    return columns - (column for members in families(columns).values() for column in members)


def named_series(table: Table) -> np.ndarray:
    """A code for each row's series, by the columns whose headings say that they name one."""
    keys = table.filled(*ID_ROLES, "group", "replicate", "quantity", "position", "side")
    keys += table.having("coordinate").named("x", "r", "z")
    return combine(np.zeros(table.height, int), *(key for key in keys if not key.is_distinct))


def likeness_to_time(column: Column) -> float:
    """Times mostly rise from row to row, by a few usual steps, and come again in each series."""
    times = rough_times(column)
    steps = np.diff(times[~np.isnan(times)]).round(9)
    if not (rises := steps[steps > 0]).size:
        return 0.0
    usual = 1 - len(np.unique(rises)) / len(rises)
    is_shared = column.recurs and (steps < 0).any()
    return len(rises) / len(steps) + usual / 2 + is_shared + (np.nanmin(times) == 0) / 2


def likeness_to_size(column: Column, time: Column) -> float:
    """Sizes take many values, which change severalfold and go with time."""
    is_known = (column.rough > 0) & ~np.isnan(times := rough_times(time))
    sizes, times = np.log(column.rough[is_known]), times[is_known]
    if len(sizes) < 2 or not sizes.std() or not times.std():
        return 0.0
    trend = abs(np.corrcoef(sizes, times)[0, 1])
    return trend * min(np.ptp(sizes), 2) * len(np.unique(sizes)) / len(sizes)


def assign_roles(table: Table, time: Column) -> None:
    """Give the roles 'position' and 'label' to the columns that behave so."""
    _mark_position(table - [time], time)
    _mark_labels(table - [time], time)


def is_position(column: Column, has_density: bool = False) -> bool:
    """Whether the column could say where in a profile each row lies."""
    if not _POSITION.fullmatch(column.name):
        return False
    places = np.unique(column.rough)
    if np.isnan(places).any() or len(places) < 2:
        return False
    # 1, 2, 3 and so on, with no unit, may as well number a microscope's fields of view.
    is_count = places[0] in (0, 1) and (np.diff(places) == 1).all() and not column.unit
    return has_density or not is_count


def _mark_position(table: Table, time: Column) -> None:
    """A position tells apart the rows that one subject has at one time."""
    has_density = any(hints_at_density(c.heading) or c.role == "named" for c in table)
    for column in [] if table.having("position") else table:
        if is_position(column, has_density) and (
            has_density or column.recurs or len(time.labels) == 1
        ):
            series = named_series(Table([time]) + table.having(*ID_ROLES, "group", "quantity"))
            if repeats(series, time, column) < repeats(series, time):
                column.role = "position"
                return


def _mark_labels(table: Table, time: Column) -> None:
    """A label is a column of numbers that names or describes a series."""
    numeric = table.having(*_MAY_BE_MEASURED).numeric().where(lambda each: each.holds != "date")
    measures = numeric + table.having("coordinate").named("y")
    if len(measures) < 2 and not numeric.having(*UNKNOWN_ROLES):
        return
    has_ids, unrelated = bool(table.filled(*ID_ROLES)), _unrelated(numeric).having(*UNKNOWN_ROLES)
    words = table.having(*UNKNOWN_ROLES).worded().where(lambda column: column.filled.all())
    known = (words + table.having("label")).where(lambda column: column.recurs)
    series = combine(named_series(table), *known)
    if not has_ids:
        series = combine(series, *unrelated.where(lambda each: _is_id(each, time, series))[:1])
    times, order = rough_times(time), np.argsort(series, kind="stable")
    steps = np.diff(times[~np.isnan(times)])  # Time runs both ways where a new subject begins.
    has_runs = not time.is_distinct or series.any() or ((steps < 0).any() and (steps > 0).any())

    odd = set(unrelated)

    def may_be_label(column: Column) -> object:
        if column.role == "named" and table.having("position"):
            return False  # A profile may be steady.
        if column.role not in UNKNOWN_ROLES:
            return has_runs and len(column.labels) > 1  # Such as the size at the start.
        # With no ids, the columns may be subjects, and one of them may never have grown.
        is_odd = column in odd and (np.abs(column.rough) > 0).any()
        return has_ids or (is_odd and (has_runs or names_ids(column)))

    labels = numeric.where(lambda c: may_be_label(c) and _keeps_still(c, times, series, order))
    visits = unrelated.where(lambda column: _numbers_visits(column, time))
    if not measures - labels - visits:
        # With no measurement left, only those that plainly differ by series are ruled out.
        labels, visits = labels.having(*UNKNOWN_ROLES).where(lambda each: each.recurs), Table()
    labels.cast("label")
    visits.cast("other")


def _is_id(column: Column, time: Column, series: np.ndarray) -> bool:
    """Whether the column holds whole numbers that give each series its own times."""
    if not column.is_whole or not column.recurs:
        return False
    return names_ids(column) or repeats(time, series) > repeats(time, series, column) == 0


def _keeps_still(column: Column, times: np.ndarray, series: np.ndarray, order: np.ndarray) -> bool:
    """Whether the column stays as it is while time advances. `order` sorts the rows by series."""
    rows = order[column.filled[order]]
    steps, is_within = np.diff(times[rows]), np.diff(series[rows]) == 0
    forwards, backwards = is_within & (steps > 0), is_within & (steps < 0)
    advances = forwards if forwards.sum() >= backwards.sum() else backwards
    changes = np.diff((column.codes if column.plain is None else column.plain)[rows]) != 0
    # Now and then a subject is first seen after the one before it was last seen.
    allowed = min((changes & ~advances).sum(), advances.sum()) / 4
    return bool(advances.any() and (changes & advances).sum() <= allowed)


def _numbers_visits(column: Column, time: Column) -> bool:
    """Whether the column, like a visit's number, only says again which time it is."""
    is_alike = time.recurs and column.is_whole and len(column.labels) == len(time.labels)
    return is_alike and not column.varies_within(time.codes)


def strangers(series: Table) -> Table:
    """Among columns that could each be a subject, those that an instrument or a clerk added.

    Such a column is headed unlike the rest, and counts the rows, or never changes, or stays
    nearly level and apart from all the others.
    """
    if not (unrelated := _unrelated(series)):
        return unrelated
    numbers = {column: column.rough[~np.isnan(column.rough)] for column in series}
    ranges = {column: (own.min(), own.max()) for column, own in numbers.items() if len(own) > 2}
    suspects, has_family = unrelated.where(ranges.get), len(unrelated) < len(series)
    drift = 0.05 if has_family else 0.02  # Beside numbered wells, less evidence is needed.
    level = {c for c in suspects if ranges[c][0] >= (1 - drift) * ranges[c][1] > 0}
    rest = np.array([ends for column, ends in ranges.items() if column not in level])

    def is_stranger(column: Column) -> bool:
        low, high = ranges[column]
        if column in level and len(rest):
            return low == high or not ((rest[:, 0] <= high) & (rest[:, 1] >= low)).any()
        return has_family and bool((np.diff(numbers[column]) == 1).all())

    return suspects.where(is_stranger)


def means_of_replicates(numeric: Table) -> dict[Column, Table]:
    """Each column that holds the mean of a family of others, with that family."""
    means, found = numeric.where(lambda each: re.search(r"\b(?:mean|avg|ave)", each.name)), {}
    for members in families(numeric - means).values() if means else ():
        values = np.array([member.rough for member in members])
        counts = (~np.isnan(values)).sum(axis=0)
        average = np.nansum(values, axis=0) / np.where(counts, counts, np.nan)
        for column in means:
            rounding = 0.01 * np.abs(average) + (0.5 if column.is_whole else 0)
            if (np.abs(column.rough - average) <= rounding).sum() >= 0.9 * (counts > 0).sum() > 0:
                found[column] = members
    return found
