import csv
import io
from pathlib import Path

import numpy as np
import pytest

import fkjax


@pytest.fixture
def mice(cli):
    times, random = np.linspace(2, 40, 10), np.random.default_rng(0)
    lines = ["mouse,day,volume"]
    for mouse in ("=1+1", "<script>", "plain"):
        logs = np.log(900) - 5 * np.exp(-0.12 * times) + random.normal(0, 0.05, 10)
        lines += [f"{mouse},{t},{v}" for t, v in zip(times, np.exp(logs), strict=True)]
    Path("mice.csv").write_text("\n".join(lines))
    return "mice.csv"


def test_json_has_the_promised_keys(cli, mice):
    outcome = cli("fit", "gompertz", mice, "--each", "--profile", "--forecast", "50", "--json")
    document = outcome.json
    assert (outcome.code, document["format"], document["warnings"]) == (0, 1, [])
    assert [fit["subject"] for fit in document["fits"]] == ["=1+1", "<script>", "plain"]
    for fit in document["fits"]:
        assert {"converged", "observations", "log_likelihood", "aic", "noise"} <= set(fit)
        capacity = fit["parameters"]["K"]
        assert capacity["lower"] < capacity["estimate"] < capacity["upper"]
        assert capacity["identifiable"] and capacity["std_error"] > 0
        assert min(capacity["profile"]["deviance"]) == 0
    assert document["forecasts"][0]["estimate"] == pytest.approx(890, rel=0.1)
    assert "30 values of 3 subjects" in outcome.err


def test_the_fitted_model_simulates_the_fit(cli, mice):
    fitted = cli("fit", "gompertz", mice, "--out", "run", "--forecast", "7", "--json").json
    simulated = cli("simulate", "run/model.toml", "--times", "7", "--json").json
    assert simulated["population"][0] == pytest.approx(fitted["forecasts"][0]["estimate"], 1e-12)


def test_text_shows_verdicts_profiles_and_what_was_fixed(cli, mice):
    text = cli("fit", "gompertz", mice, "--free", "rho,K", "--set", "V0=6", "--profile").out
    assert text.count(" determined") == 2 and "Fixed: V0 = 6" in text and "deviance" in text


def test_without_intervals_nothing_is_called_open_or_determined(cli, mice):
    text = cli("fit", "gompertz", mice, "--no-intervals").out
    assert text.count("not assessed") == 3 and "open" not in text
    assert "was not assessed" in cli("fit", "gompertz", mice, "--each", "--no-intervals").out


def test_data_prints_what_reads_back_and_keeps_names_as_text(cli, mice):
    printed = cli("data", mice).out
    assert next(csv.DictReader(io.StringIO(printed)))["subject"] == "'=1+1"
    Path("again.csv").write_text(printed)
    first, second = fkjax.read_data(mice), fkjax.read_data("again.csv")
    for name in ("subject", "time", "value"):
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name))


def test_compare_writes_a_ranking_and_a_report_on_each_model(cli, mice):
    outcome = cli("compare", mice, "exponential", "gompertz", "--each", "--out", "run", "--json")
    assert [model["model"] for model in outcome.json["models"]] == ["gompertz", "exponential"]
    assert Path("run/gompertz/report.html").exists() and Path("run/comparison.csv").exists()


def test_init_writes_a_model_that_fits_alike_and_keeps_an_existing_file(cli, mice):
    assert cli("init", "gompertz").code == 0
    assert (
        cli("fit", "gompertz.toml", mice, "--json").out
        == cli("fit", "gompertz", mice, "--json").out
    )
    Path("gompertz.toml").write_text("mine")
    assert cli("init", "gompertz").code == 2 and Path("gompertz.toml").read_text() == "mine"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["gompertz", "--free", "rh0"], "Did you mean 'rho'"),
        (["gompertz", "--set", "K"], "NAME=VALUE"),
        (["gompertz", "--set", "K=-5"], "must be positive"),
        (["gompertz", "--noise-model", "lognormel"], "Did you mean 'lognormal'"),
        (["gompertz", "--optimizer", "adan"], "Did you mean 'adam'"),
        (["gompertz", "--starts", "0"], "starts = 0"),
        (["gompertz", "--tol", "-1"], "tol = -1"),
        (["gompertz", "--out", "mice.csv"], "this is a file"),
        (["gompertz", "--method", "published"], "Use volumes"),
        (["mice.csv"], "`fit MODEL DATA`"),
        (["gompertx"], "Did you mean 'gompertz'"),
        (["example1"], "Raise [domain] duration"),
        (["example1", "--set", "rho=99"], "outside its bounds"),
    ],
)
def test_bad_input_exits_2_with_the_remedy(cli, mice, arguments, message):
    outcome = cli("fit", arguments[0], mice, *arguments[1:])
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err


def test_a_list_given_twice_is_refused(cli, mice):
    outcome = cli("fit", "gompertz", mice, "--free", "rho", "--free=K")
    assert outcome.code == 2 and "--free is given twice" in outcome.err


def test_an_unreadable_command_line_still_gives_json(cli):
    outcome = cli("fit", "gompertz", "--json")
    assert outcome.code == 2 and "--help" in outcome.json["error"]


def test_a_model_that_cannot_give_the_data_exits_1(cli, mice):
    outcome = cli("fit", "gompertz", mice, "--set", "V0=0", "--free", "rho,K", "--json")
    assert outcome.code == 1 and "from any start" in outcome.json["error"]


def test_the_demo_shows_both_verdicts_on_diffusion(cli):
    outcome = cli("demo", "--out", "demo", "--json")
    totals, profiles = (fit["parameters"] for fit in outcome.json["fits"])
    assert outcome.code == 0 and totals["D0"]["verdict"] == "not determined"
    assert profiles["D0"]["identifiable"]
    assert profiles["D0"]["estimate"] == pytest.approx(0.03, rel=0.1)
    assert totals["rho"]["estimate"] == pytest.approx(0.5, rel=0.03)
    assert Path("demo/demo.png").read_bytes().startswith(b"\x89PNG")
    assert len(fkjax.read_data("demo/data.csv")) == outcome.json["fits"][1]["observations"]
