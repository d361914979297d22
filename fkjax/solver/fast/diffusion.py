"""A diffusion step on finite volumes: second order, non-negative and conservative at any size.

No linear scheme has all three properties. This one extrapolates backward Euler in the logarithm:
with H the result of two half steps and F that of one full step, it takes H²/F, rescaled to the
mass it began with. Each solve only adds, multiplies and divides positive numbers, so the far tails
keep their relative accuracy.
"""

import math
from collections.abc import Sequence

from fkjax.lazy import Array, jax, jnp
from fkjax.model.arrays import underflow
from fkjax.solver.conduction import Conduction
from fkjax.solver.geometry import Mesh


def diffuse(mesh: Mesh, amounts: Sequence[Array], density: Array) -> Array:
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
    vanishing = full <= underflow()
    ratio = halves / jnp.where(vanishing, 1.0, full)
    # Where all is zero, the linear extrapolation carries the derivative.
    result = jnp.where(vanishing, jnp.where(full == 0, 2 * halves - full, halves), halves * ratio)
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
