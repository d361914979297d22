"""Files that the second release wrote open whole. test_studies.py reads its mixed fit's folder."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import fkjax
from tests.release import truths
from tests.release.outputs import opened
from tests.release.resuming import marked, marked_folder
from tests.release.second import make_stored, program

pytestmark = pytest.mark.filterwarnings("ignore::fkjax.ResultWarning")


def unpickled(name):
    return pickle.loads(Path(f"results/{name}.pickle").read_bytes())


@pytest.mark.parametrize("name", make_stored.BUILT_IN)
def test_model_files_and_their_built_in_names(pin, name):
    pin(name, fkjax.load_model(f"models/{name}.toml"))
    pin(name, fkjax.load_model(name))


def test_a_fitted_model_simulates_with_its_subject_written_in(pin):
    model = fkjax.load_model("results/model.toml")
    pin("fitted model", model)
    pin("fitted curve", fkjax.simulate(model, [2, 8]).population, rtol=2e-4)


def test_pickled_inputs(pin):
    for objects in (unpickled("inputs"), pickle.loads(pickle.dumps(program.inputs()))):
        pin("inputs", objects)
        assert objects["methods"] == program.inputs()["methods"]
        pin("copies", [model.replace(duration=5) for model in objects["models"]])
        result = fkjax.simulate(objects["models"][0], program.TIMES, observe=program.OBSERVED)
        pin("unpickled run", result.values, rtol=2e-4)


def test_pickled_results(pin):
    results = unpickled("results")
    pin("results", results)
    for name in results.keys() - {"solution", "calibration", "comparison"}:
        for file in (f"{name}.csv", f"{name}.json"):
            fkjax.save(results[name], file)
            pin(file, opened(file))
    future = fkjax.forecast(results["calibration"], fkjax.read_data("new.csv"), [12, 16])
    pin("unpickled forecast", future.bands, rtol=2e-2)


@pytest.mark.parametrize("name", program.SWEEPS)
def test_a_sweep_resumes(pin, cli, name):
    def converged(count):
        line = truths.refined(program.SWEEPS[name], count).replace("colours.json", "fine.json")
        found = cli(*line.split(), "--json").json
        return found | {label: marked(found[label]).tolist() for label in found["observables"]}

    saved = marked_folder(name)
    assert json.loads(Path(name, "sweep.json").read_text(encoding="utf-8"))["format"] == 2
    outcome = cli(*program.SWEEPS[name].split(), "--json")
    assert outcome.code == 0, outcome.err
    for column, label in enumerate(outcome.json["observables"]):
        assert np.array_equal(outcome.json[label][:4], saved[..., column])
    closeness = {
        "treated.json.parts": {"rtol": 2e-3, "free": ["method", "resolution"]},
        "colours.json.parts": {"converged": converged},
        "curve.json.parts": {"rtol": 1e-5},
    }
    pin(name, outcome.json, **closeness[name])
    assert opened(name.removesuffix(".parts")) == outcome.json and not Path(name).exists()
