"""Births: u(t, 0, x) = newborn + ∫ fertility·u da."""

from collections.abc import Iterator

from fkjax.solver.equations import Evaluator, at_least_zero
from fkjax.solver.terms.flows import Births


def births(now: Evaluator, name: str) -> Iterator[Births]:
    formulas = now.equations.parts.populations[name].formulas
    if not formulas["newborn"].is_zero:
        yield Births(at_least_zero(now(formulas["newborn"])))
    if not formulas["fertility"].is_zero:
        fertility = at_least_zero(now(formulas["fertility"], name))
        yield Births(now.over_age(name, fertility * now.cells[name]))
