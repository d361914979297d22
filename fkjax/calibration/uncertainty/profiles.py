"""Profile likelihoods: the ends of the 95% intervals, and the curves themselves.

A parameter's profile is the least misfit (negative log-likelihood) with that parameter pinned at a
value and all the others refitted. Its deviance is twice the rise above the optimum's misfit. The
interval ends where the square root of the deviance reaches a `level` near 1.96. That is a straight
line in the distance from the optimum if the misfit is quadratic, so Newton's method suits it.

A *side* is one direction of one parameter of one fit. All sides are searched together, as members
of one `State`, in the order (fit, parameter, lower then upper). Positions and distances are in the
coordinates of the fit, which are logarithms for positive parameters: first the `objective.count`
parameters, then any sizes of noise. Each fit is of one subject, or of the pooled data. A state's
`matrix` is the Gauss-Newton approximation to the misfit's Hessian.
"""

from typing import NamedTuple

import numpy as np

from fkjax.calibration.optimisers.levenberg_marquardt import (
    active_bounds,
    best_step,
    minimise,
    regularised,
    solve_free,
    within_bounds,
)
from fkjax.calibration.optimisers.surface import State, Surface

GAIN = 1e-3  # a refit stops at this gain in misfit; less buys digits of an end with more solves
SEARCH_STEPS = 30  # enough to stride out to FAR and then bisect; most sides take two or three
FAR = 1e4  # a side with no bound counts as open once it has been followed this far
CURVE_POINTS = 12  # on each side; each is a refit


class Ends(NamedTuple):
    """What the search found. The states have a member for each side."""

    position: np.ndarray  # (fits, parameters, 2), NaN where the interval is open
    state: State  # where each search stopped
    lowest: State  # the best that each search met, which may beat the optimum
    lost: np.ndarray  # like position: whether the profile could not be followed to an end


class Sides(NamedTuple):
    """What stays the same while each side is searched."""

    pinned: np.ndarray  # (sides, coordinates), true at the side's own parameter
    sign: np.ndarray  # -1 towards the lower end, 1 towards the upper
    centre: np.ndarray  # the parameter's position at the optimum
    to_bound: np.ndarray  # the distance from there to its bound
    least: np.ndarray  # the misfit at the optimum
    level: np.ndarray  # the square root of the deviance at an end

    def take(self, sides: np.ndarray) -> "Sides":
        return Sides(*(array[sides] for array in self))


def sides_of(objective: Surface, optimum: State) -> tuple[Sides, State]:
    """The sides of these optima, and a copy of its optimum for each."""
    fit, parameter, upper = np.indices((len(optimum.misfit), objective.count, 2)).reshape(3, -1)
    start, pinned = optimum.take(fit), np.eye(optimum.point.shape[1], dtype=bool)[parameter]
    centre = start.point[pinned]
    bound = np.stack(objective.limits())[upper, parameter]
    to_bound = np.minimum(np.abs(bound - centre), FAR)
    level = objective.levels(optimum.subject).ravel()
    return Sides(pinned, 2.0 * upper - 1, centre, to_bound, start.misfit.copy(), level), start


def find_ends(objective: Surface, optimum: State, starts: np.ndarray | None = None) -> Ends:
    """Search outwards on every side, by Newton's method with bisection as its safeguard.

    Each step refits at a trial distance. That finds the end; or reaches the bound while still in
    the interval, which leaves the side open; or narrows the bracket from `inside` to `outside`.
    `starts`, of shape (subjects, tries, parameters), are where to look for other valleys.
    """
    # `inner` is the state at the distance `inside`, the furthest known to be in the interval.
    sides, inner = sides_of(objective, optimum)
    last, lowest = (inner.take(np.arange(len(sides.sign))) for _ in range(2))
    inside, outside = np.zeros_like(sides.to_bound), np.full_like(sides.to_bound, np.inf)
    # The first trial is the end that a quadratic misfit would have, unless that is far away.
    distance = np.minimum(wald_half_width(sides, inner), np.minimum(sides.to_bound, 2.0))
    found, settled = np.full_like(sides.to_bound, np.nan), sides.to_bound == 0
    active, sloppy = np.flatnonzero(~settled), _is_sloppy(objective, inner)

    for _ in range(SEARCH_STEPS):
        if not len(active):
            break
        own, tried = sides.take(active), distance[active]
        trial = profile_at(objective, own, inner.take(active), tried)
        within, newton, is_end = _newton_step(objective, own, trial, tried)
        switched = switch_to_rivals(objective, own, trial, is_end | ~within)
        if starts is not None:
            # Following one valley can miss a deeper one, which would close an interval too soon.
            doubtful = is_end & (sloppy[active] | _is_sloppy(objective, trial))
            tries = starts[trial.subject[doubtful]]
            switched = np.append(switched, _switch(objective, own, trial, doubtful, tries))
        if len(switched):
            outside[active[switched]] = np.inf  # that was found in the old valley
            within, newton, is_end = _newton_step(objective, own, trial, tried)

        last.put(active, trial)
        improved = trial.misfit < lowest.misfit[active]
        lowest.put(active[improved], trial.take(improved))
        inner.put(active[within], trial.take(within))
        inside[active[within]], outside[active[~within]] = tried[within], tried[~within]
        found[active[is_end]] = newton[is_end]

        low, high = inside[active], np.minimum(outside[active], own.to_bound)
        settled[active] = is_end | (low >= own.to_bound)
        bracketed = np.where((newton > low) & (newton < high), newton, (low + high) / 2)
        onward = np.minimum(np.fmin(newton, 4 * tried), high)  # on a flat profile, in strides
        distance[active] = np.where(np.isfinite(outside[active]), bracketed, onward)
        # A bracket that closes on no end has met a jump, such as where the model fails: it is lost.
        active = active[~settled[active] & (outside[active] - low > 1e-3 * low)]

    position = sides.centre + sides.sign * found
    shape = (-1, objective.count, 2)
    return Ends(position.reshape(shape), last, lowest, ~settled.reshape(shape))


def profile_at(objective: Surface, sides: Sides, near: State, distance: np.ndarray) -> State:
    """Refit with each side's parameter pinned at this distance from the optimum.

    The others start from `near`, moved along the valley as its Gauss-Newton matrix predicts.
    """
    target = sides.centre + sides.sign * distance
    shift = sides.pinned * (target - near.point[sides.pinned])[:, None]
    held = sides.pinned | active_bounds(objective, near)
    follow = solve_free(regularised(near.matrix), -np.matvec(near.matrix, shift), held)
    # A loosely held parameter would be sent far beyond where that prediction holds.
    limit = 1 + 2 * np.abs(shift).max(axis=1, keepdims=True)
    follow /= np.maximum(np.abs(follow).max(axis=1, keepdims=True) / limit, 1.0)
    point = within_bounds(objective, near.point + shift + follow)
    state = objective.start(near.subject, point, sides.pinned)
    return minimise(objective, state, GAIN, sides.pinned, iterations=40)


def switch_to_rivals(
    objective: Surface, sides: Sides, state: State, chosen: np.ndarray
) -> np.ndarray:
    """`_switch` to the surface's own rivals."""
    rivals = objective.rivals(state.point[chosen]) if chosen.any() else []
    switched = [_switch(objective, sides, state, chosen, rival[:, None]) for rival in rivals]
    return np.concatenate([np.empty(0, int), *switched])


def _switch(
    objective: Surface, sides: Sides, state: State, chosen: np.ndarray, starts: np.ndarray
) -> np.ndarray:
    """Refit the chosen members, with their pinned values, from `starts` of shape (chosen, tries,
    coordinates). Move those that gain, in place, and list them."""
    members, (_, tries, count) = np.flatnonzero(chosen), starts.shape
    if not len(members):
        return members
    each = np.repeat(members, tries)
    pinned = sides.pinned[each]
    points = np.where(pinned[:, :count], state.point[each, :count], starts.reshape(-1, count))
    others = objective.start(state.subject[each], points, pinned)
    best = minimise(objective, others, GAIN, pinned, iterations=40).best_of(tries)
    deeper = best.misfit < state.misfit[members] - 10 * GAIN
    state.put(members[deeper], best.take(deeper))
    return members[deeper]


def _newton_step(
    objective: Surface, sides: Sides, trial: State, tried: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Whether each trial is in the interval, Newton's next distance, and whether that ends it.

    As root = √(2·rise), its derivative is slope / root. A profile that does not rise gives inf.
    """
    # The refit stopped a little early, so the rise and slope allow for the step that it had left.
    step, gain_left = best_step(objective, trial, 1.0, sides.pinned)
    slope = sides.sign * (trial.gradient + np.matvec(trial.matrix, step))[sides.pinned]
    with np.errstate(all="ignore"):
        rise = trial.misfit - np.minimum(gain_left, GAIN) - sides.least
        root = np.sqrt(2 * np.maximum(rise, 0))
        shortfall = sides.level - root
        newton = np.where(slope * root > 0, tried + shortfall * root / slope, np.inf)
    # From this near, the error of one more Newton step is too small to be worth a refit.
    near = (np.abs(shortfall) < 0.03) & (np.abs(newton - tried) < 0.1 * tried) & (gain_left < 0.03)
    return shortfall > 0, newton, near & (newton < sides.to_bound)


def _variances(state: State) -> np.ndarray:
    """Of each coordinate, if the misfit were quadratic and there were no bounds."""
    return np.abs(np.diagonal(np.linalg.inv(regularised(state.matrix)), axis1=1, axis2=2))


def wald_half_width(sides: Sides, state: State) -> np.ndarray:
    """How far each end would be from the optimum, if the misfit were quadratic."""
    return sides.level * np.sqrt(_variances(state)[sides.pinned])


def _is_sloppy(objective: Surface, state: State) -> np.ndarray:
    """Whether some parameter is so loosely held that the misfit is far from quadratic."""
    return (_variances(state)[:, : objective.count].max(axis=1) > 1) & (objective.count > 1)


def profile_curves(objective: Surface, optimum: State, ends: Ends) -> tuple[np.ndarray, np.ndarray]:
    """Positions and deviances, of shape (fits, parameters, points), to a little past each end."""
    sides, state = sides_of(objective, optimum)
    reach = np.nan_to_num(1.4 * np.abs(ends.position.ravel() - sides.centre), nan=10.0)
    distances = np.minimum(reach, sides.to_bound) * np.linspace(0, 1, CURVE_POINTS + 1)[:, None]
    deviances = np.zeros_like(distances)
    for index in range(1, CURVE_POINTS + 1):
        trial = profile_at(objective, sides, state, distances[index])
        switch_to_rivals(objective, sides, trial, np.isfinite(trial.misfit))
        sound = np.isfinite(trial.misfit)
        state.put(sound, trial.take(sound))
        deviances[index] = np.where(sound, 2 * (trial.misfit - sides.least), np.nan)

    def joined(array: np.ndarray) -> np.ndarray:
        """The lower side from its far point inwards, then the upper side."""
        halves = array.T.reshape(-1, objective.count, 2, CURVE_POINTS + 1)
        return np.concatenate([halves[:, :, 0, :0:-1], halves[:, :, 1]], axis=-1)

    return joined(sides.centre + sides.sign * distances), joined(deviances)
