import jax
import pytest


@pytest.fixture
def strict():
    """Float64, with every silent promotion of dtype or rank an error."""
    with (
        jax.enable_x64(True),
        jax.numpy_dtype_promotion("strict"),
        jax.numpy_rank_promotion("raise"),
    ):
        yield
