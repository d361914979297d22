"""Cosines on a box: they let nothing through its walls, and diffusion only damps each one.

On an axis of length L, mode k is cos(kπx/L), scaled to a mean square of 1. The values at the
centres of M cells and the amplitudes of the first M modes determine each other.
"""

from typing import Any, NamedTuple

import numpy as np

from fkjax.lazy import Array, jnp
from fkjax.model.formula.jumps import jumps_along, kinks_in_space, tables_in
from fkjax.model.model import Model, formulas
from fkjax.solver.geometry import Mesh
from fkjax.solver.grid.quadrature import gauss
from fkjax.solver.observables import Request
from fkjax.solver.padding import Padding

# By dimension, the nodes along a cell at which data are read: if they are smooth, and if not.
GAUSS_NODES, EVEN_NODES = {1: 4, 2: 3, 3: 2}, {1: 64, 2: 4, 3: 2}


class Modes(NamedTuple):
    """The modes on a mesh, as arrays that a compiled run takes. Each has an entry for each axis.

    They have `slots` for more cells than are used, which get no weight and no modes.
    """

    axes: tuple[dict[str, Any], ...]  # as those of `Padding`
    at_nodes: tuple[Any, ...]  # (modes, nodes)
    from_nodes: tuple[Any, ...]  # (nodes, modes): the projection

    @property
    def slots(self) -> int:
        return len(self.at_nodes[0])

    def mesh(self, model: Model, request: Request) -> Mesh:
        mesh = Padding(axes=self.axes).mesh(model, request)
        assert mesh is not None
        return mesh

    def values(self, amplitudes: Array) -> Array:
        """Both have the shape (populations, *space)."""
        return _along_each_axis(self.at_nodes, amplitudes)

    def amplitudes(self, values: Array) -> Array:
        return _along_each_axis(self.from_nodes, values)


def at_centres(model: Model, request: Request, cells: int, slots: int) -> Modes:
    return _modes(model, request, cells, slots, gauss(1), np.empty(0))


def for_data(model: Model, request: Request, cells: int, slots: int) -> Modes:
    """On a rule that projects the data: exactly, for a table along a single axis."""
    every, dimensions = formulas(model).values(), len(model.axes)
    if any(jumps_along(formula, model.axes) or kinks_in_space(formula) for formula in every):
        count = EVEN_NODES[dimensions]
        even = (np.arange(count) + 0.5) / count, np.full(count, 1 / count)
        modes = _modes(model, request, cells, slots, even, np.empty(0))
        for axis, (low, _) in zip(modes.axes, model.axes.values(), strict=True):
            axis["faces"] = low + np.append(0.0, np.cumsum(axis["weights"]))  # to be cut at jumps
        return modes
    tables = [table for formula in every for table in tables_in(formula) if dimensions == 1]
    knots = np.unique([point for table in tables for point in table.points.get("x", ())])
    return _modes(model, request, cells, slots, gauss(GAUSS_NODES[dimensions]), knots)


def decay_rates(model: Model, count: int) -> np.ndarray:
    """Σ (kπ/L)² over the axes: how fast a unit of diffusion damps each product of modes."""
    along = ((np.pi * np.arange(count) / (high - low)) ** 2 for low, high in model.axes.values())
    return np.sum(np.meshgrid(*along, indexing="ij"), axis=0)


def _modes(
    model: Model, request: Request, cells: int, slots: int, rule: Any, knots: np.ndarray
) -> Modes:
    """With the `rule`, nodes and weights on [0, 1], in each piece that `knots` cut from a cell."""
    parts = []
    for name, (low, high) in model.axes.items():
        length, spare = high - low, (0, (slots - cells) * len(rule[0]))
        edges = np.sort(np.append(np.linspace(0, 1, cells + 1), (knots - low) / length).clip(0, 1))
        nodes = (edges[:-1, None] + np.outer(np.diff(edges), rule[0])).ravel()
        nodes = np.pad(nodes, spare, mode="edge")
        weights = np.pad(np.outer(np.diff(edges), rule[1]).ravel(), spare)
        at_nodes = _cosines(nodes, cells, slots)
        from_nodes = np.ascontiguousarray((at_nodes * weights).T)
        at_places = _cosines((request.positions(model, name) - low) / length, cells, slots)
        axis = {"nodes": low + length * nodes, "weights": length * weights}
        parts.append((axis | {"to_places": at_places.T @ from_nodes.T}, at_nodes, from_nodes))
    return Modes(*zip(*parts, strict=True))


def _cosines(points: np.ndarray, count: int, slots: int) -> np.ndarray:
    modes, values = np.arange(count)[:, None], np.zeros((slots, len(points)))
    values[:count] = np.sqrt(np.where(modes, 2, 1)) * np.cos(np.pi * modes * points)
    return values


def _along_each_axis(matrices: tuple[Array, ...], array: Array) -> Array:
    for matrix in matrices:  # each product moves the axis that it has done to the end
        array = jnp.tensordot(array, matrix, axes=(1, 0), precision="highest")
    return array
