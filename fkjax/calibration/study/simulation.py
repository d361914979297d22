"""`simulate_study`: new subjects drawn from a mixed fit, measured as those of its study were."""

from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from fkjax.calibration.mixed.conditional import MEMBERS
from fkjax.calibration.mixed.population import Population
from fkjax.calibration.observed import by_subject, kinds_of, labels
from fkjax.calibration.prediction.curves import is_plain_curve
from fkjax.calibration.prediction.predictor import Predictor
from fkjax.calibration.series import arrange
from fkjax.calibration.study.forecast import MixedFit, population_of
from fkjax.calibration.study.inputs import Inputs, heading_of
from fkjax.calibration.study.measured import is_start, measures
from fkjax.calibration.uncertainty.bands import checked_method
from fkjax.data.observations import Data
from fkjax.errors import ComputationError, InputError, announce
from fkjax.model.arrays import float64
from fkjax.model.inputs import measured_tables
from fkjax.model.model import is_curve, number, whole_number
from fkjax.solver.limits import check_times

MOST_ROWS = 5_000_000
REDRAWS = 20  # of a subject for which the model has no solution


def simulate_study(
    fit: MixedFit,
    subjects: int | None = None,
    times: Any = None,
    *,
    size_limit: float | None = None,
    seed: int = 0,
) -> Data:
    """Draw a study from a mixed fit or its folder, with `subjects` in each arm, at `times`.

    By default each arm is as large as it was, and is measured at every time at which it was. New
    subjects take the covariates, doses and starts of the arm's old ones in turn. With `size_limit`,
    a subject's series ends with its first measurement above that.
    """
    population = population_of(fit)
    population = population if times is None else population.reaching(times)
    random = np.random.default_rng(whole_number(seed, "seed", 0, 2**63))
    count = None if subjects is None else whole_number(subjects, "subjects", 1, 100_000)
    limit = np.inf if size_limit is None else number(size_limit, "size_limit", positive=True)
    with float64(uses_jax=not is_plain_curve(population.model)):
        design = planned(population, count, times)
        (values,), warnings = replicates(population, design, 1, random, times is not None)
    drawn = replace(design, value=np.maximum(values, detection_limits(population.data, design)))
    drawn = replace(drawn, censored=drawn.value > values, warnings=announce(warnings))
    return drawn.select(before_removal(design, values, limit))


def planned(population: Population, count: int | None = None, times: Any = None) -> Data:
    """The rows of a new study in which nobody leaves early. Only its starts have true values."""
    data = population.data
    arms = np.full(len(data), "") if data.group is None else data.group
    named, old = np.array(labels(population.model, data)), by_subject(data)
    is_given, quantities = is_start(population.model, data), measured_tables(population.model)
    of_starts = np.any([measures(population.model, data, of) for of in quantities.values()], axis=0)
    times = None if times is None else check_times(population.model, times)
    # A sample after a dose is one more measurement if its subject also has one just before.
    samples = list(zip(data.subject.tolist(), data.time.tolist(), named.tolist(), strict=True))
    before = set(compress(samples, ~data.after_dose))
    is_second = data.after_dose & np.array([sample in before for sample in samples])
    names: list[str] = []
    parts, models = [], []
    for arm in dict.fromkeys(arms.tolist()):
        rows = np.flatnonzero((arms == arm) & ~is_given)
        # One old row stands for each measurement to make, and lends it its observable and its sd.
        visits = [data.time[rows], is_second[rows]] if times is None else []
        keys = np.rec.fromarrays([*visits, named[rows]])
        rows = rows[np.unique(keys, return_index=True)[1]]
        at = data.time[rows] if times is None else np.repeat(times, len(rows))
        rows = rows if times is None else np.tile(rows, len(times))
        if quantities:  # the start is given, and not measured again
            rows, at = (own[(at > 0) | ~of_starts[rows]] for own in (rows, at))
        members = list(dict.fromkeys(data.subject[arms == arm].tolist()))
        if len(rows) * (count or len(members)) > MOST_ROWS:
            raise InputError(f"that is over {MOST_ROWS:,} rows. Ask for fewer subjects or times.")
        for index in range(count or len(members)):
            models.append(members[index % len(members)])
            names.append(str(len(names) + 1))
            start = old[models[-1]][is_given[old[models[-1]]]]
            parts.append((np.append(start, rows), np.append(data.time[start], at)))
    lengths = [len(rows) for rows, _ in parts]
    rows, at = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    first = np.repeat([old[model][0] for model in models], lengths)
    given = [np.flatnonzero(data.doses.subject == model) for model in models]
    doses = vars(data.doses.select(np.concatenate(given)))
    used = [heading_of(data, column) for column in population.covariate.values()]
    return replace(
        data.select(rows),
        time=at,
        subject=np.repeat(names, lengths),
        after_dose=data.after_dose[rows] & (times is None),
        censored=None,
        censored_above=None,
        limit=None,
        covariates={name: data.covariates[name][first] for name in used if name},
        doses=doses | {"subject": np.repeat(names, [len(own) for own in given])},
        source="",
        description="",
        warnings=(),
    )


def replicates(
    population: Population, design: Data, count: int, random: np.random.Generator, check: bool
) -> tuple[np.ndarray, list[str]]:
    """Values of shape (count, rows): a design's measurements on new subjects, with any warnings.

    `check` asks for the resolution to be checked, as the design's times are new.
    """
    hierarchy, names = population.hierarchy, population.space.names
    warnings: list[str] = []
    inputs = Inputs.of(population.model, design, population.covariate)
    model, method, arm = inputs.model, population.method, hierarchy.arms.index(design)
    groups = list(by_subject(design, ~is_start(population.model, design)).values())
    if not groups:
        raise InputError("times: give one after 0, where the model starts from measurements.")
    series = arrange(model, design, groups, inputs, arm)
    if check and not is_curve(model):
        typical = population.values(population.point[hierarchy.slots[arm[-1]]]).tolist()
        last = {name: array[-1] for name, array in inputs.arrays.items()}
        one = model.with_parameters(last | dict(zip(names, typical, strict=True)))
        method, warnings = checked_method(
            one, method, population.error, series.times, series.request
        )
    predictor, rows = Predictor(model, names, series, method, MEMBERS), series.rows
    subject = np.tile(np.arange(len(groups)), count)
    coordinates = np.empty((len(subject), hierarchy.slots.shape[1]))
    predicted, missing = np.empty((len(subject), rows.time.shape[1])), np.arange(len(subject))
    for attempt in range(REDRAWS):
        effects = random.standard_normal((len(missing), len(hierarchy.mixed)))
        own = subject[missing]
        coordinates[missing] = population.coordinates(population.point, rows.arm[own, 0], effects)
        predicted[missing] = predictor(population.values(coordinates[missing]), rows.sampling(own))[
            0
        ]
        missing = missing[~np.isfinite(predicted[missing]).all(axis=1)]
        if not len(missing):
            break
        if not attempt:
            warnings.append(f"{len(missing)} subject(s) had no solution, and were drawn again.")
    else:
        raise ComputationError("the model has no solution for most subjects at these times.")
    values, kinds = np.tile(design.value, (count, 1)), kinds_of(design)
    for index, own in enumerate(groups):
        drawn = slice(index, None, len(groups))
        values[:, own] = population.measured(
            predicted[drawn, : len(own)],
            coordinates[drawn],
            kinds[own].tolist(),
            random,
            design.sd[own],
        )
    return values, warnings


def detection_limits(fitted: Data, design: Data) -> np.ndarray:
    """For each row of a design, the usual limit of its observable in the fitted data, or -inf."""
    limits = np.full(len(design), -np.inf)
    for kind in set(fitted.observable[fitted.censored].tolist()):
        own = fitted.censored & (fitted.observable == kind) & ~(fitted.limit > 0)
        if own.any():
            limits[design.observable == kind] = np.median(fitted.value[own])
    return limits


def before_removal(design: Data, values: np.ndarray, limit: float) -> np.ndarray:
    """Which values are measured, if a subject leaves once its population is seen above limit."""
    kept, over = np.ones(values.shape, bool), (values > limit) & (design.observable == "population")
    for rows in by_subject(design).values():
        last = np.where(over[..., rows], design.time[rows], np.inf).min(axis=-1, keepdims=True)
        kept[..., rows] = design.time[rows] <= last
    return kept
