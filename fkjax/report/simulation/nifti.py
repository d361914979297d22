"""Writing a NIfTI file that lies exactly over another in a viewer."""

import gzip
import json
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from fkjax.model.images.grid import VoxelGrid
from fkjax.report.files import atomic


def write_image(
    path: Path,
    values: Any,
    grid: VoxelGrid,
    header: Mapping[str, Any] = {},
    times: Sequence[float] | np.ndarray | None = None,
) -> None:
    """Write values on a grid, to lie over the image whose `header` is given, at any voxel size.

    With `times`, those are the first axis of the values, and the fourth of the file. Whole
    numbers keep their type, and others are stored in single precision if that can hold them.
    """
    import nibabel

    values = np.asarray(values).reshape(*([] if times is None else [len(times)]), *grid.shape)
    kind = {"b": np.dtype("u1"), "f": np.dtype("f4")}.get(values.dtype.kind, values.dtype)
    if kind == "f4" and max(values.max(), -values.min()) > np.finfo("f4").max:
        kind = values.dtype
    values = values.astype(kind, copy=False)
    is_second = header.get("version") == 2 or max(values.shape) >= 2**15
    make = nibabel.Nifti2Image if is_second else nibabel.Nifti1Image
    image = make(values if times is None else np.moveaxis(values, 0, -1), None)
    _place(image.header, grid, header)
    if times is not None:
        _time(image.header, np.asarray(times, float))
    with atomic(path) as draft, draft.open("wb") as file:
        is_packed = path.suffix.lower() == ".gz"
        with gzip.GzipFile("", "wb", 1, file, 0) if is_packed else nullcontext(file) as stream:
            image.to_stream(stream)  # type: ignore[arg-type]


def _place(written: Any, grid: VoxelGrid, header: Mapping[str, Any]) -> None:
    forms = header.get("forms", dict.fromkeys(("sform", "qform"), (2, np.eye(4))))
    affines = {name: (code, to_form @ grid.affine) for name, (code, to_form) in forms.items()}
    best = next(iter(affines.values()))[1]
    written["xyzt_units"] = header.get("unit", 2)
    written["pixdim"][1:4] = np.linalg.norm(best[:3, :3], axis=0)
    # Blocks that overhang an image with no form have another centre, which takes a form to say.
    if affines.pop("base", None) and not np.allclose(written.get_base_affine(), best):
        affines = {"sform": (2, best)}
    for name, (code, affine) in affines.items():
        getattr(written, f"set_{name}")(affine, code)


def _time(written: Any, times: np.ndarray) -> None:
    """NIfTI has room only for a first time and an even step, so a comment lists them all."""
    from nibabel.nifti1 import Nifti1Extension

    steps = np.diff(times)
    is_even = len(steps) and steps[0] > 0 and np.allclose(steps, steps[0], atol=0)
    written["toffset"], written["pixdim"][4] = times[0], steps[0] if is_even else 1
    listed = json.dumps({"times": times.tolist()}).encode()
    written.extensions.append(Nifti1Extension("comment", listed))
