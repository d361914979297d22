"""The models and calls that both the tests and the stored files are made from."""

import jax
import numpy as np

import fkjax
from fkjax import Cosines, Dose, Galerkin, Model, Volumes

TIMES = [1.5, 2.25, 4]
OBSERVED = ["population", "population:resistant", "drug", "share"]
MIXED_FIT = "fit exponential arms.csv --differ rho --mixed rho"

# By the name of the folder, which is that of the output file and `.parts`.
SWEEPS = {
    "treated.json.parts": "sweep treated.toml --vary rho=0.3,0.6,0.9,1.2 --vary potency=0.2,0.8 "
    "--times 1.5,4 --observe population,share --tol 1e-3 --chunk 2 --devices 1 --out treated.json",
    "colours.json.parts": "sweep colours.toml --samples 8 --seed 1 --vary D=0.02:0.1 --times 0.5,1 "
    "--observe population:red,spread --method cosines --steps 8 --cells 8 --tol 0.1 --chunk 2 "
    "--devices 1 --out colours.json",
    "curve.json.parts": "sweep richards --samples 8 --seed 3 --vary nu=0.5:2 --times 10,30 "
    "--float32 --chunk 2 --devices 1 --out curve.json",
}


def resting():
    """Ages, division as a transfer, and cells that keep their age as they come to rest."""
    return Model(
        duration=1,
        parameters={"division": 1.5},
        populations={
            "cycling": {"max_age": 2, "initial": "a^2 * exp(-2 * a)", "mortality": "0.2 * dosing"},
            "resting": {"max_age": 2, "initial": 0},
        },
        transfers=[
            {"from": "cycling", "to": "cycling", "rate": "division * a * (2 - a)", "offspring": 2},
            {"from": "cycling", "to": "resting", "rate": "total", "keep_age": True},
        ],
        tables={"dosing": {"t": [0, 1], "value": [0, 2]}},
    )


def fed():
    """A ball of cells that use up oxygen, which is held at the wall and always steady."""
    return Model(
        duration=1,
        radius=1,
        shape="ball",
        parameters={"uptake": 2},
        law="oxygen * u * (1 - u)",
        diffusion=0.05,
        initial="0.3 + 0.2 * cos(pi * r)",
        fields={
            "oxygen": {
                "diffusion": 1,
                "change": "-uptake * total * oxygen",
                "initial": 1,
                "wall": 1,
                "steady": True,
            }
        },
        observables={"supply": "oxygen * total"},
    )


def richards():
    return Model(
        duration=1,
        half_width=1,
        law="richards",
        rate=0.8,
        capacity=2,
        exponent=0.5,
        diffusion=0.1,
        initial="1 + 0.5 * cos(pi * x)",
    )


def treated():
    return fkjax.load_model("treated.toml")


def colours():
    return fkjax.load_model("colours.toml")


def inputs():
    """What a program would send to a worker or keep on disk, before it has solved anything."""
    infusion = Dose([0.5], into="oxygen", amount="uptake / 4", duration=0.25)
    return {
        "models": [treated(), colours(), resting(), fed(), richards()],
        "open model": fkjax.load_model("own_doses.toml"),
        "dose": infusion,
        "methods": [Cosines(2, 8, 3, 1), Galerkin(8, 6), Volumes(8, 8), fkjax.Published(20, 4)],
        "data": fkjax.read_data("events.csv"),
    }


def mixed_fit():
    return fkjax.fit(
        fkjax.load_model("exponential"),
        fkjax.read_data("arms.csv"),
        differ="rho",
        reference="control",
        mixed="rho",
        covariance="diagonal",
        dtype="float64",
    )


def results():
    """A result of each kind. Arrays are NumPy's, whose pickles do not depend on JAX."""
    curve, data, fit = fkjax.load_model("gompertz"), fkjax.read_data("new.csv"), mixed_fit()
    with jax.enable_x64(True):
        solution = jax.tree.map(np.asarray, fkjax.solve(curve, [5, 20]))
    return {
        "solution": solution,
        "simulation": fkjax.simulate(treated(), TIMES, observe=OBSERVED),
        "calibration": fit,
        "forecast": fkjax.forecast(fit, data, [12, 16]),
        "comparison": fkjax.compare(fit.data, {"curve": fit.model}, intervals=False),
        "local": fkjax.local_sensitivity(curve, [5, 20]),
        "global": fkjax.global_sensitivity(curve, [20], samples=64),
        "design": fkjax.design_times(curve, 3, candidates=[5, 10, 20, 40]),
        "sweep": fkjax.sweep(curve, [5, 20], grid={"K": [500, 1000]}),
    }
