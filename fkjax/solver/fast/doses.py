"""Instant doses: u becomes (1 - kill)·u."""

from typing import Any

from fkjax.lazy import Array, jnp
from fkjax.solver.fast.ages import AgeAxis, AgeNodes
from fkjax.solver.fast.cohorts import Cohorts


def treat(
    cohorts: Cohorts, axis: AgeAxis, state: Array, nodes: AgeNodes, face: Any, is_reached: Any
) -> Array:
    """The state after the doses at a face in time, if it `is_reached`."""
    for index, dose in enumerate(axis.model.doses):
        count = jnp.where(is_reached, axis.schedule.doses[face, index], 0)
        # The kill is evaluated at dose times alone, as it need not make sense at others.
        times = jnp.asarray(dose.times)
        time = times[jnp.argmin(jnp.abs(times - axis.time(face)))]
        kill = cohorts.coefficients.at(dose.kill, time, nodes.ages, nodes.span)
        survival = 1 - kill
        if spared := dose.kill and dose.kill.complement():
            survival = cohorts.coefficients.at(spared, time, nodes.ages, nodes.span)
        survival = jnp.where(kill < 0, jnp.nan, survival)
        for repeat in range(dose.most_at_once):  # a time may be listed twice
            state = cohorts.scale(state, jnp.where(count > repeat, survival, 1.0))
    return state
