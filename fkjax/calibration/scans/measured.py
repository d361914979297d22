"""The images of a data set, checked and laid on the model's cells."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fkjax.data.observations import Data
from fkjax.errors import InputError, some_of, suggest
from fkjax.model.checks import located
from fkjax.model.formula import Formula
from fkjax.model.formula.trees import TOTAL, Tree, names_in, value_of
from fkjax.model.images.anatomy import Anatomy, anatomy_of
from fkjax.model.images.grid import VoxelGrid
from fkjax.model.images.image import Image, block_means
from fkjax.model.images.nifti import read_image
from fkjax.model.model import Model, anatomy, has_cells, own_names, system

MOST_SAMPLES = 4  # along each axis of a cell, where an image has finer voxels


@dataclass(frozen=True, eq=False)
class Measured:
    """A segment of one scan, or a measured map, on a `grid`.

    `values` are the share of each cell that the segment fills, or the map's mean there, and NaN
    where the image does not reach. The model's `tree` is positive within the segment, or is to
    equal the map. `beyond` is the segment's volume outside the grid, in cells.
    """

    subject: str
    time: float
    name: str
    is_map: bool
    tree: Tree
    grid: VoxelGrid
    values: np.ndarray
    beyond: float = 0.0

    def coarsened(self, size: int) -> "Measured":
        is_known = np.isfinite(self.values)
        sums, counts = (
            block_means(each, self.grid, size)
            for each in (np.where(is_known, self.values, 0.0), is_known.astype(float))
        )
        values = sums / np.where(counts > 0, counts, np.nan)
        return replace(self, grid=self.grid.coarsened(size), values=values)

    def region(self, inside: np.ndarray, share: float = 0.2) -> np.ndarray:
        """The tumour's cells. In a map, those that stand out by this share of the most."""
        from scipy import ndimage

        if not self.is_map:
            return inside & (self.values >= 0.5)
        is_used = inside & np.isfinite(self.values)
        contrast = np.where(is_used, self.values - np.median(self.values[is_used]), 0.0)
        contrast = np.abs(ndimage.gaussian_filter(contrast, 1.0)) * is_used
        return is_used & (contrast >= share * contrast.max())

    @property
    def volume(self) -> float:
        """Of a segment, within the mask or not."""
        return float((np.nansum(self.values) + self.beyond) * self.grid.spacing.prod())

    def dice(self, fitted: np.ndarray) -> float:
        """Of a segment with these cells. One that it exactly half fills counts for neither."""
        within, without = self.values > 0.5, self.values < 0.5
        both = 2 * np.count_nonzero(fitted & within)
        either = np.count_nonzero(within) + np.count_nonzero(fitted & (within | without))
        return float(both / (either + self.beyond)) if either + self.beyond else 1.0


def measured_in(model: Model, data: Data) -> tuple[list[Measured], list[str]]:
    """Each segment of each scan and each map, in the order of the rows, and doubts about them."""
    if model.image is None:
        raise InputError(
            f"{data.source or 'data'}: it lists images, but the model has none to lay them on. "
            "Give it a NIfTI file under [tables], and name that as the image of [domain]."
        )
    if not model.segments and (data.observable == "").any():
        raise InputError(
            "the model has no [segments] to say what a scan's labels mean. Add, for example, "
            'tumour = { labels = [1], where = "total > 0.25" }; or name the observable of a map.'
        )
    trees = segment_trees(model) if (data.observable == "").any() else {}
    cells, found, doubts = anatomy(model), [], []
    for subject, time, name, path in zip(
        *(own.tolist() for own in (data.subject, data.time, data.observable, data.image)),
        strict=True,
    ):
        with located(path):
            image = _overlapping(read_image(Path(path)), cells, model)
            if name:
                tree, values = _map_tree(model, name), _map(image, cells)
                found.append(Measured(subject, time, name, True, tree, cells.grid, values))
                continue
            labels = _labels(image, model)
            tumour = _places(image.grid, labels != 0, cells.grid)
            is_within = _within(cells.inside, tumour)
            if not is_within.any():
                raise InputError(
                    "all of its tumour lies outside the mask. Register it to the model's image, "
                    "or widen [domain] mask."
                )
        if lost := np.count_nonzero(~is_within):
            doubts.append(
                f"{Path(path).name}: {lost:,} of its {len(is_within):,} tumour voxels lie outside "
                "the mask, where the model has no cells. They are not fitted, and count against "
                "Dice."
            )
        window = _around(tumour, cells.grid, image.grid)
        is_off = ~_within(np.ones(cells.grid.shape, bool), tumour)
        blank = np.where(image.covers(list(cells.grid.centres().values())), 0.0, np.nan)
        for name, segment in model.segments.items():
            is_own = np.isin(labels, segment.labels)
            values = np.broadcast_to(blank, cells.grid.shape).astype(np.float32)
            values[window] += _means(image.grid, is_own, cells.grid.cropped(window))
            beyond = is_own[labels != 0][is_off].sum() * _ratio(image.grid, cells.grid)
            found.append(
                Measured(subject, time, name, False, trees[name], cells.grid, values, beyond)
            )
    return found, [*doubts, *_twins(found)]


def _twins(found: list[Measured]) -> Iterator[str]:
    """Doubts about segments that no scan tells apart, as a mask of 0 and 1 does not."""
    names = dict.fromkeys(one.name for one in found if not one.is_map)
    scans = {name: [one for one in found if one.name == name and not one.is_map] for name in names}
    for first, second in itertools.combinations(scans, 2):
        pairs = zip(scans[first], scans[second], strict=True)
        is_alike = (np.array_equal(one.values, two.values, equal_nan=True) for one, two in pairs)
        if any(one.volume for one in scans[first]) and all(is_alike):
            yield (
                f"The segments {first} and {second} are the same voxels in every scan, so the fit "
                "takes the tumour's edge to be sharp. If the scans are masks of 0 and 1, keep "
                "only one of [segments]."
            )


def segment_trees(model: Model) -> dict[str, Tree]:
    """For each segment, a formula that is positive within it and passes through 0 at its edge."""
    found = {}
    for name, segment in model.segments.items():
        with located(f"[segments] {name} where"):
            assert segment.where.tree is not None
            found[name] = _margin(segment.where.tree)
    return found


def _margin(test: Tree) -> Tree:
    operation, *sides = test
    if operation in ("greater", "greater_equal"):
        return ("subtract", *sides)
    if operation in ("less", "less_equal"):
        return ("subtract", *reversed(sides))
    if joined := {"and": "min", "or": "max", "not": "negative"}.get(operation):
        return (joined, *map(_margin, sides))
    raise InputError("a fit needs tests with < or >, which and, or and not may join. Rewrite it.")


def _map_tree(model: Model, name: str) -> Tree:
    totals = [TOTAL, "density", "population"] if has_cells(model) else []
    known = [*own_names(model), *totals]
    if (name := name.removeprefix("density:")) not in known:
        raise InputError(f"the model has no observable '{name}'. {suggest(name, known)}")
    if name in totals:
        return ("name", value_of(TOTAL))
    scope = system(model).scope(model.parameters, model.definitions, model.tables, model.axes)
    tree = scope.at("where", None, False, None).resolved(Formula.of(name)).tree
    local = {value_of(each) for each in (TOTAL, *model.populations, *model.fields)}
    if tree is None or local.isdisjoint(names_in(tree)):
        raise InputError(
            f"the observable '{name}' is no map of the solution. Name total, a population, a "
            "field, or a formula of those."
        )
    return tree


def _overlapping(image: Image, cells: Anatomy, model: Model) -> Image:
    """The image, if it reaches the cells and has numbers there."""
    own, theirs = image.grid, cells.grid
    if own.names != theirs.names:
        raise InputError(
            f"it spans {', '.join(own.names)}, but the model's image spans "
            f"{', '.join(theirs.names)}. Give images of the same dimensions."
        )
    if not (image.covers(list(theirs.centres().values())) & cells.inside).any():
        ranges = (
            ", ".join(f"{axis} {low:.4g} to {high:.4g}" for axis, (low, high) in extents.items())
            for extents in (own.extents, theirs.cropped(cells.window).extents)
        )
        raise InputError(
            "it does not overlap the model's cells. It has {}, and they have {}. Register it to "
            "the model's image, and check their units.".format(*ranges)
        )
    if (is_gap := ~np.isfinite(_voxels(image))).any():
        finest = anatomy_of(cells.image, 1, model.mask)
        masks = (_within(each.inside, _places(own, is_gap, each.grid)) for each in (cells, finest))
        if (gaps := np.argwhere(is_gap)[np.logical_and(*masks)]).size:
            first = ", ".join(f"{axis} = {at:.4g}" for axis, at in own.world(gaps[0]).items())
            raise InputError(
                f"it is NaN or infinite in {len(gaps):,} voxel(s) inside the mask, the first at "
                f"{first}. Fill them in."
            )
    return image


def _voxels(image: Image) -> np.ndarray:
    return np.reshape(image.values, image.grid.shape)  # type: ignore[arg-type]


def _labels(image: Image, model: Model) -> np.ndarray:
    values = np.nan_to_num(_voxels(image), posinf=0.0, neginf=0.0)
    labels, found = np.rint(values), np.unique(values[values != 0])
    if np.abs(found - np.rint(found)).max(initial=0) > 0.02:  # scaled bytes are not exact
        raise InputError(
            "it holds fractions, and so is no segmentation. If it is a measured map, name its "
            "`observable` in the table; if it was resampled, do so by nearest neighbours."
        )
    if not labels.any():
        raise InputError("it is empty: every voxel is 0. Check the file, or leave its row out.")
    named = {0, *(label for segment in model.segments.values() for label in segment.labels)}
    if strangers := [f"{label:g}" for label in np.unique(np.rint(found)) if label not in named]:
        raise InputError(
            f"it has the label {some_of(strangers)}, which none of [segments] names. Add it to "
            "the labels of a segment, or set it to 0 in the scan."
        )
    return labels


def _map(image: Image, cells: Anatomy) -> np.ndarray:
    voxels, grid = _voxels(image), cells.grid.cropped(cells.window)
    is_known = np.isfinite(voxels)
    counts = 1.0 if is_known.all() else _means(image.grid, is_known, grid)
    counts = np.where(image.covers(list(grid.centres().values())) & (counts > 0), counts, np.nan)
    values = np.full(cells.grid.shape, np.nan)
    values[cells.window] = _means(image.grid, np.where(is_known, voxels, 0.0), grid) / counts
    if not np.nan_to_num(values[cells.inside]).any():
        raise InputError("it is empty: 0 all over the mask. Check the file, or leave its row out.")
    return values


def _means(source: VoxelGrid, values: np.ndarray, grid: VoxelGrid) -> np.ndarray:
    """An image's mean over each cell of the grid, or over as much of it as the image covers."""
    image, sums, counts = Image.on(source, values), np.zeros(grid.shape), np.zeros(grid.shape)
    for point in _samples(source, grid):
        sums += image.at(point, {}, np)
        counts += image.covers(point)
    return np.round(sums / np.maximum(counts, 1), 12)


def _samples(source: VoxelGrid, grid: VoxelGrid) -> Iterator[list[np.ndarray]]:
    """Points in every cell, about as close together as the source's voxels are."""
    voxels = _voxels_across(source, grid)
    counts = np.clip(np.ceil(voxels - 1e-3), 1, MOST_SAMPLES).astype(int)
    centres = np.meshgrid(*map(np.arange, grid.shape), indexing="ij", sparse=True)
    for shifts in itertools.product(*((np.arange(n) + 0.5) / n - 0.5 for n in counts)):
        yield list(grid.world([at + by for at, by in zip(centres, shifts, strict=True)]).values())


def _voxels_across(source: VoxelGrid, grid: VoxelGrid) -> np.ndarray:
    """How many of the source's voxels a cell spans, along each of its three axes."""
    steps = np.linalg.pinv(source.affine[:3, source.dimensions]) @ grid.affine[:3, :3]
    return np.abs(steps).max(axis=0) * (np.array(grid.shape) > 1)


def _ratio(source: VoxelGrid, grid: VoxelGrid) -> float:
    return float(source.spacing.prod() / grid.spacing.prod())


def _places(source: VoxelGrid, which: np.ndarray, grid: VoxelGrid) -> np.ndarray:
    """The three indices, in the grid, of the cell that holds each of these voxels of the source."""
    voxels = np.nonzero(which)
    found = np.zeros((3, len(voxels[0])), int)
    found[grid.dimensions] = np.rint(grid.indices(list(source.world(voxels).values())))
    return found


def _within(cells: np.ndarray, places: np.ndarray) -> np.ndarray:
    nearest = np.clip(places.T, 0, np.array(cells.shape) - 1).T
    return (nearest == places).all(axis=0) & cells[tuple(nearest)]


def _around(places: np.ndarray, grid: VoxelGrid, source: VoxelGrid) -> tuple[slice, ...]:
    """The box of cells that voxels at these places can touch."""
    reach = 1 + int(np.ceil(source.spacing.max() / grid.spacing.min()))
    ends = zip(places.min(axis=1) - reach, places.max(axis=1) + reach + 1, grid.shape, strict=True)
    return tuple(slice(max(low, 0), min(high, size)) for low, high, size in ends)
