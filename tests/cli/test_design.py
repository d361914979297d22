"""fkjax design"""

from pathlib import Path

import pytest


def test_a_design_in_every_form(cli):
    arguments = "design", "exponential", "-n", 4, "--times", "2:10:9", "--noise", 0.08
    content = cli(*arguments, "--json", "--out", "d.csv", "--plot", "d.png").json
    assert content["times"] == [2, 2, 10, 10] and content["gain"] > 1
    assert content["std_errors"]["rho"] == pytest.approx(0.01)
    assert Path("d.csv").read_text().startswith("time,replicates,expected population\n2,2,")
    assert Path("d.png").exists() and "evenly spaced" in cli(*arguments).out
    assert cli(*arguments, "--distinct", "--json").json["times"] == [2, 3, 9, 10]
    assert cli(*arguments, "--free", "rho", "--json").json["times"] == [10] * 4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [("-n 0", "whole number"), ("--free k", "Did you mean 'K'"), ("--noise -1", "positive")],
)
def test_bad_input(cli, arguments, message):
    outcome = cli("design", "gompertz", *arguments.split())
    assert outcome.code == 2 and message in outcome.err
