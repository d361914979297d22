"""What the reader tells the user: how it read a file, or which readings to choose from.

A message proposes an option only in full, as `option` spells it, so that it can be pasted.
"""

import shlex
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np

from fkjax.errors import InputError

# What to ask for where a table cannot be read safely.
SHAPE = "one header, such as mouse,day,volume, and under it a row for each measurement"
MOST_CHOICES = 4
_MOST_LISTED = 30


def option(name: str, argument: str) -> str:
    text = shlex.quote(argument)
    # A full stop that belongs to the argument must not look like the end of the sentence.
    return f"--{name} '{text}'" if text.endswith((".", ",", ":")) else f"--{name} {text}"


class Ambiguity(InputError):
    """The refusal to guess. `readings` maps each option that settles it to what it would read.

    The likeliest comes first. Only a few are shown in full.
    """

    def __init__(self, cause: str, readings: Mapping[str, str]) -> None:
        self.cause, self.readings = cause, readings
        shown = list(readings.items())[:MOST_CHOICES]
        choices = "; ".join(f"{proposal} ({outcome})" for proposal, outcome in shown)
        others = [shlex.split(proposal)[1] for proposal in list(readings)[MOST_CHOICES:]]
        rest = f" Less likely: {listed(others)}." if others else ""
        super().__init__(f"{cause} {'Choose one:' if len(shown) > 1 else 'Give'} {choices}.{rest}")


@contextmanager
def within(file: str) -> Iterator[None]:
    """Name the file, if it is one of several, in any refusal."""
    try:
        yield
    except InputError as error:
        if not file:
            raise
        if isinstance(error, Ambiguity):
            raise Ambiguity(f"in {file}, {error.cause}", error.readings) from None
        raise InputError(f"in {file}, {error}") from error.__cause__


def quoted(text: str) -> str:
    """Text from the file, made fit for a one-line message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(texts: Sequence[str]) -> str:
    """The first few texts, for a note."""
    more = f" and {len(texts) - 8} more" if len(texts) > 8 else ""
    return ", ".join(map(quoted, texts[:8])) + more


def likewise(places: Sequence[str]) -> str:
    """The sentence that follows a fault, if it has others of its kind."""
    more = f" and {len(places) - _MOST_LISTED} more" if len(places) > _MOST_LISTED else ""
    return f" Likewise {', '.join(places[:_MOST_LISTED])}{more}." if places else ""


def counted(count: int | np.ndarray, noun: str) -> str:
    """As in '3 rows', from their number or from a mask of them."""
    count = int(np.sum(count))
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
