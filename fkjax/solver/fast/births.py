"""Births: u(t, 0, x) = newborn + ∫ fertility·u da."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from fkjax.lazy import Array, jax, jnp
from fkjax.model.model import growth_law
from fkjax.solver.fast.age_profile import AgeProfile
from fkjax.solver.fast.ages import AgeAxis
from fkjax.solver.fast.cohorts import Cohorts, Step
from fkjax.solver.geometry import Span
from fkjax.solver.grid.quadrature import gauss, lagrange


def supplied(cohorts: Cohorts, axis: AgeAxis, step: Step) -> Array:
    """The cohorts of the step's new cell as `newborn` gives them, each at its time of birth."""
    youngest, end = slice(axis.nodes), step.time + step.event.length
    low, high = step.nodes.span["a"]
    born = {"t": (end - high[youngest], end - low[youngest])}
    return cohorts.load(axis.model.newborn, step.path.time[youngest], jnp.zeros(axis.nodes), born)


def with_offspring(
    cohorts: Cohorts, axis: AgeAxis, step: Step, moments: Sequence[tuple[Array, Array]]
) -> Array:
    """The `supplied` cohorts plus the offspring, whose rate is interpolated over the step.

    `moments` are the state and its age faces at evenly spaced times, from the step's start to its
    end: two make the trapezoidal rule, and three Simpson's. It is explicit as Heun's method is: the
    cells born within the step are predicted from the births at its start.
    """
    count, total = axis.nodes, growth_law(axis.model).storage.total
    (before, faces_before), *later = moments
    if axis.layout.side_steps:  # which have room for one more cell; here it has no width
        before = jnp.concatenate([before, before[..., -count:]], axis=-1)
        faces_before = jnp.append(faces_before, faces_before[-1])
    states, faces = map(jnp.stack, zip((before, faces_before), *later, strict=True))
    # Both ends are read from just inside the step, as fertility may jump in time on a face.
    inset = jax.lax.stop_gradient(jnp.minimum(8 * axis.rounding, step.event.length / 2))
    fractions = np.linspace(0, 1, len(moments))
    times = step.time + inset + jnp.asarray(fractions) * (step.event.length - 2 * inset)
    weights = jax.vmap(partial(_fertility_weights, cohorts, axis))(states, faces, times)

    newborn, rates = supplied(cohorts, axis, step), [total(before, weights[0])]

    def interpolated(shares: np.ndarray) -> Array:
        together = jnp.concatenate([newborn, *rates], axis=-1)
        return cohorts.combine(together, jnp.asarray(np.hstack([np.eye(count), shares])))

    predicted = interpolated(np.ones((count, 1)))
    for (state, _), own in zip(later, weights[1:], strict=True):
        rates.append(total(jnp.concatenate([predicted, state[..., count:]], axis=-1), own))
    return interpolated(lagrange(fractions, 1 - gauss(count)[0]))  # the youngest was born last


def _fertility_weights(
    cohorts: Cohorts, axis: AgeAxis, state: Array, faces: Array, time: Array
) -> Array:
    def fertility(ages: Array, span: Span) -> Array:
        values = cohorts.coefficients.at(axis.model.fertility, time, ages, span)
        return jnp.where(values < 0, jnp.nan, values)

    at_nodes = axis.rule(faces), cohorts.densities(state)
    return AgeProfile(axis, cohorts.coefficients, time, faces, *at_nodes).weights(fertility)
