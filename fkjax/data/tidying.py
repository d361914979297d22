"""Undo what is done to a table for the eye: rows of totals, and names written only once."""

import re
from collections import Counter
from dataclasses import replace

from fkjax.data.cells import is_missing, is_reading
from fkjax.data.grid import Account, counted, listed, quoted
from fkjax.data.table import Column, Table, take, with_role
from fkjax.data.vocabulary import time_label
from fkjax.errors import InputError

_SUMMARY = re.compile(
    r"(?:grand |group )?(?:totals?|sum|mean|average|avg|median|sd|sem|stdev):?", re.IGNORECASE
)


def tidy(table: Table, account: Account) -> Table:
    _refuse_second_table(table)
    table = _without_summaries(table, account)
    named = with_role(table, "subject", "sample", "group", "dose")
    return [_fill_down(column, account) if column in named else column for column in table]


def _refuse_second_table(table: Table) -> None:
    for column in with_role(table, "time", "date", "subject", "value"):
        if column.heading in column.cells:
            row = column.cells.index(column.heading)
            if sum(other.cells[row] == other.heading for other in table) >= 2:
                raise InputError(
                    f"line {column.lines[row]} repeats the header, so a second table starts "
                    "there. Join the tables, with a column that names the group."
                )


def _without_summaries(table: Table, account: Account) -> Table:
    """Drop rows of totals and means, known by a label where a subject or a time should be."""
    times = with_role(table, "time", "date")
    dropped: dict[int, str] = {}
    for column in dict.fromkeys([table[0], *with_role(table, "subject", "sample"), *times]):
        labels = set(filter(_SUMMARY.fullmatch, column.labels))
        if not labels:
            continue
        counts = Counter(column.cells)
        ids = with_role(table, "subject", "sample")
        for row, cell in enumerate(column.cells):
            if cell not in labels:
                continue
            keys = [other.cells[row] for other in (times or ids)]
            is_placed = any(is_reading(key) or time_label(key) for key in keys) or (
                not times and column not in ids and any(keys)
            )
            if not is_placed or counts[cell] == 1 < len(column.cells):
                dropped[row] = cell
        if column in ids and (kept := sorted(labels - set(dropped.values()))):
            account.warnings.append(f"{listed(kept)} was read as a subject, not as a summary.")
    for row in range(min(dropped, default=len(table[0].cells)) + 1, len(table[0].cells)):
        if row - 1 in dropped and table[0].cells[row].lower() in ("n", "se", "cv", "min", "max"):
            dropped[row] = table[0].cells[row]
    if not dropped:
        return table
    if len(dropped) == len(table[0].cells):
        raise InputError("the table holds only totals or means. Give the measurements.")
    account.warnings.append(
        f"Left out {counted(len(dropped), 'summary row')} "
        f"({listed(list(dict.fromkeys(dropped.values())))}), "
        f"from line {table[0].lines[min(dropped)]}."
    )
    return take(table, [row for row in range(len(table[0].cells)) if row not in dropped])


def _fill_down(column: Column, account: Account) -> Column:
    """Carry a name down its block where it is written only once, as in merged cells."""
    cells = column.cells
    if is_missing(cells[0]) or 2 * cells.count("") < len(cells):
        return column
    if any(cell and cell == below for cell, below in zip(cells, cells[1:], strict=False)):
        return column
    last = ""
    account.notes.append(f"blank cells of {quoted(column.heading)} filled from above")
    return replace(column, cells=[last := cell or last for cell in cells])
