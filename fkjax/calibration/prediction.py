"""Predictions and their derivatives for many parameter sets, from one compiled program."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import jax
import numpy as np
from jax import Array

from fkjax.calibration.series import Rows
from fkjax.model.model import Model, bare, is_curve
from fkjax.solver.batching import batched
from fkjax.solver.methods import Method
from fkjax.solver.solve import Request, extrapolated, run

CURVE_ROWS = 8192  # closed forms are evaluated about this many at a time


def table(model: Model, times: Any, request: Request, method: Method) -> Array:
    """Every observable at every time."""
    return extrapolated(model, method, partial(run, model, times, request)).values


def predict(model: Model, times: Any, request: Request, method: Method, rows: Rows) -> Array:
    """The prediction for each of one subject's rows."""
    if is_curve(model):
        return table(model, rows.time, request, method)[:, 0]
    return table(model, times, request, method)[rows.time_index, rows.column]


class Predictor:
    """Tables of observables, and their derivatives with respect to the parameters in `names`."""

    def __init__(
        self,
        model: Model,
        names: tuple[str, ...],
        times: np.ndarray,
        request: Request,
        method: Method,
        members: int = 1,
    ) -> None:
        self._model, self._members = bare(model), members
        self._program = partial(_program, names, tuple(times.tolist()), request, method)

    def tables(self, values: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Shapes (sets, times, observables) and (..., names). Only a curve reads `times`."""
        if not is_curve(self._model):
            chunk = jax.local_device_count() if self._members > 8 else 1
            return self._program(chunk, False)((values, None), self._model)
        chunk = min(max(1, CURVE_ROWS // times.shape[1]), 1 << (self._members - 1).bit_length())
        return self._program(chunk, True)((values, times), self._model)

    def __call__(self, values: np.ndarray, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
        """The prediction for each row, and its derivatives."""
        predicted, slopes = self.tables(values, rows.time)
        if is_curve(self._model):
            return predicted[:, :, 0], slopes[:, :, 0]
        index = np.arange(len(values))[:, None], rows.time_index, rows.column
        return predicted[index], slopes[index]


@lru_cache(maxsize=64)
def _program(
    names: tuple[str, ...],
    times: tuple[float, ...],
    request: Request,
    method: Method,
    chunk: int,
    vectorise: bool,
) -> Callable[..., Any]:
    function = partial(_with_slopes, names, times, request, method)
    return batched(function, chunk=chunk, vectorise=vectorise)


def _with_slopes(
    names: tuple[str, ...],
    times: tuple[float, ...],
    request: Request,
    method: Method,
    member: tuple[Array, Array | None],
    model: Model,
) -> tuple[Array, Array]:
    values, own_times = member

    def twice(values: Array) -> tuple[Array, Array]:
        varied = model.with_parameters(dict(zip(names, values, strict=True)))
        result = table(varied, np.array(times) if own_times is None else own_times, request, method)
        return result, result

    slopes, predicted = jax.jacfwd(twice, has_aux=True)(values)
    return predicted, slopes
