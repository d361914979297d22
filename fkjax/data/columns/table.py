"""A list of columns: finding them by role or by name, and naming them in options."""

from collections import Counter
from collections.abc import Callable, Iterable

import numpy as np

from fkjax.data.columns.column import Column
from fkjax.data.messages import listed, option, quoted
from fkjax.data.vocabulary import bare_name, plain, size_rank
from fkjax.errors import InputError, suggest


class Table(list[Column]):
    """Columns of one height. Those picked from it are the same objects, and a Table too."""

    def __add__(self, other: Iterable[Column]) -> "Table":  # type: ignore[override]
        return Table([*self, *other])

    def __sub__(self, other: Iterable[Column]) -> "Table":
        left_out = set(other)
        return self.where(lambda column: column not in left_out)

    def where(self, test: Callable[[Column], object]) -> "Table":
        return Table(filter(test, self))

    def having(self, *roles: str) -> "Table":
        return Table(column for column in self if column.role in roles)

    def filled(self, *roles: str) -> "Table":
        return self.having(*roles).where(lambda column: not column.is_empty)

    def named(self, *names: str) -> "Table":
        """The columns whose heading, in plain words and less its unit, is one of these."""
        return Table(column for column in self if column.name in names)

    def holding(self, *kinds: str) -> "Table":
        return Table(column for column in self if column.holds in kinds)

    def numeric(self) -> "Table":
        """The columns that have numbers, even among words."""
        return self.where(lambda column: column.has_numbers)

    def worded(self) -> "Table":
        return self - self.numeric()

    def cast(self, role: str) -> None:
        for column in self:
            column.role = role

    @property
    def height(self) -> int:
        return len(self[0].cells)

    @property
    def time(self) -> Column:
        return self.having("chosen_time")[0]

    @property
    def headings(self) -> str:
        return listed([column.heading for column in self])

    def keep(self, rows: np.ndarray) -> None:
        """Keep, in place, the rows picked by a mask or by indices."""
        everything = np.arange(self.height)
        if not np.array_equal(picked := everything[rows], everything):
            indices = picked.tolist()
            for column in self:
                column.become(column.take(indices))

    def matching(self, *names: str | None) -> "Table":
        """The columns of those names, in any letter case and with or without a unit, or numbers."""
        return Table(column for name in names if name for column in self._matching(name))

    def _matching(self, name: str) -> list[Column]:
        for simplify in (str, plain, bare_name):
            wanted = simplify(name.strip())
            if found := [each for each in self if wanted and simplify(each.heading) == wanted]:
                return found
        number = int(name) if name.isdecimal() and len(name) < 10 else 0
        return [column for column in self if 0 < column.number == number][:1]

    def find(self, name: str, flag: str) -> Column:
        found = self.matching(name)
        if len(found) == 1:
            return found[0]
        if found:
            numbers = ", ".join(f"{column.number} ({column.extent()})" for column in found)
            raise InputError(
                f"{flag}: {len(found)} columns are named {quoted(name)}. "
                f"In place of the name, give the column's number: {numbers}."
            )
        remedy = suggest(name, [column.heading[:60] for column in self])
        raise InputError(f"{flag}: there is no column {quoted(name)}. {remedy}")

    def arguments(self, columns: Iterable[Column]) -> list[str]:
        """What to call columns in an option: by the heading if that will do, or else by number."""
        totals = Counter(column.heading for column in self)

        def argument(column: Column) -> str:
            heading = column.heading
            is_usable = totals[heading] == 1 and heading.isprintable() and len(heading) <= 60
            if is_usable and not {",", "="} & set(heading) and heading.lower() != "none":
                return heading
            if not column.number:
                return plain(heading) or heading
            # Where another column is headed 3, the third is called 03.
            return f"0{column.number}" if totals[str(column.number)] else str(column.number)

        return list(map(argument, columns))

    def column_choices(self, flag: str, candidates: list[Column]) -> dict[str, str]:
        """For `Ambiguity`: the option that picks each candidate, and the candidate's range."""
        choices = {}
        for column, name in zip(candidates, self.arguments(candidates), strict=True):
            heading = "" if name == column.heading else f"{quoted(column.heading)}, "
            choices[option(flag, name)] = heading + column.extent()
        return choices

    def row_choices(self, column: Column, value: Column, rows: np.ndarray) -> dict[str, str]:
        """For `Ambiguity`: the option that picks each label's rows, and the range of `value`."""
        (name,), codes = self.arguments([column]), column.codes[rows]
        order = np.argsort(codes, kind="stable")
        parts = np.split(rows[order], np.flatnonzero(np.diff(codes[order])) + 1)
        return {
            option("where", f"{name}={_printable(column.cells[own[0]])}"): value.extent(own)
            for own in sorted(parts, key=lambda own: size_rank(column.cells[own[0]]))
        }


def comparable(text: str) -> str | float:
    """The same for a cell and for whatever a user may type to mean it."""
    try:
        return float(text)
    except ValueError:
        return _printable(text).strip().casefold()


def _printable(text: str) -> str:
    """The text with a space for each line break or control code, so that it can be typed."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)
