"""A simulation on an image, as slices of its densities and fields over the anatomy."""

from typing import Any

import jax
import numpy as np

from fkjax.accuracy.simulate import Simulation
from fkjax.model.model import anatomy
from fkjax.report.figures import Figure, literal, new_figure
from fkjax.report.simulation.density_plots import colour_scale
from fkjax.report.simulation.layers import Layer, drawn_layers
from fkjax.report.simulation.plots import spaced
from fkjax.report.simulation.slices import Outline, Slices
from fkjax.report.simulation.tables import at_rows
from fkjax.solver.on_cells import on_cells

MOST_TIMES = 4
OUTLINE_COLOURS = ("#000000", "#00E5FF", "#7CFF4F", "#FFFFFF")  # none is in the colour map
WIDTH = 2.3  # of a panel, in inches


def slices_of(result: Simulation) -> Slices:
    """Through the middle of what is drawn first, over all times."""
    return Slices(anatomy(result.model), drawn_layers(result)[0].values.sum(axis=0))


def segment_maps(result: Simulation) -> dict[str, np.ndarray]:
    """The voxels in each of the model's segments, at each time."""
    tests: dict[str, Any] = {name: each.where.tree for name, each in result.model.segments.items()}
    with jax.enable_x64(True):
        return {
            name: np.asarray(on_cells(result.model, tests[name], result) != 0) for name in tests
        }


def outlines_of(result: Simulation) -> list[list[Outline]]:
    """Those of the first few segments, at each time."""
    shown = list(zip(segment_maps(result).items(), OUTLINE_COLOURS, strict=False))
    rows = range(len(result.times))
    return [[Outline(maps[row], name, colour) for (name, maps), colour in shown] for row in rows]


def slice_figure(result: Simulation) -> Figure:
    """A column for each of a few times, and a row for each plane.

    With several maps, each has a row: the first plane at each time, then the others at the last.
    """
    skipped = int(len(result.times) > MOST_TIMES and result.times[0] == 0)  # a mere seed
    result = at_rows(result, skipped + spaced(result.times[skipped:], MOST_TIMES))
    slices, layers, rows = slices_of(result), drawn_layers(result), range(len(result.times))
    aspects, planes = slices.aspects, list(range(len(slices)))
    if len(layers) == 1 and len(rows) > 1:
        cells = [[(row, plane) for row in rows] for plane in planes]
        widths, heights = [1.0] * len(rows), [1 / each for each in aspects]
    else:
        cells = [[*((row, 0) for row in rows), *((rows[-1], plane) for plane in planes[1:])]]
        widths, heights = [aspects[plane] for _, plane in cells[0]], [1.0] * len(layers)
    widths, heights = np.clip(widths, 0.4, 2.5).tolist(), np.clip(heights, 0.4, 2.5).tolist()
    size = (
        max(6.4, 1.2 + WIDTH * sum(widths) + 0.55 * len(widths)),
        0.9 + WIDTH * sum(heights) + 0.5 * len(heights),
    )
    ratios = {"width_ratios": widths, "height_ratios": heights}
    figure, axes = new_figure(len(heights), len(widths), size, **ratios)
    outlines = outlines_of(result)
    for layer, block in zip(layers, np.split(axes, len(layers)), strict=True):
        norm = colour_scale(layer.values)
        for panel, (row, plane) in zip(block.flat, sum(cells, []), strict=True):
            panels = [panel if each == plane else None for each in planes]
            colours = slices.draw(panels, layer.values[row], norm, outlines[row])
        add_keys(figure, list(block.flat), colours, layer, layer is layers[0])
    for panel, (row, _) in zip(axes[0], cells[0], strict=True):
        panel.set_title(f"t = {result.times[row]:.4g}", fontsize=10)
    return figure


def add_keys(figure: Figure, panels: list[Any], colours: Any, layer: Layer, is_first: bool) -> None:
    """The layer's colour bar, and with the first layer the names of the outlines."""
    shrink = min(1.0, 4.5 / figure.get_figheight()) if len(figure.axes) == len(panels) else 1.0
    figure.colorbar(colours, ax=panels, label=literal(layer.name), pad=0.015, shrink=shrink)
    lines, names = panels[0].get_legend_handles_labels()
    if is_first and lines:
        look = {"fontsize": 8, "facecolor": "0.7", "edgecolor": "none", "ncols": len(lines)}
        figure.legend(lines, names, loc="lower right", **look)
