"""One subject's fit, and its estimate of each parameter."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fkjax.model.model import Model

OVERLAP_COLUMNS = ("subject", "time", "segment", "measured", "fitted", "dice")


@dataclass(frozen=True)
class Estimate:
    """One parameter. `lower` and `upper` end its 95% profile interval, and are None if open.

    `verdict` is "determined", "bounded on one side", "at its bound", "not determined" or, with no
    interval sought, "not assessed". `std_error` is None where it would mislead. `min` and `max`
    are the bounds of the fit. `profile` has a row of values and a row of 2·Δ log-likelihood.
    """

    estimate: float
    std_error: float | None
    lower: float | None
    upper: float | None
    identifiable: bool
    verdict: str
    advice: str
    min: float
    max: float
    profile: np.ndarray | None = field(default=None, repr=False)


@dataclass(frozen=True)
class Contrast:
    """A parameter in one arm against the reference arm.

    It is a `ratio` if the parameter is positive, and else a `difference`; the other is None.
    `lower` and `upper` end its 95% profile interval, and are None if open. `p_value` is that of
    the likelihood-ratio test of no difference, and None if no interval was sought.
    """

    parameter: str
    group: str
    reference: str
    ratio: float | None
    difference: float | None
    lower: float | None
    upper: float | None
    p_value: float | None


@dataclass(frozen=True)
class Variation:
    """How a parameter varies between subjects.

    `sd` is that of its logarithm if the `distribution` is "lognormal", and its own if "normal".
    `lower` and `upper` end its 95% profile interval, and are None if open. `shrinkage` is the share
    of the sd that the estimates lack, over the subjects whose data bear on it. `verdict` is one of
    an Estimate's, or "collapsed", "perfectly correlated" or "high shrinkage".
    """

    sd: float
    lower: float | None
    upper: float | None
    shrinkage: float
    verdict: str
    advice: str
    distribution: str


@dataclass(frozen=True)
class Individual:
    """One subject of a mixed fit: its most probable parameters, and its `effects`.

    An effect is the subject's distance from its arm's typical value, in the terms of Variation.sd.
    The subject's data do not bear on the `uninformed` ones, as a control's do not on a potency.
    """

    subject: str
    group: str | None
    parameters: dict[str, float]
    effects: dict[str, float]
    uninformed: tuple[str, ...] = ()


@dataclass(frozen=True)
class Fit:
    """One subject's fit, an arm's, or the pooled one. Numbers are NaN if it could not be fitted.

    `noise` holds the noise `model`, the sizes for each kind in `observables`, their `std_errors`
    likewise, and the sizes of the first kind again by name. `rows` index the calibration's data;
    `predicted` and the standardised `residuals` go with them. An interval ends where the profile
    reaches `profile_threshold`. `bic` counts observations, in a mixed fit too.

    An arm's fit has its `group`; the likelihood and the criteria are then those of the whole study.
    In a mixed fit, `parameters` are the typical subject's, `predicted` is each subject's own, and
    the likelihood is the marginal one, right to about `likelihood_error`. `effect_correlation` is
    in the order of `variation`. If subjects have inputs of their own, `model` has the first one's.
    Each row also has the `typical` subject's prediction, and a conditional weighted residual.

    A fit to images has an `overlap` for each segment of each scan: its `subject`, `time`,
    `segment`, the `measured` and `fitted` volumes, and `dice`. Its `noise` has the residual of each
    kind of map. It has no likelihood, covariance, `predicted` or `residuals`.
    """

    subject: str
    converged: bool
    status: str
    observations: int
    log_likelihood: float
    aic: float
    aicc: float
    bic: float
    noise: dict[str, Any]
    parameters: dict[str, Estimate]
    model: Model = field(repr=False)
    covariance: np.ndarray = field(repr=False)
    rows: np.ndarray = field(repr=False)
    predicted: np.ndarray = field(repr=False)
    residuals: np.ndarray = field(repr=False)
    profile_threshold: float = field(repr=False)
    group: str | None = None
    variation: dict[str, Variation] | None = None
    effect_correlation: np.ndarray | None = field(default=None, repr=False)
    likelihood_error: float | None = None
    freedom: float | None = field(default=None, repr=False)  # of Student's t in the bands
    typical: np.ndarray | None = field(default=None, repr=False)
    conditional_residuals: np.ndarray | None = field(default=None, repr=False)
    overlap: tuple[dict[str, Any], ...] = ()

    @property
    def correlation(self) -> np.ndarray:
        """In the order of `parameters`, as `covariance` is."""
        spread = np.sqrt(np.diag(self.covariance))
        return self.covariance / np.outer(spread, spread)
