"""Space: cells with volumes and faces with areas, or the points of a spectral method."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fkjax.lazy import Array, jnp
from fkjax.model.model import SHAPES, Model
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

    def interpolation(self, points: np.ndarray) -> np.ndarray:
        """The matrix from values at the nodes to values at `points`."""
        matrix = np.zeros((len(points), len(self.nodes)))
        if self.faces is None:  # a spectral method evaluates at the points, as nodes of no weight
            matrix[np.arange(len(points)), np.abs(points[:, None] - self.nodes).argmin(axis=1)] = 1
            return matrix
        width = min(4, len(self.nodes))
        position = (points - self.nodes[0]) / (self.faces[1] - self.faces[0])
        first = np.clip(np.floor(position).astype(int) - 1, 0, len(self.nodes) - width)
        weights = lagrange(np.arange(width), position - first)
        np.put_along_axis(matrix, first[:, None] + np.arange(width), weights, axis=1)
        return matrix


@dataclass(frozen=True)
class Mesh:
    """A product of axes. Arrays on it have a last axis for the cohorts."""

    axes: tuple[Axis, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.nodes) for axis in self.axes)

    def along(self, index: int, values: Any) -> np.ndarray:
        """Values on one axis, shaped to broadcast over the mesh."""
        return values.reshape([-1 if i == index else 1 for i in range(len(self.axes) + 1)])

    def volumes(self, index: int) -> Array:
        """Of the cells along one axis, in units of the largest."""
        weights = self.axes[index].weights
        return jnp.asarray(self.along(index, weights / weights.max()))

    def openings(self, index: int) -> Array:
        """Each inner face's area over the distance between its cells, in the same units."""
        axis = self.axes[index]
        assert axis.areas is not None
        return jnp.asarray(self.along(index, axis.areas[1:-1] * _per_area(axis)))

    def integral(self, values: Array) -> Array:
        """Over space, for each cohort."""
        for index, axis in enumerate(self.axes):
            weights = jnp.asarray(self.along(index, axis.weights))
            values = jnp.sum(values * weights, axis=index, keepdims=True)
        return values

    @property
    def coordinates(self) -> dict[str, np.ndarray]:
        return {axis.name: self.along(i, axis.nodes) for i, axis in enumerate(self.axes)}

    @property
    def spans(self) -> list[Span]:
        return [
            {axis.name: (self.along(i, axis.faces[:-1]), self.along(i, axis.faces[1:]))}
            for i, axis in enumerate(self.axes)
            if axis.faces is not None
        ]


def cell_counts(model: Model, cells: Cells) -> tuple[int, ...]:
    """The number of cells along each axis."""
    return cells if isinstance(cells, tuple) else (cells,) * len(model.axes)


def cell_mesh(model: Model, cells: Cells) -> Mesh:
    """Equal cells along each axis. Those of a disc or ball are shells, with their true measure."""
    axes, dimension = [], SHAPES.get(model.shape or "", 1)
    for (name, extent), count in zip(model.axes.items(), cell_counts(model, cells), strict=True):
        faces = np.linspace(*extent, count + 1)
        volumes = np.diff(_area(model, faces) * faces) / dimension
        axes.append(Axis(name, (faces[1:] + faces[:-1]) / 2, volumes, faces, _area(model, faces)))
    return Mesh(tuple(axes))


def wall_openings(model: Model, mesh: Mesh) -> Array:
    """As `Mesh.openings`, from each cell to the walls that it touches, half a cell away."""
    found = jnp.zeros(())
    for index, axis in enumerate(mesh.axes):
        position = jnp.arange(len(axis.nodes))
        is_outer = position == jnp.sum(axis.weights > 0) - 1
        is_outer |= (position == 0) & (model.radius is None)
        opening = 2 * _area(model, model.radius or 1.0) * _per_area(axis)
        found = mesh.along(index, jnp.where(is_outer, opening, 0.0)) + (found if index else 0.0)
    return found


def _area(model: Model, position: Any) -> Any:
    dimension = SHAPES.get(model.shape or "", 1)
    return {1: 1.0, 2: 2 * math.pi, 3: 4 * math.pi}[dimension] * position ** (dimension - 1)


def _per_area(axis: Axis) -> Any:
    return 1 / (axis.nodes[1] - axis.nodes[0]) / axis.weights.max()


def point_mesh(nodes: np.ndarray, weights: np.ndarray, probes: np.ndarray) -> Mesh:
    """A quadrature rule in x, followed by the points at which the density is wanted."""
    return Mesh((Axis("x", np.append(nodes, probes), np.append(weights, 0 * probes)),))
