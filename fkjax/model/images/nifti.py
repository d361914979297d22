"""Reading NIfTI files.

nibabel interprets the header. The voxels are read here, a piece at a time, so that memory is
taken only for what a file really holds.
"""

import gzip
import hashlib
import json
import math
import zlib
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from fkjax.errors import InputError
from fkjax.model.images.grid import VoxelGrid
from fkjax.model.images.image import Image
from fkjax.model.images.tensors import CONVENTIONS, in_world_axes

SUFFIXES = (".nii", ".nii.gz")
MOST_VOXELS = 64_000_000  # a head at 1 mm has up to 17 million
MOST_TENSORS = 20_000_000
MOST_OFFSET = 2**27  # bytes before the voxels
_MILLIMETRES = {1: 1e3, 2: 1.0, 3: 1e-3}  # by the code of a unit. With none set, it is mm
_SYMMETRIC_MATRIX = 1005  # a code of intent
_PIECE = 2**24
_DAMAGED = "Copy it again from its source."


def is_nifti(path: Path) -> bool:
    return path.name.lower().endswith(SUFFIXES)


def read_image(path: Path, components: str | None = None) -> Image:
    """The image in a file, in mm. With `components`, it holds a tensor in that convention."""
    if not path.is_file():
        raise InputError("no such file. Its path counts from the folder of the file that names it.")
    try:
        with path.open("rb") as file:
            is_packed = file.peek(2).startswith(b"\x1f\x8b")
            with gzip.GzipFile(fileobj=file) if is_packed else nullcontext(file) as stream:
                header = _header(stream.read(540))
                shape = _shape(header, components)
                stored = _voxels(stream, header)
    except EOFError:
        raise InputError(f"it is cut short. {_DAMAGED}") from None
    except (gzip.BadGzipFile, zlib.error):
        raise InputError(f"its compressed data are damaged. {_DAMAGED}") from None
    except OSError as error:
        raise InputError(f"it cannot be read ({error.strerror}). Check its permissions.") from None
    slope, offset = float(header["scl_slope"]), float(header["scl_inter"])
    scaling = (slope, offset) if slope and math.isfinite(slope) else (1.0, 0.0)
    if not math.isfinite(scaling[1]):
        raise InputError(f"its header adds {offset} to every voxel. Mend scl_inter.")
    return _image(header, stored.reshape(shape, order="F"), scaling, components)


def from_nibabel(image: Any, components: str | None = None) -> Image:
    """The same, of an image in memory."""
    import nibabel

    if not isinstance(image, nibabel.Nifti1Pair):
        image = nibabel.Nifti1Image.from_image(image)
    image.update_header()
    header = image.header.copy()
    shape = _shape(header, components)
    return _image(header, np.asarray(image.dataobj).reshape(shape), (1.0, 0.0), components)


def _header(start: bytes) -> Any:
    import nibabel

    kinds = {348: (nibabel.Nifti1Header, b"n+1"), 540: (nibabel.Nifti2Header, b"n+2")}
    for order, code in (("little", "<"), ("big", ">")):
        size = int.from_bytes(start[:4], order)  # type: ignore[arg-type]
        if size in kinds:
            if len(start) < size:
                raise EOFError
            header = kinds[size][0](start[:size], code, check=False)
            if header["magic"].item() == kinds[size][1]:
                return header
    raise InputError("it is not a NIfTI image. Convert it to a single .nii or .nii.gz file.")


def _shape(header: Any, components: str | None) -> tuple[int, ...]:
    """Three axes, and a fourth for a tensor. What cannot be a table is refused unread."""
    count, *sizes = header["dim"].tolist()
    if not 1 <= count <= 7 or min(sizes := sizes[:count]) < 1:
        raise InputError(f"its header gives no valid size. {_DAMAGED}")
    space, volumes = (*sizes, 1, 1)[:3], math.prod(sizes[3:])
    if math.prod(space) > (most := MOST_TENSORS if components else MOST_VOXELS):
        raise InputError(
            f"its header claims {' by '.join(map(str, space))} voxels, and an image may have "
            f"{most:,}. Crop or resample it, if it is not damaged."
        )
    try:
        kind = header.get_data_dtype()
    except KeyError:
        kind = np.dtype("V0")
    if kind.kind not in "iuf":
        held = "complex numbers" if kind.kind == "c" else "colours" if kind.names else "unknown"
        raise InputError(f"its voxels are {held}. Give an image with one real number in each.")
    if components is None and volumes == 6:
        raise InputError(
            "it has 6 volumes, as a tensor has. Give one volume; or for a table of tensors add "
            f"components = {' or '.join(map(json.dumps, CONVENTIONS))}."
        )
    if components is None and volumes > 1:
        raise InputError(f"it has {volumes:,} volumes. Save the one to use as a file of its own.")
    if components is not None and [size for size in sizes[3:] if size > 1] != [6]:
        raise InputError(
            f"it has {volumes:,} volume(s), and a tensor has 6 along one axis. Give such a file, "
            "or remove components."
        )
    if components not in (None, "nifti") and header["intent_code"] == _SYMMETRIC_MATRIX:
        raise InputError(
            f'its header says that it is in NIfTI\'s own order, not that of "{components}". Set '
            'components = "nifti", or clear its intent code.'
        )
    if math.prod(space) == 1:
        raise InputError("it has a single voxel. Give a slice or a volume.")
    return (*space, 6) if components else space


def _voxels(stream: Any, header: Any) -> np.ndarray:
    kind, offset = header.get_data_dtype(), float(header["vox_offset"]) or header.single_vox_offset
    if not header.single_vox_offset <= offset <= MOST_OFFSET:
        raise InputError(f"its header puts the voxels at byte {offset:g}. {_DAMAGED}")
    stream.seek(int(offset))
    count, *sizes = header["dim"].tolist()
    content, size = bytearray(), math.prod(sizes[:count]) * kind.itemsize
    while len(content) < size:
        if not (piece := stream.read(min(_PIECE, size - len(content)))):
            raise EOFError
        content += piece
    stream.read(_PIECE)  # gzip checks its sum on reaching the end
    return np.frombuffer(content, kind)


def _image(
    header: Any, stored: np.ndarray, scaling: tuple[float, float], components: str | None
) -> Image:
    unit = int(header["xyzt_units"]) % 8
    forms = _forms(header, stored.shape[:3])
    best = next(iter(forms.values()))[1]
    grid = VoxelGrid(stored.shape[:3], np.diag([*[_MILLIMETRES.get(unit, 1.0)] * 3, 1.0]) @ best)
    with np.errstate(all="ignore"):
        values = np.ascontiguousarray(stored).astype(np.float64)  # small numbers turn faster
        if scaling != (1.0, 0.0):
            values *= scaling[0]
            values += scaling[1]
        if components:
            values = in_world_axes(values, grid, components)
    places = grid.shape, (grid.affine.round(4) + 0.0).tolist()
    checksum = hashlib.sha256(repr((places, scaling)).encode())
    checksum.update(np.ascontiguousarray(stored.T, stored.dtype.newbyteorder("<")).data)
    from_world = np.linalg.inv(grid.affine)
    kept = {
        "forms": {name: (code, form @ from_world) for name, (code, form) in forms.items()},
        "unit": unit if unit in _MILLIMETRES else 0,
        "version": 2 if header["sizeof_hdr"] == 540 else 1,
        "checksum": checksum.hexdigest()[:16],
    }
    return Image.on(grid, values, header=kept)


def _forms(header: Any, shape: tuple[int, ...]) -> dict[str, tuple[int, np.ndarray]]:
    """The code and affine of each form that is set, with the one that counts first.

    With neither, it is nibabel's: the voxel sizes about the image's centre, with x reversed.
    """
    from nibabel.spatialimages import HeaderDataError

    sizes = header["pixdim"]
    sizes[:4] = [-1 if sizes[0] < 0 else 1, *np.abs(sizes[1:4])]
    codes = {name: int(header[f"{name}_code"]) for name in ("sform", "qform")}
    found: dict[str, tuple[int, np.ndarray]] = {}
    for name, code in ({n: c for n, c in codes.items() if 0 < c <= 5} or {"base": 0}).items():
        try:
            with np.errstate(all="ignore"):
                form = getattr(header, f"get_{name}" if code else "get_base_affine")()
        except (HeaderDataError, ValueError):
            form = np.zeros((4, 4))
        axes = form[:3, :3]
        for axis in range(3):
            if shape[axis] == 1 and not axes[:, axis].any():  # a slice need have no thickness
                axes[:, axis] = np.cross(axes[:, axis - 2], axes[:, axis - 1])
                axes[:, axis] /= math.sqrt(np.linalg.norm(axes[:, axis])) or 1
        lengths = np.linalg.norm(axes, axis=0)
        if np.isfinite(form).all() and abs(np.linalg.det(axes)) > 1e-6 * lengths.prod():
            found[name] = code, form
        elif not found:
            raise InputError(
                f"its affine is singular or not finite, so its voxels have no place. Mend its "
                f"{name if code else 'voxel sizes'}."
            )
    return found
