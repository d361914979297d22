"""Recovering the paper's examples through the full equation."""

import jax
import numpy as np
import optax
import pytest

import fkjax
from fkjax.calibration.demonstration import TIMES, synthetic_data

pytestmark = pytest.mark.filterwarnings("ignore::fkjax.ResultWarning")

EXAMPLE = fkjax.load_model("example1")
ADAM = optax.adam(0.05)


def solved(model, times, method, observe="population"):
    with jax.enable_x64(True):
        solution = fkjax.solve(model, times, method=method, observe=observe)
        return jax.tree.map(np.asarray, solution)


@pytest.fixture(scope="module")
def truth():
    return solved(EXAMPLE, TIMES, fkjax.Galerkin(80, 24, 8), "density")


def starts(model, names):
    return [{name: factor * model.parameters[name] for name in names} for factor in (3, 1 / 3)]


@pytest.mark.parametrize("name", ["example1", "example2", "example3"])
def test_optax_recovers_growth_from_starts_three_times_off(name):
    model, free = fkjax.load_model(name), ["rho", "log_capacity"]
    times = np.arange(1, 9) / 8 if name == "example2" else np.arange(1.0, 11.0)
    method = fkjax.Galerkin(80 if name == "example2" else 20, 12)
    data = fkjax.Data(times, solved(model, times, fkjax.Galerkin(160, 16, 4)).population)
    for optimizer in (ADAM, "lbfgs"):
        for start in starts(model, free):
            options = {"free": free, "optimizer": optimizer, "method": method, "intervals": False}
            calibration = fkjax.fit(model, data, start, **options)
            assert calibration.converged
            assert calibration.parameters == pytest.approx(model.parameters, rel=1e-3)


def test_lbfgs_recovers_diffusion_from_noise_free_population(truth):
    for start in starts(EXAMPLE, EXAMPLE.parameters):
        data = fkjax.Data(TIMES, truth.population)
        calibration = fkjax.fit(EXAMPLE, data, start, optimizer="lbfgs", intervals=False)
        assert calibration.converged and calibration.error_estimate <= 1e-6
        assert calibration.parameters == pytest.approx(EXAMPLE.parameters, rel=1e-3)


def test_noisy_population_leaves_diffusion_open_and_says_what_to_measure(truth):
    data = synthetic_data(truth, 0.01, seed=2)
    calibration = fkjax.fit(EXAMPLE, data.select(data.observable == "population"))
    rho, capacity, diffusion = calibration.fits[0].parameters.values()
    assert rho.lower < 0.5 < rho.upper and capacity.lower < 1 < capacity.upper
    assert (diffusion.verdict, diffusion.std_error) == ("not determined", None)
    assert "spatial profiles" in diffusion.advice


def test_the_resolution_is_refined_at_the_optimum(truth):
    # The slow start suggests a grid that is too coarse for the fast growth of the data.
    fast = solved(
        EXAMPLE.with_parameters({"rho": 9.0}), TIMES, fkjax.Galerkin(80, 24, 8), "density"
    )
    data = fkjax.Data(TIMES, fast.population)
    calibration = fkjax.fit(EXAMPLE, data, free=["rho"], tol=1e-5, intervals=False)
    assert calibration.method.steps > 20
    np.testing.assert_allclose(calibration.fits[0].predicted, data.value, rtol=1e-5)


def test_the_published_scheme_fits_and_misleads_as_documented():
    model, times = fkjax.load_model("example3"), np.arange(1.0, 11.0)
    own = solved(model, times, fkjax.Published()).population
    options = {"free": ["rho"], "method": "published"}
    calibration = fkjax.fit(model, fkjax.Data(times, own), {"rho": 1.0}, **options)
    assert calibration.parameters["rho"] == pytest.approx(0.36, rel=1e-6)
    assert calibration.error_estimate is None and "does not solve" in calibration.warnings[0]


def test_observables_jointly_through_volumes_with_a_dose_and_a_forecast():
    model = fkjax.Model(
        parameters={"D0": 0.02, "strength": 0.6},
        bounds={"D0": (1e-3, 1), "strength": (0, 1)},
        duration=2,
        max_age=1.5,
        radius=1,
        shape="disc",
        law="logistic",
        rate=1,
        capacity=2,
        diffusion="D0",
        initial="exp(-8 * r^2)",
        newborn="exp(-8 * r^2)",
        doses=[fkjax.Dose([0.7], "strength * exp(-a)")],
    )
    method, times = fkjax.Volumes(16, 16), np.array([0.5, 1.0, 1.5])
    observe = ["population", "spread", "mean_age", "density:r=0.3", "density:age=0.4"]
    values = solved(model, times, method, observe).values
    data = fkjax.Data(
        np.repeat(times, 5),
        values.ravel(),
        observable=[label.split(":")[0] for label in observe] * 3,
        x=[np.nan, np.nan, np.nan, 0.3, np.nan] * 3,
        age=[np.nan] * 4 + [0.4] + [np.nan] * 4 + [0.4] + [np.nan] * 4 + [0.4],
        sd=0.01 * values.ravel(),
    )
    calibration = fkjax.fit(model, data, {"D0": 0.1, "strength": 0.2}, method=method)
    assert calibration.parameters == pytest.approx(model.parameters, rel=1e-5)
    longer = solved(model.replace(duration=3), [3.0], fkjax.Volumes(48, 48)).population
    forecast = calibration.bands([3.0], observe="population")
    assert forecast.estimate[0, 0] == pytest.approx(longer[0], rel=2e-3)
    assert forecast.lower[0, 0] < forecast.estimate[0, 0] < forecast.upper[0, 0]
