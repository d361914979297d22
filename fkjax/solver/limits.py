"""The requests that are refused before any memory is taken."""

import math
from typing import Any

import numpy as np

from fkjax.errors import InputError
from fkjax.lazy import jnp
from fkjax.model.arrays import is_traced
from fkjax.model.model import Model, anatomy, is_curve, number
from fkjax.solver.methods.base import Level, step_count
from fkjax.solver.observables import Request

MAX_TIMES = 1_000_000
MAX_NUMBERS = 100_000_000  # in the state, and in a stored density
MAX_STEPS = 10_000_000
MAX_WORK = 1e12


def check_times(model: Model, times: Any) -> Any:
    """The output times as a flat array: in NumPy, unless they are traced."""
    if is_traced(times):
        return jnp.asarray(times, dtype=float).ravel()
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


def check_tolerance(tol: float | None) -> None:
    if tol is not None and not 1e-12 <= number(tol, "tol") < 1:
        raise InputError(f"tol = {tol:g}: give a relative tolerance from 1e-12 to below 1.")


def check_measured(model: Model) -> None:
    for name in (name for name, table in model.tables.items() if table.values is None):
        raise InputError(
            f"[tables.{name}]: only a fit can measure it. To solve without data, add values."
        )


def check_size(model: Model, level: Level, outputs: int, request: Request) -> None:
    method, period_cells, _ = level
    method.check_resolution(model)
    fewer = "Use fewer steps, cells or modes."
    fewer = "Raise [domain] coarsen, or use fewer steps." if model.image else fewer
    sizes = [
        ("numbers in the state", method.state_size(model, period_cells), MAX_NUMBERS, fewer),
        ("steps", step_count(model, period_cells), MAX_STEPS, "Shorten the duration."),
        ("updates", method.work(model, period_cells, outputs), MAX_WORK, fewer),
    ]
    if request.density:
        shape = anatomy(model).grid.shape if model.image else map(len, request.grid(model).values())
        stored = outputs * math.prod(shape)
        sizes.append(("numbers in the stored density", stored, MAX_NUMBERS, "Ask for fewer times."))
    for what, size, most, remedy in sizes:
        if size > most:
            raise InputError(f"the grid needs {size:.3g} {what}; the limit is {most:.0e}. {remedy}")
