"""A calibration as one self-contained HTML page."""

import base64
import hashlib
import platform
from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from fkjax import __version__
from fkjax.calibration.results import Calibration
from fkjax.calibration.study.predictive_check import PredictiveCheck, predictive_check
from fkjax.calibration.uncertainty.bands import Bands
from fkjax.data.observations import COORDINATES, Data
from fkjax.errors import ComputationError, InputError, some_of
from fkjax.model.files import model_text
from fkjax.model.model import is_curve
from fkjax.report.figures import Figure, figure_bytes
from fkjax.report.fit import plots as fit_plots
from fkjax.report.fit import study_plots
from fkjax.report.fit.panels import MOST_PANELS, Drawing, drawings
from fkjax.report.fit.study_summary import (
    contrast_words,
    correlation_rows,
    estimate_rows,
    is_loose,
    noise_words,
    verdict_words,
)
from fkjax.report.fit.summary import fixed_parameters, forecast_rows
from fkjax.report.tables import cell

MOST_ROWS = 2000  # of a table; estimates.json holds them all
MOST_COVARIATE_PANELS = 48


def fit_page(
    calibration: Calibration,
    inputs: Mapping[str, str],
    model_files: Mapping[str, str],
    forecasts: Mapping[str, Bands],
    warnings: list[str],
) -> str:
    fits = calibration.fits
    until = max((bands.times.max() for bands in forecasts.values()), default=None)
    drawn, notes = drawings(calibration, until)
    converged = [fit for fit in fits if fit.converged]
    profiled = len(fit_plots.profiled(calibration))
    figures = {"residuals": fit_plots.residual_figure(calibration)}
    if drawn:
        figures["fit"] = fit_plots.fit_figure(calibration, drawn)
    if profiled:
        figures["profiles"] = fit_plots.profile_figure(calibration)
    single = len(fits) == 1 or bool(calibration.contrasts)
    if not single and converged:
        figures["estimates"] = fit_plots.estimates_figure(calibration)
    check = _study_figures(calibration, figures, notes) if single and converged else None
    return rendered(
        "page.html",
        calibration,
        single=single,
        estimates=list(estimate_rows(calibration)),
        contrasts=[contrast_words(contrast) for contrast in calibration.contrasts],
        effect_correlations=correlation_rows(fits[0]),
        check=check,
        noise=noise_words(fits[0]),
        names=list(fits[0].parameters),
        converged=len(converged),
        warnings=warnings,
        notes=[note for note in notes if note not in warnings],
        images={name: embedded(figure) for name, figure in figures.items()},
        profiled=(min(profiled, MOST_PANELS), profiled),
        fixed=fixed_parameters(calibration),
        advice=_advice(calibration),
        correlation=_correlation(calibration),
        forecasts=forecast_rows(dict(forecasts)) or _default_forecasts(drawn),
        model_files=model_files,
        model=model_text(calibration.model),
        inputs={**inputs, **provenance(calibration)},
        most_rows=MOST_ROWS,
    )


def rendered(template: str, calibration: Calibration, **content: Any) -> str:
    title, data_name = calibration.model.title or "Model", Path(calibration.data.source).name
    names = {"title": title, "subject": "fit report", "data_name": data_name}
    return filled(template, calibration=calibration, **names, **content)


def filled(template: str, **content: Any) -> str:
    from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

    folders = [PackageLoader(f"fkjax.report.{name}", ".") for name in ("fit", "treatment")]
    environment = Environment(
        loader=ChoiceLoader(folders),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["number"] = lambda value, digits=4: cell(value, digits)
    environment.filters["verdict"], environment.tests["loose"] = verdict_words, is_loose
    page = environment.get_template(template).render(**content)
    return page.encode("utf-8", "replace").decode()  # a file's name need not be valid Unicode


def _study_figures(
    calibration: Calibration, figures: dict[str, Figure], notes: list[str]
) -> PredictiveCheck | None:
    """Add the figures of arms and of mixed effects, or a note of why there are none."""
    has_inputs = calibration.inputs is not None and bool(calibration.inputs.arrays)
    try:
        if calibration.contrasts or calibration.subjects or has_inputs:
            figures["arms"] = study_plots.arms_figure(calibration)
        if calibration.population is not None:
            figures["effects"] = study_plots.effects_figure(calibration)
            figures["predictions"] = fit_plots.prediction_figure(calibration)
            names = list(study_plots.subject_covariates(calibration))
            most = max(MOST_COVARIATE_PANELS // len(calibration.population.hierarchy.mixed), 1)
            if names:
                figures["covariates"] = study_plots.covariates_figure(calibration, names[:most])
            if names[most:]:
                notes.append(f"The effects are not drawn against {some_of(names[most:])}.")
            check = predictive_check(calibration.population, calibration.seed)
            figures["check"] = study_plots.check_figure(calibration, check)
            return check
    except (InputError, ComputationError) as error:
        notes.append(f"Some figures of the study could not be drawn: {error}")
    return None


def embedded(figure: Figure) -> dict[str, Any]:
    content = base64.b64encode(figure_bytes(figure, dpi=130)).decode()
    width = round(96 * figure.get_figwidth())
    return {"source": f"data:image/png;base64,{content}", "width": width}


def _advice(calibration: Calibration) -> dict[str, int]:
    """Each distinct piece of advice, with the number of subjects that it is for."""
    fits = calibration.fits
    texts = (fit.parameters[name].advice for name in fits[0].parameters for fit in fits)
    return Counter(filter(None, texts))


def _correlation(calibration: Calibration) -> list[list[float]]:
    """The median over converged fits. Entries of a parameter with no standard error are NaN."""
    tables = []
    for fit in (fit for fit in calibration.fits if fit.converged):
        known = np.array([found.std_error is not None for found in fit.parameters.values()])
        with np.errstate(all="ignore"):
            tables.append(np.where(np.outer(known, known), fit.correlation, np.nan))
    if not tables or len(tables[0]) < 2:
        return []
    return np.ma.median(np.ma.masked_invalid(tables), axis=0).filled(np.nan).tolist()


def _default_forecasts(drawn: list[Drawing]) -> list[dict[str, Any]]:
    """The far end of each drawn curve that runs past its data."""
    return [
        row
        for one in drawn
        if one.bands is not None
        and one.typical is None
        and one.fit.converged
        and one.bands.times[-1] > one.last_measured
        for row in forecast_rows({one.title or one.fit.subject: one.bands})
        if row["time"] == one.bands.times[-1]
        and any(panel.labels == [row["observable"]] for panel in one.panels)
    ]


def provenance(calibration: Calibration) -> dict[str, str]:
    data, method = calibration.data, calibration.method
    solver = "closed form"
    if not is_curve(calibration.model):
        settings = (f"{key}={value}" for key, value in asdict(method).items() if value is not None)
        solver = f"{type(method).__name__}({', '.join(settings)})"
    if calibration.error_estimate:
        solver += f", relative error about {calibration.error_estimate:.1e}"
    versions = [f"fkjax {__version__}", f"Python {platform.python_version()}"]
    versions += [f"{name} {metadata.version(name)}" for name in ("jax", "optax", "numpy", "scipy")]
    entries = {
        "Data file": data.source,
        "Read as": data.description,
        "SHA-256 of the file": file_checksum(Path(data.source)),
        "SHA-256 of the values fitted": data_checksum(data),
        "Noise model": calibration.noise_model,
        "Optimiser": f"{calibration.optimizer}, from {calibration.starts} start(s)",
        "Seed": str(calibration.seed),
        "Solver": solver,
        "Versions": ", ".join(versions),
    }
    return {label: text for label, text in entries.items() if text}


def file_checksum(path: Path) -> str:
    try:
        return hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else ""
    except OSError:
        return ""


def data_checksum(data: Data) -> str:
    """The same for any two files that were understood alike."""
    names = ["subject", "observable", "time", "value", *COORDINATES, "sd", "censored"]
    if data.censored_above.any() or np.isfinite(data.limit).any():
        names += ["censored_above", "limit"]
    return hashlib.sha256(repr([getattr(data, n).tolist() for n in names]).encode()).hexdigest()
