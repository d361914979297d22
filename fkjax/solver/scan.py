"""The one scan: advance every cohort, shift the age axis and let the newborn in."""

import math
from collections.abc import Callable
from typing import Any, Protocol

import jax
import jax.numpy as jnp
from jax import Array

from fkjax.solver.mesh import Mesh
from fkjax.solver.observables import Snapshot
from fkjax.solver.schedule import Events

# A reverse pass may store this many numbers before it recomputes instead, and a substep leaves
# it about this many for each number in the state.
STORED_NUMBERS = 4_000_000
RESIDUALS_PER_SUBSTEP = 30


class Stepper(Protocol):
    mesh: Mesh

    def start(self) -> tuple[Array, Snapshot]: ...

    def advance(self, state: Array, event: Events) -> tuple[Array, Snapshot]:
        """The cohorts after an event, the newborn first. Any beyond the state's size age out."""

    def save_memory(self) -> None: ...


def march(
    stepper: Stepper,
    events: Events,
    rows: Array,
    measure: Callable[[Snapshot], Array],
    portray: Callable[[Snapshot], Array] | None,
    substeps: int = 1,
    tick: Callable[[], None] | None = None,
) -> tuple[Array, Array | None]:
    """Run the events. Returns `measure` at the start and after each, and `portray` at `rows`.

    `tick` is called on the host after each event.
    """
    state, snapshot = stepper.start()
    count, cohorts = len(events.step), state.shape[-1]
    portraits = None
    if portray is not None:
        first = portray(snapshot)
        portraits = jnp.broadcast_to(first, (len(rows), *first.shape))

    def store(portraits: Array, snapshot: Snapshot, wanted: Array) -> Array:
        assert portray is not None
        mask = wanted.reshape(-1, *(1,) * (portraits.ndim - 1))
        return jax.lax.cond(
            wanted.any(),
            lambda: jnp.where(mask, portray(snapshot)[None], portraits),
            lambda: portraits,
        )

    def step(carry: tuple[Array, Any], item: tuple[Events, Array]) -> tuple[Any, Array]:
        (state, portraits), (event, row) = carry, item
        advanced, snapshot = stepper.advance(state, event)
        if portraits is not None:
            portraits = store(portraits, snapshot, rows == row)
        if tick is not None:
            jax.debug.callback(lambda _: tick(), row)
        state = jnp.where(event.commit, advanced[..., :cohorts], state)
        return (state, portraits), measure(snapshot)

    history = measure(snapshot)[None]
    if count == 0:
        return history, portraits
    residuals = state.size * substeps * RESIDUALS_PER_SUBSTEP
    if residuals > STORED_NUMBERS:
        stepper.save_memory()
    body = jax.checkpoint(step, prevent_cse=False) if count * residuals > STORED_NUMBERS else step
    items = (events, jnp.arange(1, count + 1, dtype=rows.dtype))
    blocks = math.isqrt(count) if count * state.size > 8 * STORED_NUMBERS else 1
    (_, portraits), measured = _scan_in_blocks(body, (state, portraits), items, blocks)
    return jnp.concatenate([history, measured]), portraits


def _scan_in_blocks(
    body: Callable[..., Any], carry: Any, items: tuple[Events, Array], blocks: int
) -> tuple[Any, Array]:
    """`lax.scan`, of which a reverse pass stores the carry only between blocks."""
    if blocks == 1:
        return jax.lax.scan(body, carry, items)
    events, rows = items
    spare = -len(rows) % blocks  # filled with repeats of the last event, which nothing reads
    events = jax.tree.map(lambda column: jnp.pad(column, (0, spare), mode="edge"), events)
    padded = events, jnp.pad(rows, (0, spare), constant_values=-1)
    block = jax.checkpoint(lambda carry, items: jax.lax.scan(body, carry, items), prevent_cse=False)
    carry, measured = jax.lax.scan(
        block, carry, jax.tree.map(lambda c: c.reshape(blocks, -1), padded)
    )
    return carry, measured.reshape(-1, measured.shape[-1])[: len(rows)]
