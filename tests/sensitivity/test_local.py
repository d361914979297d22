"""Derivatives against closed forms and an independent solution, and the Fisher information."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fkjax
from experiments.sensitivity import example1_derivatives
from fkjax import Dose, InputError, Model, ResultWarning

TIMES = np.array([0.0, 3.0, 20.0, 55.0])


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.floats(0.01, 1), st.floats(100, 1e4), st.floats(0.1, 10))
def test_the_gompertz_curve(rho, capacity, start):
    values = {"rho": rho, "K": capacity, "V0": start}
    result = fkjax.local_sensitivity(fkjax.load_model("gompertz"), TIMES, values)
    memory = np.exp(-rho * TIMES)
    volume = capacity * (start / capacity) ** memory
    exact = {"rho": rho * TIMES * memory * np.log(capacity / start), "K": 1 - memory, "V0": memory}
    for name, elasticity in exact.items():
        np.testing.assert_allclose(result.elasticities[name][:, 0], elasticity, atol=1e-11)
        slope = result.derivatives[name][:, 0] * values[name] / volume
        np.testing.assert_allclose(slope, elasticity, atol=1e-11)


def test_example1_against_differences_of_the_reference():
    times, observe = [1.0, 4.0, 10.0], ("population", "spread")
    result = fkjax.local_sensitivity(fkjax.load_model("example1"), times, observe=observe)
    assert result.error_estimate <= 1e-4 and not result.warnings
    for name, exact in example1_derivatives(times, observe, tolerance=1e-5).items():
        error = np.abs(result.derivatives[name] - exact).max(axis=0)
        assert error[0] < 1e-4 * np.abs(exact[:, 0]).max()
        assert error[1] < 1e-4 * np.abs(exact[:, 1]).max() + 1e-8


def test_a_dosed_disc_and_a_derivative_that_is_zero():
    """Under the exponential law diffusion moves cells without changing their number."""
    model = Model(
        parameters={"rho": 0.3, "D": 0.05, "kill": 0.6},
        duration=2,
        radius=1,
        shape="disc",
        law="exponential",
        rate="rho * t",
        diffusion="D",
        initial="1 + r^2",
        doses=[Dose(1, "kill")],
    )
    times = np.array([0.5, 2.0])
    result = fkjax.local_sensitivity(model, times)
    undosed = 1.5 * np.pi * np.exp(0.15 * times**2)
    assert not result.warnings
    np.testing.assert_allclose(result.derivatives["kill"][:, 0], -undosed * [0, 1], rtol=1e-4)
    by_rho = undosed * [1, 0.4] * times**2 / 2
    np.testing.assert_allclose(result.derivatives["rho"][:, 0], by_rho, rtol=1e-4)
    assert np.abs(result.derivatives["D"]).max() < 1e-10
    with pytest.warns(ResultWarning, match="cannot determine D"):
        information = result.information(0.01)
    assert information.std_errors["D"] == np.inf and np.isfinite(information.std_errors["rho"])


def test_an_infinite_derivative_is_not_reported_as_zero():
    model = Model(parameters={"V0": 0, "rho": 1}, duration=1, rate="rho", capacity=2, initial="V0")
    with pytest.warns(ResultWarning, match="by V0 is left out"):
        result = fkjax.local_sensitivity(model, [1.0])
    assert np.isnan(result.derivatives["V0"]).all() and (result.derivatives["rho"] == 0).all()


def test_information_is_that_of_a_straight_line():
    """ln V = ln V0 + rho t, so the errors are those of linear regression."""
    model, times = fkjax.load_model("exponential"), np.array([1.0, 2.0, 6.0, 9.0])
    information = fkjax.local_sensitivity(model, times).information(0.02)
    squares = np.sum((times - times.mean()) ** 2)
    assert information.std_errors["rho"] == pytest.approx(0.02 / np.sqrt(squares))
    intercept = 0.02 * np.sqrt(1 / 4 + times.mean() ** 2 / squares)
    assert information.relative_errors["V0"] == pytest.approx(intercept)
    assert information.matrix[0, 0] == pytest.approx(np.sum(times**2) / 0.02**2)
    assert all(combination.determined for combination in information.combinations)


def test_additive_noise_weighs_the_values_themselves():
    model = fkjax.load_model("exponential").with_parameters({"rho": 0.5, "V0": 3})
    information = fkjax.local_sensitivity(model, [2.0]).information(0.1, "additive", free="V0")
    assert information.std_errors == {"V0": pytest.approx(0.1 / np.e)}


def test_only_the_product_of_two_factors_is_determined():
    parameters = {"b": 2.0, "c": 0.1, "V0": 5.0}
    model = Model(parameters=parameters, duration=9, law="exponential", rate="b * c", initial="V0")
    with pytest.warns(ResultWarning, match="cannot determine b, c to"):
        information = fkjax.local_sensitivity(model).information()
    worst = information.combinations[-1]
    assert not worst.determined and worst.std_error == np.inf
    assert worst.weights["b"] == pytest.approx(-worst.weights["c"])
    assert worst.weights["V0"] == pytest.approx(0, abs=1e-9)
    assert information.std_errors["b"] == np.inf and information.relative_errors["V0"] < 0.05


def test_bad_requests():
    model = fkjax.load_model("gompertz")
    with pytest.raises(InputError, match="Did you mean 'rho'"):
        fkjax.local_sensitivity(model, vary="rh")
    with pytest.raises(InputError, match="is an array"):
        fkjax.local_sensitivity(
            model.replace(parameters=model.parameters | {"c": np.ones(2)}), vary="c"
        )
    result = fkjax.local_sensitivity(model, TIMES, vary="rho")
    with pytest.raises(InputError, match="no derivative by 'K'"):
        result.information(free="K")
    with pytest.raises(InputError, match="positive"):
        result.information(0)
