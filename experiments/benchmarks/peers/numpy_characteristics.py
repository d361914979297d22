"""The fastest NumPy solver that we could write for Example 1, for lmfit to call.

It follows the cohorts of `diffrax_characteristics` by classical Runge-Kutta steps, and computes
beforehand all that does not depend on the parameters. Its steps suit D0 up to Example 1's.
"""

from typing import NamedTuple

import numpy as np

from experiments.benchmarks.peers.example import MAX_AGE, cohorts, lobatto, log_data, mobility


class Settings(NamedTuple):
    age_nodes: int
    points: int
    steps: int


def solver(settings):
    """The population at `TIMES` as a function of the parameters."""
    x, x_weights, slope, laplacian = lobatto(settings.points)
    first, lived, label, weights = cohorts(settings.age_nodes)
    ages = first + np.linspace(0, 1, 2 * settings.steps + 1)[:, None] * lived
    step, log_survival = lived / settings.steps, np.log1p(-ages / MAX_AGE)
    start, spreads = log_data(x[:, None], label) - log_survival[0], step * mobility(ages)
    weights = weights * np.exp(log_survival[-1]).reshape(weights.shape)

    def population(parameters):
        rate, log_capacity, diffusion = parameters
        decay, spread = rate * step, diffusion * spreads
        source = decay * (log_capacity - log_survival)

        def change(w, when):
            total = slope @ w
            total *= total
            total += laplacian @ w
            total *= spread[when]
            total += source[when]
            total -= decay * w
            return total

        w = start
        for when in range(0, 2 * settings.steps, 2):
            k1 = change(w, when)
            k2 = change(w + k1 / 2, when + 1)
            k3 = change(w + k2 / 2, when + 1)
            k4 = change(w + k3, when + 2)
            w = w + (k1 + k4 + 2 * (k2 + k3)) / 6
        return np.sum(weights * (x_weights @ np.exp(w)).reshape(weights.shape), axis=1)

    return population
