"""The fourth-order exponential Runge-Kutta step of Krogstad (2005), J. Comput. Phys. 203:72.

It solves v' = -λ v + N(t, v) over a step h, with the decay of each mode taken exactly. So it is
stable however fast diffusion is, and only N limits the step.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from fkjax.lazy import Array, jnp


class Phi(NamedTuple):
    """The φ-functions of exponential integrators: φ0 = exp, and φ(k+1)(z) = (φk(z) - 1/k!)/z."""

    half_step: tuple[Array, ...]  # φ0, φ1, φ2 of -λh/2
    full_step: tuple[Array, ...]  # φ0, φ1, φ2, φ3 of -λh


def phi_functions(stiffness: Array) -> Phi:
    """For `stiffness` = λh."""
    half0, half1, half2, half3 = _phi(-stiffness / 2)
    # The doubling formulas give φk(2z) from φk(z).
    phi0, phi1 = half0**2, (half0 + 1) * half1 / 2
    phi2, phi3 = (half1**2 + 2 * half2) / 4, (half1 * half2 + half2 + 2 * half3) / 8
    return Phi((half0, half1, half2), (phi0, phi1, phi2, phi3))


def krogstad(phi: Phi, state: Array, first: Array, later: Callable[[int, Array], Array]) -> Array:
    """The state after a step. `first` is h·N at its start, and `later(k, v)` after k half steps."""
    (half0, half1, half2), (phi0, phi1, phi2, phi3) = phi
    midway = half0 * state + half1 / 2 * first
    second = later(1, midway)
    third = later(1, midway + half2 * (second - first))
    euler = phi0 * state + phi1 * first
    fourth = later(2, euler + 2 * phi2 * (third - first))
    middle = 2 * (second + third)
    return euler + phi2 * (middle - 3 * first - fourth) + phi3 * (4 * (first + fourth) - 2 * middle)


def _phi(z: Array) -> tuple[Array, ...]:
    """φ0 to φ3, by series where the recurrence would cancel."""
    small = z > -0.25
    near, far = jnp.where(small, z, 0.0), jnp.where(small, -1.0, z)
    series = [jnp.full_like(z, 1 / math.factorial(12))]
    for order in range(11, -1, -1):
        series.insert(0, 1 / math.factorial(order) + near * series[0])
    direct = [jnp.exp(far)]
    for order in range(3):
        direct.append((direct[-1] - 1 / math.factorial(order)) / far)
    return tuple(jnp.where(small, s, d) for s, d in zip(series, direct, strict=False))
