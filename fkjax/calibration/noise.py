"""Noise models: the likelihood of observations around predictions.

Every likelihood is a density of the values themselves, so they compare across noise models.
Functions take the array module `xp`: NumPy for the host's optimiser, JAX to differentiate.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fkjax.calibration.series import Rows
from fkjax.errors import InputError, suggest

NOISE_MODELS = ("lognormal", "additive", "proportional", "combined")
_HALF_LOG_2PI = math.log(2 * math.pi) / 2


@dataclass(frozen=True)
class Noise:
    """A noise model for `groups` kinds of observable, each with its own size.

    `sizes` has shape (..., groups, len(names)). A row with a known sd ignores them.
    """

    model: str
    groups: int

    def __post_init__(self) -> None:
        if self.model not in NOISE_MODELS:
            remedy = suggest(str(self.model), NOISE_MODELS)
            raise InputError(f"unknown noise model {self.model!r}. {remedy}")

    @property
    def names(self) -> tuple[str, ...]:
        return ("sd", "relative_sd") if self.model == "combined" else ("sd",)

    def parts(self, predicted: Any, sizes: Any, rows: Rows, xp: Any = np) -> Any:
        """What each size adds to each row's variance, on a new last axis."""
        own = xp.take_along_axis(sizes, rows.group[..., None], axis=-2)
        factors = {"proportional": [predicted], "combined": [xp.ones_like(predicted), predicted]}
        return (own * xp.stack(factors[self.model], -1) if self.model in factors else own) ** 2

    def residuals(self, predicted: Any, rows: Rows, xp: Any = np) -> Any:
        if self.model != "lognormal":
            return rows.value - predicted
        # A prediction of zero agrees with a censored value, and is impossible for any other.
        vanished = rows.censored & (predicted == 0)
        return xp.log(rows.value) - xp.log(xp.where(vanished, 1e-30 * rows.value, predicted))

    def standardise(self, predicted: Any, sizes: Any, rows: Rows, xp: Any = np) -> tuple[Any, Any]:
        """Each residual over its standard deviation, and that deviation."""
        known = rows.sd / rows.value if self.model == "lognormal" else rows.sd
        variance = self.parts(predicted, sizes, rows, xp).sum(-1)
        sd = xp.sqrt(xp.where(xp.isnan(known), variance, known**2))
        return self.residuals(predicted, rows, xp) / sd, sd

    def misfit(self, scores: Any, sd: Any, rows: Rows, censoring: bool, xp: Any = np) -> Any:
        """The negative log-likelihood, from what `standardise` gives."""
        terms = scores**2 / 2 + xp.log(sd) + _HALF_LOG_2PI
        if self.model == "lognormal":
            terms = terms + xp.log(rows.value)
        if censoring:
            terms = xp.where(rows.censored, -_log_below(scores, xp), terms)
        return xp.where(rows.used, terms, 0.0).sum(-1)

    def estimated_rows(self, rows: Rows) -> np.ndarray:
        """Which rows each group's size governs, of shape (..., groups, observations)."""
        own = rows.group[..., None, :] == np.arange(self.groups)[:, None]
        return own & (rows.used & np.isnan(rows.sd))[..., None, :]

    def units(self, rows: Rows) -> np.ndarray:
        """The natural magnitude of each size: that of the values, or 1 for a relative one."""
        largest = np.max(self.estimated_rows(rows) * np.abs(rows.value)[..., None, :], axis=-1)
        absolute = np.where(largest > 0, largest, 1.0)
        kinds = {"additive": [absolute], "combined": [absolute, np.ones_like(absolute)]}
        return np.stack(kinds.get(self.model, [np.ones_like(absolute)]), axis=-1)

    def simple_sizes(self, predicted: np.ndarray, rows: Rows) -> np.ndarray:
        """Root mean square residuals: the best sizes, unless there is censoring or two parts."""
        residuals = self.residuals(predicted, rows)
        residuals = np.where(rows.censored, np.minimum(residuals, 0.0), residuals)
        scaled = {"proportional": [residuals / predicted]}.get(self.model, [residuals])
        if self.model == "combined":
            scaled = [residuals / 2, residuals / (np.abs(predicted) + np.abs(rows.value) + 1e-300)]
        governed = self.estimated_rows(rows)
        squares = np.where(governed[..., None], np.stack(scaled, -1)[..., None, :, :] ** 2, 0.0)
        return np.sqrt(squares.sum(-2) / np.maximum(governed.sum(-1), 1)[..., None])

    def derivatives(
        self, predicted: np.ndarray, slopes: np.ndarray, sizes: np.ndarray, rows: Rows, joint: bool
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The misfit, its gradient and its Gauss-Newton matrix, from the predictions' slopes.

        With `joint` they extend over the logarithms of the sizes too.
        """
        scores, sd = self.standardise(predicted, sizes, rows)
        censoring = bool(rows.censored.any())
        misfit = self.misfit(scores, sd, rows, censoring)
        nonzero = np.where(predicted == 0, np.inf, predicted)
        of_score = (
            -slopes * (rows.used / (sd * nonzero if self.model == "lognormal" else sd))[..., None]
        )
        pull, stiffness = scores, np.ones(1)
        if censoring:
            hazard = np.exp(-(scores**2) / 2 - _HALF_LOG_2PI - _log_below(scores, np))
            pull = np.where(rows.censored, -hazard, scores)
            stiffness = np.where(rows.censored, np.clip(hazard * (hazard + scores), 0, 1), 1.0)[
                ..., None
            ]
        gradient, matrix = 0.0, 0.0
        if joint:
            of_log_sd = self._log_sd_slopes(predicted, slopes / nonzero[..., None], sizes, rows)
            of_score = np.pad(of_score, ((0, 0), (0, 0), (0, sizes[0].size)))
            of_score = of_score - scores[..., None] * of_log_sd
            of_log_sd = of_log_sd * ~rows.censored[..., None]
            gradient, matrix = of_log_sd.sum(-2), of_log_sd.mT @ of_log_sd
        gradient = gradient + (pull[..., None, :] @ of_score)[..., 0, :]
        return misfit, gradient, matrix + of_score.mT @ (stiffness * of_score)

    def _log_sd_slopes(
        self, predicted: np.ndarray, log_slopes: np.ndarray, sizes: np.ndarray, rows: Rows
    ) -> np.ndarray:
        parts = self.parts(predicted, sizes, rows)
        governed = self.estimated_rows(rows).mT
        shares = np.where(governed.any(-1, keepdims=True), parts / parts.sum(-1, keepdims=True), 0)
        by_size = (governed[..., None] * shares[..., None, :]).reshape(*predicted.shape, -1)
        relative = shares[..., -1:] * (self.model in ("proportional", "combined"))
        return np.concatenate([relative * log_slopes, by_size], axis=-1)


def _log_below(scores: Any, xp: Any) -> Any:
    """The log of the chance that a standard normal is below each score."""
    if xp is np:
        from scipy.special import log_ndtr
    else:
        from jax.scipy.special import log_ndtr  # type: ignore[no-redef]
    return log_ndtr(scores)
