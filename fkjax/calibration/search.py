"""Finding each subject's optimum and interval ends, at a resolution that is checked at both.

`Search.run` is the loop: optimise, profile, check the solver's error, and repeat on a finer grid.
It knows its problem only through an `Objective`, as do the steps that it calls. What needs JAX is
imported late, as the classical curves do without it.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fkjax.accuracy.choice import DEFAULT_TOLERANCE, Resolved, candidates, unrefined
from fkjax.accuracy.features import has_sharp_fronts
from fkjax.accuracy.first_guess import head_start
from fkjax.calibration.misfit import standardise
from fkjax.calibration.objective import Objective, Problem, State
from fkjax.calibration.optimisers.levenberg_marquardt import is_converged, minimise
from fkjax.calibration.optimisers.monitor import Monitor
from fkjax.calibration.uncertainty.profiles import Ends, find_ends
from fkjax.errors import ComputationError, InputError
from fkjax.model.arrays import is_float64
from fkjax.model.model import Model, is_curve
from fkjax.model.validation import check_model
from fkjax.solver.methods import Method, Refinable

ATTEMPTS = 6  # grids, and moves of an optimum that its profiles beat, before a fit gives up
PILOT = 3  # subjects profiled first, so that a grid too coarse for the ends is found out cheaply
VALLEY_STARTS = 4  # starts from which a doubtful end of an interval is refitted; each costs a fit
# A fit whose solves make this many updates is first made roughly, until steps gain less than this.
ROUGH_FIRST, ROUGH_GAIN = 1e5, 1e-3
# The solver's error should be this far below the noise. Data with little or no noise would ask for
# ever finer grids, so a fit passes the default tolerance by itself only a digit at a time, while a
# solve updates fewer than CHEAP numbers, and no further than FINEST.
NOISE_MARGIN = 20
CHEAP = 2e6
FINEST = 1e-6
# In a coupled or measured model, no prediction's error need be further below its noise than this.
# The empty middle of a scratch would otherwise take thousands of cells, for unseen digits.
NOISE_NEEDED = 400
# The one density beside a sharp front converges at first order. The rest are far nearer than it.
BESIDE_A_FRONT = 1e-2


@dataclass(frozen=True)
class Outcome:
    objective: Objective
    optimum: State
    converged: np.ndarray
    ends: Ends | None  # for the converged subjects
    error: float | None
    warnings: list[str]


@dataclass
class Search:
    problem: Problem
    method: Method | str
    tol: float | None
    optimizer: Any  # a name, or Optax's
    intervals: bool
    monitor: Monitor
    members: int = 1  # the least to compile for, if later steps are to share the program
    target: float = DEFAULT_TOLERANCE  # the tolerance taken up so far, if `tol` gives none

    def run(self, points: np.ndarray) -> Outcome:
        """Fit from `points`, of shape (subjects, starts, parameters)."""
        subjects, starts, count = points.shape
        members = max(subjects * max(starts, 2 * count), self.members)
        if self._has_sharp_profiles:
            self.target = BESIDE_A_FRONT
        method, optimizer = self._first_method(), self.optimizer
        first_points = points[:, :VALLEY_STARTS]
        points = self._nearer(points, method, members)
        for attempts_left in reversed(range(ATTEMPTS)):
            objective = Objective(self.problem, method, members)
            objective.watch = self.monitor.record
            optimum = optimise(objective, points, optimizer, self.monitor)
            converged, sound = is_converged(objective, optimum), np.isfinite(optimum.misfit)
            # A coarse grid may be what kept the fit from converging, or even from starting.
            checked = optimum.take(sound) if sound.any() else optimum
            resolved = self.check(objective, checked, None)
            ends, settled = None, True
            for chosen in self._subjects_to_profile(converged):
                if resolved.method != method and attempts_left:
                    break
                self.monitor.stage("Finding intervals")
                ends, settled = profile(objective, optimum, chosen, first_points)
                at_ends = self.check(objective, optimum.take(converged), ends.state)
                if at_ends.method != method or at_ends.warnings:
                    resolved = at_ends
            if resolved.method == method:
                break
            method, points = resolved.method, optimum.point[:, None, :count]
            if converged.all():
                optimizer = "lm"  # a correction is not worth compiling another reverse pass for
            else:
                points = np.concatenate([points, first_points[:, :1]], axis=1)

        warnings = list(resolved.warnings)
        if not settled or resolved.method != objective.method:
            warnings.append(
                "The optimum kept moving as the grid was refined and the profiles were explored, "
                "so it may not be the best. Try more --starts, or narrower bounds."
            )
        if resolved.error and resolved.error > relative_noise(objective, checked).min() / 3:
            warnings.append(
                f"The residuals are not much above the solver's error ({resolved.error:.0e}), "
                "which the intervals leave out. Lower --tol if they matter."
            )
        return Outcome(objective, optimum, converged, ends, resolved.error, warnings)

    def _nearer(self, points: np.ndarray, method: Method, members: int) -> np.ndarray:
        """The points after a rough fit with few substeps, where that needs no other program."""
        model, series = self.problem.model, self.problem.series
        if not (isinstance(method, Refinable) and method.uses_timeline(model)):
            return points
        work = method.cost(model, len(series.times)) * series.rows.inputs.shape[1]
        if self.optimizer != "lm" or method.substeps < 4 or work < ROUGH_FIRST:
            return points
        self.monitor.stage("Fitting roughly")
        rough = Objective(self.problem, method.with_counts(substeps=method.substeps // 4), members)
        rough.watch, (subjects, starts, count) = self.monitor.record, points.shape
        state = rough(np.repeat(np.arange(subjects), starts), points.reshape(-1, count))
        return minimise(rough, state, ROUGH_GAIN).point[:, :count].reshape(points.shape)

    def _subjects_to_profile(self, converged: np.ndarray) -> list[np.ndarray]:
        """The converged ones, after a pilot if they are many and need the solver."""
        everyone = np.flatnonzero(converged)
        if not (self.intervals and len(everyone)):
            return []
        is_cheap = len(everyone) <= 2 * PILOT or is_curve(self.problem.model)
        return [everyone] if is_cheap else [everyone[:PILOT], everyone]

    @property
    def _has_sharp_profiles(self) -> bool:
        model, request = self.problem.model, self.problem.series.request
        return has_sharp_fronts(model) and any(each.at for each in request.observables)

    def _first_method(self) -> Method:
        model = self.problem.model
        if fixed := unrefined(model, self.method):
            return fixed
        if isinstance(self.method, Method):
            return self.method
        series, kind = self.problem.series, candidates(model, self.method)[0]
        tol = self.tol or self.target
        return head_start(model, kind, series.times, series.request.is_spatial, tol)

    def check(self, objective: Objective, optimum: State, ends: State | None) -> Resolved:
        """Check the resolution at the optima, and more leniently at the ends of the intervals."""
        problem = objective.problem
        model, series = problem.model, problem.series
        if objective.method.caveat:
            return Resolved(objective.method, None, None, (objective.method.caveat,))
        unchanged = Resolved(objective.method, None, {"time": np.zeros(1)})
        if is_curve(model) or (ends is not None and not isinstance(self.method, str)):
            return unchanged
        from fkjax.calibration.prediction.resolution import check_resolution, representatives

        self.monitor.stage("Checking the resolution")
        allowed = relative_noise(objective, optimum).min() / NOISE_MARGIN

        def sample(state: State) -> list[Model]:
            solves = problem.solves(state.subject, objective.values(state.point))
            return [problem.model_of(solve) for solve in solves[representatives(solves)]]

        at_optima = sample(optimum)
        sampled = () if ends is None else sample(ends)
        at_ends = [one for one in sampled if is_valid(one)]
        observed = np.zeros((len(series.times), len(series.request.observables)))
        observed[series.rows.time_index, series.rows.column] = 1.0
        floors = np.zeros_like(observed)
        if self.tol is None and (objective.method.uses_timeline(model) or model.tables):
            floors = (
                _least_noise(objective, optimum, floors.shape) / NOISE_NEEDED / DEFAULT_TOLERANCE
            )
        check = partial(check_resolution, [*at_optima, *at_ends], series.times, series.request)

        def resolve(tol: float | None, start: Method) -> Resolved:
            leniency = 1.0 if tol is None else tol / max(tol, min(allowed, 1e-2))
            strictness = np.repeat([1.0, leniency], [len(at_optima), len(at_ends)])
            return check(self.method, tol, start, np.multiply.outer(strictness, observed), floors)

        try:
            if self.tol is not None or not isinstance(self.method, str):
                return resolve(self.tol, objective.method)
            resolved = resolve(self.target, objective.method)
            wanted = max(allowed, FINEST if is_float64() else DEFAULT_TOLERANCE)
            outputs = len(series.times)
            wanted *= NOISE_MARGIN / 4 if self._has_sharp_profiles else 1
            while self.target > 1.01 * wanted and resolved.method.cost(model, outputs) < CHEAP:
                tol = max(self.target / 10, wanted)
                finer = resolve(tol, resolved.method)
                if finer.warnings != resolved.warnings:
                    break
                resolved, self.target = finer, tol
            return resolved
        except ComputationError:
            if ends is None:
                raise
            return unchanged  # ends that cannot be solved were reported as lost


def optimise(objective: Objective, points: np.ndarray, optimizer: Any, monitor: Monitor) -> State:
    """Each subject's best result from `points`, of shape (subjects, starts, parameters)."""
    subjects, starts, _ = points.shape
    members = subjects * starts

    def report(finished: int) -> None:
        monitor.stage("Fitting", finished, members if members > 1 else None)

    report(0)
    state = objective(np.repeat(np.arange(subjects), starts), points.reshape(members, -1))
    if optimizer == "lm":
        minimise(objective, state, _least_gain(objective), report=report)
    else:
        from fkjax.calibration.optimisers.descent import descend

        descend(objective, state, optimizer, report)
    # Of starts that reach the same optimum, prefer one that passed the test of convergence.
    return state.best_of(starts, bonus=1e-5 * is_converged(objective, state))


def profile(
    objective: Objective, optimum: State, chosen: np.ndarray, starts: np.ndarray
) -> tuple[Ends, bool]:
    """The ends for the chosen subjects, and whether all their optima held.

    An optimum that its own profiles beat is moved, in place, and profiled again.
    """
    ends = find_ends(objective, optimum.take(chosen), starts)
    sides = np.arange(len(ends.lowest.misfit)).reshape(len(chosen), -1)
    for _ in range(ATTEMPTS):
        lowest = ends.lowest.best_of(sides.shape[1])
        beaten = lowest.misfit < optimum.misfit[chosen] - 0.01
        if not beaten.any():
            return ends, bool(is_converged(objective, optimum.take(chosen)).all())
        better = minimise(objective, lowest.take(beaten), _least_gain(objective))
        optimum.put(chosen[beaten], better)
        again = find_ends(objective, better, starts)
        ends.position[beaten], ends.lost[beaten] = again.position, again.lost
        ends.state.put(sides[beaten].ravel(), again.state)
        ends.lowest.put(sides[beaten].ravel(), again.lowest)
    return ends, False


def _least_gain(objective: Objective) -> float:
    """Closed forms are cheap enough to optimise down to rounding."""
    return 1e-15 if is_curve(objective.model) else 1e-7


def relative_noise(objective: Objective, state: State) -> np.ndarray:
    """The typical standard deviation over the prediction, for each member."""
    with np.errstate(all="ignore"):
        return np.nan_to_num(
            np.mean(_noise_ratios(objective, state) ** -2, axis=1) ** -0.5, nan=1.0
        )


def _noise_ratios(objective: Objective, state: State) -> np.ndarray:
    noise, rows = objective.noise, objective.series.rows.take(state.subject)
    size = np.maximum(np.abs(state.predicted), 1e-300)
    return standardise(noise, state.predicted, state.sizes, rows)[1] * noise.stretch(size) / size


def _least_noise(objective: Objective, state: State, shape: tuple[int, ...]) -> np.ndarray:
    """The least standard deviation at each time and observable, or 0 if none is known."""
    rows, least = objective.series.rows.take(state.subject), np.full(shape, np.inf)
    with np.errstate(all="ignore"):
        noise = _noise_ratios(objective, state) * np.maximum(np.abs(state.predicted), 1e-300)
    np.fmin.at(least, (rows.time_index, rows.column), noise)
    return np.nan_to_num(least, posinf=0.0)


def is_valid(model: Model) -> bool:
    try:
        check_model(model)
    except InputError:
        return False
    return True
