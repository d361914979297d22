"""Mixed effects, against linear theory, integrals by brute force, and published fits."""

import numpy as np
import pytest
from scipy import linalg, optimize, special, stats

import fkjax
from experiments.xenografts.lung import GOMPERTZ, alpha_beta
from fkjax.calibration.mixed import search

pytestmark = pytest.mark.filterwarnings("ignore::fkjax.ResultWarning")
LINE, CURVE = fkjax.load_model("exponential"), fkjax.load_model("gompertz")
DAYS = np.arange(0.0, 15, 3)


def lines(seed, mice, sds=(0.4, 0.04), noise=0.1):
    """Exponential growth with a lognormal start and a normal rate: logs of shape (mice, days)."""
    random = np.random.default_rng(seed)
    start, rate = ([3, 0.2] + random.standard_normal((mice, 2)) * sds).T[..., None]
    return start + rate * DAYS + noise * random.standard_normal((mice, len(DAYS)))


def as_data(values, **fields):
    mice = np.repeat(np.arange(len(values)), len(DAYS)).astype(str)
    return fkjax.Data(np.tile(DAYS, len(values)), values.ravel(), mice, **fields)


def line_covariance(start, rate, correlation, noise):
    shared = correlation * start * rate * np.add.outer(DAYS, DAYS)
    return start**2 + shared + rate**2 * np.outer(DAYS, DAYS) + noise**2 * np.eye(len(DAYS))


def test_a_linear_mixed_model_is_exact():
    logs = lines(0, 10)

    def misfit(x):
        law = stats.multivariate_normal(x[0] + x[1] * DAYS, line_covariance(*x[2:]))
        return logs.sum() - law.logpdf(logs).sum()

    bounds = [(None, None)] * 2 + [(0.01, 1), (0.001, 1), (-0.99, 0.99), (0.01, 1)]
    best = optimize.minimize(misfit, [3, 0.2, 0.4, 0.04, 0, 0.1], bounds=bounds, tol=1e-13)
    calibration = fkjax.fit(LINE, as_data(np.exp(logs)), mixed="all")
    (fit,), (start, rate) = calibration.fits, best.x[:2]
    found = [np.log(fit.parameters["V0"].estimate), fit.parameters["rho"].estimate]
    found += [fit.variation["V0"].sd, fit.variation["rho"].sd, fit.effect_correlation[0, 1]]
    assert [*found, fit.noise["sd"]] == pytest.approx(best.x, rel=2e-3, abs=2e-4)
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-5) and fit.likelihood_error < 1e-9
    assert fit.aic == pytest.approx(12 + 2 * best.fun, abs=1e-4)
    assert [one.distribution for one in fit.variation.values()] == ["normal", "lognormal"]

    # In a balanced study, the interval of the typical rate is Student's for the mice's own slopes.
    slopes = np.polyfit(DAYS, logs.T, 1)[0]
    ends = stats.ttest_1samp(slopes, 0).confidence_interval()
    assert (fit.parameters["rho"].lower, fit.parameters["rho"].upper) == pytest.approx(ends, 1e-3)
    assert fit.parameters["rho"].std_error == pytest.approx(slopes.std() / 10**0.5, rel=1e-3)
    pull = best.x[3] * (best.x[4] * best.x[2] + best.x[3] * DAYS)
    own = pull @ np.linalg.solve(line_covariance(*best.x[2:]), (logs - start - rate * DAYS).T)
    assert [one.effects["rho"] for one in calibration.subjects] == pytest.approx(own, abs=1e-4)

    # The conditional weighted residuals are then the marginal ones, whitened.
    np.testing.assert_allclose(np.log(fit.typical), np.tile(start + rate * DAYS, 10), atol=1e-3)
    root = linalg.sqrtm(line_covariance(*best.x[2:]))
    whitened = np.linalg.solve(root, (logs - start - rate * DAYS).T).T
    np.testing.assert_allclose(fit.conditional_residuals, whitened.ravel(), atol=5e-3)


def test_optax_drives_the_marginal_likelihood_to_its_maximum(monkeypatch):
    data, reached, descend = as_data(np.exp(lines(0, 10))), [], search.descend
    (plain,) = fkjax.fit(LINE, data, mixed="all", intervals=False).fits

    def watched(marginal, state, *rest):
        before = -state.misfit.min()
        state = descend(marginal, state, *rest)
        reached.append((before, -state.misfit.min(), rest[-1]))
        return state

    monkeypatch.setattr(search, "descend", watched)
    (driven,) = fkjax.fit(LINE, data, mixed="all", intervals=False, optimizer="adam").fits
    before, after, optimizer = reached[0]
    assert optimizer == "adam" and before < plain.log_likelihood - 0.2
    assert after == pytest.approx(plain.log_likelihood, abs=0.02)
    assert driven.log_likelihood == pytest.approx(plain.log_likelihood, abs=1e-4)


def test_five_effects_are_integrated_by_importance_sampling():
    """Effects that enter linearly, under additive noise, make the data normal."""
    names, random = ["p0", "p1", "p2", "p3", "p4"], np.random.default_rng(3)
    times = np.linspace(0, 3, 9)
    basis = np.cos(np.outer(times, np.arange(5)))
    values = 10 + (1 + 0.5 * random.standard_normal((12, 5))) @ basis.T
    values += 0.1 * random.standard_normal(values.shape)
    model = fkjax.Model(
        parameters=dict.fromkeys(names, 1.0),
        bounds=dict.fromkeys(names, (-5, 5)),
        duration=3,
        law=0,
        initial=1,
        observables={"wave": "10 + " + " + ".join(f"p{k} * cos({k} * t)" for k in range(5))},
    )
    data = fkjax.Data(
        np.tile(times, 12), values.ravel(), np.repeat(range(12), 9).astype(str), "wave"
    )
    options = {"covariance": "diagonal", "noise_model": "additive", "intervals": False}
    (fit,) = fkjax.fit(model, data, mixed="all", method=fkjax.Volumes(1), **options).fits

    def misfit(x):
        covariance = basis * np.exp(2 * x[5:10]) @ basis.T + np.exp(2 * x[10]) * np.eye(9)
        return -stats.multivariate_normal(10 + basis @ x[:5], covariance).logpdf(values).sum()

    best = optimize.minimize(misfit, [1] * 5 + [-0.7] * 5 + [-2.3])
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=0.01)
    assert [fit.variation[n].sd for n in names] == pytest.approx(np.exp(best.x[5:10]), rel=0.01)


def test_a_contrast_between_subjects_is_students_test():
    logs = lines(1, 8, sds=(0.4, 0)) + np.repeat([0, -0.5], 4)[:, None]
    data = as_data(np.exp(logs), group=np.repeat(["control", "drug"], 20))
    calibration = fkjax.fit(LINE, data, mixed="V0", differ="V0")
    (contrast,), test = calibration.contrasts, stats.ttest_ind(*logs.mean(1).reshape(2, 4)[::-1])
    assert np.log([contrast.lower, contrast.upper]) == pytest.approx(
        test.confidence_interval(), abs=2e-3
    )
    assert contrast.p_value == pytest.approx(test.pvalue, rel=0.01)
    # The subjects' means have the variance sd² + noise²/5, whose interval comes from χ².
    means = logs.mean(1).reshape(2, 4)
    ends = np.sum((means.T - means.mean(1)) ** 2) / stats.chi2.ppf([0.975, 0.025], 6)
    found, noise = calibration.fits[0].variation["V0"], calibration.fits[0].noise["sd"]
    assert (found.lower, found.upper) == pytest.approx(np.sqrt(ends - noise**2 / 5), rel=0.01)


def test_a_contrast_beside_a_shared_effect_is_the_analysis_of_covariance():
    treated = np.repeat([0, 1], 5)
    logs = lines(8, 10) - 0.05 * np.outer(treated, DAYS)
    data = as_data(np.exp(logs), group=np.repeat(treated, len(DAYS)))
    (contrast,) = fkjax.fit(LINE, data, mixed="all", differ="rho").contrasts
    slopes, starts = np.polyfit(DAYS, logs.T, 1)
    columns = np.column_stack([treated, np.ones(10), starts])
    (found, (with_arm,), *_), (_, (without,), *_) = (
        np.linalg.lstsq(own, slopes) for own in (columns, columns[:, 1:])
    )
    assert contrast.difference == pytest.approx(found[0], rel=1e-3)
    assert contrast.p_value == pytest.approx(stats.f.sf(7 * (without / with_arm - 1), 1, 7), 0.01)


def curves(seed, mice=8):
    random = np.random.default_rng(seed)
    rho, start = np.exp([-2, 3] + random.standard_normal((mice, 2)) * [0.25, 0.3]).T[..., None]
    values = 1000 * (start / 1000) ** np.exp(-rho * DAYS)
    values = values * np.exp(0.1 * random.standard_normal(values.shape))
    limits = {"censored": values.ravel() < 18, "censored_above": values.ravel() > 600}
    return as_data(np.clip(values, 18, 600), **limits)


@pytest.mark.parametrize("noise", ["lognormal", "additive", "proportional", "combined"])
def test_the_likelihood_with_censoring_is_the_integral_and_is_at_its_maximum(noise):
    data = curves(2)
    assert data.censored.any() and data.censored_above.any()
    (fit,) = fkjax.fit(CURVE, data, mixed="rho", noise_model=noise, intervals=False).fits
    effects = np.linspace(-7, 7, 1401)[:, None]

    def log_likelihood(rho, capacity, start, spread, sd, relative=0):
        rates = rho * np.exp(spread * effects)
        mean = capacity * (start / capacity) ** np.exp(-rates * data.time)
        scale = {
            "additive": sd,
            "proportional": sd * mean,
            "combined": np.hypot(sd, relative * mean),
        }
        law = stats.norm(mean, scale[noise]) if noise in scale else stats.lognorm(sd, scale=mean)
        terms = np.where(data.censored, law.logcdf(data.value), law.logpdf(data.value))
        terms = np.where(data.censored_above, law.logsf(data.value), terms)
        joint = terms.reshape(len(effects), 8, -1).sum(-1) + stats.norm.logpdf(effects)
        return np.sum(special.logsumexp(joint, axis=0) + np.log(0.01))

    point = [found.estimate for found in fit.parameters.values()] + [fit.variation["rho"].sd]
    point += fit.noise["observables"]["population"].values()
    best = log_likelihood(*point)
    assert fit.converged and abs(fit.log_likelihood - best) < 2 * fit.likelihood_error + 1e-6 < 0.01
    for step in np.vstack([np.eye(len(point)), -np.eye(len(point))]):
        assert log_likelihood(*point * (1 + 0.01 * step)) < best + 1e-4


@pytest.mark.parametrize(("noise", "covariance"), [("combined", "full"), ("lognormal", "diagonal")])
def test_the_gradient_is_exact(noise, covariance, monkeypatch):
    class Stop(Exception):
        pass

    def stop(marginal, state, *_):
        raise Stop(marginal, state)

    monkeypatch.setattr(search, "descend", stop)
    data = curves(3).select(np.arange(2, 39))  # of unequal lengths
    data = fkjax.Data(**vars(data) | {"group": data.subject < "4"})
    with pytest.raises(Stop) as stopped:
        fkjax.fit(CURVE, data, mixed="all", differ="rho", noise_model=noise, covariance=covariance)
    marginal, state = stopped.value.args
    point = state.point[:1] + 0.1 * np.random.default_rng(0).standard_normal(state.point.shape[1])
    steps = 1e-6 * np.eye(point.shape[1])
    found = marginal(
        np.zeros(2 * len(steps) + 1, int), np.vstack([point + steps, point - steps, point])
    )
    above, below = found.misfit[:-1].reshape(2, -1)
    np.testing.assert_allclose(found.gradient[-1], (above - below) / 2e-6, rtol=1e-5, atol=1e-5)


def verdicts(logs, **options):
    calibration = fkjax.fit(LINE, as_data(np.exp(logs)), mixed="all", **options)
    (fit,) = calibration.fits
    assert fit.converged and all(found.identifiable for found in fit.parameters.values())
    assert all(one.advice in calibration.warnings for one in fit.variation.values() if one.advice)
    return fit.variation


def test_degenerate_variation_gets_a_verdict_and_advice():
    noise = lines(4, 12, sds=(0, 0)) - 3 - 0.2 * DAYS
    noise -= np.polynomial.polynomial.polyval(DAYS, np.polyfit(DAYS, noise.T, 1)[::-1])
    effect = np.linspace(-1, 1, 12)[:, None]
    rate = verdicts(3 + effect + 0.2 * DAYS + noise, covariance="diagonal")["rho"]
    assert (rate.verdict, rate.sd, rate.lower) == ("collapsed", 0, None) and 0 < rate.upper < 0.02
    tied = verdicts(3 + effect + (0.2 + 0.05 * effect) * DAYS + noise)
    assert {one.verdict for one in tied.values()} == {"perfectly correlated"}
    assert "correlation of +1" in tied["rho"].advice
    alike = verdicts(3 + 0.2 * DAYS + noise)
    assert {one.verdict for one in alike.values()} == {"collapsed"}
    noisy = verdicts(lines(5, 300, sds=(0.15, 0.05), noise=0.3), covariance="diagonal")
    assert (noisy["V0"].verdict, noisy["rho"].verdict) == ("high shrinkage", "determined")


def test_subjects_with_a_single_measurement_count():
    data = as_data(np.exp(lines(6, 12)))
    sparse = data.select((data.subject < "4") | (data.time == 6))
    calibration = fkjax.fit(LINE, sparse, mixed="V0")
    assert calibration.converged and len(calibration.subjects) == 12
    with pytest.raises(fkjax.InputError, match="two or more subjects"):
        fkjax.fit(LINE, data.select(data.subject == "0"), mixed="V0")
    with pytest.raises(fkjax.InputError, match="subject 0 is in two arms"):
        fkjax.fit(
            LINE, fkjax.Data(**vars(data) | {"group": data.time > 5}), mixed="V0", differ="V0"
        )


def test_known_sds_and_data_without_noise():
    values = np.exp(lines(9, 8))
    (fit,) = fkjax.fit(LINE, as_data(values, sd=0.1 * values.ravel()), mixed="all").fits
    assert (
        fit.converged
        and fit.noise["sd"] is None
        and fit.aic == pytest.approx(10 - 2 * fit.log_likelihood)
    )
    logs = lines(9, 8, noise=0)
    (fit,) = fkjax.fit(LINE, as_data(np.exp(logs)), mixed="all").fits
    assert (
        fit.variation["V0"].sd == pytest.approx(logs[:, 0].std(), rel=0.01)
        and fit.noise["sd"] < 1e-6
    )


@pytest.fixture(scope="module")
def population():
    return fkjax.fit(LINE, as_data(np.exp(lines(7, 400))), mixed="all", intervals=False)


def moments(fit):
    mean = np.log(fit.parameters["V0"].estimate) + fit.parameters["rho"].estimate * DAYS
    sds = fit.variation["V0"].sd, fit.variation["rho"].sd
    return mean, line_covariance(*sds, fit.effect_correlation[0, 1], fit.noise["sd"])


def test_a_forecast_is_the_conditional_law_forwards_and_backwards(population):
    mean, covariance = moments(population.fits[0])
    seen, asked, logs = [1, 2], [0, 4], np.array([4.2, 4.7])
    gain = covariance[np.ix_(asked, seen)] @ np.linalg.inv(covariance[np.ix_(seen, seen)])
    centre = mean[asked] + gain @ (logs - mean[seen])
    variance = np.diag(covariance[np.ix_(asked, asked)] - gain @ covariance[np.ix_(seen, asked)])
    forecast = fkjax.forecast(population, fkjax.Data(DAYS[seen], np.exp(logs)), DAYS[asked])
    bands, noise = forecast.bands["all"], population.fits[0].noise["sd"]
    for found, expected in (
        (bands.estimate, centre),
        (bands.upper, centre + 1.96 * np.sqrt(variance - noise**2)),
        (bands.prediction_lower, centre - 1.96 * np.sqrt(variance)),
    ):
        np.testing.assert_allclose(np.log(found[:, 0]), expected, atol=0.02)
    assert not forecast.warnings
    in_litres = fkjax.forecast(population, fkjax.Data(DAYS[seen], 1e-6 * np.exp(logs)), [12])
    assert any("unlike those that were fitted" in text for text in in_litres.warnings)


def test_drawn_studies_follow_the_fitted_law(population):
    mean, covariance = moments(population.fits[0])
    logs = np.log(fkjax.simulate_study(population, 4000).value).reshape(-1, len(DAYS))
    np.testing.assert_allclose(logs.mean(axis=0), mean, atol=0.03)
    np.testing.assert_allclose(np.cov(logs.T), covariance, rtol=0.1)
    band = np.log(population.bands([12]).prediction_upper)
    assert band == pytest.approx(mean[-1] + 1.96 * covariance[-1, -1] ** 0.5, abs=0.04)
    limited = fkjax.simulate_study(population, 50, [0, 10, 20, 30], size_limit=200)
    for subject in limited.subjects:
        *early, last = limited.value[limited.subject == subject]
        assert max(early, default=0) <= 200 and (last > 200 or len(early) == 3)


def summary(fit):
    estimates = [found.estimate for found in fit.parameters.values()]
    noise = fit.noise["observables"]["population"].values()
    return [*estimates, *(found.sd for found in fit.variation.values()), *noise]


def test_lung_mice_as_by_exact_quadrature(shared):
    mice = fkjax.read_data(shared("data/lung_vol_data.txt"))
    (fit,) = fkjax.fit(CURVE, mice, mixed="all", **GOMPERTZ).fits
    assert summary(fit) == pytest.approx([0.078555, 13285, 0.31231, 1.1682, 0.26184], rel=1e-3)
    assert fit.effect_correlation[0, 1] == pytest.approx(-0.94053, rel=1e-3)
    assert fit.log_likelihood == pytest.approx(-1177.3238, abs=0.003)

    small, options = mice.select(mice.value < 1500), {"mixed": "all", "noise_model": "combined"}
    (fit,) = fkjax.fit(alpha_beta(), small, {"alpha": 0.2, "beta": 0.3}, **options).fits
    exact = [0.746765, 0.081103, 0.17913, 0.25299, 37.419, 0.089835]
    assert summary(fit) == pytest.approx(exact, rel=1e-3)
    errors = [found.std_error for found in fit.parameters.values()]
    assert errors == pytest.approx([0.0317, 0.00512], rel=0.01)
    assert fit.effect_correlation[0, 1] == pytest.approx(0.98763, rel=1e-3)
    assert fit.log_likelihood == pytest.approx(-1002.6742, abs=0.003)
    (fit,) = fkjax.fit(alpha_beta(), small, covariance="diagonal", **options).fits
    assert fit.variation["beta"].verdict == "collapsed"


def test_orange_trees_as_in_r(shared):
    trees = fkjax.read_data(
        shared("data/Orange.csv"), time="age", value="circumference", subject="Tree"
    )
    model = fkjax.Model(
        parameters={"Asym": 150, "xmid": 600, "scal": 300},
        bounds={"Asym": (0, 1000), "xmid": (1, 3000), "scal": (1, 3000)},
        duration=1600,
        law="logistic",
        rate="1 / scal",
        capacity="Asym",
        initial="Asym / (1 + exp(xmid / scal))",
    )
    (fit,) = fkjax.fit(model, trees, mixed="Asym", noise_model="additive").fits
    assert summary(fit) == pytest.approx([192.053, 727.906, 348.073, 31.646, 7.8430], rel=3e-4)
    errors = [found.std_error for found in fit.parameters.values()]
    assert errors == pytest.approx([15.658, 35.249, 27.080], rel=1e-3)
    assert fit.log_likelihood == pytest.approx(-131.57189, abs=1e-4)
