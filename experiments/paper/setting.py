"""What the paper's three examples share, in NumPy."""

import jax
import numpy as np

import fkjax

EXAMPLES = ("example1", "example2", "example3")
MAX_AGE, DURATION = 12.0, 10.0
X = np.linspace(-1, 1, 41)


def evaluate(model, name, **coordinates):
    """One of the model's formulas on a grid, in float64."""
    with jax.enable_x64(True):
        values = np.asarray(getattr(model, name)(model.parameters | coordinates))
    return np.broadcast_to(values, np.broadcast_shapes(*map(np.shape, coordinates.values())))


def survival(ages):
    return 1 - ages / MAX_AGE


def transformed_initial(model, ages, x):
    """v = ln(u/K)/Π at t = 0, with a row for each age."""
    density = evaluate(model, "initial", a=ages[:, None], x=x)
    return np.log(density / evaluate(model, "capacity")) / survival(ages)[:, None]


def project(basis, values):
    """The coefficients of functions that are given, a row each, at the basis's nodes."""
    return (values * basis.weights) @ basis(basis.nodes)


def as_printed(model, steps=200, modes=6):
    """The published scheme at every one of its times."""
    times = np.linspace(0, DURATION, steps + 1)
    return fkjax.simulate(model, times, method=fkjax.Published(steps, modes))


def peak(result):
    """The largest population before any blow-up, and its time."""
    row = np.nanargmax(result.population)
    return result.population[row], result.times[row]
