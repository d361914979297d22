"""Where formulas jump or bend, so that a grid can put a face there or split the cell.

Sampling a jump at fixed points would cost an order of accuracy, and would give the parameter that
places it a gradient of zero.
"""

import math
from collections.abc import Collection
from functools import lru_cache
from typing import NamedTuple

from fkjax.model.formula.evaluation import ORDERINGS, Formula
from fkjax.model.formula.table import Table
from fkjax.model.formula.trees import (
    COORDINATES,
    LEAVES,
    Tree,
    names_in,
    state_in,
    variables_in,
    walk,
)

_SINGULAR = ("divide", "pow", "log", "log2", "log10", "log1p", "tan")
_ZERO: Tree = ("number", 0.0)


class Threshold(NamedTuple):
    """A formula jumps or bends where `argument` passes 0 or, if periodic, any whole number."""

    argument: Tree
    is_periodic: bool
    is_jump: bool

    @property
    def switch(self) -> Tree:
        """An expression that changes sign there."""
        wave = ("sin", ("multiply", ("number", math.pi), self.argument))
        return wave if self.is_periodic else self.argument


@lru_cache(maxsize=256)
def thresholds(tree: Tree | None) -> tuple[Threshold, ...]:
    found = []
    for operation, *operands in walk(tree or _ZERO):
        if operation in (*ORDERINGS, "min", "max"):
            found.append(Threshold(("subtract", *operands), False, operation in ORDERINGS))
        elif operation in ("sign", "abs"):
            found.append(Threshold(operands[0], False, operation == "sign"))
        elif operation in ("floor", "ceil", "mod"):
            turns = ("divide", *operands) if operation == "mod" else operands[0]
            found.append(Threshold(turns, True, True))
    return tuple(dict.fromkeys(found))


def in_time_alone(tree: Tree) -> bool:
    return variables_in(tree) == {"t"}


def time_thresholds(tree: Tree | None) -> list[Threshold]:
    return [each for each in thresholds(tree) if in_time_alone(each.argument)]


def searched_in_time(formula: Formula) -> list[Threshold]:
    """The thresholds in time whose roots algebra does not find."""
    return [each for each in time_thresholds(formula.tree) if not roots(each.switch, "t")]


def switches(formula: Formula) -> tuple[Tree, ...]:
    """Expressions whose change of sign makes the formula jump."""
    return tuple(each.switch for each in thresholds(formula.tree) if each.is_jump)


def kinks_in_space(formula: Formula) -> tuple[Tree, ...]:
    """Expressions of the place alone, whose change of sign makes the formula's slope jump."""
    within_tests = {inner for switch in switches(formula) for inner in thresholds(switch)}
    bends = (t.switch for t in thresholds(formula.tree) if not (t.is_jump or t in within_tests))
    return tuple(s for s in bends if variables_in(s) and variables_in(s) <= set("xyzr"))


def _jump_names(formula: Formula) -> frozenset[str]:
    return frozenset().union(*map(names_in, switches(formula)))


def jumps_along(formula: Formula, coordinates: Collection[str]) -> bool:
    return not _jump_names(formula).isdisjoint(coordinates)


def is_rough(formula: Formula) -> bool:
    """Whether the formula may jump or bend, which makes convergence irregular."""
    if formula.tree is None:
        return formula.uses(*COORDINATES)
    is_tabulated = any(table.points for table in tables_in(formula))
    return is_tabulated or any(variables_in(each.argument) for each in thresholds(formula.tree))


def tables_in(formula: Formula) -> list[Table]:
    trees = [formula.tree or _ZERO, *(tree for _, tree in formula.arguments)]
    return [node[1] for tree in trees for node in walk(tree) if node[0] == "data"]


def jumps_with_state(formula: Formula) -> bool:
    """Whether the formula jumps where the solution passes some level."""
    return bool(state_in(_jump_names(formula)))


def has_face(switch: Tree) -> bool:
    """Whether the grid follows this switch exactly: any in time alone, or one at a known age."""
    return in_time_alone(switch) or bool(roots(switch, "a"))


def is_followed(formula: Formula) -> bool:
    """Whether the grid follows every jump and bend of the formula."""
    if formula.tree is None:
        return not is_rough(formula)
    moving = (each for each in thresholds(formula.tree) if variables_in(each.argument))
    in_time = all(set(table.points) <= {"t"} for table in tables_in(formula))
    return in_time and all(has_face(each.switch) for each in moving)


def is_stepwise(formula: Formula) -> bool:
    """Whether time and age enter the formula only through jumps that the grid follows."""

    def varies(tree: Tree) -> bool:
        if tree[0] in LEAVES:
            return tree[1] in ("t", "a")
        if tree[0] in (*ORDERINGS, "sign", "floor", "ceil") and is_followed(formula):
            return False
        return any(map(varies, tree[1:]))

    if formula.tree is None or formula.names != names_in(formula.tree):  # the tree is not all of it
        return not formula.uses("t", "a")
    return not varies(formula.tree)


def may_have_pole(formula: Formula) -> bool:
    """False for a formula with corners in age that surely stays finite at every age."""
    if formula.tree is None or not corners(formula, "a"):
        return formula.uses("a")
    nodes = walk(formula.tree)
    operands = (n[-1] if n[0] == "divide" else n[1] for n in nodes if n[0] in _SINGULAR)
    return any("a" in names_in(operand) for operand in operands)


@lru_cache(maxsize=256)
def corners(formula: Formula, coordinate: str) -> tuple[Tree, ...]:
    """The values of a coordinate at which the formula jumps or bends, where algebra finds them."""
    found = (root for each in thresholds(formula.tree) for root in roots(each.switch, coordinate))
    return tuple(dict.fromkeys(found))


def roots(tree: Tree, coordinate: str, target: Tree = _ZERO) -> list[Tree]:
    """Solve tree = target, if the coordinate stands once and alone, in operations with inverses."""
    operation, *operands = tree
    if variables_in(tree) != {coordinate}:
        return []
    if operation == "name":
        return [target]
    varying = [coordinate in names_in(operand) for operand in operands]
    if sum(varying) != 1:
        return []
    first, other = varying[0], operands[-1] if varying[0] else operands[0]
    targets: list[Tree] = []
    if operation == "add":
        targets = [("subtract", target, other)]
    elif operation == "subtract" and target == _ZERO:
        targets = [other]  # so that a > c and c < a give the same tree
    elif operation == "subtract":
        targets = [("add", target, other) if first else ("subtract", other, target)]
    elif operation == "multiply":
        targets = [("divide", target, other)]
    elif operation == "divide" and first:
        targets = [("multiply", target, other)]
    elif operation == "negative":
        targets = [("negative", target)]
    elif operation == "abs":
        targets = [target, ("negative", target)]
    elif operation == "pow" and other == ("number", 2.0) and first:
        root = ("sqrt", ("abs", target))
        targets = [root, ("negative", root)]
    inner = operands[varying.index(True)]
    return [root for goal in targets for root in roots(inner, coordinate, goal)]
