"""Space: cells with volumes and faces with areas, or the points of a spectral method."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fkjax.lazy import Array, jax, jnp
from fkjax.model.model import SHAPES, Model, anatomy
from fkjax.solver.grid.quadrature import lagrange

# One direction across a cell: the first and last value of each coordinate that varies along it.
Span = dict[str, tuple[Any, Any]]
Cells = int | tuple[int, ...]  # along every axis, or along each


@dataclass(frozen=True)
class Axis:
    """One coordinate. Finite volumes also have `faces`, with their `areas`."""

    name: str
    nodes: np.ndarray
    weights: np.ndarray
    faces: np.ndarray | None = None
    areas: np.ndarray | None = None

    def interpolation(self, points: np.ndarray, width: int = 4) -> np.ndarray:
        """The matrix from values at the nodes to values at `points`, each from `width` nodes."""
        matrix = np.zeros((len(points), len(self.nodes)))
        if self.faces is None:  # a spectral method evaluates at the points, as nodes of no weight
            matrix[np.arange(len(points)), np.abs(points[:, None] - self.nodes).argmin(axis=1)] = 1
            return matrix
        width = min(width, len(self.nodes))
        position = (points - self.nodes[0]) / (self.faces[1] - self.faces[0])
        first = np.clip(np.floor(position).astype(int) + 1 - width // 2, 0, len(self.nodes) - width)
        position = position.clip(0, len(self.nodes) - 1) if width == 2 else position
        weights = lagrange(np.arange(width), position - first)
        np.put_along_axis(matrix, first[:, None] + np.arange(width), weights, axis=1)
        return matrix


class Carving(NamedTuple):
    """What a mask leaves of a box. Nothing is stored outside it, and nothing flows there.

    The cells of a box may be cut. Voxels are whole, and need only the first three entries.
    """

    is_cell: Array
    first: Array  # the flat index of one that is
    values: dict[str, Array]  # what formulas read in each cell: its coordinates, and any images
    shares: Any = None  # of each cell's volume
    apertures: Any = None  # along each axis, the share of each inner face that is open
    # For a field that is held on the mask's edge, and so varies steeply across it: how far apart
    # the cells beside each face are, as seen across the edge, in widths; and see `wall_openings`.
    distances: Any = None
    walls: Any = None


@dataclass(frozen=True)
class Mesh:
    """A product of axes. Arrays on it have a last axis for the cohorts.

    The axes of an image run along its voxels, in the `directions` of the columns of that matrix.
    """

    axes: tuple[Axis, ...]
    carving: Carving | None = None
    directions: np.ndarray | None = None

    @property
    def has_voxels(self) -> bool:
        return self.directions is not None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.nodes) for axis in self.axes)

    def along(self, index: int, values: Any) -> np.ndarray:
        """Values on one axis, shaped to broadcast over the mesh."""
        return values.reshape([-1 if i == index else 1 for i in range(len(self.axes) + 1)])

    def volumes(self, index: int) -> Array:
        """Of the cells along one axis, in units of the largest."""
        weights = self.axes[index].weights
        whole = jnp.asarray(self.along(index, weights / weights.max()))
        if self.carving is None or self.carving.shares is None:
            return whole
        return whole * jnp.where(self.carving.is_cell, self.carving.shares, 1.0)

    def openings(self, index: int) -> Array:
        """Each whole inner face's area over the width of a cell, in the same units."""
        axis = self.axes[index]
        assert axis.areas is not None
        return jnp.asarray(self.along(index, axis.areas[1:-1] * _per_area(axis)))

    def width(self, index: int) -> Any:
        return self.axes[index].nodes[1] - self.axes[index].nodes[0]

    def is_open(self, index: int) -> Array:
        """Whether anything can pass each inner face."""
        if self.carving is None:
            return self.openings(index) > 0
        if self.carving.apertures is None:
            return jnp.logical_and(*sides(self.carving.is_cell, index))
        return self.carving.apertures[index] > 0

    def passing(self, index: int, on_faces: Array) -> Array:
        """A coefficient of flow, times the share of each face that is open."""
        if self.carving is None:
            return on_faces
        aperture = 1.0 if self.carving.apertures is None else self.carving.apertures[index]
        return jnp.where(self.is_open(index), on_faces * aperture, 0.0)

    def rises(self, index: int, values: Array) -> Array:
        """The change of these values across each cell, from its neighbours within the mesh."""
        is_open = self.is_open(index)
        steps = jnp.where(is_open, jnp.diff(values, axis=index), 0.0)
        count = sum(sides(walled(jnp.where(is_open, 1.0, 0.0), index), index))
        return sum(sides(walled(steps, index), index)) / jnp.maximum(count, 1)

    def masked(self, values: Any) -> Any:
        """With 0 outside the mask."""
        return values if self.carving is None else jnp.where(self.carving.is_cell, values, 0.0)

    def filled(self, values: Array) -> Array:
        """With the value of one cell all over the outside, where a formula then cannot fail."""
        if self.carving is None or values.shape != self.carving.is_cell.shape:
            return values
        return jnp.where(self.carving.is_cell, values, values.ravel()[self.carving.first])

    def weighted(self, values: Array) -> Array:
        """Times the share of each cell that is within the mask."""
        shares = self.carving and self.carving.shares
        return self.masked(values if shares is None else values * shares)

    def integral(self, values: Array) -> Array:
        """Over space, for each cohort."""
        values = self.weighted(values)
        if self.has_voxels:
            volume = math.prod(float(axis.weights[0]) for axis in self.axes)
            return volume * jnp.sum(values, tuple(range(len(self.axes))), keepdims=True)
        for index, axis in enumerate(self.axes):
            weights = jnp.asarray(self.along(index, axis.weights))
            values = jnp.sum(values * weights, axis=index, keepdims=True)
        return values

    @property
    def coordinates(self) -> dict[str, Any]:
        if self.carving is not None:
            return {name: each for name, each in self.carving.values.items() if name in "xyz"}
        return {axis.name: self.along(i, axis.nodes) for i, axis in enumerate(self.axes)}

    @property
    def spans(self) -> list[Span]:
        """Voxels have none: formulas are read at their centres."""
        return [
            {axis.name: (self.along(i, axis.faces[:-1]), self.along(i, axis.faces[1:]))}
            for i, axis in enumerate(self.axes)
            if axis.faces is not None and not self.has_voxels
        ]


def sides(values: Array, axis: int) -> tuple[Array, Array]:
    """All but the last along an axis, and all but the first: what lies beside each gap."""
    if values.shape[axis] == 1:
        return values, values
    return jax.lax.slice_in_dim(values, 0, -1, axis=axis), jax.lax.slice_in_dim(
        values, 1, None, axis=axis
    )


def between(values: Array, axis: int) -> Array:
    """Means of neighbours."""
    before, after = sides(values, axis)
    return values if before is values else (before + after) / 2


def walled(on_faces: Array, axis: int) -> Array:
    """With a zero for the wall at each end of an axis."""
    return jnp.pad(on_faces, [(1, 1) if each == axis else (0, 0) for each in range(on_faces.ndim)])


def cell_counts(model: Model, cells: Cells) -> tuple[int, ...]:
    """The number of cells along each axis."""
    if model.image:
        return anatomy(model).shape
    return cells if isinstance(cells, tuple) else (cells,) * len(model.axes)


def cell_mesh(model: Model, cells: Cells) -> Mesh:
    """Equal cells along each axis. Those of a disc or ball are shells, with their true measure."""
    if model.image:
        return voxel_mesh(model, anatomy(model).shape)
    axes, dimension = [], SHAPES.get(model.shape or "", 1)
    for (name, extent), count in zip(model.axes.items(), cell_counts(model, cells), strict=True):
        faces = np.linspace(*extent, count + 1)
        volumes = np.diff(_area(model, faces) * faces) / dimension
        axes.append(Axis(name, (faces[1:] + faces[:-1]) / 2, volumes, faces, _area(model, faces)))
    return Mesh(tuple(axes))


def voxel_mesh(model: Model, shape: tuple[int, ...]) -> Mesh:
    """So many voxels from the corner of the window. Each axis measures along its direction."""
    grid, axes = anatomy(model).grid.cropped(anatomy(model).window), []
    firsts = grid.affine[grid.world_axes, 3] @ grid.directions
    for name, first, width, count in zip("ijk", firsts, grid.spacing, shape, strict=False):
        faces = first + width * (np.arange(count + 1) - 0.5)
        nodes, weights = (faces[1:] + faces[:-1]) / 2, np.full(count, width)
        axes.append(Axis(name, nodes, weights, faces, np.ones(count + 1)))
    return Mesh(tuple(axes), directions=grid.directions)


def wall_openings(model: Model, mesh: Mesh, diffusion: Sequence[Array]) -> Array:
    """From each cell to the walls that it touches, times the diffusion along each axis.

    As `Mesh.openings`, but a wall is half a cell away. The edge of a mask is a wall too.
    """
    found = []
    for index, axis in enumerate(mesh.axes):
        if mesh.carving is None:
            position = jnp.arange(len(axis.nodes))
            is_outer = position == jnp.sum(axis.weights > 0) - 1
            is_outer |= (position == 0) & (model.radius is None)
            opening = 2 * _area(model, model.radius or 1.0) * _per_area(axis)
            own = mesh.along(index, jnp.where(is_outer, opening, 0.0))
        elif mesh.has_voxels:
            is_open = walled(jnp.where(mesh.is_open(index), 1.0, 0.0), index)
            own = mesh.masked(2 * (2 - sum(sides(is_open, index))) / mesh.width(index) ** 2)
        else:
            own = mesh.carving.walls[index]
        found.append(own * diffusion[index])
    return sum(found[1:], found[0])


def _area(model: Model, position: Any) -> Any:
    dimension = SHAPES.get(model.shape or "", 1)
    return {1: 1.0, 2: 2 * math.pi, 3: 4 * math.pi}[dimension] * position ** (dimension - 1)


def _per_area(axis: Axis) -> Any:
    return 1 / (axis.nodes[1] - axis.nodes[0]) / axis.weights.max()


def point_mesh(nodes: np.ndarray, weights: np.ndarray, probes: np.ndarray) -> Mesh:
    """A quadrature rule in x, followed by the points at which the density is wanted."""
    return Mesh((Axis("x", np.append(nodes, probes), np.append(weights, 0 * probes)),))
