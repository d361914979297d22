"""A simulation's observables, drawn against time or as profiles."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fkjax.accuracy.simulate import Simulation
from fkjax.model.model import Model, dose_times
from fkjax.report.figures import (
    COLOURS,
    LARGEST,
    Figure,
    add_caption,
    axis_label,
    columns_for,
    literal,
    panel_grid,
)
from fkjax.report.simulation.slices import NOTICE
from fkjax.report.simulation.tables import at_rows, values_of
from fkjax.solver.methods import describe_accuracy
from fkjax.solver.observables import Observable, split_label

MOST_LINES = 6  # densities at more places than this are drawn as profiles, at this many times
MOST_AFTER_DOSES = 400  # times added to a curve; more draw a drug's peaks better, at a step each


def in_order(result: Simulation, with_density: bool = False) -> Simulation:
    """What can be drawn of a result: each time once, in order, and none after a blow-up."""
    dropped: dict[str, Any] = {} if with_density else {"density": None, "densities": {}}
    result = replace(result, voxel_error=None, **dropped)  # to copy that error is to compute it
    rows = np.unique(result.times, return_index=True)[1]
    return at_rows(result, rows[result.values[rows, 0] < LARGEST])


def spaced(times: np.ndarray, count: int) -> np.ndarray:
    """The indices of at most `count` of these sorted times, spread over their span."""
    if len(times) <= count:
        return np.arange(len(times))
    targets = np.linspace(times[0], times[-1], count)
    return np.unique([np.abs(times - target).argmin() for target in targets])


def add_titles(figure: Figure, result: Simulation) -> None:
    """The model's title above, and the method, its error and any blow-up below."""
    caption = describe_accuracy(result.model, result.method, result.error_estimate)
    if result.model.image:
        caption += f" on these voxels\n{NOTICE}"
    if result.method.caveat:
        caption += "; does not solve the stated equation"
    if result.failure_time is not None:
        caption += f"\nblew up at t = {result.failure_time:.4g}"
    add_caption(figure, result.model.title, caption)


def around_doses(model: Model, end: float) -> list[float]:
    """The times of the doses up to `end`, and a moment before each, so that curves drop sheer.

    A dose into a field adds the end of its infusion, and times to follow the field's rise and fall.
    """
    doses = [time for time in dose_times(model) if 0 < time <= end]
    times = doses + [time * (1 - 1e-5) for time in doses]
    for dose in (dose for dose in model.doses if dose.into and dose.times):
        given, duration = dose.schedule(model.parameters)
        gap = min(np.diff(np.unique(given)).min(initial=end), end / 20)
        delays = gap * 0.5 ** np.arange(1, min(9, MOST_AFTER_DOSES // len(dose.times) + 1))
        times += np.add.outer(given, duration + np.append(0, delays)).ravel().tolist()
    return [time for time in times if time <= end]


def mark_doses(panel: Any, model: Model) -> None:
    first, last = panel.get_xlim()
    for time in (time for time in set(dose_times(model)) if first <= time <= last):
        panel.axvline(time, color="0.55", linestyle=":", linewidth=1, zorder=1)


def choose_scale(panel: Any, values: np.ndarray) -> None:
    """A scale from zero, or a logarithmic one where that would flatten most of the values."""
    finite = values[np.isfinite(values)]
    if len(finite) and finite.min() > 0 and finite.max() > 100 * np.median(finite):
        panel.set_yscale("log")
    elif finite.min(initial=0) == 0:  # a model's own observable may be negative
        panel.set_ylim(0, 1.06 * finite.max(initial=0) or 1)


def group_labels(labels: Sequence[str]) -> list[list[str]]:
    """Labels that share a panel: those of one kind, and if at places, of one quantity and axes."""
    groups: dict[tuple[str, ...], list[str]] = {}
    for label in labels:
        observable = split_label(label)
        key = (observable.quantity, *dict(observable.at)) if observable.at else (observable.kind,)
        groups.setdefault(key, []).append(label)
    return list(groups.values())


def profile_axis(labels: Sequence[str]) -> str | None:
    """The one axis along which many densities of a group differ, if there is just one."""
    places = [dict(split_label(label).at) for label in labels]
    varying = [axis for axis in places[0] if len({place[axis] for place in places}) > 1]
    return varying[0] if len(varying) == 1 and len(labels) > MOST_LINES else None


def curves_figure(result: Simulation, noisy: Simulation | None = None) -> Figure:
    """A panel for each kind of observable. `noisy` adds its values as points."""
    groups = group_labels(result.observables)
    figure, panels = panel_grid(len(groups), columns_for(len(groups)))
    points = None if noisy is None else in_order(noisy)
    for panel, group in zip(panels, groups, strict=True):
        if axis := profile_axis(group):
            _draw_profiles(panel, result, points, group, axis)
        else:
            draw_series(panel, result, points, group)
    return figure


def draw_series(
    panel: Any, result: Simulation, noisy: Simulation | None, labels: Sequence[str]
) -> None:
    """Observables of one kind against time: at most 20 of them, evenly picked."""
    shown = labels[:: math.ceil(len(labels) / 20)]
    marker = "." if len(result.times) < 20 and noisy is None else ""
    for label in shown:
        (line,) = panel.plot(result.times, result[label], marker=marker, label=_legend(label))
        if noisy is not None and label in noisy.observables:
            panel.plot(noisy.times, noisy[label], "o", markersize=3.5, color=line.get_color())
    first = split_label(labels[0])
    name = _quantity(
        first if first.at or len(labels) == 1 else Observable(first.kind), result.model
    )
    panel.set(xlabel=axis_label("time", result.model), ylabel=name)
    choose_scale(panel, np.concatenate([line.get_ydata() for line in panel.lines]))
    mark_doses(panel, result.model)
    if first.at or len(labels) > 1:
        title = (
            f"{len(shown)} of {len(labels)}{' places' * bool(first.at)}"
            if len(shown) < len(labels)
            else None
        )
        panel.legend(fontsize=7, frameon=False, ncols=1 + len(shown) // 8, title=title)


def _legend(label: str) -> str:
    """What sets an observable apart in its panel: its place, or else its population."""
    observable = split_label(label)
    place = ", ".join(word.replace("=", " = ") for word in label.split(":") if "=" in word)
    return place or literal(observable.of or "total")


def _quantity(observable: Observable, model: Model) -> str:
    """An observable in words, without its place."""
    if observable.kind in model.fields and model.axes and not observable.at:
        return f"mean of {observable.kind}"
    return axis_label(observable.kind, model) + (f" of {observable.of}" if observable.of else "")


def _draw_profiles(
    panel: Any, result: Simulation, noisy: Simulation | None, labels: Sequence[str], axis: str
) -> None:
    """Densities against their places along one axis, with a line for each of a few times."""
    source = noisy or result
    pairs = sorted((dict(split_label(label).at)[axis], label) for label in labels)
    places, ordered = zip(*pairs, strict=True)
    lines, dots = values_of(result, ordered), values_of(source, ordered)
    for colour, row in zip(COLOURS, spaced(source.times, MOST_LINES), strict=False):
        time = source.times[row]
        values = lines[np.abs(result.times - time).argmin()]
        panel.plot(places, values, color=colour, linestyle="-", label=f"t = {time:.4g}")
        if len(labels) < 40 or noisy is not None:
            panel.plot(places, dots[row], ".", color=colour)
    name = _quantity(split_label(labels[0]), result.model)
    held = [f"{name} = {at:g}" for name, at in split_label(labels[0]).at if name != axis]
    panel.set(xlabel=axis_label(axis, result.model), ylabel=", ".join([name, *held]))
    panel.set_ylim(bottom=0 if np.all(lines >= 0) else None)
    if panel.lines:
        panel.legend(fontsize=7, frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
