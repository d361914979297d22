"""A simulation as an animated GIF: densities and fields beside the population."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from fkjax.accuracy.simulate import Simulation
from fkjax.model.model import Model
from fkjax.progress import Progress, silent
from fkjax.report.figures import COLOURS, Figure, columns_for, new_figure, panel_grid
from fkjax.report.files import atomic
from fkjax.report.simulation.density_plots import (
    Sheet,
    colour_scale,
    draw_lines,
    draw_sheet,
    in_three_dimensions,
    profiles,
    sheets,
)
from fkjax.report.simulation.layers import Layer, drawn_layers
from fkjax.report.simulation.plots import add_titles, choose_scale, draw_series, spaced
from fkjax.report.simulation.slice_plots import add_keys, outlines_of, slices_of
from fkjax.solver.observables import split_label

MOST_FRAMES = 200  # more would be smoother, but slower to draw and larger
MILLISECONDS = 5000  # for one loop, unless frames would then be too quick or too slow to follow
Update = Callable[[int], Any]  # redraws part of a figure, at the time in this row


def animate(result: Simulation, path: Path, surface: bool, progress: Progress = silent) -> Figure:
    """Write a frame for each time, on fixed scales. Returns the figure at the last."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    is_sliced = result.model.image and result.density is not None
    figure, last, updates = _of_slices(result) if is_sliced else _of_sheets(result, surface)
    updates.append(_moving_point(last, result))
    add_titles(figure, result)

    figure.set_dpi(90)
    canvas, frames, rows = FigureCanvasAgg(figure), [], spaced(result.times, MOST_FRAMES)
    for done, row in enumerate(rows):
        progress("Drawing", done, len(rows))
        for update in updates:
            update(row)
        canvas.draw()
        figure.set_layout_engine("none")  # keep the first frame's layout
        frame = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        frames.append(frame.quantize(method=Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE))
    pause = min(500, max(40, MILLISECONDS // len(frames)))
    first, *rest = frames
    with atomic(path) as draft:
        first.save(draft, "GIF", save_all=True, append_images=rest, duration=pause, loop=0)
    return figure


def _of_sheets(result: Simulation, surface: bool) -> tuple[Figure, Any, list[Update]]:
    """The figure, a panel to spare, and what takes the others to a time."""
    views, lines = sheets(result), profiles(result)
    count = len(views) + len(lines) + 1
    columns = columns_for(count)
    size = (1.0 + 3.9 * columns, 0.6 + 3.2 * math.ceil(count / columns))
    figure, panels = panel_grid(count, columns, size)
    updates = [
        _moving_sheet(figure, in_three_dimensions(panel) if surface else panel, sheet)
        for panel, sheet in zip(panels, views, strict=False)
    ]
    for panel, group in zip(panels[len(views) :], lines, strict=False):
        updates.append(_moving_lines(panel, group, result.model))
    return figure, panels[-1], updates


def _of_slices(result: Simulation) -> tuple[Figure, Any, list[Update]]:
    """The same on an image, with a row for each population and field."""
    slices, layers = slices_of(result), drawn_layers(result)
    widths = [*np.clip(slices.aspects, 0.4, 2.5), 1.1]
    size = (1.2 + 3.0 * sum(widths), 0.9 + 2.8 * len(layers))
    figure, axes = new_figure(len(layers), len(widths), size, width_ratios=widths)
    norms, outlines = [colour_scale(layer.values) for layer in layers], outlines_of(result)

    def update(row: int) -> list[Any]:
        for panel in axes[:, :-1].flat:
            for artist in (*panel.images, *panel.collections, *panel.lines, *panel.texts):
                artist.remove()
        rows = zip(axes[:, :-1], layers, norms, strict=True)
        return [slices.draw(own, each.values[row], norm, outlines[row]) for own, each, norm in rows]

    for panels, layer, colours in zip(axes[:, :-1], layers, update(0), strict=True):
        add_keys(figure, list(panels), colours, layer, layer is layers[0])
    for panel in axes[1:, -1]:
        panel.remove()
    return figure, axes[0, -1], [update]


def _moving_sheet(figure: Figure, panel: Any, sheet: Sheet) -> Update:
    norm = sheet.norm()
    image = draw_sheet(panel, sheet, 0, norm)
    figure.colorbar(image, ax=panel, label=sheet.name, pad=0.1 if panel.name == "3d" else 0.03)

    def update(row: int) -> None:
        panel.collections[-1].remove()
        draw_sheet(panel, sheet, row, norm)

    return update


def _moving_lines(panel: Any, group: list[Layer], model: Model) -> Update:
    lines = draw_lines(panel, group, 0, model)
    peaks = np.max([layer.values.max(axis=1) for layer in group], axis=0)
    choose_scale(panel, peaks)
    if panel.get_yscale() == "log":
        panel.set_ylim(peaks.min() / 100, peaks.max() * 2)

    def update(row: int) -> None:
        for line, layer in zip(lines, group, strict=True):
            line.set_ydata(layer.values[row])

    return update


def _moving_point(panel: Any, result: Simulation) -> Update:
    counts = [label for label in result.observables if split_label(label).kind == "population"]
    counts = counts or [result.observables[0]]  # a model of fields alone
    draw_series(panel, result, None, counts)
    (point,) = panel.plot(
        [], [], "o", color=COLOURS[1 if len(counts) == 1 else 0], clip_on=False, in_layout=False
    )

    def update(row: int) -> None:
        point.set_data([result.times[row]], [result.values[row, 0]])
        panel.set_title(f"t = {result.times[row]:.4g}", fontsize=10, loc="left")

    return update
