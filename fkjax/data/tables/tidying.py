"""Undo what is done to a table for the eye: totals, subtitles, and names written only once."""

import re
from collections import Counter
from dataclasses import replace
from itertools import pairwise

import numpy as np

from fkjax.data.cells import is_missing, is_reading
from fkjax.data.columns.column import UNKNOWN_ROLES, Column, repeats
from fkjax.data.columns.evidence import named_series
from fkjax.data.columns.table import Table
from fkjax.data.messages import counted, listed, quoted
from fkjax.data.options import Reading
from fkjax.data.tables.outlines import headings_to_columns
from fkjax.data.tables.time_columns import timed_columns
from fkjax.data.vocabulary import ID_ROLES, names_a_statistic, names_an_arms_mean, time_label
from fkjax.errors import InputError

_TOTAL = re.compile(r"(?:grand |group |sub)?(?:totals?|sum):?", re.IGNORECASE)


def tidy(table: Table, reading: Reading) -> None:
    _drop_summaries(table, reading)
    headings_to_columns(table, reading)
    _block_labels(table).cast("group")
    for column in table.having(*ID_ROLES, "group", "dose") + table.having("time", "date"):
        if _is_merged(column, table):
            reading.note(f"blank cells of {quoted(column.heading)} filled from above")
            column.become(_filled_down(column))


def _drop_summaries(table: Table, reading: Reading) -> None:
    """Drop rows of totals and means, known by a label where a subject or a time should be."""
    first, ids, times = table[0], table.having(*ID_ROLES), table.having("time", "date")
    dropped: dict[int, str] = {}
    for column in dict.fromkeys([first, *ids, *times]):
        labels = set(filter(_TOTAL.fullmatch, column.words))
        labels |= set(filter(names_a_statistic, column.words))
        counts = Counter(column.cells if labels else ())
        for row in np.flatnonzero(column.each(labels.__contains__)).tolist() if labels else ():
            keys = [other.cells[row] for other in (times or ids)]
            is_placed = any(is_reading(key) or time_label(key) for key in keys) or (
                not times and column not in ids and any(keys)
            )
            if not is_placed or counts[column.cells[row]] == 1 < table.height:
                dropped[row] = column.cells[row]
        if column in ids and (kept := sorted(labels - set(dropped.values()))):
            reading.warn(f"{listed(kept)} was read as a subject, not as a summary.")
    if len(dropped) == table.height:  # With no animals beside it, 'Control mean' stands for one.
        dropped = {row: label for row, label in dropped.items() if not names_an_arms_mean(label)}
    if not dropped:
        return
    for row in range(min(dropped) + 1, table.height):
        if row - 1 in dropped and first.cells[row].lower() in ("n", "se", "cv", "min", "max"):
            dropped[row] = first.cells[row]
    if len(dropped) == table.height:
        raise InputError("the table holds only totals or means. Give the measurements.")
    reading.warn(
        f"Left out {counted(len(dropped), 'summary row')} "
        f"({listed(list(dict.fromkeys(dropped.values())))}), from line {first.lines[min(dropped)]}."
    )
    table.keep(np.delete(np.arange(table.height), list(dropped)))


def _block_labels(table: Table) -> Table:
    """The columns, whatever their headings, that label a block of rows on its first row alone."""
    timed = Table(timed_columns(table))
    keys = table.having(*ID_ROLES, "time", "date") + (timed if len(timed) > 1 else [])
    sparse = (table.having(*UNKNOWN_ROLES) - keys).where(lambda each: "" in each.cells)
    if not keys or not sparse:
        return Table()
    leading = table[: min(map(table.index, keys))]
    # Elsewhere a word here and there may be a remark, unless it stands just where blocks start.
    lines = table[0].lines
    starts = [np.diff(np.array(lines), prepend=-1) > 1] if isinstance(lines[0], int) else []
    for ids in table.having(*ID_ROLES):
        is_new = np.diff(ids.codes, prepend=-1) != 0
        starts += [is_new & ids.each(bool), is_new & (ids.codes == 0)]

    def is_label(column: Column) -> bool:
        written = column.each(bool)
        if written.sum() < 2 or not _is_merged(replace(column, role="group"), table):
            return False
        is_placed = any(np.array_equal(written, each) for each in starts)
        return column in leading or (is_placed and not column.has_numbers)

    return sparse.where(is_label)


def _is_merged(column: Column, table: Table) -> bool:
    """Whether a name or a time is written once for its block, as merged cells are saved."""
    cells = column.cells
    if is_missing(cells[0]) or "" not in cells or any(a and a == b for a, b in pairwise(cells)):
        return False
    blanks = cells.count("")
    if column.role in ("time", "date"):  # Or else a few times were forgotten.
        if cells[1] or len(column.labels) < 3:
            return False
        if table.filled(*ID_ROLES):
            return not repeats(_filled_down(column), named_series(table))
    is_one_run = any(time.is_distinct for time in table.having("time"))
    if is_one_run and column.has_numbers and column.role in ("group", "sample"):
        return False  # It holds sizes, as in 'Day,Control,Treatment'.
    # Some groups may have one row, if each is named once.
    is_each_once = len(column.labels) - 1 == len(cells) - blanks > 1
    return 2 * blanks >= len(cells) or (column.role == "group" and is_each_once and not cells[1])


def _filled_down(column: Column) -> Column:
    last = ""
    return replace(column, cells=[last := cell or last for cell in column.cells])
