"""The warnings of cells that are lost through max_age, and of rates that are read as zero."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from fkjax.model.formula import Formula
from fkjax.model.formula.trees import Integral, Tree
from fkjax.model.model import Model, system
from fkjax.model.validation import awaits_data, centres, extents, open_grid, reads_state
from fkjax.solver.audit import divisions, exits, losses
from fkjax.solver.faults import checks, clippings
from fkjax.solver.methods import Method
from fkjax.solver.methods.base import Output
from fkjax.solver.observables import Request
from fkjax.solver.running import run

AGES, OTHER_POINTS = 400, 7
_NEVER_NEGATIVE = {"exp", "sqrt", "abs", "and", "or", "not", "equal", "not_equal"}
_NEVER_NEGATIVE |= {"less", "less_equal", "greater", "greater_equal"}
_KEEPING_SIGNS = {"add", "multiply", "divide", "pow", "min", "tanh", "log1p"}


def audit_warnings(model: Model, output: Output, tol: float) -> tuple[str, ...]:
    """From the output of a request that `audits`."""
    clipped = () if output.clipped is None else clippings(model, output.clipped, tol)
    return *clipped, *(() if output.audit is None else losses(model, output.audit, tol))


def audit(
    model: Model, times: np.ndarray, method: Method, tol: float, request: Request | None = None
) -> tuple[str, ...]:
    """Those warnings from one more run, unless the formulas alone show that there are none.

    With the `request` of earlier runs, it shares their compilation.
    """
    parts = system(model)
    lives = [name for name, each in parts.populations.items() if each.max_age]
    rates = (each.formula for each in checks(parts) if each.is_rate and each.formula)
    may_clip = any(
        reads_state(model, rate) and _may_be_negative(rate.tree, model.parameters) for rate in rates
    )
    if not (may_clip or any(divisions(parts, n) and _may_age_out(model, n, tol) for n in lives)):
        return ()
    request = (request or Request.of(model, []))._replace(audits=True)
    output = run(model, times, request, method.levels(model)[-1][1], forward_only=True)
    return audit_warnings(model, jax.tree.map(np.asarray, output), tol)


def _may_be_negative(tree: Tree | None, parameters: Mapping[str, Any]) -> bool:
    """By its form, given that the state is not. A callable may."""
    if tree is None:
        return True
    operation, *operands = tree
    if operation == "number":
        return bool(operands[0] < 0)
    if operation == "name":
        name = operands[0]
        if name in parameters:
            return bool(np.min(parameters[name]) < 0)
        return isinstance(name, Integral) or name in ("x", "y", "z")
    each = (_may_be_negative(one, parameters) for one in operands[operation == "where" :])
    if operation == "max":
        return all(each)
    if operation in _KEEPING_SIGNS or operation == "where":
        return any(each)
    return operation not in _NEVER_NEGATIVE


def _may_age_out(model: Model, name: str, tol: float) -> bool:
    if model.image:
        return True  # its rates are known only on its cells
    parts = system(model)
    max_age = parts.populations[name].max_age or 0.0
    lines = {axis: centres(ends, OTHER_POINTS) for axis, ends in extents(model).items()}
    grid = open_grid({"a": centres((0, max_age), AGES)} | {k: lines[k] for k in lines if k != "a"})
    shape = np.broadcast_shapes(*(line.shape for line in grid.values()))

    def by_age(formula: Formula, unknown: float) -> np.ndarray:
        is_unknown = reads_state(model, formula) or awaits_data(formula)
        values = unknown if is_unknown else formula(model.parameters | grid, np)
        return np.broadcast_to(values, shape).reshape(AGES, -1)

    with np.errstate(all="ignore"):
        if not any(by_age(rate, 1.0)[-1].any() for rate in divisions(parts, name)):
            return False
        slowest = np.min(sum(by_age(rate, 0.0) for rate in exits(parts, name)), axis=1)
        survival = np.exp(-np.cumsum(slowest[::-1])[::-1] * max_age / AGES)  # from each age on
        start = by_age(parts.populations[name].formulas["initial"], 1.0).sum(axis=1)
        of_start = np.nan_to_num(survival @ start / start.sum())
    generations = 1 + 10 * model.duration / max_age
    return bool(of_start + generations * survival[0] > tol)
