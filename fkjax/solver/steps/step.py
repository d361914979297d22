"""What a step starts from, what it gives, and how it keeps the count of the cells."""

from collections.abc import Callable
from typing import Any, NamedTuple

from fkjax.lazy import Array, jax, jnp
from fkjax.model.arrays import underflow
from fkjax.solver.equations import Arrays, Evaluator

Values = tuple[Arrays, Arrays]  # of the populations, and of the fields
EvaluatorAt = Callable[[Any, Arrays, Arrays], Evaluator]  # from the time since the step began


class Stepped(NamedTuple):
    end: Values
    middle: Values  # of lower order, and with the steady fields as they were
    error: Array  # of `end`, relative


def with_counts_of(now: Evaluator, raw: Arrays) -> Arrays:
    """The cells, less what was added to keep them positive, in each group that transfers join."""
    equations, cells = now.equations, dict(now.cells)
    groups = {name: {name} for name in cells}
    for transfer in equations.parts.transfers:
        joined = groups[transfer.source] | groups[transfer.target]
        groups |= dict.fromkeys(joined, joined)

    def count(group: tuple[str, ...], stored: Arrays) -> Any:
        return sum(now.count(name, stored[name]) for name in group)

    added = jax.tree.map(jnp.subtract, cells, raw)
    for group in dict.fromkeys(tuple(sorted(each)) for each in groups.values()):
        whole = count(group, now.cells)
        excess = count(group, added) / jnp.where(whole > underflow(), whole, 1.0)
        cells |= {name: cells[name] * (1 - jnp.minimum(excess, 0.5)) for name in group}
    return cells
