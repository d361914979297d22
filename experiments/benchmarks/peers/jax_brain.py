"""Logistic growth in a brain by a plain JAX stencil, with no fkjax code.

It works on the least box around the mask, with the faces' coefficients found once.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np


def _sides(array, axis):
    return (jax.lax.slice_in_dim(array, *ends, axis=axis) for ends in ((0, -1), (1, None)))


def _faces(diffusion, spacing):
    found = []
    for axis, width in enumerate(spacing):
        before, after = _sides(diffusion, axis)
        found.append(2 * before * after / jnp.maximum(before + after, 1e-30) / width**2)
    return found


def _change(faces, rho, u):
    change = rho * u * (1 - u)
    for axis, face in enumerate(faces):
        margins = [(int(each == axis),) * 2 for each in range(3)]
        change += jnp.diff(jnp.pad(face * jnp.diff(u, axis=axis), margins), axis=axis)
    return change


def _kutta(change, h, u):
    first = change(u)
    second = change(u + h / 2 * first)
    return u + h * (first + 4 * second + change(u + h * (2 * second - first))) / 6


def _classical(change, h, u):
    first = change(u)
    second = change(u + h / 2 * first)
    third = change(u + h / 2 * second)
    return u + h * (first + 2 * second + 2 * third + change(u + h * third)) / 6


def _chebyshev(change, h, u):
    """Three stages of second order, stable to h·λ = 6."""
    return u + h * change(u + h / 2 * change(u + h / 8 * change(u)))


SCHEMES = {"RK4": _classical, "RK3": _kutta, "Chebyshev 2": _chebyshev}


def cropped(inside, *maps):
    """The maps within the mask's box, and 0 outside the mask."""
    box = tuple(slice(line.min(), line.max() + 1) for line in np.nonzero(inside))
    return [np.where(inside, each, 0.0)[box] for each in maps]


@partial(jax.jit, static_argnames=("spacing", "scheme", "steps"))
def total(diffusion, start, rho, duration, spacing, scheme, steps):
    # The barrier has each stage stored, where XLA would work it out again for every neighbour.
    faces = _faces(diffusion, spacing)

    def change(u):
        return _change(faces, rho, jax.lax.optimization_barrier(u))

    step = partial(SCHEMES[scheme], change, duration / steps)
    return jax.lax.fori_loop(0, steps, lambda _, u: step(u), start).sum() * np.prod(spacing)
