"""The misfit: the negative log-likelihood of observations around predictions.

With the scale h and the sd of a noise model, and the score z = (h(y) - h(f)) / sd, a row adds

    z²/2 + ln(sd) + ln(2π)/2 + ln(dy/dh).

A censored row adds -ln(Φ(z) - Φ(z₀)) instead, with z₀ the score of the other end of its interval,
often -∞. A row censored from above is mirrored: its scores change sign.

This is a density of the values themselves, so it compares across noise models. `predicted` has the
shape of the rows, (members, observations), and `sizes` has (members, kinds of observable, the noise
model's sizes). `xp` is NumPy, or jax.numpy to differentiate a single member.
"""

import math
from typing import Any

import numpy as np

from fkjax.calibration.series import Rows
from fkjax.noise.base import Noise

_HALF_LOG_2PI = math.log(2 * math.pi) / 2


def standardise(noise: Noise, predicted: Any, sizes: Any, rows: Rows, xp: Any = np) -> Any:
    """Each row's score, and its sd. A row with a known sd ignores `sizes`."""
    predicted = _off_zero(predicted, rows, xp)
    known = rows.sd / noise.stretch(rows.value)
    variance = sum(_variances(noise, predicted, sizes, rows, xp))
    sd = xp.sqrt(xp.where(xp.isnan(known), variance, known**2))
    return noise.residuals(rows.value, predicted, xp) / sd, sd


def misfit(noise: Noise, scores: Any, sd: Any, rows: Rows, censoring: bool, xp: Any = np) -> Any:
    """The sum over the rows. `censoring` says whether any is censored."""
    terms = scores**2 / 2 + xp.log(sd) + _HALF_LOG_2PI + xp.log(noise.stretch(rows.value))
    if censoring:
        terms = xp.where(rows.censored, -log_chance(noise, scores, sd, rows, xp), terms)
    return xp.where(rows.used, terms, 0.0).sum(-1)


def interval_widths(noise: Noise, sd: Any, rows: Rows, xp: Any = np) -> Any:
    """z - z₀ for each censored row whose interval is closed, and 0 for all other rows."""
    other_end = xp.where(xp.isnan(rows.limit), rows.value, rows.limit)
    return rows.side * noise.residuals(rows.value, other_end, xp) / sd


def log_chance(noise: Noise, scores: Any, sd: Any, rows: Rows, xp: Any = np) -> Any:
    """ln(Φ(z) - Φ(z₀)) for each row."""
    upper, is_open = rows.side * scores, xp.isnan(rows.limit)
    if xp is np and is_open.all():
        return _log_normal_cdf(upper, xp)
    # An open row gets some width, so that the branch which it does not take has a finite slope.
    lower = upper - xp.where(is_open, 1.0, interval_widths(noise, sd, rows, xp))
    # The chance is the same in the other tail, and keeps its digits in the left one.
    high, low = xp.minimum(upper, -lower), xp.minimum(lower, -upper)
    high = _log_normal_cdf(xp.where(is_open, upper, high), xp)
    share = xp.where(is_open, -1.0, _log_normal_cdf(low, xp) - high)
    return high + xp.where(is_open, 0.0, xp.log(-xp.expm1(share)))


def moment_sizes(noise: Noise, predicted: np.ndarray, rows: Rows) -> np.ndarray:
    """Root mean square residuals: the best sizes, unless there is censoring or several sizes."""
    predicted = _off_zero(predicted, rows)
    residuals = noise.residuals(rows.value, predicted)
    residuals = np.where(rows.censored & (rows.side * residuals > 0), 0.0, residuals)
    implied = np.stack(noise.implied_sizes(residuals, rows.value, predicted), axis=-1)
    squares = np.where(rows.estimated[..., None], implied[:, None] ** 2, 0.0)
    return np.sqrt(squares.sum(-2) / np.maximum(rows.estimated.sum(-1), 1)[..., None])


def gauss_newton(
    noise: Noise, predicted: Any, slopes: Any, sizes: Any, rows: Rows, by_sizes: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The misfit, its gradient and its Gauss-Newton matrix.

    `slopes`, of shape (members, observations, parameters), are the derivatives of the predictions.
    With `by_sizes`, the logarithms of the sizes follow the parameters as further coordinates.
    """
    scores, sd = standardise(noise, predicted, sizes, rows)
    censoring = bool(rows.censored.any())
    nonzero = np.where(predicted == 0, np.inf, predicted)
    score_slopes = -slopes * (rows.used / (sd * noise.stretch(nonzero)))[..., None]
    # The first and second derivatives of each row's term by its score, and at a fixed score the
    # derivative by ln(sd).
    first, second, by_log_sd = scores, np.ones(1), np.ones(1)
    if censoring:
        of_censored = _censored_derivatives(noise, scores, sd, rows)
        first, second, by_log_sd = np.where(
            rows.censored, of_censored, np.broadcast_arrays(scores, 1, 1)
        )
    gradient, matrix = 0.0, 0.0
    if by_sizes:
        log_sd_slopes = _log_sd_slopes(noise, predicted, slopes / nonzero[..., None], sizes, rows)
        score_slopes = np.pad(score_slopes, ((0, 0), (0, 0), (0, sizes[0].size)))
        score_slopes = score_slopes - scores[..., None] * log_sd_slopes
        gradient = (by_log_sd[..., None] * log_sd_slopes).sum(-2)
        log_sd_slopes = log_sd_slopes * ~rows.censored[..., None]  # these have no term ln(sd)
        matrix = log_sd_slopes.mT @ log_sd_slopes
    gradient = gradient + (first[..., None, :] @ score_slopes)[..., 0, :]
    matrix = matrix + score_slopes.mT @ (second[..., None] * score_slopes)
    return misfit(noise, scores, sd, rows, censoring), gradient, matrix


def misfit_slopes(
    noise: Noise, predicted: np.ndarray, sizes: np.ndarray, rows: Rows
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The misfit, and its derivatives by each prediction and by the logarithm of each size.

    This is cheaper than `gauss_newton`, and the rows and sizes need only broadcast.
    """
    scores, sd = standardise(noise, predicted, sizes, rows)
    censoring, by_score, by_log_sd = bool(rows.censored.any()), scores, np.ones(1)
    if censoring:
        first, _, of_sd = _censored_derivatives(noise, scores, sd, rows)
        by_score, by_log_sd = (
            np.where(rows.censored, first, scores),
            np.where(rows.censored, of_sd, 1),
        )
    nonzero = np.where(predicted == 0, np.inf, predicted)
    by_prediction = -by_score / (sd * noise.stretch(nonzero))
    by_log_variance = rows.estimated.any(axis=-2) * (by_log_sd - by_score * scores) / sd**2
    by_size = []
    for part, power in zip(
        _variances(noise, predicted, sizes, rows), noise.powers.values(), strict=True
    ):
        by_size.append(np.matvec(rows.estimated.astype(float), by_log_variance * part))
        if power:
            by_prediction = by_prediction + power * by_log_variance * part / nonzero
    total = misfit(noise, scores, sd, rows, censoring)
    return total, by_prediction * rows.used, np.stack(by_size, axis=-1).reshape(*total.shape, -1)


def _censored_derivatives(noise: Noise, scores: Any, sd: Any, rows: Rows) -> list[np.ndarray]:
    """Of -ln(Φ(z) - Φ(z₀)): the first two as z and z₀ move together, and the first by ln(sd)."""
    widths, chance = interval_widths(noise, sd, rows), log_chance(noise, scores, sd, rows)
    upper = rows.side * scores
    lower = upper - widths
    # The normal density at each end, over the chance. With an open end this is Mills's φ/Φ.
    at_upper, at_lower = (np.exp(-(end**2) / 2 - _HALF_LOG_2PI - chance) for end in (upper, lower))
    at_lower = np.where(np.isnan(rows.limit), 0.0, at_lower)
    pull = at_upper - at_lower
    curvature = np.clip(pull * (pull + upper) + at_lower * widths, 0, 1)
    return [-rows.side * pull, curvature, at_lower * widths]


def _off_zero(predicted: Any, rows: Rows, xp: Any = np) -> Any:
    """A prediction of zero agrees with "below the limit", even if the noise vanishes with it."""
    if not rows.censored.any():
        return predicted
    is_below = rows.censored & (rows.side > 0) & ~(rows.limit > 0)
    return xp.where(is_below & (predicted == 0), 1e-30 * rows.value, predicted)


def _variances(noise: Noise, predicted: Any, sizes: Any, rows: Rows, xp: Any = np) -> list[Any]:
    return noise.variances(predicted, xp.take_along_axis(sizes, rows.kind[..., None], axis=-2))


def size_shares(noise: Noise, predicted: Any, sizes: Any, rows: Rows) -> np.ndarray:
    """Each size's share of each row's variance: (members, observations, kinds, sizes).

    A row that is unused, or whose sd is known, has none.
    """
    parts = np.stack(_variances(noise, predicted, sizes, rows), axis=-1)
    shares = np.where(parts == 0, 0.0, parts / parts.sum(-1, keepdims=True))
    return np.where(rows.estimated.mT[..., None], shares[..., None, :], 0.0)


def _log_sd_slopes(noise: Noise, predicted: Any, log_slopes: Any, sizes: Any, rows: Rows) -> Any:
    """The derivatives of ln(sd) by the parameters, then by the logarithms of the sizes."""
    shares = size_shares(noise, predicted, sizes, rows)
    by_log_prediction = shares.sum(-2) @ np.array(list(noise.powers.values()), float)
    by_size = shares.reshape(*predicted.shape, -1)
    return np.concatenate([by_log_prediction[..., None] * log_slopes, by_size], axis=-1)


def _log_normal_cdf(scores: Any, xp: Any) -> Any:
    if xp is np:
        from scipy.special import log_ndtr
    else:
        from jax.scipy.special import log_ndtr  # type: ignore[no-redef]
    return log_ndtr(scores)
