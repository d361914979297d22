"""OpenDocument spreadsheets to cells."""

import re
import zipfile
from collections import Counter
from collections.abc import Iterator
from datetime import timedelta
from functools import partial
from typing import Any

from fkjax.data.formats.grid import Grid, grid_of
from fkjax.data.formats.markup import walk_xml
from fkjax.data.formats.sheets import Sheet, choose_sheet
from fkjax.data.limits import check_size, check_unpacked
from fkjax.data.messages import counted
from fkjax.data.options import Reading
from fkjax.errors import InputError

_CELLS = ("table-cell", "covered-table-cell")
_ASIDES = ("annotation", "frame", "custom-shape")  # Comments and drawings have text too.
_DURATION = re.compile(r"(-?)P(?:0Y)?(?:0M)?(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?")


def read_ods(archive: zipfile.ZipFile, reading: Reading) -> Grid:
    if b"encryption-data" in _member(archive, "META-INF/manifest.xml"):
        raise InputError("this workbook is locked by a password. Save it without one.")
    book = _Book()
    walk_xml(_member(archive, "content.xml"), book.start, book.end, book.text)
    sheet = choose_sheet(book.sheets, reading)
    if errors := book.errors[sheet.title]:
        reading.warn(f"An error such as #DIV/0! was read as missing in {counted(errors, 'cell')}.")
    return grid_of(sheet.rows())


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    with archive.open(name) as file:
        return file.read(archive.getinfo(name).file_size)


def _value(cell: dict[str, str], shown: str) -> Any:
    """What a cell stores, whatever its format shows. A formula with no result stays a formula."""
    kind = cell.get("office:value-type")
    if kind in ("float", "percentage", "currency"):
        return float(cell["office:value"])
    if kind == "time" and (parts := _DURATION.fullmatch(cell["office:time-value"])):
        days, hours, minutes, seconds = (float(part or 0) for part in parts.groups()[1:])
        length = timedelta(days, seconds, minutes=minutes, hours=hours)
        return -length if parts[1] else length
    if kind is None and not shown and "table:formula" in cell:
        return "=" + cell["table:formula"].partition("=")[2]
    return cell.get(f"office:{kind}-value", shown)


def _written_out(rows: dict[int, list[Any]]) -> Iterator[list[Any]]:
    return (rows.get(line, []) for line in range(max(rows, default=-1) + 1))


def _count(attributes: dict[str, str], name: str) -> int:
    return max(1, int(attributes.get(name, 1)))


class _Book:
    """Gathers the sheets along a document.

    A few bytes can repeat a cell, a row or a space a billion times, so repeats are held to the
    limits before they are written out. Empty cells after the last value cost nothing.
    """

    def __init__(self) -> None:
        self.sheets: list[Sheet] = []
        self.errors = Counter[str]()  # Cells that hold an error, by sheet.
        self.style, self.hidden_styles = "", set[str]()
        self.rows: dict[int, list[Any]] = {}  # Of this sheet, by their place.
        self.row: list[Any] = []
        self.cell: dict[str, str] = {}
        self.paragraphs: list[list[str]] = []
        self.line = self.column = self.asides = self.cells = self.characters = 0
        self.repeats = 1  # Of this row.
        self.is_in_paragraph = False

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if self.asides or tag in _ASIDES:
            self.asides += 1
        elif tag in _CELLS:
            self.cell, self.paragraphs = attributes, []
        elif tag == "p":
            self.paragraphs.append([])
            self.is_in_paragraph = True
        elif tag in ("s", "tab", "line-break"):
            self._hold(spaces := _count(attributes, "text:c"))
            self.text(" " * spaces)
        elif tag == "table-row":
            self.row, self.column = [], 0
            self.repeats = _count(attributes, "table:number-rows-repeated")
        elif tag == "table":
            self.rows, self.line = {}, 0
            is_hidden = attributes.get("table:style-name") in self.hidden_styles
            rows = partial(_written_out, self.rows)
            self.sheets.append(Sheet(attributes.get("table:name", ""), rows, is_hidden))
        elif tag == "style":
            self.style = attributes.get("style:name", "")
        elif attributes.get("table:display") == "false" and tag == "table-properties":
            self.hidden_styles.add(self.style)

    def text(self, text: str) -> None:
        if self.is_in_paragraph and not self.asides:
            self.paragraphs[-1].append(text)

    def end(self, tag: str) -> None:
        if self.asides:
            self.asides -= 1
        elif tag == "p":
            self.is_in_paragraph = False
        elif tag in _CELLS:
            self._add_cell(_value(self.cell, "\n".join(map("".join, self.paragraphs))))
        elif tag == "table-row":
            if self.row:
                self.cells += len(self.row) * self.repeats
                check_size(self.cells + self.line)
                self.rows |= dict.fromkeys(range(self.line, self.line + self.repeats), self.row)
            self.line += self.repeats

    def _add_cell(self, value: Any) -> None:
        repeats = _count(self.cell, "table:number-columns-repeated")
        if self.cell.get("calcext:value-type") == "error":
            self.errors[self.sheets[-1].title] += repeats * self.repeats
        elif value != "":
            check_size(0, self.column + repeats)
            if isinstance(value, str):
                self._hold(len(value) * repeats * self.repeats)
            self.row += [""] * (self.column - len(self.row)) + [value] * repeats
        self.column += repeats

    def _hold(self, characters: int) -> None:
        self.characters += characters
        check_unpacked(self.characters)
