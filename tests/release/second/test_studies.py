"""A program that fits arms and mixed effects, forecasts, and plans the next study."""

import jax
import pandas
import pytest

import fkjax
from tests.release import truths
from tests.release.outputs import outcome_of
from tests.release.second import program

pytestmark = pytest.mark.filterwarnings("ignore::fkjax.ResultWarning")

# See ../test_fitting.py. Bands of a mixed fit are sampled, and so are known less closely.
FITTED = {"rtol": 5e-3, "atol": 1e-3}
FITTED["free"] = ["profile", "min", "max", "method", "likelihood_error", "text"]
SAMPLED = FITTED | {"rtol": 2e-2}

LINES = {
    "data": ("data events.csv --group TRT --names drug", {}),
    "fit arms": ("fit exponential arms.csv --group arm --differ rho --reference drug", FITTED),
    "fit mixed": (f"{program.MIXED_FIT} --covariance full --forecast 24 --out out", SAMPLED),
    "compare mixed": (
        "compare arms.csv exponential --differ rho --mixed rho --no-intervals",
        SAMPLED,
    ),
    "forecast": (
        "forecast study new.csv --times -2,16 --observe population --arm drug --seed 1 "
        "--out out.csv",
        SAMPLED,
    ),
    "simulate a study": (
        "simulate study --subjects 2 --times 0:24:4 --size-limit 500 --seed 1 --out out.csv",
        {"rtol": 1e-8},
    ),
}


@pytest.mark.parametrize("name", LINES)
def test_command(pin, cli, name):
    line, closeness = LINES[name]
    pin(name, outcome_of(cli, line), **closeness)


def test_data_holds_a_design(pin):
    data = fkjax.Data(
        time=[0, 7, 14],
        value=[52, 210, 640],
        censored=[True, False, False],
        censored_above=[False, False, True],
        limit=[10, float("nan"), 900],
        group="drug",
        covariates={"weight": [21, 21, 21]},
        doses={"time": [1, 7], "amount": 50},
        after_dose=[False, True, False],
    )
    pin("design", data)
    pin(
        "frame",
        fkjax.read_data(pandas.read_csv("events.csv"), group="TRT").to_frame().to_dict("list"),
    )


def test_a_mixed_fit_forecasts_and_draws_studies(pin):
    fit = program.mixed_fit()
    pin("calibration", fit, **FITTED)
    pin("bands", [fit.bands([24], subject) for subject in ("drug", "m1")], **SAMPLED)
    new = pandas.read_csv("new.csv")
    for source in (fit, "study"):
        future = fkjax.forecast(source, new, [12, 16], observe="population", arm="drug", seed=1)
        assert isinstance(future, fkjax.Forecast)
        pin("forecasts", [future.bands, future.parameters], **SAMPLED)
        drawn = fkjax.simulate_study(source, subjects=2, times=[0, 12], size_limit=900, seed=2)
        pin("drawn", drawn, **FITTED | {"free": ["source"]})


def test_design(pin):
    model = fkjax.load_model("richards")
    design = fkjax.design_times(model, 2, free="rho,nu", candidates=[5, 10, 20, 40])
    pin("design_times", design, rtol=1e-8, free=["method"])


def test_each_subject_has_its_own_doses_start_and_covariate(pin, float64):
    model, data = fkjax.load_model("own_doses.toml"), fkjax.read_data("events.csv")

    def likelihood(method):
        options = {"noise": 0.05, "method": method, "covariate": {"ke": "KE"}}
        return jax.jit(lambda p: fkjax.log_likelihood(model, data, p, **options))({"rho": 0.11})

    pin("likelihood", likelihood(fkjax.Volumes(8)), converged=lambda n: likelihood(truths.fine(n)))
