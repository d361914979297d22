"""The axes of a solution's densities, and the whole of a solution as an xarray Dataset."""

import functools
import hashlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fkjax.errors import InputError
from fkjax.model.arrays import is_traced
from fkjax.model.formula.trees import TOTAL
from fkjax.model.images.grid import VoxelGrid
from fkjax.model.model import Model, anatomy
from fkjax.solver.carving import shares_at
from fkjax.solver.geometry import cell_mesh
from fkjax.solver.observables import Request


@dataclass(frozen=True)
class Axes:
    """The axes after time. It can be hashed, as the static part of a pytree must be."""

    digest: str
    coordinates: dict[str, np.ndarray] = field(compare=False)
    volumes: Any = field(default=None, compare=False)  # of the cells; on an image, of any one
    voxels: VoxelGrid | None = field(default=None, compare=False)

    @staticmethod
    def of(model: Model, request: Request) -> "Axes | None":
        if not request.density:
            return None
        lines, volumes, voxels = request.grid(model), None, None
        if model.image:
            voxels = anatomy(model).grid
            lines, volumes = _lines(voxels), voxels.spacing.prod()
        elif request.cells:
            weights = (axis.weights for axis in cell_mesh(model, request.cells).axes)
            volumes = functools.reduce(np.multiply.outer, weights)
            volumes = volumes * shares_at(model, lines, True) if model.mask else volumes
        arrays = (*lines.values(), volumes, voxels and voxels.affine)
        content = b"".join(np.asarray(each).tobytes() for each in arrays if each is not None)
        return Axes(f"{list(lines)} {hashlib.sha256(content).hexdigest()}", lines, volumes, voxels)


def _lines(grid: VoxelGrid) -> dict[str, np.ndarray]:
    """The world coordinate along each dimension; or if the grid is oblique, the index."""
    if np.count_nonzero(grid.directions) > len(grid.dimensions):
        return {"ijk"[axis]: np.arange(grid.shape[axis]) for axis in grid.dimensions}
    names, centres = np.array(grid.names)[abs(grid.directions).argmax(axis=0)], grid.centres()
    return {name: centres[name].ravel() for name in names.tolist()}


def labelled(solution: Any, axes: Axes | None) -> Any:
    import xarray

    if is_traced(solution.values) or np.ndim(solution.values) != 2:
        raise InputError("to_xarray takes one solution, outside of jit, grad and vmap.")
    columns = zip(solution.observables, np.asarray(solution.values).T, strict=True)
    variables: dict[str, Any] = {label: ("time", column) for label, column in columns}
    coordinates: dict[str, Any] = {"time": np.asarray(solution.times)}
    if axes is None:
        return xarray.Dataset(variables, coordinates)
    names, attributes = list(axes.coordinates), {}
    sums = ["density", *([TOTAL] if axes.volumes is not None else [])]
    for name, density in (dict.fromkeys(sums, solution.density) | solution.densities).items():
        if name in variables:  # a field's own name is the density's here, and not its mean's
            variables[f"mean:{name}"] = variables.pop(name)
        variables[name] = ["time", *names[len(names) + 1 - density.ndim :]], np.asarray(density)
    coordinates |= axes.coordinates
    if axes.volumes is not None:
        coordinates["cell volume"] = names[: np.ndim(axes.volumes)], axes.volumes
    if grid := axes.voxels:
        shape, attributes = tuple(map(len, axes.coordinates.values())), {"affine": grid.affine}
        for name, centres in grid.centres().items():
            if name not in names:
                coordinates[name] = names, np.broadcast_to(centres, grid.shape).reshape(shape)
    return xarray.Dataset(variables, coordinates, attributes)
