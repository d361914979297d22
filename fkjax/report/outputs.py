"""`save` and `plot`: the command line's files and pictures, from Python."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from fkjax.accuracy.simulate import Simulation
from fkjax.calibration.comparison import Comparison
from fkjax.calibration.results import Calibration
from fkjax.calibration.study.forecast import Forecast, population_of
from fkjax.calibration.study.predictive_check import predictive_check
from fkjax.data.observations import Data
from fkjax.errors import InputError, suggest
from fkjax.report.base import Report
from fkjax.report.figures import PLOT_SUFFIXES, Figure, literal, save_figure
from fkjax.report.files import check_destination, csv_text, write_text
from fkjax.report.fit import plots as fit_plots
from fkjax.report.fit import study_plots
from fkjax.report.fit.folder import write_comparison, write_fit_report, write_forecast
from fkjax.report.fit.panels import drawings
from fkjax.report.fit.study_table import study_table
from fkjax.report.sensitivity.design import Design, DesignReport
from fkjax.report.sensitivity.fields import FieldSensitivity, FieldsReport
from fkjax.report.sensitivity.local import LocalReport, LocalSensitivity
from fkjax.report.sensitivity.sobol import GlobalReport, GlobalSensitivity
from fkjax.report.simulation.report import SimulationReport
from fkjax.report.simulation.views import plot_simulation
from fkjax.report.sweep import Sweep, SweepReport
from fkjax.report.treatment.optimum import Optimum, OptimumReport

REPORTS: dict[type, Callable[[Any], Report]] = {
    Simulation: SimulationReport,
    LocalSensitivity: LocalReport,
    FieldSensitivity: FieldsReport,
    GlobalSensitivity: GlobalReport,
    Design: DesignReport,
    Sweep: SweepReport,
    Optimum: OptimumReport,
}


def save(result: Any, path: str | os.PathLike[str]) -> None:
    """Write a result as the command line's `--out` does.

    A Calibration, Comparison or Optimum goes to a folder, with its reports. A simulation,
    sensitivity, design, sweep or forecast goes to a .csv or .json file; a simulation or sweep may
    go to a .nc file too, and a simulation in space to .nii or .nii.gz. Data, such as a simulated
    study, go to a .csv file that `fit` reads.
    """
    file = Path(path)
    if isinstance(result, Forecast):
        write_forecast(result, file)
    elif isinstance(result, Data):
        check_destination(file, (".csv",))
        write_text(file, csv_text(*study_table(result)))
    elif not isinstance(result, Calibration | Comparison):
        _report(result).save(file)
    elif file.suffix.lower() in (".csv", ".json", ".html", ".toml", ".nc"):
        kind = type(result).__name__
        raise InputError(f"{file}: a {kind} is saved as several files. Name a folder.")
    elif isinstance(result, Comparison):
        write_comparison(result, file, {})
    else:
        write_fit_report(result, file, {})


def plot(
    result: Any, path: str | os.PathLike[str] | None = None, *, view: str | None = None
) -> Figure:
    """Draw a result as a Matplotlib figure, and write it to `path` if given: .png, .svg or .pdf.

    A Simulation's views are "curves", "heatmap" and "surface", of which the last two need
    `density=True`; a .gif animates it. A Calibration's are "fit", "residuals", "predictions",
    "profiles", "estimates" and "arms", and if it is mixed "effects", "covariates" and "vpc". The
    first is the default. A fit to images has "fit" and "volumes", of its first subject if each was
    fitted. A sensitivity, design, sweep or forecast has one picture.
    """
    file = None if path is None else Path(path)
    if isinstance(result, Simulation):
        return plot_simulation(result, file, view)
    if isinstance(result, Comparison):
        raise InputError("a Comparison has no picture. Plot the .calibration of a model in it.")
    check_destination(file, PLOT_SUFFIXES)
    if isinstance(result, Calibration) and result.data.image is not None:
        figure = _scan_figure(result, view or "fit")
    elif isinstance(result, Calibration):
        figure = _calibration_figure(result, view or "fit")
    elif view is None:
        figure = (
            study_plots.forecast_figure(result)
            if isinstance(result, Forecast)
            else _report(result).figure()
        )
    else:
        raise InputError(f"a {type(result).__name__} has no views to choose from. Leave view out.")
    if file is not None:
        save_figure(figure, file)
    return figure


def _scan_figure(calibration: Calibration, view: str) -> Figure:
    from fkjax.report.fit.scans.figures import Course, slices_figure, volumes_figure

    views = {"fit": slices_figure, "volumes": volumes_figure}
    if view not in views:
        raise InputError(f"a fit to images has no view '{view}'. {suggest(view, views)}")
    figure = views[view](Course(calibration, first := calibration.fits[0]))
    if len(calibration.fits) > 1:
        figure.supylabel(literal(f"Subject {first.subject}; fkjax.save draws them all"), fontsize=9)
    return figure


def _calibration_figure(calibration: Calibration, view: str) -> Figure:
    others = {
        "residuals": fit_plots.residual_figure,
        "predictions": fit_plots.prediction_figure,
        "profiles": fit_plots.profile_figure,
        "estimates": fit_plots.estimates_figure,
        "arms": study_plots.arms_figure,
        "effects": study_plots.effects_figure,
        "covariates": study_plots.covariates_figure,
        "vpc": lambda fit: study_plots.check_figure(
            fit, predictive_check(population_of(fit), fit.seed)
        ),
    }
    if view in others:
        return others[view](calibration)
    if view != "fit":
        raise InputError(f"unknown view '{view}'. {suggest(view, ['fit', *others])}")
    drawn, notes = drawings(calibration)
    figure = fit_plots.fit_figure(calibration, drawn)
    if notes:
        figure.suptitle(literal(" ".join(notes[:3])), fontsize=8, color="0.35", wrap=True)
    return figure


def _report(result: Any) -> Report:
    if type(result) not in REPORTS:
        raise InputError(
            "expected the result of simulate, fit, compare, sweep, optimize, design_times or a "
            f"sensitivity, not {type(result).__name__}."
        )
    return REPORTS[type(result)](result)
