"""The solve and its gradient lower for accelerators, with no call back to the host."""

import re

import jax
import pytest
from jax import export

import fkjax

METHODS = [fkjax.Galerkin(4, 4, 2), fkjax.Volumes(4, 4, 2), fkjax.Published(4, 4)]


@pytest.mark.parametrize("method", METHODS, ids=lambda method: method.name)
@pytest.mark.parametrize(("platform", "is_double"), [("cuda", True), ("tpu", False)])
def test_lowering(method, platform, is_double):
    model = fkjax.load_model("example1")

    def population(parameters):
        return fkjax.solve(model, [3.3, 10.0], parameters, method=method).population.sum()

    def both(parameters):
        return population(parameters), jax.grad(population)(parameters)

    with jax.enable_x64(is_double):
        exported = export.export(jax.jit(both), platforms=[platform])(model.parameters)
    text = exported.mlir_module()
    assert exported.platforms == (platform,) and "stablehlo.while" in text
    assert not re.search(r"callback|stablehlo\.(send|recv|infeed|outfeed)|lapack", text)
    assert not exported.ordered_effects and not exported.unordered_effects
