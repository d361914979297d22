"""What a step starts from, and what it gives."""

from collections.abc import Callable
from typing import Any, NamedTuple

from fkjax.lazy import Array
from fkjax.solver.equations import Arrays, Evaluator

Values = tuple[Arrays, Arrays]  # of the populations, and of the fields
EvaluatorAt = Callable[[Any, Arrays, Arrays], Evaluator]  # from the time since the step began


class Stepped(NamedTuple):
    end: Values
    middle: Values  # of lower order, and with the steady fields as they were
    error: Array  # of `end`, relative
