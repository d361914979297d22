"""Division and death at a set age keep the method's order, in values and in derivatives."""

from pathlib import Path

import jax
import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

import fkjax
from fkjax import Galerkin, Model, Volumes, load_model, local_sensitivity, simulate, solve
from fkjax.solver.observables import Request
from fkjax.solver.running import run

pytestmark = [
    pytest.mark.filterwarnings("error::fkjax.ResultWarning"),
    pytest.mark.filterwarnings("ignore:.*could still divide"),  # as they do in the truths
]
CASES = Path(__file__).parent / "cases"


@pytest.mark.parametrize(
    ("name", "times", "truth"),
    [
        ("rt_cycle_6weeks", [168, 504, 1008], [7.678491e7, 2.742878e9, 5.844394e11]),
        ("instant_k10", [60, 120], [15080, 100480]),
        ("pk_phase_specific", [72, 168, 336], [38741.31, 178647.4, 2572329]),
        ("lifespans1000", [30, 300, 3000], [0.2648308, 1.343938e-3, 1.522254e-26]),
    ],
)
def test_cell_cycles_in_lab_units(name, times, truth):
    found = simulate(load_model(CASES / f"{name}.toml"), times).population
    np.testing.assert_allclose(found, truth, rtol=1e-4)


def test_both_derivatives_by_the_age_of_division(float64):
    model, times = load_model(CASES / "division_age.toml"), np.array([24.0, 72, 120])
    found = fkjax.local_sensitivity(model, times, vary="cycle")
    truth = [-10.450865, -1427.2490, -11682.582]
    assert found.derivatives["cycle"][:, 0] == pytest.approx(truth, rel=1e-4)

    # A step far smaller than a cell shows the curvature that autodiff sees on that grid.
    above, below = (
        fkjax.local_sensitivity(model, times, {"cycle": cycle}, vary="cycle").derivatives["cycle"]
        for cycle in (18.4001, 18.3999)
    )
    assert (above - below)[-1, 0] / 2e-4 == pytest.approx(-2546.9, rel=5e-3)


def test_a_fit_finds_the_age_of_division():
    data = fkjax.read_data(CASES / "division_age_noisy.csv")
    model = load_model(CASES / "division_age.toml")
    cycle, k = fkjax.fit(model, data, {"cycle": 20, "k": 0.3}).fits[0].parameters.values()
    assert (cycle.estimate, k.estimate) == pytest.approx((17.8716, 0.304133), rel=1e-3)
    assert (cycle.lower, cycle.upper) == pytest.approx((16.7505, 18.6990), rel=1e-3)


def test_death_from_a_set_age_has_its_hessian(strict):
    """With an inflow of 1, the population settles at c + (1 - exp(-k·(4 - c)))/k."""
    model = Model(
        parameters={"c": 1.3},
        duration=5,
        max_age=4,
        law="exponential",
        rate=0,
        mortality="0.4 * (a > c) + 0.3 * (c < a)",
        newborn=1,
        initial=1,
    )

    def final(c):
        return solve(model, [5], {"c": c}, method=Volumes(10, age_nodes=3)).population[0]

    slope, curvature = jax.jit(lambda c: jax.jvp(jax.grad(final), (c,), (1.0,)))(1.25)
    left = np.exp(-0.7 * 2.75)
    assert (slope, curvature) == pytest.approx((1 - left, -0.7 * left), rel=1e-3)


@pytest.mark.parametrize("method", [Volumes(40, 2, 8, 3), Galerkin(40, 2, 2, 3)])
def test_a_law_that_changes_at_set_ages(float64, method):
    model = Model(
        parameters={"c": 1.37},
        duration=5,
        max_age=4,
        half_width=0.5,
        rate="where(a < c, 2, 0.3)",
        capacity=3,
        mortality="0.8 * (1.41 < a < 2.9)",
        newborn=0.2,
        initial=1,
    )

    def slope(age, u):
        return -u * ((2 if age < 1.37 else 0.3) * np.log(u / 3) + 0.8 * (1.41 < age < 2.9))

    options = {"rtol": 1e-12, "atol": 1e-14, "dense_output": True}
    density = solve_ivp(slope, (0, 4), [0.2], **options).sol
    population, moment = (
        quad(lambda a, n=n: a**n * density(a)[0], 0, 4, points=[1.37, 1.41, 2.9])[0] for n in (0, 1)
    )
    request = Request.of(model, "mean_age,density:age=1.39")
    found = run(model, np.array([5.0]), request, method.finest(model), forward_only=True).values[0]
    assert found[:2] == pytest.approx([population, moment / population], rel=1e-5)
    assert found[2] == pytest.approx(density(1.39)[0], rel=1e-3)


def test_short_pulses_raise_no_false_alarm():
    result = simulate(load_model(CASES / "pulses.toml"), [96])
    assert result.population[0] == pytest.approx(145.79, rel=1e-4)
    assert result.error_estimate < 1e-4 and result.method.steps < 400


def test_the_derivative_by_the_gap_between_pulses():
    result = local_sensitivity(load_model(CASES / "pulses.toml"), [96], tol=1e-5)
    assert result.derivatives["gap"][0, 0] == pytest.approx(12.146, abs=5e-4)
