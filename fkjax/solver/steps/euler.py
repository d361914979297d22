"""One step of linearly implicit Euler: (I - h·W)·δ = h·f.

f is the sum of the flows, and W the stiff part of its Jacobian: losses, transfers between pools,
the slopes of sources, and transport. Any W leaves the step consistent, so extrapolation raises its
order (Hairer and Wanner, Solving Ordinary Differential Equations II, IV.9). This W also makes it
stable and non-negative at any h, and what a loss takes from one population enters its target.
"""

from typing import Any

from fkjax.lazy import Array, jnp
from fkjax.model.arrays import underflow
from fkjax.solver.equations import Arrays, Evaluator
from fkjax.solver.terms import field_flows, population_flows

Matrix = dict[tuple[str, str], Any]  # an entry is an array over places; a missing one is 0
# Growth is implicit up to this h·W, beyond which I - h·W would near zero.
IMPLICIT_GROWTH = 0.5


def field_changes(now: Evaluator, length: Array) -> Arrays:
    """δ of each field that is not steady. Those that stay in place go first, all at once."""
    flows = field_flows(now)
    local = [name for name, own in flows.items() if not own.transports]
    loads, matrix = {}, {}
    for name, (source, *_) in flows.items():
        loads[name] = length * source.rate
        matrix[name, name] = 1 - jnp.minimum(length * source.slopes[name], IMPLICIT_GROWTH)
        for other in (other for other in local if other != name and other in source.slopes):
            matrix[name, other] = -length * source.slopes[other]
    changes = _eliminate(matrix, {name: loads[name] for name in local})
    for name in (name for name in flows if name not in local):
        ((conduction, held),) = flows[name].transports
        conduction = conduction.scaled(length)
        load = loads[name] - sum(matrix[name, o] * changes[o] for o in local if (name, o) in matrix)
        load = conduction.volumes * load - conduction.outflow(now.fields[name])
        changes[name] = conduction.solve(matrix[name, name], load + conduction.wall_links * held)
    return changes


def cell_changes(now: Evaluator, length: Array) -> Arrays:
    """δ of each population. Cohorts go first, then the pools with no ages, then births."""
    flows, cells, ages = population_flows(now), now.cells, now.ages
    loads, diagonals = {}, {}
    for name, (source, losses, *_) in flows.items():
        gain, leaving = length * source.rate, length * sum(loss.rate for loss in losses)
        loads[name] = gain - leaving * cells[name]
        # The second bound keeps a source that removes cells from removing more than there are.
        present = jnp.where(cells[name] > underflow(), cells[name], jnp.inf)
        most = IMPLICIT_GROWTH + jnp.minimum(gain / present, 0.0)
        diagonals[name] = 1 + leaving - jnp.minimum(length * source.slopes.get(name, 0.0), most)

    changes = {name: loads[name] / diagonals[name] for name in cells if ages[name]}
    pools = {name: loads[name] for name in cells if not ages[name]}
    matrix = {(name, name): diagonals[name] for name in pools}
    births: dict[str, Any] = {name: length * flows[name].births for name in changes}
    moves = [
        (origin, target, length * rate, offspring, keeps_age)
        for origin, own in flows.items()
        for rate, target, offspring, keeps_age in own.losses
        if target is not None
    ]
    for origin, target, leaving, offspring, keeps_age in moves:
        if ages[origin]:
            arriving = offspring * leaving * cells[origin] / diagonals[origin]
            if ages[target] and keeps_age:
                changes[target] = changes[target] + now.at_same_ages(origin, target, arriving)
            else:
                entered = births if ages[target] else pools
                entered[target] = entered[target] + now.over_age(origin, arriving)
        elif not ages[target]:
            pools[target] = pools[target] + offspring * leaving * cells[origin]
            # Offspring beyond the first are explicit, or fast division would make W singular.
            implicit = jnp.where(offspring > 1, 1.0, offspring) * leaving
            matrix[target, origin] = matrix.get((target, origin), 0.0) - implicit
    changes |= _eliminate(matrix, pools)
    for origin, target, leaving, offspring, _ in moves:
        if ages[target] and not ages[origin]:
            left = cells[origin] + changes[origin]
            births[target] = births[target] + offspring * leaving * left
    for name, born in births.items():
        changes[name] = changes[name] + now.at_age_zero(name, born)

    for name, own in flows.items():
        changes[name] = jnp.broadcast_to(changes[name], cells[name].shape)
        for transport in own.transports:
            changes[name] = transport.conduction.scaled(length).spread(cells[name], changes[name])
    return changes


def _eliminate(matrix: Matrix, loads: Arrays) -> Arrays:
    """Gaussian elimination at every place, over the entries that are there."""
    matrix, loads, names = dict(matrix), dict(loads), list(loads)
    for index, pivot in enumerate(names):
        later = names[index + 1 :]
        for row in (row for row in later if (row, pivot) in matrix):
            factor = matrix[row, pivot] / matrix[pivot, pivot]
            loads[row] = loads[row] - factor * loads[pivot]
            for column in (column for column in later if (pivot, column) in matrix):
                matrix[row, column] = (
                    matrix.get((row, column), 0.0) - factor * matrix[pivot, column]
                )
    solution: Arrays = {}
    for row in reversed(names):
        known = sum(
            matrix[row, name] * each for name, each in solution.items() if (row, name) in matrix
        )
        solution[row] = (loads[row] - known) / matrix[row, row]
    return solution
