"""`solve`: the pure function from parameters to observables."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from fkjax.errors import InputError
from fkjax.model.arrays import epsilon, is_float64, is_traced
from fkjax.model.formula.trees import TOTAL
from fkjax.model.model import Model, has_cells, is_curve, reads_time, system
from fkjax.model.outcomes import with_outcomes
from fkjax.model.pytree import unlabelled
from fkjax.model.splicing import layout, spliced
from fkjax.solver.doubling import compared_with_finer, run_to_tolerance
from fkjax.solver.geometry import cell_counts
from fkjax.solver.labels import Axes
from fkjax.solver.limits import check_times, check_tolerance
from fkjax.solver.methods import Volumes, fixed_method
from fkjax.solver.methods.base import Method, Output, unsuitable
from fkjax.solver.observables import Request
from fkjax.solver.parting import independent_runs
from fkjax.solver.running import blank_outside, combined, run, run_method
from fkjax.solver.solution import Solution, State

# With no ages and no formula of time, steps that adapt need only this many events to work in.
FEWEST_EVENTS = 8
IMAGE_TOLERANCE = 1e-4  # of the steps on an image, where no method is given
SIDE_TOLERANCE = 1e-6  # for fields that are solved apart, whose steps the method did not choose


def solve(
    model: Model,
    times: Any,
    parameters: Mapping[str, Any] | None = None,
    *,
    method: Method | str | None = None,
    observe: str | Sequence[str] = "population",
    density: bool | str = False,
    tol: Any = None,
    state: State | None = None,
) -> Solution:
    """Solve in the caller's precision, at the resolution in age and space that `method` sets.

    Pure, so it works under jit, grad, jvp, hessian and vmap. Take `method` from `simulate`, which
    checks it; the default is `Volumes()`, with steps that adapt on an image. `parameters` replace
    those of the model. Values that make no sense, such as a negative density, give NaN.

    With `tol`, steps in time are chosen as it runs, to that relative error: use it wherever the
    parameters may move far. Else the method sets those too. Either way `time_error` says how it
    went. With the `state` of an earlier solution, it goes on from that one's last time. `times`
    still count from the very start.

    A resolution that serves the values may be too coarse for derivatives, above all for second
    ones by a parameter that places a jump. `local_sensitivity` returns a method that is checked for
    first derivatives; check a Hessian by doubling `steps`.
    """
    if not (state is None or isinstance(state, State)):
        raise InputError("state: expected the `.state` of an earlier solution.")
    if method is None and (state or model.image):
        method = state.method if state else Volumes(FEWEST_EVENTS, step_tol=IMAGE_TOLERANCE)
        method = method.with_counts(steps=Volumes.steps) if model.max_age and not state else method
    method = fixed_method(method)
    check_tolerance(None if is_traced(tol) else tol)
    if tol is not None and method.caveat:
        raise InputError(
            f"tol: the {method.name} method has fixed steps. Remove it, or use volumes."
        )
    request = on_own_cells(model, Request.of(model, observe, density), method)
    times = check_times(model, times)
    model = model.with_parameters(parameters or {})
    if state is not None:
        _check_continuation(model, times, method, state)
        if not state.stops:
            model = spliced(state.model, model, state.time)

    reached: State | None
    runs = independent_runs(model, request)
    followed = with_outcomes(model, model.outcomes.keys() & set(request.labels))
    if state and system(followed).outcomes:
        raise InputError("state: an outcome reads a whole run. Solve from the start for it.")
    if model.outcomes and not isinstance(method, Volumes):
        raise unsuitable(method.name, "it follows no outcomes")
    needs_engine = model.outcomes or (state and state.stops) or method.uses_timeline(runs[0][0])
    if isinstance(method, Volumes) and needs_engine:
        output, reached = _on_engine(followed, times, request, method, tol, state)
        time_error = output.time_error
    else:
        output, time_error = _by_fast_scheme(runs, times, request, method, tol)
        last = None if is_traced(times) else float(times.max())
        reached = State(None, unlabelled(model), last, layout(model), method)
    if state is not None and is_traced((times, state.time)):
        output = blank_outside(times, state.time * (1 - 64 * epsilon()), model.duration, output)
    found = jnp.asarray(times), output.values, output.density, request.labels
    densities, axes = named_densities(model, request, output), Axes.of(model, request)
    outcomes: Any = (
        partial(_outcomes, model, method, tol, is_float64()) if model.outcomes and not state else {}
    )
    if system(followed).outcomes:  # the run went on to the model's end
        reached = None
        if system(followed).outcomes.keys() == model.outcomes.keys():
            outcomes = {n: output.values[0, request.labels.index(n)] for n in model.outcomes}
    return Solution(
        *found,
        time_error=time_error,
        state=reached,
        outcomes=outcomes,
        _densities=densities,
        _axes=axes,
    )


def _outcomes(model: Model, method: Method, tol: Any, is_double: bool) -> dict[str, Any]:
    """From a run of their own, which is made only if they are read."""
    with jax.enable_x64(is_double):
        return solve(
            model, [model.duration], method=method, tol=tol, observe=list(model.outcomes)
        ).outcomes


def on_own_cells(model: Model, request: Request, method: Method) -> Request:
    """The request, with the method's own cells if it asks for cells."""
    if not request.cells:
        return request
    if method.space_field != "cells":
        raise InputError(
            f'density = "cells": the {method.name} method has none. Use volumes, or give True.'
        )
    return request._replace(cells=cell_counts(model, method.recounted("cells", int)))


def named_densities(model: Model, request: Request, output: Output) -> dict[str, Any]:
    """On the cells, the one population of [equation] goes by the name that formulas give it."""
    is_single = request.cells and has_cells(model) and not model.populations
    return ({TOTAL: output.density} if is_single else {}) | (output.densities or {})


def _on_engine(
    model: Model,
    times: Any,
    request: Request,
    method: Volumes,
    tol: Any,
    state: State | None = None,
) -> tuple[Output, State]:
    weights, levels = zip(*method.engine_levels(model), strict=True)
    counts, stops = [level.period_cells for level in levels], state and state.stops
    if state and stops and model.max_age:  # the age classes stay, even if the duration has changed
        counts = list(state.period_cells)
    elif tol is not None and not model.max_age and not reads_time(model):
        counts = [FEWEST_EVENTS] * len(levels)
    given: Any = {"tol": None if tol is None else jnp.asarray(tol, float)}
    outputs = [
        run(model, times, request._replace(estimates=True), level, **given, earlier=earlier)
        for level, earlier in zip(
            (level._replace(period_cells=n) for level, n in zip(levels, counts, strict=True)),
            stops or [None] * len(levels),
            strict=True,
        )
    ]
    output = combined(model, request, weights, outputs)
    error = sum(
        abs(weight) * each.time_error for weight, each in zip(weights, outputs, strict=True)
    )
    stops = tuple(each.stop for each in outputs)
    return output._replace(time_error=error), State(
        stops, None, None, layout(model), method, tuple(counts)
    )


def _by_fast_scheme(
    runs: list[tuple[Model, Request]], times: Any, request: Request, method: Method, tol: Any
) -> tuple[Output, Any]:
    """The output, and its error in time. With no `tol` that takes a run, and is left until read."""
    (model, own), *others = runs
    if is_curve(model) or tol is None:
        output = run_method(model, times, own, method)
        measured = partial(compared_with_finer, model, times, own, method, output.values)
    else:
        output = run_to_tolerance(model, times, own, method, tol)
        measured = partial(jnp.asarray, output.time_error)
    errors, was_double = [], is_float64()
    for fields, theirs in others:
        side = method if isinstance(method, Volumes) else Volumes()
        added, _ = _on_engine(fields, times, theirs, side, SIDE_TOLERANCE if tol is None else tol)
        columns = np.array([(own.labels + theirs.labels).index(label) for label in request.labels])
        values = jnp.hstack([output.values, added.values])[:, columns]
        output = output._replace(values=values, densities=added.densities)
        errors.append(added.time_error)

    def time_error() -> Any:
        with jax.enable_x64(was_double):
            return jnp.max(jnp.stack([measured(), *errors]))

    return output, time_error


def _check_continuation(model: Model, times: Any, method: Method, state: State) -> None:
    if state.time is None:
        raise InputError("state: the earlier run's times were traced. Give it plain numbers.")
    if state.layout != layout(model):
        raise InputError(
            "state: it is of a model with another domain, or other populations or fields."
        )
    kept = ("name", "cells", "extrapolate", *(["steps"] if model.max_age else []))
    if state.stops and any(getattr(method, k, None) != getattr(state.method, k) for k in kept):
        raise InputError(f"state: it was made by {state.method}. Give that method, or none.")
    if not is_traced((times, state.time)) and times.min() < state.time * (1 - 64 * epsilon()):
        raise InputError(
            f"time {times.min():g} is before the state's, {float(state.time):g}. Count times from "
            "the start of the first run."
        )
