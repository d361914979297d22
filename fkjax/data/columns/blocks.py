"""Where one name stands for several animals: their rows come in blocks, and time starts again."""

from itertools import pairwise

import numpy as np

from fkjax.data.columns.column import Column, combine
from fkjax.data.columns.table import Table

# Rows that differ in these may come one kind after another, each from its own start.
_KINDS = ("evid", "mdv", "compartment", "quantity", "position", "coordinate", "replicate", "table")


def block_heading(table: Table) -> str:
    """What `--subject` calls the number of a row's block."""
    return "block number" if table.named("block") else "block"


def record_kinds(table: Table, *measured: Column) -> np.ndarray:
    """A code for each kind of row: a dose into one place, or a measurement of one thing."""
    doses = (np.nan_to_num(column.rough) != 0 for column in table.having("amount"))
    filled = (column.filled for column in measured)
    return combine(np.zeros(table.height, int), *table.having(*_KINDS), *doses, *filled)


def number_blocks(names: np.ndarray, kinds: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Each row's block, counting from 1 within its name.

    A block starts where a name has rows of a kind that it had before, and time has run back since.
    So a table that is sorted by time, or that lists its doses first, has one for each name. So has
    one in which only a dose is out of place among its subject's values.
    """
    rows = np.flatnonzero(~np.isnan(times))
    steps, is_within = np.diff(times[rows]), np.diff(names[rows]) == 0
    if (steps[is_within] < 0).sum() > (steps[is_within] > 0).sum() or not (steps > 0).any():
        steps, times = -steps, -times  # The latest come first.
    blocks = np.ones(len(times), int)
    if not (steps < 0).any():
        return blocks
    returns = np.append(0, np.cumsum(steps < 0))
    latest: dict[int, tuple[int, dict[int, int]]] = {}  # A name's block, and its kinds' returns.
    starts = np.flatnonzero(np.append(True, (steps < 0) | ~is_within))
    bounds, own_kinds, numbers = [*starts.tolist(), len(rows)], kinds[rows].tolist(), []
    runs = zip(
        names[rows[starts]].tolist(), returns[starts].tolist(), pairwise(bounds), strict=True
    )
    own_times = times[rows].tolist()
    reached: dict[int, float] = {}  # Each kind's time, in the rows of this name just above.
    for name, count, (start, stop) in runs:
        own = dict.fromkeys(own_kinds[start:stop], count)
        block, seen = latest.get(name, (1, {}))
        pairs = list(zip(own_kinds[start:stop], own_times[start:stop], strict=True))
        if not (start and is_within[start - 1]):
            reached = {}
        elif all(time > reached.get(kind, -np.inf) for kind, time in pairs):
            seen = {kind: count if kind in reached else at for kind, at in seen.items()}
        else:
            reached = {}
        reached.update(pairs)
        if any(seen.get(kind, count) < count for kind in own):
            block, seen = block + 1, {}
        seen.update(own)
        latest[name] = block, seen
        numbers.append(block)
    blocks[rows] = np.repeat(numbers, np.diff(bounds))
    return blocks
