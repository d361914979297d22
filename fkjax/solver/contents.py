"""What the engine holds at one time."""

from typing import Any, NamedTuple

from fkjax.lazy import Array
from fkjax.solver.equations import Arrays
from fkjax.solver.faults import Watch


class Contents(NamedTuple):
    cells: Arrays
    fields: Arrays
    peaks: Arrays  # the largest that each field has been
    watch: Watch
    memory: Any = None  # of switches and outcomes: see memory.py


class Instant(NamedTuple):
    """What is measured: the contents, at a time and a phase of its step."""

    time: Array
    phase: Array
    contents: Contents
