"""What the user said about the file, and an attempt to read it so."""

from dataclasses import dataclass, field
from itertools import filterfalse
from typing import Any

from fkjax.data.cells import is_missing, is_number
from fkjax.data.messages import counted, listed


@dataclass(frozen=True)
class Options:
    """The checked arguments of `read_data` other than the file."""

    names: tuple[str, ...] | None = None
    columns: list[str] | None = None
    time: str | None = None
    value: str | None = None
    subject: list[str] | None = None  # Empty for "none", as is `group`.
    group: list[str] | None = None
    where: dict[str, list[str]] = field(default_factory=dict)
    sheet: str | None = None
    layout: str | None = None
    sd: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    missing: frozenset[str] = frozenset()
    detection_limit: float | None = None
    encoding: str | None = None
    time_zero: float = 0.0
    marked: str | None = None

    @property
    def described(self) -> list[str | None]:
        """The columns that are said to describe the measurements."""
        return [*(self.subject or ()), *(self.group or ()), self.sd]


def missing_texts(given: list[str]) -> frozenset[str]:
    """What `--missing` covers: each text, and the words between its commas. '1,234' has none."""
    parts = (part.strip() for text in given for part in text.split(","))
    return frozenset(map(str.casefold, [*given, *filterfalse(is_number, parts)]))


@dataclass
class Reading:
    """One attempt at a file: the options, what it has settled, and its account of itself."""

    options: Options = field(default_factory=Options)
    separator: str = ""  # Empty unless the file is text.
    mark: str = "."  # The decimal mark.
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        """Add a clause to the description."""
        self.notes.append(text)

    def warn(self, text: str) -> None:
        self.warnings.append(text)

    def warn_of_empty(self, subjects: list[str]) -> None:
        if subjects:
            count = counted(len(subjects), "subject")
            self.warn(f"Left out {count} with no values: {listed(subjects)}.")

    def from_zero(self, times: Any) -> Any:
        """The times, counted from `--time-zero`. Rounded, so that 0.3 less 0.1 is 0.2."""
        zero = self.options.time_zero
        return (times - zero).round(10) if zero else times

    def is_missing(self, cell: str) -> bool:
        return is_missing(cell) or cell.casefold() in self.options.missing
