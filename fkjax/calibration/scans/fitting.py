"""`fit`, for data that are images."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from fkjax.accuracy.choice import candidates
from fkjax.calibration.estimates import OVERLAP_COLUMNS, Fit
from fkjax.calibration.results import Calibration
from fkjax.calibration.scans.measured import Measured, measured_in
from fkjax.calibration.scans.search import Found, Search, Watch
from fkjax.calibration.scans.verdicts import estimates
from fkjax.calibration.space import free_names
from fkjax.data.observations import Data
from fkjax.errors import InputError
from fkjax.model.inputs import takes_doses
from fkjax.model.model import Model
from fkjax.model.validation import check_bounds
from fkjax.progress import Progress
from fkjax.solver.limits import check_measured, check_times
from fkjax.solver.methods import Method

POOR_DICE = 0.7
SMALL = 0.1  # of the tumour: the Dice of a smaller segment, such as a budding core, says little
POOR_MAP = 0.5  # the residuals, as a share of the map's own spread
_STUDIES = "Pool the subjects, or fit them apart with --each."
# The options of `fit` that images cannot take, each with its default, and the reason.
_REFUSED: dict[str, tuple[Any, str]] = {
    "noise_model": ("lognormal", "Outlines and maps are fitted by least squares. Leave it out."),
    "optimizer": ("lm", "They are fitted by Levenberg-Marquardt. Leave it out."),
    "profile": (False, "Their voxels are not independent, so they have no likelihood."),
    **dict.fromkeys(("group", "differ", "reference", "mixed", "covariate"), (None, _STUDIES)),
    "covariance": ("full", _STUDIES),
}


def refuse_options(data: Data, given: Mapping[str, Any]) -> None:
    """`given` are the arguments of `fit`, by name."""
    is_additive = given["noise_model"] == "additive" and (data.observable != "").all()
    for name, (default, remedy) in _REFUSED.items():
        if given[name] and given[name] != default and not (name == "noise_model" and is_additive):
            raise InputError(f"--{name.replace('_', '-')} does not apply to images. {remedy}")


def fit_images(
    model: Model,
    data: Data,
    parameters: Mapping[str, Any] | None,
    free: str | Sequence[str] | None,
    each: bool,
    intervals: bool,
    method: Method | str,
    tol: float | None,
    starts: int,
    seed: int,
    progress: Progress,
) -> Calibration:
    """The arguments are those of `fit`, which announces the warnings."""
    if not isinstance(model, Model):
        raise InputError(f"expected a Model, not {type(model).__name__}. Use fkjax.load_model.")
    model = model.with_parameters(parameters or {})
    names = free_names(model, free)
    measured, warnings = measured_in(model, data)
    _check(model, data, method)
    pooled = data.subjects[0] if len(data.subjects) == 1 else "all"
    groups = (
        {own: data.subject == own for own in data.subjects} if each else {pooled: data.time >= 0}
    )
    if len(groups) < len(data.subjects):
        warnings += [
            f"The {len(data.subjects)} subjects are pooled, as if all had one tumour in one place. "
            "For a seed and rates of each one's own, use --each."
        ]
    fits, runs = [], []
    for subject, rows in groups.items():
        own = [one for one in measured if not each or one.subject == subject]
        watch = Watch(progress, names, f"{subject}: " if len(groups) > 1 else "")
        try:
            found = Search(model, names, method, tol, starts, seed, watch).run(own)
        except KeyboardInterrupt as interrupt:
            interrupt.add_note(watch.best_so_far())
            raise
        fit, doubts = _fit(subject, np.flatnonzero(rows), own, found, intervals)
        fits.append(fit)
        runs.append((found.simulation.error_estimate or 0.0, found.simulation.method))
        warnings += [watch.who + text for text in doubts]
    error, solver = max(runs, key=lambda run: run[0])
    every = tuple(dict.fromkeys([*data.warnings, *warnings]))
    return Calibration(tuple(fits), model, data, solver, error, "none", "lm", starts, seed, every)


def _check(model: Model, data: Data, method: Method | str) -> None:
    """All but the seed's place, which the search will choose."""
    check_bounds(model)
    check_measured(model)
    check_times(model, data.time)
    candidates(model, method)
    if takes_doses(model) or data.doses:
        raise InputError(
            "a fit to images takes no doses from the data. Give [[doses]] their times."
        )


def _fit(
    subject: str, rows: np.ndarray, measured: Sequence[Measured], found: Found, intervals: bool
) -> tuple[Fit, list[str]]:
    """With its warnings."""
    overlap, squares = [], dict[str, list[np.ndarray]]()
    for one, fitted in zip(measured, found.fitted, strict=True):
        fitted = fitted.reshape(one.grid.shape)
        if one.is_map:
            squares.setdefault(one.name, []).append((fitted - one.values)[found.inside] ** 2)
            continue
        volume = np.count_nonzero(fitted > 0) * float(one.grid.spacing.prod())
        row = one.subject, one.time, one.name, one.volume, volume, one.dice(fitted > 0)
        overlap.append(dict(zip(OVERLAP_COLUMNS, row, strict=True)))
    sizes = {name: {"sd": math.sqrt(np.nanmean(own))} for name, own in squares.items()}
    converged, count, nothing = found.status == "converged", len(found.point), np.zeros(0)
    unknown: Any = math.nan
    faults = list(_faults(overlap, sizes, measured, found.inside))
    verdicts = estimates(found, intervals and converged, bool(faults))
    fit = Fit(
        subject,
        converged,
        found.status,
        len(rows),
        **dict.fromkeys(("log_likelihood", "aic", "aicc", "bic", "profile_threshold"), unknown),
        noise={"model": "none", "observables": sizes},
        parameters=verdicts,
        model=found.simulation.model,
        covariance=np.full((count, count), np.nan),
        rows=rows,
        predicted=nothing,
        residuals=nothing,
        overlap=tuple(overlap),
    )
    return fit, [*found.simulation.warnings, *faults, *_doubts(fit, measured, found)]


def _doubts(fit: Fit, measured: Sequence[Measured], found: Found) -> Iterator[str]:
    if not fit.converged:
        yield f"The fit did not converge: {fit.status}. Try --starts 5, or check the bounds."
    if len({one.time for one in measured}) == 1:
        yield (
            "One scan cannot fix both the tumour's age and its speed: an older tumour that grew "
            "and spread more slowly looks the same. Its rates and its forecast need a later scan, "
            "unless its age is known."
        )
    seen = {one["segment"] for one in fit.overlap if one["measured"]}
    has_maps, others = any(one.is_map for one in measured), len(found.point) - len(found.places)
    if len(seen) == 1 < others and not has_maps:
        yield (
            "A single threshold fixes the tumour's place and size, but little else: growth and "
            "spread can largely make up for each other. Add a second segment."
        )
    yield from (each.advice for each in fit.parameters.values() if each.advice)


def _faults(
    overlap: list[dict[str, Any]],
    sizes: dict[str, Any],
    measured: Sequence[Measured],
    inside: np.ndarray,
) -> Iterator[str]:
    """The signs that the model does not fit."""

    def is_sizeable(one: dict[str, Any]) -> bool:
        most = max(other["measured"] for other in overlap if other["time"] == one["time"])
        return bool(max(one["measured"], one["fitted"]) >= SMALL * most)

    worst = min(filter(is_sizeable, overlap), key=lambda one: one["dice"], default=None)
    if worst and worst["dice"] < POOR_DICE:
        remedy = "Check the labels in [segments] and the bounds, or try --starts 5."
        if worst["time"] == 0:
            remedy = (
                "Time 0 is the model's start. If that was 80 days before, give --time-zero -80."
            )
        yield (
            f"The model does not fit: Dice is {worst['dice']:.2f} for {worst['segment']} at time "
            f"{worst['time']:g}. {remedy}"
        )
    for name, size in sizes.items():
        spread = np.nanstd([one.values[inside] for one in measured if one.name == name])
        if size["sd"] > POOR_MAP * spread:
            yield (
                f"The maps of {name} vary by {spread:.3g}, and differ from the fit by "
                f"{size['sd']:.3g}. Unless they are that noisy, the model does not fit."
            )
