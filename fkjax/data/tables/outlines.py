"""Rows that head the rows under them, as subtitles and the levels of a pivot table do."""

from collections.abc import Sequence

import numpy as np

from fkjax.data.cells import is_word
from fkjax.data.columns.column import Column
from fkjax.data.columns.table import Table
from fkjax.data.messages import SHAPE, counted, quoted
from fkjax.data.options import Reading
from fkjax.data.tables.time_columns import timed_columns
from fkjax.data.vocabulary import hints_at_arm
from fkjax.errors import InputError

_PIVOT = "row labels"  # Excel's heading for a column that holds several levels.
_DEEPEST = 5
_LONGEST_SUBTOTAL = 200


def headings_to_columns(table: Table, reading: Reading) -> None:
    """Make a column for each level of headings, such as 'Control' over mouse '7' over 'left'."""
    first, *rest = table
    timed, is_pivot = Table(timed_columns(Table(rest))), first.name == _PIVOT
    if is_pivot:
        _refuse_subtotals(first, timed or Table(rest).numeric())
    values = timed if len(timed) > 1 else rest
    if not values or not first.cells[0] or any(each.cells[0] for each in values):
        return
    is_heading = first.each(bool) & ~np.any([each.each(bool) for each in values], axis=0)
    depth, titles = int(is_heading.argmin()), first.only(is_heading).labels
    leaves = first.take(np.flatnonzero(~is_heading).tolist())
    are_arms = is_word(first.cells[0]) and any(map(hints_at_arm, titles))
    is_alone = not any(each.cells[0] for each in rest)
    # Or else they are subjects with no values, like the others in all but that.
    is_outline = is_pivot or (len(timed) > 1 and leaves.recurs and first.role != "group")
    if not 0 < depth <= _DEEPEST or not (is_outline or (are_arms and is_alone)):
        return
    levels = _levels(first.cells, is_heading, depth if is_outline else 1)
    reading.note(f"{counted(is_heading, 'subtitle')} read as groups")
    for at, cells in enumerate(levels):
        is_arm = not at and (are_arms or len(levels) > 1)
        table.append(Column("table" if is_arm else f"level {at + 1}", "group", cells, first.lines))
    table.keep(~is_heading)


def _levels(cells: Sequence[str], is_heading: np.ndarray, depth: int) -> list[Sequence[str]]:
    """Each row's headings, outermost first. Two in a row replace the two innermost, and so on."""
    current, rows = [""] * depth, []
    pending: list[str] = []
    for cell, heads in zip(cells, is_heading.tolist(), strict=True):
        if heads:
            pending.append(cell)
        elif pending:
            current, pending = (current[: max(depth - len(pending), 0)] + pending)[-depth:], []
        rows.append(current)
    return list(zip(*rows, strict=True))


def _refuse_subtotals(first: Column, values: Table) -> None:
    """A pivot table puts a subtotal in the row of its heading, where it looks like a subject."""
    numbers = np.array([column.rough[:_LONGEST_SUBTOTAL] for column in values]).T
    if len(values) < 2 or len(numbers) < 3 or np.isnan(numbers[0]).all():
        return
    for start in range(min(_DEEPEST, len(numbers) - 2)):  # The innermost heading is among these.
        head, below = numbers[start], numbers[start + 1 :]
        sums, counts = np.nancumsum(below, axis=0), np.cumsum(~np.isnan(below), axis=0)
        means = sums / np.where(counts, counts, np.nan)
        for totals in (sums, means, np.fmax.accumulate(below), np.fmin.accumulate(below)):
            if (np.isclose(totals, head, rtol=2e-3) | np.isnan(head)).all(axis=1)[1:].any():
                raise InputError(
                    f"line {first.lines[start]}: {quoted(first.cells[start])} is a subtotal of the "
                    f"rows under it. Hide the pivot table's subtotals, or give its source: {SHAPE}."
                )
