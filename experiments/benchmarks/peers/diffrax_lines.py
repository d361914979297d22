"""The method of lines in Diffrax, on an age-by-space grid, in two forms.

`plain` is what most would write: u itself, with first-order upwinding in age. `logarithmic` is the
fastest that we found: ln u, with third-order upwinding. Both divide u by the survival 1 - a/A,
which takes out the pole of the mortality.
"""

from typing import NamedTuple

import diffrax
import jax.numpy as jnp
import numpy as np

from experiments.benchmarks.peers.example import MAX_AGE, TIMES, log_data, mobility


class Settings(NamedTuple):
    age_cells: int
    cells: int
    steps: int  # in each unit of time


def plain(settings):
    """The population at `TIMES` as a function of the parameters."""
    age, x, age_width, width = _grid(settings)
    survival = 1 - age / MAX_AGE

    def change(t, v, parameters):
        rate, log_capacity, diffusion = parameters
        ageing = jnp.diff(jnp.hstack([jnp.exp(log_data(x, t)), v]), axis=1) / age_width
        second = jnp.diff(jnp.pad(v, ((1, 1), (0, 0)), mode="edge"), 2, axis=0) / width**2
        growth = rate * v * (log_capacity - np.log(survival) - jnp.log(v))
        return diffusion * mobility(age) * second - ageing + growth

    def total(v):
        return jnp.sum(v * survival) * age_width * width

    return _solver(diffrax.Euler(), change, np.exp(log_data(x, age)) / survival, total, settings)


def logarithmic(settings):
    """The population at `TIMES` as a function of the parameters."""
    age, x, age_width, width = _grid(settings)
    log_survival = np.log1p(-age / MAX_AGE)

    def change(t, w, parameters):
        rate, log_capacity, diffusion = parameters
        # Two cells before age 0 and one after the last, extrapolated by parabolas.
        newborn, first, second = log_data(x, t), w[:, :1], w[:, 1:2]
        before = [8 * newborn - 9 * first + 2 * second, (8 * newborn - 6 * first + second) / 3]
        after = 3 * (w[:, -1:] - w[:, -2:-1]) + w[:, -3:-2]
        wide = jnp.hstack([*before, w, after])
        ageing = (wide[:, :-3] - 6 * wide[:, 1:-2] + 3 * w + 2 * wide[:, 3:]) / (6 * age_width)
        slopes = jnp.pad(jnp.diff(w, axis=0), ((1, 1), (0, 0))) / width
        spreading = jnp.diff(slopes, axis=0) / width + (slopes[1:] ** 2 + slopes[:-1] ** 2) / 2
        growth = rate * (log_capacity - log_survival - w)
        return diffusion * mobility(age) * spreading - ageing + growth

    def total(w):
        return jnp.sum(jnp.exp(w + log_survival)) * age_width * width

    return _solver(diffrax.Bosh3(), change, log_data(x, age) - log_survival, total, settings)


def _grid(settings):
    age_width, width = MAX_AGE / settings.age_cells, 2 / settings.cells
    age = age_width * (np.arange(settings.age_cells) + 0.5)
    return age, width * (np.arange(settings.cells)[:, None] + 0.5) - 1, age_width, width


def _solver(rule, change, start, total, settings):
    def population(parameters):
        return diffrax.diffeqsolve(
            diffrax.ODETerm(change),
            rule,
            0.0,
            TIMES[-1],
            1 / settings.steps,
            jnp.asarray(start),
            parameters,
            saveat=diffrax.SaveAt(ts=TIMES, fn=lambda t, state, _: total(state)),
            max_steps=10 * settings.steps + 1,
            throw=False,
        ).ys

    return population
