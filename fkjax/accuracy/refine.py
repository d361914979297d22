"""Error control: choosing a method and refining it until a target meets its tolerance."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from fkjax.accuracy.audits import audit
from fkjax.accuracy.choice import (
    DEFAULT_TOLERANCE,
    Resolved,
    candidates,
    total_error,
    unrefined,
)
from fkjax.accuracy.estimate import Estimator, Target
from fkjax.accuracy.failures import explain_failure
from fkjax.accuracy.first_guess import for_outputs, head_start, misses_features
from fkjax.accuracy.tails import tail_warnings
from fkjax.accuracy.trimming import trimmed
from fkjax.errors import ComputationError
from fkjax.model.model import Model, refined_axes
from fkjax.solver.limits import MAX_NUMBERS, check_tolerance
from fkjax.solver.methods import Method, Refinable

# Refinement stops before one run would update, or hold, more numbers than this: some seconds, and
# under a gigabyte.
WORK_CAP = 5e8
STATE_CAP = 2e7
IMAGE_CAPS = 1e11, MAX_NUMBERS  # on the age classes of an image, whose voxels alone may pass those
# A fixed resolution draws a warning above this error, unless a tolerance was given too.
FIXED_WARNING = 1e-3
UNSEEN = (
    "The model has features finer than this grid, so the error estimate may be too small. Raise "
    "the resolution, or let a tolerance choose it."
)


def resolve(
    model: Model,
    target: Target,
    method: Method | str = "auto",
    tol: float | None = None,
    start: Method | None = None,
) -> Resolved:
    """Compute a target to `tol` by the named method, or at the resolution of a method object.

    Refinement begins at `start`, if given. The result is trimmed if the target has a `program`.
    Raises ComputationError if nothing usable comes out.
    """
    check_tolerance(tol)
    if fixed := unrefined(model, method):
        value = jax.tree.map(np.asarray, target.evaluate(fixed.finest(model)))
        if fixed.caveat:
            return Resolved(fixed, value, None, (fixed.caveat,))
        return _usable(Resolved(fixed, value, {"time": target.distance(value, value)}))
    kinds = candidates(model, method)
    estimators = {kind: Estimator(model, target) for kind in kinds}
    try:
        if isinstance(method, Refinable):
            result = _assess_fixed(estimators[kinds[0]], method, tol or FIXED_WARNING)
        else:
            result = _choose(estimators, start, tol or DEFAULT_TOLERANCE)
    except ComputationError:
        failed = [method] if isinstance(method, Method) else estimators[kinds[-1]].failures
        if failed:
            explain_failure(model, target.times, failed[-1])
        raise
    warnings = (*result.warnings, *tail_warnings(result.method, model))
    if not target.audits:
        warnings += audit(model, target.times, result.method, tol or DEFAULT_TOLERANCE)
    return replace(result, warnings=warnings)


def _choose(estimators: dict[type[Method], Estimator], start: Any, tol: float) -> Resolved:
    """The first kind of method to meet the tolerance, or else the best.

    A kind stops early if the next is likely to do better. If none does, it goes on to the caps.
    """
    kinds, attempts = list(estimators), []
    for kind in kinds[kinds.index(type(start)) if type(start) in kinds else 0 :]:
        estimator, own_start = estimators[kind], start if type(start) is kind else None
        guess, doubts = _affordable_guess(estimator, kind, tol, own_start)
        attempts.append(_Attempt(estimator, guess, doubts))
        if result := attempts[-1].resumed(tol, has_successor=kind is not kinds[-1]):
            return result
    resumed = (attempt.resumed(tol, has_successor=False) for attempt in attempts[:-1])
    return next(filter(None, resumed), None) or _best_effort(attempts, tol)


@dataclass
class _Attempt:
    """One kind of method, as far as it has been refined."""

    estimator: Estimator
    method: Refinable
    doubts: tuple[str, ...]

    def resumed(self, tol: float, has_successor: bool) -> Resolved | None:
        """The result, unless refinement stops short of the tolerance."""
        estimator = self.estimator
        method, errors = refine(estimator, self.method, tol, has_successor)
        may_trim = estimator.target.program and not (self.doubts or estimator.model.image)
        if errors is not None and may_trim:
            method, errors = trimmed(estimator, method, errors, tol)
            if total_error(errors) > tol:
                method, errors = refine(estimator, method, tol, has_successor)
        self.method = method
        if errors is None:
            return None
        return Resolved(method, estimator.value(method), errors, self.doubts)


def within_caps(
    model: Model, method: Method, outputs: int, share: float = 1.0, of_work: float = 1.0
) -> bool:
    """Whether a run takes at most this `share` of the caps, and `of_work` of that in updates."""
    if model.image and not model.max_age:
        return True  # its size is given
    work_cap, state_cap = IMAGE_CAPS if model.image else (WORK_CAP, STATE_CAP)
    work = method.cost(model, outputs) / (of_work * work_cap)
    return max(work, method.finest(model).size(model) / state_cap) <= share


def _affordable(estimator: Estimator, method: Refinable, has_successor: bool = False) -> bool:
    model, outputs = estimator.model, estimator.target.outputs
    if has_successor and method.is_outmatched(method.cost(model, outputs)):
        return False
    return within_caps(model, method, outputs, estimator.share_of_caps)


def _is_finite(estimator: Estimator, method: Refinable) -> bool:
    return bool(np.isfinite(estimator.zeros(method)).all())


def refine(
    estimator: Estimator, method: Refinable, tol: float, has_successor: bool = False
) -> tuple[Refinable, dict[str, np.ndarray] | None]:
    """The one loop: refine the largest source of error. Errors are None if a cap comes first."""
    while True:
        if _is_finite(estimator, method):
            errors, finer = {}, {}
            for source, fields, error in estimator.errors(method, tol):
                errors[source], finer[source] = error, estimator.refined(method, fields)
                if error.max() > tol and estimator.is_cheap(finer[source]):
                    break  # the other sources can wait, as they may change with this one
            if total_error(errors) <= tol:
                return method, errors
            if has_successor and method.is_outmatched(0, np.max(errors.get("space", 0.0)), tol):
                return method, None
            refined = finer[max(errors, key=lambda source: errors[source].max())]
        else:
            refined = estimator.after_failure(method)
        if refined is None or not _affordable(estimator, refined, has_successor):
            return method, None
        method = refined


def _measured(estimator: Estimator, method: Refinable, tol: float | None = None) -> Resolved:
    errors = {"time": np.array([np.inf])}
    if _is_finite(estimator, method):
        errors = {source: error for source, _, error in estimator.errors(method, tol)}
    return Resolved(method, estimator.value(method), errors)


def _best_effort(attempts: list[_Attempt], tol: float) -> Resolved:
    """The most accurate of the methods that refinement stopped at."""
    results = []
    for attempt in reversed(attempts):
        estimator, method, doubts = attempt.estimator, attempt.method, attempt.doubts
        results.append(replace(_measured(estimator, method, tol), warnings=doubts))
        if method.extrapolates:
            # Extrapolation harms where the observed order is not the one that it assumes.
            plain = _measured(estimator, method.with_counts(extrapolate=False), tol)
            results.append(replace(plain, warnings=doubts))
    best = _usable(min(results, key=lambda result: result.error or 0.0))
    assert best.errors is not None
    if total_error(best.errors) <= tol:
        return best
    worst = max(best.errors.items(), key=lambda item: item[1].max())[0]
    shortfall = (
        f"The tolerance {tol:g} was not reached within the cap on work: the relative error is "
        f"about {best.error:.1e}, mostly in {worst}. Accept that, or smooth the data's sharpest "
        "feature."
    )
    return replace(best, warnings=(*best.warnings, shortfall))


def _affordable_guess(
    estimator: Estimator, kind: type[Method], tol: float, start: Any
) -> tuple[Refinable, tuple[str, ...]]:
    """Where to start refining, with a warning if that had to be coarser than the first guess."""
    model, target = estimator.model, estimator.target
    outputs = target.times, target.spatial, tol
    method = for_outputs(model, start, *outputs) if start else head_start(model, kind, *outputs)
    if method == start or _affordable(estimator, method):
        return method, ()
    while not _affordable(estimator, method):
        in_space = bool(refined_axes(model)) and method.least(method.space_field) > 16
        cheaper = method.coarser((method.space_field if in_space else "steps",))
        if cheaper is None:
            break
        method = cheaper
    return method, (
        "The model has features finer than any grid within the cap on work, so the error estimate "
        "may be too small. Shrink the domain or the duration, or widen the sharpest feature.",
    )


def _assess_fixed(estimator: Estimator, method: Refinable, tol: float) -> Resolved:
    """A resolution's value and error, with a warning if that is above `tol` or may be unsafe."""
    value, target = estimator.value(method), estimator.target
    _usable(Resolved(method, value, {"time": estimator.zeros(method)}))
    errors = {source: error for source, _, error in estimator.errors(method)}
    blind = misses_features(estimator.model, method, target.times, target.spatial, tol)
    doubts: tuple[str, ...] = ()
    if len(estimator.model.axes) >= 2:
        doubts = (UNSEEN,) if blind else ()
    elif blind or total_error(errors) > 0.02:
        # Coarser runs say little this far from convergence; measure against a converged one.
        truth = resolve(estimator.model, estimator.target, "auto", 1e-3)
        assert truth.errors is not None
        gap = estimator.target.distance(truth.value, value)
        errors = {"all": gap + sum(truth.errors.values())}
        doubts = (UNSEEN,) if truth.warnings and blind else ()
    result = _usable(Resolved(method, value, errors, doubts))
    if total_error(errors) <= tol:
        return result
    coarse = (
        f"This resolution leaves a relative error of about {result.error:.1e}. Raise it, or let a "
        "tolerance choose it."
    )
    return replace(result, warnings=(*doubts, coarse))


def _usable(result: Resolved) -> Resolved:
    error = result.error or 0.0
    if not result.method.is_stable and not error < 1:
        raise ComputationError(
            f"the {result.method.name} method blew up on this model. Use the auto or volumes "
            "method, or a finer resolution in time and space."
        )
    if not np.isfinite(error):
        raise ComputationError(
            "the solution is not finite, or changes without bound as the grid is refined. Check "
            "the model for growth that overflows, and for formulas that turn negative or infinite."
        )
    return result
