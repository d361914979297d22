"""`forecast`: new subjects' courses, from their few measurements and a mixed fit."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fkjax.calibration.diagnostics.doubts import dose_doubts
from fkjax.calibration.mixed.population import Population
from fkjax.calibration.mixed.prediction import drawn_bands, measured, unmeasured
from fkjax.calibration.mixed.stored import load_population
from fkjax.calibration.observed import by_subject, labels
from fkjax.calibration.prediction.curves import is_plain_curve
from fkjax.calibration.results import Calibration
from fkjax.calibration.series import prepared
from fkjax.calibration.study.inputs import Inputs, check_compartments
from fkjax.calibration.uncertainty.bands import BAND_COLUMNS, Bands
from fkjax.data.observations import Data
from fkjax.data.reading import DataLike, as_data, check_values
from fkjax.errors import InputError, announce, some_of, suggest
from fkjax.model.arrays import float64
from fkjax.model.model import own_names, whole_number
from fkjax.tabular import Table, Tabular

MixedFit = Calibration | str | os.PathLike[str]
UNUSUAL = 1e-3  # the chance that a subject of the population is called unlike it


@dataclass(frozen=True)
class Forecast(Tabular):
    """For each subject, its `Bands` about the median, and the medians of its `parameters`.

    `lower` to `upper` holds the subject's true course, and the prediction band a new measurement.
    """

    bands: dict[str, Bands]
    parameters: dict[str, dict[str, float]]
    data: Data = field(repr=False)
    labels: np.ndarray = field(repr=False)  # the observable of each row of the data
    warnings: tuple[str, ...]

    def _table(self) -> Table:
        return ["subject", "time", "observable", *BAND_COLUMNS], (
            [subject, time, label, *(getattr(bands, key)[row, column] for key in BAND_COLUMNS)]
            for subject, bands in self.bands.items()
            for column, label in enumerate(bands.observables)
            for row, time in enumerate(bands.times)
        )


def forecast(
    fit: MixedFit,
    data: DataLike,
    times: Any,
    *,
    observe: str | Sequence[str] | None = None,
    arm: str | None = None,
    seed: int = 0,
) -> Forecast:
    """Predict each subject of `data` at `times`, from a mixed fit or the folder of one.

    The data give each subject's measurements so far, and its arm, covariates and doses, planned
    ones too. `arm` puts them all in one arm of the fit. A classical curve reaches into the past as
    well. By default the observables are those measured.
    """
    found = forecast_from(population_of(fit), data, times, observe, arm, seed)
    announce(found.warnings)
    return found


def forecast_from(
    population: Population, given: DataLike, times: Any, observe: Any, arm: str | None, seed: int
) -> Forecast:
    data = as_data(given, own_names(population.model))
    check_values(data, "forecast needs measured values", "Use fit, with --forecast.")
    data = in_arms(population, data, arm)
    random = np.random.default_rng(whole_number(seed, "seed", 0, 2**63))
    population = population.reaching(times)
    data, observed, notes = prepared(population.model, data, population.noise)
    population, arms = population.reaching(data.time), population.hierarchy.arms.index(data)
    warnings = [*data.warnings, *notes, *population.doubts, *_unit_doubts(population, data)]
    warnings += dose_doubts(population.model, data)
    bands, parameters, unusual = {}, {}, []
    with float64(uses_jax=not is_plain_curve(population.model)):
        check_compartments(population.model, population.data, data)
        inputs = Inputs.of(population.model, data, population.covariate)
        inputs.check()
        groups, named = by_subject(data, observed), labels(population.model, data)
        observe = observe or list(dict.fromkeys(named))
        every = measured(population, inputs, data, groups, random)
        only_started = {s: rows for s, rows in by_subject(data).items() if s not in groups}
        for subject in (*groups, *only_started):
            if subject in groups:
                draws = next(every)
            else:
                draws = unmeasured(population, arms[only_started[subject][0]], random)
            model = inputs.shared(subject)
            bands[subject] = drawn_bands(population, model, draws, times, observe, random)
            values = population.values(draws.coordinates)
            medians = np.quantile(values, 0.5, axis=0, weights=draws.weights, method="inverted_cdf")
            parameters[subject] = dict(zip(population.space.names, medians.tolist(), strict=True))
            warnings += [f"{subject}: {text}" for text in bands[subject].warnings]
            if draws.typicality < UNUSUAL:
                unusual.append(subject)
    if unusual:
        warnings.append(
            f"{len(unusual)} subject(s) ({some_of(unusual)}) are unlike those that were fitted, so "
            "their forecasts are doubtful. Check their units, their arm and the origin of time."
        )
    return Forecast(bands, parameters, data, np.array(named), tuple(dict.fromkeys(warnings)))


def population_of(fit: MixedFit) -> Population:
    if isinstance(fit, str | os.PathLike):
        return load_population(fit)
    if not isinstance(fit, Calibration) or fit.population is None:
        raise InputError("expected a mixed fit, or its folder. Make one with fit(..., mixed=...).")
    return fit.population


def in_arms(population: Population, data: Data, arm: str | None) -> Data:
    """The data, with every subject in an arm that the fit knows, if it tells arms apart."""
    groups = population.hierarchy.arms.groups
    if not groups:
        if arm is not None:
            raise InputError("--arm: no parameter of this fit differs by arm. Leave it out.")
        return data
    data = data if arm is None else replace(data, group=str(arm))
    if data.group is None:
        raise InputError(
            f"the fit tells arms apart ({some_of(groups)}), and the data name none. Give their "
            "column with --group, or one arm for all with --arm."
        )
    for group in sorted(set(data.group.tolist()) - set(groups)):
        raise InputError(f"the fit has no arm '{group}'. {suggest(group, groups)}")
    return data


def _unit_doubts(population: Population, data: Data) -> Iterator[str]:
    for name in ("time_unit", "value_unit"):
        fitted, own = getattr(population.data, name), getattr(data, name)
        if fitted and own and fitted != own:
            yield f"The data are in {own} but the fit in {fitted}, and nothing is converted."
