"""What kind of thing a cell holds, judged before the decimal mark or date order is known."""

import re

MISSING = frozenset(
    {"", ".", "-", "--", "–", "—", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none"}
)
BELOW_LIMIT = re.compile(r"<? ?(?:l?loq|lod)|blq|bql|bloq|bdl|n\.?d\.?", re.IGNORECASE)
CLOCK = re.compile(r"(\d{1,5}):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)?", re.IGNORECASE)
DATE = re.compile(
    r"(?P<first>\d{1,4}|[a-z]{3,9})(?:[-/]|[.,]? |\.)"
    r"(?P<second>\d{1,2}|[a-z]{3,9})(?:[-/]|[.,]? |\.)(?P<third>\d{4}|\d{1,2})"
    r"(?:(?:T|,? +)(?P<clock>\d{1,2}:[\d:.]+(?: ?[ap]m)?) ?(?P<zone>Z|UTC|[+-]\d\d:?\d\d)?)?",
    re.IGNORECASE,
)
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NUMBER = re.compile(
    r"(?:[<≤>≥]=? ?)?'?[-+−]?[.,]?\d(?:[\d.,'’]|\s(?=\d{3})){0,400}(?:e[-+−]?\d+)?", re.IGNORECASE
)


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def is_date(cell: str) -> bool:
    match = DATE.fullmatch(cell)
    return match is not None and all(
        part.isdigit() or part[:3].lower() in MONTHS for part in match.group("first", "second")
    )


def is_reading(cell: str) -> bool:
    """Whether the cell looks like a measurement or its time, rather than like a name."""
    return is_number(cell) or is_date(cell) or bool(CLOCK.fullmatch(cell))


def is_word(cell: str) -> bool:
    return not (is_missing(cell) or is_reading(cell))
