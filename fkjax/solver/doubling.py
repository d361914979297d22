"""The error in time of the fast schemes, which have no embedded estimate: by doubling substeps."""

from functools import partial
from typing import Any

from fkjax.lazy import Array, jax, jnp
from fkjax.model.arrays import underflow
from fkjax.model.model import Model, is_curve
from fkjax.runtime import compiled
from fkjax.solver.loops import MOST_DIVISION
from fkjax.solver.methods.base import Method, Output, PreparedRun
from fkjax.solver.observables import DENSITY_FLOOR, Request
from fkjax.solver.running import combined, integrated, prepared, run, within_span

CAUTION = 1.5  # the error of the coarser run, in differences from the finer; 4/3 at second order


def compared_with_finer(
    model: Model, times: Any, request: Request, method: Any, values: Array
) -> Array:
    """The relative error in time of a method's `values`. NaN if it cannot be estimated."""
    if is_curve(model) or method.caveat:
        return jnp.zeros(()) + (jnp.nan if method.caveat else 0.0)
    model, times, values = (
        jax.lax.stop_gradient(model),
        _fixed(times),
        jax.lax.stop_gradient(values),
    )
    weights, levels = zip(*method.levels(model), strict=True)
    field = method.time_field
    finer = (
        level._replace(method=level.method.with_counts(**{field: level.method.more(field)}))
        for level in levels
    )
    request = request._replace(density=False)
    outputs = [run(model, times, request, level) for level in finer]
    return CAUTION * _gap(combined(model, request, weights, outputs).values, values)


def run_to_tolerance(
    model: Model, times: Any, request: Request, method: Method, tol: Any
) -> Output:
    """With each substep divided until halving it once more changed less than `tol`."""
    weights, levels = zip(*method.levels(model), strict=True)
    each = [prepared(model, times, request, level) for level in levels]
    programs = tuple((plan.layout, plan.method) for _, plan, _ in each)
    arguments = [(own, plan.arrays, is_start) for own, plan, is_start in each]
    output = _divided(arguments, jnp.asarray(tol, float), programs, weights, request)
    return within_span(model, times, output)


@partial(compiled.jit, static_argnames=("programs", "weights", "request"))
def _divided(arguments: Any, tol: Array, programs: Any, weights: Any, request: Request) -> Output:
    def solved(arguments: Any, division: Array) -> Output:
        outputs = [
            integrated(
                model, *PreparedRun(arrays, *program).given(division=division), request, start
            )
            for (model, arrays, start), program in zip(arguments, programs, strict=True)
        ]
        return combined(arguments[0][0], request, weights, outputs)

    def doubled(carried: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        division = jnp.maximum(2 * carried[0], 1)
        values = solved(fixed, division).values
        return division, values, jnp.where(division > 1, _gap(values, carried[1]), jnp.inf)

    # The search has no derivative. The run that it ends with is made again, and has.
    fixed, tol, none = *jax.lax.stop_gradient((arguments, tol)), jnp.zeros((), int)
    blank = jax.eval_shape(solved, fixed, none).values
    division, _, error = jax.lax.while_loop(
        lambda carried: ~(carried[2] <= tol) & (carried[0] < MOST_DIVISION),
        doubled,
        (none, jnp.zeros(blank.shape, blank.dtype), jnp.zeros(()) + jnp.inf),
    )
    return solved(arguments, division)._replace(time_error=error)


def _fixed(times: Any) -> Any:
    return jax.lax.stop_gradient(times) if isinstance(times, jax.Array) else times


def _gap(better: Array, worse: Array) -> Array:
    """The largest relative difference. Only the first column must be a number."""
    is_first = (jnp.arange(better.shape[1]) == 0)[None]
    floors = jnp.where(
        is_first, 0.0, DENSITY_FLOOR * jnp.nanmax(jnp.abs(better), axis=0, keepdims=True)
    )
    gaps = jnp.abs(better - worse) / (jnp.maximum(jnp.abs(better), floors) + underflow())
    return jnp.max(jnp.where(jnp.isnan(gaps) & ~is_first, 0.0, gaps))
