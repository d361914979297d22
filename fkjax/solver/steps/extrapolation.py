"""A step of fourth order, stable at any length: Euler's in 1, 2, 3 and 4 parts, extrapolated.

The same parts give results of third and second order, and so an estimate of the error.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from fkjax.lazy import Array, jax, jnp
from fkjax.model.arrays import underflow
from fkjax.solver.equations import Arrays, at_least_zero
from fkjax.solver.loops import chosen
from fkjax.solver.steady import with_steady_fields
from fkjax.solver.steps.euler import cell_changes, field_changes
from fkjax.solver.steps.step import EvaluatorAt, Stepped, Values, with_counts_of

# Weights of the change so far, after part k of n, by (k, n).
SUMS = {
    "fourth": {(1, 1): -1 / 6, (2, 2): 4.0, (3, 3): -27 / 2, (4, 4): 32 / 3},
    "third": {(2, 2): 2.0, (3, 3): -9.0, (4, 4): 8.0},
    "second": {(3, 3): -3.0, (4, 4): 4.0},
    "middle": {(1, 2): -1.0, (2, 4): 2.0},
}
PARTS = [(part, parts) for parts in (1, 2, 3, 4) for part in range(1, parts + 1)]
STAGES = len(PARTS)
# The error is taken to fall from order to order as the last two did, but this much more slowly.
CAUTION = 8


class _Stage(NamedTuple):
    """One of Euler's steps, in shares of the whole step."""

    start: Any
    length: Any
    weights: dict[str, Any]  # in each of SUMS
    number: Any


class _Sums(NamedTuple):
    """What the stages carry."""

    partial: Values  # the change in the parts so far
    extrapolated: dict[str, Values]
    steady: Arrays  # as last solved for
    first_steady: Arrays
    switches: tuple[Arrays, Arrays]  # at the start, and as predicted for the end


def extrapolated_step(
    evaluator_at: EvaluatorAt,
    length: Array,
    start: Values,
    size: Callable[[Values, Values], Array] | None,
    shared: Sequence[str],
    has_middle: bool,
    recomputes: bool,
) -> tuple[Stepped, Arrays]:
    """The step, and the steady fields at its start.

    `size` measures an error against the values at the end; with none, there is no estimate.
    `shared` names the tests that get shares. With `recomputes`, a reverse pass stores only what
    each stage starts from.
    """
    first = evaluator_at(jnp.zeros(()), *start)
    steady = {name: start[1][name] for name, f in first.equations.parts.fields.items() if f.steady}
    before = start[0], {name: each for name, each in start[1].items() if name not in steady}
    wanted = ["fourth", *(["third", "second"] if size else []), *(["middle"] if has_middle else [])]

    def stage(sums: _Sums, own: _Stage) -> tuple[_Sums, None]:
        partial = jax.tree.map(lambda each: jnp.where(own.start > 0, each, 0.0), sums.partial)
        cells, fields = _added(before, partial)
        now = with_steady_fields(evaluator_at(own.start * length, cells, fields | sums.steady))
        solved = {name: now.fields[name] for name in steady}
        present = now.switch_values(shared)
        switches = (
            chosen(own.number < 1, present, sums.switches[0]),
            chosen(own.number < 2, present, sums.switches[1]),
        )
        now = now.with_shares(*switches)

        # Cells see the fields as they are after the step, which gives a brief pulse its right area.
        of_fields = field_changes(now, own.length * length)
        now = now.with_fields(_added(fields, of_fields))
        partial = _added(partial, (cell_changes(now, own.length * length), of_fields))
        extrapolated = {
            key: _added(each, partial, own.weights[key]) for key, each in sums.extrapolated.items()
        }
        first_steady = chosen(own.number < 1, solved, sums.first_steady)
        return _Sums(partial, extrapolated, solved, first_steady, switches), None

    zeros, untested = jax.tree.map(jnp.zeros_like, (before, first.switch_values(shared)))
    sums = _Sums(zeros, dict.fromkeys(wanted, zeros), steady, steady, (untested, untested))
    body = jax.checkpoint(stage, prevent_cse=False) if recomputes else stage
    sums, _ = jax.lax.scan(body, sums, _stages(bool(shared)))

    found = {key: _added(before, each) for key, each in sums.extrapolated.items()}
    raw = found["fourth"]
    cells, fields = jax.tree.map(kept_positive, raw, _added(before, sums.partial))
    end = with_counts_of(evaluator_at(length, cells, {}), raw[0]), fields
    error = jnp.zeros(())
    if size is not None:
        third, second = (size(_added(raw, found[key], -1), end) for key in ("third", "second"))
        error = third * jnp.minimum(CAUTION * third / (second + underflow()), 1.0)
        error = error + size(_added(end, raw, -1), end)
    middle = found.get("middle", before)
    stepped = Stepped((end[0], fields | sums.steady), (middle[0], middle[1] | steady), error)
    return stepped, sums.first_steady


def _added(values: Any, others: Any, weight: Any = 1) -> Any:
    return jax.tree.map(lambda one, other: one + weight * other, values, others)


def _stages(predicts: bool) -> _Stage:
    """With tests on the state, two stages first find their switches at the step's end."""
    spans = [(0.0, 1.0), (1.0, 0.0)] if predicts else []
    weights = {
        key: jnp.array([*(0.0 for _ in spans), *(each.get(part, 0.0) for part in PARTS)])
        for key, each in SUMS.items()
    }
    spans += [((part - 1) / parts, 1 / parts) for part, parts in PARTS]
    starts, lengths = map(jnp.asarray, np.transpose(spans))
    return _Stage(starts, lengths, weights, jnp.arange(len(spans)))


def kept_positive(extrapolated: Array, finest: Array) -> Array:
    """The extrapolation, bent smoothly towards zero where it is far below Euler's own result.

    That happens in faint tails and in decay that the step does not resolve. Cutting it off at zero
    would let all coarse grids agree that a population has died out.
    """
    floor = at_least_zero(finest) / 4
    is_low, gap = extrapolated < floor, 2 * floor - extrapolated
    is_seen = is_low & (gap > underflow())
    bent = floor * jnp.where(is_seen, floor / jnp.where(is_seen, gap, 1.0), 1.0)
    return jnp.where(is_low, bent, extrapolated)
