"""Death: -mortality·u."""

from collections.abc import Iterator

from fkjax.solver.equations import Evaluator, at_least_zero
from fkjax.solver.terms.flows import Loss


def mortality(now: Evaluator, name: str) -> Iterator[Loss]:
    rate = now.equations.parts.populations[name].formulas["mortality"]
    if not rate.is_zero:
        yield Loss(at_least_zero(now(rate, name)))
