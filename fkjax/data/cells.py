"""What kind of thing a cell holds, judged before the decimal mark or date order is known."""

import math
import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

MISSING = frozenset(
    {"", ".", "-", "--", "–", "—", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none"}
)
_AS_NAN = dict.fromkeys([*MISSING, *map(str.upper, MISSING)], "nan")
# Words for a size that was looked for and was too small to give a number.
BELOW_LIMIT = re.compile(
    r"<? ?(?:l?loq|l?lod)|blq|bql|bloq|blod|bdl|n\.?d\.?|n\.?p\.?|tstm|too small.*|below .+"
    r"|(?:not |non[- ]?|un|im)(?:detect|measur|palp|quantifi|visibl)(?:able|eable|e)"
    r"|not detected|undetected|(?:barely |just )?palpable|no (?:palpable )?tumou?r",
    re.IGNORECASE,
)
CLOCK = re.compile(r"(\d{1,5}):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)?", re.IGNORECASE)
DATE = re.compile(
    r"(?P<first>\d{1,4}|[a-z]{3,9})(?:[-/]|[.,]? |\.)"
    r"(?P<second>\d{1,2}|[a-z]{3,9})(?:[-/]|[.,]? |\.)(?P<third>\d{4}|\d{1,2})"
    r"(?:(?:T|,? +)(?P<clock>\d{1,2}:[\d:.]+(?: ?[ap]m)?) ?(?P<zone>Z|UTC|[+-]\d\d:?\d\d)?)?",
    re.IGNORECASE,
)
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# A date with no year, as spreadsheets show it: 14-May.
DAY_AND_MONTH = re.compile(rf"(\d\d?)[- ]({'|'.join(MONTHS)})", re.IGNORECASE)
_NUMBER = re.compile(
    r"(?:[<≤>≥]=? ?)?'?[-+−]?[.,]?\d(?:[\d.,'’]|\s(?=\d{3})){0,400}(?:e[-+−]?\d+)?", re.IGNORECASE
)
_LENGTH = r"(\d{1,6}(?:[.,]\d{0,20})?|[.,]\d{1,20})(?: ?([mc]m))?"
_DIMENSIONS = re.compile(rf"{_LENGTH} *[x×*] *{_LENGTH}(?: *[x×*] *{_LENGTH})?", re.IGNORECASE)
# A number with a footnote's mark, or with a remark in brackets.
_MARKED = re.compile(r"[*~]? ?([-+−]?[.,]?\d[\d.,]{0,40}(?:[eE][-+]?\d+)?) ?[*†‡§?!]{0,3}")
_REMARK = re.compile(r" ?\([^\d()]{4,60}\)$")
_FORMS = {"clock": CLOCK, "number": _NUMBER, "dimensions": _DIMENSIONS}


class StoredNumber(str):
    """A cell that a workbook holds as a number, so that its decimal mark is beyond doubt."""

    __slots__ = ()


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def unmarked(cell: str) -> str:
    """The number in '71*' or '71 (ulcer)'; empty for any other cell."""
    match = _MARKED.fullmatch(_REMARK.sub("", cell[:200]))
    return match[1] if match and match[1] != cell else ""


def is_date(cell: str) -> bool:
    match = DATE.fullmatch(cell)
    if match is None:
        return bool(DAY_AND_MONTH.fullmatch(cell))
    return all(
        part.isdigit() or part[:3].lower() in MONTHS for part in match.group("first", "second")
    )


def dimensions(cell: str) -> tuple[list[str], set[str]]:
    """The two or three lengths in '6.9 x 5 mm' and their units; none for any other cell."""
    match = _DIMENSIONS.fullmatch(cell)
    parts = match.groups() if match else ()
    return [part for part in parts[::2] if part], {part.lower() for part in parts[1::2] if part}


@lru_cache(maxsize=4096)  # The top of a file is looked at many times.
def kind_of(cell: str) -> str:
    """'date', 'clock', 'number', 'dimensions', 'missing' or 'word'."""
    if cell.replace(".", "", 1).isdecimal() and len(cell) < 400:
        return "number"
    if is_missing(cell):
        return "missing"
    if is_date(cell):
        return "date"
    if not cell.endswith(")") and unmarked(cell):  # Whereas '7 (left)' may well be a name.
        return "number"
    return next((kind for kind, form in _FORMS.items() if form.fullmatch(cell)), "word")


def is_reading(cell: str) -> bool:
    """Whether the cell looks like a measurement or its time, rather than like a name."""
    return kind_of(cell) not in ("missing", "word")


def is_word(cell: str) -> bool:
    return kind_of(cell) == "word"


def plain_numbers(cells: Sequence[str]) -> np.ndarray | None:
    """The numbers, NaN where missing, unless some cell is not written as a program would."""
    try:
        numbers = np.fromiter(map(float, cells), float, len(cells))
    except ValueError:
        try:
            numbers = np.fromiter(map(float, map(_AS_NAN.get, cells, cells)), float, len(cells))
        except ValueError:
            return None
    numbers.flags.writeable = False
    text = "".join(cells)
    return numbers if text.isascii() and "_" not in text and not np.isinf(numbers).any() else None


def rough_number(cell: str) -> float:
    """The cell's number, or NaN. Good enough to compare columns by, and never fitted."""
    try:
        number = float(cell)
    except ValueError:
        if lengths := dimensions(cell)[0]:
            return math.prod(map(rough_number, lengths))
        if not is_number(cell):
            return rough_number(unmarked(cell)) if kind_of(cell) == "number" else math.nan
        text = re.sub(r"[^\d.,eE-]", "", cell.replace("−", "-"))
        has_thousands = re.fullmatch(r"-?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?", text)
        if "," in text:
            text = (
                text.replace(",", "") if has_thousands else text.replace(".", "").replace(",", ".")
            )
        return math.nan if text == cell else rough_number(text)
    return number if math.isfinite(number) and "_" not in cell else math.nan
