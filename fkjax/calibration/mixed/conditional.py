"""Each subject's misfit given its own coordinates, and the most probable of those."""

from typing import NamedTuple

import numpy as np

from fkjax.calibration.misfit import gauss_newton, misfit_slopes
from fkjax.calibration.optimisers.levenberg_marquardt import minimise
from fkjax.calibration.optimisers.surface import State, Surface, without_failures
from fkjax.calibration.prediction.predictor import Predictor
from fkjax.calibration.series import Series
from fkjax.calibration.space import Space, decode
from fkjax.model.model import Model
from fkjax.noise.base import Noise
from fkjax.solver.methods import Method

MEMBERS = 2**13  # to compile for: any number above the largest chunk gives the same program
BLOCK = 2**15  # predictions at a time, which bounds the memory and suits the processor's cache
LEAST_SETS = 512  # in a block, so that little of a compiled chunk is padding


class Quadratic(NamedTuple):
    """The Gauss-Newton model of subjects' misfits about `centre`, apart from a constant."""

    centre: np.ndarray  # (..., coordinates)
    gradient: np.ndarray
    matrix: np.ndarray  # (..., coordinates, coordinates)

    def take(self, index: np.ndarray | int) -> "Quadratic":
        return Quadratic(*(array[index] for array in self))


class Laplace(NamedTuple):
    """The normal law of the effects e, given a subject's data, if its misfit were quadratic."""

    mode: np.ndarray  # (..., effects)
    root: np.ndarray  # upper triangular; root·rootᵀ is the covariance
    pull: np.ndarray  # the quadratic's gradient at e = 0
    coupling: np.ndarray  # its matrix times Λ

    @staticmethod
    def of(quadratic: Quadratic, mean: np.ndarray, factor: np.ndarray) -> "Laplace":
        """For ψ = mean + factor·e."""
        coupling = quadratic.matrix @ factor
        pull = quadratic.gradient + np.matvec(quadratic.matrix, mean - quadratic.centre)
        rounding = 1e-14 * np.abs(factor.mT) @ np.abs(quadratic.matrix) @ np.abs(factor)
        precision = factor.mT @ coupling + np.eye(factor.shape[-1]) * (1 + rounding)
        root = np.linalg.inv(np.linalg.cholesky(precision)).mT
        mode = -np.matvec(root, np.vecmat(np.vecmat(pull, factor), root))
        return Laplace(mode, root, pull, coupling)


class Conditional:
    """A series with a row for each subject. Noise sizes are in `units`, of shape (kinds, sizes).

    A subject's values are not held within the bounds, which are those of the typical values.
    """

    def __init__(
        self,
        model: Model,
        series: Series,
        space: Space,
        noise: Noise,
        units: np.ndarray,
        method: Method,
    ) -> None:
        self.series, self.space, self.noise, self.units = series, space, noise, units
        self._predictor = Predictor(model, space.names, series, method, MEMBERS)

    def at(self, model: Model, method: Method) -> "Conditional":
        """The same at another resolution."""
        return Conditional(model, self.series, self.space, self.noise, self.units, method)

    def values(self, coordinates: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            own = coordinates[..., : len(self.space.names)]
            return decode(own, self.space.logarithmic, self.space.units)

    def sizes(self, coordinates: np.ndarray) -> np.ndarray:
        logs = coordinates[..., len(self.space.names) :]
        return np.exp(logs).reshape(*logs.shape[:-1], *self.units.shape) * self.units

    def predict(
        self, subject: np.ndarray, coordinates: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each member's predictions, and their slopes by the coordinates of the parameters."""
        values = self.values(coordinates)
        predicted, slopes = self._predictor(values, self.series.rows.sampling(subject))
        return predicted, slopes * self.space.stretch(values)[:, None]

    def __call__(self, subject: np.ndarray, coordinates: np.ndarray) -> State:
        rows, sizes = self.series.rows.take(subject), self.sizes(coordinates)
        with np.errstate(all="ignore"):
            predicted, slopes = self.predict(subject, coordinates)
            found = gauss_newton(self.noise, predicted, slopes, sizes, rows, True)
            without_failures(*found)
        return State(subject, coordinates, *found, sizes, predicted.copy())

    def at_nodes(self, subject: np.ndarray, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The misfit and its gradient at coordinates of shape (members, nodes, coordinates).

        The nodes of a member share their noise sizes.
        """
        misfit, gradient = np.empty(nodes.shape[:2]), np.empty(nodes.shape)
        sets = max(BLOCK // self.series.rows.time.shape[1], LEAST_SETS)
        count, step = nodes.shape[1], max(1, sets // nodes.shape[1])
        for start in range(0, len(subject), step):
            block = slice(start, start + step)
            own, rows = nodes[block], self.series.rows
            with np.errstate(all="ignore"):
                values = self.values(own)
                sampling = rows.sampling(np.repeat(subject[block], count))
                predicted, slopes = self._predictor(values.reshape(-1, values.shape[-1]), sampling)
                predicted = predicted.reshape(len(own), count, -1)
                misfit[block], by_prediction, by_size = misfit_slopes(
                    self.noise, predicted, self.sizes(own[:, :1]), rows.take(subject[block, None])
                )
                by_value = np.vecmat(by_prediction, slopes.reshape(*predicted.shape, -1))
                gradient[block] = np.dstack([by_value * self.space.stretch(values), by_size])
        with np.errstate(all="ignore"):
            without_failures(misfit, gradient)
        return misfit, gradient

    def modes(
        self,
        subject: np.ndarray,
        mean: np.ndarray,
        factor: np.ndarray,
        near: Quadratic | None = None,
        gain: float = 1e-3,
    ) -> State:
        """Each member at its most probable coordinates, mean + factor·e.

        The search starts where `near` puts them, unless the mean itself is more probable.
        """
        joint, starts = _Joint(self, subject, mean, factor), [np.zeros_like(factor[:, 0])]
        if near is not None:
            starts.append(Laplace.of(near, mean, factor).mode)
        members = np.repeat(np.arange(len(subject)), len(starts))
        state = joint(members, np.stack(starts, axis=1).reshape(len(members), -1))
        state = state.best_of(len(starts))
        minimise(joint, state, gain, iterations=60)
        return self(subject, mean + np.matvec(factor, state.point))


def quadratic_of(state: State) -> Quadratic:
    return Quadratic(state.point, state.gradient, state.matrix)


class _Joint(Surface):
    """The misfit of a subject's data and of its effects together, as a function of the effects."""

    def __init__(
        self, conditional: Conditional, subject: np.ndarray, mean: np.ndarray, factor: np.ndarray
    ) -> None:
        self._conditional, self._subject, self._mean, self._factor = (
            conditional,
            subject,
            mean,
            factor,
        )
        self.count = factor.shape[-1]
        self.lower, self.upper = np.full(self.count, -np.inf), np.full(self.count, np.inf)

    def __call__(self, subject: np.ndarray, point: np.ndarray) -> State:
        factor = self._factor[subject]
        coordinates = self._mean[subject] + np.matvec(factor, point)
        given = self._conditional(self._subject[subject], coordinates)
        return given._replace(
            subject=subject.copy(),
            point=point.copy(),
            misfit=given.misfit + np.sum(point**2, axis=1) / 2,
            gradient=np.vecmat(given.gradient, factor) + point,
            matrix=factor.mT @ given.matrix @ factor + np.eye(self.count),
        )
