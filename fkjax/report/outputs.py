"""`save` and `plot`: the command line's files and pictures, from Python."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from fkjax.calibration.results import Calibration
from fkjax.errors import InputError, suggest
from fkjax.report import fit_plots
from fkjax.report.figures import PLOT_SUFFIXES, literal, save_figure
from fkjax.report.files import check_destination
from fkjax.report.fit_panels import drawings
from fkjax.report.fit_report import write_fit_report
from fkjax.report.simulation_files import plot_simulation, save_simulation
from fkjax.solver.simulate import Simulation

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def save(result: Simulation | Calibration, path: str | os.PathLike[str]) -> None:
    """Write a Simulation to a .csv, .nc or .json file, or a Calibration's report to a folder."""
    file = Path(path)
    if isinstance(result, Simulation):
        return save_simulation(result, file)
    if not isinstance(result, Calibration):
        raise _unknown(result)
    if file.suffix.lower() in (".csv", ".json", ".html", ".toml", ".nc"):
        raise InputError(f"{file}: a Calibration is saved as several files. Name a folder.")
    return write_fit_report(result, file, {})


def plot(
    result: Simulation | Calibration,
    path: str | os.PathLike[str] | None = None,
    *,
    view: str | None = None,
) -> "Figure":
    """Draw a result as a Matplotlib figure, and write it to `path` if given: .png, .svg or .pdf.

    A Simulation's views are "curves", "heatmap" and "surface", of which the last two need
    `density=True`; a .gif animates it. A Calibration's are "fit", "residuals", "profiles" and
    "estimates". The first is the default.
    """
    file = None if path is None else Path(path)
    if isinstance(result, Simulation):
        return plot_simulation(result, file, view)
    if not isinstance(result, Calibration):
        raise _unknown(result)
    views = {
        "fit": _fit_figure,
        "residuals": fit_plots.residual_figure,
        "profiles": fit_plots.profile_figure,
        "estimates": fit_plots.estimates_figure,
    }
    if (view := view or "fit") not in views:
        raise InputError(f"unknown view '{view}'. {suggest(view, views)}")
    if file is not None:
        check_destination(file, PLOT_SUFFIXES)
    figure = views[view](result)
    if file is not None:
        save_figure(figure, file)
    return figure


def _fit_figure(calibration: Calibration) -> "Figure":
    drawn, notes = drawings(calibration)
    figure = fit_plots.fit_figure(calibration, drawn)
    if notes:
        caption = " ".join(notes[:3])
        figure.suptitle(literal(caption), fontsize=8, color="0.35", wrap=True)
    return figure


def _unknown(result: object) -> InputError:
    kind = type(result).__name__
    return InputError(f"expected the result of fkjax.simulate or fkjax.fit, not {kind}.")
