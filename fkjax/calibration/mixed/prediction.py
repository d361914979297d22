"""What a population predicts of a subject, given whatever has been measured of it.

Each draw is a plausible population and a subject of it. Its effects are proposed near Laplace's
approximation, and then weighted by how well they explain the subject's data: importance sampling.
So the bands allow for the subject's own uncertainty, and for that of the fit.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fkjax.calibration.diagnostics.refusals import impossible_row
from fkjax.calibration.misfit import standardise
from fkjax.calibration.mixed.conditional import MEMBERS, Conditional, Laplace, quadratic_of
from fkjax.calibration.mixed.population import Population
from fkjax.calibration.optimisers.surface import State
from fkjax.calibration.prediction.curves import is_plain_curve
from fkjax.calibration.prediction.predictor import Tables
from fkjax.calibration.series import arrange
from fkjax.calibration.study.inputs import Inputs
from fkjax.calibration.study.measured import is_start
from fkjax.calibration.uncertainty.bands import Bands, checked_method
from fkjax.data.observations import Data
from fkjax.errors import ComputationError, InputError
from fkjax.model.arrays import float64
from fkjax.model.model import Model, is_curve
from fkjax.solver.limits import check_times
from fkjax.solver.observables import Request, observable_axes

TAIL_FREEDOM = 4  # the proposal is Student's, so that no weight is huge
FROM_POPULATION = 0.1  # the share that ignores the data, in case Laplace has missed a region
LEAST_EFFECTIVE = 150  # draws; with fewer, a band's ends are uncertain by a twentieth of its width
MOST_ENTRIES = 4_000_000  # predictions held at a time


class Draws(NamedTuple):
    """Coordinates of one subject, of shape (draws, coordinates), and weights that add up to 1."""

    coordinates: np.ndarray
    weights: np.ndarray
    typicality: float = 1.0  # the chance that a subject of the population looks as unusual


def draw_count(model: Model) -> int:
    """Fewer where each takes a solve, and fewer still with age or space."""
    return 20_000 if is_curve(model) else 1024 if observable_axes(model) else 4096


def unmeasured(population: Population, arm: int, random: np.random.Generator) -> Draws:
    """A new subject of this arm."""
    count = draw_count(population.model)
    effects = random.standard_normal((count, len(population.hierarchy.mixed)))
    points = population.plausible_points(count, random)
    return Draws(population.coordinates(points, np.array(arm), effects), np.full(count, 1 / count))


def measured(
    population: Population,
    inputs: Inputs,
    data: Data,
    groups: dict[str, np.ndarray],
    random: np.random.Generator,
) -> Iterator[Draws]:
    """Each subject in turn, given its rows of the data. The model must reach their times."""
    hierarchy, count = population.hierarchy, draw_count(population.model)
    model, method = inputs.model, population.method
    arm = hierarchy.arms.index(data)
    series = arrange(model, data, list(groups.values()), inputs, arm, population.kinds)
    if np.isnan(population.units[:, 0]) @ series.rows.estimated.any(axis=(0, 2)):
        raise InputError(
            "the fit was given the sd of each value. Give these theirs too, with --sd."
        )
    units = np.nan_to_num(population.units, nan=1.0)
    conditional = Conditional(model, series, population.space, population.noise, units, method)
    slots, subjects = hierarchy.slots[series.rows.arm[:, 0]], np.arange(len(groups))
    factor = np.repeat(hierarchy.factor(population.point[None]), len(groups), axis=0)
    modes = conditional.modes(subjects, population.point[slots], factor)
    quadratics = quadratic_of(modes)
    chances = _typicality(population, conditional, modes, population.point[slots], factor)

    points = population.plausible_points(count, random)
    factors, effects = hierarchy.factor(points), len(hierarchy.mixed)
    normal = random.standard_normal((count, effects))
    heavy = normal * np.sqrt(TAIL_FREEDOM / random.chisquare(TAIL_FREEDOM, (count, 1)))
    is_blind = (np.arange(count) < FROM_POPULATION * count)[:, None]
    for index, subject in enumerate(groups):
        mean = points[:, slots[index]]
        laplace = Laplace.of(quadratics.take(index), mean, factors)
        drawn = np.where(is_blind, normal, laplace.mode + np.matvec(laplace.root, heavy))
        coordinates = mean + np.matvec(factors, drawn)
        misfit = conditional.at_nodes(np.full(count, index), coordinates[:, None])[0][:, 0]
        prior = -(np.sum(drawn**2, axis=1) + effects * math.log(2 * math.pi)) / 2
        proposal = np.logaddexp(
            math.log(FROM_POPULATION) + prior,
            math.log1p(-FROM_POPULATION) + _log_student(laplace, drawn),
        )
        logs = prior - misfit - proposal
        if not np.isfinite(logs.max()):
            failed = modes.take(np.array([index]))
            reason = impossible_row(model, series, population.noise, failed, data)
            raise ComputationError(
                f"subject {subject}: no subject of the fitted population could give these data. "
                + (reason or "Check their units, and the origin of their times.")
            )
        weights = np.exp(logs - logs.max())
        yield Draws(coordinates, weights / weights.sum(), chances[index])


def _typicality(
    population: Population,
    conditional: Conditional,
    modes: State,
    mean: np.ndarray,
    factor: np.ndarray,
) -> np.ndarray:
    """An F test of each subject's squared residuals and effects, at its mode."""
    from scipy.special import fdtrc

    rows = conditional.series.rows
    with np.errstate(all="ignore"):
        scores = standardise(population.noise, modes.predicted, modes.sizes, rows)[0]
    scores = np.where(rows.censored, np.minimum(rows.side * scores, 0), scores)
    effects = Laplace.of(quadratic_of(modes), mean, factor).mode
    squares, count = np.sum(scores**2, 1, where=rows.used) + np.sum(effects**2, 1), rows.used.sum(1)
    return fdtrc(count, population.freedom, squares / count)


def _log_student(laplace: Laplace, effects: np.ndarray) -> np.ndarray:
    count, nu = effects.shape[1], TAIL_FREEDOM
    scores = np.linalg.solve(laplace.root, (effects - laplace.mode)[..., None])[..., 0]
    constant = (
        math.lgamma((nu + count) / 2) - math.lgamma(nu / 2) - count * math.log(nu * math.pi) / 2
    )
    log_volume = np.log(np.diagonal(laplace.root, axis1=1, axis2=2)).sum(axis=1)
    return constant - log_volume - (nu + count) / 2 * np.log1p(np.sum(scores**2, axis=1) / nu)


def drawn_bands(
    population: Population,
    model: Model,
    draws: Draws,
    times: Any,
    observe: Any,
    random: np.random.Generator,
) -> Bands:
    """The median and the 95% bands of the draws, for a model that has the subject's inputs."""
    names = population.space.names
    warnings: list[str] = []
    kept = draws.weights > 1e-3 / len(draws.weights)
    coordinates, weights = draws.coordinates[kept], draws.weights[kept]
    values = population.values(coordinates)
    centre = population.values(weights @ coordinates / weights.sum())
    model = model.with_parameters(dict(zip(names, centre.tolist(), strict=True)))
    method, times = population.method, check_times(model, times)
    request = Request.of(model, observe)
    if not is_curve(model):
        method, warnings = checked_method(model, method, population.error, times, request)
    kinds = [one.kind for one in request.observables]
    # A curve is read at any times, so long lists of them are taken in parts.
    parts = math.ceil(len(times) * len(values) / MOST_ENTRIES) if is_curve(model) else 1
    tables, found = Tables(model, names, times, request, method, MEMBERS), []
    for part in np.array_split(times, parts):
        curves = tables(values, np.broadcast_to(part, (len(values), len(part))))[0]
        curves = curves.reshape(len(values), -1)
        noisy = population.measured(curves, coordinates, kinds * len(part), random)
        ends = (
            _quantiles(curves, weights, (0.5, 0.025, 0.975)),
            _quantiles(noisy, weights, (0.025, 0.975)),
        )
        found.append(np.vstack(ends).reshape(5, len(part), -1))
    if (effective := 1 / np.sum(draws.weights**2)) < LEAST_EFFECTIVE:
        warnings.append(
            f"Bands rest on only {effective:.0f} effective draws, so their ends are rough. The "
            "subject's data are unlike what the fit expects."
        )
    estimate, lower, upper, least, most = np.concatenate(found, axis=1)
    return Bands(times, request.labels, estimate, lower, upper, least, most, tuple(warnings))


def mixed_bands(
    population: Population, inputs: Inputs, model: Model, typical: Bands, subject: str, own: bool
) -> Bands:
    """A fitted subject's `own` bands, or the `typical` ones with room for a new subject like it."""
    random, data = np.random.default_rng(0), population.data
    rows = np.flatnonzero(data.subject == subject)
    with float64(uses_jax=not is_plain_curve(model)):
        if own:
            observed = rows[~is_start(population.model, data)[rows]]
            (draws,) = measured(population, inputs, data, {subject: observed}, random)
        else:
            draws = unmeasured(population, population.hierarchy.arms.index(data)[rows[0]], random)
        drawn = drawn_bands(population, model, draws, typical.times, typical.observables, random)
    if own:
        return replace(drawn, warnings=(*typical.warnings, *drawn.warnings))
    ends = {key: getattr(drawn, key) for key in ("prediction_lower", "prediction_upper")}
    return replace(typical, **ends)


def _quantiles(values: np.ndarray, weights: np.ndarray, levels: tuple[float, ...]) -> np.ndarray:
    """Of each column, leaving out draws for which the model has no solution."""
    order = np.argsort(values, axis=0)
    ordered = np.take_along_axis(values, order, axis=0)
    below = np.cumsum(weights[order] * ~np.isnan(ordered), axis=0)
    index = np.array([np.argmax(below >= level * below[-1], axis=0) for level in levels])
    return np.take_along_axis(ordered, index, axis=0)
