"""Steady fields: F(c) = div(diffusion grad c) + change = 0, by Newton's method.

The iteration is not differentiated. Two more steps from its root move nothing, but give it the
first and second derivatives of the implicit function theorem. (A custom derivative would not do:
JAX drops those from a scan that is differentiated twice.)

Below zero, `change` is continued along its tangent, which keeps Newton's method monotone for
saturating uptake. Uptake that goes on down to c = 0 meets a steep penalty, and leaves a core at 0.
Far from the root the slope is at least the secant's through c = 0 (Picard's iteration), as Newton's
method alone may cycle on a sigmoid uptake.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from fkjax.lazy import Array, jax, jnp
from fkjax.model.arrays import epsilon, underflow
from fkjax.model.formula.jumps import switches
from fkjax.model.formula.trees import count_of, integrals_in, value_of
from fkjax.model.motion import is_motion
from fkjax.solver.equations import Arrays, Evaluator, at_least_zero
from fkjax.solver.terms import MOTION, collected

SPARE_ITERATIONS = (
    200  # beyond one for each cell, as the edge of an empty core may move that slowly
)
DERIVATIVES = 2  # each order takes one more step
FAR = 1e-2  # a step of this relative size or more


def with_steady_fields(now: Evaluator) -> Evaluator:
    """With the steady fields solved for, from their last values. NaN if that fails."""
    fields = {name: each for name, each in now.equations.parts.fields.items() if each.steady}
    if not fields:
        return now
    most = SPARE_ITERATIONS + max(now.equations.mesh.shape, default=0)

    def newton_step(values: Arrays, last_size: Array) -> Arrays:
        residuals, invert = _linearised(now, values, last_size > FAR)
        return invert(residuals)

    guess = {name: now.fields[name] for name in fields}
    newton_step, constants = jax.closure_convert(newton_step, guess, jnp.ones(()))
    guess, constants = jax.lax.stop_gradient((guess, constants))
    root = _iterate(lambda *both: newton_step(*both, *constants), guess, most)  # type: ignore[call-arg]

    # The step's matrix is the Jacobian, if each field diffuses plainly and acts on itself alone.
    steady = {name: {value_of(name), count_of(name)} for name in fields}
    every = set().union(*steady.values())
    is_exact = not any(
        is_motion(key)
        or integrals_in(formula.names)
        or formula.names & (every - ({value_of(name)} if key == "change" else set()))
        for name, field in fields.items()
        for key, formula in field.formulas.items()
    )

    def corrected(values: Arrays, _: None) -> tuple[Arrays, None]:
        steps = invert(_linearised(now, values)[0])
        return jax.tree.map(jnp.add, values, steps), None

    invert = _linearised(now, root)[1] if is_exact else _joint_inverse(now, root, most)
    return now.with_fields(jax.lax.scan(corrected, root, length=DERIVATIVES)[0])


def _joint_inverse(now: Evaluator, root: Arrays, most: int) -> Callable[[Arrays], Arrays]:
    """The inverse of minus the whole Jacobian, by iterating on each field's own."""
    from jax.flatten_util import ravel_pytree

    # As one vector: JAX cannot transpose a solve in which only some loads have derivatives.
    flat, apart = ravel_pytree(root)
    invert = _linearised(now, root)[1]
    multiply = jax.linearize(lambda x: -ravel_pytree(_linearised(now, apart(x))[0])[0], flat)[1]

    def near(load: Array) -> Array:
        return ravel_pytree(invert(apart(load)))[0]

    def solve(near: Callable[..., Any], multiply: Callable[[Array], Array], load: Array) -> Array:
        def correction(values: Arrays, _: Array) -> Arrays:
            return apart(near(load - multiply(ravel_pytree(values)[0])))

        return ravel_pytree(_iterate(correction, apart(0 * load), most))[0]

    transposed = partial(solve, lambda load: jax.linear_transpose(near, flat)(load)[0])
    return lambda loads: apart(
        jax.lax.custom_linear_solve(
            multiply, ravel_pytree(loads)[0], partial(solve, near), transposed
        )
    )


def _linearised(
    now: Evaluator, values: Arrays, is_far: Any = None
) -> tuple[Arrays, Callable[[Arrays], Arrays]]:
    """V·F, and the inverse of minus its Jacobian, taken for each field by itself."""
    now, residuals, inverses = now.with_fields(values), {}, {}
    for name, value in values.items():
        field = now.equations.parts.fields[name]

        def change(own: Array, name: str = name, formula: Any = field.change) -> Array:
            return now.with_values({value_of(name): own})(formula) + 0 * own

        floor = underflow() if switches(field.change) else 0.0  # where a test such as c > 0 holds
        rate, slope = jax.jvp(change, (at_least_zero(value) + floor,), (jnp.ones_like(value),))
        if is_far is not None:
            positive = jnp.where(value > underflow(), value, jnp.inf)
            secant = (rate - change(jnp.full_like(value, floor))) / positive
            slope = jnp.where(is_far & (secant < 0), jnp.minimum(slope, secant), slope)
        stiffness = jnp.abs(rate) / (epsilon() ** 0.75 * jnp.max(jnp.abs(value)) + underflow())
        diagonal = jax.lax.stop_gradient(jnp.where(value < 0, stiffness, 0.0) - slope)
        rate = rate - jnp.where(value < 0, diagonal * value, 0.0)
        if value.size > 1:
            rate = now.equations.mesh.masked(rate)
        if not (transports := collected(MOTION, now, name).transports):
            is_idle = (rate == 0) & (diagonal == 0)  # any value is in balance there
            residuals[name] = rate
            inverses[name] = partial(jnp.multiply, 1 / jnp.where(is_idle, 1.0, diagonal))
            continue
        ((conduction, held),) = transports
        inflow = conduction.wall_links * held - conduction.outflow(value)
        residuals[name] = conduction.volumes * rate + inflow
        inverses[name] = partial(conduction.solve, diagonal)
    return residuals, lambda loads: {name: inverses[name](load) for name, load in loads.items()}


def _iterate(correction: Callable[..., Arrays], values: Arrays, most: int) -> Arrays:
    """Add corrections until they are negligible. NaN if they never are."""

    def improve(carried: tuple[Arrays, Array, Array]) -> tuple[Arrays, Array, Array]:
        before, last_size, count = carried
        steps, after, sizes = correction(before, last_size), {}, []
        for name, step in steps.items():
            after[name] = before[name] + step
            size = jnp.max(jnp.abs(step)) / (jnp.max(jnp.abs(after[name])) + underflow())
            # Leaving the penalty is a tiny step, after which a large one may come.
            is_freed = jnp.any((before[name] < 0) & (after[name] > 1e-3 * jnp.abs(before[name])))
            sizes.append(jnp.where(is_freed, jnp.maximum(size, 2 * enough), size))
        return after, jnp.max(jnp.stack(sizes)), count + 1

    enough = epsilon() ** 0.65
    start = values, jnp.ones(()), jnp.zeros((), int)
    values, size, _ = jax.lax.while_loop(lambda c: (c[1] > enough) & (c[2] < most), improve, start)
    return {name: jnp.where(size < 1e3 * enough, each, jnp.nan) for name, each in values.items()}
