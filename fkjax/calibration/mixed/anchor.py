"""Where a quadrature rule is centred: quadratic models of the subjects' misfits at their modes."""

from typing import NamedTuple

import numpy as np

from fkjax.calibration.misfit import size_shares
from fkjax.calibration.mixed.conditional import Conditional, Quadratic
from fkjax.calibration.optimisers.surface import State


class Anchor(NamedTuple):
    """A `Quadratic` for each subject, and what makes it follow the noise.

    A subject's data pin it down more tightly as the noise shrinks. A rule that kept its width would
    then credit the peak with the whole weight of a node, and the likelihood would have no limit.
    """

    centre: np.ndarray
    gradient: np.ndarray
    matrix: np.ndarray
    shares: np.ndarray  # of each noise size in each row's variance: (..., rows, sizes)
    weights: np.ndarray  # of the rows, adding up to 1

    @staticmethod
    def of(conditional: Conditional, modes: State) -> "Anchor":
        rows = conditional.series.rows.take(modes.subject)
        with np.errstate(all="ignore"):
            shares = size_shares(conditional.noise, modes.predicted, modes.sizes, rows)
        shares = np.nan_to_num(shares).reshape(*rows.used.shape, -1)
        weights = rows.used / rows.used.sum(axis=1, keepdims=True)
        return Anchor(modes.point, modes.gradient, modes.matrix, shares, weights)

    def at_noise(self, mean: np.ndarray) -> tuple[Quadratic, np.ndarray]:
        """The quadratics at the noise sizes in `mean`, scaled by their rows' mean precision.

        With them come the derivatives of ln(scale) by the logarithms of the sizes.
        """
        count = mean.shape[-1] - self.shares.shape[-1]
        parts = self.shares * np.exp(2 * (mean - self.centre)[..., None, count:])
        variances = parts.sum(axis=-1) + ~self.shares.any(axis=-1)
        precisions = self.weights / variances
        scale = precisions.sum(axis=-1, keepdims=True)
        is_parameter = np.arange(mean.shape[-1]) < count
        root = np.where(is_parameter, np.sqrt(scale), 1.0)
        matrix = self.matrix * root[..., None] * root[..., None, :]
        quadratic = Quadratic(
            np.where(is_parameter, self.centre, mean), self.gradient * root**2, matrix
        )
        return quadratic, -2 * np.vecmat(precisions / variances, parts) / scale
