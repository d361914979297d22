"""Coupled models with ages, against chains of stages, which need no grid in age."""

import jax
import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

import fkjax
from fkjax import Model, Volumes

# Dividing at the rate k²a/(1 + ka) is passing two stages of rate k.
ERLANG = Model(
    parameters={"k": 1.5},
    duration=8,
    populations={"cycling": {"max_age": 16, "initial": "0"}, "resting": {"initial": 0.1}},
    transfers=[
        {"from": "cycling", "to": "cycling", "rate": "k^2 * a / (1 + k * a)", "offspring": 2},
        {"from": "cycling", "to": "resting", "rate": "total"},
        {"from": "resting", "to": "cycling", "rate": 0.4},
    ],
)


def stages(k):
    def slopes(_, y):
        first, second, resting = y
        crowding = y.sum()
        return (
            2 * k * second + 0.4 * resting - (k + crowding) * first,
            k * first - (k + crowding) * second,
            crowding * (first + second) - 0.4 * resting,
        )

    y = solve_ivp(slopes, (0, 7.3), [0, 0, 0.1], rtol=1e-11, atol=1e-14).y[:, -1]
    return np.array([y.sum(), y[:2].sum(), y[2]])


def test_dividing_and_resting_cells_at_second_order_and_at_the_tolerance():
    result = fkjax.simulate(ERLANG, [7.3], observe="cycling,resting")
    np.testing.assert_allclose(result.values[0], stages(1.5), rtol=1e-4)
    plain = (
        fkjax.simulate(ERLANG, [7.3], observe="cycling,resting", method=Volumes(steps), tol=0.5)
        for steps in (48, 96)
    )
    coarse, fine = (np.abs(each.values[0] / stages(1.5) - 1).max() for each in plain)
    assert 3.5 < coarse / fine < 4.5


def test_ages_are_kept_and_a_set_age_has_its_gradient(float64):
    model = Model(
        parameters={"onset": 1.0, "k": 0.8},
        duration=3,
        populations={
            "young": {"max_age": 5.33, "initial": "a < 2"},
            "marked": {"max_age": 6, "initial": 0},
        },
        transfers=[{"from": "young", "to": "marked", "rate": "k * (a > onset)", "keep_age": True}],
    )

    def solved(onset):
        labels = "young,mean_age,density:age=3.5,density:marked:age=3.5"
        method = Volumes(150)
        values = fkjax.solve(model, [2.35], {"onset": onset}, method=method, observe=labels).values[
            0
        ]
        return values[1], values

    def young(onset):
        return quad(lambda a: np.exp(-0.8 * min(a + 2.35 - onset, 2.35)), 0, 2, points=[onset])[0]

    slope, values = jax.jacfwd(solved, has_aux=True)(1.0)  # which lies on a face of the grid
    assert values[0] == pytest.approx(2, rel=1e-8)  # the start's edge is placed to a sliver
    np.testing.assert_allclose(values[1:4], [young(1), 3.35, 1], rtol=1e-4)
    assert slope == pytest.approx((young(1.0001) - young(0.9999)) / 2e-4, rel=1e-2)
    assert values[4] == pytest.approx(1 - np.exp(-0.8 * 2.35), rel=5e-3)


@pytest.mark.filterwarnings("ignore:.*could still divide")  # in the truth too
def test_a_mortality_by_the_count_divides_the_linear_solution():
    """u = v/(1 + c∫V dt). The linear model takes the other path through the solver."""
    given = {"law": "exponential", "rate": 0, "duration": 5, "max_age": 3, "initial": "exp(-a)"}
    given |= {"fertility": "2 * (a > 0.75)", "doses": [fkjax.Dose([2.2], "0.9 * (a < 0.5)")]}
    times = np.append(np.linspace(0, 2.2 - 1e-9, 111), np.linspace(2.2, 5, 141))
    linear = fkjax.simulate(Model(**given), times, tol=1e-5).population
    result = fkjax.simulate(Model(mortality="0.1 * count(total)", **given), [5], tol=2e-4)
    expected = linear[-1] / (1 + 0.1 * np.trapezoid(linear, times))
    assert result.population[0] == pytest.approx(expected, rel=3e-4)
