"""The solves of a fit, as JAX functions and compiled programs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fkjax.calibration.series import Rows
from fkjax.model.model import Model, is_coupled, is_curve
from fkjax.model.pytree import unlabelled, with_slopes
from fkjax.runtime.batching import batched
from fkjax.solver.methods import Method, Refinable
from fkjax.solver.observables import Request, observable_axes
from fkjax.solver.parting import needed
from fkjax.solver.running import run_method

CURVE_ROWS = 8192  # closed forms in one call: more save calls, but take memory and padding
CALL_WORK = 2e5  # solves of fewer updates than this share a call, which costs as much as one
LUMPED_SOLVES = 64  # with neither age nor space, this many are solved side by side

_program = lru_cache(maxsize=64)(batched)  # so that equal requests share a compilation


def lean(model: Model, request: Request) -> Model:
    """The model less the fields that the request does not depend on, if it keeps its scheme.

    A fit's method must serve for what is later asked of the whole model too.
    """
    reduced = needed(model, request)
    return reduced if is_coupled(reduced) else model


def predict(
    model: Model,
    times: Any,
    request: Request,
    method: Method,
    rows: Rows,
    own: Mapping[str, Any],
) -> Array:
    """The prediction for each row of one member. `own` has parameters for each of its solves."""

    def table(values: Mapping[str, Any], at: Any) -> Array:
        return run_method(lean(model, request).with_parameters(values), at, request, method).values

    if len(rows.inputs) == 1:
        values = {name: array[0] for name, array in own.items()}
        if is_curve(model):
            return table(values, rows.time)[:, 0]
        return table(values, times)[rows.time_index, rows.column]
    own = {name: jnp.asarray(array, float) for name, array in own.items()}
    if is_curve(model):
        by_row = {name: array[rows.solve] for name, array in own.items()}
        return jax.vmap(table)(by_row, rows.time[:, None])[:, 0, 0]
    tables = jax.lax.map(lambda values: table(values, times), own)
    return tables[rows.solve, rows.time_index, rows.column]


def differentiator(
    model: Model,
    names: tuple[str, ...],
    times: np.ndarray,
    request: Request,
    method: Method,
    members: int,
    least: int = 1,
) -> Callable[..., tuple[np.ndarray, np.ndarray]]:
    """`Tables` by forward mode, for `least` to about `members` sets of values at a time."""
    model, shape, substeps = unlabelled(lean(model, request)), method, None
    if isinstance(method, Refinable) and method.uses_timeline(model):
        shape, substeps = method.with_counts(substeps=1), method.substeps  # one program for any
    function = _TableWithSlopes(names, tuple(times.tolist()), request, shape)
    power_of_two = 2 ** (members - 1).bit_length()  # the least that holds all the members

    def curves(values: np.ndarray, own_times: np.ndarray, inputs: Any = None) -> Any:
        chunk = min(max(1, CURVE_ROWS // own_times.shape[1]), power_of_two)
        return _program(function, chunk, vectorise=True)((values, own_times, inputs or {}), model)

    if is_curve(model):
        return curves
    if members > 8 and not observable_axes(model):
        wanted = 2 ** (least - 1).bit_length() if least > 8 else power_of_two
        solves = _program(function, min(wanted, LUMPED_SOLVES), vectorise=True)
    else:
        in_turn = int(np.clip(CALL_WORK / method.cost(model, len(times)), 1, 10))
        solves = _program(function, jax.local_device_count() * in_turn if members > 8 else 1)
    return lambda values, _, inputs=None: solves((values, None, inputs or {}), model, substeps)


@dataclass(frozen=True)
class _TableWithSlopes:
    """One member's observables at all times, and their Jacobian. The repr names the program."""

    names: tuple[str, ...]
    times: tuple[float, ...]
    request: Request
    method: Method

    def __call__(
        self, member: tuple[Array, Array | None, Any], model: Model, substeps: Any = None
    ) -> Any:
        values, own_times, inputs = member
        times = np.array(self.times) if own_times is None else own_times

        def table(varied: Model) -> Array:
            return run_method(varied, times, self.request, self.method, substeps).values

        return with_slopes(table, model.with_parameters(inputs), self.names, values)
