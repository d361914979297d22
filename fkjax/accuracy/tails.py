"""The warning that growth may lift tails which were too faint for a method to diffuse."""

import math

import numpy as np

from fkjax.model.arrays import underflow
from fkjax.model.model import Model, growth_law, is_coupled
from fkjax.model.validation import sample_points, sampled
from fkjax.solver.methods import Method

LOST_TAILS = (
    "Growth may lift tails of the data that are too faint for finite volumes to diffuse, and the "
    "error estimate does not cover that. Widen the seed, or give it a faint background."
)


def tail_warnings(method: Method, *models: Model) -> tuple[str, ...]:
    return (LOST_TAILS,) if method.drops_faint_tails and any(map(_lifts_lost_tails, models)) else ()


def _lifts_lost_tails(model: Model) -> bool:
    """Whether growth lifts tails that were too faint to diffuse."""
    if not growth_law(model).lifts_tails or not model.axes or is_coupled(model):
        return False
    faintest = -math.log(underflow())
    length = math.hypot(*(high - low for low, high in model.axes.values()))
    with np.errstate(all="ignore"):
        rate, diffusion = (np.mean(sampled(model, each)) for each in (model.rate, model.diffusion))
        if rate * model.duration < math.log(faintest / 12) or diffusion == 0:
            return False
        # Diffusion fills any tail up to about exp(-1 / filling) before growth lifts it.
        filling = 16 * diffusion / (rate * length**2)
        for formula in (model.initial, model.newborn):
            points = sample_points(model, formula)
            mantissa, exponent = formula.scaled(model.parameters | points, np)
            logs = np.broadcast_arrays(np.log(mantissa) + exponent, *points.values())[0]
            space = tuple(i for i, name in enumerate(points) if name in model.axes)
            depth = np.max(logs, axis=space) - np.min(logs, axis=space)
            if np.any((1 / depth + filling < 1 / faintest) & (depth * filling > 1e-6)):
                return True
    return False
