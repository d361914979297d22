"""The misfit of many members at once, each a subject's data with a point in parameter space."""

from typing import NamedTuple

import numpy as np

from fkjax.calibration.noise import Noise
from fkjax.calibration.prediction import Predictor
from fkjax.calibration.series import Rows, Series
from fkjax.calibration.space import Space
from fkjax.model.model import Model
from fkjax.solver.methods import Method

# The range of a noise size, relative to its natural magnitude.
LEAST_NOISE, MOST_NOISE = 1e-12, 1e6


class State(NamedTuple):
    """Members at their points. The misfit is the negative log-likelihood, inf for a failure."""

    subject: np.ndarray
    point: np.ndarray
    misfit: np.ndarray
    gradient: np.ndarray
    matrix: np.ndarray  # Gauss-Newton
    sizes: np.ndarray  # of the noise
    predicted: np.ndarray

    def take(self, members: np.ndarray) -> "State":
        return State(*(array[members] for array in self))

    def put(self, members: np.ndarray, other: "State") -> None:
        for array, values in zip(self, other, strict=True):
            array[members] = values


class Objective:
    """A point holds the free parameters, then the noise sizes unless those have a closed form."""

    def __init__(
        self, model: Model, series: Series, space: Space, noise: Noise, method: Method, members: int
    ) -> None:
        self.model, self.series, self.space, self.noise = model, series, space, noise
        self.method, self.count = method, len(space.names)
        self.predictor = Predictor(
            model, space.names, series.times, series.request, method, members
        )
        rows = series.rows
        self.joint = noise.model in ("proportional", "combined") or bool(rows.censored.any())
        self.noise_units = noise.units(rows)
        extra = self.noise_units[0].size * self.joint
        self.lower = np.append(space.encode(space.least), np.full(extra, np.log(LEAST_NOISE)))
        self.upper = np.append(space.encode(space.most), np.full(extra, np.log(MOST_NOISE)))

    def __call__(self, subject: np.ndarray, point: np.ndarray) -> State:
        """Evaluate. Points without noise sizes get the simple estimates of those."""
        rows, units = self.series.rows.take(subject), self.noise_units[subject]
        with np.errstate(all="ignore"):
            values = self.space.decode(point[:, : self.count])
            predicted, slopes = self.predictor(values, rows)
            slopes = slopes * self.space.stretch(values)[:, None]
            if point.shape[1] > self.count:
                sizes = np.exp(point[:, self.count :]).reshape(units.shape) * units
            else:
                sizes = self._simple_sizes(predicted, rows, units)
                if self.joint:
                    point = np.hstack([point, np.log(sizes / units).reshape(len(point), -1)])
            misfit, gradient, matrix = self.noise.derivatives(
                predicted, slopes, sizes, rows, self.joint
            )
            failed = ~np.isfinite(misfit + gradient.sum(1) + matrix.sum((1, 2)))
        misfit[failed], gradient[failed], matrix[failed] = np.inf, 0.0, 0.0
        return State(
            subject.copy(), point.copy(), misfit, gradient, matrix, sizes, predicted.copy()
        )

    def _simple_sizes(self, predicted: np.ndarray, rows: Rows, units: np.ndarray) -> np.ndarray:
        sizes = self.noise.simple_sizes(predicted, rows)
        return np.maximum(
            np.minimum(sizes, MOST_NOISE * units) if self.joint else sizes, LEAST_NOISE * units
        )
