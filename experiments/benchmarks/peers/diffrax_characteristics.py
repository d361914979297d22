"""Diffrax along characteristics: Gauss nodes in age, Lobatto nodes in x, ln u as the state, Tsit5.

All cohorts form one system, each in its own time scaled to [0, 1]. Dividing u by the survival
1 - a/A takes out the pole of the mortality, which would otherwise set the step.
"""

from typing import NamedTuple

import diffrax
import jax.numpy as jnp
import numpy as np

from experiments.benchmarks.peers.example import MAX_AGE, cohorts, lobatto, log_data, mobility


class Settings(NamedTuple):
    age_nodes: int
    points: int
    steps: int = 0  # equal ones; if 0, they adapt to the tolerance
    tolerance: float = 0.0


def solver(settings, forward_mode=False):
    """The population at `TIMES` as a function of the parameters."""
    x, x_weights, slope, laplacian = lobatto(settings.points)
    first, lived, label, weights = cohorts(settings.age_nodes)
    start = log_data(x[:, None], label) - np.log1p(-first / MAX_AGE)
    survival = 1 - (first + lived) / MAX_AGE
    operators = np.vstack([laplacian, slope])

    def change(s, w, parameters):
        rate, log_capacity, diffusion = parameters
        age = first + s * lived
        second, gradient = jnp.split(operators @ w, 2)
        growth = rate * (log_capacity - jnp.log(1 - age / MAX_AGE) - w)
        return lived * (diffusion * mobility(age, jnp) * (second + gradient**2) + growth)

    most = settings.steps or 128
    if settings.steps:
        control = diffrax.StepTo(jnp.linspace(0, 1, most + 1))
    else:
        control = diffrax.PIDController(settings.tolerance, settings.tolerance)
    # A checkpoint at every step, so that the reverse pass recomputes as little as it can.
    adjoint = diffrax.ForwardMode() if forward_mode else diffrax.RecursiveCheckpointAdjoint(most)

    def population(parameters):
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(change),
            diffrax.Tsit5(),
            0.0,
            1.0,
            None if settings.steps else 0.01,
            jnp.asarray(start),
            parameters,
            stepsize_controller=control,
            adjoint=adjoint,
            max_steps=most,
            throw=False,
        )
        mass = survival * (x_weights @ jnp.exp(solution.ys[0]))
        return jnp.sum(weights * mass.reshape(weights.shape), axis=1)

    return population
