"""Writing files whole or not at all, and tables that spreadsheets read safely."""

import csv
import io
import json
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fkjax.errors import InputError

FORMAT = 1


def check_destination(path: Path, suffixes: Sequence[str] = (), folder: bool = False) -> None:
    """Refuse a place that cannot be written, before the work that would fill it."""
    if suffixes and path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: unknown kind of file. End the name in {' or '.join(suffixes)}.")
    if path.exists() and path.is_dir() != folder:
        raise InputError(
            f"{path}: this is a {'file' if folder else 'folder'}. Choose another name."
        )
    home = next(
        place for place in (path / "file" if folder else path).absolute().parents if place.exists()
    )
    if not home.is_dir() or not os.access(home, os.W_OK):
        raise InputError(f"{path}: cannot write inside {home}. Choose another place.")


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a temporary path, which replaces `path` only if the block finishes."""
    draft = path.with_name(f".{path.stem}.{os.getpid()}.part{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield draft
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"{path}: cannot write it ({cause}). Choose another place.") from None


def write_text(path: Path, text: str) -> None:
    with atomic(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="")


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
