"""XLSX workbooks to cells, through openpyxl."""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import closing
from datetime import datetime, timedelta
from functools import partial
from typing import Any

from fkjax.data.formats.grid import Grid, grid_of
from fkjax.data.formats.sheets import Sheet, choose_sheet
from fkjax.data.options import Reading


def read_xlsx(content: bytes, archive: zipfile.ZipFile, reading: Reading) -> Grid:
    from openpyxl import load_workbook

    with closing(load_workbook(io.BytesIO(content), read_only=True)) as book:
        sheets = [
            Sheet(sheet.title, partial(_rows, sheet), sheet.sheet_state != "visible")
            for sheet in book.worksheets
        ]
        sheet = choose_sheet(sheets, reading)
        grid = grid_of(sheet.rows())
    if not any(cell.startswith("=") for row in grid.rows for cell in row):
        return grid
    with closing(load_workbook(io.BytesIO(content), read_only=True, data_only=True)) as book:
        results = grid_of(_results(grid, book[sheet.title]))
    _restore_uncalculated(grid, results, _asks_for_calculation(archive))
    return results


def _rows(sheet: Any) -> Iterator[list[Any]]:
    sheet.reset_dimensions()  # Some programs record a wrong extent, which would cut the table.
    for cells in sheet.iter_rows():
        yield [_formula(cell) if cell.data_type == "f" else _value(cell) for cell in cells]


def _value(cell: Any) -> Any:
    """A time of 24 hours or more, formatted as h:mm, comes as a date in the first year."""
    if isinstance(cell.value, datetime):
        from openpyxl.utils.datetime import to_excel

        if (days := to_excel(cell.value, cell.parent.parent.epoch)) <= 366:
            return timedelta(days)
    return cell.value


def _formula(cell: Any) -> str:
    return cell.value if isinstance(cell.value, str) else "=(an array formula)"


def _results(formulas: Grid, sheet: Any) -> Iterator[list[Any]]:
    """Each cell's saved result. A formula with none stays, and is refused as a number."""
    sheet.reset_dimensions()
    by_line = dict(zip(formulas.lines, formulas.rows, strict=True))
    for line, cells in enumerate(sheet.iter_rows(), 1):
        yield [
            text if cell.value is None and cell.data_type == "n" else _value(cell)
            for text, cell in zip(by_line.get(line, []), cells, strict=False)
        ]


def _asks_for_calculation(archive: zipfile.ZipFile) -> bool:
    """Programs that write formulas but cannot work them out ask for that to be done on opening."""
    names = [name for name in archive.namelist() if re.fullmatch(r"xl/workbook\d*\.xml", name)]
    return any(re.search(rb"fullCalcOnLoad=.(?:1|true)", archive.read(name)) for name in names)


def _restore_uncalculated(formulas: Grid, results: Grid, is_asked: bool) -> None:
    """Put formulas back in place of the zeros that such programs save as their results."""
    by_line = dict(zip(formulas.lines, formulas.rows, strict=True))
    cells = [
        (row, at, text)
        for line, row in zip(results.lines, results.rows, strict=True)
        for at, text in enumerate(by_line[line][: len(row)])
        if text.startswith("=") and row[at] != text
    ]
    calculated = {at for row, at, _ in cells if row[at] != "0"}
    # The request is lost if a program saves the file again without calculating.
    if is_asked or (len(cells) > 2 and not calculated):
        for row, at, text in cells:
            row[at] = row[at] if at in calculated else text
