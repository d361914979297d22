"""Seeded data for the fits, made without JAX."""

import itertools
import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from experiments.benchmarks.peers import numpy_characteristics
from experiments.benchmarks.peers.example import PARAMETERS


def noisy_example(seed=0):
    """Example 1's population at `TIMES`, with 1% noise."""
    population = numpy_characteristics.solver(numpy_characteristics.Settings(20, 8, 60))(PARAMETERS)
    return population * np.exp(0.01 * np.random.default_rng(seed).standard_normal(len(population)))


def on_new_data(fit, model, data, *arguments, **options):
    """A call of `fit` whose data differ a little each time, so that no check is remembered."""
    factors = (1 + 1e-10 * count for count in itertools.count())

    def call(**more):
        unseen = replace(data, value=data.value * next(factors))
        return fit(model, unseen, *arguments, **options | more)

    return call


def log_gompertz(times, rho, K, V0):
    return np.log(K) + np.log(V0 / K) * np.exp(-rho * times)


def ragged_series(count):
    """Gompertz curves with 5% noise, each with its own parameters and 8 to 20 days of its own."""
    random, series = np.random.default_rng(1), {}
    for index in range(count):
        days = np.sort(random.choice(60, random.integers(8, 21), replace=False)).astype(float)
        parameters = np.array([0.08, 1500, 20]) * np.exp(0.25 * random.standard_normal(3))
        noise = 0.05 * random.standard_normal(len(days))
        series[f"m{index}"] = days, np.exp(log_gompertz(days, *parameters) + noise)
    return series


ASSAY_FILES = {"scratch": ["scratch_20.csv"], "fucci": [f"fucci_{h}h.txt" for h in (0, 16, 32, 48)]}


def public(*names):
    """These files of public data, from the folder FKJAX_DATA; none if one is missing."""
    files = [Path(os.environ.get("FKJAX_DATA", ""), name).absolute() for name in names]
    return files if all(file.is_file() for file in files) else []
