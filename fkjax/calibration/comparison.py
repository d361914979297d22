"""`compare`: models ranked by information criteria, and by how well they forecast."""

import math
import warnings as python_warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fkjax.calibration.diagnostics.doubts import study_doubts
from fkjax.calibration.estimates import Fit
from fkjax.calibration.fitting import fit
from fkjax.calibration.observed import by_subject, is_censored, labels
from fkjax.calibration.results import Calibration
from fkjax.calibration.space import listed
from fkjax.calibration.study.courses import courses
from fkjax.calibration.study.plan import covariate_columns, grouped
from fkjax.calibration.uncertainty.assessment import criteria
from fkjax.data.observations import Data
from fkjax.data.reading import DataLike, check_values
from fkjax.errors import ComputationError, InputError, ResultWarning, announce, suggest
from fkjax.model.files import load_model
from fkjax.model.model import Model, located, own_names
from fkjax.noise import noise_named
from fkjax.tabular import Table, Tabular

HELD_OUT = 0.25  # of the distinct times, the latest
SCORES = ("unknowns", "log_likelihood", "aicc", "bic", "weight", "forecast_error")
RANKED_COLUMNS = ("model", "converged", *SCORES)


@dataclass(frozen=True)
class Ranked:
    """One model's scores. `weight` is its Akaike weight, from AICc; 0 if it did not converge.

    `forecast_error` is the root mean square error on the held-out points, of their logarithms under
    lognormal noise. `unknowns` counts the noise sizes too.
    """

    model: str
    converged: bool
    unknowns: int
    log_likelihood: float
    aicc: float
    bic: float
    weight: float
    forecast_error: float
    calibration: Calibration = field(repr=False)


@dataclass(frozen=True)
class Comparison(Tabular):
    """Models from best to worst by AICc, scored on the same `observations`, which BIC counts.

    Those that did not converge come last.
    """

    models: tuple[Ranked, ...]
    observations: int
    held_out: int
    warnings: tuple[str, ...]

    def _table(self) -> Table:
        rows = ([getattr(ranked, key) for key in RANKED_COLUMNS] for ranked in self.models)
        return list(RANKED_COLUMNS), rows


def compare(
    data: DataLike,
    models: Mapping[str, Model] | Sequence[Model | str],
    parameters: Mapping[str, Any] | None = None,
    *,
    free: str | Sequence[str] | None = None,
    **options: Any,
) -> Comparison:
    """Fit each model, then refit it without the last quarter of the times and forecast those.

    `options` go to `fit`. `parameters`, `free`, `differ`, `mixed` and `covariate` apply to the
    models that have those names. With `each`, scores add up over the subjects that every model
    could fit. A mixed model is scored by its marginal likelihood, and forecasts each subject.
    """
    named = _named(models)
    names = [name for model in named.values() for name in own_names(model)]
    data = grouped(data, options.pop("group", None), list(dict.fromkeys(names)))
    need = "compare ranks by likelihood, which they lack"
    check_values(data, need, "Fit each model by itself, and compare their Dice.")
    asked = {
        "free": free,
        "differ": options.pop("differ", None),
        "mixed": options.pop("mixed", None),
    }
    lists = {key: listed(names) for key, names in asked.items() if names is not None}
    every = {key for key in ("differ", "mixed") if list(lists.get(key, ())) == ["all"]}
    covariate = covariate_columns(options.pop("covariate", None))
    known = [name for model in named.values() for name in model.parameters]
    for name in (
        *(parameters or ()),
        *covariate,
        *(n for key in lists.keys() - every for n in lists[key]),
    ):
        if name not in known:
            raise InputError(f"no model has a parameter '{name}'. {suggest(name, known)}")

    def calibrate(label: str, subset: Data, **changes: Any) -> Calibration:
        own = named[label].parameters
        values = {name: value for name, value in (parameters or {}).items() if name in own}
        chosen: dict[str, Any] = {
            key: [name for name in names if name in own or key in every]
            for key, names in lists.items()
        }
        chosen["covariate"] = {name: column for name, column in covariate.items() if name in own}
        if "differ" in chosen and not chosen["differ"]:
            chosen["reference"] = None
        try:
            with located(label):
                return fit(named[label], subset, values, **options | chosen | changes)
        except KeyboardInterrupt as interrupt:
            points = "all the data" if subset is data else "the early points alone"
            interrupt.add_note(f"That was the fit of {label} to {points}.")
            raise

    each, errors = options.get("each", False), {}
    with python_warnings.catch_warnings():
        python_warnings.simplefilter("ignore", ResultWarning)
        full = {label: calibrate(label, data) for label in named}
        first, *others = full.values()
        assert first.inputs is not None
        of_design = study_doubts(data, each, first.inputs, bool(first.contrasts))
        # What holds for every model is said once.
        of_data = [*data.warnings, *(t for t in of_design if all(t in c.warnings for c in others))]
        warnings = list(of_data)
        fitted = first.data
        _check_alike(full)
        late = _late(fitted, each or any(one.subjects for one in full.values()))
        for label, calibration in full.items():
            warnings += [f"{label}: {text}" for text in calibration.warnings if text not in of_data]
            try:
                early = calibrate(
                    label, calibration.data.select(~late), intervals=False, profile=False
                )
                errors[label] = _forecast_errors(early, calibration, late)
            except (InputError, ComputationError):
                warnings.append(
                    f"{label}: no forecast, as the early points alone cannot be fitted."
                )
    scored = np.all([late, *map(np.isfinite, errors.values())], axis=0)
    held_out = int(scored.sum()) if errors else 0
    forecasts = {
        label: math.sqrt(np.mean(e[scored] ** 2)) for label, e in errors.items() if held_out
    }

    likelihoods = [[one.log_likelihood for one in _separate(found)] for found in full.values()]
    shared = np.isfinite(np.sum(likelihoods, axis=0))
    if not shared.any():
        raise ComputationError("no subject could be fitted by every model. Compare fewer models.")
    if not shared.all():
        warnings.append(f"{np.sum(~shared)} subject(s) that some model could not fit are left out.")
    ranked, observations = _rank(full, shared, forecasts)
    if stopped := [one.model for one in ranked if not one.converged]:
        warnings.append(f"No weight is given to what did not converge: {', '.join(stopped)}.")
    return Comparison(ranked, observations, held_out, announce(warnings))


def _named(models: Mapping[str, Model] | Sequence[Model | str]) -> dict[str, Model]:
    if not isinstance(models, Mapping):
        named: dict[str, Model] = {}
        for index, model in enumerate(models, 1):
            label = (model.title or f"model {index}") if isinstance(model, Model) else str(model)
            label = f"{label} ({index})" if label in named else label
            named[label] = model if isinstance(model, Model) else load_model(model)
        models = named
    if not models:
        raise InputError("there is no model to compare. Name two or more.")
    return dict(models)


def _check_alike(full: dict[str, Calibration]) -> None:
    """Likelihoods of different rows do not compare."""
    counts = {label: sum(one.observations for one in own.fits) for label, own in full.items()}
    if len(set(counts.values())) > 1:
        listed = ", ".join(f"{label} {count}" for label, count in counts.items())
        raise InputError(
            f"the models are fitted to different numbers of observations ({listed}), as a measured "
            "start is not one. Give them all the same measured starts, or none."
        )


def _late(data: Data, each: bool) -> np.ndarray:
    late = np.zeros(len(data), bool)
    for rows in by_subject(data).values() if each else [np.arange(len(data))]:
        times = np.unique(data.time[rows])
        late[rows] = data.time[rows] >= times[-max(1, round(HELD_OUT * len(times)))]
    return late


def _separate(calibration: Calibration) -> tuple[Fit, ...]:
    """The fits whose likelihoods add up. Those of arms each hold the whole study's."""
    if not calibration.contrasts:
        return calibration.fits
    count = sum(one.observations for one in calibration.fits)
    return (replace(calibration.fits[0], observations=count),)


def _forecast_errors(early: Calibration, full: Calibration, late: np.ndarray) -> np.ndarray:
    """For each row its forecast's error, or NaN if it has none."""
    data = full.data
    if full.contrasts or full.subjects or (full.inputs and full.inputs.arrays):
        with np.errstate(all="ignore"):
            errors = noise_named(full.noise_model).residuals(data.value, courses(early, full))
        return np.where(late & ~is_censored(data), errors, np.nan)
    errors, row_labels = np.full(len(data), np.nan), labels(early.model, data)
    subjects, noise = by_subject(data), noise_named(early.noise_model)
    scored = late & ~is_censored(data)
    # One list of times for all subjects means one compilation.
    times = np.unique(data.time[late])
    observe = list(dict.fromkeys(row_labels))
    for one in early.fits:
        rows = subjects[one.subject] if len(early.fits) > 1 else np.arange(len(data))
        rows = rows[scored[rows]]
        if one.converged and len(rows):
            forecast = early.bands(times, one.subject, observe)
            columns = [forecast.observables.index(row_labels[row]) for row in rows]
            predicted = forecast.estimate[np.searchsorted(times, data.time[rows]), columns]
            with np.errstate(all="ignore"):
                errors[rows] = noise.residuals(data.value[rows], predicted)
    return errors


def _rank(
    full: dict[str, Calibration], shared: np.ndarray, forecasts: dict[str, float]
) -> tuple[tuple[Ranked, ...], int]:
    """The models from best to worst, and the number of observations that they are scored on."""
    models = []
    for label, calibration in full.items():
        fits = [one for one, kept in zip(_separate(calibration), shared, strict=True) if kept]
        total, count = sum(f.log_likelihood for f in fits), sum(f.observations for f in fits)
        unknowns = sum(round(one.aic / 2 + one.log_likelihood) for one in fits)
        _, aicc, bic = criteria(total, unknowns, count).values()
        converged, error = all(one.converged for one in fits), forecasts.get(label, math.nan)
        models.append(Ranked(label, converged, unknowns, total, aicc, bic, 0.0, error, calibration))
    scores = np.nan_to_num([one.aicc for one in models], nan=np.inf, posinf=np.inf)
    sound, weights = np.array([one.converged for one in models]), np.zeros(len(models))
    with np.errstate(all="ignore"):
        weights[sound] = np.exp((scores[sound].min(initial=np.inf) - scores[sound]) / 2)
        weights[sound] /= weights.sum()
    order = sorted(range(len(models)), key=lambda i: (not sound[i], scores[i], models[i].bic))
    return tuple(replace(models[i], weight=float(weights[i])) for i in order), count
