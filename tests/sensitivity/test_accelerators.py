"""The solve and its gradient lower for accelerators, and the path that they take there is right."""

import re
from fractions import Fraction

import jax
import numpy as np
import pytest
from jax import export

import fkjax
from experiments.benchmarks.depth import depth
from fkjax.solver import tridiagonal

METHODS = [
    ("example1", fkjax.Galerkin(4, 4, 2)),
    ("example1", fkjax.Volumes(4, 4, 2)),
    ("example1", fkjax.Published(4, 4)),
    ("scratch", fkjax.Cosines(2, 8, 2)),
]


@pytest.mark.parametrize(("name", "method"), METHODS, ids=[pair[1].name for pair in METHODS])
@pytest.mark.parametrize(("platform", "is_double"), [("cuda", True), ("tpu", False)])
def test_lowering(name, method, platform, is_double):
    model = fkjax.load_model(name)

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


@pytest.mark.parametrize("name", ["example1", "fucci"])
def test_depth_on_cuda_grows_as_the_logarithm_of_the_cells(name):
    model = fkjax.load_model(name)
    depths = [depth(model, fkjax.Volumes(4, cells), "cuda") for cells in (16, 256, 4096)]
    assert 0 < depths[2] - depths[1] <= depths[1] - depths[0]


def exact_solution(volumes, links, loads):
    """Gaussian elimination in fractions."""
    volumes, links, loads = ([Fraction(each) for each in own] for own in (volumes, links, loads))
    diagonal = [volume + links[i - 1] + links[i] for i, volume in enumerate(volumes)]
    for i in range(1, len(loads)):
        diagonal[i] -= links[i - 1] ** 2 / diagonal[i - 1]
        loads[i] += links[i - 1] * loads[i - 1] / diagonal[i - 1]
    solution = [0]
    for i in reversed(range(len(loads))):
        solution.insert(0, (loads[i] + links[i] * solution[0]) / diagonal[i])
    return np.array(solution[:-1], float)


@pytest.mark.parametrize("cells", [2, 7, 33])
def test_cyclic_reduction_keeps_the_digits_of_the_faintest_tail(float64, cells):
    draw, solve = np.random.default_rng(cells), jax.jit(tridiagonal.cyclic_reduction)
    for strength in (1e-7, 1, 1e12):
        volumes, links = draw.uniform(0.1, 1, (2, cells)) * [[1], [strength]]
        links[-1], loads = 0, np.eye(cells)[0]
        found = solve(volumes, links, loads)
        np.testing.assert_allclose(found, exact_solution(volumes, links, loads), rtol=1e-13)


@pytest.mark.parametrize("name", ["example1", "necrotic_spheroid"])
def test_the_path_of_an_accelerator_gives_the_same_values_and_derivatives(
    float64, monkeypatch, name
):
    model, method = fkjax.load_model(name), fkjax.Volumes(4, 12)
    first = next(iter(model.parameters))

    def solved(model):
        def population(value):
            return fkjax.solve(model, [3.0], {first: value}, method=method).population[0]

        return jax.jvp(population, (model.parameters[first],), (1.0,))

    expected, calls = solved(model), []

    def parallel(*system):
        calls.append(system)
        return tridiagonal.cyclic_reduction(*system)

    monkeypatch.setattr(tridiagonal, "thomas", parallel)
    found = solved(model.replace(parameters=model.parameters | {"compiled_anew": 0}))
    assert calls and np.array(found) == pytest.approx(np.array(expected), rel=1e-10)
