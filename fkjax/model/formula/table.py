"""A measured function: linear between its points or in steps, and constant beyond them."""

import hashlib
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """`values` has an axis for each coordinate in `points`, whose arrays rise strictly.

    A table that is `measured` takes its values, in a fit, from each subject's first measurement of
    that observable; until then it may have none. `values` may also name a parameter that has them.
    """

    points: dict[str, np.ndarray]
    values: np.ndarray | str | None
    measured: str | None = None
    is_stepwise: bool = False  # whether each value holds until the next point

    def __repr__(self) -> str:
        return f"Table({', '.join(self.points)}; {self.digest})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Table) and other.digest == self.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    @cached_property
    def digest(self) -> str:
        parts: tuple[Any, ...] = (*self.points, *self.points.values(), self.values, self.measured)
        parts += ("steps",) * self.is_stepwise
        content = [each.tobytes() if isinstance(each, np.ndarray) else each for each in parts]
        return hashlib.sha256(repr(content).encode()).hexdigest()[:20]

    @property
    def key(self) -> str:
        """The name under which a mesh may supply its values, in place of interpolation."""
        return f"table {self.digest}"

    @property
    def is_tensor(self) -> bool:
        return False

    def own_values(self, parameters: Mapping[str, Any], xp: Any) -> Any:
        own: Any = parameters[self.values] if isinstance(self.values, str) else self.values
        # JAX gets a copy, as it ties an array to the precision in which it first took it.
        return xp.asarray(own.copy() if isinstance(own, np.ndarray) and xp is not np else own)

    def at(self, coordinates: Sequence[Any], parameters: Mapping[str, Any], xp: Any) -> Any:
        """The value at these coordinates, which are in the order of `points` and broadcast."""
        ends = []
        for points, coordinate in zip(self.points.values(), coordinates, strict=True):
            points, last = xp.asarray(points.copy()), len(points) - 1
            after = xp.clip(xp.searchsorted(points, coordinate, side="right"), 1, last)
            share = (coordinate - points[after - 1]) / (points[after] - points[after - 1])
            share = xp.where(share < 0, 0.0, xp.where(share > 1, 1.0, share))
            share = xp.where(coordinate < points[after], 0.0, 1.0) if self.is_stepwise else share
            ends.append([(after - 1, 1 - share), (after, share)])
        return self.interpolated(self.own_values(parameters, xp), ends)

    @staticmethod
    def interpolated(values: Any, ends: Sequence[Sequence[tuple[Any, Any]]]) -> Any:
        """`ends` has, for each axis, the two indices to read, each with its weight."""
        total = 0.0
        for corner in itertools.product(*ends):
            term = values[tuple(index for index, _ in corner)]
            for _, weight in corner:
                term = term * weight
            total = total + term
        return total
