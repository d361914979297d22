"""Where the voxels of an image lie in the world."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fkjax.errors import InputError

# The cosine of the angle between two axes may be this, as headers keep only seven digits.
MOST_SHEAR = 1e-4


@dataclass(frozen=True, eq=False)
class VoxelGrid:
    """`affine` takes the three indices of a voxel to its centre, in mm.

    A slice has one voxel along one of its axes, and so two `dimensions`.
    """

    shape: tuple[int, ...]
    affine: np.ndarray

    @property
    def dimensions(self) -> list[int]:
        """The indices that vary."""
        return [axis for axis, size in enumerate(self.shape) if size > 1]

    @property
    def world_axes(self) -> list[int]:
        """Those of x, y and z that it spans."""
        reach = np.abs(self.affine[:3, self.dimensions] / self.spacing).sum(axis=1)
        return sorted(np.argsort(-reach, kind="stable")[: len(self.dimensions)].tolist())

    @property
    def names(self) -> list[str]:
        return ["xyz"[axis] for axis in self.world_axes]

    @property
    def spacing(self) -> np.ndarray:
        return np.linalg.norm(self.affine[:3, self.dimensions], axis=0)

    @property
    def directions(self) -> np.ndarray:
        """A column for each dimension: its unit vector, along the `world_axes`."""
        unit = self.affine[np.ix_(self.world_axes, self.dimensions)] / self.spacing
        return np.where(np.abs(unit) < 1e-7, 0.0, unit)

    @property
    def extents(self) -> dict[str, tuple[float, float]]:
        """Of the least box that holds it."""
        ends = [(-0.5, size - 0.5) for size in self.shape]
        corners = self.world(np.transpose(list(itertools.product(*ends))))
        return {name: (float(line.min()), float(line.max())) for name, line in corners.items()}

    def check_square(self) -> None:
        """Refuse a grid whose voxels cannot be finite volumes."""
        unit = self.affine[:3, self.dimensions] / self.spacing
        if (shear := np.abs(unit.T @ unit - np.eye(unit.shape[1])).max()) > MOST_SHEAR:
            raise InputError(
                f"its grid is sheared, by {np.degrees(np.arcsin(min(shear, 1))):.2g} degrees. "
                "Resample it to a grid with right angles."
            )
        if np.abs(np.delete(unit, self.world_axes, axis=0)).max(initial=0) > MOST_SHEAR:
            raise InputError(
                "it is a slice that is tilted against the world's axes, so two of x, y and z do "
                "not describe it. Resample it to a plane of those."
            )

    def world(self, indices: Any) -> dict[str, Any]:
        """The coordinates at three indices. Each has the shape of those that it depends on."""
        return {
            name: _combined(self.affine[axis], indices)
            for name, axis in zip(self.names, self.world_axes, strict=True)
        }

    def centres(self) -> dict[str, np.ndarray]:
        """Of all voxels, as arrays that broadcast to `shape`."""
        return self.world(np.meshgrid(*map(np.arange, self.shape), indexing="ij", sparse=True))

    def indices(self, coordinates: Sequence[Any]) -> list[Any]:
        """The fractional index along each dimension, at coordinates in the order of `names`."""
        inverse = np.linalg.inv(self.affine[np.ix_(self.world_axes, self.dimensions)])
        rows = np.column_stack([inverse, -inverse @ self.affine[self.world_axes, 3]])
        return [_combined(row, coordinates) for row in rows]

    def is_like(self, other: "VoxelGrid") -> bool:
        slack = 1e-4 * self.spacing.min()
        return self.shape == other.shape and np.allclose(self.affine, other.affine, 0, slack)

    def cropped(self, window: Sequence[slice]) -> "VoxelGrid":
        starts = [each.start for each in window]
        return self._resampled([each.stop - each.start for each in window], starts, [1, 1, 1])

    def block_padding(self, size: int) -> list[tuple[int, int]]:
        """The voxels to add before and after each axis, to fill whole blocks.

        Blocks start at the lowest world coordinate, so a mirrored file has the same ones.
        """
        found = [(0, 0)] * 3
        for axis, direction in zip(self.dimensions, self.directions.T, strict=True):
            spare = -self.shape[axis] % size
            found[axis] = (0, spare) if direction[np.abs(direction).argmax()] > 0 else (spare, 0)
        return found

    def coarsened(self, size: int) -> "VoxelGrid":
        """The grid of blocks of `size` voxels along each dimension."""
        sizes = [size if count > 1 else 1 for count in self.shape]
        shape = [-(-count // own) for count, own in zip(self.shape, sizes, strict=True)]
        padding = zip(sizes, self.block_padding(size), strict=True)
        return self._resampled(shape, [(own - 1) / 2 - pad[0] for own, pad in padding], sizes)

    def _resampled(self, shape: Any, first: Any, strides: Any) -> "VoxelGrid":
        to_old = np.diag([*strides, 1.0])
        to_old[:3, 3] = first
        return VoxelGrid(tuple(shape), self.affine @ to_old)


def _combined(row: np.ndarray, values: Sequence[Any]) -> Any:
    """Σ row·values + the row's last entry, less the terms that are only rounding."""
    least = 1e-7 * np.abs(row[:-1]).max()
    terms = zip(row[:-1].tolist(), values, strict=True)
    return sum((factor * each for factor, each in terms if abs(factor) > least), float(row[-1]))
