"""A program that builds models and solves them. Fixed resolutions keep their accuracy."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import fkjax
from fkjax import Dose, Galerkin, Model, Published, Volumes
from tests.release import truths
from tests.release.outputs import opened

TOTALS = ["population", "spread", "mean_age"]
EVERYTHING = [*TOTALS, "density:x=0.5", "density:age=0.25", "density:x=0:age=0.75", "density"]


def ball():
    return Model(
        duration=1,
        initial="exp(-a - r^2)",
        parameters={"rho": 0.8, "K": 2, "b": 0.5},
        bounds={"rho": (0.1, 2), "K": (1, 10)},
        log_scale=["K"],
        max_age=2,
        half_width=None,
        radius=1.5,
        shape="ball",
        law="logistic",
        rate="rho",
        capacity="K",
        diffusion="0.05 * (1 + r^2)",
        mortality=0.1,
        newborn="0.2 * exp(-t - r^2)",
        fertility="b * a * (2 - a)",
        doses=[Dose(times=[0.5], kill="0.4 * exp(-a)")],
        title="Ball",
        time_unit="day",
        scale_to_data=False,
    )


def box():
    return Model(
        duration=1,
        half_width=[1, 0.5],
        law="exponential",
        rate="0.5 + 0.1 * t * y",
        diffusion=0.1,
        initial="exp(-(x - 0.2)^2 - 2 * y^2)",
    )


def disc():
    return Model(
        duration=1,
        radius=1,
        shape="disc",
        parameters={"rho": 0.8},
        law=lambda u, rho: rho * u * (1 - jnp.sqrt(u / 3)),
        diffusion=lambda r, t: 0.05 * (1 + r**2 + t),
        initial=lambda r: jnp.exp(-(r**2)),
    )


def tiny():
    return fkjax.load_model(source="tiny.toml")


SOLVES = {
    "galerkin": (tiny, Galerkin(4, 6, 2, 3, 18, 1), EVERYTHING),
    "published": (tiny, Published(steps=20, modes=4), TOTALS),
    "extrapolated volumes": (tiny, Volumes(8, 8, 2, 3, True, 1), EVERYTHING),
    "ball with births and a dose": (ball, Volumes(steps=8, cells=8), [*TOTALS, "density:r=0.5"]),
    "box": (box, Volumes(4, 6), ["spread", "density:x=0.5:y=0", "density:y=0.1"]),
    "disc with callables": (disc, Volumes(4, 6), "spread"),
}


@pytest.mark.parametrize("name", SOLVES)
def test_solve(pin, float64, name):
    model, method, observe = SOLVES[name]

    def solved(method):
        return fkjax.solve(model(), [1, 0.25, 0.5], method=method, observe=observe, density=True)

    solution = solved(method)
    converged = None if name == "published" else lambda count: solved(truths.fine(count))
    pin(name, solution, converged=converged)
    assert isinstance(solution, fkjax.Solution)
    assert np.array_equal(solution[solution.observables[-1]], solution.values[:, -1])


def test_gradient(pin, float64):
    def gradient(method):
        def final(model):
            return fkjax.solve(model, [1], method=method).population[0]

        return jax.jit(jax.grad(final))(tiny()).parameters

    pin("gradient", gradient(Volumes(4, 4)), converged=lambda count: gradient(truths.fine(count)))


@pytest.mark.parametrize("name", ["gompertz", "logistic", "exponential"])
def test_curves_under_jit_and_vmap(pin, float64, name):
    def solution(rho):
        return fkjax.solve(model=fkjax.load_model(name), times=[5, 20], parameters={"rho": rho})

    pin(name, jax.jit(jax.vmap(solution))(np.array([0.1, 0.2])).values)


def test_models_show_their_arguments_and_make_changed_copies(pin):
    model = ball()
    pin("model", model)
    pin("dose", model.doses[0])
    pin("leaves", jax.tree.leaves(model))
    pin("with_parameters", model.with_parameters(values={"rho": 1.5}))
    pin("replace", model.replace(law="gompertz", rate=model.capacity, duration=2))
    pin("dataclasses.replace", dataclasses.replace(model, law="exponential", title="Other"))
    assert model.law == "logistic" and model.law != "gompertz" and model.law in {"logistic"}
    assert f"{model.law}" == "logistic" and tiny().replace(law=model.law).law == "logistic"
    assert callable(disc().law) and Dose(0.5, 0.25) == Dose([0.5], 0.25)


def test_methods_are_values(pin):
    pin("default methods", [Galerkin(), Volumes(), Published()])
    for kind in (Galerkin, Volumes, Published):
        changed = dataclasses.replace(kind(), steps=8)
        assert {kind(steps=8): True}[changed] and changed != kind()
        assert kind(**dataclasses.asdict(changed)) == changed and kind.name == changed.name
        with pytest.raises(fkjax.InputError):
            kind(steps=0)


def test_simulate_to_a_tolerance(pin):
    calls = []
    result = fkjax.simulate(
        model=tiny(),
        times=[1],
        parameters={"rho": 0.7},
        method="auto",
        tol=1e-3,
        observe=TOTALS,
        density=False,
        dtype="float64",
        progress=lambda description, done, total: calls.append(description),
    )
    pin("simulation", result, rtol=2e-3, free=["method"])
    assert isinstance(result, fkjax.Simulation) and result.error_estimate < 1e-3 and calls


@pytest.mark.filterwarnings("ignore::fkjax.ResultWarning")
def test_a_density_is_labelled_and_drawn(pin):
    result = fkjax.simulate(
        tiny(), [1], method=Published(20, 4), observe=EVERYTHING[:5], density=True
    )
    pin("simulated density", result)
    assert fkjax.plot(result=result, path="density.png", view="surface").axes
    assert opened("density.png")


def test_a_simulation_with_noise_is_saved(pin):
    result = fkjax.simulate(fkjax.load_model("logistic")).with_noise(size=0.1, seed=4)
    pin("noisy", result, free=["method"])
    for name in ("noisy.csv", "noisy.json", "noisy.nc"):
        fkjax.save(result=result, path=name)
        pin(name, opened(name))
    assert dataclasses.replace(result, values=2 * result.values).population[0] == pytest.approx(
        2 * result.population[0]
    )
