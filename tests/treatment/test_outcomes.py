"""Outcomes, lists of doses and stepwise tables, against closed forms."""

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fkjax
from fkjax import InputError
from fkjax.model.files import model_text, parse_model

ORAL = """
[parameters]
ka = 2.0
ke = { value = 0.3, min = 0.1, max = 1 }
when = 4.0
first = 10.0

[domain]
duration = 12

[fields.gut]
change = "-ka * gut"

[fields.drug]
change = "ka * gut - ke * drug"

[[doses]]
times = [0]
into = "gut"
amount = "first"
lag = 0.5

[outcomes]
peak = "highest(drug)"
dip = "lowest(1 - drug)"
exposure = "integral(drug - 5)"
then = "at(when, drug)"
share = "final(drug) / peak"
"""


def oral_truths(ke, when):
    def drug(t):
        return 20 / (2 - ke) * (np.exp(-ke * (t - 0.5)) - np.exp(-2 * (t - 0.5)))

    peak = drug(0.5 + np.log(2 / ke) / (2 - ke))
    exposure = (10 - 10 * np.exp(-23) - drug(12)) / ke - 60
    return np.array([peak, 1 - peak, exposure, drug(when), drug(12) / peak])


def test_outcomes_and_their_derivatives_are_under_error_control():
    model = parse_model(ORAL)
    result = fkjax.simulate(model, [1], observe="drug")
    assert list(result.outcomes.values()) == pytest.approx(oral_truths(0.3, 4), rel=1e-4)
    assert result.observables == ("gut", "drug") and result.values.shape == (1, 2)
    found = fkjax.local_sensitivity(model, [1, 2], vary="ke,when", observe=list(model.outcomes))
    for name, step in {"ke": (1e-20j, 0), "when": (0, 1e-20j)}.items():
        slopes = oral_truths(0.3 + step[0], 4 + step[1]).imag / 1e-20
        assert found.derivatives[name] == pytest.approx(np.stack([slopes] * 2), rel=1e-3, abs=1e-9)


def test_a_sweep_takes_an_outcome_of_a_classical_curve():
    keys = {"parameters": {"rho": 0.1}, "law": "exponential", "rate": "rho", "initial": 1}
    model = fkjax.Model(duration=20, outcomes={"doubling": "first(total > 2)"}, **keys)
    result = fkjax.sweep(model, [1], grid={"rho": [0.01, 0.1, 0.5]}, observe="doubling")
    truths = [np.nan, np.log(2) / 0.1, np.log(2) / 0.5]
    assert result.values[:, 0, -1] == pytest.approx(truths, rel=1e-4, nan_ok=True)


def test_each_fraction_takes_its_own_entry_of_a_list(float64):
    doses, times = np.array([1.0, 3.0, 2.0]), np.array([1.0, 2.5, 4.0])
    model = fkjax.Model(
        duration=5,
        parameters={"doses": list(doses), "days": list(times)},
        rate=0.2,
        capacity=1e9,
        initial=1e6,
        doses=[
            {
                "times": "days",
                "amount": "doses",
                "kill": "1 - exp(-0.3 * amount * (1 + doses / 10))",
            }
        ],
        outcomes={"burden": "log(final(count(total)))", "toxicity": "sum(doses * (1 + doses / 3))"},
    )
    model = parse_model(model_text(model))

    def outcomes(parameters):
        return fkjax.solve(model, [5], parameters, tol=1e-7).outcomes

    lasting, effect = np.exp(-0.2 * (5 - times)), 0.3 * doses * (1 + doses / 10)
    slopes = jax.jacfwd(outcomes)(model.parameters)
    assert outcomes({})["burden"] == pytest.approx(
        np.log(1e9) + np.log(1e-3) / np.e - effect @ lasting
    )
    assert slopes["burden"]["doses"].tolist() == pytest.approx(
        -0.3 * (1 + doses / 5) * lasting, rel=1e-5
    )
    assert slopes["burden"]["days"].tolist() == pytest.approx(-0.2 * effect * lasting, rel=1e-5)
    assert slopes["toxicity"]["doses"].tolist() == pytest.approx(1 + 2 * doses / 3)
    with pytest.raises(InputError, match="give a list of 3"):
        fkjax.solve(model, [5], {"doses": [1, 2]})


def test_infusions_by_a_list_and_by_a_stepwise_table_agree_with_scipy():
    rates = [3.0, 0.0, 5.0]
    keys = {"duration": 6, "parameters": {"rates": rates, "gap": 2.0}}
    schedule = {"every": "gap", "count": 3, "duration": "gap", "amount": "gap * rates", "into": "c"}
    listed = fkjax.Model(fields={"c": {"change": "-0.4 * c^2"}}, doses=[schedule], **keys)
    steps = {"flow": {"t": [0, 2, 4], "value": "rates", "interpolation": "previous"}}
    tabled = fkjax.Model(fields={"c": {"change": "flow - 0.4 * c^2"}}, tables=steps, **keys)
    truth = [0.0]
    for rate in rates:
        solved = solve_ivp(
            lambda _, c, rate=rate: rate - 0.4 * c**2, (0, 2), truth[-1:], rtol=1e-10, atol=1e-12
        )
        truth.append(solved.y[0, -1])
    for model in (listed, tabled):
        result = fkjax.simulate(parse_model(model_text(model)), [2, 4, 6])
        assert result["c"] == pytest.approx(truth[1:], rel=1e-4)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"highest(drug)"', '"2 * drug"', r"\[outcomes\] peak: drug changes during the run"),
        ('"highest(drug)"', '"highest(drug / final(drug))"', "No reading may hold another"),
        ('"highest(drug)"', '"share"', "go in a circle"),
        ("at(when, drug)", "at(drug, when)", "at takes a time first"),
        ('"-ka * gut"', '"-highest(gut)"', r"Put it under \[outcomes\]"),
        ('"-ka * gut"', '"-peak"', "It is an outcome"),
        ("first = 10.0", "first = [1, 2]", "amount: first has 2 values, but there are 1 times"),
        ("when = 4.0", "when = [1, 2]", r"Use sum\(when\)"),
        ("times = [0]", "every = 2", "count: missing"),
        ("[outcomes]", "[switches.drug]\non = 1\n[outcomes]", "has that name too"),
        ("[outcomes]", "[switches.s]\ninitial = 2\non = 1\n[outcomes]", "initial: give 1 or 0"),
    ],
)
def test_faults_are_named_with_their_place(old, new, message):
    with pytest.raises(InputError, match=message):
        parse_model(ORAL.replace(old, new))


def test_switches_and_outcomes_are_written_and_read_back():
    model = parse_model(ORAL + '[switches.high]\non = "drug > 3"\nevery = 2\n')
    text = model_text(model.replace(duration=13))
    assert '[switches.high]\non = "drug > 3"\nevery = 2.0' in text and "format = 3" in text
    assert model_text(parse_model(text)) == text
