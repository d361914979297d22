"""A calibration's figures: the fit with its bands, residuals, profiles and estimates."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fkjax.calibration.estimates import Fit
from fkjax.calibration.observed import is_censored
from fkjax.calibration.results import Calibration
from fkjax.calibration.uncertainty.bands import BAND_COLUMNS
from fkjax.data.observations import Data
from fkjax.errors import InputError
from fkjax.noise import noise_named
from fkjax.observables import KINDS, is_timed
from fkjax.report.figures import COLOURS, Figure, literal, panel_grid
from fkjax.report.fit.panels import MOST_PANELS, Drawing, Panel, short
from fkjax.report.fit.predictions import predictions
from fkjax.report.simulation.plots import mark_doses
from fkjax.solver.observables import split_label

BLUE, RED = COLOURS[:2]


def panels_in_rows(
    count: int, most_columns: int = 3, lone: float = 4.4
) -> tuple[Figure, list[Any]]:
    """As many panels as `count`, in even rows. `lone` is the height of a single one, in inches."""
    rows = math.ceil(count / most_columns)
    columns = math.ceil(count / rows)
    height = lone if count == 1 else 0.5 + rows * (2.9 if columns < 4 else 2.2)
    return panel_grid(count, columns, (7.0 if count == 1 else 10.0, height))


def add_legend(figure: Figure, most_columns: int = 6) -> None:
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    columns = min(len(entries) if figure.get_figwidth() > 9 else 3, most_columns)
    if entries:
        look: Any = {"loc": "outside lower center", "frameon": False, "fontsize": 9}
        figure.legend(entries.values(), entries, ncols=columns, **look)


def quantity_words(label: str) -> str:
    """As "density of red, x=3" for density:red:x=3."""
    one = split_label(label)
    kind = one.kind.replace("_", " ") if one.kind in KINDS else one.kind
    places = (f"{axis} = {value:.4g}" for axis, value in one.at)
    return ", ".join([f"{kind} of {one.of}" if one.of else kind, *places])


def axis_name(data: Data, calibration: Calibration | None, name: str) -> str:
    kind = name.split(":")[0]
    unit = data.value_unit if kind == "population" else ""
    if is_timed(kind):
        unit = data.time_unit or (calibration.model.time_unit if calibration else "")
    return literal(quantity_words(name)) + (f" ({literal(unit[:20])})" if unit else "")


def draw_points(axes: Any, x: np.ndarray, data: Data) -> None:
    crowded, measured = len(x) > 300, ~is_censored(data)
    look = {"markersize": 2 if crowded else 4, "alpha": 0.4 if crowded else 0.9, "zorder": 3}
    axes.plot(x[measured], data.value[measured], "o", color="0.1", mew=0, label="measured", **look)
    for own, marker, label in (
        (data.censored, "v", "below this detection limit"),
        (data.censored_above, "^", "above this limit"),
    ):
        if own.any():
            axes.plot(x[own], data.value[own], marker, color=RED, mfc="none", label=label, zorder=3)
    if (closed := np.isfinite(data.limit)).any():
        ends = data.value[closed], data.limit[closed]
        axes.vlines(x[closed], *ends, color=RED, lw=1, label="within this interval", zorder=3)


def fit_figure(calibration: Calibration, drawings: Sequence[Drawing]) -> Figure:
    """The measurements with the fitted curves, their bands and forecasts."""
    pairs = [(drawing, panel) for drawing in drawings for panel in drawing.panels]
    figure, grid = panels_in_rows(
        len(pairs), most_columns={4: 2, 5: 3, 6: 3, 9: 3}.get(len(pairs), 4)
    )
    for axes, (drawing, panel) in zip(grid, pairs, strict=True):
        data = panel.data
        draw_points(axes, panel.positions, data)
        if len(data) <= 300 and np.isfinite(data.sd).any():
            axes.errorbar(panel.positions, data.value, data.sd, fmt="none", ecolor="0.4", lw=0.8)
        # Curves of one kind share their sort of scale, so that subjects compare at a glance.
        alike = calibration.data.value[calibration.data.observable == data.observable[0]]
        values = alike if panel.time is None else data.value
        if noise_named(calibration.noise_model).log_scale and values.max() > 30 * values.min():
            axes.set_yscale("log")
        if drawing.bands is not None:
            _draw_curve(axes, drawing, panel)
        words = [short(drawing.title), panel.title]
        status = "" if drawing.fit.converged else " (not converged)"
        axes.set_title(literal(", ".join(filter(None, words)) + status), fontsize=10)
        axes.set_xlabel(axis_name(data, calibration, panel.axis), fontsize=9)
        axes.set_ylabel(axis_name(data, calibration, data.observable[0]), fontsize=9)
    add_legend(figure)
    return figure


def _draw_curve(axes: Any, drawing: Drawing, panel: Panel) -> None:
    bands = drawing.bands
    assert bands is not None
    columns = [bands.observables.index(label) for label in panel.labels]
    rows = slice(None) if panel.time is None else bands.times == panel.time
    x = bands.times if panel.places is None else panel.places
    curve, *ends = (getattr(bands, key)[rows][:, columns].ravel() for key in BAND_COLUMNS)

    # The scale follows the data and the curve; a band far wider than they are runs off it.
    logarithmic = axes.get_yscale() == "log"
    typical = (
        curve if drawing.typical is None else drawing.typical.estimate[rows][:, columns].ravel()
    )
    core, outer = np.append(panel.data.value, curve), np.concatenate([*ends, typical])
    with np.errstate(all="ignore"):
        core, outer = (np.log(core), np.log(outer)) if logarithmic else (core, outer)
    core, outer = core[np.isfinite(core)], outer[np.isfinite(outer)]
    span = np.ptp(core) or abs(core[0]) or 1.0
    low = max(outer.min(initial=core.min()), core.min() - span / 2) - span / 20
    high = min(outer.max(initial=core.max()), core.max() + span / 2) + span / 20
    limits = np.array([low, high, low - span, high + span])
    limits = np.exp(limits.clip(-600, 600)) if logarithmic else limits
    axes.set_ylim(limits[:2])

    clipped = np.clip(ends, *limits[2:])
    for pair, alpha, name in ((clipped[2:], 0.13, "prediction"), (clipped[:2], 0.3, "confidence")):
        if np.isfinite(pair).any():
            axes.fill_between(x, *pair, color=BLUE, alpha=alpha, lw=0, label=f"95% {name} band")
    last = drawing.last_measured if panel.time is None else math.inf
    ahead = x > last + 1e-9 * np.ptp(x)
    if ahead.any():
        joint = np.interp(last, x, curve)
        axes.plot([*x[~ahead], last], [*curve[~ahead], joint], "-", color=BLUE, label="fit")
        axes.plot([last, *x[ahead]], [joint, *curve[ahead]], "--", color=BLUE, label="forecast")
    else:
        axes.plot(x, curve, "-", color=BLUE, label="fit")
    if drawing.typical is not None:
        axes.plot(x, typical, ":", color="0.35", lw=1.2, label="typical subject")
    if panel.time is None:
        mark_doses(axes, drawing.fit.model)


def residual_figure(calibration: Calibration) -> Figure:
    """Standardised residuals against time, against the prediction, and against a normal law."""
    from scipy.special import ndtri

    rows, predicted, residuals = (
        np.concatenate([getattr(fit, key) for fit in calibration.fits])
        for key in ("rows", "predicted", "residuals")
    )
    data = calibration.data
    figure, (by_time, by_size, by_rank) = panels_in_rows(3)
    censored, usable = is_censored(data)[rows], np.isfinite(residuals)
    look = {"markersize": 2, "alpha": 0.4} if len(rows) > 300 else {"markersize": 4, "alpha": 0.8}
    for kind, colour in zip(dict.fromkeys(data.observable.tolist()), itertools.cycle(COLOURS)):
        own = usable & (data.observable[rows] == kind)
        # A limit far beyond the prediction agrees with it, and would only stretch the scale.
        below = own & data.censored[rows] & (residuals < 4)
        above = own & data.censored_above[rows] & (residuals > -4)
        for axes, x in ((by_time, data.time[rows]), (by_size, predicted)):
            shown, label = own & ~censored, literal(quantity_words(kind))
            axes.plot(x[shown], residuals[shown], "o", color=colour, mew=0, label=label, **look)
            for shown, marker, side in ((below, "v", "below"), (above, "^", "above")):
                if shown.any():
                    hollow = {"color": colour, "mfc": "none", "label": f"censored: {side} this"}
                    axes.plot(x[shown], residuals[shown], marker, **hollow)
    ordered = np.sort(residuals[usable & ~censored])
    expected = ndtri((np.arange(len(ordered)) + 0.5) / len(ordered))
    by_rank.plot(expected, ordered, "o", color="0.1", mew=0, **look)
    by_rank.axline((0, 0), slope=1, color="0.5", lw=1)
    for axes in (by_time, by_size):
        _mark_normal_range(axes)
    sizes = predicted[usable & ~censored]
    if len(sizes) and sizes.max() > 30 * sizes.min() > 0:
        by_size.set_xscale("log")
    names = "standardised residual", "fitted value"
    names = ("IWRES", "individual prediction") if calibration.subjects else names
    by_time.set(xlabel=axis_name(data, calibration, "time"), ylabel=names[0])
    by_size.set_xlabel(names[1])
    by_rank.set_xlabel("normal quantile")
    add_legend(figure)
    return figure


def prediction_figure(calibration: Calibration) -> Figure:
    """The values against both predictions, and the conditional weighted residuals."""
    found = predictions(calibration)
    data = calibration.data.select(found.rows)
    figure, grid = panels_in_rows(4, 2)
    typical, own = found.typical_prediction, found.individual_prediction
    views = (
        (typical, data.value, "typical prediction", "measured"),
        (own, data.value, "individual prediction", "measured"),
        (data.time, found.cwres, axis_name(data, calibration, "time"), "CWRES"),
        (typical, found.cwres, "typical prediction", "CWRES"),
    )
    measured = ~is_censored(data)
    look = {"markersize": 2, "alpha": 0.4} if len(data) > 300 else {"markersize": 4, "alpha": 0.8}
    for axes, (x, y, *names) in zip(grid, views, strict=True):
        for kind, colour in zip(dict.fromkeys(data.observable.tolist()), itertools.cycle(COLOURS)):
            shown, label = measured & (data.observable == kind), literal(quantity_words(kind))
            axes.plot(x[shown], y[shown], "o", color=colour, mew=0, label=label, **look)
        axes.set(xlabel=names[0], ylabel=names[1])
    sizes = np.array([data.value, typical, own])[:, measured]
    ends = np.nanmin(sizes), np.nanmax(sizes)
    scale = "log" if ends[1] > 30 * ends[0] > 0 else "linear"
    for axes in grid[:2]:
        axes.plot(ends, ends, "-", color="0.5", lw=1, zorder=1)
        axes.set(xscale=scale, yscale=scale)
    grid[3].set(xscale=scale, xlim=grid[0].get_xlim())
    for axes in grid[2:]:
        _mark_normal_range(axes)
    add_legend(figure)
    return figure


def _mark_normal_range(axes: Any) -> None:
    axes.axhline(0, color="0.5", lw=1)
    axes.axhspan(-1.96, 1.96, color="0.5", alpha=0.1, lw=0)


def profiled(calibration: Calibration) -> list[Fit]:
    fits = calibration.fits
    return [fit for fit in fits if all(one.profile is not None for one in fit.parameters.values())]


def profile_figure(calibration: Calibration) -> Figure:
    """Each parameter's profile, as a share of the level that ends its 95% interval."""
    fits = profiled(calibration)[:MOST_PANELS]
    if not fits:
        raise InputError("the calibration holds no profiles. Fit with profile=True.")
    names = list(fits[0].parameters)
    figure, grid = panels_in_rows(len(names), lone=3.2)
    level = fits[0].profile_threshold if len(fits) == 1 else 1.0
    for axes, name in zip(grid, names, strict=True):
        for fit in fits:
            found = fit.parameters[name]
            assert found.profile is not None
            values, heights = found.profile[:, np.argsort(found.profile[0])]
            heights = np.minimum(heights * level / fit.profile_threshold, 100 * level)
            axes.plot(values, heights, "-", color=BLUE, alpha=1 if len(fits) == 1 else 0.4)
            axes.plot(found.estimate, 0, "o", color="0.1", markersize=4, label="estimate")
        axes.axhline(level, color=RED, linestyle="--", lw=1, label="end of the 95% interval")
        axes.set(xlabel=literal(name), ylim=(-0.1 * level, 2.2 * level))
        _fit_scale(axes, "x", np.concatenate([line.get_xdata() for line in axes.lines[:-1]]))
    grid[0].set_ylabel("deviance" if len(fits) == 1 else "deviance / threshold")
    add_legend(figure)
    return figure


def _fit_scale(axes: Any, which: str, values: np.ndarray) -> None:
    """Make the axis "x" or "y" logarithmic if the values are positive and range widely."""
    if np.nanmax(values, initial=0) > 50 * np.nanmin(values, initial=math.inf) > 0:
        axes.set(**{f"{which}scale": "log"})
    elif which == "x":
        axes.locator_params(axis="x", nbins=5)


def estimates_figure(calibration: Calibration) -> Figure:
    """Every converged subject's estimates in rising order, with the intervals that are closed."""
    names = list(calibration.fits[0].parameters)
    figure, grid = panels_in_rows(len(names), lone=3.2)
    for axes, name in zip(grid, names, strict=True):
        found = [fit.parameters[name] for fit in calibration.fits if fit.converged]
        found.sort(key=lambda one: one.estimate)
        triples = np.array([(one.estimate, one.lower, one.upper) for one in found], float)
        values, lower, upper = triples.reshape(-1, 3).T
        rank, size = np.arange(1, len(found) + 1), 4 if len(found) < 100 else 1.5
        doubtful = np.array([bool(one.advice) for one in found], bool)
        axes.vlines(rank, lower, upper, color=BLUE, alpha=0.35, lw=size / 3, label="95% interval")
        axes.plot(rank[~doubtful], values[~doubtful], "o", color=BLUE, ms=size, label="estimate")
        if doubtful.any():
            label = "not determined"
            axes.plot(rank[doubtful], values[doubtful], "x", color=RED, ms=size + 1, label=label)
        axes.set(xlabel="subjects, in rising order", ylabel=literal(name))
        axes.xaxis.get_major_locator().set_params(integer=True, nbins=5)
        _fit_scale(axes, "y", np.concatenate([values, upper]))
    add_legend(figure)
    return figure
