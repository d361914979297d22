"""Fits and comparisons as JSON content, CSV and text."""

from typing import Any

from fkjax.calibration.comparison import RANKED_COLUMNS, Comparison
from fkjax.calibration.estimates import Fit
from fkjax.calibration.results import ESTIMATE_COLUMNS, Calibration
from fkjax.calibration.study.forecast import Forecast
from fkjax.calibration.uncertainty.bands import BAND_COLUMNS, Bands
from fkjax.calibration.uncertainty.verdicts import DETERMINED, UNASSESSED
from fkjax.noise import noise_named
from fkjax.report.fit.scans.summary import scan_blocks
from fkjax.report.fit.study_summary import (
    estimate_rows,
    interval_cells,
    is_loose,
    noise_words,
    study_blocks,
    study_content,
    study_keys,
    verdict_words,
)
from fkjax.report.tables import cell, text_table
from fkjax.solver.methods import describe, method_name

_FIT = ("subject", "converged", "status", "observations", "log_likelihood", "aic", "aicc", "bic")
_OVERLAP = ("time", "segment", "dice")


def fixed_parameters(calibration: Calibration) -> dict[str, Any]:
    given = calibration.inputs.covariate if calibration.inputs else ()
    free = {*calibration.fits[0].parameters, *given}
    return {name: value for name, value in calibration.model.parameters.items() if name not in free}


def warnings_of(calibration: Calibration, forecasts: dict[str, Bands]) -> list[str]:
    doubts = (text for bands in forecasts.values() for text in bands.warnings)
    return list(dict.fromkeys([*calibration.warnings, *doubts]))


def fit_content(calibration: Calibration) -> dict[str, Any]:
    """What `fit --json` prints, apart from the format and the warnings."""
    return {
        "fits": [_one_fit(fit) for fit in calibration.fits],
        "summary": calibration.summary,
        "fixed": fixed_parameters(calibration),
        "method": method_name(calibration.model, calibration.method),
        **_attributes(calibration, ("error_estimate", "optimizer", "starts", "seed")),
        **study_content(calibration),
    }


def _attributes(record: Any, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(record, name) for name in names}


def _one_fit(fit: Fit) -> dict[str, Any]:
    parameters = {}
    for name, found in fit.parameters.items():
        parameters[name] = _attributes(found, (*ESTIMATE_COLUMNS, "advice", "min", "max"))
        if found.profile is not None:
            parameters[name]["profile"] = {"values": found.profile[0], "deviance": found.profile[1]}
    content = _attributes(fit, _FIT) | study_keys(fit)
    if fit.noise["model"] == "none":  # it is of images
        content["overlap"] = [{key: one[key] for key in _OVERLAP} for one in fit.overlap]
    return content | {"noise": fit.noise, "parameters": parameters, "correlation": fit.correlation}


def fit_text(calibration: Calibration) -> str:
    """The estimates with their verdicts, then how they were obtained."""
    if calibration.data.image is not None:
        blocks = scan_blocks(calibration)
    else:
        single = len(calibration.fits) == 1 or calibration.contrasts
        blocks = _single(calibration) if single else _many(calibration)
    solver = describe(calibration.model, calibration.method)
    if calibration.error_estimate:
        solver += f", relative error {calibration.error_estimate:.1e}"
    if fixed := fixed_parameters(calibration):
        settings = ", ".join(f"{name} = {cell(value)}" for name, value in fixed.items())
        blocks[-1] += f"\nFixed: {settings}"
    if calibration.inputs and (columns := calibration.inputs.covariate):
        pairs = ", ".join(f"{name} = {cell(column)}" for name, column in columns.items())
        blocks[-1] += f"\nFrom each subject's columns: {pairs}"
    return "\n\n".join(blocks) + f"\nSolved by {solver}; optimiser {calibration.optimizer}."


def _single(calibration: Calibration) -> list[str]:
    """Of one fit, or of the arms of one."""
    fit, has_arms = calibration.fits[0], bool(calibration.contrasts)
    rows = [
        [name, *[arm] * has_arms, found.estimate, found.std_error]
        + [*interval_cells(found), verdict_words(found)]
        for name, arm, found in estimate_rows(calibration)
    ]
    header = ["typical value" if fit.variation else "parameter", *["arm"] * has_arms]
    header += ["estimate", "std error", "95% lower", "95% upper", "verdict"]
    sizes = "".join(f"; {kind} {words}" for kind, words in noise_words(fit).items())
    counted = f"{sum(one.observations for one in calibration.fits)} observations"
    likelihood = f"log-likelihood {cell(fit.log_likelihood)}"
    if fit.likelihood_error is not None:
        counted += f" of {len(calibration.subjects)} subjects"
        likelihood = f"marginal {likelihood} (error about {fit.likelihood_error:.1g})"
    lines = [
        f"{fit.status.capitalize()}: {counted}, {likelihood}, AIC {cell(fit.aic)}.",
        f"Noise: {fit.noise['model']}{sizes or ', with the sd given'}.",
    ]
    blocks = [text_table(header, rows), *study_blocks(calibration), *_profiles(calibration)]
    return [*blocks, "\n".join(lines)]


def _profiles(calibration: Calibration) -> list[str]:
    curves = {
        name if arm == "all" else f"{name} in {arm}": found.profile
        for name, arm, found in estimate_rows(calibration)
        if found.profile is not None
    }
    if not curves:
        return []
    header = [word for name in curves for word in (name, "deviance")]
    rows = zip(*(row[::2].round(12) for curve in curves.values() for row in curve), strict=True)
    threshold = calibration.fits[0].profile_threshold
    title = f"Profiles; an interval ends at a deviance of {threshold:.3g}:"
    return [f"{title}\n{text_table(header, rows)}"]


def _many(calibration: Calibration) -> list[str]:
    names = list(calibration.fits[0].parameters)
    rows = [
        [fit.subject, fit.observations]
        + [
            cell(one.estimate) + (" ?" if one.advice else " ~" * is_loose(one))
            for one in fit.parameters.values()
        ]
        + [fit.log_likelihood, fit.status]
        for fit in calibration.fits
    ]
    verdicts = {found.verdict for fit in calibration.fits for found in fit.parameters.values()}
    key = "? marks what a subject's data do not determine; --json and --out give the intervals."
    if verdicts == {DETERMINED}:
        key = "The data determine every estimate; --json and --out give the intervals."
    elif verdicts == {UNASSESSED}:
        key = "Whether the data determine these estimates was not assessed."
    if any(is_loose(found) for fit in calibration.fits for found in fit.parameters.values()):
        key = key.replace("The data determine every estimate", "Every interval is closed")
        key += "\n~ marks an estimate whose interval spans a hundredfold or more."
    summary = ([name, *row.values()] for name, row in calibration.summary.items())
    return [
        text_table(["subject", "n", *names, "log-likelihood", "status"], rows),
        text_table(["parameter", "median", "25%", "75%", "subjects", "determined in"], summary),
        f"{key}\nNoise: {calibration.noise_model}.",
    ]


def forecast_rows(forecasts: dict[str, Bands]) -> list[dict[str, Any]]:
    """A record for each subject, time and observable."""
    return [
        {"subject": subject, "time": time, "observable": label}
        | {key: getattr(bands, key)[row, column] for key in BAND_COLUMNS}
        for subject, bands in forecasts.items()
        for column, label in enumerate(bands.observables)
        for row, time in enumerate(bands.times)
    ]


def forecast_content(forecast: Forecast) -> dict[str, Any]:
    """What `forecast --json` prints, apart from the format and the warnings."""
    subjects = [{"subject": name, "parameters": own} for name, own in forecast.parameters.items()]
    return {"forecasts": forecast_rows(forecast.bands), "subjects": subjects}


def forecast_text(forecasts: dict[str, Bands], has_bands: bool = True) -> str:
    header = ["subject", "time", "observable", "forecast", "95% lower", "95% upper"]
    rows = (list(record.values()) for record in forecast_rows(forecasts))
    if not has_bands:
        return text_table(header[:4], (row[:4] for row in rows))
    return text_table([*header, "new value from", "to"], rows)


def comparison_content(comparison: Comparison) -> dict[str, Any]:
    models = [
        _attributes(ranked, RANKED_COLUMNS)
        | {"fits": [_one_fit(fit) for fit in ranked.calibration.fits]}
        | study_content(ranked.calibration)
        for ranked in comparison.models
    ]
    return {"models": models, **_attributes(comparison, ("observations", "held_out"))}


def comparison_text(comparison: Comparison) -> str:
    header = ["model", "unknowns", "log-likelihood", "AICc", "BIC", "weight", "forecast error"]
    rows = (
        [one.model if one.converged else f"{one.model} (not converged)", one.unknowns]
        + [one.log_likelihood, one.aicc, one.bic, round(one.weight, 3), one.forecast_error]
        for one in comparison.models
    )
    noise = noise_named(comparison.models[0].calibration.noise_model)
    error = "error in ln(value)" if noise.log_scale else "error"
    is_mixed = any(one.calibration.subjects for one in comparison.models)
    marginal = "\nA mixed model's likelihood is the marginal one, and it forecasts each subject."
    return (
        f"{text_table(header, rows)}\n\nRanked by AICc, best first, on {comparison.observations} "
        f"observations, which is also BIC's count.\nThe forecast error is the root mean square "
        f"{error} on {comparison.held_out} late points, from a fit without them."
        f"{marginal if is_mixed else ''}"
    )
