"""Advice that works: each option is tried before it is proposed."""

import shlex
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from fkjax.data.messages import MOST_CHOICES, Ambiguity
from fkjax.data.options import Options, missing_texts
from fkjax.errors import InputError

# Trials stop after reading about this many cells, so that a refusal stays quick. What is left
# untried is proposed as it is.
_CELLS_TO_TRY = 300_000
_CELLS_PER_TRIAL = 1000  # The cost of a trial apart from its cells.
_LONGEST_CHAIN = 12


def checked(
    ambiguity: Ambiguity, options: Options, read: Callable[[Options], object], cells: int
) -> InputError:
    """The refusal, proposing only options that lead to a reading, at once or through others."""
    trials_left = _CELLS_TO_TRY // (cells + _CELLS_PER_TRIAL)

    def obstacle(options: Options, depth: int) -> InputError | None:
        nonlocal trials_left
        trials_left -= 1
        if trials_left < 0 or depth > _LONGEST_CHAIN:
            return None
        try:
            read(options)
        except Ambiguity as further:
            first = None
            for proposal in further.readings:
                found = obstacle(_with_proposal(options, proposal), depth + 1)
                if found is None:
                    return None
                first = first or found
            return first
        except InputError as error:
            return error
        return None

    found = {each: obstacle(_with_proposal(options, each), 1) for each in ambiguity.readings}
    readings = {each: text for each, text in ambiguity.readings.items() if found[each] is None}
    parts = [str(Ambiguity(ambiguity.cause, readings)) if readings else ambiguity.cause]
    # The reading that the user wants may be one that a slip in the file stops, so say which.
    stopped: dict[str, list[str]] = {}
    for proposal, error in found.items():
        if error is not None:
            stopped.setdefault(str(error), []).append(proposal.removeprefix("--"))
    for why, names in list(stopped.items())[:2]:
        parts.append(f"With {' or '.join(names[:MOST_CHOICES])}, reading stops: {why}")
    return InputError(" ".join(parts))


def _with_proposal(options: Options, proposal: str) -> Options:
    flag, text, *more = shlex.split(proposal)
    name = flag.removeprefix("--").replace("-", "_")
    if name == "where":
        column, _, label = text.partition("=")
        return replace(options, where=options.where | {column: [label]})
    if name == "missing":
        return replace(options, missing=options.missing | missing_texts([text, *more[1::2]]))
    if name == "detection_limit":
        return replace(options, detection_limit=float(text))
    given: Any = text
    if name in ("subject", "group", "columns", "names"):
        given = [] if text == "none" else text.split(",")
    return replace(options, **{name: given})
