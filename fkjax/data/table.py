"""Named columns whose cells remember where in the file they came from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fkjax.data.cells import BELOW_LIMIT, is_missing, is_reading
from fkjax.data.grid import listed, quoted
from fkjax.data.vocabulary import plain, split_unit
from fkjax.errors import InputError, suggest


@dataclass(eq=False)
class Column:
    heading: str
    role: str
    cells: Sequence[str]
    lines: Sequence[int]
    unit: str = ""
    above: str = ""  # A heading that spans this column and its neighbours.
    origins: Sequence[str] = ()  # Each cell's own heading, where several columns were stacked.

    @cached_property
    def labels(self) -> list[str]:
        """The different cells, in order of first appearance."""
        return list(dict.fromkeys(self.cells))

    @cached_property
    def codes(self) -> np.ndarray:
        """Each cell's position in `labels`."""
        positions = {label: index for index, label in enumerate(self.labels)}
        return np.fromiter(map(positions.__getitem__, self.cells), np.int64, len(self.cells))

    @cached_property
    def is_empty(self) -> bool:
        return all(map(is_missing, self.labels))

    @cached_property
    def has_numbers(self) -> bool:
        return any(is_reading(cell) or BELOW_LIMIT.fullmatch(cell) for cell in self.labels)

    def place(self, row: int) -> str:
        heading = self.origins[row] if self.origins else self.heading
        return f"line {self.lines[row]}, column {quoted(heading)}"

    def fault(self, cell: str, cause: str) -> InputError:
        """The error for the first cell that reads `cell`."""
        return InputError(f"{self.place(self.cells.index(cell))}: {quoted(cell)} {cause}")

    def take(self, rows: Sequence[int]) -> "Column":
        return replace(
            self,
            cells=[self.cells[row] for row in rows],
            lines=[self.lines[row] for row in rows],
            origins=self.origins and [self.origins[row] for row in rows],
        )


Table = list[Column]


def with_role(table: Table, *roles: str) -> Table:
    return [column for column in table if column.role in roles]


def headings(table: Table) -> str:
    return listed([column.heading for column in table])


def find_column(table: Table, name: str, option: str) -> Column:
    """The column of that name, in any letter case and with or without its unit, or number."""
    for simplify in (str, plain, lambda heading: plain(split_unit(heading)[0])):
        wanted = simplify(name.strip())
        found = [column for column in table if wanted and simplify(column.heading) == wanted]
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(
                f"{option}: {len(found)} columns are named {quoted(name)}. "
                "Give the column's number, counting from 1."
            )
    if name.isdecimal() and 1 <= int(name) <= len(table):
        return table[int(name) - 1]
    remedy = suggest(name, [column.heading[:60] for column in table])
    raise InputError(f"{option}: there is no column {quoted(name)}. {remedy}")


def take(table: Table, rows: Sequence[int]) -> Table:
    return table if len(rows) == len(table[0].cells) else [column.take(rows) for column in table]


def keep_where(table: Table, name: str, values: list[str]) -> Table:
    column = find_column(table, name, "--where")
    kept: set[str] = set()
    for value in values:
        found = [label for label in column.labels if label == value] or [
            label for label in column.labels if _comparable(label) == _comparable(value)
        ]
        if not found:
            raise InputError(
                f"--where: no row has {quoted(value)} in column {quoted(column.heading)}. "
                + suggest(value, [label[:60] for label in column.labels[:1000]])
            )
        kept.update(found)
    return take(table, [row for row, cell in enumerate(column.cells) if cell in kept])


def _comparable(text: str) -> str | float:
    try:
        return float(text)
    except ValueError:
        return text.strip().casefold()
