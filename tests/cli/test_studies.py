"""A study from the command line: its fit, its folder, forecasts, and studies drawn from it."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import fkjax
from experiments.studies.coverage import DESIGNS, study
from fkjax.calibration.study.predictive_check import predictive_check
from fkjax.report.fit.study_table import study_table

pytestmark = pytest.mark.filterwarnings("ignore::fkjax.ResultWarning")
ARM = "<b>drug</b>"
OPTIONS = ("--differ", "rho", "--mixed", "rho,V0")


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """The calibration, and a folder with its data and its report."""
    folder, data = tmp_path_factory.mktemp("study"), study(1, DESIGNS["no effect"], mice=4)
    data = fkjax.Data(
        data.time, data.value, data.subject, group=np.where(data.group == "control", "control", ARM)
    )
    calibration = fkjax.fit(fkjax.load_model("gompertz"), data, differ="rho", mixed="rho,V0")
    fkjax.save(data, folder / "mice.csv")
    fkjax.save(calibration, folder / "fit")
    return calibration, folder


def test_json_and_text_hold_the_study(cli, fitted):
    calibration, folder = fitted
    found = cli("fit", "gompertz", folder / "mice.csv", *OPTIONS, "--json").json
    assert [fit["group"] for fit in found["fits"]] == ["control", ARM]
    (contrast,) = found["contrasts"]
    assert contrast["ratio"] == pytest.approx(calibration.contrasts[0].ratio)
    assert {"parameter", "group", "reference", "lower", "upper", "p_value"} < set(contrast)
    assert {"sd", "lower", "upper", "shrinkage", "verdict"} < set(
        found["fits"][1]["variation"]["V0"]
    )
    assert (
        np.shape(found["fits"][0]["effect_correlation"]) == (2, 2) and len(found["subjects"]) == 8
    )
    text = cli("fit", "gompertz", folder / "mice.csv", *OPTIONS).out
    assert contrast["text"] in text and "marginal log-likelihood" in text and "shrinkage" in text


def test_the_report_has_every_section_and_keeps_names_as_text(fitted):
    page = (fitted[1] / "fit/report.html").read_text()
    for heading in (
        "Differences between arms",
        "Variation between",
        "Curves by arm",
        "predictive check",
    ):
        assert heading in page
    assert page.count("<img") == 7 and ARM not in page and "&lt;b&gt;drug" in page


def test_the_predictive_check_removes_mice_as_the_study_did(fitted):
    found = predictive_check(fitted[0].population)
    assert found.size_limit == pytest.approx(1500, rel=0.1)
    inside = [(one.lower <= one.observed) & (one.observed <= one.upper) for one in found.checks]
    is_drawn = np.isfinite(np.hstack([one.observed for one in found.checks]))
    assert is_drawn.sum() >= 12 and np.hstack(inside)[is_drawn].mean() > 0.85


def test_a_forecast_needs_only_the_folder(cli, fitted):
    calibration, folder = fitted
    Path("new.csv").write_text("day,volume\n4,130\n8,330\n12,600\n")
    words = ("forecast", folder / "fit", "new.csv", "--times", "-2,20", "--arm", ARM)
    found = cli(*words, "--json", "--out", "future.csv", "--plot", "future.png").json["forecasts"]
    bands = fkjax.forecast(calibration, fkjax.read_data("new.csv"), [-2, 20], arm=ARM).bands["all"]
    assert [row["upper"] for row in found] == pytest.approx(bands.upper[:, 0])
    assert len(Path("future.csv").read_text().splitlines()) == 3 and Path("future.png").exists()
    assert "--arm" in cli(*words[:-2]).err and "no arm 'x'" in cli(*words[:-1], "x").err
    assert "not the folder of a mixed fit" in cli("forecast", folder, *words[2:]).err


@pytest.mark.parametrize("key", ["point", "model", "data", "arms", "resolution"])
def test_a_damaged_folder_is_refused(cli, fitted, key):
    content = json.loads((fitted[1] / "fit/population.json").read_text())
    Path("population.json").write_text(json.dumps(content | {key: [1]}))
    outcome = cli("simulate", ".")
    assert outcome.code == 2 and "population.json" in outcome.err


def test_a_drawn_study_is_fitted_again_and_replaces_the_old_population(cli, fitted):
    calibration, folder = fitted
    shutil.copytree(folder / "fit", "fit")
    assert (
        cli("simulate", "fit", "--subjects", 60, "--size-limit", 1500, "--out", "new.csv").code == 0
    )
    ranked = cli("compare", "new.csv", "logistic", "gompertz", *OPTIONS, "--no-intervals", "--json")
    best = ranked.json["models"][0]
    assert (best["model"], best["unknowns"], len(best["subjects"])) == ("gompertz", 8, 120)
    assert best["contrasts"][0]["ratio"] == pytest.approx(calibration.contrasts[0].ratio, rel=0.15)
    assert cli("fit", "gompertz", folder / "mice.csv", "--out", "fit").code == 0
    assert {path.name for path in Path("fit").iterdir()} == {
        "estimates.csv",
        "estimates.json",
        "model.toml",
        "predictions.csv",
        "report.html",
    }
    assert "mixed fit" in cli("simulate", "gompertz", "--subjects", 3).err


def test_a_table_keeps_doses_and_covariates(tmp_path):
    doses = {"time": [2, 1], "amount": [5, 7], "subject": ["1", "2"], "duration": [0, 0.5]}
    data = fkjax.Data(
        [0, 2, 2, 0, 3],
        [1.5, 2.5, 2.25, 1.25, 3.5],
        list("11122"),
        group=list("aaabb"),
        covariates={"ke": [0.3, 0.3, 0.3, 0.4, 0.4]},
        doses=doses,
        after_dose=[False, False, True, False, False],
    )
    fkjax.save(data, tmp_path / "study.csv")
    back = fkjax.read_data(tmp_path / "study.csv")
    assert [list(row) for row in study_table(back)[1]] == [
        list(row) for row in study_table(data)[1]
    ]
    assert back.after_dose[2] and back.doses.duration.tolist() == [0, 0.5]
