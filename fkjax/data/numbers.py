"""Cells to numbers: the decimal mark, missing values and detection limits."""

import math
import re
import unicodedata
from dataclasses import dataclass

import numpy as np

from fkjax.data.cells import BELOW_LIMIT, is_date, is_missing, is_number
from fkjax.data.grid import Account, StoredNumber, quoted
from fkjax.data.options import Options
from fkjax.data.table import Column, Table
from fkjax.errors import InputError

_NAMES = {".": "point", ",": "comma"}
_NOT_PLAIN = re.compile(r"[^0-9.eE+\-]")
_BELOW = re.compile(r"(?:<=?|≤) ?")
_SYNTAX = {
    mark: re.compile(
        rf"[-+]?(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"
        rf"|[-+]?[1-9]\d{{0,2}}(?:[{other}' ]\d{{3}})+(?:[{mark}]\d*)?"
    )
    for mark, other in (".,", ",.")
}


@dataclass(frozen=True)
class NumberReader:
    mark: str
    options: Options

    def is_missing(self, cell: str) -> bool:
        return is_missing(cell) or cell.casefold() in self.options.missing

    def read(self, column: Column) -> np.ndarray:
        """The column's numbers, NaN where missing."""
        values, censored = self.read_censored(column)
        if censored.any():
            raise column.fault(column.cells[int(censored.argmax())], "must be a plain number.")
        return values

    def read_censored(self, column: Column) -> tuple[np.ndarray, np.ndarray]:
        """The column's numbers, and which of them are upper limits, as in '<5'."""
        cells = column.cells
        if self.mark == "." and not self.options.missing and not _NOT_PLAIN.search("".join(cells)):
            try:
                values = np.array([float(cell) if cell else math.nan for cell in cells])
            except ValueError:
                pass  # The careful path, below, names the cell.
            else:
                if not np.isinf(values).any():
                    return values, np.zeros(len(cells), bool)
        known: dict[tuple[type, str], tuple[float, bool]] = {}
        for cell in cells:
            if (type(cell), cell) not in known:
                known[type(cell), cell] = self._parse(column, cell)
        pairs = np.array([known[type(cell), cell] for cell in cells]).reshape(-1, 2)
        return pairs[:, 0].copy(), pairs[:, 1] == 1

    def _parse(self, column: Column, cell: str) -> tuple[float, bool]:
        if self.is_missing(cell):
            return math.nan, False
        if isinstance(cell, StoredNumber):
            return float(cell), False
        if BELOW_LIMIT.fullmatch(cell):
            if self.options.detection_limit is not None:
                return self.options.detection_limit, True
            raise column.fault(
                cell,
                "gives no number. If it means too small to detect, give --detection-limit; "
                f"if not measured, --missing {quoted(cell)}.",
            )
        text, below = _normalise(cell)
        if _SYNTAX[self.mark].fullmatch(text):
            value = float(re.sub(f"[^-+eE\\d{self.mark}]", "", text).replace(",", "."))
            if math.isfinite(value):
                return value, below
        if cell.startswith("="):
            raise column.fault(cell, "is a formula with no saved result. Recalculate and save.")
        if cell.startswith((">", "≥")):
            cause = "is a lower limit, and only upper limits such as '<5' can be fitted"
        elif is_number(cell):
            cause = f"is not a finite number with a decimal {_NAMES[self.mark]} (see --decimal)"
        else:
            cause = "is not a number"
        raise column.fault(cell, f"{cause}. Correct it, or skip it with --missing {quoted(cell)}.")


def _normalise(cell: str) -> tuple[str, bool]:
    if not cell.isascii() and not re.search("[²³¹⁰-⁹]", cell):  # 10³ must not become 103.
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("’", "'")
    below = _BELOW.match(cell)
    return (cell[below.end() :], True) if below else (cell, False)


def number_reader(table: Table, separator: str, options: Options, account: Account) -> NumberReader:
    """A reader with the one decimal mark that the columns of numbers allow."""
    mark = {"point": ".", "comma": ","}.get(options.decimal or "")
    mark = mark or _find_mark(table, separator, options, account)
    if mark == ",":
        account.notes.append("decimal commas")
    return NumberReader(mark, options)


def _find_mark(table: Table, separator: str, options: Options, account: Account) -> str:
    has_commas = any("," in "".join(column.cells) for column in table)
    if separator == "," and not has_commas:
        return "."
    doubtful: tuple[Column, str] | None = None
    for column in table:
        for cell in column.cells:
            if isinstance(cell, StoredNumber) or ("," not in cell and "." not in cell):
                continue
            text = _normalise(cell)[0]
            fits = [mark for mark, syntax in _SYNTAX.items() if syntax.fullmatch(text)]
            if cell.casefold() in options.missing or not fits or is_date(cell):
                continue
            if len(fits) == 1:
                return fits[0]  # Any cell that disagrees is refused when it is read.
            doubtful = doubtful or (column, cell)
    if doubtful is None:
        return "."
    column, cell = doubtful
    # Programs write three decimals in every cell; thousands marks come with shorter numbers too.
    is_uniform = all("." in label or is_missing(label) for label in column.labels)
    if separator in ("\t", " ", "|") and is_uniform and not has_commas:
        account.warnings.append(
            f"The point in {quoted(cell)} was read as a decimal point. "
            "If it marks thousands, give --decimal comma."
        )
        return "."
    raise InputError(
        f"{column.place(column.cells.index(cell))}: the mark in {quoted(cell)} could set off "
        "decimals or thousands. Name the decimal mark: --decimal point or --decimal comma."
    )
