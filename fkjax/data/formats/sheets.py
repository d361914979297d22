"""Which sheet of a workbook, or which table of a Prism file, holds the data."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

from fkjax.data.cells import is_reading, is_word
from fkjax.data.formats.grid import as_text
from fkjax.data.messages import Ambiguity, listed, option, quoted
from fkjax.data.options import Reading
from fkjax.data.vocabulary import size_rank
from fkjax.errors import InputError, suggest


@dataclass
class Sheet:
    title: str
    rows: Callable[[], Iterable[Sequence[Any]]]  # Read only on demand.
    is_hidden: bool = False  # Or otherwise unlikely to hold the data.


def choose_sheet(sheets: list[Sheet], reading: Reading) -> Sheet:
    if not sheets:
        raise InputError("the file holds no table.")
    wanted = reading.options.sheet
    sheet = _only_data_sheet(sheets, reading) if wanted is None else _named_sheet(sheets, wanted)
    reading.note(f"sheet {quoted(sheet.title)}")
    return sheet


def _named_sheet(sheets: list[Sheet], wanted: str) -> Sheet:
    for sheet in sheets:
        if _folded(sheet.title) == _folded(wanted):
            return sheet
    if wanted.isdecimal() and 1 <= int(wanted) <= len(sheets):
        return sheets[int(wanted) - 1]
    remedy = suggest(wanted, [sheet.title for sheet in sheets])
    raise InputError(f"--sheet: there is no sheet {quoted(wanted)}. {remedy}")


def _only_data_sheet(sheets: list[Sheet], reading: Reading) -> Sheet:
    if len(sheets) == 1:
        return sheets[0]
    previews = {index: text for index, sheet in enumerate(sheets) if (text := _preview(sheet))}
    if not previews:
        raise InputError("no sheet has rows of numbers. Each row needs a time and a value.")
    shown = [index for index in previews if not sheets[index].is_hidden] or list(previews)
    if len(shown) == 1:
        if hidden := [sheets[index].title for index in previews if index != shown[0]]:
            reading.note(f"not read: {listed(hidden)}")
        return sheets[shown[0]]
    first = {_folded(sheet.title): index for index, sheet in reversed(list(enumerate(sheets)))}
    readings = {}
    for index in sorted(shown, key=lambda index: size_rank(sheets[index].title)):
        title = sheets[index].title
        is_usable = first[_folded(title)] == index and title.strip() and title.isprintable()
        readings[option("sheet", title if is_usable else str(index + 1))] = previews[index]
    raise Ambiguity("the data could be in several sheets.", readings)


def _folded(title: str) -> str:
    return title.strip().casefold()


def _preview(sheet: Sheet) -> str:
    """How the sheet's table begins, or '' if it has none near its top."""
    words: list[str] = []
    for row in islice(sheet.rows(), 300):
        cells = [text for text in map(as_text, row) if text]
        if sum(is_reading(cell) or cell.startswith("=") for cell in cells) >= 2:
            return "begins " + ", ".join(map(quoted, (words + cells)[:6]))
        words = list(filter(is_word, cells))[:3] or words
    return ""
