"""A program with populations, fields, doses and tables."""

import dataclasses

import jax
import pytest

import fkjax
from fkjax import Cosines, Volumes
from tests.release import truths
from tests.release.outputs import opened, outcome_of
from tests.release.second import program
from tests.release.second.program import OBSERVED, TIMES

REFINED = {"rtol": 2e-4, "atol": 1e-9, "free": ["method", "resolution"]}
SOLVES = {
    "doses": (program.treated, Volumes(8), OBSERVED),
    "ages": (program.resting, Volumes(8), ["cycling", "population:resting", "mean_age"]),
    "steady field": (program.fed, Volumes(4, 8), ["spread", "oxygen", "oxygen:r=0.5", "supply"]),
    "cosines": (program.colours, Cosines(2, 8, 2, 0), ["red", "spread", "green:x=0.5"]),
    "a law in space": (program.richards, Volumes(4, 8), ["spread", "density:x=0.5"]),
}


@pytest.mark.parametrize("name", SOLVES)
def test_solve(pin, float64, name):
    build, method, observe = SOLVES[name]
    model = build()

    def solved(method):
        times = [model.duration * share for share in (0.4, 0.6, 1)]
        return fkjax.solve(model, times, method=method, observe=observe)

    pin(name, solved(method), converged=lambda count: solved(truths.fine(count)))


def test_gradient(pin, float64):
    def gradient(method):
        def share(model):
            return fkjax.solve(model, [4], method=method, observe="share")["share"][0]

        return jax.jit(jax.grad(share))(program.treated()).parameters

    pin("gradient", gradient(Volumes(8)), converged=lambda count: gradient(truths.fine(count)))


@pytest.mark.parametrize("name", ["bertalanffy", "richards"])
def test_curves(pin, name):
    pin(name, fkjax.simulate(fkjax.load_model(name), [5, 20]).population)


def test_models_show_their_parts_and_make_changed_copies(pin):
    pin("inputs", program.inputs())
    model = program.treated()
    pin("leaves", jax.tree.leaves(model))
    pin("replace", model.replace(doses=model.doses[:1], fields={"drug": {"change": "-2 * drug"}}))
    pin("dataclasses.replace", dataclasses.replace(program.colours(), duration=2))


def test_cosines_is_a_value(pin):
    pin("default", Cosines())
    changed = dataclasses.replace(Cosines(), steps=8)
    assert {Cosines(steps=8): True}[changed] and Cosines(**dataclasses.asdict(changed)) == changed
    with pytest.raises(fkjax.InputError):
        Cosines(steps=0)


def test_simulate_to_a_tolerance(pin, cli):
    result = fkjax.simulate(program.treated(), TIMES, observe=OBSERVED)
    pin("simulation", result, **REFINED)
    pin("frame", {name: cells.to_numpy() for name, cells in result.to_frame().items()}, **REFINED)
    line = f"simulate treated.toml --times 1.5,2.25,4 --observe {','.join(OBSERVED)} --out out.csv"
    pin("simulate", outcome_of(cli, line), **REFINED)


def test_each_population_has_a_density(pin):
    result = fkjax.simulate(program.colours(), [1], method="cosines", tol=1e-3, density=True)
    closeness = REFINED | {"rtol": 2e-3}
    pin("densities", result, **closeness)
    fkjax.save(result, "colours.nc")
    pin("colours.nc", opened("colours.nc"), **closeness)
