"""Intervals, verdicts, bands and comparison, where theory or SciPy knows the answer."""

import numpy as np
import optax
import pytest
from scipy import optimize, stats

import fkjax

pytestmark = pytest.mark.filterwarnings("ignore::fkjax.ResultWarning")

TIME = np.linspace(1, 40, 12)
NOISE = np.random.default_rng(1).normal(0, 0.1, len(TIME))
GOMPERTZ = fkjax.load_model("gompertz")


def log_gompertz(time, rho=0.12, capacity=900.0, start=6.0):
    return np.log(capacity) + np.log(start / capacity) * np.exp(-rho * time)


DATA = fkjax.Data(TIME, np.exp(log_gompertz(TIME) + NOISE))
EXPONENTIAL = fkjax.Data(TIME, np.exp(1 + 0.1 * TIME + NOISE))


def curve(bounds, **equation):
    values = {name: np.sqrt(low * high) for name, (low, high) in bounds.items()}
    return fkjax.Model(duration=40, parameters=values, bounds=bounds, **equation)


def test_a_straight_line_gets_the_textbook_intervals_and_bands():
    calibration = fkjax.fit(fkjax.load_model("exponential"), EXPONENTIAL)
    line, t = stats.linregress(TIME, np.log(EXPONENTIAL.value)), stats.t.ppf(0.975, 10)
    rho = calibration.fits[0].parameters["rho"]
    assert rho.std_error == pytest.approx(line.stderr, rel=1e-8)
    half = [rho.estimate - rho.lower, rho.upper - rho.estimate]
    np.testing.assert_allclose(half, t * line.stderr, rtol=1e-3)

    times = np.array([5.0, 70.0])
    bands, centre = calibration.bands(times), line.intercept + line.slope * times
    variance = line.stderr**2 * np.sum((TIME - TIME.mean()) ** 2)
    mean_variance = variance / 12 + line.stderr**2 * (times - TIME.mean()) ** 2
    np.testing.assert_allclose(np.log(bands.upper[:, 0]), centre + t * np.sqrt(mean_variance))
    lowest = centre - t * np.sqrt(mean_variance + variance)
    np.testing.assert_allclose(np.log(bands.prediction_lower[:, 0]), lowest)


def test_interval_ends_and_curves_lie_on_the_profile_that_scipy_finds():
    (fit,) = fkjax.fit(GOMPERTZ, DATA, profile=True).fits
    logs, capacity = np.log(DATA.value), fit.parameters["K"]

    def deviance(value):
        held = optimize.least_squares(
            lambda free: log_gompertz(TIME, free[0], value, free[1]) - logs, [0.12, 6.0]
        )
        return 12 * np.log(2 * held.cost / np.sum((np.log(fit.predicted) - logs) ** 2))

    threshold = 12 * np.log1p(stats.f.ppf(0.95, 1, 9) / 9)
    assert fit.profile_threshold == pytest.approx(threshold)
    for end in (capacity.lower, capacity.upper):
        assert deviance(end) == pytest.approx(threshold, abs=0.01)
    values, heights = capacity.profile[:, ::4]
    np.testing.assert_allclose(heights, [deviance(value) for value in values], atol=0.01)


def test_intervals_cover_the_truth_at_their_nominal_rate():
    logs = log_gompertz(TIME) + np.random.default_rng(2).normal(0, 0.1, (1000, len(TIME)))
    subjects = np.repeat(np.arange(1000), len(TIME)).astype(str)
    data = fkjax.Data(np.tile(TIME, 1000), np.exp(logs).ravel(), subjects)
    calibration = fkjax.fit(GOMPERTZ, data, each=True)
    for name, true in {"rho": 0.12, "K": 900, "V0": 6}.items():
        found = [fit.parameters[name] for fit in calibration.fits]
        assert 0.93 <= np.mean([one.lower < true < one.upper for one in found]) <= 0.97
        assert calibration.summary[name]["median"] == pytest.approx(true, rel=0.02)


def test_a_product_of_parameters_gets_no_tidy_interval_even_from_its_bounds():
    bounds = {"p": (0.1, 1), "q": (0.3, 0.5), "K": (10, 1e5), "V0": (0.1, 100)}
    (fit,) = fkjax.fit(curve(bounds, rate="p * q", capacity="K", initial="V0"), DATA).fits
    assert fit.converged
    for name, other in ("pq", "qp"):
        found = fit.parameters[name]
        assert (found.lower, found.upper, found.std_error) == (None, None, None)
        assert (found.identifiable, found.verdict) == (False, "not determined")
        assert f"fix {other}" in found.advice
    plain = fkjax.fit(GOMPERTZ, DATA).fits[0].parameters["K"]
    assert fit.parameters["K"].identifiable
    assert fit.parameters["K"].std_error == pytest.approx(plain.std_error, rel=0.1)


def test_a_plateau_that_was_never_reached_is_bounded_below_only():
    capacity = fkjax.fit(fkjax.load_model("logistic"), EXPONENTIAL).fits[0].parameters["K"]
    assert capacity.verdict in ("bounded on one side", "at its bound")
    assert capacity.lower > EXPONENTIAL.value.max() and capacity.upper is None
    assert "later" in capacity.advice


@pytest.mark.parametrize("optimizer", ["lm", "lbfgs", "adam"])
def test_a_bound_holds_and_is_reported(optimizer):
    bounds = {"rho": (0.01, 1), "K": (10, 600), "V0": (0.1, 100)}
    model = curve(bounds, rate="rho", capacity="K", initial="V0")
    (fit,) = fkjax.fit(model, DATA, optimizer=optimizer).fits
    held = optimize.least_squares(
        lambda free: log_gompertz(TIME, free[0], 600, free[1]) - np.log(DATA.value),
        [0.12, 6.0],
        ftol=1e-14,
    )
    capacity = fit.parameters["K"]
    assert (fit.converged, capacity.verdict, capacity.upper) == (True, "at its bound", None)
    assert capacity.estimate == pytest.approx(600, rel=1e-12)
    assert fit.parameters["rho"].estimate == pytest.approx(held.x[0], rel=1e-5)


def test_an_optimiser_that_goes_nowhere_is_not_called_converged():
    calibration = fkjax.fit(GOMPERTZ, DATA, optimizer=optax.sgd(0.0))
    assert not calibration.converged
    assert "did not converge" in calibration.warnings[0]
    assert calibration.fits[0].parameters["K"].std_error is None


def test_more_starts_find_the_better_optimum_and_failed_ones_do_no_harm():
    # The rate has a false optimum near p = 1, the true one near 5, and no value beyond 7.
    rate = "0.06 * exp(-(p - 1)^2) + 0.12 * exp(-(p - 5)^2) + 0 * sqrt(7 - p)"
    model = curve({"p": (0.5, 10)}, rate=rate, capacity=900, initial=6)
    one, many = (fkjax.fit(model, DATA, {"p": 0.8}, starts=n, intervals=False) for n in (1, 16))
    assert one.parameters["p"] == pytest.approx(1, abs=0.01)
    assert many.converged and many.parameters["p"] == pytest.approx(5, abs=0.3)


def test_a_short_series_has_its_own_status_and_spoils_no_other():
    subjects = ["long"] * 12 + ["short"] * 2
    data = fkjax.Data([*TIME, 1, 2], [*DATA.value, 5, 6], subjects)
    long, short = fkjax.fit(GOMPERTZ, data, each=True).fits
    assert (short.converged, short.status) == (False, "too few observations")
    assert long.log_likelihood == pytest.approx(fkjax.fit(GOMPERTZ, DATA).fits[0].log_likelihood)


def test_compare_ranks_the_true_law_first_and_forecasts_without_the_late_points():
    comparison = fkjax.compare(DATA, ["exponential", "logistic", "gompertz"])
    assert [ranked.model for ranked in comparison.models] == ["gompertz", "logistic", "exponential"]
    worst, logs = comparison.models[-1], np.log(DATA.value)
    squares = np.sum((np.polyval(np.polyfit(TIME, logs, 1), TIME) - logs) ** 2)
    deviance = 12 * np.log(2 * np.pi * np.e * squares / 12) + 2 * logs.sum()
    assert worst.aicc == pytest.approx(deviance + 6 + 24 / 8)
    assert worst.bic == pytest.approx(deviance + 3 * np.log(12))
    errors = np.polyval(np.polyfit(TIME[:9], logs[:9], 1), TIME[9:]) - logs[9:]
    assert comparison.held_out == 3
    assert worst.forecast_error == pytest.approx(np.sqrt(np.mean(errors**2)))
