"""The times at which a solution jumps or bends. Each gets a face of the grid."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from fkjax.model.formula import evaluate, names_in, walk
from fkjax.model.jumps import COORDINATES, corners, switches
from fkjax.model.model import Model, formulas
from fkjax.model.parser import Tree


def constant(tree: Tree) -> float:
    with np.errstate(all="ignore"):
        return float(evaluate(tree, {}, np))


def break_times(model: Model) -> list[Tree]:
    """Times, of birth if negative, at which the solution jumps or bends."""
    breaks: list[Tree] = [("negative", age) for age in corners(model.initial, "a")]
    for formula in formulas(model).values():
        breaks += corners(formula, "t")
    for dose in model.doses:
        for time in dose.times:
            breaks.append(("number", time))
            breaks += [("subtract", ("number", time), age) for age in corners(dose.kill, "a")]
    return list(dict.fromkeys(breaks))


def shortest_stretch(model: Model, times: np.ndarray) -> float:
    """The least time from the start, a dose or a jump in time, to the next of those or an output.

    It is 0 if parameters place a jump.
    """
    jumps = [tree for formula in formulas(model).values() for tree in corners(formula, "t")]
    if any(map(names_in, jumps)):
        return 0.0
    starts = np.array([0, *map(constant, jumps), *(t for dose in model.doses for t in dose.times)])
    starts = np.unique(starts[(starts >= 0) & (starts <= times.max())])
    ends = np.append(starts, times)
    before = np.searchsorted(starts, ends - 1e-9 * model.duration) - 1
    return float(np.min((ends - starts[before])[before >= 0], initial=np.inf))


def placing_breaks(model: Model) -> frozenset[str]:
    """The parameters that the times of breaks depend on."""
    return frozenset().union(*map(names_in, break_times(model)))


def untied(model: Model) -> Model:
    """The model, with the parameters that place breaks moved by a sliver if two share a face.

    Faces repeat with the period max_age, so breaks whole periods apart share one. Its gradient
    would go to the wrong parameter, or to none.
    """
    breaks, placing = [("number", 0.0), *break_times(model)], placing_breaks(model)
    if not placing or not (names := sorted(placing - _compared_exactly(model))):
        return model
    traced = any(isinstance(model.parameters[name], jax.core.Tracer) for name in placing)
    xp: Any = jnp if traced else np
    dtype, period = jnp.result_type(float), model.max_age or model.duration
    eps = float(jnp.finfo(dtype).eps)
    moving = np.array([index for index, tree in enumerate(breaks) if names_in(tree)])
    with np.errstate(all="ignore"):
        times = xp.hstack([evaluate(tree, model.parameters, xp) for tree in breaks])
        gaps = xp.abs((times[moving, None] - times[None] + period / 2) % period - period / 2)
        close = gaps < 128 * eps * max(period, model.duration)
    tied = xp.any(close & (moving[:, None] != np.arange(len(breaks))[None]))
    # Irrational ratios keep the slivers of different parameters from cancelling.
    slivers = eps ** (2 / 3) * np.sqrt(np.pi + np.arange(len(names)))
    factors = xp.where(tied, 1 - slivers, 1.0).astype(dtype)
    moved = {name: model.parameters[name] * factors[i] for i, name in enumerate(names)}
    return model.with_parameters(moved)


def _compared_exactly(model: Model) -> frozenset[str]:
    """The names in tests that a sliver could turn, for a whole run or a whole dose."""
    tests = [switch for dose in model.doses for switch in switches(dose.kill)]
    tests = [switch for switch in tests if "t" in names_in(switch)]
    for formula in formulas(model).values():
        tests += [s for s in switches(formula) if names_in(s).isdisjoint(COORDINATES)]
        nodes = walk(formula.tree or ("number", 0.0))
        tests += [node for node in nodes if node[0] in ("equal", "not_equal")]
    return frozenset().union(*map(names_in, tests))
