"""The entries of [tables] that are images, from a model file and back."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from fkjax.model.checks import keyed, located
from fkjax.model.images.image import Image
from fkjax.model.images.nifti import is_nifti, read_image

KEYS = ("file", "components", "value")


def is_image_entry(entry: Any) -> bool:
    path = entry.get("file") if isinstance(entry, Mapping) else None
    return isinstance(path, str | os.PathLike) and is_nifti(Path(path))


def image_table(entry: Mapping[str, Any], place: str) -> Image:
    """With a `value`, the file gives only the grid, and that parameter has the values."""
    entry = keyed(entry, place, KEYS)
    path = Path(entry["file"])
    with located(f"{place} file {path}"):
        image = read_image(path, entry.get("components"))
    values = entry.get("value", image.values)
    return replace(image, values=values, entry=entry | {"file": path.resolve()})


def written_entry(image: Image, folder: Path | None) -> dict[str, Any]:
    """The entry that makes the image again, in a model file that is to stand in `folder`."""
    return {key: str(each) for key, each in image.entry.items()}
