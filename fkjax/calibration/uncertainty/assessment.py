"""From optima to reported fits: standard errors, intervals, verdicts and information criteria."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from fkjax.calibration.estimates import Estimate, Fit
from fkjax.calibration.misfit import standardise
from fkjax.calibration.objective import Objective, Problem
from fkjax.calibration.optimisers.levenberg_marquardt import regularised
from fkjax.calibration.search import Outcome
from fkjax.calibration.uncertainty import verdicts
from fkjax.calibration.uncertainty.bounds import bound_effects
from fkjax.calibration.uncertainty.profiles import profile_curves
from fkjax.data.observations import Data

WIDEST_LOG_ERROR = 2.0


def criteria(log_likelihood: float, unknowns: int, observations: int) -> dict[str, Any]:
    """Akaike's criterion, its correction for small samples, and Schwarz's."""
    aic, spare = 2 * unknowns - 2 * log_likelihood, observations - unknowns - 1
    return {
        "aic": aic,
        "aicc": aic + 2 * unknowns * (unknowns + 1) / spare if spare > 0 else math.nan,
        "bic": unknowns * math.log(observations) - 2 * log_likelihood,
    }


def noise_estimates(
    problem: Problem, sizes: np.ndarray, log_variances: np.ndarray, estimated: np.ndarray
) -> dict[str, Any]:
    """A Fit's `noise`, from the sizes and the variances of their logarithms, a row for each kind.

    A size that is next to nothing, or on its bound, has no standard error.
    """
    is_known = (log_variances > 0) & (log_variances < WIDEST_LOG_ERROR**2)
    errors = np.where(is_known, sizes * np.sqrt(np.abs(log_variances)), np.array(None))

    def by_kind(table: np.ndarray) -> dict[str, Any]:
        rows = compress(zip(problem.series.kinds, table.tolist(), strict=True), estimated)
        return {kind: dict(zip(problem.noise.powers, row, strict=True)) for kind, row in rows}

    found = {"observables": by_kind(sizes), "std_errors": by_kind(errors)}
    first_kind = next(iter(found["observables"].values()), {"sd": None})
    return {"model": problem.noise.name, **first_kind, **found}


def unfitted(objective: Objective, subject: str, rows: np.ndarray, status: str) -> Fit:
    """A Fit with NaN for every number."""
    space, nan, blank = objective.space, math.nan, np.full(len(rows), math.nan)
    parameters = {
        name: Estimate(nan, None, None, None, False, verdicts.UNASSESSED, "", low, high)
        for name, low, high in zip(space.names, space.least, space.most, strict=True)
    }
    unknown: dict[str, Any] = {
        **dict.fromkeys(("log_likelihood", "aic", "aicc", "bic", "profile_threshold"), nan),
        **dict.fromkeys(("predicted", "residuals"), blank),
        "noise": {"model": objective.noise.name, "sd": None, "observables": {}, "std_errors": {}},
        "covariance": np.full((len(parameters),) * 2, nan),
    }
    model, count = objective.problem.inputs.source, len(rows)
    return Fit(
        subject, False, status, count, parameters=parameters, model=model, rows=rows, **unknown
    )


def assess(
    outcome: Outcome, groups: Sequence[tuple[str, np.ndarray]], profile: bool
) -> Iterator[Fit]:
    """A Fit for each subject of the search, given its name and rows. See `by_arm` for its model."""
    objective, optimum = outcome.objective, outcome.optimum
    space, noise, count = objective.space, objective.noise, objective.count
    rows = objective.series.rows
    sample, freedom = objective.samples(optimum.subject)
    inflation = np.divide(sample, freedom, out=np.ones_like(sample), where=np.isfinite(sample))
    level = objective.levels(optimum.subject)[:, 0, 0]
    values = objective.values(optimum.point)
    stretch = space.stretch(values)
    with np.errstate(all="ignore"):
        inverse = np.linalg.inv(regularised(optimum.matrix)) * inflation[:, None, None]
        covariance = inverse[:, :count, :count] * stretch[:, :, None] * stretch[:, None]
        # The logarithm of a lone sd has the variance 1 / (2·freedom).
        of_sizes = inflation[:, None, None] / (2 * rows.estimated.sum(axis=-1, keepdims=True))
        if objective.fits_sizes:
            of_sizes = np.diagonal(inverse, axis1=1, axis2=2)[:, count:].reshape(
                optimum.sizes.shape
            )
        sizes = optimum.sizes * np.sqrt(inflation)[:, None, None]
        residuals = standardise(noise, optimum.predicted, sizes, rows)[0]
    estimates = parameter_estimates(outcome, values, covariance, profile)

    for index, (subject, own) in enumerate(groups):
        if not np.isfinite(optimum.misfit[index]):
            status = "the model gave no finite likelihood at any start"
            yield unfitted(objective, subject, own, status)
            continue
        estimated = rows.estimated[index].any(axis=-1)
        converged, log_likelihood = bool(outcome.converged[index]), -float(optimum.misfit[index])
        yield Fit(
            subject=subject,
            converged=converged,
            status="converged" if converged else "the optimiser stopped short of an optimum",
            observations=len(own),
            log_likelihood=log_likelihood,
            **criteria(log_likelihood, count + int(estimated.sum()) * len(noise.powers), len(own)),
            noise=noise_estimates(objective.problem, sizes[index], of_sizes[index], estimated),
            parameters=estimates[index],
            model=objective.model,
            covariance=covariance[index],
            rows=own,
            predicted=optimum.predicted[index, : len(own)],
            residuals=residuals[index, : len(own)],
            profile_threshold=float(level[index] ** 2),
            freedom=float(freedom[index]),
        )


def by_arm(fit: Fit, problem: Problem, data: Data) -> Iterator[Fit]:
    """A fit of all the values as one for each arm, with its fitted model."""
    arms, inputs = problem.arms, problem.inputs

    def fitted(own: Fit) -> Fit:
        if math.isnan(own.log_likelihood):
            return own
        values = {name: found.estimate for name, found in own.parameters.items()}
        model = inputs.standalone(str(data.subject[own.rows[0]]))
        return replace(own, model=model.with_parameters(values))

    if not arms.differ:
        yield fitted(fit)
        return
    estimates, arm_of_row = list(fit.parameters.values()), arms.index(data)[fit.rows]
    keys = "rows", "predicted", "residuals", "typical", "conditional_residuals"
    by_row = {key: getattr(fit, key) for key in keys}
    for arm, (group, slots) in enumerate(zip(arms.groups, arms.slots, strict=True)):
        own = arm_of_row == arm
        yield fitted(
            replace(
                fit,
                subject=group,
                group=group,
                observations=int(own.sum()),
                parameters={name: estimates[i] for name, i in zip(arms.names, slots, strict=True)},
                covariance=fit.covariance[np.ix_(slots, slots)],
                **{key: array[own] for key, array in by_row.items() if array is not None},
            )
        )


def parameter_estimates(
    outcome: Outcome, values: np.ndarray, covariance: np.ndarray, profile: bool
) -> list[dict[str, Estimate]]:
    """For each fit of the search, its estimates with their intervals and verdicts."""
    objective, optimum, converged = outcome.objective, outcome.optimum, outcome.converged
    space, count = objective.space, objective.count
    ends, curves = np.full((*values.shape, 2), np.nan), {}
    holders, too_narrow = np.full(ends.shape, -1), np.zeros(ends.shape, bool)
    if outcome.ends is not None:
        effects = bound_effects(objective, optimum.take(converged), outcome.ends)
        holders[converged], too_narrow[converged] = effects
        of_data = np.where(effects.holder < 0, outcome.ends.position, np.nan)
        ends[converged] = space.decode(of_data.mT).mT
        if profile:
            positions, deviances = profile_curves(objective, optimum.take(converged), outcome.ends)
            drawn = np.stack([space.decode(positions.mT).mT, deviances], axis=2)
            curves = dict(zip(np.flatnonzero(converged).tolist(), drawn, strict=True))
    at_bound = ((optimum.point <= objective.lower) | (optimum.point >= objective.upper))[:, :count]
    inert = np.diagonal(optimum.matrix, axis1=1, axis2=2)[:, :count] < 1e-20
    with np.errstate(all="ignore"):
        errors = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
        correlations = np.abs(covariance / errors[:, :, None] / errors[:, None]) - np.eye(count)
    # With no closed interval, a standard error is shown only if it is moderate.
    moderate = (errors < 10 * space.stretch(values)) & ~at_bound & converged[:, None]
    moderate &= (holders < 0).all(axis=-1)
    partners = np.where(correlations.max(axis=-1) > 0.98, correlations.argmax(axis=-1), -1)

    def estimate(fit: int, index: int) -> Estimate:
        name = space.names[index]
        lower, upper = (None if math.isnan(end) else end for end in ends[fit, index].tolist())
        verdict = verdicts.UNASSESSED
        if converged[fit] and outcome.ends is not None:
            verdict = verdicts.verdict(lower is not None, upper is not None, at_bound[fit, index])
        has_error = verdict == verdicts.DETERMINED or (
            verdict != verdicts.UNDETERMINED and moderate[fit, index]
        )
        partner, held_by = partners[fit, index], [i for i in holders[fit, index].tolist() if i >= 0]
        causes = verdicts.Causes(
            inert=inert[fit, index],
            partner=space.names[partner] if partner >= 0 else None,
            narrow_sides=tuple(too_narrow[fit, index].tolist()),
            open_sides=(lower is None, upper is None),
            holder=space.names[held_by[0]] if held_by else None,
            holder_is_narrow=bool(held_by) and too_narrow[fit, held_by[0]].any(),
        )
        return Estimate(
            estimate=float(values[fit, index]),
            std_error=float(errors[fit, index]) if has_error else None,
            lower=lower,
            upper=upper,
            identifiable=verdict == verdicts.DETERMINED,
            verdict=verdict,
            advice=verdicts.advice(objective.model, name, verdict, objective.series.kinds, causes),
            min=float(space.least[index]),
            max=float(space.most[index]),
            profile=curves[fit][index] if fit in curves else None,
        )

    return [
        {name: estimate(fit, i) for i, name in enumerate(space.names)} for fit in range(len(values))
    ]
