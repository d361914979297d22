"""A fitted tumour in slices of its anatomy, and its volumes over time."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from fkjax.calibration.estimates import Fit
from fkjax.calibration.results import Calibration
from fkjax.calibration.scans.course import forecast_times, segments_of, simulated, volume_curves
from fkjax.calibration.scans.measured import Measured, measured_in
from fkjax.model.arrays import float64
from fkjax.model.model import anatomy, has_cells
from fkjax.report.figures import Figure, add_caption, axis_label, literal, new_figure
from fkjax.report.fit.scans.summary import volume_unit
from fkjax.report.simulation.slices import NOTICE, Outline, Slices
from fkjax.solver.on_cells import on_cells

MOST_SCANS, MOST_FORECASTS = 4, 2  # that are drawn, a row each
# Of the segments: bright enough to show on a grey anatomy.
COLOURS = ("#FF4B00", "#00A2FF", "#00C853", "#FF4FD8", "#FFB000")


class Course:
    """One fit, solved at the times of its images and then at those of a `forecast`."""

    def __init__(self, calibration: Calibration, fit: Fit, forecast: Any = None) -> None:
        self.fit, self.model, self.cells = fit, fit.model, anatomy(fit.model)
        self._data = calibration.data.select(fit.rows)
        self.scanned = np.unique(self._data.time)
        self.forecast = forecast_times(fit.model, self.scanned) if forecast is None else forecast
        self._times = np.union1d(self.scanned, self.forecast)
        with float64(uses_jax=True):
            self.simulation = simulated(fit.model, self._times, "auto", None)
            self._segments = segments_of(self.simulation)

    def densities(self, times: Any) -> np.ndarray:
        """Of all cells; in a model with none, of its first field."""
        run = self.simulation
        every = run.density if has_cells(self.model) else next(iter(run.densities.values()))
        return every[np.searchsorted(self._times, times)]

    def segments(self, time: float) -> dict[str, np.ndarray]:
        at = np.searchsorted(self._times, time)
        return {name: cells[at] for name, cells in self._segments.items()}

    def volumes(self, time: float) -> dict[str, float]:
        size = float(self.cells.grid.spacing.prod())
        return {name: int(cells.sum()) * size for name, cells in self.segments(time).items()}

    @cached_property
    def scans(self) -> list[list[Measured]]:
        """What is measured in each of the images that are drawn."""
        rows = _spread(np.argsort(self._data.time, kind="stable").tolist(), MOST_SCANS)
        return [measured_in(self.model, self._data.select([row]))[0] for row in rows]

    def fitted_map(self, measured: Measured) -> np.ndarray:
        with float64(uses_jax=True):
            every = on_cells(self.simulation.model, measured.tree, self.simulation)
        return np.asarray(every)[np.searchsorted(self._times, measured.time)]


def _spread(items: Sequence[Any], most: int) -> list[Any]:
    """Some of them, always with the last."""
    picked = np.unique(np.linspace(len(items) - 1, 0, min(most, len(items))).round().astype(int))
    return [items[at] for at in picked]


def slices_figure(course: Course) -> Figure:
    """A row for each image, with the measured and the fitted outlines, and for each forecast."""
    from matplotlib.colors import Normalize

    model, later = course.model, _spread(np.unique(course.forecast).tolist(), MOST_FORECASTS)
    regions = (one.region(course.cells.inside, 0.5) for scan in course.scans for one in scan)
    slices = Slices(course.cells, next((own for own in regions if own.any()), None))
    count, height = len(course.scans) + len(later), 2.9 if len(slices) > 1 else 3.4
    if len(slices) > 1:
        size = (height * sum(slices.aspects) + 1.6, (height + 0.25) * count + 0.9)
        figure, rows = new_figure(count, len(slices), size, width_ratios=slices.aspects)
    else:
        width = height * float(np.clip(slices.aspects[0], 0.9, 1.5))
        figure, rows = new_figure(1, count, (width * count + 1.4, height + 1.2))
        rows = rows.T
    colours = dict(zip(model.segments, COLOURS * len(model.segments), strict=False))

    def modelled(time: float, kind: str, grey: float, share: float) -> list[Outline]:
        return [
            Outline(cells, f"{kind} {name}", _mixed(colours[name], grey, share), "--")
            for name, cells in course.segments(time).items()
        ]

    for panels, scan in zip(rows, course.scans, strict=False):
        first = scan[0]
        if first.is_map:
            values = np.nan_to_num(first.values)
            half = np.mean(np.nanpercentile(first.values[course.cells.inside], [0.01, 99.99]))
            label = f"{first.name} at half its range"
            outlines = [
                Outline(values, f"measured {label}", "#3DFF8A", "-", float(half)),
                Outline(course.fitted_map(first), f"fitted {label}", "k", "--", float(half)),
            ]
            _bar(figure, panels, slices.draw(panels, values, None, outlines), first.name)
        else:
            outlines = [
                Outline(np.nan_to_num(one.values), f"measured {one.name}", colours[one.name])
                for one in scan
            ]
            slices.draw(panels, outlines=outlines + modelled(first.time, "fitted", 0, 0.65))
        who = f" of {first.subject}" if first.subject != course.fit.subject else ""
        _title(panels, f"Scan{who} at {_when(first.time, course)}")
    scale = Normalize(0, float(course.densities(later).max()) or 1.0)
    for panels, time in zip(rows[len(course.scans) :], later, strict=True):
        shown = slices.draw(
            panels, course.densities(time), scale, modelled(time, "forecast", 1, 0.6)
        )
        _bar(figure, panels, shown, "density" if has_cells(model) else next(iter(model.fields)))
        _title(panels, f"Forecast for {_when(time, course)}")
    entries = {
        label: handle
        for panels in rows
        for handle, label in zip(*panels[0].get_legend_handles_labels(), strict=True)
    }
    look: dict[str, Any] = {"ncols": 3, "fontsize": 9, "frameon": False}
    figure.legend(entries.values(), entries, loc="outside upper center", **look)
    add_caption(figure, "", NOTICE)
    return figure


def _mixed(colour: str, grey: float, share: float) -> str:
    """With a share of grey: dark to show on the colour itself, and pale to show on a density."""
    from matplotlib.colors import to_hex, to_rgb

    return to_hex(tuple(share * grey + (1 - share) * np.array(to_rgb(colour))))


def _bar(figure: Figure, panels: Any, shown: Any, name: str) -> None:
    figure.colorbar(shown, panels[-1].inset_axes((1.03, 0, 0.04, 1)), label=literal(name))


def _title(panels: Any, text: str) -> None:
    panels[0].set_title(literal(text), loc="left", fontsize=11, fontweight="bold")


def _when(time: float, course: Course) -> str:
    return f"{course.model.time_unit or 'time'} {time:g}"


def volumes_figure(course: Course) -> Figure:
    """Each segment's volume, as measured and as fitted. It is dashed where it is a forecast."""
    model, last = course.model, course.scanned[-1]
    times = np.union1d(np.linspace(0, max(last, *course.forecast), 61), course.scanned)
    figure, axes = new_figure()
    panel, curves = axes[0, 0], volume_curves(model, times, course.simulation.method)
    for (name, curve), colour in zip(curves.items(), COLOURS * len(curves), strict=False):
        panel.plot(times[times <= last], curve[times <= last], "-", c=colour, label=literal(name))
        panel.plot(times[times >= last], curve[times >= last], "--", c=colour)
        own = [(o["time"], o["measured"]) for o in course.fit.overlap if o["segment"] == name]
        panel.plot(*np.reshape(own, (-1, 2)).T, "o", c=colour, markeredgecolor="white")
    if course.fit.overlap:
        panel.plot([], [], "o", c="0.4", label="measured")
    if times[-1] > last:
        panel.plot([], [], "--", c="0.4", label="forecast")
    what = f"volume ({volume_unit(model)})" if model.segments else "total"
    panel.set(xlabel=axis_label("time", model), ylabel=what, xlim=(0, None), ylim=(0, None))
    panel.legend(fontsize=9)
    add_caption(figure, "", NOTICE)
    return figure
