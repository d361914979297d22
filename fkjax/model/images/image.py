"""A table whose values lie on the voxels of an image."""

import hashlib
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from fkjax.model.formula.table import Table
from fkjax.model.images.grid import VoxelGrid

# The rows and columns of a tensor's six components, in the order in which an Image holds them.
COMPONENTS = ((0, 0), (0, 1), (1, 1), (0, 2), (1, 2), (2, 2))


@dataclass(frozen=True, eq=False, repr=False)
class Image(Table):
    """Linear between the centres of its voxels, and 0 outside them all.

    `values` have the grid's shape, and for a tensor a last axis of COMPONENTS in world axes; or
    they name a parameter. `points` are only the ends of its extent. `entry` has the keys of
    [tables] that make it again, and `header` what a file that is to lie over it must repeat.
    """

    grid: VoxelGrid = field(kw_only=True)
    entry: Mapping[str, Any] = field(default_factory=dict, kw_only=True)
    header: Mapping[str, Any] = field(default_factory=dict, kw_only=True)

    @staticmethod
    def on(grid: VoxelGrid, values: np.ndarray | str, **origin: Any) -> "Image":
        points = {name: np.array(ends) for name, ends in grid.extents.items()}
        return Image(points, values, grid=grid, **origin)

    @cached_property
    def digest(self) -> str:
        """Of its voxels and their places, however the file stores them."""
        found = hashlib.sha256(repr(self.grid.shape).encode() + self.grid.affine.tobytes())
        values: Any = self.values
        found.update(values.encode() if isinstance(values, str) else values.tobytes())
        return found.hexdigest()[:20]

    @property
    def is_tensor(self) -> bool:
        return np.ndim(self.values) == 4  # type: ignore[arg-type]

    @property
    def is_unplaced(self) -> bool:
        return "base" in self.header.get("forms", ())

    @cached_property
    def looks_like_bytes(self) -> bool:
        values: Any = self.values
        return not isinstance(values, str) and 200 <= np.nanmax(values) <= 255

    @cached_property
    def components(self) -> dict[tuple[int, int], "Image"]:
        """Of a tensor, by the world axes of their row and column."""
        assert isinstance(self.values, np.ndarray)
        each = enumerate(COMPONENTS)
        return {pair: replace(self, values=self.values[..., index]) for index, pair in each}

    def voxels(self, parameters: Mapping[str, Any], xp: Any) -> Any:
        """Its values, with an axis for each of the grid's dimensions."""
        shape = [self.grid.shape[axis] for axis in self.grid.dimensions]
        return xp.reshape(self.own_values(parameters, xp), shape)

    def covers(self, coordinates: Sequence[Any]) -> Any:
        sizes = (self.grid.shape[axis] for axis in self.grid.dimensions)
        is_within: Any = True
        for index, size in zip(self.grid.indices(coordinates), sizes, strict=True):
            is_within = is_within & (abs(index - (size - 1) / 2) <= size / 2 + 1e-4)
        return is_within

    def at(self, coordinates: Sequence[Any], parameters: Mapping[str, Any], xp: Any) -> Any:
        values, ends = self.voxels(parameters, xp), []
        for index, size in zip(self.grid.indices(coordinates), values.shape, strict=True):
            index = xp.clip(index, 0, size - 1)
            # On a centre, the next voxel has no weight, and a NaN there must not count.
            below = xp.floor(index + 1e-6)
            share = xp.where(abs(index - below) < 1e-6, 0.0, index - below)
            above = xp.where(share > 0, below + 1, below)
            ends.append([(below.astype(int), 1 - share), (above.astype(int), share)])
        return xp.where(self.covers(coordinates), self.interpolated(values, ends), 0.0)


def block_means(values: Any, grid: VoxelGrid, size: int, xp: Any = np) -> Any:
    """Values of the grid's shape, on `grid.coarsened(size)`. A block at an edge may hold fewer."""
    if size == 1:
        return values
    padding, sizes = grid.block_padding(size), [size if n > 1 else 1 for n in grid.shape]

    def sums(array: Any, xp: Any) -> Any:
        starts, array = itertools.product(*map(range, sizes)), xp.pad(array, padding)
        return sum(array[tuple(map(slice, first, [None] * 3, sizes))] for first in starts)

    return sums(values, xp) / sums(np.ones(grid.shape, np.int16), np)
