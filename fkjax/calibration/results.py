"""What a fit returns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fkjax.calibration.estimates import Contrast, Fit, Individual
from fkjax.calibration.mixed.population import Population
from fkjax.calibration.mixed.prediction import mixed_bands
from fkjax.calibration.study.inputs import Inputs
from fkjax.calibration.uncertainty.bands import Bands, bands, extended
from fkjax.data.observations import Data
from fkjax.errors import ComputationError, InputError, announce, suggest
from fkjax.model.model import Model
from fkjax.solver.methods import Method
from fkjax.tabular import Table, Tabular

ESTIMATE_COLUMNS = ("estimate", "std_error", "lower", "upper", "identifiable", "verdict")


@dataclass(frozen=True)
class Calibration(Tabular):
    """The fits of one model to one data set.

    `data` is as it was fitted, zeros censored. `error_estimate` is the solver's relative error at
    the estimates. `model` holds the starting values; each fit has its own fitted model.
    With arms there is a fit for each, and `contrasts` between them. A mixed fit has its `subjects`.
    `population` and `inputs` serve `forecast` and the reports, and their form may change.
    """

    fits: tuple[Fit, ...]
    model: Model = field(repr=False)
    data: Data = field(repr=False)
    method: Method
    error_estimate: float | None
    noise_model: str
    optimizer: str
    starts: int
    seed: int
    warnings: tuple[str, ...]
    contrasts: tuple[Contrast, ...] = ()
    subjects: tuple[Individual, ...] = field(default=(), repr=False)
    population: Population | None = field(default=None, repr=False)
    inputs: Inputs | None = field(default=None, repr=False)

    @property
    def converged(self) -> bool:
        return all(fit.converged for fit in self.fits)

    @property
    def parameters(self) -> dict[str, float]:
        """Every parameter of the only fit, ready for `simulate` or `solve`."""
        return dict(self.fit_of(None).model.parameters)

    def fit_of(self, subject: str | None) -> Fit:
        if subject is None and len(self.fits) == 1:
            return self.fits[0]
        for fit in self.fits:
            if fit.subject == subject:
                return fit
        what = "subjects" if self.fits[0].group is None else "arms"
        remedy = suggest(subject or "", [fit.subject for fit in self.fits])
        raise InputError(f"name one of the fitted {what}, not {subject!r}. {remedy}")

    @property
    def summary(self) -> dict[str, dict[str, float]]:
        """For each parameter, its quartiles over the converged fits, and how many determine it."""
        summary = {}
        for name in self.fits[0].parameters:
            found = [fit.parameters[name] for fit in self.fits if fit.converged]
            low, median, high = np.percentile([e.estimate for e in found] or [np.nan], [25, 50, 75])
            summary[name] = {
                "median": float(median),
                "lower_quartile": float(low),
                "upper_quartile": float(high),
                "subjects": len(found),
                "determined": sum(estimate.identifiable for estimate in found),
            }
        return summary

    def bands(
        self, times: Any, subject: str | None = None, observe: str | Sequence[str] | None = None
    ) -> Bands:
        """A fit at any times, past the data too, with 95% confidence and prediction bands.

        `subject` names a fit, or a subject in one: that gives the subject's own inputs, and in a
        mixed fit its own course. There, an arm's curve and confidence band are those of the typical
        subject, and its prediction band holds a measurement of a new subject.

        A fit to images gives its segments' volumes, and NaN for the ends of the bands.
        """
        fit, member = self._find(subject)
        if self.data.image is not None:
            from fkjax.calibration.scans.course import volumes

            found = volumes(fit.model, times, observe)
            return replace(found, warnings=announce(found.warnings))
        if math.isnan(fit.log_likelihood):
            raise ComputationError(f"subject {fit.subject} has no fit: {fit.status}.")
        first, warnings = member or str(self.data.subject[fit.rows[0]]), []
        if not member and self.inputs and np.ptp(self.inputs.of_rows(self.data)[fit.rows]):
            warnings.append(
                f"The subjects of '{fit.subject}' have inputs of their own. Its curve is for those "
                f"of subject {first}."
            )
        found = linear_bands(self, fit, first, times, observe)
        if self.population is not None and self.inputs is not None:
            population = self.population.reaching(found.times)
            inputs = self.inputs.for_model(population.model)
            found = mixed_bands(
                population, inputs, inputs.shared(first), found, first, bool(member)
            )
        return replace(found, warnings=announce([*warnings, *found.warnings]))

    def _find(self, subject: str | None) -> tuple[Fit, str | None]:
        """The fit of this name, or else the one that holds this subject, with that subject."""
        if subject is not None and all(fit.subject != subject for fit in self.fits):
            for fit in (fit for fit in self.fits if subject in self.data.subject[fit.rows]):
                return fit, subject
        return self.fit_of(subject), None

    def _table(self) -> Table:
        return ["subject", "parameter", *ESTIMATE_COLUMNS, "converged"], (
            [fit.subject, name, *(getattr(found, key) for key in ESTIMATE_COLUMNS), fit.converged]
            for fit in self.fits
            for name, found in fit.parameters.items()
        )


def linear_bands(
    calibration: Calibration, fit: Fit, subject: str, times: Any, observe: Any
) -> Bands:
    """The fit's bands by the delta method, with this subject's inputs."""
    model, method, inputs = fit.model, calibration.method, calibration.inputs
    if inputs is not None and (inputs.arrays or inputs.records):
        source, method = extended(inputs.source, method, times)
        inputs = inputs if source is inputs.source else inputs.for_model(source)
        values = {name: model.parameters[name] for name in fit.parameters}
        model = inputs.shared(subject).with_parameters(values)
    alone, error = len(calibration.fits) == 1 or bool(fit.group), calibration.error_estimate
    return bands(fit, model, calibration.data, method, error, times, observe, alone)
