"""A made-up brain, to try models on: tissue maps at 2 mm, drawn from a few smooth shapes."""

from functools import cache

import numpy as np

from fkjax.model.images.grid import VoxelGrid
from fkjax.model.images.image import Image

TISSUES = ("white", "grey")
VOXEL = 2.0
EXTENTS = ((-72, 72), (-105, 71), (-49, 79))


def phantom(tissue: str) -> Image:
    """The share of each voxel that this tissue fills. x runs to the right, y forward and z up."""
    return _tissues(VOXEL)[tissue]


@cache
def _tissues(voxel: float) -> dict[str, Image]:
    """Each shape is a depth in mm, which is positive within it."""
    affine = np.diag([voxel, voxel, voxel, 1.0])
    affine[:3, 3] = [low + voxel / 2 for low, _ in EXTENTS]
    grid = VoxelGrid(tuple(round((high - low) / voxel) for low, high in EXTENTS), affine)
    across, y, z = grid.centres().values()
    x = np.abs(across)
    narrowed = x * (1 + 0.0016 * (y + 17))  # towards the forehead
    flattened = np.where(z < 8, 1.35, 1.0) * (z - 8)  # underneath
    cerebrum = _ellipsoid((narrowed, y + 17, flattened), (68, 84, 66))
    hemisphere = np.minimum(cerebrum, x - 2)

    # Sulci run inward from the surface, along the sheets on which a sum of waves is 0.
    waves = np.zeros(grid.shape)
    for k in range(9):
        height, turn = (k + 0.5) / 9, 2.4 * k
        level = np.sqrt(1 - height**2) * (np.cos(turn) * across + np.sin(turn) * y)
        waves += np.cos((level + height * z) / 5.5 + k**2)
    to_sheet = waves / np.linalg.norm(np.gradient(waves, voxel), axis=0)
    sulci = np.hypot(to_sheet, np.maximum(hemisphere - np.minimum(11, 3 + x / 4), 0)) - 1.3
    folded = np.minimum(hemisphere, sulci)

    arch = z - 24 + 0.011 * (y + 10) ** 2
    callosum = np.minimum(np.minimum(4.5 - np.abs(arch), 38 - np.abs(y + 10)), 24 - x)
    ventricles = _ellipsoid((x - 8 - 0.005 * (y - 5) ** 2, y + 14, arch + 11), (6, 38, 6.5))
    nuclei = _ellipsoid((x - 16, y + 12, z + 3), (9, 18, 8))

    depths = (
        np.minimum(np.maximum(folded, callosum), -ventricles),
        np.minimum(np.maximum(folded - 2.5, callosum), -np.maximum(ventricles, nuclei)),
    )
    # Whole steps of 1/256 are the same on every machine, and in a file.
    tissue, white = (np.round(256 * np.clip(0.5 + each / voxel, 0, 1)) / 256 for each in depths)
    return {"white": Image.on(grid, white), "grey": Image.on(grid, tissue - white)}


def _ellipsoid(offsets: tuple[np.ndarray, ...], radii: tuple[float, ...]) -> np.ndarray:
    scaled = np.sqrt(sum((each / radius) ** 2 for each, radius in zip(offsets, radii, strict=True)))
    return (1 - scaled) * min(radii)
