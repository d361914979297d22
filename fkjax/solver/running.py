"""Making the runs of a method: what is checked, planned and compiled for each."""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fkjax.model.arrays import epsilon, is_traced
from fkjax.model.memoise import memoised
from fkjax.model.model import Model, is_curve
from fkjax.model.pytree import unlabelled, with_slopes
from fkjax.runtime import compiled
from fkjax.solver.fast.volume_cohorts import VolumeCohorts
from fkjax.solver.geometry import Mesh
from fkjax.solver.grid.breakpoints import breakpoints, separate_breakpoints, without_derivatives
from fkjax.solver.grid.coefficients import Path
from fkjax.solver.limits import check_measured, check_size
from fkjax.solver.measuring import non_negative
from fkjax.solver.methods.base import (
    Level,
    Method,
    Output,
    PreparedRun,
    step_count,
    unsuitable,
    weighted_runs,
)
from fkjax.solver.methods.engine_run import with_open_substeps
from fkjax.solver.observables import Request
from fkjax.solver.start import start_rows, with_exact_start

MEMOISED_EVENTS = 4096  # the plan of a longer run is too large to keep, and quick beside the run


def run_method(
    model: Model, times: Any, request: Request, method: Method, substeps: Any = None
) -> Output:
    """The result of all a method's runs, at checked times. See `run` for `substeps`."""
    weights, levels = zip(*method.levels(model), strict=True)
    outputs = [run(model, times, request, level, substeps=substeps) for level in levels]
    return combined(model, request, weights, outputs)


def combined(
    model: Model, request: Request, weights: Sequence[float], outputs: Sequence[Output]
) -> Output:
    """The weighted sum of a method's runs, kept from overshooting below zero."""
    if len(outputs) == 1:
        return outputs[0]
    output = weighted_runs(weights, [each._replace(stop=None) for each in outputs])
    floors = request.floors(model)[None].astype(output.values.dtype)
    values = jnp.where(output.values < floors, floors, output.values)
    return jax.tree.map(non_negative, output)._replace(values=values)


def run(
    model: Model,
    times: Any,
    request: Request,
    level: Level,
    forward_only: bool = False,
    substeps: Any = None,
    **given: Any,
) -> Output:
    """One run, at checked times. `given` are entries of its `Padding`.

    With `forward_only` there is no reverse mode, and one compilation serves many resolutions. Nor
    is there with `substeps`, which may be traced, in place of those of a method on the timeline.
    """
    if is_curve(model) and not given:
        return _closed_form(_admitted(model, times, request, level), jnp.asarray(times))
    ready, plan, is_start = prepared(model, times, request, level, forward_only)
    if substeps is not None:
        plan = with_open_substeps(plan, substeps)
    output = integrated(ready, *(plan.given(**given) if given else plan), request, is_start)
    return within_span(model, times, output)


def prepared(
    model: Model, times: Any, request: Request, level: Level, forward_only: bool = False
) -> tuple[Model, PreparedRun, Any]:
    """What `integrated` takes: the model, the plan, and which outputs to read from the data."""
    model = separate_breakpoints(_admitted(model, times, request, level), request.switch_slots)
    plan = _planned(without_derivatives(model), times, request, level, forward_only)
    return model, plan, start_rows(model, times, level.method)


def run_with_slopes(
    model: Model, names: tuple[str, ...], times: np.ndarray, request: Request, level: Level
) -> tuple[Array, Array]:
    """The values of a `forward_only` run, and their derivatives by these parameters."""
    model = _admitted(model, times, request, level)
    if not breakpoints(model).parameters.isdisjoint(names):
        model = model.with_parameters(jax.device_get(_separated(model, request.switch_slots)))
    plan = _planned(model, times, request._replace(derivatives=len(names)), level, True)
    return _differentiate(model, *plan, request, start_rows(model, times, level.method), names)


def _admitted(model: Model, times: Any, request: Request, level: Level) -> Model:
    """The unlabelled model, if the run can be made."""
    if reason := level.method.obstacle(model):
        raise unsuitable(level.method.name, reason)
    check_measured(model)
    if not is_curve(model):
        check_size(model, level, len(times), request)
    return unlabelled(model)


def program_of(model: Model, times: np.ndarray, request: Request, level: Level) -> Hashable:
    """What a `forward_only` run is compiled for."""
    arrays, *static = _planned(unlabelled(model), times, request, level, True)
    leaves, structure = jax.tree.flatten(arrays)
    return structure, *map(np.shape, leaves), *static


def _planned(model: Model, times: Any, request: Request, level: Level, padded: bool) -> PreparedRun:
    events = len(times) + step_count(model, level.period_cells) + level.period_cells
    if padded and not is_traced(times) and events <= MEMOISED_EVENTS:
        wanted = tuple(times.tolist()), request._replace(tick=None)
        return memoised(_plan, model, breakpoints(model).parameters, *wanted, level, True)
    return _plan(model, times, request, level, padded)


def _plan(model: Model, times: Any, request: Request, level: Level, padded: bool) -> PreparedRun:
    times = np.array(times) if isinstance(times, tuple) else times
    return level.method.plan(model, times, request, level, padded)


@partial(compiled.jit, static_argnames=("layout", "method", "request"))
def integrated(
    model: Model, arrays: Any, layout: Any, method: Method, request: Request, is_start: Any
) -> Output:
    output = method.integrate(model, arrays, layout, request)
    if is_start is None:
        return output
    return with_exact_start(model, is_start, output, request, method)


@partial(compiled.jit, static_argnames=("layout", "method", "request", "names"))
def _differentiate(
    model: Model,
    arrays: Any,
    layout: Any,
    method: Method,
    request: Request,
    is_start: Any,
    names: tuple[str, ...],
) -> tuple[Array, Array]:
    def values(varied: Model) -> Array:
        return integrated(varied, arrays, layout, method, request, is_start).values

    return with_slopes(values, model, names, jnp.stack([model.parameters[n] for n in names]))


@partial(compiled.jit, static_argnames=("slots",))
def _separated(model: Model, slots: int) -> dict[str, Array]:
    """The parameters as `separate_breakpoints` moves them under differentiation."""
    return jax.jvp(lambda one: separate_breakpoints(one, slots).parameters, (model,), (model,))[0]


@compiled.jit
def _closed_form(model: Model, times: Array) -> Output:
    """A law's step is exact for constant coefficients: one step from 0 to each time."""
    cohorts, start = VolumeCohorts(model, Mesh(())), jnp.zeros_like(times)
    state = cohorts.load(model.initial, 0.0, start, {})
    state = cohorts.advance(cohorts.prepare(Path(start, start, times)), state)
    return Output(cohorts.densities(state)[:, None])


def within_span(model: Model, times: Any, output: Output) -> Output:
    return blank_outside(times, 0.0, model.duration, output) if is_traced(times) else output


def blank_outside(times: Any, first: Any, last: float, output: Output) -> Output:
    """Traced times cannot be refused, so those outside the span give NaN."""
    inside = jnp.asarray((times >= first) & (times <= last * (1 + 4 * epsilon())))
    values, density, densities = jax.tree.map(
        lambda array: jnp.where(inside.reshape(-1, *(1,) * (array.ndim - 1)), array, jnp.nan),
        (output.values, output.density, output.densities),
    )
    return output._replace(values=values, density=density, densities=densities)
