"""Levenberg-Marquardt within bounds, for many members at once, and the test of convergence.

It is the trust-region form, with a box for the region so that bounds are of a kind with it. The
loop runs on the host: members stop one by one, and only the predictions are compiled.

Each step s minimises the quadratic model g·s + s·H·s/2 of the misfit, with g its gradient and H its
Gauss-Newton matrix. Points, steps and masks have the shape (members, coordinates).
"""

from collections.abc import Callable

import numpy as np

from fkjax.calibration.optimisers.surface import State, Surface
from fkjax.model.arrays import epsilon

# Converged: no step of up to 1 in each coordinate promises this much log-likelihood,
CONVERGED_GAIN = 1e-6
# or the best step is shorter than this, as happens when the data have no noise.
CONVERGED_STEP = 1e-7
SHORT_STEP = 1e-3  # probes for a minimum that H misses; a shorter one would be lost in rounding
RIDGE = 1e-10  # more would shorten steps along flat valleys, less would let rounding steer them


def regularised(matrix: np.ndarray) -> np.ndarray:
    """The matrix with just enough on its diagonal to be inverted."""
    return matrix + np.eye(matrix.shape[-1]) * (RIDGE + 1e-13 * matrix)


def solve_free(matrix: np.ndarray, right: np.ndarray, held: np.ndarray) -> np.ndarray:
    """Solve for the coordinates that are not held, leaving zero in the others."""
    free = ~held
    reduced = np.where(free[:, :, None] & free[:, None], matrix, np.eye(held.shape[1]))
    return np.linalg.solve(reduced, (right * free)[..., None])[..., 0]


def active_bounds(objective: Surface, state: State) -> np.ndarray:
    """The coordinates that are on a bound, with the misfit falling beyond it."""
    low = (state.point <= objective.lower) & (state.gradient > 0)
    return low | ((state.point >= objective.upper) & (state.gradient < 0))


def best_step(
    objective: Surface,
    state: State,
    radius: np.ndarray | float,
    pinned: np.ndarray | bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """The step that the quadratic model favours within bounds and radius, and its promised gain.

    An active-set method: head for the model's minimum, hold the first coordinate that meets the
    box, and go on with the rest.
    """
    reach = np.reshape(radius, (-1, 1))
    low = np.maximum(objective.lower - state.point, -reach)
    high = np.minimum(objective.upper - state.point, reach)
    matrix, held = regularised(state.matrix), active_bounds(objective, state) | pinned
    step, going = np.zeros_like(state.point), np.arange(len(low))
    for _ in range(step.shape[1]):
        slope = state.gradient[going] + np.matvec(matrix[going], step[going])
        move = solve_free(matrix[going], -slope, held[going])
        to_bound = np.where(move > 0, high[going], low[going]) - step[going]
        with np.errstate(all="ignore"):
            shares = np.where(move == 0, np.inf, np.maximum(to_bound / move, 0.0))
        share = np.minimum(shares.min(axis=1, keepdims=True), 1.0)
        step[going] += share * move
        held[going] |= shares <= share
        going = going[share[:, 0] < 1]
        if not len(going):
            break
    return step, -np.sum(step * (state.gradient + np.matvec(matrix, step) / 2), axis=1)


def is_converged(objective: Surface, state: State, gain: float = CONVERGED_GAIN) -> np.ndarray:
    step, promised = best_step(objective, state, 1.0)
    near = (promised < gain) | (np.abs(step).max(axis=1) < CONVERGED_STEP)
    # Where a prediction is stationary in a parameter, the matrix misses the curvature and keeps
    # promising. There the test is a slope near zero, and a short step that goes uphill.
    step, promised = best_step(objective, state, SHORT_STEP)
    level = ~near & (promised < gain)
    if level.any():
        trial = objective(state.subject[level], state.point[level] + step[level])
        near[level] = np.isfinite(trial.misfit) & (trial.misfit > state.misfit[level])
    return near & np.isfinite(state.misfit)


def within_bounds(objective: Surface, point: np.ndarray) -> np.ndarray:
    """The point within bounds, and exactly on one that only rounding keeps it from."""
    point = np.where(point < objective.lower + 1e-12, objective.lower, point)
    return np.where(point > objective.upper - 1e-12, objective.upper, point)


def minimise(
    objective: Surface,
    state: State,
    gain: float,
    pinned: np.ndarray | None = None,
    iterations: int = 300,
    report: Callable[[int], None] = lambda finished: None,
) -> State:
    """Improve each member, in place, until a step promises less than `gain`."""
    total = len(state.misfit)
    pinned = np.zeros(state.point.shape, bool) if pinned is None else pinned
    radius = np.ones(total)
    active = np.flatnonzero(np.isfinite(state.misfit))
    for _ in range(iterations):
        report(total - len(active))
        current = state.take(active)
        step, promised = best_step(objective, current, radius[active], pinned[active])
        length = np.abs(step).max(axis=1)
        # A plateau promises little within the radius, and may hide much beyond it.
        striding = (length > 0.99 * np.maximum(radius[active], 1.0)) & (promised > 1e-11)
        worthwhile = (promised > gain * np.clip(radius[active], 0.1, 1)) & (length > 1e-11)
        going = striding | worthwhile
        active, step, promised, length = (a[going] for a in (active, step, promised, length))
        if not len(active):
            break
        before = current.misfit[going]
        trial = objective(
            current.subject[going], within_bounds(objective, current.point[going] + step)
        )
        # Gains below the rounding of the misfit cannot be seen, so a full step is taken on trust.
        size = (np.abs(before) + trial.predicted.shape[1]) * (radius[active] > 1e-2)
        rounding = 45 * epsilon() * size
        gain_ratio = (before - trial.misfit + rounding) / promised
        better = gain_ratio > 1e-4
        state.put(active[better], trial.take(better))
        # Widen the region where the model predicted well, and shrink it where it did not.
        wider = np.clip(2 * length, radius[active], 20)
        radius[active] = np.where(gain_ratio > 0.6, wider, radius[active])
        radius[active] = np.where(gain_ratio < 0.2, length / 3, radius[active])
    return state
