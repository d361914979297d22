"""A table that lists images: a row for each, with its time, its subject and what it shows."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from fkjax.data.columns.column import Column
from fkjax.data.columns.numbers import decimal_mark
from fkjax.data.columns.table import Table
from fkjax.data.columns.times import read_times
from fkjax.data.formats.grid import Grid
from fkjax.data.messages import counted, quoted
from fkjax.data.options import Options, Reading
from fkjax.data.study.quantities import keep_where
from fkjax.data.study.subjects import joined_names
from fkjax.data.tables.top import cell_at, clean
from fkjax.data.vocabulary import ID_ROLES, plain, role_of, split_unit
from fkjax.errors import InputError

_NIFTI = (".nii", ".nii.gz")
_FOR_VALUES = ("group", "layout", "sd", "detection_limit", "missing", "marked", "columns")
_HEADER_WITHIN = 20  # rows


def scan_fields(grids: list[Grid], paths: list[str], reading: Reading) -> dict[str, Any] | None:
    """The fields of `Data`; or None if these tables hold measured values, and not images."""
    tables = [_listing(grid, reading) for grid in grids]
    if not any(tables):
        return None
    if not all(tables):
        raise InputError("some of the tables list images and some do not. Fit one kind at a time.")
    for name in (n for n in _FOR_VALUES if getattr(reading.options, n) != getattr(Options(), n)):
        raise InputError(f"--{name.replace('_', '-')} does not apply to images. Leave it out.")
    folders = [Path(path).parent for path in paths] or [Path()]
    parts = [_fields(*pair, reading) for pair in zip(tables, folders, strict=True)]
    units = {part.pop("time_unit") for part in parts} - {""}
    if len(units) > 1 or (len(parts) > 1 and any("dates" in note for note in reading.notes)):
        raise InputError("the tables do not count time alike. List the images in one table.")
    joined = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    return joined | {"time_unit": min(units, default="")}


def _listing(grid: Grid, reading: Reading) -> Table:
    """The table, if it has a column `image` and no values. Else an empty one."""
    headed = (at for at, row in enumerate(grid.rows[:_HEADER_WITHIN]) if "image" in _names(row))
    if (at := next(headed, None)) is None:
        return Table()
    rows, lines = [clean(row) for row in grid.rows[at + 1 :]], grid.lines[at + 1 :]
    table = Table(
        Column(heading, role_of(heading), [cell_at(row, n) for row in rows], lines, unit, n + 1)
        for n, heading in enumerate(clean(grid.rows[at]))
        for unit in [split_unit(heading)[1]]
    )
    if not rows or not (images := table.named("image")):
        return Table()
    if reading.options.value:
        return table if images[0] in table.matching(reading.options.value) else Table()
    others = table - images - table.having("time", "date", "group", *ID_ROLES)
    values = (others - table.matching(reading.options.time)).numeric()
    if not any(cell.lower().endswith(_NIFTI) for cell in images[0].labels):
        return Table() if values or images[0].has_numbers else table
    if measured := values.having("value", "size", "length"):
        reading.warn(
            f"The values are read from {measured.headings}, and the images are not used. To fit "
            "the images, give --value image."
        )
    return Table() if measured else table


def _names(row: list[str]) -> list[str]:
    return [plain(cell) for cell in row[:200] if len(cell) < 20]


def _fields(table: Table, folder: Path, reading: Reading) -> dict[str, Any]:
    keep_where(table, reading)
    options, image = reading.options, table.named("image")[0]
    timed = table.having("time") or table.having("date")
    if not options.time and len(timed) != 1:
        raise InputError(f"of {table.headings}, one must be the time. Name it with --time.")
    time = table.find(options.time, "--time") if options.time else timed[0]
    reading.mark = decimal_mark(Table([time]), reading)
    times, unit = read_times(time, None, reading)
    time.refuse(np.isnan(times), "the image has no time. Fill it in.")
    reading.note(f"time from {quoted(time.heading)}")

    ids = table.having(*ID_ROLES)
    if options.subject is not None:
        ids = Table(table.find(name, "--subject") for name in options.subject)
    for column in ids:
        column.refuse(~column.each(bool), "the subject is not named. Fill it in.")
    if ids:
        reading.note(f"subject from {ids.headings}")
    subjects = ["/".join(cells) or "all" for cells in joined_names(ids, np.arange(table.height))]

    shown = table.named("observable")
    observables = [""] * table.height
    if shown:
        observables = ["" if reading.is_missing(cell) else cell for cell in shown[0].cells]
    if maps := sum(map(bool, observables)):
        reading.note(counted(maps, "measured map"))
    if unused := table - [time, image] - ids - shown:
        reading.note(f"not used: {unused.headings}")
    return {
        "time": reading.from_zero(times),
        "subject": subjects,
        "observable": observables,
        "image": [_path(image, cell, folder) for cell in image.cells],
        "time_unit": unit,
    }


def _path(column: Column, cell: str, folder: Path) -> str:
    path = folder / cell.replace("\\", "/")
    if not cell.lower().endswith(_NIFTI):
        raise column.fault(cell, "is not a NIfTI file. Give the path of a .nii or .nii.gz file.")
    if not os.path.isfile(path):  # noqa: PTH113, since Path.is_file fails on a name that is too long
        raise column.fault(cell, f"is not there. Paths count from the folder {folder.absolute()}.")
    return str(path.absolute())
