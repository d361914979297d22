"""Densities kept as logarithms, with a mark for empty cells that leaves gradients finite."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

EMPTY = -1e30


def floor() -> float:
    """Below this share of the largest density a value is too near underflow to differentiate."""
    return float(jnp.finfo(jnp.result_type(float)).tiny) ** 0.45


def safe_log(density: Any) -> Array:
    """The logarithm, EMPTY for zero. A negative density gives NaN, so that it is noticed."""
    empty = jnp.equal(density, 0)
    return jnp.where(empty, EMPTY, jnp.log(jnp.where(empty, 1.0, density)))


def keep_empty(before: Array, after: Array) -> Array:
    return jnp.where(before <= EMPTY / 2, EMPTY, after)


def log_sum(logs: Array, weights: Array) -> Array:
    """ln(exp(logs) @ weights.T), without underflow; EMPTY where the sum is not positive."""
    counts = jnp.any(weights != 0, axis=0)
    logs = jnp.where(jnp.broadcast_to(counts, logs.shape), logs, EMPTY)
    top = jax.lax.stop_gradient(jnp.max(logs, axis=-1, keepdims=True))
    total = matmul(jnp.exp(logs - top), weights.T)
    gone = (total <= floor()) | (top <= EMPTY / 2)
    return jnp.where(gone, EMPTY, top + jnp.log(jnp.where(gone, 1.0, total)))


def matmul(left: Any, right: Any) -> Array:
    """A product in full precision; accelerators would otherwise round float32 to fewer bits."""
    return jnp.matmul(left, right, precision="highest")
