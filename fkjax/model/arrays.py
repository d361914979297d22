"""Questions about arrays and precision. Those that NumPy code asks do not import JAX."""

import sys
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from fkjax.lazy import Array, jax, jnp


def is_jax(value: Any) -> bool:
    return "jax" in sys.modules and isinstance(value, jax.Array)


def is_traced(value: Any) -> bool:
    """Whether the value is traced, or holds anything that is."""
    leaves = jax.tree.leaves(value) if "jax" in sys.modules else ()
    return any(isinstance(leaf, jax.core.Tracer) for leaf in leaves)


def is_float64() -> bool:
    """Whether JAX, if it is in use, computes in float64."""
    return "jax" not in sys.modules or bool(sys.modules["jax"].config.jax_enable_x64)


def float64(uses_jax: bool) -> AbstractContextManager[Any]:
    """A context in which JAX computes in float64."""
    return jax.enable_x64(True) if uses_jax or "jax" in sys.modules else nullcontext()


def epsilon() -> float:
    """The machine epsilon of the precision that JAX computes in."""
    return 2.0**-52 if is_float64() else 2.0**-23


def underflow() -> float:
    """Below this share of the largest density, a value's square is too small to differentiate."""
    return (2.0**-1022 if is_float64() else 2.0**-126) ** 0.45


def matmul(left: Any, right: Any) -> Array:
    """A product in full precision; accelerators would otherwise round float32 to fewer bits."""
    return jnp.matmul(left, right, precision="highest")


def weighted_sum(values: Array, weights: Array) -> Array:
    """Σ weights·values over the last axis: as a product, which is quicker, if all share them."""
    if weights.size == weights.shape[-1]:
        return matmul(values, weights.ravel())
    return jnp.sum(values * weights, axis=-1)


def largest(values: Array) -> Array:
    """The maximum, with no derivative. On a CPU, JAX's own stores all that leads up to it."""
    values = jax.lax.stop_gradient(jnp.asarray(values))
    least, axes = jnp.array(-jnp.inf, values.dtype), tuple(range(values.ndim))
    return jax.lax.reduce(values, least, lambda a, b: jnp.where((a > b) | (a != a), a, b), axes)
