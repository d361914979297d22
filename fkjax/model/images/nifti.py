"""Reading NIfTI files."""

from pathlib import Path

import numpy as np

from fkjax.model.images.grid import VoxelGrid
from fkjax.model.images.image import Image

SUFFIXES = (".nii", ".nii.gz")


def is_nifti(path: Path) -> bool:
    return path.name.lower().endswith(SUFFIXES)


def read_image(path: Path, components: str | None = None) -> Image:
    """The image in a file, in mm. With `components`, it holds a tensor in that convention."""
    import nibabel

    stored = nibabel.load(path)
    values = np.asarray(stored.dataobj, np.float64)  # type: ignore[attr-defined]
    shape = (*values.shape, 1, 1)[:3]
    values = values.reshape(*shape, 6) if components else values.reshape(shape)
    return Image.on(VoxelGrid(shape, stored.affine), values)  # type: ignore[attr-defined]
