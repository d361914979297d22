"""The two ways a call can fail, and the warning that goes with a doubtful result."""

import difflib
import warnings
from collections.abc import Iterable, Sequence


class InputError(ValueError):
    """Bad input. The message names the place, the cause and the remedy."""


class ComputationError(RuntimeError):
    """The input was valid, but the computation gave nothing to report."""


class ResultWarning(UserWarning):
    """A result needs a caveat. The same text is in the result's `warnings`."""


def is_out_of_memory(error: BaseException) -> bool:
    """Whether memory ran out: Python's, or a device's, which JAX reports only in its words."""
    if isinstance(error, InputError | ComputationError):
        return False
    words = ("resource_exhausted", "out of memory", "out_of_memory")
    return isinstance(error, MemoryError) or any(word in str(error).lower() for word in words)


def announce(messages: Iterable[str]) -> tuple[str, ...]:
    """Issue each distinct message as a warning, against the line that called fkjax."""
    distinct = tuple(dict.fromkeys(messages))
    for message in distinct:
        warnings.warn(message, ResultWarning, stacklevel=3)
    return distinct


def some_of(names: Sequence[str], most: int = 8) -> str:
    """A list for a message, cut short if it is long."""
    return ", ".join([*names[:most], "..."] if len(names) > most else names)


def suggest(word: str, choices: Iterable[str]) -> str:
    """The remedy for an unknown word: its nearest match, or else the choices."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(word).lower(), by_lower_case, n=1)
    if nearest:
        return f"Did you mean '{by_lower_case[nearest[0]]}'?"
    listed = list(by_lower_case.values())
    if not listed:
        return "There are none."
    return f"Choose from: {', '.join(listed[:20])}{', ...' if len(listed) > 20 else ''}."
