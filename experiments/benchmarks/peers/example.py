"""The paper's Example 1, for NumPy or JAX as `xp`. Parameters are (rho, log_capacity, D0)."""

import numpy as np

NAMES = ("rho", "log_capacity", "D0")
PARAMETERS = np.array([0.5, 1.0, 0.03])
TIMES = np.arange(1.0, 11.0)
MAX_AGE = 12.0


def mobility(age, xp=np):
    """Diffusion over D0."""
    return 1 - xp.exp(-((1.5 - age) ** 2) / xp.maximum(age, 1e-12))


def log_data(x, label):
    """ln u at the start, where `label` is the age, or at birth, where it is the time."""
    return -(x**2 + (label - 0.15) ** 2) / 1.125 - np.log(0.75 * np.sqrt(2 * np.pi))


def lobatto(points):
    """Nodes, weights, the derivative matrix, and the weak Laplacian that imposes no flux."""
    last = np.polynomial.Legendre.basis(points - 1)
    x = np.concatenate([[-1], last.deriv().roots().real, [1]])
    weights = 2 / (points * (points - 1) * last(x) ** 2)
    slope = last(x)[:, None] / last(x) / (x[:, None] - x + np.eye(points))
    slope -= np.diag(slope.sum(axis=1))
    return x, weights, slope, -(slope.T * weights) @ slope / weights[:, None]


def cohorts(nodes, times=TIMES):
    """Cohorts that end at Gauss nodes in age, on each side of a = t, at each time.

    Returns each one's first age, the time it lives, its label for `log_data`, and its weight,
    which has a row for each time.
    """
    unit, weights = np.polynomial.legendre.leggauss(nodes)
    unit, weights, t = (unit + 1) / 2, weights / 2, times[:, None]
    first = np.hstack([0 * t * unit, (MAX_AGE - t) * unit])
    lived = np.hstack([t * unit, t + 0 * unit])
    label = np.hstack([t * (1 - unit), (MAX_AGE - t) * unit])
    weight = np.hstack([t * weights, (MAX_AGE - t) * weights])
    return first.ravel(), lived.ravel(), label.ravel(), weight
