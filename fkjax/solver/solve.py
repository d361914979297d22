"""`solve`: the pure function from parameters to observables."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fkjax.errors import InputError
from fkjax.model.arrays import epsilon, is_traced
from fkjax.model.memoise import memoised
from fkjax.model.model import Model, is_curve
from fkjax.model.pytree import bare, with_slopes
from fkjax.runtime import compiled
from fkjax.solver.grid.breakpoints import breakpoints, separate_breakpoints, without_derivatives
from fkjax.solver.grid.coefficients import Path
from fkjax.solver.grid.mesh import Mesh
from fkjax.solver.limits import check_measured, check_size, check_times
from fkjax.solver.measuring import non_negative
from fkjax.solver.methods import fixed_method
from fkjax.solver.methods.base import Level, Method, Output, Plan, step_count, unsuitable
from fkjax.solver.methods.coupled_run import with_open_substeps
from fkjax.solver.methods.volumes import VolumeCohorts
from fkjax.solver.observables import Request, of_population, split_label
from fkjax.solver.start import start_rows, with_exact_start

MEMOISED_EVENTS = 4096  # the plan of a longer run is too large to keep, and quick beside the run


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Solution:
    """Observables at the requested times, in the order asked. A pytree.

    `values` has a row per time and a column per label in `observables`; `solution[label]` is one
    column. `density`, if asked for, is u with the axes time, age and space.
    """

    times: Any
    values: Any
    density: Any
    observables: tuple[str, ...] = field(metadata={"static": True})

    def __getitem__(self, label: str) -> Any:
        label = (named := split_label(label)).label
        if (as_population := of_population(named).label) in self.observables:
            label = as_population
        if label not in self.observables:
            raise InputError(f"'{label}' was not observed. Add it to `observe`.")
        return self.values[..., self.observables.index(label)]

    @property
    def population(self) -> Any:
        return self["population"]

    @property
    def spread(self) -> Any:
        return self["spread"]

    @property
    def mean_age(self) -> Any:
        return self["mean_age"]


def solve(
    model: Model,
    times: Any,
    parameters: Mapping[str, Any] | None = None,
    *,
    method: Method | str | None = None,
    observe: str | Sequence[str] = "population",
    density: bool = False,
) -> Solution:
    """Solve at a fixed resolution, in the caller's precision.

    Pure, so it works under jit, grad, jvp, hessian and vmap. It estimates no error: take `method`
    from `simulate`, which does. The default is `Volumes()`. `parameters` replace those of the
    model. Values that make no sense, such as a negative density, give NaN.

    A resolution that serves the values may be too coarse for derivatives, above all for second
    ones by a parameter that places a jump. `local_sensitivity` returns a method that is checked for
    first derivatives; check a Hessian by doubling `steps`.
    """
    method = fixed_method(method)
    request = Request.of(model, observe, density)
    times = check_times(model, times)
    model = model.with_parameters(parameters or {})
    output = run_method(model, times, request, method)
    return Solution(jnp.asarray(times), output.values, output.density, request.labels)


def run_method(
    model: Model, times: Any, request: Request, method: Method, substeps: Any = None
) -> Output:
    """The result of all a method's runs, at checked times. See `run` for `substeps`."""
    output = method.combined(model, partial(run, model, times, request, substeps=substeps))
    if len(method.levels(model)) == 1:
        return output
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
) -> Output:
    """One run, at checked times.

    With `forward_only` there is no reverse mode, and one compilation serves many resolutions. Nor
    is there with `substeps`, which may be traced, in place of those of a method that has one clock.
    """
    model = _admitted(model, times, request, level)
    if is_curve(model):
        return _closed_form(model, jnp.asarray(times))
    model = separate_breakpoints(model, request.switch_room)
    plan = _planned(without_derivatives(model), times, request, level, forward_only)
    if substeps is not None:
        plan = with_open_substeps(plan, substeps)
    output = _integrate(model, *plan, request, start_rows(model, times, level.method))
    return _blank_outside(model, times, output) if is_traced(times) else output


def run_with_slopes(
    model: Model, names: tuple[str, ...], times: np.ndarray, request: Request, level: Level
) -> tuple[Array, Array]:
    """The values of a `forward_only` run, and their derivatives by these parameters."""
    model = _admitted(model, times, request, level)
    if not breakpoints(model).parameters.isdisjoint(names):
        model = model.with_parameters(jax.device_get(_separated(model, request.switch_room)))
    plan = _planned(model, times, request._replace(derivatives=len(names)), level, True)
    return _differentiate(model, *plan, request, start_rows(model, times, level.method), names)


def _admitted(model: Model, times: Any, request: Request, level: Level) -> Model:
    """The bare model, if the run can be made."""
    if reason := level.method.obstacle(model):
        raise unsuitable(level.method.name, reason)
    check_measured(model)
    if not is_curve(model):
        check_size(model, level, len(times), request.density)
    return bare(model)


def program_of(model: Model, times: np.ndarray, request: Request, level: Level) -> Hashable:
    """What a `forward_only` run is compiled for."""
    arrays, *static = _planned(bare(model), times, request, level, True)
    leaves, structure = jax.tree.flatten(arrays)
    return structure, *map(np.shape, leaves), *static


def _planned(model: Model, times: Any, request: Request, level: Level, padded: bool) -> Plan:
    events = len(times) + step_count(model, level.period_cells) + level.period_cells
    if padded and not is_traced(times) and events <= MEMOISED_EVENTS:
        wanted = tuple(times.tolist()), request._replace(tick=None)
        return memoised(_plan, model, breakpoints(model).parameters, *wanted, level, True)
    return _plan(model, times, request, level, padded)


def _plan(model: Model, times: Any, request: Request, level: Level, padded: bool) -> Plan:
    times = np.array(times) if isinstance(times, tuple) else times
    return level.method.plan(model, times, request, level, padded)


@partial(compiled.jit, static_argnames=("layout", "method", "request"))
def _integrate(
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
        return _integrate(varied, arrays, layout, method, request, is_start).values

    return with_slopes(values, model, names, jnp.stack([model.parameters[n] for n in names]))


@partial(compiled.jit, static_argnames=("room",))
def _separated(model: Model, room: int) -> dict[str, Array]:
    """The parameters as `separate_breakpoints` moves them under differentiation."""
    return jax.jvp(lambda one: separate_breakpoints(one, room).parameters, (model,), (model,))[0]


@compiled.jit
def _closed_form(model: Model, times: Array) -> Output:
    """A law's step is exact for constant coefficients: one step from 0 to each time."""
    cohorts, start = VolumeCohorts(model, Mesh(())), jnp.zeros_like(times)
    state = cohorts.load(model.initial, 0.0, start, {})
    state = cohorts.advance(cohorts.prepare(Path(start, start, times)), state)
    return Output(cohorts.densities(state)[:, None])


def _blank_outside(model: Model, times: Array, output: Output) -> Output:
    """Traced times cannot be refused, so those outside the duration give NaN."""
    inside = (times >= 0) & (times <= model.duration * (1 + 4 * epsilon()))
    values, density, densities = jax.tree.map(
        lambda array: jnp.where(inside.reshape(-1, *(1,) * (array.ndim - 1)), array, jnp.nan),
        (output.values, output.density, output.densities),
    )
    return output._replace(values=values, density=density, densities=densities)
