"""A visual predictive check: do studies drawn from a mixed fit look like the real one?"""

from typing import NamedTuple

import numpy as np

from fkjax.calibration.mixed.population import Population
from fkjax.calibration.mixed.prediction import draw_count
from fkjax.calibration.observed import by_subject, labels
from fkjax.calibration.prediction.curves import is_plain_curve
from fkjax.calibration.study.bins import MOST_PLANNED_TIMES, Bins
from fkjax.calibration.study.simulation import (
    before_removal,
    detection_limits,
    planned,
    replicates,
)
from fkjax.data.observations import Data
from fkjax.model.arrays import float64

PERCENTILES = (10, 50, 90)
LEAST_SUBJECTS = np.array([5, 2, 5])  # in a bin, for each percentile to be drawn
MOST_OBSERVABLES = 3
STUDIES = 40, 500  # the least and the most to draw


class Check(NamedTuple):
    """One observable in one arm, with its times in bins."""

    group: str
    label: str
    rows: np.ndarray  # of the data
    times: np.ndarray  # (bins,)
    observed: np.ndarray  # (percentiles, bins); NaN where a bin has too few subjects
    lower: np.ndarray  # like `observed`: 95% of the drawn studies lie from here to `upper`
    upper: np.ndarray


class PredictiveCheck(NamedTuple):
    checks: list[Check]
    studies: int
    size_limit: float | None  # at which drawn subjects were removed, as the real ones seem to be


def predictive_check(population: Population, seed: int = 0) -> PredictiveCheck:
    data, model, limit = population.data, population.model, size_limit(population.data)
    design = data if limit is None else planned(population)
    count = int(np.clip(draw_count(model) // len(data.subjects), *STUDIES))
    with float64(uses_jax=not is_plain_curve(model)):
        values = replicates(population, design, count, np.random.default_rng(seed), False)[0]
    kept = before_removal(design, values, limit or np.inf)
    values = np.where(kept, np.maximum(values, detection_limits(data, design)), np.nan)
    for kind in set(data.observable[data.censored_above].tolist()):
        ceiling = data.value[data.censored_above & (data.observable == kind)]
        if ceiling.min() >= data.value[data.observable == kind].max():  # one limit for all
            values = np.where(design.observable == kind, np.minimum(values, ceiling[0]), values)
    named, drawn_names = (np.array(labels(model, one)) for one in (data, design))
    arms, drawn_arms = (np.full(len(d), "") if d.group is None else d.group for d in (data, design))
    every = list(dict.fromkeys(named.tolist()))
    spaced = np.linspace(0, len(every) - 1, 2 * MOST_OBSERVABLES + 1)[1::2].round().astype(int)
    checks = []
    for label in every if len(every) <= MOST_OBSERVABLES else [every[i] for i in spaced]:
        for group in dict.fromkeys(arms[named == label].tolist()):
            rows = np.flatnonzero((named == label) & (arms == group))
            drawn = (drawn_names == label) & (drawn_arms == group)
            if not drawn.any():  # it is only ever a measured start
                continue
            found = _binned(data.select(rows), design.select(drawn), values[:, drawn])
            checks.append(Check(group, label, rows, *found))
    return PredictiveCheck(checks, count, limit)


def size_limit(data: Data) -> float | None:
    """The size at which subjects seem to have been removed, if most that left early had reached it.

    It is the size that all but a fiftieth of the measurements with a sequel stayed under.
    """
    if (data.observable != "population").any() or len(np.unique(data.time)) > MOST_PLANNED_TIMES:
        return None
    is_last, is_early = np.zeros(len(data), bool), np.zeros(len(data), bool)
    for rows in by_subject(data).values():
        last = rows[data.time[rows].argmax()]
        alike = slice(None) if data.group is None else data.group == data.group[last]
        is_last[last], is_early[last] = True, data.time[last] < data.time[alike].max()
    if is_early.sum() < 2 or is_last.all():
        return None
    limit = float(np.quantile(data.value[~is_last], 0.98, method="higher"))
    return limit if np.mean(data.value[is_early] > limit) > 0.5 else None


def _binned(
    data: Data, design: Data, drawn: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The fields of a Check from `times` on. `drawn` has the design's values in each study."""
    bins = Bins.of(data)
    own, theirs = bins.of_rows(data), bins.of_rows(design)
    found = np.full((4, len(PERCENTILES), len(present := np.unique(own))), np.nan)
    for column, index in enumerate(present):
        found[0, :, column] = data.time[own == index].mean()
        shown = len(set(data.subject[own == index])) >= LEAST_SUBJECTS
        percentiles = np.compress(shown, PERCENTILES)
        found[1, shown, column] = np.percentile(data.value[own == index], percentiles)
        studies = drawn[:, theirs == index]
        studies = studies[np.isfinite(studies).sum(axis=1) >= LEAST_SUBJECTS.min()]
        if len(studies) and shown.any():
            of_studies = np.nanpercentile(studies, percentiles, axis=1)
            found[2:, shown, column] = np.percentile(of_studies, [2.5, 97.5], axis=1)
    return found[0, 0], found[1], found[2], found[3]
