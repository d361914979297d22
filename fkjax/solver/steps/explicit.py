"""An explicit step of fifth order, with an estimate of fourth, for where nothing is stiff.

The pair is that of Dormand and Prince (1980, J. Comput. Appl. Math. 6, 19).
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from fkjax.lazy import Array, jax, jnp
from fkjax.model.arrays import largest
from fkjax.model.motion import is_motion
from fkjax.solver.equations import Arrays, Evaluator, at_least_zero
from fkjax.solver.steps.step import EvaluatorAt, Stepped, Values, with_counts_of
from fkjax.solver.terms import field_flows, population_flows
from fkjax.solver.terms.flows import Flows

# Row i weighs the earlier stages to reach stage i. The last row is the result.
WEIGHTS = np.array(
    [
        [0, 0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84, 0],
    ]
)
ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
MIDDLE = WEIGHTS[-1] / 2 + np.array([1, 0, 0, 0, 0, 0, -1]) / 8  # of Hermite's cubic
STABLE = 2.5  # the most that length times `stiffness` may be. The pair is stable to 3.3


def explicit_step(
    evaluator_at: EvaluatorAt, length: Array, start: Values, size: Callable[[Values, Values], Array]
) -> Stepped:
    """`size` measures an error against the values at the end."""

    def summed(weights: Any, slopes: Values) -> Values:
        row = length * jnp.asarray(weights, float)
        return jax.tree.map(lambda k: jnp.tensordot(row, k, 1, precision="highest"), slopes)

    def reached(weights: Any, slopes: Values) -> Values:
        return jax.tree.map(jnp.add, start, summed(weights, slopes))

    def stage(slopes: Values, row: tuple[Array, Array]) -> tuple[Values, None]:
        index, weights = row
        own = all_rates(evaluator_at(length * weights.sum(), *reached(weights, slopes)))
        put = partial(jax.lax.dynamic_update_index_in_dim, index=index, axis=0)
        return jax.tree.map(put, slopes, own), None

    blank = jax.tree.map(lambda each: jnp.zeros((len(WEIGHTS), *each.shape)), start)
    slopes, _ = jax.lax.scan(stage, blank, (jnp.arange(len(WEIGHTS)), jnp.asarray(WEIGHTS, float)))
    end, error = non_negative(
        evaluator_at, length, reached(WEIGHTS[-1], slopes), summed(ERROR, slopes)
    )
    return Stepped(end, reached(MIDDLE, slopes), size(error, end))


def non_negative(
    evaluator_at: EvaluatorAt, length: Array, raw: Values, error: Values
) -> tuple[Values, Values]:
    """The end of a step with what is below zero cut off, and its error with that added."""
    end = jax.tree.map(at_least_zero, raw)
    now = evaluator_at(length, end[0], {})
    if any(is_motion(key) for name in now.cells for key in now.equations.formulas_of(name)):
        end = with_counts_of(now, raw[0]), end[1]  # their fluxes dip below zero in faint tails
    return end, jax.tree.map(lambda own, kept, raw: abs(own) + abs(kept - raw), error, end, raw)


def all_rates(now: Evaluator) -> Values:
    return rates(now, population_flows(now), now.cells), rates(now, field_flows(now), now.fields)


def rates(now: Evaluator, flows: Mapping[str, Flows], stored: Arrays) -> Arrays:
    """The rate of change of what each population stores, or of each field."""
    found = {name: own.source.rate + 0 * stored[name] for name, own in flows.items()}
    for name, own in flows.items():
        found[name] += now.at_age_zero(name, own.births)
        for rate, target, offspring, keeps_age in own.losses:
            found[name] -= (leaving := rate * stored[name])
            if target is not None and keeps_age and now.ages[target]:
                found[target] += now.at_same_ages(name, target, offspring * leaving)
            elif target is not None:
                found[target] += now.at_age_zero(target, now.over_age(name, offspring * leaving))
        for conduction, held in own.transports:
            found[name] += conduction.rate(stored[name], held)
    return found


def stiffness(now: Evaluator) -> Array:
    """About the fastest rate at which anything decays or grows."""
    fastest = [jnp.zeros(())]
    for name, own in (population_flows(now) | field_flows(now)).items():
        local = jnp.abs(sum(loss.rate for loss in own.losses) - own.source.slopes.get(name, 0.0))
        if ages := now.ages.get(name):
            local = jnp.where(ages.weight > 0, local, 0.0)
        fastest.append(largest(local) + sum(each.conduction.fastest() for each in own.transports))
    return jnp.max(jnp.stack(fastest))
