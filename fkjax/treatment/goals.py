"""What is to be optimised, and within which limits, as outcomes of the model."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from fkjax.errors import InputError
from fkjax.model.checks import located
from fkjax.model.formula import Formula, names_in
from fkjax.model.formula.trees import Reading, Tree, rewritten
from fkjax.model.model import Model, assemble, outcome_of, system
from fkjax.model.outcomes import with_outcomes
from fkjax.model.parts import Named
from fkjax.model.reduction import reduced_to, with_parts
from fkjax.solver.observables import Observable, Request

OBJECTIVE = "the objective"


class Limit(NamedTuple):
    """`sign` times (left - right) may not be above 0, or must be 0 if it `is_equality`."""

    text: str
    left: Formula
    right: Formula
    sign: int
    is_equality: bool

    @staticmethod
    def of(model: Model, text: str) -> "Limit":
        with located(f'limit "{text}"'):
            plain = text.replace("≤", "<=").replace("≥", ">=")
            found = re.finditer(r"[<>=!]=|[<>=]", plain)
            marks = [
                m for m in found if plain.count("(", 0, m.start()) == plain.count(")", 0, m.start())
            ]
            if len(marks) != 1 or marks[0][0] not in ("<=", ">=", "=="):
                raise InputError('give two sides, with one <=, >= or ==, as "toxicity <= 10".')
            left, right = (
                outcome_of(model, side)
                for side in (plain[: marks[0].start()], plain[marks[0].end() :])
            )
        return Limit(text, left, right, -1 if marks[0][0] == ">=" else 1, marks[0][0] == "==")

    @property
    def course(self) -> Tree | None:
        """What it holds all along, if it is an upper limit on a peak or a lower one on a trough."""
        tree = self.left.tree or ()
        kind = tree[1].kind if tree[0] == "name" and isinstance(tree[1], Reading) else None
        holds = kind == ("highest" if self.sign > 0 else "lowest") and not self.is_equality
        return tree[1].tree if holds else None


def with_goals(model: Model, objective: Formula, limits: Sequence[Limit]) -> Model:
    """The model with the objective, and both sides of each limit, among its outcomes.

    In those, a first time that never comes counts as the duration, so that they can be compared.
    """

    def capped(node: Tree) -> Tree | None:
        is_first = node[0] == "name" and isinstance(node[1], Reading) and node[1].kind == "first"
        return (
            ("where", ("equal", node, node), node, ("number", model.duration)) if is_first else None
        )

    goals = {OBJECTIVE: objective}
    for index, limit in enumerate(limits):
        goals |= {f"left {index}": limit.left, f"right {index}": limit.right}
    goals = {
        name: each.with_tree(rewritten(each.tree or (), capped)) for name, each in goals.items()
    }
    return assemble(vars(model) | {"outcomes": Named(model.outcomes | goals)})


def for_search(model: Model, limits: Sequence[Limit]) -> tuple[Model, Request]:
    """From `with_goals`: a run of the goals alone, and of each limit's `course`."""
    names = [OBJECTIVE, *(f"{side} {n}" for n in range(len(limits)) for side in ("left", "right"))]
    model = with_outcomes(model, names)
    trees = {f"course {n}": each.course for n, each in enumerate(limits) if each.course}
    courses = Named(
        (name, Formula(repr(tree), tree, names_in(tree))) for name, tree in trees.items()
    )
    model = with_parts(model, replace(system(model), observables=courses))
    first = Request.of(model, [])
    request = first._replace(observables=tuple(map(Observable, (*names, *courses))))
    return reduced_to(model, [*names, *courses]), request
