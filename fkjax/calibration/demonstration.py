"""The demo's computation: Example 1 recovered from noisy data, without and with profiles in x."""

from dataclasses import dataclass

import jax
import numpy as np

from fkjax.calibration.fitting import fit
from fkjax.calibration.results import Calibration
from fkjax.data.observations import Data
from fkjax.model.files import load_model
from fkjax.model.model import Model
from fkjax.progress import Progress
from fkjax.solver.methods import Galerkin
from fkjax.solver.observables import split_label
from fkjax.solver.solution import Solution
from fkjax.solver.solve import solve

NOISE = 0.01
TIMES = np.arange(1, 21) / 2
# Finer than the fits will choose, so that they cannot owe their success to sharing its error.
TRUTH_METHOD = Galerkin(steps=80, modes=24, substeps=8)


@dataclass(frozen=True)
class Demonstration:
    model: Model  # with the true parameters
    calibrations: tuple[Calibration, Calibration]  # to the population alone, and to all the data


def synthetic_data(truth: Solution, noise: float, seed: int) -> Data:
    """Every observable at every time, with lognormal noise."""
    observables = [split_label(label) for label in truth.observables]
    kinds = np.array([observable.kind for observable in observables])
    places = np.array([dict(observable.at).get("x", np.nan) for observable in observables])
    times = np.asarray(truth.times)
    column, row = np.indices((len(kinds), len(times))).reshape(2, -1)
    errors = np.exp(noise * np.random.default_rng(seed).standard_normal(len(row)))
    values = np.asarray(truth.values)[row, column] * errors
    return Data(times[row], values, observable=kinds[column], x=places[column], time_unit="month")


def demonstrate(seed: int, progress: Progress) -> Demonstration:
    model = load_model("example1")
    progress("Simulating", 0, None)
    with jax.enable_x64(True):
        truth = solve(model, TIMES, method=TRUTH_METHOD, observe="density")
    data = synthetic_data(truth, NOISE, seed)
    start = {name: 3 * value for name, value in model.parameters.items()}
    totals, everything = (
        fit(model, subset, start, optimizer="lbfgs", tol=NOISE / 20, progress=progress)
        for subset in (data.select(data.observable == "population"), data)
    )
    return Demonstration(model, (totals, everything))
