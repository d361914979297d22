"""Which resolutions to compare a method's own with."""

import numpy as np

from fkjax.model.formula.jumps import is_stepwise, time_thresholds
from fkjax.model.model import Model, growth_law, is_curve, refined_axes, varies_in_time, vital_rates
from fkjax.solver.methods import Method, Refinable
from fkjax.solver.methods.refinable import Fields


def has_short_stretch(model: Model, method: Method, times: np.ndarray) -> bool:
    """Whether half the steps may leave a stretch of time uncut, and so hide its error.

    That may be the stretch to an early output, or one that follows a dose or a steep change.
    """
    step = (model.max_age or model.duration) / method.finest(model).period_cells
    early = np.any((times > 0) & (times < 1.99 * step))
    if early or varies_in_time(model) or time_thresholds(model.newborn.tree):
        return True
    return any(0 < time < times.max() for dose in model.doses for time in dose.times)


def directions(model: Model, method: Refinable, times: np.ndarray) -> dict[str, str]:
    """The sources of error, each with the field of the method that controls it."""
    on_timeline = method.uses_timeline(model)
    by_substeps = on_timeline or method.substeps > 1 or has_short_stretch(model, method, times)
    if not on_timeline and not model.fertility.is_zero and _substeps_are_exact(model):
        by_substeps = False
    found = {"time": method.time_field} if by_substeps else {}
    if refined_axes(model):
        found["space"] = method.space_field
    if model.max_age is not None:
        found["age" if by_substeps else "time and age"] = "steps"
    elif not by_substeps:
        found["time"] = "steps"
    return found


def time_fields(model: Model, method: Refinable) -> Fields:
    """What to vary for the error in time.

    Steps that adapt see the values alone. Where those stand still, as a derivative may not, any
    tolerance gives the same steps. So the `steps` vary too, unless they do for the ages.
    """
    return ("step_tol", "steps") if method.step_tol and not model.max_age else (method.time_field,)


def _substeps_are_exact(model: Model) -> bool:
    rates = (each for each in vital_rates(model) if each is not model.fertility)
    diffuses = bool(model.axes) and not model.diffusion.is_zero
    return growth_law(model).is_exact and not diffuses and all(map(is_stepwise, rates))


def same_steps(model: Model, finer: Method, coarser: Method) -> bool:
    """Whether both have much the same steps, once those are shortened to fit max_age."""
    return finer.finest(model).period_cells < 1.4 * coarser.finest(model).period_cells


def staggered(method: Refinable, field: str) -> Refinable:
    """Nearly as many cells or steps, with their faces elsewhere."""
    # An even number of pairs would bring old faces back.
    counts = method.recounted(field, lambda count: max(4, 2 * (round(0.437 * count) | 1)))
    return method.with_counts(**{field: counts})


def comparison(model: Model, method: Method, times: np.ndarray) -> Refinable | None:
    """One method that is coarser in every direction, for a batch to compare with, if any is."""
    if not isinstance(method, Refinable) or is_curve(model):
        return None
    if method.uses_timeline(model):
        return _coupled_comparison(model, method)
    below = method.coarser(("steps", method.space_field) if model.axes else ("steps",))
    if below is None or below.steps < 2:
        return None
    unit = 2 if method.extrapolates else 1
    if model.fertility.uses("t") and below.steps > 2 * unit and below.steps % (2 * unit) == 0:
        # Grids that share faces would miss alike a rise in births just before an output.
        below = below.with_counts(steps=below.steps - unit)
    if has_short_stretch(model, method, times):
        # Only other substeps show the error there. If there cannot be fewer, take far more.
        substeps = method.substeps // 2 if method.substeps % 4 == 0 else 8 * method.substeps
        below = below.with_counts(substeps=substeps)
    return None if same_steps(model, method, below) else below


def _coupled_comparison(model: Model, method: Refinable) -> Refinable | None:
    """Events may be too short for any step to cut, so the substeps must differ too."""
    fields: tuple[str, ...] = ("steps",) if model.max_age else ()
    fields += (method.space_field,) if refined_axes(model) else ()
    fields += time_fields(model, method) if method.step_tol else ()
    below = method.coarser(fields) if fields else method
    if below is None or (model.max_age and same_steps(model, method, below)):
        return None
    return below if method.step_tol else below.with_counts(substeps=method.substeps // 2 or 4)
