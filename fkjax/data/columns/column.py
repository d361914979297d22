"""A column of cells that remember where they came from, and what those cells hold."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fkjax.data.cells import (
    BELOW_LIMIT,
    is_missing,
    is_reading,
    kind_of,
    plain_numbers,
    rough_number,
)
from fkjax.data.messages import likewise, quoted
from fkjax.data.vocabulary import bare_name, time_label
from fkjax.errors import InputError

UNKNOWN_ROLES = ("", "unnamed")
BLANK = ("", ".")  # Where a name is expected. 'None' and 'NA' may well be names.


@dataclass(eq=False)
class Column:
    """A column of text, and the part that it plays.

    `role` starts as what the heading says (`vocabulary.role_of`), or 'unnamed' if there is none.
    `conventions` gives the roles of NONMEM's columns, `named` that of a model's observables, and
    `evidence` those of 'label' and 'position'. `layouts` gives 'chosen_time', and adds columns as
    'row', 'side' and 'table'.
    """

    heading: str
    role: str
    cells: Sequence[str]
    lines: Sequence[int | str]  # Among several files, as in "5 of scan.txt".
    unit: str = ""
    number: int = 0  # Its place in the file, counting from 1; 0 if the reader made it.
    upper: tuple[str, ...] = ()  # The headings that span it and its neighbours, nearest first.
    origins: Sequence[str] = ()  # Each cell's own heading, where several columns were stacked.

    @property
    def name(self) -> str:
        return bare_name(self.heading)

    @property
    def above(self) -> str:
        return self.upper[0] if self.upper else ""

    @cached_property
    def labels(self) -> list[str]:
        """The different cells, in order of first appearance."""
        return list(dict.fromkeys(self.cells))

    @cached_property
    def codes(self) -> np.ndarray:
        """Each cell's position in `labels`."""
        positions = dict(zip(self.labels, range(len(self.labels)), strict=True))
        return np.fromiter(map(positions.__getitem__, self.cells), np.int64, len(self.cells))

    @property
    def words(self) -> list[str]:
        """The labels, unless all are plain numbers."""
        return self.labels if self.plain is None else []

    def each(self, function: Callable[[str], Any]) -> np.ndarray:
        """The function of each cell, worked out once for each label."""
        return np.array(list(map(function, self.labels)))[self.codes]

    @cached_property
    def plain(self) -> np.ndarray | None:
        """The numbers, NaN where missing, if all are plainly written. That is the quick way."""
        return plain_numbers(self.cells)

    @cached_property
    def rough(self) -> np.ndarray:
        """Each cell's `rough_number`."""
        return self.each(rough_number) if self.plain is None else self.plain

    @cached_property
    def filled(self) -> np.ndarray:
        """Which cells are not missing."""
        return ~(self.each(is_missing) if self.plain is None else np.isnan(self.plain))

    @cached_property
    def is_empty(self) -> bool:
        return all(map(is_missing, self.cells))

    @cached_property
    def has_numbers(self) -> bool:
        return is_reading(self.cells[0]) or any(
            is_reading(cell) or BELOW_LIMIT.fullmatch(cell) for cell in self.labels
        )

    @cached_property
    def holds(self) -> str:
        """'date', 'clock', 'number' or 'label' (as 'Day 3'), by the first such cell; or ''."""
        for cell in dict.fromkeys(self.cells[:1000]):
            if (kind := kind_of(cell)) in ("date", "clock", "number"):
                return kind
            if time_label(cell):
                return "label"
        return ""

    @property
    def is_whole(self) -> bool:
        return bool((self.rough == np.round(self.rough)).all())

    @property
    def is_distinct(self) -> bool:
        return len(self.labels) == len(self.cells)

    @property
    def recurs(self) -> bool:
        """Whether its labels come twice or more on average, as those of series do."""
        return 1 < len(self.labels) <= len(self.cells) / 2

    def varies_within(self, series: np.ndarray) -> bool:
        """Whether any one series has two different cells."""
        return bool(self.filled.any()) and self.of_each(series, self.filled) is None

    def of_each(self, series: np.ndarray, is_stated: np.ndarray) -> "Column | None":
        """The column with its series' one stated cell in every row; None if a series has two."""
        rows = np.flatnonzero(is_stated)
        source = np.full(int(series.max()) + 1, -1)
        source[series[rows]] = rows
        if not len(rows) or (self.codes[source[series[rows]]] != self.codes[rows]).any():
            return None
        if len(rows) == len(series):
            return self
        return replace(self, cells=_at([*self.cells, ""], source[series].tolist()))

    def extent(self, rows: np.ndarray | None = None) -> str:
        """The range of the column, or of some of its rows, in the file's own spelling."""
        rows = np.arange(len(self.cells)) if rows is None else rows
        numbered = rows[~np.isnan(self.rough[rows])]
        written = rows[self.filled[rows]]
        if len(numbered):
            numbers = self.rough[numbered]
            ends = [self.cells[numbered[pick(numbers)]][:30] for pick in (np.argmin, np.argmax)]
        elif len(written):
            ends = [quoted(self.cells[row]) for row in written[[0, -1]]]
        else:
            return "empty"
        return f"only {ends[0]}" if ends[0] == ends[1] else " to ".join(ends)

    def place(self, row: int) -> str:
        heading = self.origins[row] if self.origins else self.heading
        return f"line {self.lines[row]}, column {quoted(heading)}"

    def fault(self, cell: str, cause: str) -> InputError:
        """The error for the cells that read `cell`."""
        return self._error(self.codes == self.labels.index(cell), f"{quoted(cell)} {cause}")

    def refuse(self, faulty: np.ndarray, cause: str) -> None:
        """Raise the error for the faulty rows, if there are any."""
        if faulty.any():
            raise self._error(faulty, cause)

    def _error(self, faulty: np.ndarray, cause: str) -> InputError:
        first, *others = np.flatnonzero(faulty).tolist()
        lines = dict.fromkeys(self.lines[row] for row in others)
        lines.pop(self.lines[first], None)
        return InputError(f"{self.place(first)}: {cause}{likewise([f'line {n}' for n in lines])}")

    def only(self, kept: np.ndarray) -> "Column":
        """The column with its other cells emptied."""
        rows = np.where(kept, np.arange(len(kept)), -1).tolist()
        return replace(self, cells=_at([*self.cells, ""], rows))

    def take(self, rows: Sequence[int]) -> "Column":
        origins = self.origins and _at(self.origins, rows)
        taken = replace(
            self, cells=_at(self.cells, rows), lines=_at(self.lines, rows), origins=origins
        )
        if (plain := vars(self).get("plain")) is not None:
            taken.plain = plain[rows]
        return taken

    def filled_from(self, parts: Sequence["Column | None"], heights: Sequence[int]) -> "Column":
        """The column with the cells of its parts, one under another, and blanks for a None."""
        cells, origins = list[str](), list[str]()
        for part, height in zip(parts, heights, strict=True):
            cells += part.cells if part else [""] * height
            origins += (part and part.origins) or [(part or self).heading] * height
        return replace(self, cells=cells, origins=origins)

    def become(self, other: "Column") -> None:
        """Change in place, so that whatever refers to the column follows it."""
        self.__dict__ = dict(vars(other))


def _at(items: Sequence[Any], rows: Sequence[int]) -> list[Any]:
    return list(map(items.__getitem__, rows))


def combine(*keys: Column | np.ndarray) -> np.ndarray:
    """Codes 0, 1, 2, ..., equal for two rows just where every key is equal (or NaN)."""
    codes = np.zeros((), np.int64)
    for key in keys:
        own = key.codes if isinstance(key, Column) else key
        if own.dtype.kind != "i":
            own = np.unique(own, return_inverse=True)[1]
        codes = codes * (int(own.max()) + 1) + own
        if codes.max() > 16 * len(codes):
            codes = np.unique(codes, return_inverse=True)[1]
        else:  # Counting is quicker than sorting.
            is_used = np.zeros(int(codes.max()) + 1, bool)
            is_used[codes] = True
            codes = np.cumsum(is_used)[codes] - 1
    return codes


def distinct(*keys: Column | np.ndarray) -> int:
    """How many different rows the keys have."""
    return int(combine(*keys).max()) + 1


def repeats(*keys: Column | np.ndarray) -> int:
    """How many rows agree with an earlier row in every key."""
    codes = combine(*keys)
    return len(codes) - 1 - int(codes.max())
