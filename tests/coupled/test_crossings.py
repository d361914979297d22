"""Tests on the state are found exactly, however close together, against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import fkjax
from fkjax import Model, Volumes, solve
from tests.coupled.comparing import approx

pytestmark = pytest.mark.usefixtures("float64")
METHOD = Volumes(steps=4, substeps=16)


def growing(mortality, rate=0.02, fields=None, **parameters):
    cells = {"law": f"{rate} * u", "mortality": mortality, "initial": 1e8}
    return Model(duration=100, parameters=parameters, populations={"T": cells}, fields=fields)


def log_size(model, method=METHOD, **options):
    return lambda values: jnp.log(
        solve(model, [100], values, method=method, **options).population[0]
    )


def through_tiers(levels, rates):
    """ln of the size at 100, which grows at each rate up to each level, and then at the last."""
    logs, left = jnp.log(jnp.array([1e8, *levels])), 100.0
    return logs[-1] + rates[-1] * (left - jnp.sum(jnp.diff(logs) / jnp.array(rates[:-1])))


DRUG = {"C": {"change": "-0.1 * C", "initial": 10}}
BANDS = {
    "drug band": (
        growing("0.1 * (lo < C < hi)", fields=DRUG, lo=5.5, hi=6.1),
        lambda p: np.log(1e8) + 2 - jnp.log(p["hi"] / p["lo"]),
        6.662264e8,
    ),
    "tiers": (
        growing("0.005 * (total > lo) + 0.005 * (total > lo * w)", lo=1.5e8, w=1.02),
        lambda p: through_tiers([p["lo"], p["lo"] * p["w"]], [0.02, 0.015, 0.01]),
        3.351250e8,
    ),
    "size band": (
        growing("0.015 * (lo < total < lo * w)", lo=1.5e8, w=1.002),
        lambda p: through_tiers([p["lo"], p["lo"] * p["w"]], [0.02, 0.005, 0.02]),
        7.344899e8,
    ),
    "band by abs": (
        growing("0.1 * (abs(C - c) < w)", fields=DRUG, c=5.0, w=0.01),
        lambda p: np.log(1e8) + 2 - jnp.log((p["c"] + p["w"]) / (p["c"] - p["w"])),
        1e8 * np.exp(2) * 4.99 / 5.01,
    ),
}


@pytest.mark.parametrize("name", BANDS)
def test_close_thresholds(name):
    model, exact, size = BANDS[name]
    assert np.exp(exact(model.parameters)) == approx(size, rel=1e-6)
    result = fkjax.simulate(model, [100])
    assert result.population[0] == approx(size, rel=1e-4) and not result.warnings


def test_thresholds_have_first_and_second_derivatives_down_to_a_tie():
    model, exact, _ = BANDS["tiers"]

    def orders(function):
        along = {"lo": 1.5e8, "w": 0.1}
        return jax.jit(lambda at: jax.jvp(jax.grad(function), (at,), (along,)))

    found, truth = orders(log_size(model)), orders(exact)
    for width in (1.3, 1.02, 1 + 1e-6, 1 + 1e-11):
        (slopes, bends), (true_slopes, true_bends) = (
            f({"lo": 1.5e8, "w": width}) for f in (found, truth)
        )
        assert slopes == approx(true_slopes, rel=1e-5)
        assert bends == approx(true_bends, rel=1e-3)


def test_a_peak_that_passes_a_level_within_one_step():
    fields = {"G": {"change": "-0.2 * G", "initial": 10}, "C": {"change": "0.2 * G - 0.1 * C"}}
    model = growing("0.5 * (C > level)", fields=fields, level=4.999)  # the peak is 5

    def excess(t):
        return 20 * (np.exp(-0.1 * t) - np.exp(-0.2 * t)) - 4.999

    above = brentq(excess, 10 * np.log(2), 20) - brentq(excess, 0, 10 * np.log(2))
    found = log_size(model, Volumes(), tol=1e-7)({})
    assert found == approx(np.log(1e8) + 2 - 0.5 * above, abs=1e-4)
    assert np.log(fkjax.simulate(model, [100]).population[0]) == approx(found, abs=2e-4)


@pytest.mark.parametrize(
    ("mortality", "name", "exact"),
    [
        (
            "0.03 * min(floor(total / level), 1)",
            "level",
            lambda level: through_tiers([level], [0.05, 0.02]),
        ),
        (
            "0.015 * (1 + sign(total - level))",
            "level",
            lambda level: through_tiers([level], [0.05, 0.02]),
        ),
        (
            "0.01 * (ceil(total / level) > 1) + 0.02 * (mod(total, 4 * level) < total)",
            "level",
            lambda level: through_tiers([level, 4 * level], [0.05, 0.04, 0.02]),
        ),
    ],
)
def test_steps_of_the_state_have_derivatives(mortality, name, exact):
    model = growing(mortality, 0.05, level=1e9)
    value, slope = jax.jvp(lambda level: log_size(model)({name: level}), (1e9,), (1e9,))
    assert (value, slope) == approx(jax.jvp(exact, (1e9,), (1e9,)), abs=1e-5)


def test_whole_numbers_of_a_billion_cells_are_not_counted_one_by_one():
    model = Model(duration=100, parameters={"k": 0.02}, law="k * floor(total)", initial=1e8)
    value, slope = jax.jvp(lambda k: log_size(model)({"k": k}), (0.02,), (1.0,))
    assert (value, slope) == approx((np.log(1e8) + 2, 100), rel=1e-6)


def test_floor_of_a_density_in_space_has_a_derivative():
    # Each place grows at 0.5 until it reaches the level, and then at half that rate. The slope
    # converges at first order.
    model = Model(
        duration=1,
        extent=[0, 1],
        parameters={"level": 2.0},
        law="0.5 * u * (1 - min(floor(u / level), 1) / 2)",
        initial="exp(x)",
    )

    def exact(level):
        low = jnp.log(level) - 0.5
        crossing = 2 * level * (np.exp(0.25) - 1)
        return np.exp(0.5) * (jnp.exp(low) - 1) + crossing + np.exp(0.25) * (np.e - level)

    def solved(level):
        return solve(model, [1], {"level": level}, method=Volumes(4, 200, 32)).population[0]

    assert jax.jvp(solved, (2.0,), (1.0,)) == approx(jax.jvp(exact, (2.0,), (1.0,)), rel=5e-2)


@pytest.mark.parametrize("options", [{}, {"tol": 1e-5}])
def test_a_size_that_treatment_holds_at_its_threshold(options):
    # The drug given is what just cancels growth, from the time that the level is reached.
    given = {"given": {"change": "0.1 * (total > level)"}}
    model = growing("0.1 * (total > level)", fields=given, level=2e8)

    def both(level):
        return solve(
            model, [100], {"level": level}, method=METHOD, observe="given", **options
        ).values[0]

    values, slopes = jax.jvp(both, (2e8,), (2e8,))
    np.testing.assert_allclose(values, [2e8, 2 - np.log(2)], rtol=1e-5)
    np.testing.assert_allclose(slopes, [2e8, -1], rtol=1e-4)


def test_many_cycles_of_feedback_follow_scipy():
    fields = {"C": {"change": "0.2 * (total > 2e8) - 0.05 * C"}}
    model, state, time, dosing = growing("0.3 * C", 0.1, fields), [np.log(1e8), 0.0], 0.0, 0

    def crossing(_, y):
        return y[0] - np.log(2e8)

    crossing.terminal = True
    while time < 100:
        crossing.direction = -1 if dosing else 1
        piece = solve_ivp(
            lambda _, y, on=dosing: [0.1 - 0.3 * y[1], 0.2 * on - 0.05 * y[1]],
            (time, 100),
            state,
            events=crossing,
            rtol=1e-11,
            atol=1e-12,
            max_step=0.2,
        )
        time, state, dosing = piece.t[-1], piece.y[:, -1], 1 - dosing
    assert np.log(fkjax.simulate(model, [100]).population[0]) == approx(state[0], abs=1e-4)
    assert log_size(model, tol=1e-6)({}) == approx(state[0], abs=1e-5)
