"""Cells that leave one population for another, or for their own at age zero."""

from collections.abc import Iterator

from fkjax.solver.equations import Evaluator, at_least_zero
from fkjax.solver.terms.flows import Loss


def transfers(now: Evaluator, name: str) -> Iterator[Loss]:
    for each in now.equations.parts.transfers:
        if each.source == name:
            rate, offspring = (at_least_zero(now(f, name)) for f in (each.rate, each.offspring))
            yield Loss(rate, each.target, offspring, each.keep_age)
