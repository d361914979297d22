"""Doses and starts that come from each subject's data, and observables by the model's names."""

from pathlib import Path

import numpy as np
import pytest
from scipy import optimize

import fkjax
from fkjax.calibration.series import arrange, prepared
from fkjax.calibration.study.inputs import Inputs
from fkjax.noise import noise_named

pytestmark = pytest.mark.filterwarnings("ignore::fkjax.ResultWarning")
TREATED = """
format = 2
[parameters]
rho = { value = 0.3, min = 0.01, max = 2 }
k = { value = 0.1, min = 0.001, max = 5 }
[domain]
duration = 6
[tables.start]
measured = "population"
[equation]
law = "exponential"
rate = "rho"
initial = "start"
[[doses]]
kill = "1 - exp(-k * amount)"
"""
# Each subject's start, and its doses by time.
MICE = {"a": (10, {}), "b": (14, {0: 1, 2: 2}), "c": (8, {2: 1, 3: 3, 9: 5}), "d": (10, {})}


def log_size(subject, time, after, rho, k):
    start, doses = MICE[subject]
    given = sum(amount for at, amount in doses.items() if at < time or (at == time and after))
    return np.log(start) + rho * time - k * given


def test_each_subject_has_its_own_doses_and_start(cli):
    random, lines, rows = np.random.default_rng(0), ["id,time,dv,amt"], []
    for subject, (start, doses) in MICE.items():
        lines.append(f"{subject},0,{start},")
        for time in range(10):
            turns = [False, "dose", True] if time in doses else [False]
            for after in turns:
                if after == "dose":
                    lines.append(f"{subject},{time},,{doses[time]}")
                elif time in (2, 4, 6):
                    value = log_size(subject, time, after, 0.2, 0.3) + random.normal(0, 0.03)
                    lines.append(f"{subject},{time},{np.exp(value)},")
                    rows.append((value, subject, time, after))
    Path("mice.csv").write_text("\n".join(lines))
    Path("treated.toml").write_text(TREATED)
    best = optimize.least_squares(lambda x: [v - log_size(*row, *x) for v, *row in rows], [1, 1]).x

    calibration = fkjax.fit(
        fkjax.load_model("treated.toml"), fkjax.read_data("mice.csv"), intervals=False
    )
    (fit,) = calibration.fits
    assert [found.estimate for found in fit.parameters.values()] == pytest.approx(best, rel=1e-5)
    assert fit.observations == len(rows) and not any("dose" in w for w in calibration.warnings)
    assert calibration.inputs.index == {"a": 0, "b": 1, "c": 2, "d": 0}  # twins share a solve
    late = calibration.bands([14], "c").estimate  # past the duration, and a dose there
    assert np.log(late) == pytest.approx(log_size("c", 14, True, *best), rel=1e-5)
    unused = cli("fit", "exponential", "mice.csv", "--json").json["warnings"]
    assert any("were not used" in text and "[[doses]]" in text for text in unused)


def test_a_mixed_fit_keeps_doses_and_starts_for_forecasts_and_drawn_studies(cli):
    random, lines = np.random.default_rng(1), ["id,time,dv,amt"]
    for subject in range(8):
        start, rho, dose = 10 + subject, 0.2 * np.exp(random.normal(0, 0.2)), 2 * (subject % 2)
        lines += [f"{subject},0,{start},", *[f"{subject},3,,{dose}"] * bool(dose)]
        for time in (2, 4, 6):
            value = start * np.exp(rho * time - 0.3 * dose * (time > 3) + random.normal(0, 0.03))
            lines.append(f"{subject},{time},{value},")
    Path("mice.csv").write_text("\n".join(lines))
    Path("treated.toml").write_text(TREATED)
    found = cli("fit", "treated.toml", "mice.csv", "--mixed", "rho", "--out", "fit", "--json").json
    rho, k = found["fits"][0]["parameters"].values()
    assert rho["lower"] < 0.2 < rho["upper"] and k["lower"] < 0.3 < k["upper"]
    assert Path("fit/report.html").read_text().count("<img") == 6

    # One new mouse has only its start. The other has a dose planned, past the model's duration.
    Path("new.csv").write_text("id,time,dv,amt\nx,0,20,\ny,0,5,\ny,2,7.5,\ny,4,11.2,\ny,7,,4")
    rows = cli("forecast", "fit", "new.csv", "--times", "6,8", "--json").json["forecasts"]
    ahead = {(row["subject"], row["time"]): row["estimate"] for row in rows}
    assert ahead["x", 6] == pytest.approx(20 * np.exp(6 * rho["estimate"]), rel=0.03)
    assert ahead["y", 8] == pytest.approx(5 * np.exp(0.2 * 8 - 4 * k["estimate"]), rel=0.05)
    assert cli("simulate", "fit", "--out", "drawn.csv").code == 0
    drawn = fkjax.read_data("drawn.csv")
    assert drawn.value[drawn.time == 0].tolist() == list(range(10, 18)) and len(drawn.doses) == 4


def test_profiles_by_population_become_starts_and_observations():
    model, places = fkjax.load_model("fucci"), [0, 600, 600, 1200]
    data = fkjax.Data(
        time=np.repeat([4, 4, 20, 20], 4),
        value=[0, 1, 3, 4] * 4,
        observable=np.repeat(["red", "green"] * 2, 4),
        x=places * 4,
    )
    data, observed, warnings = prepared(model, data, noise_named("lognormal"))
    assert observed.tolist() == [False] * 8 + [True] * 8 and set(data.time) == {0, 16}
    assert set(data.observable) == {"density:red", "density:green"}
    assert "time 0 is the data's 4" in warnings[0] and data.censored.tolist().count(True) == 2
    assert arrange(model, data, [np.flatnonzero(observed)]).kinds == ("density",)  # one noise
    start = Inputs.of(model, data).standalone("all").tables["red_start"]
    assert start.values.tolist() == [0, 2, 4]  # replicates are averaged, and a zero stays one
    with pytest.raises(fkjax.InputError, match="first measurement of density:green"):
        fkjax.fit(model, data.select(data.observable == "density:red"))
    with pytest.raises(fkjax.InputError, match="Did you mean 'green'"):
        fkjax.fit(model, fkjax.Data([0, 1], [1, 2], observable="gren"))


def test_simeoni_as_in_nonmem(shared):
    data = fkjax.read_data(shared("data/simeoni_events.csv"))
    options = {"noise_model": "proportional", "intervals": False}
    (fit,) = fkjax.fit(fkjax.load_model("simeoni"), data, **options).fits
    estimates = [found.estimate for found in fit.parameters.values()]
    assert estimates == pytest.approx([0.298716, 0.774151, 0.786758, 0.714701, 0.0421873], 1e-3)
    assert fit.noise["sd"] * (12 / 17) ** 0.5 == pytest.approx(0.100394, rel=1e-3)
    assert fit.log_likelihood == pytest.approx(4.08219, abs=1e-3)
