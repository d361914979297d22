"""Fit rho and log_capacity of Example 1 with lmfit. As a script, it takes a CSV of time, value."""

import json
import sys

import lmfit
import numpy as np

from experiments.benchmarks.peers import numpy_characteristics
from experiments.benchmarks.peers.example import PARAMETERS

SETTINGS = numpy_characteristics.Settings(12, 5, 14)  # the fastest within 1e-4, as fkjax's default
START = {"rho": 0.3, "log_capacity": 0.5}


def fit(population, values, intervals=False):
    """The estimates. lmfit finds standard errors too, and profile intervals if asked."""
    logs = np.log(values)

    def residuals(free):
        return (
            np.log(population((free["rho"].value, free["log_capacity"].value, PARAMETERS[2])))
            - logs
        )

    free = lmfit.Parameters()
    free.add("rho", START["rho"], min=0.01, max=10)
    free.add("log_capacity", START["log_capacity"], min=-3, max=5)
    minimiser = lmfit.Minimizer(residuals, free)
    result = minimiser.minimize()
    estimates = result.params.valuesdict()
    if intervals:
        lmfit.conf_interval(minimiser, result, sigmas=[0.95])
    return estimates


if __name__ == "__main__":
    measured = np.loadtxt(sys.argv[1], delimiter=",", skiprows=1, usecols=1)
    print(json.dumps(fit(numpy_characteristics.solver(SETTINGS), measured)))
