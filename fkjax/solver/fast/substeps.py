"""Taking cohorts through a step in substeps, which refine time without refining age.

Each substep is cut where a cohort passes an age at which a rate jumps, so that every piece sees
smooth coefficients. All cohorts take the same number of pieces; for most, all but one are empty.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fkjax.lazy import Array, jax, jnp
from fkjax.model.model import varies_in_time
from fkjax.solver.fast.ages import AgeAxis
from fkjax.solver.fast.cohorts import Cohorts, Step
from fkjax.solver.grid.coefficients import Path
from fkjax.solver.grid.schedule import Events
from fkjax.solver.loops import repeat

# Factors are tabulated up to this many numbers. Beyond the cache, computing beats looking up.
TABLE_NUMBERS = 200_000


class Substeps:
    """`count` may be traced, or be multiplied by a `division`.

    `policy` says what a reverse pass stores of each substep.
    """

    def __init__(
        self,
        cohorts: Cohorts,
        axis: AgeAxis,
        count: Any,
        division: Any,
        policy: Any,
        prepare_step: Callable[[Events], Step],
    ) -> None:
        self._bands = 1 if axis.jumps is None else len(axis.jumps) + 1
        self._repeat = partial(repeat, count * self._bands, division)
        count = count if division is None else count * division
        self.cohorts, self.axis, self.count, self.policy = cohorts, axis, count, policy
        self._pieces = count * self._bands
        self._is_single = isinstance(count, int) and self._pieces == 1
        self._table = self._tabulate(prepare_step) if self._steps_repeat() else None

    def advance(self, step: Step, state: Array, which: slice = slice(None)) -> Array:
        """The state at the end of the step. It holds the slice `which` of the cohorts."""

        def factors(index: Any) -> Any:
            if self._table is None:
                path = self._piece(_take(step.path, which), step.event.part, index)
                return self.cohorts.prepare(path)
            kind = jnp.where(step.event.step > 0, 0, jnp.maximum(step.event.part, 1))
            row = kind * self._pieces + index
            return _take(jax.tree.map(lambda table: table[row], self._table), which)

        def recomputed(function: Callable[..., Array]) -> Callable[..., Array]:
            return jax.checkpoint(function, prevent_cse=False, policy=self.policy)

        if self._is_single and self._table is None:
            return recomputed(self.cohorts.advance)(factors(0), state)
        substep = recomputed(lambda index, state: self.cohorts.advance(factors(index), state))
        if self._is_single:
            return substep(0, state)
        return self._repeat(substep, state)

    def _piece(self, path: Path, part: Array, index: Any) -> Path:
        if self._bands == 1:
            return self._substep(path, part, index)
        substep = self._substep(path, part, index // self._bands)
        return self.axis.part_in_band(substep, index % self._bands)

    def _substep(self, path: Path, part: Array, index: Any) -> Path:
        """One substep of each path. They are graded: shorter towards the start of a cohort's life.

        That is where data meet the walls and narrow seeds collapse, on scales far below the step.
        """
        count: Any = self.count
        if parts := self.axis.layout.parts:  # the first step's substeps run on through its parts
            index = index + jnp.maximum(part - 1, 0) * count
            count = jnp.where(part > 0, parts, 1) * count
        elif isinstance(count, int) and count == 1:
            return path
        age = path.age if self.axis.layout.age_cells else self.axis.model.duration
        lived = jnp.where(path.time < path.length / 2, jnp.minimum(age, path.time), age)
        life = path.length + lived
        grading = (path.length / jnp.where(life > 0, life, 1.0)) ** 2  # 1 at birth, then fading

        def fraction(index: Array) -> Array:
            even = index.astype(grading.dtype) / jnp.asarray(count, grading.dtype)
            return even + grading * (even**3 - even)

        return path.part(fraction(index), fraction(index + 1))

    def _steps_repeat(self) -> bool:
        """Whether each step after the first has the same factors, and a table of them is small."""
        axis = self.axis
        if not isinstance(self.count, int) or not axis.layout.uniform or varies_in_time(axis.model):
            return False
        size = math.prod(self.cohorts.mesh.shape) * axis.layout.age_cells * axis.nodes
        return len(axis.schedule.events.step) > 2 and int(self._pieces) * size <= TABLE_NUMBERS

    def _tabulate(self, prepare_step: Callable[[Events], Step]) -> Any:
        """The factors of each substep: of a later step (kind 0), then of each part of the first."""

        def factors(kind: Array, index: Array) -> Any:
            length = self.axis.schedule.events.length[0]
            step = prepare_step(Events(jnp.where(kind == 0, 1, 0), length, True, kind))
            return self.cohorts.prepare(self._piece(step.path, kind, index))

        shape = 1 + max(self.axis.layout.parts, 1), int(self._pieces)
        return jax.vmap(factors)(*jnp.asarray(np.indices(shape).reshape(2, -1)))


def _take(factors: Any, which: slice) -> Any:
    """A slice of the cohorts, from each array that is not shared by them all."""
    return jax.tree.map(lambda array: array[..., which] if array.shape[-1] > 1 else array, factors)
