"""Formulas that jump where the solution passes a level, as where(oxygen < 0.1, death, 0) does.

Sampling such a test would cost an order of accuracy, and give the level a gradient of zero. So each
test is replaced by its share: the part of a cell, and of a substep, in which it holds. That is
found from the test's switch g, the difference of its sides, taken as linear over both. Likewise
floor(g) is replaced by its mean, and `ceil`, `mod` and `sign` are written in terms of those two.
For a quantity that is the same everywhere, crossings.py finds the very time instead.
"""

from functools import partial
from typing import Any

from fkjax.lazy import Array, jnp
from fkjax.model.formula import Formula, names_in, walk
from fkjax.model.formula.evaluation import ORDERINGS
from fkjax.model.formula.jumps import Threshold, thresholds
from fkjax.model.formula.trees import COORDINATES, STATE, Tree, integrals_in, rewritten, state_in
from fkjax.model.system import RECORDED_AMOUNT, is_guard
from fkjax.solver.geometry import Mesh

ZERO: Tree = ("number", 0.0)
ONE: Tree = ("number", 1.0)
SHARE = f"{STATE}share:"


class Thresholds:
    """Rewrites formulas, and collects their `switches` by the names of their shares."""

    def __init__(self, has_voxels: bool = False) -> None:
        self.switches: dict[str, Threshold] = {}  # each after those that it contains
        self.integrands: dict[str, Formula] = {}  # of each count(formula), blended
        self.uncounted: set[str] = set()  # the switches that stand outside any count
        self._has_voxels, self._is_counting = has_voxels, False

    def blended(self, formula: Formula) -> Formula:
        """The formula with shares for its tests, and finite where a place is empty."""
        self.note_integrals(formula)
        return self._blended(formula)

    def note_integrals(self, formula: Formula) -> None:
        self._is_counting = True
        for name in integrals_in(formula.names):
            integrand = Formula(name, name.integrand, names_in(name.integrand))
            self.integrands[name] = self._blended(integrand)
        self._is_counting = False

    def _blended(self, formula: Formula) -> Formula:
        if formula.tree is None or not state_in(formula.names):
            return formula
        return formula.with_tree(rewritten(guarded(formula).tree or ONE, self._blend))

    def _blend(self, node: Tree) -> Tree | None:
        if node[0] == "where" and (test := self._share(node[1])):
            yes, no = (rewritten(_within_domain(each), self._blend) for each in node[2:])
            return ("add", ("multiply", test, yes), ("multiply", ("subtract", ONE, test), no))
        if node[0] in ("floor", "ceil", "mod", "sign") and self._is_on_state(node):
            return self._stepwise(*node)
        return self._share(node)

    def _stepwise(self, operation: str, operand: Tree, divisor: Tree = ONE) -> Tree:
        if operation == "sign":
            tests = ("subtract", ("greater", operand, ZERO), ("less", operand, ZERO))
            return rewritten(tests, self._blend)
        if operation == "ceil":
            return ("negative", self._stepwise("floor", ("negative", operand)))
        if operation == "mod":
            turns = self._stepwise("floor", ("divide", operand, ("nonzero", divisor)))
            operand, divisor = (rewritten(each, self._blend) for each in (operand, divisor))
            return ("subtract", operand, ("multiply", divisor, turns))
        level = self._named(operand, is_periodic=True)
        smooth = ("subtract", self.switches[level[1]].argument, ("number", 0.5))
        return (
            "add",
            level,
            ("multiply", ("name", averaged_name(level[1])), ("subtract", smooth, level)),
        )

    def _share(self, node: Tree) -> Tree | None:
        """The share of a test, or of tests joined by logic; None if none is on the state."""
        operation, *operands = node
        if operation in ORDERINGS:
            switch = ("subtract", *(operands if "greater" in operation else operands[::-1]))
            if not self._is_on_state(switch) or is_guard(switch):
                return None
            if operation.endswith("equal"):  # so that it holds where the sides are equal
                return ("subtract", ONE, self._named(("subtract", switch[2], switch[1])))
            return self._named(switch)
        if operation not in ("and", "or", "not"):
            return None
        shares = [self._share(each) for each in operands]
        if not any(shares):
            return None
        truth = (("not_equal", each, ("number", 0.0)) for each in operands)
        first, *rest = (share or plain for share, plain in zip(shares, truth, strict=True))
        if operation == "not":
            return ("subtract", ONE, first)
        # Tests on one quantity are nested or apart, not independent.
        total = ("add", first, *rest)
        if operation == "or":
            return ("min", total, ONE)
        return ("max", ("subtract", total, ONE), ("number", 0.0))

    def _named(self, switch: Tree, is_periodic: bool = False) -> Tree:
        argument = rewritten(switch, self._blend)
        # Where a switch bends, as in abs(c - 5) < 0.1, it may pass zero and at once return.
        for bend in (each for each in thresholds(argument) if not each.is_jump):
            if self._is_on_state(bend.argument):
                self._name_of(bend)
        return ("name", self._name_of(Threshold(argument, is_periodic, True)))

    def _name_of(self, switch: Threshold) -> str:
        known = (name for name, other in self.switches.items() if other == switch)
        name = next(known, f"{SHARE}{len(self.switches)}")
        self.switches[name] = switch
        self.uncounted |= set() if self._is_counting else {name}
        return name

    def _is_on_state(self, tree: Tree) -> bool:
        """A test on a coordinate too is dealt with by cutting the cells, where those are cut."""
        names = names_in(tree)
        cut = {"a"} if self._has_voxels or self._is_counting else COORDINATES - {"t"}
        return bool(state_in(names) - {RECORDED_AMOUNT}) and names.isdisjoint(cut)


def averaged_name(name: str) -> str:
    """The name of what is 1 while floor(g) is taken as g - 1/2, and else 0. See crossings.py."""
    return f"{name}:is_averaged"


def level_at(switch: Array, is_periodic: Any) -> Array:
    """The value of a test, or of floor(g)."""
    return jnp.where(is_periodic, jnp.floor(switch), jnp.where(switch > 0, 1.0, 0.0))


def share(mesh: Mesh, before: Array, after: Array, is_periodic: bool) -> Array:
    """The mean level, given g at the start and the end of a step. Shapes are (*space, cohorts)."""
    middle, square = (before + after) / 2, (after - before) ** 2
    for axis in (axis for axis, size in enumerate(middle.shape[:-1]) if size > 1):
        square = square + mesh.rises(axis, middle) ** 2
    edge = jnp.round(middle) if is_periodic else 0.0  # the nearest
    is_cut = 4 * (middle - edge) ** 2 < square
    width = jnp.sqrt(jnp.where(is_cut, square, 1.0))
    within = 0.5 + middle / width
    if is_periodic:
        high, low = (_under_floor(middle - edge + side * width / 2) for side in (1, -1))
        within = edge + (high - low) / width
    return jnp.where(is_cut, within, level_at(middle, is_periodic))


def _under_floor(end: Array) -> Array:
    """The integral of floor, from 0."""
    whole = jnp.floor(end)
    return whole * (end - (whole + 1) / 2)


def guarded(formula: Formula) -> Formula:
    """The formula in which u·ln(u) and u/total are 0 where there are no cells."""
    if formula.tree is None or not state_in(formula.names):
        return formula
    return formula.with_tree(_guard(formula.tree, "nonzero"))


def _within_domain(tree: Tree) -> Tree:
    """A branch that stays finite a little beyond its test, where a share still reads it."""
    return _guard(tree, "positive")


def _guard(tree: Tree, guard: str) -> Tree:
    def rule(node: Tree) -> Tree | None:
        is_whole = node[-1][0] == "number" and node[-1][1].is_integer() if node[0] == "pow" else 0
        if guard == "positive":
            index = {"log": 1, "log2": 1, "log10": 1, "sqrt": 1, "pow": int(not is_whole)}
        else:
            is_inverse = node[0] == "pow" and node[2][0] == "negative"
            index = {"log": 1, "log2": 1, "log10": 1, "divide": 2, "pow": int(is_inverse)}
        which = index.get(node[0])
        if not which or not any(n[0] == "name" and n[1][0] == STATE for n in walk(node[which])):
            return None
        operands = list(map(partial(rewritten, rule=rule), node[1:]))
        operands[which - 1] = (guard, operands[which - 1])
        return (node[0], *operands)

    return rewritten(tree, rule)
