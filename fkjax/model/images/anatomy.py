"""The cells that an image gives a model: its voxels, in blocks if it coarsens, within its mask."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from fkjax.errors import InputError
from fkjax.model.formula import Formula, evaluate
from fkjax.model.formula.jumps import tables_in
from fkjax.model.formula.table import Table
from fkjax.model.formula.trees import Tree, rewritten
from fkjax.model.images.grid import VoxelGrid
from fkjax.model.images.image import Image, block_means

_TIES = {"greater_equal": -1, "less": -1, "less_equal": 1, "greater": 1}


class Anatomy:
    """`grid` is all that the image shows, and `window` the least box of it that holds the mask.

    Arrays that are `in_window` have an axis for each dimension, as the solver's do. Outside the
    mask they repeat a cell within it, so that no formula fails where it does not matter.
    """

    def __init__(self, image: Image, coarsen: int, mask: Formula | None) -> None:
        self.image, self._coarsen, self._mask = image, coarsen, mask
        self.grid: VoxelGrid = image.grid.coarsened(coarsen)
        self._read: dict[Table, np.ndarray] = {}
        if self.grid.dimensions != image.grid.dimensions:
            raise InputError(f"[domain] coarsen: {coarsen} leaves one cell across. Lower it.")

    @cached_property
    def inside(self) -> np.ndarray:
        """Whether each voxel of the grid is a cell."""
        if self._mask is None:
            return np.ones(self.grid.shape, bool)
        images = (each for each in tables_in(self._mask) if isinstance(each, Image))
        values = self.grid.centres() | {each.key: self.on_grid(each) for each in images}
        test: Any = self._mask.tree
        with np.errstate(all="ignore"):
            holds = evaluate(test if self._coarsen == 1 else _tie_proof(test), values, np)
        found = np.broadcast_to(np.nan_to_num(holds) != 0, self.grid.shape)
        if not found.any():
            raise InputError(
                "[domain] mask: it holds in no voxel. Check its threshold against the images' "
                "values, and that x, y and z are in the image's mm."
            )
        return found

    @cached_property
    def window(self) -> tuple[slice, ...]:
        """It is at least two voxels wide, so that it has the grid's dimensions."""
        found = []
        for axis, size in enumerate(self.grid.shape):
            used = np.flatnonzero(self.inside.any(axis=tuple({0, 1, 2} - {axis})))
            stop = min(max(used[-1] + 1, used[0] + 2), size)
            found.append(slice(int(max(min(used[0], stop - 2), 0)), int(stop)))
        return tuple(found)

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the window."""
        return tuple(self.window[i].stop - self.window[i].start for i in self.grid.dimensions)

    @cached_property
    def is_cell(self) -> np.ndarray:
        """`inside`, in the window."""
        return self.inside[self.window].reshape(self.shape)

    def holds(self, place: Sequence[float]) -> bool:
        """Whether a point of the world lies in a cell."""
        inside, index = self.inside.squeeze(), np.round(self.grid.indices(place)).astype(int)
        return bool(np.all((index >= 0) & (index < inside.shape)) and inside[*index])

    def on_grid(self, image: Image, parameters: Mapping[str, Any] = {}, xp: Any = np) -> Any:
        """An image's values on the grid: resampled to the domain's own image, then averaged."""
        if isinstance(image.values, str):
            values = self._resampled(image, parameters, xp)
            return block_means(values, self.image.grid, self._coarsen, xp)
        if image not in self._read:
            values = self._resampled(image, {}, np)
            if not (is_finite := np.isfinite(values)).all():  # see `check`: not within the mask
                values = np.where(is_finite, values, 0.0)
            self._read[image] = block_means(values, self.image.grid, self._coarsen)
        return self._read[image] if xp is np else self._read[image].copy()  # see `own_values`

    def _resampled(self, image: Image, parameters: Mapping[str, Any], xp: Any) -> Any:
        own = self.image.grid
        if image.grid.is_like(own):
            return xp.reshape(image.own_values(parameters, xp), own.shape)
        centres = list(own.centres().values())
        if isinstance(image.values, np.ndarray) and not (known := np.isfinite(image.values)).all():
            # A gap reaches only as far as its own voxels do.
            both = np.where(known, image.values, 0.0), 1.0 - known
            total, gap = (replace(image, values=each).at(centres, {}, np) for each in both)
            return np.broadcast_to(total / np.where(gap > 0.5, np.nan, 1 - gap), own.shape)
        return xp.broadcast_to(image.at(centres, parameters, xp), own.shape)

    def in_window(self, values: Any, xp: Any = np) -> Any:
        """From values that broadcast to the grid."""
        values = xp.broadcast_to(values, self.grid.shape)[self.window].reshape(self.shape)
        first = np.unravel_index(self.is_cell.argmax(), self.shape)
        return xp.where(self.is_cell, values, values[first])

    def in_view(self, values: Any, xp: Any = np) -> Any:
        """Values whose last axes are the window's, on all the grid's dimensions, padded with 0."""
        window, shape = self.window, self.grid.shape
        margins = [(window[i].start, shape[i] - window[i].stop) for i in self.grid.dimensions]
        return xp.pad(values, [(0, 0)] * (values.ndim - len(margins)) + margins)

    def samples(self, tables: Iterable[Table], parameters: Mapping[str, Any]) -> dict[str, Any]:
        """The coordinates and the images among these tables, each as a list over the cells."""
        images = (each for each in tables if isinstance(each, Image))
        on_grid = self.grid.centres() | {
            each.key: self.on_grid(each, parameters) for each in images
        }
        shape = self.grid.shape
        return {name: np.broadcast_to(each, shape)[self.inside] for name, each in on_grid.items()}

    def check(self, images: Mapping[str, Image]) -> list[str]:
        """Refuse an image that the cells cannot read, and return doubts about those they can."""
        missed = {name: self._missed(name, image) for name, image in images.items()}
        for name, image in images.items():
            if isinstance(image.values, np.ndarray) and not np.isfinite(image.values).all():
                anatomy_of(self.image, 1, self._mask)._check_gaps(name, image)
        cells = self.inside.sum()
        return [*self._overhang()] + [
            f"[tables.{name}] does not reach {count:,} of the {cells:,} cells, and is read as 0 "
            "there. Check that the images are registered."
            for name, is_missed in missed.items()
            if (count := np.count_nonzero(self.inside & is_missed))
        ]

    def _overhang(self) -> Iterator[str]:
        """A doubt, if cells stick out of the image where the blocks do not fit it."""
        filled = np.ones(())
        for axis, (before, after) in enumerate(self.image.grid.block_padding(self._coarsen)):
            line = np.ones(self.grid.shape[axis])
            line[0 if before else -1] -= (before + after) / self._coarsen
            filled = np.multiply.outer(filled, line)
        if (excess := 1 / filled[self.inside].mean() - 1) > 1e-4:
            yield (
                f"[domain] coarsen: {self._coarsen} does not divide the image's shape, so cells at "
                f"its edge stick out, and add {100 * excess:.2g}% to the domain. Choose a size "
                "that does, or a mask that keeps off the edge."
            )

    def _missed(self, name: str, image: Image) -> Any:
        """Which voxels of the grid lie outside the image."""
        if image.grid.is_like(self.image.grid):
            return False
        if image.grid.names != self.grid.names:
            raise InputError(
                f"[tables.{name}]: it spans {', '.join(image.grid.names)}, but the domain's image "
                f"spans {', '.join(self.grid.names)}. Give images of the same dimensions."
            )
        is_covered = image.covers(list(self.grid.centres().values()))
        if len(self.grid.dimensions) == 2:  # then both are slices, and must share a plane
            (across,) = {0, 1, 2} - {*self.grid.world_axes}
            own, other = (each.affine[across] for each in (self.grid, image.grid))
            if abs(own[3] - other[3]) > (abs(own[:3]).max() + abs(other[:3]).max()) / 2:
                raise InputError(
                    f"[tables.{name}]: it is a slice at {'xyz'[across]} = {other[3]:.4g}, and does "
                    f"not overlap the domain's, at {own[3]:.4g}. Give the same slice of each."
                )
        if not is_covered.any():
            raise InputError(
                f"[tables.{name}]: it does not overlap the domain's image. It has "
                f"{_ranges(image.grid)}, and that has {_ranges(self.grid)}. Register them, and "
                "check their units."
            )
        return ~is_covered

    def _check_gaps(self, name: str, image: Image) -> None:
        """A NaN that the mask reads leaves its voxel out, and so counts if cells enclose it."""
        from scipy import ndimage

        parts = image.components.values() if image.is_tensor else [image]
        is_gap = np.any([~np.isfinite(self._resampled(each, {}, np)) for each in parts], axis=0)
        margins = [(int(size > 1),) * 2 for size in self.grid.shape]
        regions = ndimage.label(np.pad(~self.inside, margins, constant_values=True))[0]
        is_hole = ~np.isin(regions, regions[~np.pad(is_gap, margins)])
        is_hole = is_hole[tuple(slice(low, -low or None) for low, _ in margins)]
        if (is_gap := is_gap & (self.inside | is_hole)).any():
            first = self.grid.world(np.argwhere(is_gap)[0])
            where = ", ".join(f"{axis} = {value:.4g}" for axis, value in first.items())
            raise InputError(
                f"[tables.{name}]: it is NaN or infinite in {is_gap.sum():,} voxel(s) inside the "
                f"mask, the first at {where}. Fill them in."
            )


@lru_cache(maxsize=8)  # a fit goes through several sizes of block
def anatomy_of(image: Image, coarsen: int, mask: Formula | None) -> Anatomy:
    return Anatomy(image, coarsen, mask)


def _tie_proof(test: Tree) -> Tree:
    """A test whose sides count as equal within rounding.

    Means of quantised voxels often lie right on a threshold. The order of a sum must not decide.
    """

    def rule(node: Tree) -> Tree | None:
        if (side := _TIES.get(node[0])) is None:
            return None
        slack = ("multiply", ("number", side * 1e-6), ("abs", node[2]))
        return (node[0], node[1], ("add", node[2], slack))

    return rewritten(test, rule)


def _ranges(grid: VoxelGrid) -> str:
    return ", ".join(
        f"{name} {low:.4g} to {high:.4g}" for name, (low, high) in grid.extents.items()
    )
