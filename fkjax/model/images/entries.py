"""The entries of [tables] that are images, from a model file and back."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from fkjax.errors import InputError, suggest
from fkjax.model.checks import keyed, located, of_type
from fkjax.model.images.image import Image
from fkjax.model.images.nifti import from_nibabel, is_nifti, read_image
from fkjax.model.images.phantom import TISSUES, phantom
from fkjax.model.images.tensors import CONVENTIONS

KEYS = ("file", "phantom", "components", "value", "checksum")


def is_image_entry(entry: Any) -> bool:
    if not isinstance(entry, Mapping):
        return _is_nibabel(entry)
    path = entry.get("file")
    is_path = isinstance(path, str | os.PathLike)
    return "phantom" in entry or _is_nibabel(path) or (is_path and is_nifti(Path(path or "")))


def _is_nibabel(source: Any) -> bool:
    return hasattr(source, "dataobj") and hasattr(source, "affine")


def image_table(entry: Any, place: str) -> Image:
    """With a `value`, the file gives only the grid, and that parameter has the values.

    An image that came from memory keeps no entry, as no model file can refer to it.
    """
    entry = keyed({"file": entry} if _is_nibabel(entry) else entry, place, KEYS)
    for key in entry.keys() - {"file"}:
        of_type(entry[key], str, f"{place} {key}")
    for key, known in (("phantom", TISSUES), ("components", CONVENTIONS)):
        if key in entry and entry[key] not in known:
            raise InputError(f"{place} {key}: unknown '{entry[key]}'. {suggest(entry[key], known)}")
    source, components = entry.get("file"), entry.get("components")
    if "phantom" in entry:
        for key in sorted(entry.keys() - {"phantom", "value"}):
            raise InputError(f"{place}: a phantom takes no {key}. Remove one of the two.")
        image = replace(phantom(entry["phantom"]), entry=entry)
    elif _is_nibabel(source):
        with located(place):
            image = from_nibabel(source, components)
    else:
        with located(f"{place} file {(path := Path(entry['file']))}"):
            image = read_image(path, components)
            if entry.get("checksum", checksum := image.header["checksum"]) != checksum:
                raise InputError(
                    "the image has changed since this model was written. Restore it, or fit "
                    "again; to use it as it is, remove the table's checksum."
                )
        whole = path.parent.resolve() / path.name  # a link's target may have another suffix
        image = replace(image, entry=entry | {"file": whole, "checksum": checksum})
    return replace(image, values=entry["value"]) if "value" in entry else image


def written_entry(image: Image, folder: Path | None) -> dict[str, Any]:
    """The entry that makes the image again, in a model file that is to stand in `folder`."""
    entry = dict(image.entry)
    if "file" in entry and folder is not None:
        with suppress(ValueError):  # on another drive
            entry["file"] = Path(os.path.relpath(entry["file"], folder.resolve()))
    return {key: each.as_posix() if key == "file" else each for key, each in entry.items()}
