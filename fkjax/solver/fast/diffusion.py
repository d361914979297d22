"""A diffusion step on finite volumes: second order, non-negative and conservative at any size.

No linear scheme has all three properties. This one extrapolates backward Euler in the logarithm:
with H the result of two half steps and F that of one full step, it takes H²/F, rescaled to the
mass it began with. Each solve only adds, multiplies and divides positive numbers, so the far tails
keep their relative accuracy, and with them the fronts that they pull.

A long step across a sharp edge then errs at first order. For that there is 2H - F, bent where it
nears zero, which errs several times less at an edge and more in the tails.
"""

import math
from collections.abc import Sequence

from fkjax.lazy import Array, jax, jnp
from fkjax.model.arrays import underflow
from fkjax.solver.conduction import Conduction
from fkjax.solver.geometry import Mesh
from fkjax.solver.steps.extrapolation import kept_positive


def diffuse(mesh: Mesh, amounts: Sequence[Array], density: Array, in_logs: bool = True) -> Array:
    """Diffuse by `amounts`: for each axis, ∫ D dt on the faces between cells."""
    shares = jnp.asarray([1.0, 0.5, 0.5])
    conduction = Conduction(mesh, [jnp.where(each < 0, jnp.nan, each) for each in amounts])

    def solve(results: tuple[Array, Array], stage: Array) -> tuple[tuple[Array, Array], None]:
        latest = jnp.where(stage == 2, results[1], density)
        part = conduction.scaled(shares[stage])
        for index in range(len(amounts)):  # backward Euler along each axis
            latest = part.solve_along(index, mesh.volumes(index), mesh.volumes(index) * latest)
        return (jnp.where(stage == 0, latest, results[0]), latest), None

    (full, halves), _ = jax.lax.scan(solve, (density, density), jnp.arange(3))
    # Where all is zero, the linear extrapolation carries the derivative.
    result = 2 * halves - full
    if in_logs:
        is_seen = full > underflow()
        bent = halves * jnp.where(is_seen, halves / jnp.where(is_seen, full, 1.0), 1.0)
        result = jnp.where(full == 0, result, bent)
    else:
        result = kept_positive(result, halves)
    before, after = _mass(mesh, density), _mass(mesh, result)
    empty = after <= underflow()
    return result * jnp.where(empty, 1.0, before / jnp.where(empty, 1.0, after))


def diffuse_logs(mesh: Mesh, amounts: Sequence[Array], logs: Array) -> Array:
    """`diffuse` on ln u. Cells too far below their cohort's peak to take part keep their value."""
    top = jax.lax.stop_gradient(jnp.max(logs, axis=tuple(range(len(mesh.axes))), keepdims=True))
    density = diffuse(mesh, amounts, jnp.exp(logs - top))
    lost = density <= underflow()
    return jnp.where(lost, logs, top + jnp.log(jnp.where(lost, 1.0, density)))


def _mass(mesh: Mesh, density: Array) -> Array:
    """As a mean, so that the units of space do not decide what counts as empty."""
    return mesh.integral(density) / math.prod(axis.weights.sum() for axis in mesh.axes)
