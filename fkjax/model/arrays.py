"""Dealing with JAX without importing it, which takes longer than fitting a thousand curves."""

import sys
from contextlib import AbstractContextManager, nullcontext
from typing import Any


def is_jax(value: Any) -> bool:
    return "jax" in sys.modules and isinstance(value, sys.modules["jax"].Array)


def is_traced(value: Any) -> bool:
    """Whether the value is traced, or holds anything that is."""
    if (jax := sys.modules.get("jax")) is None:
        return False
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))


def is_float64() -> bool:
    """Whether JAX, if it is in use, computes in float64."""
    return "jax" not in sys.modules or bool(sys.modules["jax"].config.jax_enable_x64)


def jax_numpy() -> Any:
    import jax.numpy

    return jax.numpy


def float64(uses_jax: bool) -> AbstractContextManager[Any]:
    """A context in which JAX computes in float64."""
    if not (uses_jax or "jax" in sys.modules):
        return nullcontext()
    import jax

    return jax.enable_x64(True)
