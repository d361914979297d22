"""What the bounds, and not the data, did to the intervals.

An end may be closed only because another parameter met its bound, and a side may be open only
because its own bound came too soon. Both show when the fit is repeated with the bounds lifted. That
takes solves, so it is tried only where the quadratic model of the misfit suspects one or the other.
"""

from copy import copy
from typing import NamedTuple

import numpy as np

from fkjax.calibration.objective import Objective, State
from fkjax.calibration.optimisers.levenberg_marquardt import active_bounds, minimise, regularised
from fkjax.calibration.uncertainty.profiles import (
    GAIN,
    Ends,
    Sides,
    profile_at,
    sides_of,
    wald_half_width,
)

# An end is held by another's bound if lifting that moves it this many times as far from the
# estimate. Nearer to 1, a bound that merely trims an interval would open it.
HELD_BEYOND = 1.5
# An open side is probed at this many times the reach of a quadratic misfit. More would blame
# bounds that are generous, and less would miss skewed profiles.
PROBED_BEYOND = 3.0
LOOSE = 2.0  # a quadratic reach in a logarithm, past which wider bounds would say little more


class BoundEffects(NamedTuple):
    """Arrays of shape (fits, parameters, 2), for the lower and the upper side."""

    holder: np.ndarray  # the parameter whose bound alone closes this side, or -1
    too_narrow: np.ndarray  # whether the data would close this side, beyond its own bound


def bound_effects(objective: Objective, optimum: State, ends: Ends) -> BoundEffects:
    sides, start = sides_of(objective, optimum)
    distance = np.abs(ends.position.ravel() - sides.centre)  # NaN where open
    others = (active_bounds(objective, ends.state) & ~sides.pinned)[:, : objective.count]
    holder = np.where(others, np.abs(ends.state.gradient[:, : objective.count]), -1).argmax(axis=1)
    blocked = others.any(axis=1) & np.isfinite(distance)
    # Along a direction that the data leave flat, even a bound that is never lifted is the cause.
    held = blocked & (wald_half_width(sides, ends.state) > np.maximum(1.0, 3 * distance))
    maybe_held = blocked & ~held & (_score(sides, ends.state) < 0.9 * sides.level)

    is_open = np.isnan(distance) & ~ends.lost.ravel()
    maybe_narrow = is_open & _is_near_bound(objective, sides, start)
    too_narrow = np.zeros_like(held)
    if (tried := maybe_held | maybe_narrow).any():
        beyond = HELD_BEYOND * distance[tried]
        allowed, ruled_out = _probe(
            _without_bounds(objective), sides.take(tried), start.take(tried), beyond
        )
        held[tried] |= maybe_held[tried] & allowed
        too_narrow[tried] = maybe_narrow[tried] & ruled_out
    shape = ends.position.shape
    return BoundEffects(np.where(held, holder, -1).reshape(shape), too_narrow.reshape(shape))


def _score(sides: Sides, end: State) -> np.ndarray:
    """How many standard errors each end lies outwards of the optimum, if there were no bounds."""
    newton = np.linalg.solve(regularised(end.matrix), end.gradient[..., None])[..., 0]
    return sides.sign * newton[sides.pinned] * sides.level / wald_half_width(sides, end)


def _is_near_bound(objective: Objective, sides: Sides, optimum: State) -> np.ndarray:
    """Whether the data hold the parameter fairly well, and its bound is within a probe's reach."""
    reach = wald_half_width(sides, optimum)
    logarithmic = objective.space.logarithmic[sides.pinned.argmax(axis=1)]
    loose = LOOSE * np.where(logarithmic, 1.0, np.abs(sides.centre) + sides.to_bound)
    return (reach < loose) & (sides.to_bound < PROBED_BEYOND * reach)


def _without_bounds(objective: Objective) -> Objective:
    """The same coordinates, with far wider bounds and with no monitor to see what lies there."""
    lifted, count = copy(objective), objective.count
    lifted.space = space = objective.space.widened()
    lifted.lower = np.append(space.encode(space.least), objective.lower[count:])
    lifted.upper = np.append(space.encode(space.most), objective.upper[count:])
    lifted.watch = None
    return lifted


def _probe(
    lifted: Objective, sides: Sides, optimum: State, beyond: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Whether the lifted interval reaches a point on each side, and whether it stops short of it.

    The point is `beyond` the old optimum, or where that is NaN, well beyond the lifted one. Where
    the model fails there, or a bound remains, the answer to both is no.
    """
    free = minimise(lifted, optimum.take(np.arange(len(beyond))), GAIN, iterations=40)
    moved = sides.sign * (free.point[sides.pinned] - sides.centre)
    reach = np.minimum(wald_half_width(sides, free), 1e4)
    distance = np.where(np.isnan(beyond), moved + PROBED_BEYOND * reach, beyond)
    trial = profile_at(lifted, sides, optimum, distance)
    arrived = np.isclose(trial.point[sides.pinned], sides.centre + sides.sign * distance, 0, 1e-9)
    inside = 2 * (trial.misfit - free.misfit) < sides.level**2
    ruled_out = (
        arrived
        & ~inside
        & np.isfinite(trial.misfit)
        & (reach < 3 * wald_half_width(sides, optimum))
    )
    return inside | (moved > distance), ruled_out
