"""`fit`: maximum likelihood, with a verdict on every parameter."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fkjax.accuracy.choice import FLOAT32_ERROR, is_single
from fkjax.calibration.diagnostics.doubts import fit_doubts, study_doubts
from fkjax.calibration.diagnostics.refusals import check_outcome
from fkjax.calibration.estimates import Contrast, Fit
from fkjax.calibration.mixed.conditional import MEMBERS
from fkjax.calibration.mixed.fitting import check_subjects, fit_mixed
from fkjax.calibration.objective import Problem
from fkjax.calibration.observed import by_subject, is_censored
from fkjax.calibration.optimisers.monitor import Monitor
from fkjax.calibration.prediction.curves import is_plain_curve
from fkjax.calibration.results import Calibration
from fkjax.calibration.search import Outcome, Search, is_valid
from fkjax.calibration.series import arrange, prepared
from fkjax.calibration.space import Space
from fkjax.calibration.starts import scaled_to_data, starting_points
from fkjax.calibration.study.arms import Arms
from fkjax.calibration.study.contrasts import Contrasts, Sample
from fkjax.calibration.study.inputs import Inputs
from fkjax.calibration.study.plan import COVARIANCES, Covariates, ParameterRoles, grouped
from fkjax.calibration.uncertainty.assessment import assess, by_arm, unfitted
from fkjax.data.observations import Data
from fkjax.data.reading import DataLike
from fkjax.errors import InputError, announce, some_of, suggest
from fkjax.lazy import jax
from fkjax.model.arrays import float64
from fkjax.model.model import Model, own_names
from fkjax.model.validation import checked
from fkjax.noise import noise_named
from fkjax.progress import Progress, silent
from fkjax.solver.limits import check_tolerance
from fkjax.solver.methods import Method

OPTIMIZERS = ("lm", "lbfgs", "adam")
MAX_STARTS = 10_000


def fit(
    model: Model,
    data: DataLike,
    parameters: Mapping[str, Any] | None = None,
    *,
    free: str | Sequence[str] | None = None,
    noise_model: str = "lognormal",
    optimizer: Any = "lm",
    starts: int = 1,
    each: bool = False,
    intervals: bool = True,
    profile: bool = False,
    method: Method | str = "auto",
    tol: float | None = None,
    seed: int = 0,
    progress: Progress = silent,
    group: str | None = None,
    differ: str | Sequence[str] | None = None,
    reference: str | None = None,
    mixed: str | Sequence[str] | None = None,
    covariance: str = "full",
    covariate: Covariates | None = None,
    dtype: Any = "float64",
) -> Calibration:
    """Fit the `free` parameters (by default those with bounds), pooled or to `each` subject.

    `parameters` replace the model's values, as starts or as fixed values. `optimizer` is "lm",
    "lbfgs", "adam" or any Optax optimiser. `starts` above 1 adds a Latin hypercube, drawn with
    `seed`. Intervals and verdicts come from the profile likelihood; `intervals=False` skips them
    and `profile=True` keeps the curves. `method` and `tol` are as in `simulate`, and the
    resolution is checked at the optimum. `dtype` is the solver's precision. A KeyboardInterrupt
    passes through, with the best point so far in its notes.

    The parameters in `differ` have a value for each arm, which is compared with the `reference`
    arm's; `group` names the column of the arms, if the data have not found it. Those in `mixed`, or
    "all", vary between subjects, with a "full" or "diagonal" `covariance`. `covariate` maps
    parameters to the columns that hold each subject's value.

    Data that list images need no start, and give verdicts but no intervals: see docs/scans.md.
    """
    data = grouped(data, group, own_names(model) if isinstance(model, Model) else [])
    _check_options(starts, tol, optimizer, covariance, each and bool(differ or mixed))
    if data.image is not None:
        from fkjax.calibration.scans.fitting import fit_images, refuse_options

        refuse_options(data, locals())
        with jax.enable_x64(not is_single(dtype, tol)):
            fitted = fit_images(
                model, data, parameters, free, each, intervals, method, tol, starts, seed, progress
            )
        doubts = [*_unit_doubts(model, data), *fitted.warnings]
        return replace(fitted, warnings=announce(doubts))
    noise = noise_named(noise_model)
    plain = isinstance(model, Model) and is_plain_curve(model)
    single = is_single(dtype, tol) and not plain
    if single and mixed:
        raise InputError("a mixed fit needs more digits than float32 has. Use float64.")
    with jax.enable_x64(False) if single else float64(uses_jax=not plain or optimizer != "lm"):
        model, warnings = checked(model, parameters)
        roles, wide = ParameterRoles.of(model, free, differ, mixed, covariate), model.scale_to_data
        arms = Arms.of(data, roles.free, roles.differ, reference)
        data, observed, notes = prepared(model, data, noise)
        arms.check(data, observed)
        if roles.mixed:
            check_subjects(data.select(observed), arms)
        warnings += [*data.warnings, *notes, *_unit_doubts(model, data)]
        model = scaled_to_data(model, data, roles.free) if wide else model
        inputs, space = Inputs.of(model, data, roles.covariate), Space.of(model, roles.free)
        inputs.check()
        pooled = data.subjects[0] if len(data.subjects) == 1 else "all"
        groups = by_subject(data, observed) if each else {pooled: np.flatnonzero(observed)}
        enough = _fittable(data, groups, len(arms.parameter))

        series = arrange(inputs.model, data, [rows for _, rows in enough], inputs, arms.index(data))
        problem = Problem(inputs, arms, series, arms.spread(space), noise)
        monitor = Monitor(progress, [subject for subject, _ in enough], problem.space.names)
        points = starting_points(model, space, series.rows, wide, starts, seed)[..., arms.parameter]
        intervals = intervals or profile
        found: dict[str, Any] = {}
        whole: tuple[Fit, ...]
        search = Search(problem, method, tol, optimizer, intervals, monitor)
        try:
            if roles.mixed:
                search = replace(search, intervals=False, members=MEMBERS)
                start, correlated = search.run(points), covariance == "full"
                warnings += check_outcome(start, data)
                study = fit_mixed(
                    search,
                    start,
                    data,
                    by_subject(data, observed),
                    roles.mixed,
                    correlated,
                    intervals,
                    profile,
                )
                outcome, whole, contrasts = study.outcome, (study.fit,), study.contrasts
                found = {"subjects": study.subjects, "population": study.population}
                solver = study.population.method
            else:
                outcome = search.run(points)
                warnings += check_outcome(outcome, data)
                whole, contrasts = _fits(outcome, groups, enough, profile), _contrasts(outcome)
                solver = outcome.objective.method
            warnings += [*outcome.warnings, *_estimate_doubts(whole, outcome)]
            fits = tuple(own for one in whole for own in by_arm(one, problem, data))
            if not wide and not all(is_valid(one.model) for one in fits if one.converged):
                warnings += [
                    "The estimates make a formula negative or infinite. Tighten the bounds."
                ]
            warnings += study_doubts(data, each, inputs, bool(roles.differ))
            if not roles.mixed:
                warnings += fit_doubts(outcome, data, enough, len(groups) > 1)
        except KeyboardInterrupt as interrupt:
            interrupt.add_note(monitor.best_so_far())
            raise

    return Calibration(
        fits=fits,
        model=model,
        data=data,
        method=solver,
        error_estimate=None if outcome.error is None else outcome.error + single * FLOAT32_ERROR,
        noise_model=noise_model,
        optimizer=optimizer if isinstance(optimizer, str) else "optax",
        starts=starts,
        seed=seed,
        warnings=announce(warnings),
        contrasts=contrasts,
        inputs=inputs,
        **found,
    )


def _check_options(
    starts: int, tol: float | None, optimizer: Any, covariance: str, apart_and_together: bool
) -> None:
    if not 1 <= starts <= MAX_STARTS:
        raise InputError(f"starts = {starts}: give a whole number from 1 to {MAX_STARTS:,}.")
    check_tolerance(tol)
    if not hasattr(optimizer, "update") and optimizer not in OPTIMIZERS:
        raise InputError(f"unknown optimizer {optimizer!r}. {suggest(str(optimizer), OPTIMIZERS)}")
    if covariance not in COVARIANCES:
        remedy = suggest(str(covariance), COVARIANCES)
        raise InputError(f"unknown covariance {covariance!r}. {remedy}")
    if apart_and_together:
        raise InputError("--each fits subjects apart, --differ and --mixed together. Keep one way.")


def _fits(
    outcome: Outcome,
    groups: dict[str, np.ndarray],
    enough: list[tuple[str, np.ndarray]],
    profile: bool,
) -> tuple[Fit, ...]:
    """A Fit for every group, of which the search covered those with `enough` observations."""
    found = {fit.subject: fit for fit in assess(outcome, enough, profile)}
    return tuple(
        found.get(subject) or unfitted(outcome.objective, subject, rows, "too few observations")
        for subject, rows in groups.items()
    )


def _contrasts(outcome: Outcome) -> tuple[Contrast, ...]:
    objective, optimum = outcome.objective, outcome.optimum
    if not objective.problem.arms.differ:
        return ()
    sample = Sample(*(float(own[0]) for own in objective.samples(optimum.subject)))
    contrasts = Contrasts(objective.problem.arms, objective.space, sample, objective, optimum)
    return contrasts.assess(outcome.ends is not None)


def _fittable(data: Data, groups: dict[str, np.ndarray], free: int) -> list[tuple[str, np.ndarray]]:
    """The groups with a measured value for each parameter, and one more if noise is estimated."""
    measured = ~is_censored(data)
    enough = [
        (subject, rows)
        for subject, rows in groups.items()
        if np.count_nonzero(measured[rows]) >= free + np.isnan(data.sd[rows]).any()
    ]
    if not enough:
        raise InputError(
            f"{data.source or 'data'}: {free} free parameter(s) need more than {free} "
            f"measured values{' a subject' if len(groups) > 1 else ''}. Add data, or fit fewer "
            "with --free."
        )
    return enough


def _unit_doubts(model: Model, data: Data) -> Iterator[str]:
    units = {unit.lower().removesuffix("s") for unit in (model.time_unit, data.time_unit) if unit}
    if len(units) > 1:
        yield (
            f"The data count time in {data.time_unit}s but the model in {model.time_unit}s, and "
            "nothing is converted. Make them agree."
        )


def _estimate_doubts(fits: Sequence[Fit], outcome: Outcome) -> Iterator[str]:
    names = outcome.objective.space.names
    for status in dict.fromkeys(fit.status for fit in fits if not fit.converged):
        subjects = [fit.subject for fit in fits if fit.status == status]
        who = f"{len(subjects)} subject(s) ({some_of(subjects)})" if len(fits) > 1 else "The fit"
        remedy = " Try --starts 20, or another --optimizer." if "optimiser" in status else ""
        yield f"{who} did not converge: {status}.{remedy}"
    for name in names:
        doubtful = [fit.parameters[name].advice for fit in fits if fit.parameters[name].advice]
        if doubtful and len(fits) == 1:
            yield doubtful[0]
        elif doubtful:
            narrow = sum("too narrow" in advice for advice in doubtful)
            cause = f" For {narrow}, bounds that are too narrow are a cause." if narrow else ""
            yield f"{name} is not determined for {len(doubtful)} of {len(fits)} subjects.{cause}"
    if outcome.ends is not None and outcome.ends.lost.any():
        lost = np.array(names)[outcome.ends.lost.any(axis=(0, 2))]
        yield (
            f"A profile of {', '.join(lost)} could not be followed to its end, so that side "
            "of the interval is left open. Bounds that keep the model valid may help."
        )
