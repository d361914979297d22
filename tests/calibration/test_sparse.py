"""Mixed fits of studies in which a subject's data say little, against exact likelihoods."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats

import fkjax
from experiments.studies import sparse
from fkjax.calibration import comparison

pytestmark = pytest.mark.filterwarnings("ignore::fkjax.ResultWarning")
CASES, LINE = Path(__file__).parent / "cases", fkjax.load_model("exponential")


@pytest.mark.parametrize(
    ("name", "highest", "noise"),
    [("one_value_each_24", -126.683, 0.125), ("one_value_each", -73.981, 0.184)],
)
def test_one_value_a_subject(name, highest, noise):
    data = fkjax.read_data(CASES / f"{name}.csv")
    (fit,) = fkjax.fit(LINE, data, mixed="rho").fits

    def misfit(rho, start, sd, noise):
        law = stats.lognorm(np.hypot(sd * data.time, noise), scale=start * np.exp(rho * data.time))
        return -law.logpdf(data.value).sum()

    rho, start = fit.parameters.values()
    point = np.array([rho.estimate, start.estimate, fit.variation["rho"].sd, fit.noise["sd"]])
    assert fit.converged and fit.log_likelihood == pytest.approx(-misfit(*point), abs=1e-8)
    assert (fit.log_likelihood, fit.noise["sd"]) == pytest.approx((highest, noise), abs=1e-3)
    assert 0 < fit.variation["rho"].shrinkage < 0.3

    steps = 1e-3 * np.diag(point)
    corners = [[[misfit(*point + a + s * b) for b in steps] for a in steps] for s in (1, -1)]
    mirrored = [[[misfit(*point - a - s * b) for b in steps] for a in steps] for s in (1, -1)]
    hessian = np.subtract(*np.add(corners, mirrored)) / (4e-6 * np.outer(point, point))
    errors = rho.std_error, start.std_error, fit.noise["std_errors"]["population"]["sd"]
    assert errors == pytest.approx(np.diag(np.linalg.inv(hessian))[[0, 1, 3]] ** 0.5, rel=0.01)
    for end in (rho.lower, rho.upper):
        best = optimize.minimize(lambda x, end=end: misfit(end, *x * point[1:]), np.ones(3))
        assert 2 * (best.fun + highest) == pytest.approx(fit.profile_threshold, abs=0.05)


def test_profiles_cross_to_a_second_maximum():
    # The highest has no variation between mice. The ends are by dense quadrature in SciPy.
    data = fkjax.read_data(CASES / "two_maxima.csv")
    found = fkjax.fit(LINE, data, mixed="rho", differ="rho")
    (contrast,), control = found.contrasts, found.fits[0].parameters["rho"]
    assert (contrast.lower, contrast.upper) == pytest.approx((-0.0845, -0.0283), abs=4e-4)
    assert (control.lower, control.upper) == pytest.approx((0.1228, 0.1699), abs=4e-4)
    assert contrast.p_value == pytest.approx(0.00117, rel=0.05)


@pytest.mark.parametrize("seed", [8, 23, 30, 36], ids=["ridge", "pairs", "no noise", "censored"])
def test_drawn_studies_reach_the_maximum(seed):
    study = sparse.study(seed)
    highest = sparse.maximum(study, sparse.starts_of(study.design)[:1])
    gap, is_warned = sparse.outcome(study, sparse.fitted(study, intervals=False), highest)
    assert gap < sparse.TOLERANCE and not is_warned


def test_a_fit_with_more_effects_than_values_says_so():
    warnings = " ".join(sparse.fitted(sparse.study(38), intervals=False).warnings)
    assert "may not be the highest maximum" in warnings and "known only to about" in warnings


def test_controls_say_nothing_of_the_variation_of_a_potency():
    data = fkjax.read_data(CASES / "undosed_controls.csv")
    calibration = fkjax.fit(fkjax.load_model(CASES / "kill.toml"), data, mixed="e")
    (fit,), treated = calibration.fits, set(data.doses.subject[data.doses.amount > 0])
    assert {one.subject for one in calibration.subjects if not one.uninformed} == treated
    found = fit.variation["e"]
    assert found.verdict == "determined" and abs(found.shrinkage) < 0.01
    # Each treated mouse's potency is all but known, so the interval is Student's for those mice.
    logs = [np.log(one.parameters["e"]) for one in calibration.subjects if not one.uninformed]
    ends = np.exp(stats.ttest_1samp(logs, 0).confidence_interval())
    assert (fit.parameters["e"].lower, fit.parameters["e"].upper) == pytest.approx(ends, rel=0.01)


def test_a_fit_that_did_not_converge_gets_no_weight(monkeypatch):
    def stopped_if_logistic(model, *arguments, **options):
        found = fkjax.fit(model, *arguments, **options)
        stopped = (replace(one, converged=False, log_likelihood=0.0, aic=8) for one in found.fits)
        return replace(found, fits=tuple(stopped)) if "K" in model.parameters else found

    monkeypatch.setattr(comparison, "fit", stopped_if_logistic)
    data = fkjax.read_data(CASES / "one_value_each.csv")
    found = fkjax.compare(data, ["logistic", "exponential"], intervals=False)
    assert [(one.model, one.weight) for one in found.models] == [
        ("exponential", 1),
        ("logistic", 0),
    ]
    assert "No weight is given to what did not converge: logistic." in found.warnings
