"""What a solve will cost, and the requests that are refused before any memory is taken."""

import math
from typing import Any

import numpy as np

from fkjax.errors import InputError
from fkjax.model.arrays import is_traced, jax_numpy
from fkjax.model.model import Model, is_curve
from fkjax.solver.methods import Galerkin, Method, Published, Volumes, gauss_points
from fkjax.solver.observables import density_grid

MAX_TIMES = 1_000_000
MAX_NUMBERS = 100_000_000  # in the state, and in a stored density
MAX_STEPS = 10_000_000
MAX_WORK = 1e12
MAX_PUBLISHED_MODES = 16
COHORT_COST = 16  # of a cohort's coefficients, in updates of one number


def check_times(model: Model, times: Any) -> Any:
    """The output times as a flat array: in NumPy, unless they are traced."""
    if is_traced(times):
        return jax_numpy().asarray(times, dtype=float).ravel()
    try:
        given = np.atleast_1d(np.asarray(times))
        times = given.astype(float)
    except (TypeError, ValueError):
        raise InputError("times: expected a list of numbers.") from None
    if times.ndim != 1 or not 0 < len(times) <= MAX_TIMES or not np.isfinite(times).all():
        raise InputError(f"times: give a flat list of 1 to {MAX_TIMES:,} finite numbers.")
    if is_curve(model):
        return times
    slack = 1e-6 if given.dtype == np.float32 else 1e-12
    outside = times[(times < 0) | (times > model.duration * (1 + slack))]
    if len(outside):
        remedy = (
            "Count time from the initial data." if outside[0] < 0 else "Raise [domain] duration."
        )
        raise InputError(
            f"time {outside[0]:g} is outside the model's span, 0 to {model.duration:g}. {remedy}"
        )
    return np.minimum(times, model.duration)


def state_size(model: Model, method: Method, period_cells: int) -> int:
    """The numbers that describe the solution at one time."""
    if isinstance(method, Published):
        return period_cells * (41 + method.modes**2)
    cohorts = 1 if model.max_age is None else period_cells * method.age_nodes
    if isinstance(method, Galerkin):
        return cohorts * gauss_points(method)
    return cohorts * method.cells ** len(model.axes)


def step_count(model: Model, period_cells: int) -> int:
    return math.ceil(period_cells * model.duration / (model.max_age or model.duration))


def work(model: Model, method: Method, period_cells: int, outputs: int) -> float:
    """Updates of one number in a run. A step never counts for less than its fixed cost."""
    substeps = 1 if isinstance(method, Published) else method.substeps
    if model.max_age is not None:
        period_cells += getattr(method, "grading", 0) * outputs
    least = 50 + (10 * method.cells if isinstance(method, Volumes) and model.axes else 0)
    cohorts = 0 if model.max_age is None else period_cells * getattr(method, "age_nodes", 1)
    size = max(state_size(model, method, period_cells) + COHORT_COST * cohorts, least)
    return float(size) * substeps * (step_count(model, period_cells) + outputs)


def check_size(
    model: Model, method: Method, period_cells: int, outputs: int, density: bool
) -> None:
    if isinstance(method, Published) and method.modes > MAX_PUBLISHED_MODES:
        raise InputError(
            f"modes = {method.modes}: the published scheme's matrix S cannot be inverted in "
            f"float64. Use at most {MAX_PUBLISHED_MODES}, or the galerkin method."
        )
    if isinstance(method, Volumes) and model.axes and method.cells < 2:
        raise InputError("cells: a model with space needs at least 2, or 4 to extrapolate.")
    fewer = "Use fewer steps, cells or modes."
    sizes = [
        ("numbers in the state", state_size(model, method, period_cells), MAX_NUMBERS, fewer),
        ("steps", step_count(model, period_cells), MAX_STEPS, "Shorten the duration."),
        ("updates", work(model, method, period_cells, outputs), MAX_WORK, fewer),
    ]
    if density:
        stored = outputs * math.prod(map(len, density_grid(model).values()))
        sizes.append(("numbers in the stored density", stored, MAX_NUMBERS, "Ask for fewer times."))
    for what, size, most, remedy in sizes:
        if size > most:
            raise InputError(f"the grid needs {size:.3g} {what}; the limit is {most:.0e}. {remedy}")
