"""The breakpoints of a solution: the times, or times of birth, at which it jumps or bends.

Each gets a face of the grid, so that the solution is smooth within every cell. They arise so:

- A dose, or a formula that switches in time, at T: the time T.
- Initial data, or the kill of a dose at T, with a corner at the age c: the birth time -c or T - c.
- A rate with a corner at the age c: the birth time T - c, for the start and each switch T. Those
  cohorts are the first to pass c under the new rates.
- Fertility with a corner at the age c: b + c, when each breakpoint b above starts or stops giving
  birth. That goes on for generations, each smoother than the last.

A coupled model has only the first kind, with the ends of infusions: its age cells are equal.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from fkjax.lazy import Array, jax, jnp
from fkjax.model.arrays import epsilon, is_traced
from fkjax.model.formula import Formula, Values, evaluate, names_in, walk
from fkjax.model.formula.jumps import (
    Threshold,
    corners,
    searched_in_time,
    switches,
    tables_in,
)
from fkjax.model.formula.trees import Tree, variables_in
from fkjax.model.memoise import memoised
from fkjax.model.model import Model, formulas, is_coupled, roles, vital_rates
from fkjax.solver.grid.switches import Switches, find_switches, moving_switches

# With each generation given faces, a derivative by the age of division gains an order, up to the
# births' own. More would only add cells.
GENERATIONS = 3
DEFAULT_SLOTS = 256  # for switches, if not even the model's own parameters are known

# Times, as the sums of a tree of parameters and each of its offsets. FIXED is the tree of those
# that no parameter moves, and SWITCHES stands for the array of all switches that one does.
Times = dict[Tree, np.ndarray]
FIXED: Tree = ("number", 0.0)
SWITCHES: Tree = ("name", "the switches")


class Breakpoints(NamedTuple):
    fixed: np.ndarray
    moving: Times
    thresholds: tuple[Threshold, ...]  # whose switches move
    parameters: frozenset[str]  # that move any of them

    def switches(self, model: Model, slots: int) -> Switches:
        """`find_switches`, for a model whose `parameters` carry no derivatives."""
        values = {name: model.parameters[name] for name in self.parameters}
        return find_switches(self.thresholds, values, model.duration, slots)

    def moving_times(self, parameters: Values, switch_times: Any, xp: Any) -> Any:
        """Those that move, in one array. It is NaN for a spare switch."""
        return _evaluate(self.moving, parameters, switch_times, xp)

    def with_derivatives(self, parameters: Values, found: Switches) -> Array:
        """`moving_times`, as a function that JAX can differentiate."""
        values = {name: parameters[name] for name in self.parameters}
        return self.moving_times(values, moving_switches(self.thresholds, values, found), jnp)


def breakpoints(model: Model) -> Breakpoints:
    return memoised(_breakpoints, model, ())


def _breakpoints(model: Model) -> Breakpoints:
    start, (in_time, thresholds) = _times([FIXED]), _switch_times(model)
    fixed = [dose for dose in model.doses if not dose.moves]
    doses = [{FIXED: np.array(dose.times or ())} for dose in fixed]
    if is_coupled(model):
        ends = [{FIXED: np.add(dose.times or (), dose.duration)} for dose in fixed]
        return _within_run(model, _union(start, in_time, *doses, *ends), thresholds)
    found = _union(start, in_time, *doses, _sums(start, _ages(model.initial), -1))
    for dose, times in zip(model.doses, doses, strict=True):
        found = _union(found, _sums(times, _ages(dose.kill), -1))
    jumps, found = (
        found,
        _union(found, _sums(_union(start, in_time), _times(age_corners(model)), -1)),
    )
    for _ in range(GENERATIONS):
        jumps = found = _union(found, _sums(jumps, _ages(model.fertility), 1))
    return _within_run(model, found, thresholds)


def period_of(model: Model) -> float:
    """Breakpoints that are a whole number of periods apart share a face."""
    return 4 * model.duration if is_coupled(model) else model.max_age or model.duration


def _within_run(model: Model, found: Times, thresholds: tuple[Threshold, ...]) -> Breakpoints:
    fixed, period = found.pop(FIXED), period_of(model)
    fixed = fixed[(fixed >= -(model.max_age or 0)) & (fixed <= model.duration)]
    moving = {tree: _distinct(offsets % period, period) for tree, offsets in found.items()}
    names = frozenset().union(*map(names_in, (*moving, *(each.argument for each in thresholds))))
    return Breakpoints(fixed, moving, thresholds, names - {"t", SWITCHES[1]})


def age_corners(model: Model) -> tuple[Tree, ...]:
    """The ages at which a vital rate jumps or bends, as far as they may lie within a life."""
    found = (tree for formula in vital_rates(model) for tree in corners(formula, "a"))
    within = (each for each in found if names_in(each) or 0 < constant(each) < (model.max_age or 0))
    return tuple(dict.fromkeys(within))


def jump_times(model: Model) -> np.ndarray:
    """The times of the doses, and those at which a formula jumps or bends, in order."""
    return memoised(_jump_times, model, breakpoints(model).parameters)


def _jump_times(model: Model) -> np.ndarray:
    searched = breakpoints(model).switches(model, 0).times
    found = _evaluate(_switch_times(model)[0], model.parameters, searched, np)
    found = np.concatenate([found, *(dose.times or () for dose in model.doses if not dose.moves)])
    return _distinct(found[(found >= 0) & (found <= model.duration)], model.duration)


def switch_slots(model: Model) -> int:
    """How many moving switches to make room for, where their number is not known in time.

    It is enough for the model's own parameters and for each at either bound, within reason.
    """
    points = breakpoints(model)
    if not points.thresholds:
        return 0
    if is_traced([model.parameters[name] for name in points.parameters]):
        return DEFAULT_SLOTS
    ends = [(name, end) for name in points.parameters for end in model.bounds.get(name, ())]
    varied = [model.with_parameters({name: end}) for name, end in ends if 0 < abs(end) < math.inf]
    own, *others = (len(points.switches(each, 0).times) for each in (model, *varied))
    return 2 ** math.ceil(math.log2(max(1.5 * own, min(max(others, default=0), 4 * own)) + 8))


def constant(tree: Tree) -> float:
    with np.errstate(all="ignore"):
        return float(evaluate(tree, {}, np))


def _switch_times(model: Model) -> tuple[Times, tuple[Threshold, ...]]:
    """When the formulas of the equation switch, and the thresholds that SWITCHES stands for."""
    every = [role.formula for role in roles(model).values() if role.acts_all_along]
    knots = [
        table.points["t"] for each in every for table in tables_in(each) if "t" in table.points
    ]
    searched = dict.fromkeys(each for formula in every for each in searched_in_time(formula))
    moving = tuple(each for each in searched if names_in(each.argument) != {"t"})
    fixed = find_switches([each for each in searched if each not in moving], {}, model.duration)
    solved = _times(tree for formula in every for tree in corners(formula, "t"))
    return _union(
        solved, {FIXED: np.concatenate([fixed.times, *knots])}, _times([SWITCHES] if moving else [])
    ), moving


def _times(trees: Iterable[Tree]) -> Times:
    each = ({t: np.zeros(1)} if names_in(t) else {FIXED: np.array([constant(t)])} for t in trees)
    return _union(*each)


def _ages(formula: Formula) -> Times:
    return _times(corners(formula, "a"))


def _union(*parts: Times) -> Times:
    trees = dict.fromkeys(tree for part in parts for tree in part)
    return {t: np.unique(np.concatenate([p[t] for p in parts if t in p])) for t in trees}


def _sums(times: Times, ages: Times, sign: int) -> Times:
    """Each time plus, or minus, each age."""

    def joined(time: Tree, age: Tree) -> Tree:
        if age == FIXED:
            return time
        if sign > 0 and time[0] == "subtract" and time[2] == age:
            return time[1]
        if sign > 0 and time[0] == "add" and repr(time[2]) > repr(age):
            return ("add", joined(time[1], age), time[2])  # in one order, so that equal sums merge
        return ("add" if sign > 0 else "subtract", time, age)

    pairs = ((time, age) for time in times for age in ages)
    return _union(
        *({joined(t, a): np.add.outer(times[t], sign * ages[a]).ravel()} for t, a in pairs)
    )


def _distinct(values: np.ndarray, scale: float) -> np.ndarray:
    values = np.sort(values)
    return values[np.diff(values, prepend=-np.inf) > 16 * np.finfo(float).eps * scale]


def _evaluate(times: Times, parameters: Values, switch_times: Any, xp: Any) -> Any:
    values = {**parameters, SWITCHES[1]: switch_times}
    with np.errstate(all="ignore"):
        sums = [
            xp.reshape(xp.asarray(evaluate(tree, values, xp)), (-1, 1)) + xp.asarray(offsets)[None]
            for tree, offsets in times.items()
        ]
    return xp.concatenate([xp.zeros(0), *(each.ravel() for each in sums)])


def without_derivatives(model: Model) -> Model:
    """The model to lay a grid out for. What moves breakpoints is in NumPy, if it is known."""
    values = {name: model.parameters[name] for name in breakpoints(model).parameters}
    if is_traced(values):
        values = jax.lax.stop_gradient(values)
    return model.with_parameters(values if is_traced(values) else jax.tree.map(np.asarray, values))


def separate_breakpoints(model: Model, slots: int) -> Model:
    """The model with breakpoints that share a face moved a sliver apart, when differentiated.

    Faces repeat with the period max_age, so breakpoints whole periods apart share one. Unless they
    move together, its derivative would go to the wrong parameter, or to none.
    """
    points = breakpoints(model)
    placing = {name: model.parameters[name] for name in points.parameters}
    if not is_traced(placing):
        return model
    names, period = sorted(points.parameters - _compared_exactly(model)), period_of(model)
    rounding = epsilon() * max(period, model.duration)

    @jax.custom_jvp
    def moved(values: Values) -> Values:
        return values

    @moved.defjvp
    def _(primals: tuple[Values], tangents: tuple[Values]) -> tuple[Values, Values]:
        values = jax.lax.stop_gradient(primals[0])
        found = points.switches(model.with_parameters(values), slots)
        placed = points.with_derivatives(values, found)
        slopes = jax.jacfwd(points.with_derivatives)(values, found)
        others = jnp.append(placed, _distinct(points.fixed % period, period))
        gaps = jnp.abs((placed[:, None] - others[None] + period / 2) % period - period / 2)
        shifted = dict(primals[0])
        for index, name in enumerate(names):
            slope = jnp.pad(slopes[name], (0, len(others) - len(placed)))
            parting = jnp.abs(slopes[name][:, None] - slope[None])
            is_tied = (gaps < 128 * rounding) & (parting > 1e-4 * jnp.nanmax(jnp.abs(slope)))
            # Irrational ratios keep the slivers of different parameters from cancelling.
            gap = 512 * rounding * math.sqrt(2 + math.pi * index)
            sliver = gap / jnp.min(jnp.where(is_tied, parting, jnp.inf))
            shifted[name] += jnp.where(values[name] > 0, -sliver, sliver)
        return shifted, tangents[0]

    return model.with_parameters(moved(placing))


def _compared_exactly(model: Model) -> frozenset[str]:
    """The names in tests that a sliver could turn, for a whole run or a whole dose."""
    tests = []
    for formula, kind, *_ in roles(model).values():
        nodes = walk(formula.tree or FIXED)
        for test in (*switches(formula), *(n for n in nodes if n[0] in ("equal", "not_equal"))):
            at_a_dose = kind == "dose" and "t" in names_in(test)
            if at_a_dose or not variables_in(test):
                tests.append(test)
    opaque = (formula.names for formula in formulas(model).values() if formula.tree is None)
    return frozenset().union(*map(names_in, tests), *opaque)
