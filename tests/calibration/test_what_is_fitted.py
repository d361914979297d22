"""Which values and doses meet which part of a model, and the refusals where that is not clear."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats

import fkjax
from fkjax.calibration.study.inputs import check_compartments
from fkjax.model.files import parse_model
from fkjax.report.fit import folder

pytestmark = pytest.mark.filterwarnings("ignore::fkjax.ResultWarning")
CASES = Path(__file__).parent / "cases"
ORAL, ROUTES = (CASES / "oral.toml").read_text(), CASES / "two_routes.csv"
BY_ROUTE = ORAL.replace(
    'into = "depot"',
    'into = "depot"\ncompartment = 1\n[[doses]]\ninto = "central"\ncompartment = 2',
)


def test_doses_by_two_routes_need_an_entry_each(cli, monkeypatch):
    monkeypatch.setattr(folder, "fit_page", lambda *_: "page")
    refused = cli("fit", CASES / "oral.toml", ROUTES, "--free", "ka")
    assert refused.code == 2 and 'compartment = "2"' in refused.err

    def misfit(ka):
        t = np.array([1, 4, 12])
        oral = 8 * ka / (ka - 0.1) * (np.exp(-0.1 * t) - np.exp(-ka * t))
        return np.sum(np.log(oral / [7, 7, 3.5]) ** 2)

    Path("routes.toml").write_text(BY_ROUTE)
    Path("dv.csv").write_text(ROUTES.read_text().replace("conc", "DV"))
    words = "fit", "routes.toml", "dv.csv", "--free", "ka", "--no-intervals"
    assert "--observable: conc" in cli(*words).err
    (fit,) = cli(*words, "--observable", "conc", "--json", "--out", "fit").json["fits"]
    best = optimize.minimize_scalar(misfit, bounds=(1, 5)).x
    assert fit["parameters"]["ka"]["estimate"] == pytest.approx(best, rel=2e-3)
    assert best == pytest.approx(1.92, abs=0.005)

    drawn = cli("simulate", "fit/model.toml", "--times", 1, "--json").json
    assert drawn["conc"] == pytest.approx([7], rel=0.1)
    assert "holds the doses of subject 1 alone" in drawn["warnings"][0]
    with pytest.warns(fkjax.ResultWarning, match="holds the doses of subject 1 alone"):
        fkjax.simulate(fkjax.load_model("fit/model.toml"), [1])


def test_doses_for_another_field_or_for_a_later_study_are_refused_too():
    model, data = parse_model(ORAL), fkjax.read_data(ROUTES, names=["conc"])
    oral, injected = (data.select(data.subject == one) for one in "12")
    check_compartments(model, injected)
    with pytest.raises(fkjax.InputError, match='compartment "1", "2"'):
        check_compartments(model, oral, injected)
    named = replace(injected, doses=replace(injected.doses, compartment="central"))
    with pytest.raises(fkjax.InputError, match='compartment = "central"'):
        fkjax.fit(model, named, free="ka")


def test_a_prediction_that_no_free_parameter_moves_is_refused():
    model = fkjax.load_model(CASES / "decay.toml")
    data = replace(fkjax.read_data(CASES / "predose_positive.csv"), observable="population")
    with pytest.raises(
        fkjax.InputError, match=r"no free parameter \(k\) moves.*--observable: drug"
    ):
        fkjax.fit(model, data, free="k")
    beside = replace(data, observable=["population"] * 2 + ["drug"] * 4)
    assert "Some values are read as" in " ".join(fkjax.fit(model, beside, free="k").warnings)


@pytest.mark.parametrize("noise", ["lognormal", "proportional"])
def test_a_row_that_the_noise_cannot_give_is_named(noise):
    model = fkjax.load_model(CASES / "decay.toml")
    data = fkjax.read_data(CASES / "predose_positive.csv", names=["drug"])
    options = {"free": "k", "noise_model": noise, "intervals": False}
    message = f"Subject 1, time 0: the model's drug is 0, from which {noise} noise .* 0.2002. Use"
    for beyond in (False, True):
        with pytest.raises(fkjax.ComputationError, match=message):
            fkjax.fit(model, replace(data, censored_above=(data.time == 0) & beyond), **options)

    # Below a limit, that row is certain, and adds nothing to the likelihood.
    (fit,) = fkjax.fit(model, replace(data, censored=data.time == 0), **options).fits
    mean = 100 * np.exp(-fit.parameters["k"].estimate * data.time[1:])
    sd = fit.noise["sd"] * np.sqrt(5 / 6)
    law = stats.lognorm(sd, scale=mean) if noise == "lognormal" else stats.norm(mean, sd * mean)
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(law.logpdf(data.value[1:]).sum(), abs=0.02)


def test_theophylline_as_by_exact_quadrature(shared):
    data = fkjax.read_data(shared("data/theophylline.csv"), names=["conc"])
    options = {"covariance": "diagonal", "noise_model": "additive", "intervals": False}
    (fit,) = fkjax.fit(parse_model(ORAL), data, mixed="ka,CL", **options).fits
    estimates = [found.estimate for found in fit.parameters.values()]
    assert estimates == pytest.approx([1.6175, 0.085516, 0.039687], rel=1e-3)
    assert fit.log_likelihood == pytest.approx(-177.740, abs=0.005)


def test_growth_inhibition_with_kinetics_and_two_effects():
    """On a coarse grid, whose error is about 1%, as the whole fit takes minutes."""
    model, data = (
        fkjax.load_model(CASES / "inhibition.toml"),
        fkjax.read_data(CASES / "inhibition.csv"),
    )
    options = {"covariance": "diagonal", "intervals": False, "method": fkjax.Volumes(4, substeps=2)}
    (fit,) = fkjax.fit(model, data, mixed="l0,w0", **options).fits
    estimates = [found.estimate for found in fit.parameters.values()]
    assert estimates == pytest.approx([0.1686, 92.44, 0.564, 0.05459, 136.7], rel=0.01)
    assert fit.converged and fit.log_likelihood == pytest.approx(-839.99, abs=0.1)
