"""A simulation's densities and fields as NIfTI files, one each."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np

from fkjax.accuracy.simulate import Simulation
from fkjax.errors import InputError
from fkjax.model.formula.trees import TOTAL
from fkjax.model.images.grid import VoxelGrid
from fkjax.model.model import Model, anatomy, has_cells
from fkjax.report.files import atomic, check_destination
from fkjax.report.simulation.nifti import write_image


def map_files(model: Model, path: Path) -> dict[str, Path]:
    """Where each map goes: all cells, or else the first field, to `path`; the rest beside it."""
    if len(model.axes) < 2:
        raise InputError(
            f"{path}: NIfTI needs a model on an image, or in a box of 2 or 3 dimensions. Write .nc."
        )
    several = list(model.populations) if len(model.populations) > 1 else []
    first, *others = (*([TOTAL] if has_cells(model) else []), *several, *model.fields)
    if len({name.casefold() for name in others}) < len(others):
        raise InputError(f"{path}: names that differ only in case may share a file. Rename one.")
    end = path.name.lower().rindex(".nii")
    beside = {name: path.with_name(f"{path.name[:end]}-{name}{path.name[end:]}") for name in others}
    for each in (path, *beside.values()):
        check_destination(each)
    return {first: path} | beside


def write_maps(result: Simulation, path: Path) -> None:
    """No file is replaced until all are ready."""
    model, files = result.model, map_files(result.model, path)
    if result.density is None or "age" in result.coordinates:
        raise InputError(f'{path}: NIfTI holds a map at each time. Simulate with density="cells".')
    grid, header = (
        (anatomy(model).grid, anatomy(model).image.header) if model.image else _box(result)
    )
    maps = {TOTAL: result.density, **result.densities}
    with ExitStack() as stack:
        for name, file in files.items():
            write_image(stack.enter_context(atomic(file)), maps[name], grid, header, result.times)


def _box(result: Simulation) -> tuple[VoxelGrid, dict[str, int]]:
    """Its even points as voxels, and a header that names no unit."""
    affine, shape = np.eye(4), [1, 1, 1]
    for axis, points in enumerate(result.coordinates.values()):
        shape[axis] = len(points)
        affine[axis, [axis, 3]] = np.ptp(points) / max(len(points) - 1, 1) or 1, points[0]
    return VoxelGrid(tuple(shape), affine), {"unit": 0}
