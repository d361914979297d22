"""A file's cells as text."""

import datetime
import math
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from fkjax.data.cells import StoredNumber
from fkjax.data.limits import check_size

Row = list[str]


@dataclass
class Grid:
    """Rows that are not empty, each with its line in the file. Only text has a separator."""

    rows: list[Row]
    lines: list[int]
    separator: str = ""
    file: str = ""
    is_long: bool = False  # Whether the format's reader has already laid it out so.

    @property
    def size(self) -> int:
        return sum(map(len, self.rows))

    def part(self, start: int, stop: int) -> "Grid":
        return Grid(self.rows[start:stop], self.lines[start:stop], self.separator, self.file)


def grid_of(rows: Iterable[Iterable[Any]]) -> Grid:
    """The grid of typed cells, as a workbook or a DataFrame holds them."""
    grid, count = Grid([], []), 0
    for line, values in enumerate(rows, 1):
        row = [as_text(value) for value in values]
        count += max(len(row), 1)
        check_size(count)
        while row and not row[-1]:
            row.pop()
        if row:
            grid.rows.append(row)
            grid.lines.append(line)
    return grid


def as_text(value: Any) -> str:
    if value is None:
        return ""
    if type(value) is int or (type(value) is float and math.isfinite(value)):
        return StoredNumber(repr(value).removesuffix(".0"))
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(abs(total := round(value.total_seconds())), 60)
        return f"{'-' * (total < 0)}{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return unicodedata.normalize("NFC", str(value)).strip()
