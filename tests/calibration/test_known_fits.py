"""Fits whose answers others have published, or that SciPy gives."""

import numpy as np
import pytest
from scipy.optimize import least_squares

import fkjax

pytestmark = pytest.mark.filterwarnings("ignore::fkjax.ResultWarning")


@pytest.mark.parametrize("optimizer", ["lm", "lbfgs", "adam"])
def test_lung_tumours_pooled(cli, shared, optimizer):
    arguments = "--set", "V0=1", "--free", "rho,K", "--optimizer", optimizer, "--json"
    outcome = cli("fit", "gompertz", shared("data/lung_vol_data.txt"), *arguments)
    (fit,) = outcome.json["fits"]
    assert (outcome.code, fit["converged"], fit["observations"]) == (0, True, 188)
    for name, estimate, error in [("rho", 0.0976918, 0.0052208), ("K", 4106.06, 836.42)]:
        assert fit["parameters"][name]["estimate"] == pytest.approx(estimate, rel=1e-5)
        assert fit["parameters"][name]["std_error"] == pytest.approx(error, rel=1e-4)
    assert fit["noise"]["sd"] == pytest.approx(0.493621, rel=1e-5)


def test_dnase_as_r_fits_it_at_negative_times(shared):
    raw = fkjax.read_data(shared("data/DNase_run1.csv"), time="conc")
    data = fkjax.Data(np.log(raw.time), raw.value)
    (fit,) = fkjax.fit(fkjax.load_model("gompertz"), data, noise_model="additive").fits
    rho, capacity, start = (fit.parameters[name] for name in ("rho", "K", "V0"))
    assert capacity.estimate == pytest.approx(4.60333, rel=1e-4)
    assert capacity.std_error == pytest.approx(0.65321, rel=1e-3)
    assert np.exp(-rho.estimate) == pytest.approx(0.71647, rel=1e-4)
    assert np.exp(-rho.estimate) * rho.std_error == pytest.approx(0.02206, rel=1e-3)
    assert np.log(capacity.estimate / start.estimate) == pytest.approx(2.27134, rel=1e-4)
    assert fit.noise["sd"] == pytest.approx(0.02684, abs=5e-6)


def test_nist_certified_logistic(shared):
    data = fkjax.read_data(shared("data/Rat42.dat"), time="x")
    (fit,) = fkjax.fit(fkjax.load_model("logistic"), data, noise_model="additive").fits
    certified = [("K", 72.462237576, 1.7340283401), ("rho", 0.067359200066, 0.0034465663377)]
    for name, estimate, error in certified:
        assert fit.parameters[name].estimate == pytest.approx(estimate, rel=1e-8)
        assert fit.parameters[name].std_error == pytest.approx(error, rel=1e-7)
    assert np.sum((data.value - fit.predicted) ** 2) == pytest.approx(8.0565229338, rel=1e-9)


def log_curve(law, logs, time):
    rho, capacity, start = np.exp(logs)
    if law == "gompertz":
        return np.log(capacity) + np.log(start / capacity) * np.exp(-rho * time)
    return -np.log(1 / capacity + (1 / start - 1 / capacity) * np.exp(-rho * time))


def assert_as_good_as_scipy(law, data):
    calibration = fkjax.fit(fkjax.load_model(law), data, each=True)
    assert [fit.subject for fit in calibration.fits] == list(data.subjects)
    for fit in calibration.fits:
        time, logs = data.time[fit.rows], np.log(data.value[fit.rows])
        bounds = np.log([[found.min, found.max] for found in fit.parameters.values()]).T
        costs = [
            least_squares(
                lambda point, time=time, logs=logs: log_curve(law, point, time) - logs,
                np.log([rho, capacity, 1.0]),
                bounds=bounds,
            ).cost
            for rho, capacity in [(0.1, 3000), (0.02, 1e5)]
        ]
        assert fit.converged, fit.subject
        assert np.sum((np.log(fit.predicted) - logs) ** 2) / 2 <= min(costs) * (1 + 1e-8)


def test_every_mouse_is_fitted_as_well_as_by_scipy(shared):
    data = fkjax.read_data(shared("data/lung_vol_data.txt"))
    assert len(data.subjects) == 20
    assert_as_good_as_scipy("gompertz", data)


@pytest.mark.parametrize("law", ["gompertz", "logistic"])
def test_random_ragged_series_are_fitted_as_well_as_by_scipy(law):
    random, columns = np.random.default_rng(5), []
    for subject in range(40):
        time = np.sort(random.uniform(1, 40, random.integers(6, 14)))
        logs = np.log([0.15, 2000, 5]) + random.normal(0, [0.4, 0.8, 0.8])
        value = np.exp(log_curve(law, logs, time) + random.normal(0, 0.15, len(time)))
        columns.append((time, value, [f"m{subject}"] * len(time)))
    assert_as_good_as_scipy(law, fkjax.Data(*map(np.concatenate, zip(*columns, strict=True))))


@pytest.mark.parametrize("law", ["gompertz", "logistic"])
def test_no_interval_closes_before_the_profile_that_scipy_finds_does(law):
    # Short, noisy series with no plateau: K runs to its bound, and the profiles have two valleys.
    time, random = np.arange(1.0, 14, 2), np.random.default_rng(0)
    logs = 3 + random.uniform(0, 0.3, (15, 1)) * time + random.normal(0, 0.25, (15, 7))
    data = fkjax.Data(
        np.tile(time, 15), np.exp(logs).ravel(), np.repeat(list("abcdefghijklmno"), 7)
    )
    checked = 0
    for fit, own in zip(fkjax.fit(fkjax.load_model(law), data, each=True).fits, logs, strict=True):
        found = list(fit.parameters.values())
        bounds = np.log([[one.min, one.max] for one in found])
        least = np.sum((np.log(fit.predicted) - own) ** 2)
        for index, one in enumerate(found):
            for end in filter(None, (one.lower, one.upper)):

                def residuals(others, index=index, end=end, own=own):
                    return log_curve(law, np.insert(others, index, np.log(end)), time) - own

                limits = np.delete(bounds, index, axis=0).T
                starts = [[-1.5, own.max(), own.min()], [-4, own.max() + 6, own.min()]]
                costs = [
                    least_squares(residuals, np.delete(s, index), bounds=limits).cost
                    for s in starts
                ]
                assert 7 * np.log(2 * min(costs) / least) > fit.profile_threshold - 0.1
                checked += 1
    assert checked > 30
