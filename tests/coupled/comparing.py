import jax
import pytest


def approx(expected, **tolerances):
    """`pytest.approx` of JAX's numbers, alone or in a tuple or dict."""
    return pytest.approx(jax.tree.map(float, expected), **tolerances)
