"""How programs store a diffusion tensor: the order of its components, and the axes of those."""

import numpy as np

from fkjax.model.images.grid import VoxelGrid
from fkjax.model.images.image import COMPONENTS

CONVENTIONS = {
    "nifti": "xx xy yy xz yz zz",
    "fsl": "xx xy xz yy yz zz",
    "mrtrix": "xx yy zz xy xz yz",
}


def in_world_axes(stored: np.ndarray, grid: VoxelGrid, convention: str) -> np.ndarray:
    """Tensors whose last axis is in a convention's order, as COMPONENTS along the world's axes."""
    frame, rows = _frame(grid, convention), []
    for pair in CONVENTIONS[convention].split():
        unit = np.zeros((3, 3))
        i, j = map("xyz".index, pair)
        unit[i, j] = unit[j, i] = 1
        rows.append([(frame @ unit @ frame.T)[each] for each in COMPONENTS])
    return stored @ np.array(rows)


def _frame(grid: VoxelGrid, convention: str) -> np.ndarray:
    """A column for each axis that the components refer to.

    MRtrix uses the world's. The programs that write NIfTI's order, as DIPY and ANTs, use those of
    the voxels. So does FSL, but it reverses the first if that makes them left-handed.
    """
    if convention == "mrtrix":
        return np.eye(3)
    axes = grid.affine[:3, :3] / np.linalg.norm(grid.affine[:3, :3], axis=0)
    return axes * [-1, 1, 1] if convention == "fsl" and np.linalg.det(axes) > 0 else axes
