"""Checking single values, with errors that name their place."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from fkjax.errors import InputError, suggest


@contextmanager
def located(place: str, separator: str = ": ") -> Iterator[None]:
    """Put the place in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}{separator}{error}") from None


def number(value: Any, place: str, positive: bool = False) -> float:
    """A finite number, or an InputError."""
    if isinstance(value, bool | str) or not hasattr(value, "__float__") or np.ndim(value):
        raise InputError(f"{place}: expected a number, not {value!r}.")
    finite = abs(value) < 1e308 if isinstance(value, int) else math.isfinite(value)
    if not finite or (positive and value <= 0):
        kind = "finite positive" if positive else "finite"
        raise InputError(f"{place}: {value} is not allowed. Give a {kind} number.")
    return float(value)


def numbers(given: Any, place: str) -> np.ndarray:
    try:
        array = np.array(given)
    except (TypeError, ValueError):
        array = np.array("")
    if array.dtype.kind not in "iuf":
        raise InputError(f"{place}: expected a list of numbers, or for a grid equal lists of them.")
    if not np.isfinite(array).all():
        raise InputError(f"{place}: an entry is missing or not finite. Fill it in, or remove it.")
    return array.astype(float)


def whole_number(value: Any, place: str, least: int, most: int) -> int:
    if not isinstance(value, int | np.integer) or not least <= value <= most:
        raise InputError(f"{place} = {value!r}: give a whole number from {least} to {most:,}.")
    return int(value)


def of_type(value: Any, kind: type, place: str) -> Any:
    """The value, if it is text, or true or false, as `kind` says."""
    if not isinstance(value, kind):
        expected = "text in quotes" if kind is str else "true or false"
        raise InputError(f"{place}: expected {expected}.")
    return value


def keyed(
    table: Any,
    place: str,
    allowed: Sequence[str] | None,
    required: Sequence[str] = (),
    homes: Mapping[str, str] | None = None,
) -> dict[str, Any]:
    """The table, if it has every `required` key and, unless that is None, only `allowed` ones.

    `homes` says under which headings other keys belong.
    """
    if not isinstance(table, Mapping):
        raise InputError(f"{place}: expected a table of keys and values, not {table!r}.")
    for key in table:
        if allowed is not None and key not in allowed:
            home = (homes or {}).get(key)
            remedy = f"It belongs under {home}." if home else suggest(str(key), allowed)
            raise InputError(f"{place}: unknown key '{key}'. {remedy}")
    for key in required:
        if key not in table:
            raise InputError(f"{place} {key}: missing. Add it.")
    return dict(table)
