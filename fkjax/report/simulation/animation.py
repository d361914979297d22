"""A simulation as an animated GIF: densities and fields beside the population."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from fkjax.accuracy.simulate import Simulation
from fkjax.model.model import Model
from fkjax.progress import Progress, silent
from fkjax.report.figures import COLOURS, Figure, columns_for, panel_grid
from fkjax.report.files import atomic
from fkjax.report.simulation.density_plots import (
    Sheet,
    draw_lines,
    draw_sheet,
    in_three_dimensions,
    profiles,
    sheets,
)
from fkjax.report.simulation.layers import Layer
from fkjax.report.simulation.plots import add_titles, choose_scale, draw_series, spaced
from fkjax.solver.observables import split_label

MOST_FRAMES = 200  # more would be smoother, but slower to draw and larger
MILLISECONDS = 5000  # for one loop, unless frames would then be too quick or too slow to follow


def animate(result: Simulation, path: Path, surface: bool, progress: Progress = silent) -> Figure:
    """Write a frame for each time, on fixed scales. Returns the figure at the last."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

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
    updates.append(_moving_point(panels[-1], result))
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


def _moving_sheet(figure: Figure, panel: Any, sheet: Sheet) -> Callable[[int], None]:
    norm = sheet.norm()
    image = draw_sheet(panel, sheet, 0, norm)
    figure.colorbar(image, ax=panel, label=sheet.name, pad=0.1 if panel.name == "3d" else 0.03)

    def update(row: int) -> None:
        panel.collections[-1].remove()
        draw_sheet(panel, sheet, row, norm)

    return update


def _moving_lines(panel: Any, group: list[Layer], model: Model) -> Callable[[int], None]:
    lines = draw_lines(panel, group, 0, model)
    peaks = np.max([layer.values.max(axis=1) for layer in group], axis=0)
    choose_scale(panel, peaks)
    if panel.get_yscale() == "log":
        panel.set_ylim(peaks.min() / 100, peaks.max() * 2)

    def update(row: int) -> None:
        for line, layer in zip(lines, group, strict=True):
            line.set_ydata(layer.values[row])

    return update


def _moving_point(panel: Any, result: Simulation) -> Callable[[int], None]:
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
