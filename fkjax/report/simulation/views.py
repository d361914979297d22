"""Which picture of a simulation a file's name and a view ask for."""

from pathlib import Path

import numpy as np

from fkjax.accuracy.simulate import Simulation
from fkjax.errors import ComputationError, InputError, suggest
from fkjax.model.model import Model
from fkjax.progress import Progress, silent
from fkjax.report.figures import PLOT_SUFFIXES, Figure, save_figure
from fkjax.report.files import check_destination
from fkjax.report.simulation.animation import animate
from fkjax.report.simulation.density_plots import density_figure
from fkjax.report.simulation.plots import add_titles, around_doses, curves_figure, in_order
from fkjax.report.simulation.slice_plots import slice_figure
from fkjax.solver.observables import density_grid, observable_axes

PICTURE_SUFFIXES = (*PLOT_SUFFIXES, ".gif")
VIEWS = ("curves", "heatmap", "surface")


def is_animation(path: Path | None) -> bool:
    return path is not None and path.suffix.lower() == ".gif"


def choose_view(view: str | None, model: Model, path: Path | None) -> str:
    """Check a picture's destination and view. An animation or an image shows any density."""
    check_destination(path, PICTURE_SUFFIXES)
    if view is None:
        return (
            "heatmap" if model.image or (is_animation(path) and density_grid(model)) else "curves"
        )
    if view not in VIEWS:
        raise InputError(f"unknown view '{view}'. {suggest(view, VIEWS)}")
    if view == "surface" and model.image:
        raise InputError("an image is drawn in slices, and not as a surface. Use heatmap.")
    if view != "curves" and not density_grid(model):
        raise InputError(f"the model has neither age nor space to draw a {view} over. Use curves.")
    return view


def picture_times(model: Model, view: str, path: Path | None) -> np.ndarray:
    """Enough times for a smooth picture, with both sides of each dose on a curve."""
    is_animated = is_animation(path)
    if model.image and view != "curves":  # each time holds a whole image
        return np.arange(21) / 2 * model.duration / 10 if is_animated else np.array([])
    has_snapshots = len(observable_axes(model)) > 1 or "r" in model.axes
    if view != "curves" and has_snapshots and not is_animated:
        return np.arange(5) * model.duration / 4
    # Each of the table's ten intervals is cut in this many, so that its times are among these.
    cuts = 4 if is_animated or len(model.axes) > 1 else 10
    even = np.arange(10 * cuts + 1) / cuts * model.duration / 10
    return even if is_animated else np.append(even, around_doses(model, model.duration))


def plot_simulation(
    result: Simulation,
    path: Path | None,
    view: str | None,
    noisy: Simulation | None = None,
    progress: Progress = silent,
) -> Figure:
    """Draw a view, and write it to `path` if given. `noisy` adds its values to curves as dots."""
    if view is None and result.model.image and result.density is None:
        view = "curves"
    view = choose_view(view, result.model, path)
    if view != "curves" and result.density is None:
        raise InputError(f"a {view} needs the whole density. Simulate with density=True.")
    drawn = in_order(result, with_density=view != "curves")
    if not len(drawn.times):
        raise ComputationError("the solution is finite at none of the times, so there is no plot.")
    if path is not None and is_animation(path):
        return animate(drawn, path, view == "surface", progress)
    if view == "curves":
        figure = curves_figure(drawn, noisy)
    elif result.model.image:
        figure = slice_figure(drawn)
    else:
        figure = density_figure(drawn, view == "surface")
    add_titles(figure, drawn)
    if path is not None:
        save_figure(figure, path)
    return figure
