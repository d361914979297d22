"""Optimal schedules, against closed forms and IPOPT."""

import numpy as np
import pytest

import fkjax

FRACTIONS = """
[parameters]
doses = { value = [2, 2, 2, 2], min = 0, max = 20 }
ratio = 3

[domain]
duration = 3

[equation]
law = "exponential"
rate = 0
initial = 1

[[doses]]
every = 1
count = 4
amount = "doses"
kill = "1 - exp(-0.3 * amount * (1 + amount / ratio))"

[outcomes]
burden = "log(final(total))"
toxicity = "sum(0.7 * doses * (1 + 0.7 * doses / 3))"
"""


@pytest.fixture
def optimize(cli, tmp_path):
    (tmp_path / "model.toml").write_text(FRACTIONS)
    return lambda *options: cli("optimize", "model.toml", "--minimize", "burden", *options)


def test_equal_doses_are_left_when_they_are_the_worst(optimize, tmp_path):
    outcome = optimize("--subject-to", "toxicity <= 61.6", "--starts", 1, "--json", "--out", ".")
    found, dose = outcome.json, 17.395175
    assert outcome.code == 0 and found["converged"]
    assert sorted(found["parameters"]["doses"]) == pytest.approx([0, 0, 0, dose], abs=1e-4)
    assert found["objective"] == pytest.approx(-0.3 * dose * (1 + dose / 3), rel=1e-5)
    price = 0.3 * (1 + 2 * dose / 3) / (0.7 * (1 + 1.4 * dose / 3))
    (limit,) = found["constraints"]
    assert limit["text"] == "toxicity <= 61.6" and limit["active"]
    assert [limit["value"], limit["price"]] == pytest.approx([61.6, price], rel=1e-4)
    assert (tmp_path / "model.toml").read_text() == FRACTIONS
    written = fkjax.load_model(tmp_path / "model-2.toml").parameters["doses"]
    records = np.loadtxt(tmp_path / "schedule.csv", delimiter=",", skiprows=1)
    assert records[:, 0].tolist() == [0, 1, 2, 3] and records[:, 1].tolist() == written.tolist()
    assert "toxicity &lt;= 61.6" in (tmp_path / "report.html").read_text()


def test_equal_doses_are_found_when_they_are_the_best(optimize):
    options = "--set", "ratio=10", "--set", "doses=[1,2,3,9]", "--json"
    found = optimize("--subject-to", "toxicity <= 61.6", *options).json
    dose = np.roots([0.49 / 3, 0.7, -61.6 / 4]).max()
    assert found["parameters"]["doses"] == pytest.approx([dose] * 4, rel=1e-3)
    assert found["agreeing"] == found["starts"] == 8


def test_limits_that_conflict_are_named(optimize):
    limits = ["toxicity <= 5", "sum(doses) >= 30", "burden <= 1"]
    outcome = optimize(*(word for each in limits for word in ("--subject-to", each)), "--starts", 2)
    assert outcome.code == 1 and "No feasible point" in outcome.out
    assert 'meet "toxicity <= 5" and "sum(doses) >= 30". ' in outcome.err


def test_a_limit_on_a_peak_holds_between_the_doses():
    model = fkjax.Model(
        duration=10,
        parameters={"dose": 1.0},
        bounds={"dose": (0, 50)},
        fields={"gut": {"change": "-2 * gut"}, "drug": {"change": "2 * gut - drug"}},
        doses=[{"times": [1], "into": "gut", "amount": "dose"}],
    )
    best = fkjax.optimize(
        model, maximize="integral(drug)", subject_to="highest(drug) <= 3", starts=2
    )
    assert best.parameters["dose"] == pytest.approx(6, rel=1e-4)  # the peak is half the dose
    assert best.constraints[0].price == pytest.approx(2 * (1 - np.exp(-9)) ** 2, rel=1e-3)


def test_a_threshold_is_chosen_where_the_outcome_is_flat():
    # Treatment starts at the first visit that finds the size above the level. It doubles daily.
    model = fkjax.Model(
        duration=6,
        parameters={"level": 1.5},
        bounds={"level": (1, 40)},
        law="u * log(2) * (1 - treating)",
        initial=1,
        switches={"treating": {"on": "total > level", "every": 1}},
    )
    best = fkjax.optimize(
        model, minimize="integral(treating)", subject_to="final(total) <= 20", starts=3
    )
    assert best.converged and 8 <= best.parameters["level"] < 16
    assert best.objective == pytest.approx(2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--maximize", "burden"], "give one outcome"),
        (["--subject-to", "toxicity < 3"], "with one <=, >= or =="),
        (["--subject-to", "toxcity <= 3"], "Did you mean 'toxicity'"),
        (["--free", "ratio"], "'ratio' has no range"),
    ],
)
def test_faults_are_named(optimize, options, message):
    outcome = optimize(*options)
    assert outcome.code == 2 and message in outcome.err
