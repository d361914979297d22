"""Loops, and what their reverse passes store. Those for the scan are called like `lax.scan`."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

from fkjax.lazy import Array, jax, jnp

# A reverse pass may store this many numbers before it recomputes instead, which trades memory for
# time. A substep leaves it about this many for each number in the state.
STORED_NUMBERS = 4_000_000
RESIDUALS_PER_SUBSTEP = 30
MOST_DIVISION = 1024  # of a substep, in search of a tolerance


@dataclass(frozen=True)
class Checkpointed:
    """A scan whose reverse pass recomputes more, the larger the run is."""

    state_size: int
    substeps: int = 1

    @property
    def _residuals(self) -> int:
        return self.state_size * self.substeps * RESIDUALS_PER_SUBSTEP

    @property
    def substep_policy(self) -> Any:
        """What is stored of a substep: its matrix products if there is room, else nothing."""
        return jax.checkpoint_policies.dots_saveable if self._residuals <= STORED_NUMBERS else None

    def __call__(self, body: Callable[..., Any], carry: Any, items: Any) -> tuple[Any, Array]:
        events, rows = items
        if len(rows) * self._residuals > STORED_NUMBERS:
            body = jax.checkpoint(body, prevent_cse=False)
        if len(rows) * self.state_size <= 8 * STORED_NUMBERS:
            return jax.lax.scan(body, carry, items)

        # Even the carries are too many, so only those between √n blocks of events are stored.
        blocks = math.isqrt(len(rows))
        spare = -len(rows) % blocks  # filled with repeats of the last event, which change nothing

        def if_real(carry: Any, item: Any) -> tuple[Any, Array]:
            after, measured = body(carry, item)
            return chosen(item[1] >= 0, after, carry), measured

        events = jax.tree.map(lambda column: jnp.pad(column, (0, spare), mode="edge"), events)
        padded = events, jnp.pad(rows, (0, spare), constant_values=-1)
        block = jax.checkpoint(partial(jax.lax.scan, if_real), prevent_cse=False)
        by_block = jax.tree.map(lambda column: column.reshape(blocks, -1), padded)
        carry, measured = jax.lax.scan(block, carry, by_block)
        return carry, measured.reshape(-1, measured.shape[-1])[: len(rows)]


@dataclass(frozen=True)
class ForwardOnly:
    """A loop over the first `count` items, where that is traced. It has no reverse mode."""

    count: Array
    columns: int  # of what the body returns for each item
    substep_policy = None

    def __call__(self, body: Callable[..., Any], carry: Any, items: Any) -> tuple[Any, Array]:
        def iteration(index: Array, carried: tuple[Any, Array]) -> tuple[Any, Array]:
            carry, measured = body(carried[0], jax.tree.map(lambda column: column[index], items))
            return carry, carried[1].at[index].set(measured)

        blank = jnp.zeros((len(items[1]), self.columns))
        return jax.lax.fori_loop(0, self.count, iteration, (carry, blank))


def repeat(count: Any, division: Any, body: Callable[[Any, Any], Any], carry: Any) -> Any:
    """`lax.fori_loop` to `count`, or to that times a traced `division`, with a reverse mode."""
    if division is None:
        return jax.lax.fori_loop(0, count, body, carry)
    return repeat_while(
        lambda both: both[0] < count * division,
        lambda both: (both[0] + 1, body(*both)),
        (jnp.zeros((), int), carry),
        count * MOST_DIVISION,
    )[1]


def repeat_while(
    condition: Callable[[Any], Array],
    body: Callable[[Any], Any],
    carry: Any,
    most: int | None,
    depth: int = 2,
) -> Any:
    """`lax.while_loop`. Given the `most` passes, it has derivatives of any order in both modes.

    It is then √most blocks of √most passes, each skipped once the condition fails. A reverse pass
    stores the carries of the blocks, and of one block's passes at a time. A greater `depth` of
    blocks stores fewer, and recomputes more.
    """
    if most is None:
        return jax.lax.while_loop(condition, body, carry)

    def block_of(inner: Callable[[Any], Any]) -> Callable[[Any], Any]:
        @partial(jax.checkpoint, prevent_cse=False)
        def if_needed(carry: Any, _: None) -> tuple[Any, None]:
            return jax.lax.cond(in_any_member(condition(carry)), inner, lambda c: c, carry), None

        return lambda carry: jax.lax.scan(
            if_needed, carry, length=math.ceil(most ** (1 / depth) - 1e-9)
        )[0]

    def one_pass(carry: Any) -> Any:
        return chosen(condition(carry), body(carry), carry)

    blocks = block_of(one_pass)
    for _ in range(depth - 1):
        blocks = block_of(blocks)
    return blocks(carry)


def either(is_first: Array, first: Callable[[], Any], second: Callable[[], Any]) -> Any:
    """`lax.cond`, but under vmap a branch that no member takes is still skipped."""
    found = jax.tree.map(lambda each: jnp.zeros(each.shape, each.dtype), jax.eval_shape(first))
    one = jax.lax.cond(in_any_member(is_first), first, lambda: found)
    return chosen(is_first, one, jax.lax.cond(in_any_member(~is_first), second, lambda: found))


def in_any_member(condition: Array) -> Array:
    """The condition; under vmap, whether it holds for any member, so that a `cond` stays one."""
    return _any_over_batches()(condition)


@cache
def _any_over_batches() -> Callable[[Array], Array]:
    function = jax.custom_batching.custom_vmap(lambda condition: condition)
    function.def_vmap(lambda _size, _batched, each: (function(each.any()), False))
    return function


def chosen(condition: Any, first: Any, second: Any) -> Any:
    """`jnp.where` for pytrees."""
    return jax.tree.map(lambda one, other: jnp.where(condition, one, other), first, second)
