"""The table of predictions, the effects against covariates, and the predictive check."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest

import fkjax
from fkjax.calibration.study.bins import Bins
from fkjax.calibration.study.predictive_check import predictive_check
from fkjax.calibration.study.simulation import planned
from fkjax.report.fit import folder

pytestmark = pytest.mark.filterwarnings("ignore::fkjax.ResultWarning")
LINE, DAYS = fkjax.load_model("exponential"), np.arange(0.0, 15, 3)


@pytest.fixture(scope="module")
def study():
    """Heavier mice grow faster. One arm has six mice, one three and one a single mouse."""
    random, mouse, time = np.random.default_rng(0), np.tile(np.arange(10), 5), DAYS.repeat(10)
    weight = 20.0 + mouse * 7 % 10
    value = 50 * np.exp(0.01 * weight * time + random.normal(0, 0.05, 50))
    covariates = {"weight": weight, "cage": np.where(mouse % 2, "=A", "$B"), "site": np.ones(50)}
    arms = np.array(list("aaaaaabbbc"))[mouse]
    data = fkjax.Data(time, value, mouse, censored=value < 47, group=arms, covariates=covariates)
    return fkjax.fit(LINE, data, mixed="rho", differ="V0", intervals=False)


def saved_predictions(calibration, path):
    folder.save_fit(calibration, path, {})
    with (path / "predictions.csv").open() as file:
        header, *rows = csv.reader(file)
    columns = dict(zip(header, np.transpose(rows), strict=True))
    return columns | {
        key: np.array([float(x or "nan") for x in columns[key]]) for key in header[6:]
    }


def test_each_row_has_its_predictions_and_residuals(study, tmp_path):
    table, data = saved_predictions(study, tmp_path), study.data
    assert table["subject"].tolist() == data.subject.tolist()
    own = [study.subjects[int(mouse)].parameters for mouse in data.subject]
    start, rate = (np.array([one[name] for one in own]) for name in ("V0", "rho"))
    typical = study.fits[0].parameters["rho"].estimate
    np.testing.assert_allclose(table["typical_prediction"], start * np.exp(typical * data.time))
    np.testing.assert_allclose(table["individual_prediction"], start * np.exp(rate * data.time))
    scores = np.log(data.value / table["individual_prediction"]) / study.fits[0].noise["sd"]
    np.testing.assert_allclose(table["iwres"], np.where(data.censored, np.nan, scores))
    assert data.censored.any() and np.array_equal(table["censored"] == "below", data.censored)
    assert np.nanstd(table["cwres"]) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("each", [False, True])
def test_a_pooled_fit_has_only_typical_subjects_and_separate_fits_none(study, each, tmp_path):
    table = saved_predictions(fkjax.fit(LINE, study.data, each=each, intervals=False), tmp_path)
    typical = np.full(50, np.nan) if each else table["individual_prediction"]
    np.testing.assert_array_equal(table["typical_prediction"], typical)
    assert np.isfinite(table["individual_prediction"]).all()


def test_effects_are_drawn_against_each_covariate_that_varies(study):
    weight, *_ = panels = fkjax.plot(study, view="covariates").axes
    assert [axes.get_xlabel() for axes in panels] == ["weight", "cage", "arm"]
    (line,) = (line for line in weight.lines if line.get_label() == "least squares")
    run, rise = np.diff(line.get_xydata(), axis=0)[0]
    assert rise / run == pytest.approx(0.01, rel=0.1)


def test_few_animals_get_no_percentiles_and_arms_share_their_axes(study):
    drawn = [np.isfinite(one.observed).any(1) for one in predictive_check(study.population).checks]
    assert np.array_equal(drawn, [[1, 1, 1], [0, 1, 0], [0, 0, 0]])
    panels = fkjax.plot(study, view="vpc").axes
    assert len({(axes.get_ylim(), axes.get_xlim(), axes.get_yscale()) for axes in panels}) == 1
    heights = [(axes.transScale + axes.transLimits).transform((0, 300))[1] for axes in panels]
    assert np.ptp(heights) == 0 and panels[0].get_yscale() == "log"
    low, high = panels[0].get_ylim()
    assert low < study.data.value.min() and study.data.value.max() < high


NOMINAL = {
    "more visits than bins": (np.arange(30.0), 0, True),
    "kinetics": (np.array([0, 0.25, 0.5, 1, 2, 4, 8, 12, 24]), 0.15, True),
    "one value each": (np.arange(4.0, 21, 4), 0.03, False),
}


@pytest.mark.parametrize("name", NOMINAL)
def test_bins_are_the_nominal_times(name):
    nominal, jitter, is_repeated = NOMINAL[name]
    visit = np.tile(np.arange(len(nominal)), 8)
    times = nominal[visit] * (1 + jitter * np.random.default_rng(0).uniform(-1, 1, len(visit)))
    data = fkjax.Data(times, 1.0, np.arange(len(visit)) // (len(nominal) if is_repeated else 1))
    assert np.array_equal(Bins.of(data).of_rows(data) // 2, visit)


def test_times_with_no_plan_are_binned_evenly():
    data = fkjax.Data(np.random.default_rng(0).uniform(0, 10, 140), 1.0, np.arange(140) // 7)
    assert np.ptp(np.unique(Bins.of(data).of_rows(data), return_counts=True)[1]) <= 2


def test_pre_dose_samples_are_kept_apart(study):
    doses = {"time": 3.0 + np.zeros(4), "amount": 1.0, "subject": list("0123")}
    after = np.tile([False, False, True, False], 4)
    times, mice = np.tile([0, 3, 3, 6], 4), np.arange(4).repeat(4)
    data = fkjax.Data(times, 1.0, mice, group="a", doses=doses, after_dose=after)
    assert Bins.of(data).of_rows(data).tolist() == [1, 2, 3, 5] * 4
    assert planned(replace(study.population, data=data)).after_dose.tolist() == after.tolist()


@pytest.mark.parametrize("command", ["fit gompertz d.csv", "compare d.csv gompertz logistic"])
def test_a_stop_while_the_report_is_drawn_loses_no_fit(command, cli, tmp_path, monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(folder, "fit_page", stop)
    (tmp_path / "d.csv").write_text("time,value\n1,2\n2,5\n3,9\n4,13\n5,15\n6,16\n7,17\n")
    last = tmp_path / ("out" if command.startswith("fit") else "out/logistic")
    last.mkdir(parents=True)
    (last / "report.html").write_text("of an earlier fit")
    assert cli(*command.split(), "--out", "out").code == 130
    assert json.loads((last / "estimates.json").read_text())["fits"][0]["converged"]
    assert (last / "model.toml").exists() and not (last / "report.html").exists()


def test_drawn_studies_are_censored_from_above_as_the_real_one(study):
    value = study.data.value
    data = replace(study.data, value=np.minimum(value, 900), censored_above=value > 900)
    first, *_ = predictive_check(replace(study.population, data=data)).checks
    assert np.nanmax(first.upper) == 900
