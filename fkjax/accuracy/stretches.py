"""The error of the births in stretches of time that are too short for the grid to cut.

Substeps do not refine births, and comparing grids shows nothing of a stretch that none cuts.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fkjax.model.formula import Formula
from fkjax.model.model import Model
from fkjax.model.validation import sample_points
from fkjax.solver.grid.breakpoints import age_corners, jump_times

CUTS = 3  # with this many steps in it, a stretch is cut otherwise by half the steps


def uncut_error(model: Model, times: np.ndarray, steps: int) -> float:
    """A generous guess at the largest such relative error."""
    needed, errors = _stretch_errors(model, times)
    return float(np.max(errors[needed > steps], initial=0.0))


def least_steps(model: Model, times: np.ndarray, tol: float) -> float:
    """The steps at which `uncut_error` is within `tol`."""
    needed, errors = _stretch_errors(model, times)
    return float(np.max(needed[errors > tol], initial=0.0))


def _stretch_errors(model: Model, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each stretch, the steps that would cut it, and its error if they do not."""
    if model.fertility.is_zero:
        return np.empty(0), np.empty(0)
    # A stretch runs from the start, a dose or a jump to the next of those, or to an output.
    starts = np.union1d(0.0, jump_times(model))
    starts = starts[starts <= times.max()]
    ends = np.append(starts, times)
    before = np.searchsorted(starts, ends) - 1
    lengths = (ends - starts[before])[before >= 0]

    def peak(formula: Formula, typical: Callable[[np.ndarray], Any] = np.max) -> float:
        points = model.parameters | sample_points(model, formula)
        moments = [{"t": start + 1e-9 * model.duration} for start in starts if formula.uses("t")]
        with np.errstate(all="ignore"):
            return max(typical(np.abs(formula(points | at, np))) for at in [{}, *moments])

    births = peak(model.fertility)
    width = min((high - low for low, high in model.axes.values()), default=math.inf)
    pace = births + peak(model.rate) + peak(model.mortality, np.median)
    pace += peak(model.diffusion) * (2 * math.pi / width) ** 2
    # The share born in the stretch, times the error of the rule for births, with much to spare.
    turnover = np.minimum(pace * lengths, 1.0)
    errors = births * lengths * turnover**2 / 2
    if age_corners(model):  # the rule is Simpson's, but for cells that are born and divide in it
        ages = sample_points(model, model.fertility).get("a", 0.0)
        first_fertile = -peak(
            model.fertility, lambda rate: np.max(np.where(rate > 0, -ages, -np.inf))
        )
        errors = np.where(first_fertile < 2 * lengths, errors, errors * turnover**2 / 100)
    return CUTS * model.duration / lengths * (1 - 1e-9), errors
