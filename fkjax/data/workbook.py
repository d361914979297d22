"""XLSX workbooks to cells."""

import datetime
import io
import unicodedata
import warnings
import zipfile
from contextlib import closing
from itertools import islice
from typing import Any

from fkjax.data.cells import is_reading
from fkjax.data.grid import (
    MAX_UNPACKED_BYTES,
    Account,
    Grid,
    StoredNumber,
    check_size,
    listed,
    quoted,
)
from fkjax.errors import InputError, suggest


def read_workbook(content: bytes, sheet: str | None, account: Account) -> Grid:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise InputError(
                    f"the workbook unpacks to over the limit of {MAX_UNPACKED_BYTES // 10**6} MB. "
                    "Save the one sheet as CSV."
                )
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it would lose on saving.
            warnings.simplefilter("ignore", UserWarning)
            return _read(content, sheet, account)
    except InputError:
        raise
    except Exception as error:  # A damaged archive can fail with an error of any type.
        raise InputError(
            "this is not an XLSX workbook, or it is damaged. Save it again as XLSX or CSV."
        ) from error


def _read(content: bytes, sheet: str | None, account: Account) -> Grid:
    from openpyxl import load_workbook

    with closing(load_workbook(io.BytesIO(content), read_only=True)) as book:
        title = _choose_sheet(book, sheet)
        grid, has_formulas = _cells(book[title])
    account.notes.append(f"sheet {quoted(title)}")
    if has_formulas:
        with closing(load_workbook(io.BytesIO(content), read_only=True, data_only=True)) as book:
            _put_results(grid, book[title])
    return grid


def _choose_sheet(book: Any, wanted: str | None) -> str:
    titles: list[str] = [sheet.title for sheet in book.worksheets]
    if wanted is not None:
        for title in titles:
            if title.strip().casefold() == wanted.strip().casefold():
                return title
        if wanted.isdecimal() and 1 <= int(wanted) <= len(titles):
            return titles[int(wanted) - 1]
        raise InputError(f"--sheet: there is no sheet {quoted(wanted)}. {suggest(wanted, titles)}")
    if len(titles) > 1:
        titles = [title for title in titles if _has_table(book[title])] or titles
    if len(titles) > 1:
        raise InputError(f"the data could be in sheets {listed(titles)}. Choose one with --sheet.")
    return titles[0]


def _has_table(sheet: Any) -> bool:
    sheet.reset_dimensions()
    for row in islice(sheet.iter_rows(values_only=True), 300):
        cells = [_as_text(value) for value in row if value is not None]
        if sum(is_reading(cell) or cell.startswith("=") for cell in cells) >= 2:
            return True
    return False


def _cells(sheet: Any) -> tuple[Grid, bool]:
    sheet.reset_dimensions()  # Some programs record a wrong extent, which would cut the table.
    grid, count, has_formulas = Grid([], []), 0, False
    for line, cells in enumerate(sheet.iter_rows(), 1):
        count += max(len(cells), 1)
        check_size(count)
        row = [_as_text(cell.value) for cell in cells]
        for index, cell in enumerate(cells):
            if cell.data_type == "f":
                row[index], has_formulas = _Formula(row[index]), True
        while row and not row[-1]:
            row.pop()
        if row:
            grid.rows.append(row)
            grid.lines.append(line)
    return grid, has_formulas


class _Formula(str):
    """A formula's text. It stays, and is refused as a number, if no result was saved."""


def _put_results(grid: Grid, sheet: Any) -> None:
    sheet.reset_dimensions()
    by_line = dict(zip(grid.lines, grid.rows, strict=True))
    for line, cells in enumerate(sheet.iter_rows(), 1):
        row = by_line.get(line, [])
        for index, (text, cell) in enumerate(zip(row, cells, strict=False)):
            if isinstance(text, _Formula) and (cell.value is not None or cell.data_type != "n"):
                row[index] = _as_text(cell.value)
    grid.lines = [line for line, row in by_line.items() if any(row)]
    grid.rows = [by_line[line] for line in grid.lines]


def _as_text(value: Any) -> str:
    if value is None:
        return ""
    if type(value) in (int, float):
        return StoredNumber(repr(value).removesuffix(".0"))
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return unicodedata.normalize("NFC", str(value)).strip()
