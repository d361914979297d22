"""An explicit step of fourth order for large grids: two chains of five of Euler's steps.

It is Ketcheson's (2008, SIAM J. Sci. Comput. 30, 2113). For its work it is stable three times as
far as Dormand and Prince's, which is what limits the steps under diffusion. And each stage is one
pass over the cells, as no slopes are kept. The error is the defect of Simpson's rule.
"""

import operator
from collections.abc import Callable
from typing import Any

from fkjax.lazy import Array, jax, jnp
from fkjax.solver.steps.explicit import all_rates, non_negative
from fkjax.solver.steps.step import EvaluatorAt, Stepped, Values

STABLE = 12.0  # the most that length times `stiffness` may be. It is stable to 13.9


def chained_step(
    evaluator_at: EvaluatorAt, length: Array, start: Values, size: Callable[[Values, Values], Array]
) -> Stepped:
    """`size` measures an error against the values at the end."""

    def slope(share: Any, values: Values) -> Values:
        return all_rates(evaluator_at(length * share, *values))

    def chain(first: float, values: Values) -> Values:
        def euler(values: Values, share: Array) -> tuple[Values, None]:
            return _sum((1, values), (length / 6, slope(share, values))), None

        stage = jax.checkpoint(euler, prevent_cse=False)
        return jax.lax.scan(stage, values, first + jnp.arange(5.0) / 6)[0]

    recomputed = jax.checkpoint(slope, prevent_cse=False)
    early = chain(0, start)
    late = chain(1 / 3, _sum((3 / 5, start), (2 / 5, early)))
    raw = _sum((1 / 25, start), (9 / 25, early), (3 / 5, late))
    # As a loop, which stores them. Else each would be worked out again wherever it is used.
    ends = jnp.arange(2.0), jax.tree.map(lambda *both: jnp.stack(both), start, raw)
    slopes = jax.lax.map(lambda end: recomputed(*end), ends)
    first, last = (jax.tree.map(operator.itemgetter(index), slopes) for index in (0, 1))
    middle = _sum((1 / 2, start), (1 / 2, raw), (length / 8, first), (-length / 8, last))
    simpson = _sum((1, first), (4, recomputed(1 / 2, middle)), (1, last))
    end, error = non_negative(
        evaluator_at, length, raw, _sum((1, raw), (-1, start), (-length / 6, simpson))
    )
    return Stepped(end, middle, size(error, end))


def _sum(*terms: tuple[Any, Values]) -> Values:
    def weighted(*arrays: Array) -> Array:
        products = [weight * each for (weight, _), each in zip(terms, arrays, strict=True)]
        return sum(products[1:], products[0])

    return jax.tree.map(weighted, *(values for _, values in terms))
