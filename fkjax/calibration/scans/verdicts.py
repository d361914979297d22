"""What images determine. Their voxels are not independent, so there are no intervals.

A parameter is determined if a large change in it, with the others refitted, would move the fit by
a good share of its residuals. The number of voxels does not enter.
"""

import math

import numpy as np

from fkjax.calibration.estimates import Estimate
from fkjax.calibration.scans.search import Found
from fkjax.calibration.uncertainty.verdicts import AT_BOUND, DETERMINED, UNASSESSED, UNDETERMINED

LEAST_MOVE = 0.5  # as a share of the residuals' root mean square
SEED_SHIFT = 2.0  # in cells: a large change in a seed's place. For the rest it is a factor of 2


def estimates(found: Found, is_assessed: bool, is_poor: bool) -> dict[str, Estimate]:
    """A fit that `is_poor` shows only what ran to a bound, as the rest assumes a right model."""
    space = found.level.space
    values = space.decode(found.point).tolist()
    verdicts = _verdicts(found) if is_assessed else [(UNASSESSED, "")] * len(values)
    verdicts = [own if own[0] == AT_BOUND or not is_poor else (UNASSESSED, "") for own in verdicts]
    each = zip(
        space.names, values, verdicts, space.least.tolist(), space.most.tolist(), strict=True
    )
    return {
        name: Estimate(value, None, None, None, verdict == DETERMINED, verdict, advice, least, most)
        for name, value, (verdict, advice), least, most in each
    }


def _verdicts(found: Found) -> list[tuple[str, str]]:
    level, names = found.level, found.level.space.names
    matrix, count = _matrix(found), len(names)
    with_age, given_age = (
        np.linalg.inv(own + 1e-8 * np.eye(len(own))) for own in (matrix, matrix[:count, :count])
    )
    verdicts = []
    for at, name in enumerate(names):
        verdict, advice = UNDETERMINED, f"{name} is not determined by these images"
        is_on_bound = not level.lower[at] < found.point[at] < level.upper[at]
        if matrix[at, at] < 1e-8 and not is_on_bound:
            advice += ". It has no effect on what they show; fix its value."
        elif given_age[at, at] > LEAST_MOVE**-2:
            shares = np.abs(given_age[at]) / given_age[at, at] * (np.arange(count) != at)
            partners = [other for other, share in zip(names, shares, strict=True) if share > 0.3]
            if partners and matrix[at, at] > LEAST_MOVE**2:
                advice += f": {', '.join(partners)} can make up for it"
            advice += ". Fix its value, or add a scan at another time or another segment."
        elif is_on_bound:
            verdict, advice = AT_BOUND, f"{name} ran to its bound. Widen that if it is arbitrary."
        elif with_age[at, at] > LEAST_MOVE**-2:
            advice = (
                f"{name} is not determined by one scan, since it trades against the tumour's age. "
                f"The estimate holds only if that is {level.measured[0].time:g}, as the data say."
            )
        else:
            verdict, advice = DETERMINED, ""
        verdicts.append((verdict, advice))
    return verdicts


def _matrix(found: Found) -> np.ndarray:
    """Gauss-Newton's, by large changes. If all is of one time, the last is in the tumour's age."""
    level, space = found.level, found.level.space
    values, (fitted, slopes) = space.decode(found.point), level.fitted(found.point)
    # Where the bounds span 0, a value near it says nothing of the parameter's scale.
    sizes = np.where(space.least < 0, np.maximum(np.abs(values), space.units), values)
    changes = math.log(2) * np.where(sizes == 0, space.units, sizes)
    changes[np.isin(space.names, found.places)] = SEED_SHIFT * level.cells.grid.spacing.max()
    changes /= space.stretch(values)
    if len({each.time for each in level.measured}) == 1:
        pairs = zip(slopes, level.ageing(found.point), strict=True)
        slopes = [np.concatenate([own, ageing[None]]) for own, ageing in pairs]
        changes = np.append(changes, math.log(2))
    return level.misfit(fitted, slopes).matrix * np.outer(changes, changes)
