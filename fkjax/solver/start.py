"""Densities at time 0, read from the data themselves.

A grid rounds off the kinks of a table, and would near its values there only at first order. A
series ripples beside any kink or jump.
"""

from typing import Any

import numpy as np

from fkjax.lazy import Array, jnp
from fkjax.model.arrays import is_traced
from fkjax.model.model import Model, system
from fkjax.model.validation import open_grid
from fkjax.solver.grid.coefficients import is_tabulated_in_space
from fkjax.solver.methods.base import Method, Output
from fkjax.solver.observables import Request


def start_rows(model: Model, times: Any, method: Method) -> np.ndarray | None:
    """Which outputs to read from the data, or None if there are none."""
    if not (model.tables or method.ripples) or is_traced(times) or times.min() > 0:
        return None
    if model.image or model.mask:
        return None
    if any(
        dose.kill and (dose.records or dose.moves or 0 in (dose.times or ()))
        for dose in model.doses
    ):
        return None
    return times == 0


def with_exact_start(
    model: Model, is_start: Array, output: Output, request: Request, method: Method
) -> Output:
    values, densities = output.values, {None: output.density, **(output.densities or {})}
    populations, grid = system(model).populations, open_grid(request.grid(model))
    for of in (None, *model.populations) if populations else ():
        read = [populations[of]] if of else list(populations.values())
        starts = [each.formulas["initial"] for each in read]
        if any(each.max_age for each in read):
            continue
        if not (method.ripples or any(is_tabulated_in_space(model, start) for start in starts)):
            continue

        def replaced(solved: Array, at: dict[str, Any], starts: Any = starts) -> Array:
            exact = sum(start(model.parameters | at) for start in starts) + jnp.zeros(
                solved.shape[1:]
            )
            return jnp.where(is_start.reshape(-1, *(1,) * exact.ndim), exact[None], solved)

        places = {
            column: dict(one.at)
            for column, one in enumerate(request.observables)
            if (one.kind, one.of, set(dict(one.at))) == ("density", of, set(model.axes))
        }
        if columns := list(places):
            at = {
                axis: jnp.array([place[axis] for place in places.values()]) for axis in model.axes
            }
            values = values.at[:, np.array(columns)].set(replaced(values[:, np.array(columns)], at))
        if request.density and not request.cells:
            in_space = {axis: grid[axis][0] if "age" in grid else grid[axis] for axis in model.axes}
            densities[of] = replaced(densities[of], in_space)
    total = densities.pop(None)
    return output._replace(values=values, density=total, densities=output.densities and densities)
