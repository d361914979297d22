"""The cells within a mask: whole voxels of an image, or the cut cells of a box.

They are found in NumPy before a run, and reach it as arguments, so that no image is compiled in.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from fkjax.errors import InputError
from fkjax.lazy import jax, jnp
from fkjax.model.formula.jumps import tables_in
from fkjax.model.images.image import Image
from fkjax.model.memoise import memoised
from fkjax.model.model import Model, anatomy, formulas
from fkjax.solver.geometry import Carving, Cells, Mesh, cell_counts, cell_mesh

# A cut cell is sampled on a lattice: a count, and its steps along each axis. No two points share a
# coordinate, so even a wall along an axis is placed to one part in that count.
LATTICES = {0: (1, ()), 1: (4093, (1,)), 2: (2584, (1, 1597)), 3: (2129, (1, 359, 1141))}
MOST_POINTS = 2**21  # at a time


def carving_of(model: Model, cells: Cells) -> Carving | None:
    if model.image:
        return memoised(_voxels, model, ())
    return memoised(_cut_cells, model, (), cell_counts(model, cells)) if model.mask else None


def carved(model: Model, mesh: Mesh, carving: Carving | None) -> Mesh:
    """Within a run: the mesh with its carving, and what that cannot hold beforehand."""
    if carving is None:
        return mesh
    carving = jax.lax.optimization_barrier(jax.tree.map(jnp.asarray, carving))  # not to be folded
    if model.image:
        voxels = anatomy(model)
        held = (each for each in _images(model) if isinstance(each.values, str))
        on_grid = {each.key: voxels.on_grid(each, model.parameters, jnp) for each in held}
        inside = replace(mesh, carving=carving)
        grid = voxels.grid.cropped(voxels.window)
        indices = jnp.meshgrid(*(jnp.arange(n, dtype=float) for n in grid.shape), indexing="ij")
        values = grid.world(indices) | {key: each[voxels.window] for key, each in on_grid.items()}
        values = {k: inside.filled(each.reshape(*mesh.shape, 1)) for k, each in values.items()}
        carving = carving._replace(values=values | carving.values)
    return replace(mesh, carving=carving)


def shares_at(model: Model, lines: dict[str, np.ndarray], are_cells: bool) -> np.ndarray:
    """On a grid in a box: whether each point is in the mask, or how much of each cell is."""
    widths = [line[1] - line[0] if are_cells else 0.0 for line in lines.values()]
    return _sampled(model, list(lines.values()), widths)[0]


def _images(model: Model) -> list[Image]:
    tables = (table for formula in formulas(model).values() for table in tables_in(formula))
    return [each for each in dict.fromkeys(tables) if isinstance(each, Image)]


def _voxels(model: Model) -> Carving:
    voxels, dtype = anatomy(model), jnp.result_type(float)
    read = (each for each in _images(model) if not isinstance(each.values, str))
    values = {each.key: voxels.in_window(voxels.on_grid(each))[..., None] for each in read}
    values = {key: each.astype(dtype) for key, each in values.items()}
    found: Any = voxels.is_cell[..., None], np.int32(voxels.is_cell.argmax()), values
    return Carving(*found)


def _cut_cells(model: Model, counts: tuple[int, ...]) -> Carving:
    mesh, axes = cell_mesh(model, counts), range(len(counts))
    widths = [float(mesh.width(axis)) for axis in axes]
    shares, offsets = _sampled(model, [axis.nodes for axis in mesh.axes], widths)
    if not (is_cell := shares > 0).any():
        raise InputError("[domain] mask: it holds in no cell. Check it against the box's extent.")
    values, apertures, distances, walls = {}, [], [], []
    faces_of, plane = [], len(counts) * shares
    for index, axis in enumerate(mesh.axes):
        centroids = axis.nodes.reshape([-1 if i == index else 1 for i in axes]) + offsets[index]
        values[axis.name] = np.where(is_cell, centroids, centroids[is_cell][0])
        lines: Any = [each.faces if each is axis else each.nodes for each in mesh.axes]
        open_shares = _sampled(model, lines, [0 if i == index else widths[i] for i in axes])[0]
        before, after = _sides(open_shares, index)
        is_between = np.logical_and(*_sides(is_cell, index))
        apertures.append(np.where(is_between, _sides(before, index)[1], 0.0))
        faces_of.append((before, after))
        plane = plane - (before + after) / 2
    # By the divergence theorem, the faces give the mask's edge in a cell: its normal times its
    # area, and that times its distance from the cell's centre.
    normal = [
        (before - after) / width for (before, after), width in zip(faces_of, widths, strict=True)
    ]
    area = np.sqrt(sum(each**2 for each in normal))
    depth = plane - sum(each * offset for each, offset in zip(normal, offsets, strict=True))
    depth = np.maximum(depth, area * 1e-3 * min(widths))
    for index, (before, after) in enumerate(faces_of):
        position = np.arange(counts[index]).reshape([-1 if i == index else 1 for i in axes])
        half, ends = widths[index] / 2, (position == 0, position == counts[index] - 1)
        to_box = before * ends[0] / (half + offsets[index]) + after * ends[1] / (
            half - offsets[index]
        )
        to_edge = normal[index] ** 2 / np.where(area > 0, depth, 1.0)
        beside: list[Any] = [sum(_sides(each, index)) for each in normal]
        shift = sum(n * np.diff(each, axis=index) for n, each in zip(beside, offsets, strict=True))
        along = np.where(abs(beside[index]) > 1e-3 / widths[index], beside[index], np.inf)
        distances.append(np.clip(1 + shift / along / widths[index], 0.25, 2))
        walls.append(np.where(is_cell, to_edge + to_box / widths[index], 0.0))
    found = is_cell, values, shares, apertures, distances, walls
    is_cell, *others = jax.tree.map(lambda each: each[..., None], found)
    return Carving(is_cell, np.int32(is_cell.argmax()), *others)  # type: ignore[arg-type]


def _sides(values: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
    return np.delete(values, -1, axis), np.delete(values, 0, axis)


def _sampled(model: Model, lines: list[np.ndarray], widths: list[float]) -> tuple[Any, Any]:
    """For boxes of these widths around a grid of centres: the share of each that is in the mask,
    and how far the centroid of that lies from the centre."""

    def holds(points: Any) -> np.ndarray:
        assert model.mask is not None
        with np.errstate(all="ignore"):
            test = np.nan_to_num(model.mask(dict(zip(model.axes, points, strict=True)), np)) != 0
        return np.broadcast_arrays(test, *points)[0]

    # Only boxes whose corners, edges and centre disagree are cut.
    probes = [np.array([-0.499999, 0, 0.499999] if width else [0.0]) * width for width in widths]
    points = [(line[:, None] + own).ravel() for line, own in zip(lines, probes, strict=True)]
    split = [n for line, own in zip(lines, probes, strict=True) for n in (len(line), len(own))]
    seen = holds(np.meshgrid(*points, indexing="ij", sparse=True)).reshape(split)
    shares = seen.mean(axis=tuple(range(1, len(split), 2)))
    offsets, cut = np.zeros((len(lines), *shares.shape)), np.argwhere((shares > 0) & (shares < 1))
    count, steps = LATTICES[int(np.count_nonzero(widths))]
    lattice = np.zeros((len(lines), count))
    lattice[np.flatnonzero(widths)] = (
        np.outer(steps, np.arange(count)) % count + 0.5
    ) / count - 0.5
    lattice *= np.array(widths)[:, None]
    for part in np.array_split(cut, len(cut) * count // MOST_POINTS + 1):
        inside = holds(
            [line[i][:, None] + own for line, i, own in zip(lines, part.T, lattice, strict=True)]
        )
        shares[*part.T] = inside.mean(axis=1)
        offsets[:, *part.T] = lattice @ inside.T / np.maximum(inside.sum(axis=1), 1)
    return shares, offsets
