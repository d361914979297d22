"""Likelihoods against scipy.stats, and their maxima against scipy.optimize."""

import jax
import numpy as np
import pytest
from scipy import optimize, stats

import fkjax
from fkjax.noise import NOISE_MODELS, noise_named

pytestmark = pytest.mark.filterwarnings("ignore::fkjax.ResultWarning")

TIME = np.repeat(np.linspace(0, 40, 15), 2)
TRUTH = {"rho": 0.12, "K": 900.0, "V0": 6.0}
SIZES = {"lognormal": [0.2], "additive": [1.5], "proportional": [0.15], "combined": [12.0, 0.04]}
MODEL = fkjax.load_model("gompertz")


def distribution(noise_model, rho, capacity, start, *sizes):
    mean = capacity * (start / capacity) ** np.exp(-rho * TIME)
    if noise_model == "lognormal":
        return stats.lognorm(sizes[0], scale=mean)
    parts = {"additive": (sizes[0], 0), "proportional": (0, sizes[0])}.get(noise_model, sizes)
    return stats.norm(mean, np.hypot(parts[0], parts[1] * mean))


def sample(noise_model, limit):
    values = distribution(noise_model, *TRUTH.values(), *SIZES[noise_model]).rvs(random_state=3)
    return fkjax.Data(TIME, np.maximum(values, limit), censored=values < limit)


def reference(noise_model, data, values):
    found = distribution(noise_model, *values)
    return np.where(data.censored, found.logcdf(data.value), found.logpdf(data.value)).sum()


@pytest.mark.parametrize("limit", [-np.inf, 25.0])
@pytest.mark.parametrize("noise_model", SIZES)
def test_the_fit_is_the_maximum_of_the_true_likelihood(noise_model, limit):
    data = sample(noise_model, limit)
    assert data.censored.any() == (limit > 0)
    best = optimize.minimize(
        lambda logs: -reference(noise_model, data, np.exp(logs)),
        np.log([*TRUTH.values(), *SIZES[noise_model]]),
        method="Nelder-Mead",
        options={"xatol": 1e-7, "fatol": 1e-10, "maxfev": 5000},
    )
    (fit,) = fkjax.fit(MODEL, data, noise_model=noise_model).fits
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-6)
    assert fit.aic == pytest.approx(2 * len(best.x) + 2 * best.fun, abs=1e-5)
    estimates = [found.estimate for found in fit.parameters.values()]
    np.testing.assert_allclose(estimates, np.exp(best.x[:3]), rtol=1e-4)
    assert fit.noise["sd"] == pytest.approx(np.exp(best.x[3]) * np.sqrt(30 / 27), rel=1e-3)


def test_optax_reaches_the_same_maximum_with_censoring_and_two_noise_sizes():
    data = sample("combined", 25.0)
    first, second = (
        fkjax.fit(MODEL, data, noise_model="combined", optimizer=name).fits[0]
        for name in ("lm", "lbfgs")
    )
    assert second.converged
    assert second.log_likelihood == pytest.approx(first.log_likelihood, abs=1e-6)


@pytest.mark.parametrize("noise_model", SIZES)
def test_public_log_likelihood_and_its_gradient(float64, noise_model):
    data, values = sample(noise_model, 25.0), np.array([*TRUTH.values(), *SIZES[noise_model]])

    def ours(values):
        parameters = dict(zip(TRUTH, values, strict=False))
        return fkjax.log_likelihood(
            MODEL, data, parameters, noise=values[3:], noise_model=noise_model
        )

    value, gradient = jax.jit(jax.value_and_grad(ours))(values)
    assert value == pytest.approx(reference(noise_model, data, values), rel=1e-12)
    differences = [
        (reference(noise_model, data, values + step) - reference(noise_model, data, values - step))
        / (2 * step.sum())
        for step in np.diag(1e-6 * values)
    ]
    np.testing.assert_allclose(gradient, differences, rtol=1e-5)


def test_an_impossible_model_has_no_likelihood(float64):
    assert fkjax.log_likelihood(MODEL, sample("lognormal", 0), {"K": -1.0}, noise=0.1) == -np.inf
    with pytest.raises(fkjax.InputError, match="give sd for population"):
        fkjax.log_likelihood(MODEL, sample("lognormal", 0))


def test_known_deviations_weight_the_points_and_are_not_rescaled():
    sd = np.linspace(1, 20, len(TIME))
    values = sample("additive", -np.inf).value
    expected, covariance = optimize.curve_fit(
        lambda time, rho, capacity, start: capacity * (start / capacity) ** np.exp(-rho * time),
        TIME,
        values,
        list(TRUTH.values()),
        sigma=sd,
        absolute_sigma=True,
    )
    (fit,) = fkjax.fit(MODEL, fkjax.Data(TIME, values, sd=sd), noise_model="additive").fits
    np.testing.assert_allclose([e.estimate for e in fit.parameters.values()], expected, rtol=1e-6)
    np.testing.assert_allclose(fit.covariance, covariance, rtol=1e-4)
    assert fit.noise["sd"] is None


def test_zeros_are_censored_with_a_warning_and_never_dropped():
    values = sample("lognormal", 0).value
    zeroed = np.where(values < 25, 0.0, values)
    with pytest.warns(fkjax.ResultWarning, match="zero.*censored"):
        (fit,) = fkjax.fit(MODEL, fkjax.Data(TIME, zeroed)).fits
    explicit = sample("lognormal", zeroed[zeroed > 0].min())
    assert fit.observations == len(TIME)
    assert fit.log_likelihood == pytest.approx(fkjax.fit(MODEL, explicit).fits[0].log_likelihood)


def test_a_negative_value_names_its_place_and_the_remedy():
    with pytest.raises(fkjax.InputError, match="time 2: the value -1.*additive"):
        fkjax.fit(MODEL, fkjax.Data([1, 2, 3, 4, 5], [1, -1, 3, 4, 5]))


@pytest.mark.parametrize("noise_model", ["proportional", "combined"])
def test_zeros_do_not_make_a_relative_likelihood_unbounded(float64, noise_model):
    model = fkjax.load_model("gompertz")
    data = fkjax.Data(np.arange(10), [0, 0, 1.4, 3.3, 4.6, 7.5, 8.1, 10.6, 10.2, 11.9])
    with pytest.warns(fkjax.ResultWarning) as issued:
        calibration = fkjax.fit(model, data, noise_model=noise_model)
        (fit,) = calibration.fits
        again = fkjax.log_likelihood(fit.model, data, noise=fit.noise, noise_model=noise_model)
    assert "2 zero(s)" in str(issued[0].message)
    assert fit.parameters["V0"].estimate > 1e-3 and fit.log_likelihood < 0
    # The fit reports its noise scaled by n/(n - p), a little off the maximum.
    assert fit.log_likelihood - 1 < float(again) < fit.log_likelihood


COUNTING = '''
from fkjax.noise.base import Noise


class Counting(Noise):
    """y = f + sd·√f·ε"""

    powers = {"sd": 0.5}
'''


def test_a_new_noise_model_is_one_file_and_one_line(tmp_path, monkeypatch, float64):
    (tmp_path / "counting_noise.py").write_text(COUNTING, encoding="utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(NOISE_MODELS, "counting", "counting_noise:Counting")

    def scatter(rho, capacity, start, sd):
        mean = capacity * (start / capacity) ** np.exp(-rho * TIME)
        return stats.norm(mean, sd * np.sqrt(mean))

    data = fkjax.Data(TIME, scatter(*TRUTH.values(), 0.7).rvs(random_state=0))
    best = optimize.minimize(
        lambda logs: -scatter(*np.exp(logs)).logpdf(data.value).sum(),
        np.log([*TRUTH.values(), 0.7]),
        method="Nelder-Mead",
        options={"xatol": 1e-7, "fatol": 1e-10},
    )
    calibration = fkjax.fit(MODEL, data, noise_model="counting")
    (fit,), sd = calibration.fits, np.exp(best.x[3])
    np.testing.assert_allclose(list(calibration.parameters.values()), np.exp(best.x[:3]), rtol=1e-4)
    again = fkjax.log_likelihood(fit.model, data, noise=sd, noise_model="counting")
    assert [fit.log_likelihood, again] == pytest.approx([-best.fun] * 2, abs=1e-6)
    bands = calibration.bands([30.0])
    added = (bands.prediction_upper - bands.estimate) ** 2 - (bands.upper - bands.estimate) ** 2
    assert added == pytest.approx(
        stats.t.ppf(0.975, 27) ** 2 * sd**2 * 30 / 27 * bands.estimate, 1e-3
    )


@pytest.mark.parametrize("name", ["lognormal", "additive", "proportional"])
def test_fisher_weights_are_the_spread_of_the_true_score(name):
    def law(mean):
        spread = 0.3 * mean if name == "proportional" else 0.3
        return stats.lognorm(0.3, scale=mean) if name == "lognormal" else stats.norm(mean, spread)

    values = law(2.0).ppf((np.arange(100_000) + 0.5) / 100_000)
    scores = (law(2.0001).logpdf(values) - law(1.9999).logpdf(values)) / 2e-4
    weight = noise_named(name).fisher_weights(np.array(2.0), 0.3)
    assert weight == pytest.approx(scores.std(), rel=1e-3)


@pytest.mark.parametrize("closed", [False, True], ids=["open", "intervals"])
@pytest.mark.parametrize("noise_model", SIZES)
def test_censoring_on_both_sides_and_between_limits(float64, noise_model, closed):
    raw = sample(noise_model, -np.inf).value
    below, above = raw < 25, raw > 700
    ends = np.select([below, above], [4.0, 880.0], np.nan) if closed else np.nan
    data = fkjax.Data(TIME, raw.clip(25, 700), censored=below, censored_above=above, limit=ends)
    low, high = (4, 880) if closed else (-np.inf, np.inf)

    def exact(logs):
        law = distribution(noise_model, *np.exp(logs))
        chances = [law.cdf(25) - law.cdf(low), law.sf(700) - law.sf(high)]
        return np.log(np.select([below, above], chances, law.pdf(raw)) + 1e-300).sum()

    def ours(logs):
        values = jax.numpy.exp(logs)
        parameters = dict(zip(TRUTH, values, strict=False))
        return fkjax.log_likelihood(
            MODEL, data, parameters, noise=values[3:], noise_model=noise_model
        )

    start = np.log([*TRUTH.values(), *SIZES[noise_model]])
    value, gradient = jax.jit(jax.value_and_grad(ours))(start)
    assert value == pytest.approx(exact(start), rel=1e-10)
    differences = [(exact(start + h) - exact(start - h)) / 2e-6 for h in 1e-6 * np.eye(len(start))]
    np.testing.assert_allclose(gradient, differences, rtol=1e-5, atol=1e-6)
    best = optimize.minimize(
        lambda logs: -exact(logs),
        start,
        method="SLSQP",
        tol=1e-10,
        bounds=np.add.outer(start, [-0.7, 0.7]),
    )
    calibration = fkjax.fit(MODEL, data, noise_model=noise_model)
    assert calibration.fits[0].log_likelihood == pytest.approx(-best.fun, abs=1e-5)
    assert not calibration.warnings


@pytest.mark.parametrize("noise", ["lognormal", "proportional"])
def test_the_standard_error_of_the_noise_is_its_scatter_over_repeated_series(noise):
    times, random = np.arange(20.0), np.random.default_rng(0)
    values = 5 * np.exp(0.1 * times) * (1 + 0.05 * random.standard_normal((400, 20)))
    data = fkjax.Data(np.tile(times, 400), values.ravel(), np.repeat(np.arange(400), 20))
    model = fkjax.load_model("exponential")
    fits = fkjax.fit(model, data, each=True, noise_model=noise, intervals=False).fits
    errors = [fit.noise["std_errors"]["population"]["sd"] for fit in fits]
    assert np.mean(errors) == pytest.approx(np.std([fit.noise["sd"] for fit in fits]), rel=0.08)
