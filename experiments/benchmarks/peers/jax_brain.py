"""Logistic growth in a brain by a plain JAX stencil, with no fkjax code.

It works on the least box around the mask, with the faces' coefficients found once. Of five ways to
write the stencil, this is the quickest on a CPU.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np


def _sides(array, axis):
    return (jax.lax.slice_in_dim(array, *ends, axis=axis) for ends in ((0, -1), (1, None)))


def _faces(diffusion, axis, width):
    before, after = _sides(diffusion, axis)
    inner = 2 * before * after / jnp.maximum(before + after, 1e-30) / width**2
    return jnp.pad(inner, [(int(each == axis),) * 2 for each in range(3)])


def _change(faces, rho, u):
    padded, change = jnp.pad(u, 1), rho * u * (1 - u)
    for axis, both in enumerate(faces):
        for shift, face in zip((0, 2), _sides(both, axis), strict=True):
            starts = [shift if each == axis else 1 for each in range(3)]
            change += face * (jax.lax.slice(padded, starts, np.add(starts, u.shape)) - u)
    return change


def _chebyshev(change, h, u):
    """Runge-Kutta-Chebyshev of second order. Two stages are stable at the steps that 1e-4 needs."""
    return u + h * change(u + h / 2 * change(u))


def _classical(change, h, u):
    def stage(carried, weights):
        total, slope = carried
        return (total + weights[0] * slope, change(u + weights[1] * slope)), None

    weights = h * jnp.array([[1 / 6, 1 / 2], [1 / 3, 1 / 2], [1 / 3, 1]])
    total, slope = jax.lax.scan(stage, (u, change(u)), weights)[0]
    return total + h / 6 * slope


def _ketcheson(change, h, u):
    """The scheme that fkjax takes on voxels, with no estimate of its error."""

    def chain(start):
        return jax.lax.fori_loop(0, 5, lambda _, v: v + h / 6 * change(v), start)

    early = chain(u)
    return (u + 9 * early) / 25 + 3 / 5 * chain((3 * u + 2 * early) / 5)


SCHEMES = {"Runge-Kutta-Chebyshev": _chebyshev, "RK4": _classical, "fkjax's scheme": _ketcheson}


def cropped(inside, *maps):
    """The maps within the mask's box, and 0 outside the mask."""
    box = tuple(slice(line.min(), line.max() + 1) for line in np.nonzero(inside))
    return [np.where(inside, each, 0.0)[box] for each in maps]


def total(scheme, steps, duration, width, diffusion, rho, start):
    faces = [_faces(diffusion, axis, width) for axis in range(3)]
    step = partial(SCHEMES[scheme], partial(_change, faces, rho), duration / steps)
    return jax.lax.fori_loop(0, steps, lambda _, u: step(u), start).sum() * width**3
