"""A study's figures: curves by arm, the subjects' effects, a predictive check, and forecasts."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fkjax.calibration.observed import by_subject, labels
from fkjax.calibration.results import Calibration
from fkjax.calibration.study.arms import groups_of
from fkjax.calibration.study.courses import arm_curves
from fkjax.calibration.study.forecast import Forecast
from fkjax.calibration.study.predictive_check import PERCENTILES, PredictiveCheck
from fkjax.errors import InputError
from fkjax.model.model import is_curve
from fkjax.noise import noise_named
from fkjax.report.figures import COLOURS, Figure, literal
from fkjax.report.fit.panels import MOST_PANELS, short
from fkjax.report.fit.plots import BLUE, RED, add_legend, axis_name, draw_points, panels_in_rows

MOST_OBSERVABLES = 4
MOST_LEGEND_ARMS = 12
MOST_PAIRS = 6
MOST_LEVELS = 24  # of a covariate of text


def _colours(calibration: Calibration) -> dict[str | None, str]:
    groups: tuple[str | None, ...] = groups_of(calibration.data) or (None,)
    return dict(zip(groups, itertools.cycle(COLOURS)))


def _choose_scale(axes: Any, calibration: Calibration, values: np.ndarray) -> None:
    if noise_named(calibration.noise_model).log_scale and values.max() > 30 * values.min():
        axes.set_yscale("log")


def arms_figure(calibration: Calibration) -> Figure:
    """Every subject's measurements in its arm's colour, with the arm's typical curve and band."""
    data, colours = calibration.data, _colours(calibration)
    named = np.array(labels(calibration.model, data))
    shown = list(dict.fromkeys(named.tolist()))
    if len(shown) > MOST_OBSERVABLES:
        shown = [label for label in shown if "=" not in label][:MOST_OBSERVABLES] or ["population"]
    first = data.time.min() if is_curve(calibration.model) else 0.0
    times = np.linspace(first, data.time.max(), 61)
    curves, (figure, grid) = arm_curves(calibration, times, shown), panels_in_rows(len(shown), 2)
    for axes, label in zip(grid, shown, strict=True):
        for rows in by_subject(data).values():
            own = rows[named[rows] == label]
            own, group = (
                own[data.time[own].argsort()],
                data.group is not None and data.group[rows[0]],
            )
            look = {"lw": 0.5, "markersize": 2.5, "alpha": 0.45, "mew": 0}
            axes.plot(data.time[own], data.value[own], "o-", color=colours[group or None], **look)
        if (named == label).any():
            _choose_scale(axes, calibration, data.value[named == label])
        ends = []
        for group, bands in curves.items():
            within = times <= data.time[data.group == group].max() if group else slice(None)
            column, colour = bands.observables.index(label), colours[group]
            curve, *band = (a[within, column] for a in (bands.estimate, bands.lower, bands.upper))
            name = literal(short(group or "typical subject"))
            name = name if len(curves) <= MOST_LEGEND_ARMS else ""
            axes.plot(times[within], curve, "-", color=colour, lw=2.2, label=name)
            ends.append((times[within], band, colour))
        axes.set_ylim(axes.get_ylim())  # a wide band runs off the scale of the data
        for at, band, colour in ends:
            axes.fill_between(at, *band, color=colour, alpha=0.18, lw=0)
        axes.set(
            xlabel=axis_name(data, calibration, "time"), ylabel=axis_name(data, calibration, label)
        )
    add_legend(figure)
    return figure


def _effects(calibration: Calibration) -> tuple[list[str], np.ndarray]:
    """Each effect's title, and each subject's effects: NaN where its data say nothing of one."""
    if not (variation := calibration.fits[0].variation):
        raise InputError("only a mixed fit has effects to draw. Fit with mixed=...")
    titles = [
        literal(f"effect on {'ln ' * (found.distribution == 'lognormal')}{name}")
        for name, found in variation.items()
    ]
    effects = [
        [np.nan if name in subject.uninformed else subject.effects[name] for name in variation]
        for subject in calibration.subjects
    ]
    return titles, np.array(effects)


def subject_covariates(calibration: Calibration) -> dict[str, np.ndarray]:
    """The arm and the covariates of a mixed fit's subjects, but for constants and mere names."""
    data, rows = calibration.data, by_subject(calibration.data)
    first = [rows[subject.subject][0] for subject in calibration.subjects]
    columns = {name: own for name, own in data.covariates.items() if name not in data.group_columns}
    columns |= {} if data.group is None else {"arm": data.group}
    found = {}
    for name, column in columns.items():
        own, is_number = column[first], column.dtype.kind == "f"
        distinct = len(np.unique(own[np.isfinite(own)] if is_number else own))
        if distinct > 1 and (is_number or distinct <= min(MOST_LEVELS, len(own) - 1)):
            found[name] = own
    return found


def covariates_figure(calibration: Calibration, names: Sequence[str] | None = None) -> Figure:
    """Each effect against these covariates, or all. A trend is something that the model lacks."""
    (titles, effects), covariates = _effects(calibration), subject_covariates(calibration)
    if not covariates:
        raise InputError("the subjects differ in no covariate or arm, so there is none to draw.")
    pairs = list(itertools.product(names or covariates, range(len(titles))))
    columns = len(titles) if 2 < len(titles) < 6 else 4
    figure, grid = panels_in_rows(len(pairs), columns, lone=3.2)
    for axes, (name, index) in zip(grid, pairs, strict=True):
        x, y = covariates[name], effects[:, index]
        axes.axhline(0, color="0.5", lw=1)
        (_draw_trend if x.dtype.kind == "f" else _draw_levels)(axes, x[y == y], y[y == y])
        axes.set_xlabel(literal(short(name)), fontsize=9)
        axes.set_ylabel(titles[index], fontsize=9)
    add_legend(figure)
    return figure


def _draw_trend(axes: Any, x: np.ndarray, y: np.ndarray) -> None:
    x, y = x[np.isfinite(x)], y[np.isfinite(x)]
    axes.plot(x, y, "o", color=BLUE, markersize=4, mew=0, alpha=0.8, label="subject")
    if len(x) > 2 and np.ptp(x) and np.ptp(y):
        line = np.polynomial.Polynomial.fit(x, y, 1)
        axes.plot(*line.linspace(2), "-", color=RED, label="least squares")
        axes.set_title(f"r = {np.corrcoef(x, y)[0, 1]:.2f}", fontsize=9, loc="right")


def _draw_levels(axes: Any, x: np.ndarray, y: np.ndarray) -> None:
    levels = list(dict.fromkeys(x.tolist()))
    for place, level in enumerate(levels):
        own = y[x == level]
        spread = place + np.linspace(-0.2, 0.2, len(own) + 2)[1:-1]
        axes.plot(spread, own, "o", color=BLUE, markersize=4, mew=0, alpha=0.8, label="subject")
        axes.hlines(own.mean(), place - 0.3, place + 0.3, color=RED, label="mean")
    slanted = {"rotation": 30, "ha": "right"} if sum(map(len, levels)) > 20 else {}
    axes.set_xticks(range(len(levels)), [literal(short(level)) for level in levels], **slanted)


def effects_figure(calibration: Calibration) -> Figure:
    """Each effect against the fitted normal law, and pairs of effects with their 95% ellipse."""
    from scipy.special import ndtri

    fit, subjects, colours = calibration.fits[0], calibration.subjects, _colours(calibration)
    titles, effects = _effects(calibration)
    assert fit.variation and fit.effect_correlation is not None
    names, sds = list(fit.variation), np.array([found.sd for found in fit.variation.values()])
    arms = np.array([subject.group or "" for subject in subjects])
    pairs = list(itertools.combinations(np.flatnonzero(sds), 2))[:MOST_PAIRS]
    figure, grid = panels_in_rows(len(names) + len(pairs), 4, lone=3.2)

    def scatter(axes: Any, x: np.ndarray, y: np.ndarray) -> None:
        for group, colour in colours.items():
            own = arms == (group or "")
            name = literal(short(group or "subject")) if len(colours) <= MOST_LEGEND_ARMS else ""
            axes.plot(x[own], y[own], "o", color=colour, markersize=4, mew=0, label=name)

    for index, axes in enumerate(grid[: len(names)]):
        own = effects[:, index]
        expected = ndtri((own.argsort().argsort() + 0.5) / np.isfinite(own).sum())
        scatter(axes, expected, effects[:, index])
        axes.axline((0, 0), slope=sds[index], color="0.5", lw=1, label="fitted law")
        axes.set(xlabel="normal quantile", ylabel=titles[index])
    turn = np.linspace(0, 2 * np.pi, 121)
    for (one, other), axes in zip(pairs, grid[len(names) :], strict=True):
        scatter(axes, effects[:, one], effects[:, other])
        lag, radius = np.arccos(fit.effect_correlation[one, other]), math.sqrt(-2 * math.log(0.05))
        x, y = radius * sds[one] * np.cos(turn), radius * sds[other] * np.cos(turn + lag)
        axes.plot(x, y, "-", color="0.5", lw=1)
        axes.set(xlabel=titles[one], ylabel=titles[other])
    add_legend(figure)
    return figure


def check_figure(calibration: Calibration, found: PredictiveCheck) -> Figure:
    """The percentiles of the measurements, against their range in studies drawn from the fit."""
    checks, data = found.checks[:MOST_PANELS], calibration.data
    figure, grid = panels_in_rows(len(checks), 3)
    first_of: dict[str, Any] = {}
    for axes, check in zip(grid, checks, strict=True):
        alike = np.concatenate([one.rows for one in checks if one.label == check.label])
        _choose_scale(axes, calibration, data.value[alike])
        if (first := first_of.setdefault(check.label, axes)) is not axes:
            axes.sharex(first)
            axes.sharey(first)
        axes.plot(data.time[check.rows], data.value[check.rows], "o", color="0.55", ms=2.5, mew=0)
        for index, percentile in enumerate(PERCENTILES):
            is_median = percentile == 50
            what = (
                "median" if is_median else f"{PERCENTILES[0]}th and {PERCENTILES[-1]}th percentiles"
            )
            band = check.times, check.lower[index], check.upper[index]
            look = {"color": RED if is_median else BLUE, "label": f"{what}, drawn"}
            is_drawn = np.pad(np.isfinite(check.observed[index]), 1)
            if not is_drawn.any():
                continue
            axes.fill_between(*band, alpha=0.22, lw=0, **look)
            is_lone = is_drawn[1:-1] & ~is_drawn[:-2] & ~is_drawn[2:]
            axes.vlines(*(ends[is_lone] for ends in band), alpha=0.22, lw=8, color=look["color"])
            line = ".-" if is_median else ".--"
            look = {"color": "0.1", "label": f"{what}, measured"}
            axes.plot(check.times, check.observed[index], line, lw=1.2, ms=3, **look)
        axes.set_title(literal(short(check.group)), fontsize=10)
        axes.set_xlabel(axis_name(data, calibration, "time"), fontsize=9)
        axes.set_ylabel(axis_name(data, calibration, check.label), fontsize=9)
    add_legend(figure, most_columns=2)
    return figure


def forecast_figure(forecast: Forecast) -> Figure:
    """Each subject's measurements so far, with its forecast and bands."""
    data, rows = forecast.data, by_subject(forecast.data)
    pairs = [(s, label) for s, bands in forecast.bands.items() for label in bands.observables]
    pairs = [pair for pair in pairs if pair[1] in forecast.labels] or pairs
    figure, grid = panels_in_rows(len(pairs[:MOST_PANELS]), 4)
    for axes, (subject, label) in zip(grid, pairs, strict=False):
        own, bands = rows[subject][forecast.labels[rows[subject]] == label], forecast.bands[subject]
        if len(own):
            draw_points(axes, data.time[own], data.select(own))
        order, column = bands.times.argsort(), bands.observables.index(label)
        times = bands.times[order]
        for lower, upper, alpha, name in (
            (bands.prediction_lower, bands.prediction_upper, 0.13, "95% band of a new measurement"),
            (bands.lower, bands.upper, 0.3, "95% band of the true size"),
        ):
            ends = times, lower[order, column], upper[order, column]
            if len(times) > 1:
                axes.fill_between(*ends, color=BLUE, alpha=alpha, lw=0, label=name)
            else:
                axes.vlines(*ends, color=BLUE, alpha=alpha, lw=8, label=name)
        curve = bands.estimate[order, column]
        axes.plot(times, curve, ".-" if len(times) < 15 else "-", color=BLUE, label="forecast")
        if bands.prediction_lower.min() > 0 and curve.max() > 30 * curve.min():
            axes.set_yscale("log")
        axes.set_title(literal(short(subject)), fontsize=10)
        axes.set_xlabel(axis_name(data, None, "time"), fontsize=9)
        axes.set_ylabel(axis_name(data, None, label), fontsize=9)
    add_legend(figure)
    return figure
