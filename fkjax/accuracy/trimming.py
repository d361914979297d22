"""From a resolution that meets the tolerance to one that is nearly the cheapest to do so.

First guesses and error estimates are cautious, so refinement often ends a hundred times dearer than
need be, and every later solve with its method would pay for that. But its result is then a
reference, against which the error of a coarser run is measured and need not be estimated.

A trial must be within the tolerance of the reference, and so must each single coarsening on the way
to it. Otherwise two large errors might cancel, at these parameter values alone. Trials are made
only while they are quick and need no compiling.
"""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from fkjax.accuracy.choice import total_error
from fkjax.accuracy.estimate import Estimator
from fkjax.accuracy.first_guess import DEEPEST
from fkjax.accuracy.ladder import comparison, directions
from fkjax.solver.methods import Refinable

Errors = dict[str, np.ndarray]

REFERENCE_ERROR = 0.2  # as a share of the tolerance: a reference is refined to it, if that is quick
DOUBT = 2.0  # multiplies the reference's estimated error, when a trial's is judged
QUICK = 3e7  # updates: the trials together then take less time than the compilation did


def trimmed(
    estimator: Estimator, method: Refinable, errors: Errors, tol: float
) -> tuple[Refinable, Errors]:
    """The method to return in place of one that has these `errors`, with its own."""
    reference, doubt = _sharpened(estimator, method, errors, tol)
    # A quantity whose error changes sign has an estimate that is small by chance.
    allowance = np.asarray(tol - np.maximum(DOUBT * sum(doubt.values()), REFERENCE_ERROR * tol))

    def passes(trial: Refinable, before: Refinable) -> bool:
        is_near = np.all(estimator.distance(reference, trial) <= allowance)
        return bool(is_near and estimator.distance(before, trial).max() <= tol)

    if allowance.min() <= 0:
        return reference, doubt
    best = method if passes(method, method) else reference
    model, times = estimator.model, estimator.target.times
    sources = {field: source for source, field in directions(model, method, times).items()}
    shares = dict.fromkeys(sources.values(), estimator.distance(reference, best))
    if not method.uses_timeline(model):
        sources.setdefault("steps", "time")  # with no ages, only the substeps were refined
    sources.pop("step_tol", None)  # a looser one saves little

    def is_accepted(trial: Refinable, before: Refinable) -> bool:
        # A sweep that is given the method needs a coarser one still, to compare with.
        is_shallow = all(DEEPEST * trial.least(f) >= method.least(f) for f in sources)
        is_allowed = is_shallow and comparison(model, trial, times) is not None
        return is_allowed and _is_quick(estimator, trial) and passes(trial, before)

    for field, trial in coarsenings(best, list(sources), len(times), is_accepted):
        source = sources[field]
        shares[source], best = shares[source] + estimator.distance(best, trial), trial
    return best, _apportioned(doubt, shares, estimator.distance(reference, best))


def coarsenings(
    method: Refinable,
    fields: Sequence[str],
    outputs: int,
    is_accepted: Callable[[Refinable, Refinable], bool],
) -> Iterator[tuple[str, Refinable]]:
    """Ever coarser methods, each with the field that was cut, while `is_accepted(it, the last)`."""
    failed = dict.fromkeys(fields, 0)  # the greatest count that is known to be too few
    while failed:
        for field in list(failed):
            trial = _coarser(method, field, failed[field], outputs)
            if trial is None:
                del failed[field]
            elif is_accepted(trial, method):
                yield field, (method := trial)
            else:
                failed[field] = getattr(trial, field)


def _sharpened(
    estimator: Estimator, method: Refinable, errors: Errors, tol: float
) -> tuple[Refinable, Errors]:
    """A reference, and its errors. They may pass `tol`, if a finer run refutes the given ones."""
    while total_error(errors) > REFERENCE_ERROR * tol:
        _, fields, _ = max(estimator.errors(method, tol), key=lambda found: found[2].max())
        finer = estimator.refined(method, fields)
        if finer is None or not _is_quick(estimator, finer):
            break
        measured = {source: error for source, _, error in estimator.errors(finer, tol)}
        is_refuted = estimator.distance(finer, method).max() > total_error(errors)
        if not (is_refuted or total_error(measured) < total_error(errors)):
            break
        method, errors = finer, measured
    return method, errors


def _coarser(method: Refinable, field: str, failed: int, outputs: int) -> Refinable | None:
    """The next coarser method in this field or, once a count has `failed`, one halfway to that."""
    if not failed:
        return method.coarser((field,))
    count, unit = getattr(method, field), 2 if method.extrapolates else 1
    halfway = unit * math.ceil((count + failed) / (2 * unit))
    # Steps that fall off the outputs need side steps, which cost what is saved unless they are few.
    is_worthwhile = halfway <= 0.9 * count and (field != "steps" or count > 4 * outputs)
    return method.with_counts(**{field: halfway}) if is_worthwhile else None


def _is_quick(estimator: Estimator, method: Refinable) -> bool:
    is_small = method.cost(estimator.model, estimator.target.outputs) <= QUICK
    return estimator.has_run(method) or (is_small and estimator.is_compiled(method))


def _apportioned(doubt: Errors, shares: Errors, measured: np.ndarray) -> Errors:
    """The reference's errors, plus the `measured` one split in proportion to the `shares`."""
    whole = sum(shares.values())
    scale = measured / np.where(whole > 0, whole, 1.0)
    return {s: doubt.get(s, 0.0) + shares.get(s, 0.0) * scale for s in doubt | shares}
