"""Rules for the mean of a function of standard normal effects, from coarse to fine."""

import itertools
from functools import cache
from typing import NamedTuple

import numpy as np

NODES_PER_AXIS = (3, 5, 7, 11, 17, 25, 41, 61)
MOST_NODES = 17_000
MOST_AXES = 4  # with more effects, grids grow too fast


class Rule(NamedTuple):
    """Nodes of shape (nodes, effects). Every rule is exact for cubics."""

    name: str
    nodes: np.ndarray
    log_weights: np.ndarray


@cache
def rule(effects: int, level: int) -> Rule | None:
    """The rule at this level of refinement, or None past the finest."""
    if effects > 2:
        if level == 0:
            return _equal("cubature", np.sqrt(effects) * np.eye(effects))
        level -= 1
    if effects > MOST_AXES:
        count = 2 ** (effects - 1).bit_length() * 8 * 4**level
        return _sampled(effects, count) if count <= MOST_NODES else None
    if effects == 1 and level >= len(NODES_PER_AXIS):
        count = 120 * 2 ** (level - len(NODES_PER_AXIS)) + 1
        return _stretched(count) if count < 1000 else None
    if level >= len(NODES_PER_AXIS) or NODES_PER_AXIS[level] ** effects > MOST_NODES:
        return None
    nodes, weights = np.polynomial.hermite_e.hermegauss(NODES_PER_AXIS[level])
    index = np.array(list(itertools.product(range(len(nodes)), repeat=effects)))
    log_weights = np.log(weights / weights.sum())[index].sum(axis=1)
    return Rule("Gauss-Hermite quadrature", nodes[index], log_weights)


def _stretched(count: int) -> Rule:
    """The trapezoidal rule in asinh(z), which copes with the cliffs and tails of censoring."""
    u, step = np.linspace(-5, 5, count, retstep=True)
    z = np.sinh(u)
    log_weights = np.log(step * np.cosh(u)) - (z**2 + np.log(2 * np.pi)) / 2
    return Rule("the trapezoidal rule", z[:, None], log_weights)


def _sampled(effects: int, count: int) -> Rule:
    """Scrambled Sobol points, scaled to have just the right covariance."""
    from scipy.special import ndtri
    from scipy.stats import qmc

    half = ndtri(qmc.Sobol(effects, rng=count).random(count // 2))
    root = np.linalg.cholesky(half.T @ half / len(half))
    return _equal("importance sampling", np.linalg.solve(root, half.T).T)


def _equal(name: str, half: np.ndarray) -> Rule:
    """These nodes and their mirror images, with equal weights."""
    return Rule(name, np.vstack([half, -half]), np.full(2 * len(half), -np.log(2 * len(half))))
