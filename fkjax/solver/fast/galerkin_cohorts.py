"""A step of the mended Fourier-Klibanov method.

Along a characteristic, w = ln u obeys w' = D (w_xx + w_x²) - mu - rho (w - ln K). Testing against
the basis in x/l and integrating by parts imposes no flux. Growth and mortality are taken exactly.
What is left, in the variable τ = ∫ D dt and the eigenbasis of the stiffness matrix, is
z' = -λ z + g(τ) N(z), where N projects w_x² and g = exp(-∫ rho). That takes Krogstad's
step, in exponential.py.

For the constant in w that step is Simpson's rule on Σ λ z²/2, which overrates the modes that decay
within it. The rule's error along the path of frozen N has a closed form, and is added as a
correction. States have shape (1 + modes, cohorts).
"""

from typing import Any, NamedTuple

import numpy as np

from fkjax.lazy import Array, jnp
from fkjax.model.arrays import matmul
from fkjax.model.formula import Formula
from fkjax.model.laws.storage import EMPTY, keep_empty, log_sum, safe_log
from fkjax.model.model import Model, growth_law
from fkjax.solver.fast.exponential import Phi, krogstad, phi_functions
from fkjax.solver.fast.growth import Stretch
from fkjax.solver.geometry import Axis, Mesh, Span
from fkjax.solver.grid.coefficients import Coefficients, Path
from fkjax.solver.grid.quadrature import gauss
from fkjax.solver.methods.basis import stiffness_modes


class Factors(NamedTuple):
    phi: Phi  # of λτ
    forcing: tuple[Array, ...]  # τ·g at the start, middle and end
    simpson_errors: tuple[Array, ...]  # of exp(-2λτ) and exp(-λτ), over 2λτ and λτ
    decay: Array  # with `source`, the law's map of ln u
    source: Array


class Matrices(NamedTuple):
    """Between the rows of a state and values at points, for x on [-1, 1]."""

    project: Any  # from the Gauss points of the mesh
    evaluate: Any  # to every node of the mesh
    slopes: Any  # to the points at which the square of the slope is integrated
    project_square: Any  # from those
    eigenvalues: Any


def square_points(modes: int) -> int:
    """The Gauss points that integrate a product of three basis functions."""
    return 3 * modes // 2 + 1


def galerkin_matrices(model: Model, modes: int, mesh: Mesh, probes: int) -> Matrices:
    """The matrices for a mesh whose last `probes` nodes serve for output alone."""
    basis, eigenvalues, rotation = stiffness_modes(modes)

    def projection(nodes: np.ndarray, weights: np.ndarray) -> np.ndarray:
        modes = (basis(nodes) @ rotation).T * weights
        return np.vstack([weights / 2, modes - np.outer(modes.sum(axis=1), weights / 2)])

    def evaluation(nodes: np.ndarray, derivative: int) -> np.ndarray:
        constant = np.full((len(nodes), 1), 1.0 - derivative)
        return np.hstack([constant, basis(nodes, derivative) @ rotation])

    (axis,), (half_width,) = mesh.axes, model.half_width
    nodes, weights = axis.nodes / half_width, axis.weights / half_width
    points = len(nodes) - probes
    inner, inner_weights = gauss(square_points(modes))
    return Matrices(
        projection(nodes[:points], weights[:points]),
        evaluation(nodes, 0),
        evaluation(2 * inner - 1, 1),
        projection(2 * inner - 1, 2 * inner_weights),
        np.append(0.0, eigenvalues)[:, None],
    )


class GalerkinCohorts:
    """Stores a cohort as a constant, in row 0, and the modes of ln u less that constant.

    The basis holds constants only approximately; with the row, flat data and mortality are exact.
    """

    def __init__(self, model: Model, mesh: Mesh, matrices: Matrices) -> None:
        self._project, self._evaluate, self._slopes, self._project_square, self._eigenvalues = map(
            jnp.asarray, matrices
        )
        (axis,), (rows, points) = mesh.axes, self._project.shape
        self.mesh, self.size = mesh, rows
        self.coefficients = Coefficients(
            model, Mesh((Axis("x", axis.nodes[:points], axis.weights[:points]),))
        )
        self._constant = jnp.asarray(np.arange(rows)[:, None] == 0)
        self._area = model.half_width[0] ** 2

    def load(self, formula: Formula, time: Any, age: Array, span: Span) -> Array:
        logs = self.coefficients.log_at(formula, time, age, span)
        logs = jnp.broadcast_to(logs, (self._project.shape[1], len(age)))
        empty = logs <= EMPTY
        state = matmul(self._project, jnp.where(empty, 0.0, logs))
        # A cohort may be empty as a whole; one that is empty in places has no logarithm.
        count = jnp.sum(empty, axis=0, keepdims=True)
        constant = jnp.where(count == len(logs), EMPTY, jnp.nan)
        return jnp.where(self._constant & (count > 0), constant, state)

    def prepare(self, path: Path) -> Factors:
        """The part of a substep along this path that does not depend on the state."""
        model = self.coefficients.model
        gain, source = growth_law(model).log_map(Stretch(self.coefficients, path))
        diffusion = self.coefficients.along(model.diffusion, path, sampled=True)
        shares = diffusion.weights * diffusion.values * path.length[None, None] / self._area
        tau = jnp.sum(jnp.where(shares < 0, jnp.nan, shares), axis=0)
        decay = jnp.exp(-gain)
        # The middle value of g is the one that makes Simpson's rule in τ give ∫ g dτ.
        integral = jnp.sum(shares * jnp.exp(-gain[None] * diffusion.fractions), axis=0)
        forcing = tau, (6 * integral - tau * (1 + decay)) / 4, tau * decay
        stiffness = self._eigenvalues * tau
        phi = phi_functions(stiffness)
        half0, (phi0, phi1, *_) = phi.half_step[0], phi.full_step
        divisor = stiffness + 0.01  # fades the correction out where it is slight, and digits cancel
        errors = (
            (phi1 * (1 + phi0) / 2 - _simpson(phi0)) / (2 * divisor),
            (phi1 - _simpson(half0)) / divisor,
        )
        source = jnp.where(self._constant, source, 0.0)
        return Factors(phi, forcing, errors, decay, source)

    def advance(self, factors: Factors, state: Array) -> Array:
        """One substep: Krogstad's, the correction, then growth and mortality."""

        def forced(halves: int, modes: Array) -> Array:
            squares = matmul(self._project_square, matmul(self._slopes, modes) ** 2)
            return factors.forcing[halves] * squares

        first = forced(0, state)
        transient = self._eigenvalues * factors.forcing[0] * state - first
        of_square, of_product = factors.simpson_errors
        by_mode = transient * (of_square * transient + of_product * first)
        correction = matmul(jnp.ones((1, len(by_mode))), by_mode)  # quicker than a sum, on a CPU
        diffused = krogstad(factors.phi, state, first, forced)
        diffused = diffused + jnp.where(self._constant, correction, 0.0)
        after = factors.decay * diffused + factors.source
        return jnp.where(self._constant, keep_empty(state, after), after)

    def densities(self, state: Array) -> Array:
        return jnp.exp(matmul(self._evaluate, state))

    def scale(self, state: Array, factor: Array) -> Array:
        level = jnp.maximum(state + safe_log(factor), EMPTY)
        return jnp.where(self._constant, keep_empty(state, level), state)

    def combine(self, state: Array, weights: Array) -> Array:
        return jnp.concatenate([log_sum(state[:1], weights), matmul(state[1:], weights.T)])


def _simpson(middle: Array) -> Array:
    """Simpson's rule for an exponential on [0, 1], from its value at 1/2."""
    return (1 + 4 * middle + middle**2) / 6
