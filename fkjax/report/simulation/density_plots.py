"""Whole densities and fields as heat maps and surfaces, to suit the model's geometry."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fkjax.accuracy.simulate import Simulation
from fkjax.model.model import Model
from fkjax.report.figures import (
    COLOUR_MAP,
    Figure,
    axis_label,
    columns_for,
    literal,
    new_figure,
    panel_grid,
    style,
)
from fkjax.report.simulation.layers import Layer, drawn_layers
from fkjax.report.simulation.plots import spaced

MOST_TIMES = 5  # columns of a figure; more would be too narrow to read
# Beyond this ratio between the peaks at different times, colours follow the logarithm.
WIDE_RANGE = 50


@dataclass(frozen=True)
class Sheet:
    """A view of the density on two axes: `values` has the axes time, `up` and `across`."""

    name: str
    across: tuple[str, np.ndarray]
    up: tuple[str, np.ndarray]
    values: np.ndarray
    to_scale: bool = False  # whether both axes are lengths

    def norm(self) -> Any:
        return colour_scale(self.values)


def colour_scale(values: np.ndarray) -> Any:
    """The one scale of colour for all times, which are the first axis."""
    from matplotlib.colors import LogNorm, Normalize

    peaks = np.fmax.reduce(values.reshape(len(values), -1), axis=1, initial=0)
    top, least = peaks.max(), peaks[peaks > 0].min(initial=np.inf)
    if top > WIDE_RANGE * least:
        return LogNorm(max(least / 10, top * 1e-8), top)
    return Normalize(0, top or 1)


def sheets(result: Simulation) -> list[Sheet]:
    """The views of each population and field that suit the geometry."""
    return [sheet for layer in drawn_layers(result) for sheet in _sheets(layer, result)]


def profiles(result: Simulation) -> list[list[Layer]]:
    """What has no sheet, by panel: populations share one, and each field has its own."""
    groups: dict[str, list[Layer]] = {}
    for layer in drawn_layers(result):
        if len(layer.coordinates) == 1 and "r" not in layer.coordinates:
            groups.setdefault(layer.name if layer.is_field else "", []).append(layer)
    return list(groups.values())


def _sheets(layer: Layer, result: Simulation) -> list[Sheet]:
    """A lone axis has none, unless it is a radius."""
    grid, density, model = layer.coordinates, layer.values, result.model
    axes = {name: (axis_label(name, model), points) for name, points in grid.items()}
    space, found = [name for name in grid if name != "age"], []
    over = ["age"] if "age" in grid else []
    inside = _inside(model, {name: grid[name] for name in space})
    if over and len(space) == 1:
        by_age = np.where(inside, density, np.nan).swapaxes(1, 2)
        found.append(Sheet(layer.name, axes["age"], axes[space[0]], by_age))
    by_place = np.trapezoid(density, grid["age"], axis=1) if over else density
    if over and len(space) > 1 and (label := _count_label(layer, result)):
        by_place = _with_true_total(by_place * inside, result, label)
    if space == ["r"]:
        side = np.linspace(-grid["r"][-1], grid["r"][-1], 2 * len(grid["r"]) - 1)
        radii = np.hypot(side, side[:, None])
        rings = np.stack([np.interp(radii, grid["r"], row, right=np.nan) for row in by_place])
        name = _name(over, layer.name + " at z = 0" * (model.shape == "ball"))
        found.append(Sheet(name, ("x", side), ("y", side), rings, to_scale=True))
    elif len(space) == 2:
        flat = np.where(inside, by_place, np.nan).swapaxes(1, 2)
        found.append(Sheet(_name(over, layer.name), axes["x"], axes["y"], flat, True))
    elif len(space) == 3:
        for up, depth, index in (("y", "z", -1), ("z", "y", -2)):
            (low, high), points = model.axes[depth], grid[depth]
            widths = np.diff([low, *(points[1:] + points[:-1]) / 2, high])
            flat, length = (np.moveaxis(u, index, -1) @ widths for u in (by_place * inside, inside))
            name = _name([*over, depth], layer.name)
            if layer.is_field:
                flat /= np.where(length > 0, length, 1)
                name = f"{layer.name},\nmean over {depth}"
            flat = np.where(length > 0, flat, np.nan).swapaxes(1, 2)
            found.append(Sheet(name, axes["x"], axes[up], flat, True))
    return found


def _inside(model: Model, lines: dict[str, np.ndarray]) -> np.ndarray:
    """Which of these points lie within the mask. The others are left blank."""
    points = np.meshgrid(*lines.values(), indexing="ij", sparse=True)
    with np.errstate(all="ignore"):
        holds = model.mask(dict(zip(lines, points, strict=True)), np) if model.mask and lines else 1
    return np.broadcast_to(np.nan_to_num(holds) != 0, [len(each) for each in lines.values()])


def _count_label(layer: Layer, result: Simulation) -> str | None:
    label = layer.summary if len(result.model.populations) > 1 else "population"
    return label if label in result.observables else None


def _with_true_total(by_place: np.ndarray, result: Simulation, label: str) -> np.ndarray:
    """A box stores few ages, so scale their rough integral to the population, which is accurate."""
    total = by_place
    for name in reversed(result.model.axes):
        total = np.trapezoid(total, result.coordinates[name])
    factor = result[label] / np.where(total > 0, total, 1.0)
    return np.einsum("t...,t->t...", by_place, factor)


def _name(integrated: list[str], quantity: str) -> str:
    return quantity + (f",\nintegrated over {' and '.join(integrated)}" if integrated else "")


def density_figure(result: Simulation, surface: bool) -> Figure:
    """A row for each view and a column for each of a few times; a lone axis goes against time."""
    views, lines, rows = sheets(result), profiles(result), spaced(result.times, MOST_TIMES)
    if not views:
        return _lone_axis_figure(result, lines, surface)
    width, height = (3.2, 2.9) if surface else (2.4, 2.4)
    count = len(views) + len(lines)
    size = (1.4 + width * len(rows), 0.9 + height * count)
    options = {} if surface else {"sharex": "row", "sharey": "row"}
    lone = len(rows) * count == 1
    figure, axes = new_figure(count, len(rows), None if lone else size, **options)
    for sheet, panels in zip(views, axes, strict=False):
        panels[:] = [in_three_dimensions(panel) if surface else panel for panel in panels]
        _draw_row(figure, panels, sheet, rows, 0.075 if lone and surface else 0.015)
    for group, panels in zip(lines, axes[len(views) :], strict=True):
        for panel, row in zip(panels, rows, strict=True):
            draw_lines(panel, group, row, result.model, is_named=panel is panels[0])
    for panel, row in zip(axes[0], rows, strict=True):
        panel.set_title(f"t = {result.times[row]:.4g}", fontsize=10)
    return figure


def _lone_axis_figure(result: Simulation, groups: list[list[Layer]], surface: bool) -> Figure:
    """A panel for each population and field against time; at a single time, their profiles."""
    if len(result.times) == 1:
        figure, panels = panel_grid(len(groups), columns_for(len(groups)))
        for panel, group in zip(panels, groups, strict=True):
            draw_lines(panel, group, 0, result.model)
            panel.set_ylabel(f"{panel.get_ylabel()} at t = {result.times[0]:g}")
        return figure
    every = [layer for group in groups for layer in group]
    figure, panels = panel_grid(len(every), columns_for(len(every)))
    time = (axis_label("time", result.model), result.times)
    for panel, layer in zip(panels, every, strict=True):
        ((name, points),) = layer.coordinates.items()
        up = (axis_label(name, result.model), points)
        sheet = Sheet(layer.name, time, up, layer.values.T[None])
        panel = in_three_dimensions(panel) if surface else panel
        _draw_row(figure, [panel], sheet, [0], 0.075 if surface else 0.015)
    return figure


def in_three_dimensions(panel: Any) -> Any:
    """New 3-D axes, in the place of these."""
    figure, place = panel.figure, panel.get_subplotspec()
    panel.remove()
    panel = figure.add_subplot(place, projection="3d")
    style(panel)
    return panel


def _draw_row(figure: Figure, panels: Any, sheet: Sheet, rows: Any, gap: float) -> None:
    norm = sheet.norm()
    for panel, row in zip(panels, rows, strict=True):
        image = draw_sheet(panel, sheet, row, norm)
        if panel.name != "3d" and panel is not panels[0]:
            panel.set_ylabel("")
    figure.colorbar(image, ax=list(panels), label=sheet.name, pad=gap)


def draw_sheet(panel: Any, sheet: Sheet, row: int, norm: Any) -> Any:
    """Draw one time of a sheet: as a surface on 3-D axes, else as a heat map."""
    (x_label, x), (y_label, y) = sheet.across, sheet.up
    values = sheet.values[row]
    colours = {"cmap": COLOUR_MAP, "norm": norm, "rasterized": True}
    if panel.name == "3d":
        image = panel.plot_surface(
            *np.meshgrid(x, y), values, rcount=60, ccount=60, antialiased=False, **colours
        )
        # Where the peaks differ so much that colours are logarithmic, each time has its own height.
        panel.set_zlim(0, (np.nanmax(values) or 1) if norm.vmin > 0 else norm.vmax)
        panel.set_box_aspect((4, 4, 3), zoom=0.88)
        panel.locator_params(nbins=4)
        panel.tick_params(labelsize=7, pad=0)
    else:
        image = panel.pcolormesh(x, y, np.maximum(values, norm.vmin), shading="nearest", **colours)
        panel.grid(False)
        if sheet.to_scale and 0.2 < np.ptp(y) / np.ptp(x) < 5:
            panel.set_aspect("equal")
    panel.set(xlabel=x_label, ylabel=y_label, xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
    return image


def draw_lines(
    panel: Any, group: list[Layer], row: int, model: Model, is_named: bool = True
) -> list[Any]:
    """Layers along their lone axis, at one time. Returns the lines."""
    ((axis, points),) = group[0].coordinates.items()
    lines = [panel.plot(points, each.values[row], label=literal(each.name))[0] for each in group]
    panel.set_xlabel(axis_label(axis, model))
    if is_named:
        panel.set_ylabel(group[0].name if len(group) == 1 else "density")
    if is_named and len(group) > 1:
        panel.legend(fontsize=7, frameon=False, loc="upper right")
    return lines
