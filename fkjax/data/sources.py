"""The file, the files or the DataFrame to be read, and the grid of cells in each."""

import glob
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from fkjax.data.formats.frames import is_frame, is_listing, read_frame
from fkjax.data.formats.grid import Grid
from fkjax.data.formats.loading import file_content, load
from fkjax.data.limits import MAX_TABLES, check_bytes, check_size
from fkjax.data.messages import within
from fkjax.data.options import Options, Reading
from fkjax.errors import InputError


class Source:
    """Loads each sheet once, however many options are tried on it."""

    def __init__(self, given: Any) -> None:
        self.frame = given if is_frame(given) or is_listing(given) else None
        self.paths = _paths(given) if self.frame is None else []
        self.name = _pattern(self.paths) or ("a dict" if is_listing(given) else "DataFrame")
        self.contents: dict[str, bytes] = {}
        self.loaded: dict[object, tuple[list[Grid], Reading]] = {}

    def load(self, options: Options) -> tuple[list[Grid], Reading]:
        """The grids, and a fresh reading that tells how they were loaded."""
        key = options.sheet, options.layout
        if key not in self.loaded:
            first = Reading(options)
            grids = self._grids(first) if self.paths else [read_frame(self.frame)]
            self.loaded[key] = grids, first
        grids, first = self.loaded[key]
        if all(grid.is_long for grid in grids):
            options = replace(options, layout="long")
        return grids, Reading(options, grids[0].separator, ".", [*first.notes], [*first.warnings])

    def size(self) -> int:
        """The number of cells; before a sheet is chosen, that of bytes stands in for it."""
        cells = sum(grid.size for grids, _ in self.loaded.values() for grid in grids)
        return cells or sum(map(len, self.contents.values()))

    def _grids(self, reading: Reading) -> list[Grid]:
        grids, size, cells = [], 0, 0
        folder = os.path.split(os.path.commonprefix(self.paths))[0]
        for path in self.paths:
            name = path.removeprefix(folder).lstrip("/\\")
            with within(name if len(self.paths) > 1 else ""):
                if path not in self.contents:  # A pipe can be read only once.
                    self.contents[path] = file_content(Path(path))
                check_bytes(size := size + len(self.contents[path]))
                grids.append(load(self.contents[path], reading))
                check_size(cells := cells + grids[-1].size)
            grids[-1].file = name
        return grids


def _paths(given: Any) -> list[str]:
    """A name such as 'scan_*.txt' stands for its matches, as not every shell expands it."""
    is_one = isinstance(given, str | bytes | os.PathLike) or not hasattr(given, "__iter__")
    paths = []
    for path in [given] if is_one else given:
        if not isinstance(path, str | bytes | os.PathLike):
            raise InputError(
                f"read_data takes a path or a DataFrame, not a {type(given).__name__}."
            )
        name = os.fsdecode(path)
        matches = [] if os.path.lexists(name) else glob.glob(name)  # noqa: PTH207
        paths += sorted(matches) or [name]
    if not 0 < len(paths) <= MAX_TABLES:
        raise InputError(f"give between 1 and {MAX_TABLES:,} files, not {len(paths):,}.")
    return list(dict.fromkeys(paths))


def _pattern(paths: list[str]) -> str:
    """One name for them all, with * where they differ."""
    start = os.path.commonprefix(paths)
    end = os.path.commonprefix([path[len(start) :][::-1] for path in paths])[::-1]
    return f"{start}*{end}" if len(paths) > 1 else start
