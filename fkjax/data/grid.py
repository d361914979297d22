"""A file's cells as text, and the limits on how many there may be."""

from dataclasses import dataclass, field

from fkjax.errors import InputError

MAX_FILE_BYTES = 50_000_000
MAX_UNPACKED_BYTES = 100_000_000
MAX_CELLS = 5_000_000
MAX_COLUMNS = 16_384
MAX_NAME_LENGTH = 200


class StoredNumber(str):
    """A cell that a workbook holds as a number, so that its decimal mark is beyond doubt."""


@dataclass
class Grid:
    """Rows of cells, each row with its line in the file. Workbooks have no separator."""

    rows: list[list[str]]
    lines: list[int]
    separator: str = ""


@dataclass
class Account:
    """How the file was read: notes for the description, and warnings."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def check_size(cells: int, columns: int = 0) -> None:
    if cells > MAX_CELLS or columns > MAX_COLUMNS:
        raise InputError(
            f"the table is over the limit of {MAX_CELLS:,} cells or {MAX_COLUMNS:,} columns. "
            "Keep only the rows and columns to fit."
        )


def quoted(text: str) -> str:
    """Text from the file, made fit for a one-line message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(texts: list[str]) -> str:
    more = f" and {len(texts) - 8} more" if len(texts) > 8 else ""
    return ", ".join(map(quoted, texts[:8])) + more


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
