"""Choosing one resolution for a whole range of parameters."""

import itertools
from collections.abc import Sequence

import numpy as np

from fkjax.accuracy.audits import audit
from fkjax.accuracy.choice import DEFAULT_TOLERANCE, candidates, unrefined
from fkjax.accuracy.estimate import Estimator
from fkjax.accuracy.first_guess import first_guess, for_outputs, misses_features
from fkjax.accuracy.ladder import comparison, has_short_stretch
from fkjax.accuracy.outputs import Outputs
from fkjax.accuracy.refine import FIXED_WARNING, resolve
from fkjax.accuracy.tails import tail_warnings
from fkjax.accuracy.trimming import coarsenings
from fkjax.errors import ComputationError, InputError
from fkjax.model.model import Model, refined_axes
from fkjax.progress import Progress
from fkjax.solver.limits import check_tolerance
from fkjax.solver.methods import Method, Refinable
from fkjax.sweeps.ensemble import ErrorControl, Members, Quantity, fault, member

PROBES = 8  # members that choose the resolution: more would leave fewer to refine one by one
MOST_CORNERS = 16  # more would catch more narrow features, at a check of the model each
MANY_MEMBERS = 500  # enough to repay a search for a cheaper resolution


def choose_control(
    model: Model,
    members: Members,
    quantity: Quantity,
    method: Method | str,
    tol: float | None,
    progress: Progress,
) -> tuple[ErrorControl, list[str]]:
    """The error control under which most members meet the tolerance at once, and any warnings.

    The corners of the range are checked for sense and for narrow features, which two coarse grids
    might both miss. Members spread through it are then refined in turn, each from the last.
    """
    check_tolerance(tol)
    count = len(next(iter(members.values())))
    picks = np.random.default_rng(0).permutation(count)[:PROBES]
    probes, corners = [member(model, members, int(i)) for i in picks], _corners(model, members)
    faults = {each: fault(each) for each in (*probes, *corners)}
    probes, corners = ([m for m in group if not faults[m]] for group in (probes, corners))
    warnings = [f"In part of the range, {text}" for text in faults.values() if text][:1]
    check_each = bool(warnings)
    if not probes:
        everyone = (member(model, members, index) for index in range(count))
        probes = list(itertools.islice((m for m in everyone if not fault(m)), 1))
    if not probes:
        raise InputError(f"no parameter set makes sense. {fault(member(model, members, 0))}")

    seen, outputs = [*probes, *corners], quantity.outputs
    kinds = min((candidates(each, method) for each in seen), key=len)
    if fixed := unrefined(probes[0], method):
        warnings += [fixed.caveat] if fixed.caveat else []
        return ErrorControl(fixed, tol or FIXED_WARNING, None, check_each), warnings
    if isinstance(method, Refinable):
        tol, times, spatial = tol or FIXED_WARNING, outputs.times, outputs.request.is_spatial
        if any(misses_features(each, method, times, spatial, tol) for each in seen):
            warnings.append(
                "In part of the range this resolution may miss a narrow feature altogether, so the "
                "error estimates may be too small. Raise it, or let a tolerance choose it."
            )
        warnings += _losses(seen, outputs, method, tol)
        return ErrorControl(method, tol, None, check_each), warnings

    tol = tol or DEFAULT_TOLERANCE
    estimators = {each: Estimator(each, quantity.target(each)) for each in seen}
    for kind in kinds:
        start = _sharp_enough(seen, kind, outputs, tol)
        asked = kind.name if kind is kinds[-1] else "auto"
        chosen, served = _refined([estimators[m] for m in probes], start, asked, tol, progress)
        if 2 * served >= len(probes):
            break
    if count >= MANY_MEMBERS:
        hardest_first = [estimators[each] for each in corners + probes]
        chosen = _fewest_substeps(hardest_first, chosen, tol)
    control = ErrorControl(chosen, tol, "auto" if len(kinds) > 1 else kinds[0].name, check_each)
    return control, [*warnings, *_losses(seen, outputs, chosen, tol)]


def _losses(seen: Sequence[Model], outputs: Outputs, method: Method, tol: float) -> list[str]:
    audits = (audit(each, outputs.times, method, tol, outputs.request) for each in seen)
    first = next(filter(None, audits), ())
    return [*tail_warnings(method, *seen), *(f"In part of the range, {text}" for text in first)]


def _corners(model: Model, members: Members) -> list[Model]:
    """The corners of the box around the members; with many parameters, some of them."""
    count = len(members)
    if 2**count <= MOST_CORNERS:
        sides = np.array(list(itertools.product((0, 1), repeat=count)))
    else:
        sides = np.random.default_rng(0).integers(2, size=(MOST_CORNERS // 2, count))
        sides = np.concatenate([sides, 1 - sides])
    ends = {
        name: np.where(side, column.max(), column.min())
        for (name, column), side in zip(members.items(), sides.T, strict=True)
    }
    return [member(model, ends, index) for index in range(len(sides))]


def _sharp_enough(
    models: Sequence[Model], kind: type[Method], outputs: Outputs, tol: float
) -> Refinable:
    """The least resolution that sees the features of all these models."""
    needs = outputs.times, outputs.request.is_spatial, tol
    guesses = [for_outputs(model, first_guess(model, kind), *needs) for model in models]
    field = guesses[0].sampling_field
    in_space = max(getattr(guess, field) or 0 for guess in guesses) or None
    method = guesses[0].with_counts(steps=max(each.steps for each in guesses), **{field: in_space})
    method = method.with_counts(substeps=max(each.substeps for each in guesses))
    return max((for_outputs(m, method, *needs) for m in models), key=lambda each: each.grading)


def _refined(
    probes: Sequence[Estimator], method: Refinable, asked: str, tol: float, progress: Progress
) -> tuple[Refinable, int]:
    """The resolution that the probes need of one method, and how many of them it serves."""
    served = 0
    for index, probe in enumerate(probes):
        progress("Choosing a resolution", index, len(probes))
        if index - served > len(probes) / 2:
            break
        if _passes(probe, method, tol):
            served += 1
            continue
        try:
            found = resolve(probe.model, probe.target, asked, tol, start=method)
        except (ComputationError, InputError):
            continue
        better = found.method
        if better.name != method.name or not (found.error or 0.0) <= tol:
            continue
        assert isinstance(better, Refinable)
        better = better.with_counts(grading=max(better.grading, method.grading))
        served, method = served + 1, _with_margin(probe, better, tol)
    return method, served


def _fewest_substeps(estimators: Sequence[Estimator], method: Refinable, tol: float) -> Refinable:
    """The method with the fewest substeps at which all these members pass with room to spare."""
    first = estimators[0]
    if (
        method.extrapolates
        or method.step_tol
        or has_short_stretch(first.model, method, first.target.times)
    ):
        return method  # the comparison needs its substeps

    def is_accepted(trial: Refinable, _: Refinable) -> bool:
        is_close = all(each.distance(method, trial).max() <= tol / 4 for each in estimators)
        return is_close and all(_passes(each, trial, tol / 2) for each in estimators)

    found = dict(coarsenings(method, ["substeps"], first.target.outputs, is_accepted))
    return found.get("substeps", method)


def _passes(estimator: Estimator, method: Refinable, tol: float) -> bool:
    """Whether a member would be accepted from the batch."""
    below = comparison(estimator.model, method, estimator.target.times)
    return below is not None and bool(estimator.distance(method, below).max() <= tol)


def _with_margin(estimator: Estimator, method: Refinable, tol: float) -> Refinable:
    """The batch's test is stricter than `resolve`, so a little more may be needed to pass it."""
    if _passes(estimator, method, tol):
        return method
    fields = [method.time_field if method.step_tol or method.substeps > 1 else "steps"]
    fields += [method.space_field] if len(refined_axes(estimator.model)) == 1 else []
    trial: Refinable | None = method
    for field in fields:
        trial = trial.finer((field,)) if trial else None
        if trial and _passes(estimator, trial, tol):
            return trial
    return method
