"""The warning of cells lost through max_age, for targets whose own runs keep no audit."""

import jax
import numpy as np

from fkjax.model.formula import Formula
from fkjax.model.model import Model, system
from fkjax.model.validation import awaits_data, centres, extents, open_grid, reads_state
from fkjax.solver.audit import divisions, exits, losses
from fkjax.solver.methods import Method
from fkjax.solver.observables import Request
from fkjax.solver.running import run

AGES, OTHER_POINTS = 400, 7


def ageing_warnings(model: Model, times: np.ndarray, method: Method, tol: float) -> tuple[str, ...]:
    """From one more run, unless the rates alone show that too few cells live so long."""
    parts = system(model)
    lives = [name for name, each in parts.populations.items() if each.max_age]
    if not any(divisions(parts, name) and _may_age_out(model, name, tol) for name in lives):
        return ()
    request = Request.of(model, [])._replace(audits=True)
    output = run(model, times, request, method.levels(model)[-1][1], forward_only=True)
    return tuple(losses(model, jax.tree.map(np.asarray, output.audit), tol))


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
