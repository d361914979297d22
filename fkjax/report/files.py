"""Checking where a file is to go, and results as JSON or as CSV that spreadsheets read safely."""

import csv
import io
import json
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from fkjax.errors import InputError
from fkjax.runtime.files import FORMAT
from fkjax.runtime.files import atomic as atomic
from fkjax.runtime.files import write_text as write_text

TABLE_SUFFIXES = (".csv", ".json")


def check_destination(path: Path | None, endings: Sequence[str] = (), folder: bool = False) -> None:
    """Refuse a place that cannot be written, before the work that would fill it."""
    if path is None:
        return
    if endings and not (path.suffix and path.name.lower().endswith(tuple(endings))):
        raise InputError(f"{path}: unknown kind of file. End the name in {' or '.join(endings)}.")
    if path.exists() and path.is_dir() != folder:
        found = "file" if folder else "folder"
        raise InputError(f"{path}: this is a {found}. Choose another name.")
    parent = path.absolute() if folder else path.absolute().parent
    home = next(place for place in (parent, *parent.parents) if place.exists())
    if not home.is_dir() or not os.access(home, os.W_OK):
        raise InputError(f"{path}: cannot write inside {home}. Choose another place.")


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """A table with every digit, blanks for missing numbers, and no text that runs as a formula."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)
    return buffer.getvalue()


def _cell(value: Any) -> Any:
    value = plain(value)
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + value
    if isinstance(value, bool):
        return str(value).lower()
    return repr(value).removesuffix(".0") if isinstance(value, float) else value


def plain(value: Any) -> Any:
    """Arrays and NumPy scalars as Python values, with None for what is not finite."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value


def json_text(content: Mapping[str, Any], warnings: Iterable[str]) -> str:
    """One JSON object, with the format's version and the warnings."""
    document = {"format": FORMAT, **content, "warnings": list(warnings)}
    return json.dumps(plain(document), allow_nan=False) + "\n"
