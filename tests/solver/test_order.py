"""Orders of convergence at fixed resolutions, against closed forms."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from experiments.accuracy.references import gompertz as reference
from fkjax import Galerkin, Model, Volumes, solve
from fkjax.solver.observables import Request
from fkjax.solver.running import run
from tests.solver import truths
from tests.solver.truths import error, order

pytestmark = pytest.mark.usefixtures("strict")


def forward(model, times, method, observe="population"):
    """One run, compiled once for any number of substeps."""
    ((_, level),) = method.levels(model)
    request = Request.of(model, observe)
    return np.asarray(run(model, np.array(times, float), request, level, forward_only=True).values)


def test_galerkin_is_fourth_order_in_time():
    model = Model(
        duration=1,
        max_age=2,
        half_width=1,
        rate=1,
        capacity=2,
        diffusion=0.02,
        initial="exp(2 * cos(pi * x))",
    )
    data = reference.Data(np.zeros_like, lambda x: 2 * np.cos(np.pi * x))
    known = reference.solve(reference.Problem(1, 2, 1, 2, lambda t, a: 0.02, data), [1], 1e-9)
    truth = [[known.population[0], known.spread[0]]]
    coarse, fine = (forward(model, [1], Galerkin(1, 24, n), "spread") for n in (6, 12))
    assert order(coarse, fine, truth) > 3.5


def test_galerkin_converges_spectrally_in_any_unit_of_length():
    model = Model(
        duration=1,
        half_width=500,
        law="exponential",
        rate=0.3,
        diffusion=1e4,
        initial="2 + cos(pi * x / 500)",
    )
    truth = np.exp(0.3) * (2 + np.exp(-1e4 * (np.pi / 500) ** 2) * np.cos(0.2 * np.pi))
    coarse, fine = (
        forward(model, [1], Galerkin(10, modes, 16), "density:x=100")[0, 1] for modes in (12, 32)
    )
    assert error(fine, truth) < 1e-8 < error(coarse, truth) < 1e-2


def test_volumes_are_second_order_in_time():
    model = truths.gaussian_seed(half_width=1)
    truth = truths.gaussian_truth(model, 1, [1])[:, :2]
    coarse, fine = (forward(model, [1], Volumes(1, 4096, n), "spread") for n in (8, 16))
    assert order(coarse, fine, truth) == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize(
    ("dimension", "domain"),
    [
        (2, {"radius": 1, "shape": "disc"}),
        (3, {"radius": 1, "shape": "ball"}),
        (2, {"half_width": [0.9, 1]}),
    ],
    ids=["disc", "ball", "box"],
)
def test_volumes_are_second_order_in_space(dimension, domain):
    model = truths.gaussian_seed(**domain)
    truth = truths.gaussian_truth(model, dimension, [1])[:, :2]
    coarse, fine = (forward(model, [1], Volumes(10, cells, 8), "spread") for cells in (48, 96))
    assert order(coarse, fine, truth) == pytest.approx(2, abs=0.2)


def test_age_is_second_order_with_doses_a_corner_jump_and_a_pole():
    times = [1.2, 1.9, 3.3]
    truth = truths.treated_population(times)
    coarse, fine = (
        solve(truths.treated(), times, method=Volumes(steps, age_nodes=1)).population
        for steps in (64, 128)
    )
    assert order(coarse, fine, truth) > 1.7


@pytest.mark.parametrize(("onset", "by_parameter"), [(0.75, False), (0.7123, True)])
def test_cell_division_is_second_order(onset, by_parameter):
    model, truth = truths.division(onset, by_parameter)
    times = [1.234, 4]
    coarse, fine = (solve(model, times, method=Volumes(steps)).population for steps in (32, 256))
    assert order(coarse, fine, truth(times)) / 3 > 1.8


def test_two_tissues_are_second_order():
    model, density = truths.two_tissues(0.25)
    coarse, fine = (
        forward(model, [5], Volumes(10, cells, 32), "density:x=-0.5,density:x=0.7")[0, 1:]
        for cells in (32, 64)
    )
    assert order(coarse, fine, [density(5, -0.5), density(5, 0.7)]) == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize("law", ["gompertz", "logistic", "custom"])
def test_coefficients_that_vary_in_time_are_second_order(law):
    growth = {
        "gompertz": lambda u, t: -(1 + t) * u * np.log(u / (2 + np.sin(t))),
        "logistic": lambda u, t: (1 + t) * u * (1 - u / (2 + np.sin(t))),
        "custom": lambda u, t: u * (1 + t - u**0.5),
    }[law]
    model = Model(
        duration=2,
        law=growth if law == "custom" else law,
        rate=lambda t: 1 + t,
        capacity=lambda t: 2 + jnp.sin(t),
        mortality="0.3 * t^2",
        initial=0.1,
    )
    truth = solve_ivp(
        lambda t, u: growth(u, t) - 0.3 * t**2 * u,
        (0, 2),
        [0.1],
        t_eval=[0.7, 2],
        rtol=1e-12,
        atol=0,
    ).y.T
    coarse, fine = (forward(model, [0.7, 2], Volumes(10, substeps=n)) for n in (8, 16))
    assert order(coarse, fine, truth) == pytest.approx(2, abs=0.2)
