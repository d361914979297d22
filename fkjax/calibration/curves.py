"""The classical curves with their derivatives in NumPy, so that fitting them needs no compiling."""

import numpy as np

from fkjax.model.model import Model, is_curve

_LARGEST_EXPONENT = 700.0


def is_plain_curve(model: Model) -> bool:
    """Whether it is a curve with no mortality, and a number or a parameter for each coefficient."""
    trees = (formula.tree for formula in (model.rate, model.capacity, model.initial))
    plain = all(tree is not None and tree[0] in ("name", "number") for tree in trees)
    return plain and model.mortality.is_zero and is_curve(model)


def curve_with_slopes(
    model: Model, names: tuple[str, ...], values: np.ndarray, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For rows of `values` and of `times`: shapes (rows, times) and (rows, times, names)."""
    formulas = model.rate, model.capacity, model.initial
    parameters = model.parameters | dict(zip(names, values.T[..., None], strict=True))
    coefficients = (np.asarray(formula(parameters, np)) for formula in formulas)
    with np.errstate(all="ignore"):
        size, *partials = _LAWS[str(model.law)](times, *coefficients)
    slopes = np.zeros((len(names), *size.shape))
    for formula, partial in zip(formulas, partials, strict=True):
        for name in formula.names.intersection(names):
            slopes[names.index(name)] += partial
    return np.where(size < 0, np.nan, size), np.moveaxis(slopes, 0, -1)


def _gompertz(
    times: np.ndarray, rate: np.ndarray, capacity: np.ndarray, start: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Like the other laws: the size, and its derivatives by the three coefficients."""
    alive = start != 0
    start = np.where(alive, start, 1.0)
    gap, progress = np.log(capacity) - np.log(start), -np.expm1(-rate * times)
    size = alive * np.exp(np.log(start) + gap * progress)
    fading = size * np.exp(-rate * times)
    return size, fading * times * gap, size * progress / capacity, fading / start


def _logistic(
    times: np.ndarray, rate: np.ndarray, capacity: np.ndarray, start: np.ndarray
) -> tuple[np.ndarray, ...]:
    exponent = np.clip(-rate * times, -_LARGEST_EXPONENT, _LARGEST_EXPONENT)
    fading, crowding = np.exp(exponent), -np.expm1(exponent) * start / capacity
    inverse = np.where(fading + crowding > 0, 1 / (fading + crowding), np.nan)
    size, share = start * inverse, fading * inverse
    by_rate = size * share * times * (1 - start / capacity)
    return size, by_rate, size * crowding * inverse / capacity, share * inverse


def _exponential(
    times: np.ndarray, rate: np.ndarray, _: np.ndarray, start: np.ndarray
) -> tuple[np.ndarray, ...]:
    growth = np.exp(rate * times)
    return start * growth, start * growth * times, np.zeros(()), growth


_LAWS = {"gompertz": _gompertz, "logistic": _logistic, "exponential": _exponential}
