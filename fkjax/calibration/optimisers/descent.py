"""Minimising with any Optax optimiser, for many members at once.

The optimiser runs in rounds. Each round restarts it in coordinates z that the Gauss-Newton matrix
makes round, with the minimum about 1 away, so one learning rate suits every model and every stage.

Only its update is compiled, and is handed the exact value and gradient at each point. So no model
is compiled a second time. A line search probes the quadratic model around that point.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from fkjax.calibration.optimisers.levenberg_marquardt import (
    active_bounds,
    best_step,
    is_converged,
    regularised,
    within_bounds,
)
from fkjax.calibration.optimisers.surface import State, Surface
from fkjax.errors import InputError
from fkjax.runtime import compiled

STEPS_PER_ROUND = 100  # longer rounds would go on in coordinates that have grown stale
PATIENCE = 4  # steps with no new best point, after which a round ends
LONGEST_WAIT = 10_000  # calls for which an optimiser may gather gradients before it moves
GAIN = 1e-10  # far below the test of convergence, as the profiles measure from this optimum


def descend(
    surface: Surface,
    state: State,
    optimizer: Any,
    report: Callable[[int], None] = lambda finished: None,
    gain: float = GAIN,
    rounds: int = 300,
) -> State:
    """Improve each member, in place, until it has converged or the optimiser stalls."""
    stride = np.ones(len(state.misfit))  # scales the frame, and shrinks when a round fails
    active = np.flatnonzero(np.isfinite(state.misfit))
    for _ in range(rounds):
        active = active[~is_converged(surface, state.take(active), gain)]
        active = active[stride[active] > 1e-4]
        report(len(stride) - len(active))
        if not len(active):
            break
        current = state.take(active)
        scale = 2 * best_step(surface, current, 1.0)[1]
        frame = _frame(current, scale, active_bounds(surface, current)) * stride[active, None, None]
        trial = _round(surface, current, frame, scale, optimizer, len(stride))
        better = trial.misfit < current.misfit
        state.put(active[better], trial.take(better))
        stride[active] = np.where(better, np.minimum(2 * stride[active], 1.0), stride[active] / 5)
    return state


def _frame(state: State, scale: np.ndarray, held: np.ndarray) -> np.ndarray:
    """Axes along which the scaled misfit has unit curvature, none longer than 1."""
    free = ~held[:, :, None] & ~held[:, None]
    curvature = regularised(state.matrix) * free / scale[:, None, None] + np.eye(held.shape[1])
    return np.linalg.inv(np.linalg.cholesky(curvature)).mT * free


def _round(
    surface: Surface, start: State, frame: np.ndarray, scale: np.ndarray, optimizer: Any, slots: int
) -> State:
    """The best state that each member visits, at the points start + frame @ z, from z = 0.

    The update always takes `slots` members, so that it is compiled once.
    """
    going, spread = np.arange(len(scale)), np.arange(slots) % len(scale)
    best, current = start.take(going), start.take(going)
    move, idle = np.zeros_like(start.point), np.zeros(len(scale))
    memory, first_slope = _begin(optimizer, move[spread]), None
    for _ in range(STEPS_PER_ROUND):
        is_free = np.abs(current.point - start.point - move) < 1e-11  # as it was not clipped
        axes = frame * is_free[..., None] / np.sqrt(scale)[:, None, None]
        gradient = np.vecmat(current.gradient, axes) / np.sqrt(scale)[:, None]
        slope = np.linalg.norm(gradient, axis=1)
        first_slope = slope if first_slope is None else first_slope
        going = going[((slope > 0.02 * first_slope) & (idle < PATIENCE))[going]]
        if not len(going):
            break
        value = np.minimum((current.misfit - start.misfit) / scale + 0.5, 1e9)  # least near 0
        quadratic = value[spread], gradient[spread], (axes.mT @ current.matrix @ axes)[spread]
        z, memory = _step(optimizer, memory, quadratic)
        move[going] = np.nan_to_num(np.matvec(frame[going], np.asarray(z)[going]))
        # A long stride can land on a far plateau that is better than the start, and stay there.
        point = within_bounds(surface, start.point[going] + np.clip(move[going], -1, 1))
        current.put(going, surface(start.subject[going], point))
        better = current.misfit < best.misfit
        best.put(better, current.take(better))
        idle = np.where(better, 0, idle + 1)
    return best


def _optimizer(given: Any) -> optax.GradientTransformationExtraArgs:
    if given == "adam":
        given = optax.adam(0.1)
    elif given == "lbfgs":
        search = optax.scale_by_backtracking_linesearch(
            12, decrease_factor=0.4, increase_factor=1e9
        )
        given = optax.lbfgs(linesearch=search)
    return optax.with_extra_args_support(given)


@partial(compiled.jit, static_argnames=("given",))
def _begin(given: Any, zeros: Array) -> Any:
    """Each member's iterate, and the optimiser's own memory."""
    optimizer = _optimizer(given)

    def begin(zero: Array) -> Any:
        # Lookahead moves two copies of the point, and takes its gradients at the fast one.
        pair = optax.LookaheadParams(zero, zero)
        iterate = pair if _holds(optimizer.init(pair), optax.LookaheadState) else zero
        return iterate, optimizer.init(iterate)

    return _firmly_typed(jax.vmap(begin)(zeros))


@partial(compiled.jit, static_argnames=("given",))
def _step(given: Any, memory: Any, quadratic: tuple[Array, Array, Array]) -> tuple[Array, Any]:
    """Each member's next z and memory, from the value, gradient and curvature at its present z."""

    def step(memory: Any, value: Array, gradient: Array, curvature: Array) -> tuple[Array, Any]:
        iterate, own = memory

        def model(z: Array) -> Array:
            offset = z - getattr(iterate, "fast", iterate)
            return value + offset @ (gradient + curvature @ offset / 2)

        extras = {"value": value, "grad": gradient, "value_fn": model}
        update, own = _next_update(_optimizer(given), gradient, own, iterate, extras)
        moved = optax.apply_updates(iterate, update)
        return getattr(moved, "fast", moved), (moved, own)

    return _firmly_typed(jax.vmap(step)(memory, *quadratic))


def _next_update(
    optimizer: Any, gradient: Array, memory: Any, iterate: Any, extras: dict[str, Any]
) -> tuple[Any, Any]:
    """The optimiser's next move, and its memory after that.

    One that gathers gradients over several calls stands still meanwhile. The gradient is exact and
    so stays the same, and those calls need no solves.
    """

    def call(memory: Any) -> tuple[Any, Any]:
        try:
            return optimizer.update(gradient, memory, iterate, **extras)
        except (TypeError, ValueError, AttributeError) as error:
            raise InputError(
                f"optimizer: this one cannot be run on a value and its gradient ({error}). Use "
                "another, or write your own loop around fkjax.log_likelihood."
            ) from error

    def is_waiting(carry: tuple[Any, ...]) -> Array:
        is_still = ~jnp.stack(jax.tree.leaves(carry[1])).any()
        return (carry[0] < LONGEST_WAIT) & is_still & gradient.any()

    if not _holds(memory, (optax.MultiStepsState, optax.ApplyEvery)):
        return call(memory)
    _, update, memory = jax.lax.while_loop(
        is_waiting,
        lambda carry: (carry[0] + 1, *call(carry[2])),
        (0, jax.tree.map(jnp.zeros_like, iterate), memory),
    )
    return update, memory


def _holds(memory: Any, kinds: Any) -> bool:
    """Whether an optimiser's memory holds a state of these kinds, however deeply it is wrapped."""
    parts = jax.tree.leaves(memory, is_leaf=lambda part: isinstance(part, kinds))
    return any(isinstance(part, kinds) for part in parts)


def _firmly_typed(tree: Any) -> Any:
    """With no weak types, which would have the second step compiled anew."""
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, leaf.dtype), tree)
