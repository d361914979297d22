"""The scales that the equation itself makes, which sampling its formulas does not show.

Growth at the rate r with diffusion D makes a front of width √(D/r) and speed 2√(D·r) (Fisher and
Kolmogorov). A grid that does not resolve it moves it too fast, so coarse grids may all fill the
domain and then agree with each other, far from the truth.
"""

import math
from typing import NamedTuple

import numpy as np

from fkjax.accuracy.survey import survey
from fkjax.model.model import Model, formulas, growth_law, is_coupled, refined_axes
from fkjax.model.validation import sample_points, sampled

# A front that moves less than this share of the domain changes no result that much.
STANDSTILL = 1e-6
# Data whose logarithm varies by less than this over space grow everywhere at once.
SHALLOW = 3.0


class Scales(NamedTuple):
    """The longest substep and the widest cell at which comparing grids can be trusted."""

    substep: float = math.inf
    cell: float = math.inf


def scales(model: Model) -> Scales:
    """The substep is that of a scheme of second order, which splits growth from diffusion."""
    law, is_alone = growth_law(model), not is_coupled(model)
    if is_alone and (law.is_log_linear or law.lifts_tails):
        return Scales()  # no front forms, and a step of any length is sound
    found = survey(model)
    rate, diffusion = found.growth, found.diffusion
    least = Scales() if law.is_exact or not found.reaction else Scales(1 / found.reaction)
    if not (refined_axes(model) and diffusion > 0 and rate > 0):
        return least
    life = model.max_age if is_alone and model.max_age and model.fertility.is_zero else math.inf
    folds = rate * min(model.duration, life)  # of growth by the factor e
    steepness = math.inf if _is_uneven(model) else 0.0
    if is_alone and not found.is_bistable:
        with np.errstate(all="ignore"):
            steepness = _steepness(model, folds)
    length = max(high - low for low, high in model.axes.values())
    if not steepness or 2 * math.sqrt(diffusion / rate) * folds < STANDSTILL * length:
        return least
    # Data with a tail that is less steep keep it, and make a wider front.
    width = max(math.sqrt(diffusion / rate), 1 / steepness)
    # The speed errs by about (cell/width)²/24 and (r·substep)²/4. Over the front's whole way, that
    # may add up to one width.
    folds = min(folds, length / (2 * width))
    substep = min(least.substep, min(1, math.sqrt(4 / folds)) / rate)
    if found.is_bistable:  # such a front sticks between cells that are wider than it, on every grid
        return Scales(substep, width / 2)
    return Scales(substep, width * min(2, math.sqrt(24 / folds)))


def _is_uneven(model: Model) -> bool:
    is_held = any(field.wall is not None for field in model.fields.values())
    return is_held or any(formula.uses(*model.axes) for formula in formulas(model).values())


def _steepness(model: Model, depth: float) -> float:
    """The steepest slope of ln u in space that data or deaths make, within `depth` of its peak."""
    profiles = []
    for formula in (model.initial, model.newborn):
        mantissa, exponent = formula.scaled(model.parameters | sample_points(model, formula), np)
        profiles.append((formula, np.log(mantissa) + exponent))
    profiles += [(dose.kill, np.log1p(-sampled(model, dose.kill))) for dose in model.doses]
    profiles.append((model.mortality, -model.duration * sampled(model, model.mortality)))
    steepest = 0.0
    for formula, logs in profiles:
        points = sample_points(model, formula)
        logs = np.broadcast_arrays(logs, *points.values())[0]
        for axis, name in enumerate(points):
            if name not in model.axes:
                continue
            below = np.moveaxis(np.max(logs, axis=axis, keepdims=True) - logs, axis, 0)
            counts = (np.minimum(below[1:], below[:-1]) < depth) & (below.max(axis=0) > SHALLOW)
            slopes = np.abs(np.diff(below, axis=0))[counts] / np.diff(points[name].ravel())[0]
            steepest = max(steepest, np.max(slopes, initial=0.0))
    return steepest
