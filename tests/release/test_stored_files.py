"""Files that the release wrote open whole, and today's files hold all that they do."""

import dataclasses
import pickle
from pathlib import Path

import jax
import numpy as np
import pytest

import fkjax
from tests.release import make_stored, sweeps, truths
from tests.release.outputs import opened
from tests.release.resuming import marked, marked_folder


@pytest.mark.parametrize("name", make_stored.BUILT_IN)
def test_model_files_and_their_built_in_names(pin, name):
    pin(name, fkjax.load_model(f"models/{name}.toml"))
    pin(name, fkjax.load_model(name))


def test_a_fitted_model_simulates(pin, cli):
    pin("fitted model", fkjax.load_model("results/model.toml"))
    pin("fitted curve", cli("simulate", "results/model.toml", "--json").json)


def test_a_new_fit_replaces_the_fitted_model_of_the_release(cli):
    released = opened("results/model.toml")
    assert cli("fit", "gompertz", "results/curve.csv", "--out", "results").code == 0
    assert opened("results/model.toml") == pytest.approx(released, rel=1e-4)
    assert not Path("results/model-2.toml").exists()


@pytest.mark.parametrize("name", ["curve.csv", "tiny.csv"])
def test_a_simulation_is_read_as_data(pin, cli, name):
    pin(f"read_data {name}", fkjax.read_data(f"results/{name}"))
    pin(f"data {name}", cli("data", f"results/{name}", "--json").json)


@pytest.mark.parametrize("name", make_stored.RESULTS)
def test_results_are_still_written_alike(pin, cli, name):
    pin(name, opened(f"results/{name}"))
    assert cli(*make_stored.RESULTS[name].split(), "--out", name).code == 0
    pin(name, opened(name))


def test_pickles(pin):
    stored = pickle.loads(Path("results/objects.pickle").read_bytes())
    for objects in (stored, pickle.loads(pickle.dumps(make_stored.pickled()))):
        assert objects["methods"] == make_stored.pickled()["methods"]
        pin("pickles", objects)
        pin("unpickled leaves", jax.tree.leaves(objects["dosed"]))
        pin("unpickled copy", objects["dosed"].replace(duration=2))
        pin("unpickled curve", fkjax.simulate(objects["model"]).population)


@pytest.mark.parametrize("name", sweeps.COMMANDS)
def test_a_sweep_resumes_from_the_command_line(pin, cli, name):
    saved = marked_folder(name)
    outcome = cli(*sweeps.COMMANDS[name].split(), "--json")
    assert outcome.code == 0, outcome.err
    assert np.array_equal(outcome.json["population"][:4], saved[..., 0])

    def converged(count):
        line = truths.refined(sweeps.COMMANDS[name], count).replace("grid.json", "fine.json")
        found = cli(*line.split(), "--json").json
        return found | {label: marked(found[label]).tolist() for label in found["observables"]}

    pin(name, outcome.json, converged=converged if name == "grid.json.parts" else None)
    assert opened(name.removesuffix(".parts")) == outcome.json and not Path(name).exists()


@pytest.mark.filterwarnings("ignore::fkjax.ResultWarning")  # a later mend may add one
@pytest.mark.parametrize("name", sweeps.CALLS)
def test_a_sweep_resumes_from_python(pin, name):
    def converged(count):
        found = sweeps.with_callables(steps=count)
        return dataclasses.replace(found, values=marked(found.values))

    saved = marked_folder(name)
    result = sweeps.CALLS[name](checkpoint=name)
    assert result.resumed == 4 and np.array_equal(result.values[:4], saved)
    closeness = {"rtol": 2e-3} if name == "automatic" else {"converged": converged}
    pin(name, result, free=["method"], **closeness)
    again = sweeps.CALLS[name](checkpoint=name)
    assert again.resumed == 8 and np.array_equal(again.values, result.values)


def test_another_sweep_does_not_take_the_saved_chunks(cli):
    name = "sampled.json.parts"
    marked_folder(name)
    before = {path: path.read_bytes() for path in Path(name).iterdir()}
    assert cli(*sweeps.COMMANDS[name].replace("V0=2", "V0=3").split()).code == 2
    assert before == {path: path.read_bytes() for path in Path(name).iterdir()}
