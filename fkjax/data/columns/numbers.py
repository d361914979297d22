"""Cells to numbers: the decimal mark, missing values, limits and caliper readings."""

import math
import re
import unicodedata
from collections.abc import Callable
from typing import Any

import numpy as np

from fkjax.data.cells import (
    BELOW_LIMIT,
    StoredNumber,
    dimensions,
    is_date,
    is_missing,
    is_number,
    plain_numbers,
    unmarked,
)
from fkjax.data.columns.column import Column
from fkjax.data.columns.table import Table
from fkjax.data.messages import Ambiguity, likewise, option, quoted
from fkjax.data.options import Reading
from fkjax.data.vocabulary import is_unit
from fkjax.errors import InputError

# On which side of its number a measurement lies.
BELOW, EXACT, ABOVE = -1, 0, 1
_UNREAD = 2  # In place of a side, for a cell that is at fault.
_Places = dict[str, list[tuple[Column, int]]]  # The columns and rows of each such text.
_FORMULA = "is a formula with no saved result. Recalculate and save."
_PLAIN = "It must be a plain number."

_NAMES = {".": "point", ",": "comma"}
_BOUND = re.compile(r"(?:(?P<below><=?|≤)|>=?|≥) ?")
_NUMERIC = re.compile(r"^\W*(?:\w|(?:about|approx\w*|ca|circa|over|under)\W*)?\d|\d\.\d", re.I)
_SYNTAX = {
    mark: re.compile(
        rf"[-+]?(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"
        rf"|[-+]?[1-9]\d{{0,2}}(?:[{other}' ]\d{{3}})+(?:[{mark}]\d*)?"
    )
    for mark, other in (".,", ",.")
}


def caliper_volume(length: Any, width: Any, height: Any = None) -> Any:
    """The volume of an ellipsoid; with two diameters, the usual length × width² / 2."""
    if height is not None:
        return math.pi / 6 * length * width * height
    return np.maximum(length, width) * np.minimum(length, width) ** 2 / 2


def read_numbers(column: Column, reading: Reading) -> np.ndarray:
    """A column of plain numbers, NaN where missing."""

    numbers, sides = _read(column, reading, lambda cell: (math.nan, _UNREAD))
    if cells := _unread([column], [sides]):
        cell = next(iter(cells))
        cause = _FORMULA if cell.startswith("=") else f"{_cause(cell, reading.mark)}. {_PLAIN}"
        raise InputError(_fault(cells, cause))
    return numbers


def read_sizes(columns: Table, reading: Reading) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each column's measurements, NaN where missing, and each one's side, as in '<5'."""
    marked = reading.options.marked

    def size(cell: str) -> tuple[float, int]:
        if marked and (number := _number(unmarked(cell), reading.mark)) is not None:
            done = "read without their marks" if marked == "keep" else "left out"
            reading.note(f"marked values {done}")
            return number if marked == "keep" else math.nan, EXACT
        text, side = _split_bound(cell)
        if (number := _number(text, reading.mark)) is not None:
            return number, side
        # A length has no thousands, so either mark is its decimal mark.
        if lengths := [float(part.replace(",", ".")) for part in dimensions(text)[0]]:
            return float(caliper_volume(*lengths)), side
        if BELOW_LIMIT.fullmatch(cell) and reading.options.detection_limit is not None:
            return reading.options.detection_limit, BELOW
        return math.nan, _UNREAD

    readings = [_read(column, reading, size) for column in columns]
    if cells := _unread(columns, [sides for _, sides in readings]):
        raise _refusal(cells, columns, reading)
    return readings


def _read(
    column: Column, reading: Reading, otherwise: Callable[[str], tuple[float, int]]
) -> tuple[np.ndarray, np.ndarray]:
    """The numbers and their sides. `otherwise` reads a cell that is no number."""
    quick = column.plain if reading.mark == "." else None
    if reading.mark == "," and "." not in "".join(column.cells):
        quick = plain_numbers([cell.replace(",", ".") for cell in column.cells])
    if quick is not None and not reading.options.missing:
        return quick.copy(), np.full(len(quick), EXACT)

    def parse(cell: str) -> tuple[float, int]:
        number = math.nan if reading.is_missing(cell) else _number(cell, reading.mark)
        return otherwise(cell) if number is None else (number, EXACT)

    keys = list(zip(map(type, column.cells), column.cells, strict=True))
    known = {key: parse(key[1]) for key in dict.fromkeys(keys)}
    pairs = np.array(list(map(known.__getitem__, keys))).reshape(-1, 2)
    return pairs[:, 0].copy(), pairs[:, 1].astype(int)


def _number(cell: str, mark: str) -> float | None:
    if isinstance(cell, StoredNumber):
        number = float(cell)
    elif _SYNTAX[mark].fullmatch(text := _normalise(cell)):
        number = float(re.sub(f"[^-+eE\\d{mark}]", "", text).replace(",", "."))
    else:
        return None
    return number if math.isfinite(number) else None


def _unread(columns: list[Column], sides: list[np.ndarray]) -> _Places:
    cells: _Places = {}
    for column, own in zip(columns, sides, strict=True):
        for row in np.flatnonzero(own == _UNREAD).tolist():
            cells.setdefault(column.cells[row], []).append((column, row))
    return cells


def _fault(cells: _Places, cause: str) -> str:
    """The first of the cells with the cause, and then where the others are."""
    places = ((cell, *place) for cell, own in cells.items() for place in own)
    (cell, column, row), *others = places
    rest = dict.fromkeys(f"{quoted(text)} on line {own.lines[at]}" for text, own, at in others)
    return f"{column.place(row)}: {quoted(cell)} {cause}{likewise(list(rest))}"


def _refusal(cells: _Places, columns: Table, reading: Reading) -> InputError:
    """For all the cells that are at fault as the first is. Those that no option mends go first."""
    kinds = {cell: _kind_of_fault(cell, reading.mark) for cell in cells}
    kind = min(kinds.values(), key=("formula", "unit", "slip", "marked", "small", "word").index)
    cells = {cell: places for cell, places in cells.items() if kinds[cell] == kind}
    choices, skip = {}, {_as_missing(list(cells)): "if not measured"}
    if kind == "formula":
        cause = _FORMULA
    elif kind == "unit":
        cause = "is not a number. Move the unit to the heading, as in 'Volume (mm3)'."
    elif kind == "slip":
        cause = f"{_cause(_split_bound(next(iter(cells)))[0], reading.mark)}. Correct it."
    elif kind == "marked":
        cause = "is a number with a mark."
        choices = {
            "--marked keep": "the marks are footnotes",
            "--marked drop": "they mark values to exclude, as Prism's asterisks do",
        }
    elif kind == "small":
        cause = "gives no number."
        choices = {least_limit(columns[0]): "too small to measure; give the true limit if known"}
        choices |= skip
    else:
        cause = "is not a number. If it means too small or too large, write '<5' or '>2000'."
        choices = skip if any(np.isfinite(column.rough).any() for column in columns) else {}
    return Ambiguity(_fault(cells, cause), choices) if choices else InputError(_fault(cells, cause))


def _kind_of_fault(cell: str, mark: str) -> str:
    if cell.startswith("="):
        return "formula"
    if BELOW_LIMIT.fullmatch(cell):
        return "small" if cell.isprintable() else "slip"
    if re.match(r"[\d.,]", cell) and is_unit(re.sub(r"^[\d.,]+", "", cell[:50])):
        return "unit"
    if _number(unmarked(cell), mark) is not None:
        return "marked"
    # A mistyped number was measured, so it must not be passed off as missing.
    is_numeric = _NUMERIC.search(cell[:200]) or not cell.isprintable() or len(cell) > 200
    return "slip" if is_numeric else "word"


def _as_missing(cells: list[str]) -> str:
    """The option that covers all these words. One with a comma of its own needs it again."""
    words = list({cell.casefold(): cell for cell in cells}.values())[:100]
    texts = [",".join(word for word in words if "," not in word)]
    texts += (word for word in words if "," in word)
    return " ".join(option("missing", text) for text in texts if text)


def _cause(cell: str, mark: str) -> str:
    if is_number(cell) and not _BOUND.match(cell):
        return f"is not a finite number with a decimal {_NAMES[mark]}, as others here are"
    return "is not a number"


def least_limit(column: Column) -> str:
    """The option that sets the detection limit to the least size that was measured."""
    positive = column.rough[column.rough > 0]
    return f"--detection-limit {positive.min() if len(positive) else 1:.12g}"


def _normalise(cell: str) -> str:
    if not cell.isascii() and not re.search("[²³¹⁰-⁹]", cell):  # 10³ must not become 103.
        return unicodedata.normalize("NFKC", cell).replace("−", "-").replace("’", "'")
    return cell


def _split_bound(cell: str) -> tuple[str, int]:
    bound = _BOUND.match(_normalise(cell))
    if bound is None:
        return cell, EXACT
    return _normalise(cell)[bound.end() :], BELOW if bound["below"] else ABOVE


def decimal_mark(table: Table, reading: Reading) -> str:
    """The one decimal mark that the columns of numbers allow."""
    separator, options = reading.separator, reading.options
    has_commas = any("," in "".join(column.cells) for column in table)
    if options.decimal or (separator == "," and not has_commas):
        return "," if options.decimal == "comma" else "."
    doubtful: tuple[Column, str] | None = None
    for column in table:
        for cell in column.cells:
            if isinstance(cell, StoredNumber) or ("," not in cell and "." not in cell):
                continue
            text = _normalise(unmarked(cell) or _split_bound(cell)[0])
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
        reading.warn(
            f"The point in {quoted(cell)} was read as a decimal point. "
            "If it marks thousands, give --decimal comma."
        )
        return "."
    place, text = column.place(column.cells.index(cell)), unmarked(cell) or _split_bound(cell)[0]
    raise Ambiguity(
        f"{place}: the mark in {quoted(cell)} could set off decimals or thousands.",
        {f"--decimal {name}": f"it is {_number(text, mark):.12g}" for mark, name in _NAMES.items()},
    )
