"""Where fits begin: the model's values, guesses from the data, and a space-filling design."""

import numpy as np

from fkjax.calibration.series import Rows
from fkjax.calibration.space import Space
from fkjax.data.observations import Data
from fkjax.model.model import Model, is_curve


def scaled_to_data(model: Model, data: Data, names: tuple[str, ...]) -> Model:
    """A classical curve with bounds far wider than anything that these data could support."""
    sizes = np.abs(data.value[data.value != 0]) if data.value.any() else np.ones(1)
    span = np.ptp(data.time) or np.abs(data.time).max() or 1.0
    wide = {
        "rho": (-1e3 / span if model.law == "exponential" else 1e-5 / span, 1e3 / span),
        "K": (1e-3 * sizes.min(), 1e6 * sizes.max()),
        "V0": (1e-30 * sizes.min(), 1e6 * sizes.max()),
    }
    bounds = {name: wide[name] for name in names if name in wide}
    values = {name: np.clip(model.parameters[name], *bound) for name, bound in bounds.items()}
    kept = {name: bound for name, bound in model.bounds.items() if name not in wide}
    return model.replace(
        parameters=model.parameters | values,
        bounds=kept | bounds,
        log_scale=[name for name in model.log_scale if name not in wide],
        duration=model.duration if model.doses or data.time.max() <= 0 else data.time.max(),
        time_unit=model.time_unit or data.time_unit,
        scale_to_data=False,
    )


def starting_points(
    model: Model, space: Space, rows: Rows, wide: bool, starts: int, seed: int
) -> np.ndarray:
    """Points of shape (subjects, starts, parameters). `wide` bounds are too wide to fill.

    A classical curve gets guesses from the data on top of `starts`.
    """
    own = np.tile([float(model.parameters[name]) for name in space.names], (len(rows.time), 1))
    candidates = [own]
    roles = {"rho": model.rate, "K": model.capacity, "V0": model.initial}
    with np.errstate(all="ignore"):
        for guess in _guesses(str(model.law), rows) if is_curve(model) else ():
            candidates.insert(0, own.copy())
            for role, values in guess.items():
                if (name := roles[role].source) in space.names:
                    sound = np.isfinite(values)
                    candidates[0][sound, space.names.index(name)] = values[sound]
    points = space.encode(np.clip(np.stack(candidates, axis=1), space.least, space.most))
    if starts == 1:
        return points
    from scipy.stats import qmc

    # Where the bounds cannot be filled, fill a large box around the first start.
    centre, lower, upper = points[:, :1], space.encode(space.least), space.encode(space.most)
    lower = np.where(wide | np.isinf(lower), np.maximum(lower, centre - 3), lower)
    upper = np.where(wide | np.isinf(upper), np.minimum(upper, centre + 3), upper)
    design = qmc.LatinHypercube(len(space.names), rng=seed).random(starts - 1)
    return np.concatenate([points, lower + design * (upper - lower)], axis=1)


def _guesses(law: str, rows: Rows) -> list[dict[str, np.ndarray]]:
    """From least to most likely: a jump to the mean, a rise to the last value, a rough fit."""
    ends = np.stack([rows.time.argmin(axis=1), rows.time.argmax(axis=1)], axis=1)
    values = np.take_along_axis(rows.value, ends, axis=1)
    earliest, latest = np.maximum(values, 1e-3 * rows.value.max(axis=1, keepdims=True)).T
    span, mean = np.ptp(rows.time, axis=1), np.mean(rows.value, axis=1, where=rows.used)
    return [
        {"rho": 20 / span, "K": mean, "V0": earliest},
        {"rho": 3 / span, "K": latest, "V0": earliest},
        _linearised(law, rows),
    ]


def _linearised(law: str, rows: Rows) -> dict[str, np.ndarray]:
    """For a given rate each law is a straight line in suitable coordinates; try many rates."""
    usable = rows.used & (rows.value > 0)
    value = np.where(usable, rows.value, 1.0)
    if law == "exponential":
        level, slope = _line(rows.time, np.log(value), usable)
        return {"rho": slope[:, 0], "V0": np.exp(level[:, 0])}
    first = rows.time.min(axis=1, keepdims=True)
    best = np.full((4, len(value)), np.inf)
    for multiple in np.geomspace(0.05, 50, 25):
        rate = multiple / np.ptp(rows.time, axis=1, keepdims=True)
        fading = np.exp(-rate * (rows.time - first))
        if law == "logistic":
            level, slope = _line(fading, 1 / value, usable * value**2)
            level = np.maximum(level, 1e-3 / value.max(axis=1, keepdims=True))
            fitted, ends = (
                -np.log(level + slope * fading),
                1 / np.hstack([level, level + slope * np.exp(rate * first)]),
            )
        else:
            level, slope = _line(fading, np.log(value), usable)
            fitted, ends = (
                level + slope * fading,
                np.exp(np.hstack([level, level + slope * np.exp(rate * first)])),
            )
        squares = np.sum(usable * (np.log(value) - fitted) ** 2, axis=1)
        found = np.vstack([squares, rate.T, ends.T])
        best = np.where((squares < best[0]) & (ends > 0).all(axis=1), found, best)
    return dict(zip(("rho", "K", "V0"), best[1:], strict=True))


def _line(x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The intercept and slope of a weighted straight line through each row."""
    weights = weights / weights.sum(axis=1, keepdims=True)
    mean_x, mean_y = (np.sum(weights * array, axis=1, keepdims=True) for array in (x, y))
    leverage = weights * (x - mean_x)
    slope = np.sum(leverage * y, axis=1, keepdims=True) / np.sum(
        leverage * x, axis=1, keepdims=True
    )
    return mean_y - slope * mean_x, slope
