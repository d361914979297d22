"""fkjax sensitivity"""

import csv
import json
from pathlib import Path

import numpy as np
import pytest


def rows(name):
    return list(csv.DictReader(Path(name).read_text().splitlines()))


def test_derivatives_in_every_form(cli):
    arguments = "sensitivity", "gompertz", "--set", "rho=0.2"
    content = cli(*arguments, "--json", "--out", "s.csv", "--plot", "s.png").json
    memory = np.exp(-0.2 * np.array(content["times"]))
    assert len(memory) == 11 and content["warnings"] == []
    np.testing.assert_allclose(content["elasticities"]["V0"], memory, atol=1e-12)
    np.testing.assert_allclose(content["derivatives"]["V0"], 1000 * 1e-3**memory * memory, 1e-8)
    written = [float(row["derivative"]) for row in rows("s.csv") if row["parameter"] == "K"]
    assert written == content["derivatives"]["K"]
    assert Path("s.png").read_bytes().startswith(b"\x89PNG")
    assert "Elasticities" in cli(*arguments).out


def test_fisher_information(cli):
    arguments = "sensitivity", "exponential", "--fisher", "--noise", 0.1, "--times", "0,4"
    outcome = cli(*arguments, "--out", "f.csv", "--plot", "f.svg")
    assert "determined" in outcome.out and Path("f.svg").exists()
    assert float(rows("f.csv")[0]["std_error"]) == pytest.approx(0.1 * np.sqrt(2) / 4)
    lone = cli("sensitivity", "exponential", "--fisher", "--times", 4, "--json", "--plot", "f.png")
    assert lone.json["fisher"]["std_errors"] == {"rho": None, "V0": None}
    assert "cannot determine" in lone.json["warnings"][0]


def test_global_indices(cli):
    arguments = "sensitivity", "exponential", "--global", "--samples", 256, "--times", "0,1"
    outcome = cli(*arguments, "--vary", "rho=0:1,V0", "--out", "g.json", "--plot", "g.png")
    content = json.loads(Path("g.json").read_text())
    assert "1,024 ok" in outcome.out and content["ranges"]["rho"] == [0, 1]
    assert content["total"]["rho"][0] == 0 and content["total"]["rho"][1] > 0.1
    assert content["first_order"]["V0"][0] == pytest.approx(1, abs=0.02)
    cli(*arguments, "--vary", "rho", "--out", "g.csv")
    assert [row["total"] == "" for row in rows("g.csv")] == [True, False]


def test_field_maps(cli):
    arguments = "sensitivity", "exponential", "--fields", "--times", 30, "--segments", 4
    content = cli(*arguments, "--steps", 16, "--json", "--out", "m.csv", "--plot", "m.png").json
    np.testing.assert_allclose(content["fields"]["mortality"]["values"], -content["value"], 1e-2)
    assert [row["coefficient"] for row in rows("m.csv")] == ["mortality"] * 5 + ["initial"]
    assert "relative change" in cli(*arguments, "--steps", 16).out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--global --fields", "Choose one"),
        ("--samples 64", "goes with --global"),
        ("--vary rho=0:1", "with --global ranges"),
        ("--global --vary rho=0:1:5", "LOW:HIGH"),
        ("--global --samples 0", "whole number"),
        ("--fields --times 1,2", "one time"),
        ("--fisher --noise-model additive", "--noise"),
        ("--out s.xlsx", ".csv or .json"),
    ],
)
def test_bad_input(cli, arguments, message):
    outcome = cli("sensitivity", "gompertz", *arguments.split())
    assert outcome.code == 2 and message in outcome.err and not outcome.out
