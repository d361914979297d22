"""A mixed fit, from the pooled one to its estimates, intervals and verdicts."""

import math
from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from itertools import compress
from typing import NamedTuple, cast

import numpy as np

from fkjax.calibration.estimates import Contrast, Fit, Individual
from fkjax.calibration.mixed.conditional import Conditional
from fkjax.calibration.mixed.hierarchy import Hierarchy
from fkjax.calibration.mixed.population import Population
from fkjax.calibration.mixed.residuals import by_row
from fkjax.calibration.mixed.search import (
    NOTABLE_ERROR,
    MixedOutcome,
    MixedSearch,
    descend,
    starting_points,
)
from fkjax.calibration.mixed.variation import effect_correlation, sign_doubts, variations
from fkjax.calibration.objective import Objective, Problem
from fkjax.calibration.observed import by_subject
from fkjax.calibration.optimisers.levenberg_marquardt import active_bounds, minimise, regularised
from fkjax.calibration.optimisers.surface import State
from fkjax.calibration.search import ATTEMPTS, Outcome, Search
from fkjax.calibration.series import arrange
from fkjax.calibration.space import Space
from fkjax.calibration.study.arms import Arms
from fkjax.calibration.study.contrasts import Contrasts, Sample
from fkjax.calibration.uncertainty.assessment import criteria, noise_estimates, parameter_estimates
from fkjax.calibration.uncertainty.profiles import Ends, find_ends
from fkjax.calibration.uncertainty.reparametrised import Reparametrised, Target
from fkjax.calibration.uncertainty.samples import spread_levels
from fkjax.data.observations import Data
from fkjax.errors import InputError

FEW_SUBJECTS = 5  # with fewer degrees of freedom than this, a fit warns
FAINT = 0.05  # an sd below this share of the least that the data can see has collapsed
WIDEST_SD = 5.0  # of a logarithm; a profile still inside its interval there is open


class Mixed(NamedTuple):
    """A mixed fit. `outcome` and `fit` hold the typical values of all arms."""

    outcome: Outcome
    fit: Fit
    contrasts: tuple[Contrast, ...]
    subjects: tuple[Individual, ...]
    population: Population


def check_subjects(data: Data, arms: Arms) -> None:
    subjects = by_subject(data)
    if len(subjects) <= max(len(arms.groups), 1):
        some = "more subjects than arms" if arms.groups else "two or more subjects"
        raise InputError(
            f"--mixed needs {some}, and the data have {len(subjects)}. Name their column with "
            "--subject."
        )
    arm = arms.index(data)
    for subject in (subject for subject, rows in subjects.items() if np.ptp(arm[rows])):
        raise InputError(f"subject {subject} is in two arms. Give each animal a name of its own.")


def fit_mixed(
    search: Search,
    pooled: Outcome,
    data: Data,
    groups: dict[str, np.ndarray],
    mixed: tuple[str, ...],
    correlated: bool,
    intervals: bool,
    profile: bool,
) -> Mixed:
    """`search` gave the `pooled` fit. `groups` are each subject's rows."""
    inputs, arms, _, _, noise = search.problem
    series = arrange(inputs.model, data, list(groups.values()), inputs, arms.index(data))
    problem, space = search.problem._replace(series=series), Space.of(inputs.source, arms.names)
    method, units = pooled.objective.method, pooled.objective.noise_units[0]
    hierarchy = Hierarchy(arms, mixed, correlated, units.size)
    conditional = Conditional(inputs.model, series, space, noise, units, method)

    search.monitor.stage("Fitting each subject")
    separate = _separate_fits(Objective(problem, method, search.members), pooled)
    starts = starting_points(pooled, separate, hierarchy, series.rows.arm[:, 0], units)
    finder = MixedSearch(problem, hierarchy, conditional, method, search)
    found = finder.run(pooled, starts)
    if not intervals:
        return _assess(found, None, None, problem, data, groups, profile)
    search.monitor.stage("Finding intervals")
    return _assess(*_profiled(finder, found), problem, data, groups, profile)


def _profiled(
    finder: MixedSearch, found: MixedOutcome
) -> tuple[MixedOutcome, Ends | None, np.ndarray | None]:
    """The optimum, moved if its profiles beat it, and the ends for the typical values and sds."""
    for attempts_left in reversed(range(ATTEMPTS)):
        if not found.converged:
            return found, None, None
        view = Reparametrised(found.coarse, _sd_targets(found))
        ends, of_sds = find_ends(found.coarse, found.optimum), view.ends(found.optimum)
        lowest, other = (own.lowest.best_of(len(own.lowest.misfit)) for own in (ends, of_sds))
        if other.misfit[0] < lowest.misfit[0]:
            lowest = other._replace(point=other.point @ view.back.T)
        to_beat = found.optimum.misfit[0] - 0.02 - found.likelihood_error
        if lowest.misfit[0] > to_beat or not attempts_left:
            break
        # The gain may be only an error of the coarser rule.
        marginal = copy(found.marginal)
        lowest = descend(marginal, marginal(lowest.subject, lowest.point), 1e-2, 10)
        if lowest.misfit[0] > to_beat:
            break
        marginal.untilt()
        lowest = marginal(lowest.subject, lowest.point)
        better = finder.finish(marginal, lowest, found.error, found.warnings)
        if better.optimum.misfit[0] > to_beat:
            break
        found = better
    return found, ends, np.abs(of_sds.position[0])


def _separate_fits(objective: Objective, pooled: Outcome) -> State:
    """Each subject's rough fit from the pooled one. Those with too few values count as failed."""
    rows, count = objective.series.rows, objective.count
    subjects = np.arange(len(rows.time))
    state = objective(subjects, np.tile(pooled.optimum.point[0, :count], (len(subjects), 1)))
    state.misfit[(rows.used & ~rows.censored).sum(axis=1) <= len(objective.problem.arms.names)] = (
        np.inf
    )
    return minimise(objective, state, 0.05, iterations=15)


def _assess(
    found: MixedOutcome,
    ends: Ends | None,
    sd_ends: np.ndarray | None,
    problem: Problem,
    data: Data,
    groups: dict[str, np.ndarray],
    profile: bool,
) -> Mixed:
    marginal, optimum, hierarchy = found.marginal, found.optimum, found.marginal.hierarchy
    rows, count, arms = problem.series.rows, hierarchy.typical, hierarchy.arms
    point, space = optimum.point[0].copy(), marginal.conditional.space
    point[hierarchy.sds] *= ~_is_faint(found)
    covariance = np.linalg.inv(regularised(optimum.matrix))[0]
    values = problem.space.decode(point[:count])
    stretch = problem.space.stretch(values)
    of_values = covariance[:count, :count] * np.outer(stretch, stretch)

    # The marginal misfit stands in for the objective, as far as estimates ask anything of one.
    converged = np.array([found.converged])
    outcome = Outcome(cast(Objective, found.coarse), optimum, converged, ends, found.error, [])
    (estimates,) = parameter_estimates(outcome, values[None], of_values[None], profile)
    sample = marginal.samples()[
        arms.slots[0, arms.names.index((arms.differ or hierarchy.mixed)[0])]
    ]
    # A correlated effect that the arms share acts as a covariate, and costs a degree of freedom.
    covariates = len({*hierarchy.mixed} - {*arms.differ}) * hierarchy.correlated
    covariates *= bool({*hierarchy.mixed} & {*arms.differ})
    of_contrasts = Sample(sample.size, max(sample.freedom - covariates, 1))
    between = Contrasts(arms, problem.space, of_contrasts, found.coarse, optimum)
    contrasts = between.assess(ends is not None)

    modes = marginal.modes(point[None], optimum.subject, gain=1e-9)
    effects = (modes.point - point[marginal.slots])[:, hierarchy.varied]
    spread = hierarchy.effect_covariance(point)
    informed = marginal.is_informed[:, hierarchy.varied]
    variation = variations(hierarchy, space, spread, effects, informed, sd_ends)
    estimated = rows.estimated.any(axis=(0, 2))
    of_point = _without(optimum.matrix[0], active_bounds(marginal, optimum)[0])
    of_sizes = np.diag(of_point)[hierarchy.noise].reshape(optimum.sizes[0].shape)
    noise = noise_estimates(problem, optimum.sizes[0], of_sizes, estimated)
    is_vague = (of_sizes > 1) | (optimum.sizes[0] < 1e-4 * marginal.conditional.units)
    unknowns = len(point) - hierarchy.sizes + int(estimated.sum()) * len(problem.noise.powers)
    freedom = len(groups) - (len(arms.groups) or 1)
    log_likelihood, observations = -float(optimum.misfit[0]), int(rows.used.sum())
    whole = Fit(
        subject="all",
        converged=found.converged,
        status="converged" if found.converged else "the optimiser stopped short of an optimum",
        observations=observations,
        log_likelihood=log_likelihood,
        **criteria(log_likelihood, unknowns, observations),
        noise=noise,
        parameters=estimates,
        model=problem.model,
        covariance=of_values,
        **by_row(marginal, point, modes),
        profile_threshold=float(marginal.levels(optimum.subject).max() ** 2),
        variation=variation,
        effect_correlation=effect_correlation(spread),
        likelihood_error=found.likelihood_error,
        freedom=freedom,
    )
    warnings = [*found.warnings, *(one.advice for one in variation.values() if one.advice)]
    warnings += [
        *sign_doubts(space, values[arms.slots], variation),
        *_doubts(found, freedom, is_vague[estimated]),
    ]
    population = Population(
        model=problem.inputs.source,
        covariate=problem.inputs.covariate,
        hierarchy=hierarchy,
        space=space,
        noise=problem.noise,
        kinds=problem.series.kinds,
        units=np.where(estimated[:, None], marginal.conditional.units, np.nan),
        point=point,
        covariance=of_point,
        freedom=freedom,
        method=found.method,
        error=found.error,
        data=data,
        doubts=tuple(_forecast_doubts(whole)),
    )
    subjects = tuple(_individuals(population, groups, modes.point, effects, informed))
    return Mixed(replace(outcome, warnings=warnings), whole, contrasts, subjects, population)


def _without(matrix: np.ndarray, held: np.ndarray) -> np.ndarray:
    """The covariance of a Hessian, with the coordinates that are held taken as known."""
    free = np.outer(~held, ~held)
    return np.linalg.inv(np.where(free, regularised(matrix), np.eye(len(held)))) * free


def _is_faint(found: MixedOutcome) -> np.ndarray:
    """Which sds have collapsed."""
    sds = np.abs(found.optimum.point[0, found.marginal.hierarchy.sds])
    return sds < FAINT * found.coarse.floor


def _sd_targets(found: MixedOutcome) -> list[Target]:
    marginal, hierarchy = found.marginal, found.marginal.hierarchy
    samples, faint, targets = marginal.samples(), _is_faint(found), []
    for index, own in enumerate(hierarchy.varied):
        coordinate = hierarchy.sds.start + index
        sd = found.optimum.point[0, coordinate]
        widest = max(WIDEST_SD if marginal.conditional.space.logarithmic[own] else 1e3, 10 * sd)
        levels = spread_levels(*samples[hierarchy.arms.slots[0, own]])
        targets.append(Target(coordinate, None, sd if faint[index] else 0.0, widest, levels))
    return targets


def _individuals(
    population: Population,
    groups: dict[str, np.ndarray],
    coordinates: np.ndarray,
    effects: np.ndarray,
    informed: np.ndarray,
) -> Iterator[Individual]:
    space, hierarchy, group = population.space, population.hierarchy, population.data.group
    effects = effects * np.where(space.logarithmic, 1.0, space.units)[hierarchy.varied]
    values = population.values(coordinates)
    for (subject, rows), own, effect, known in zip(
        groups.items(), values, effects, informed, strict=True
    ):
        yield Individual(
            subject,
            None if group is None else str(group[rows[0]]),
            dict(zip(space.names, own.tolist(), strict=True)),
            dict(zip(hierarchy.mixed, effect.tolist(), strict=True)),
            tuple(compress(hierarchy.mixed, ~known)),
        )


def _doubts(found: MixedOutcome, freedom: float, is_vague: np.ndarray) -> Iterator[str]:
    """`is_vague` marks the noise sizes that are barely known or vanish, a row for each kind."""
    marginal = found.marginal
    if not found.likelihood_error < NOTABLE_ERROR:
        yield (
            f"The log-likelihood is known only to about {found.likelihood_error:.2g}, as the "
            "subjects' effects are far from normal given their data. Differences of that size "
            "between models mean nothing. Fewer parameters in --mixed would sharpen it."
        )
    # With one effect, or where the rule is exact, the several starts are enough.
    is_tangled = len(marginal.hierarchy.mixed) > 1 and found.likelihood_error > 1e-6
    if is_tangled and marginal.values_per_effect < 1:
        yield (
            "This may not be the highest maximum of the likelihood, as the subjects have fewer "
            "measured values than effects. Take a parameter out of --mixed."
        )
    if marginal.is_sparse and is_vague.all(axis=1).any():
        yield (
            "The data hardly tell the noise from the variation between subjects, so do not rely on "
            "its size or on the subjects' own values. Measure each subject more often, or give the "
            "noise with --sd."
        )
    if freedom < FEW_SUBJECTS - 1:
        yield (
            f"{len(found.marginal.slots)} subjects say little of how subjects vary. The intervals "
            "are widened for that, but the sds and standard errors are likely to be too small."
        )


def _forecast_doubts(fit: Fit) -> Iterator[str]:
    if not fit.converged or math.isnan(fit.log_likelihood):
        yield "The mixed fit did not converge, so do not rely on what is drawn from it."
    if open_ended := [name for name, found in fit.parameters.items() if found.advice]:
        yield (
            f"The mixed fit did not determine {', '.join(open_ended)}, so bands beyond the sizes "
            "that it saw are rough and may be too narrow."
        )
