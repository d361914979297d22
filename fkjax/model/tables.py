"""A model's [tables]: from inline lists, or from a CSV, NetCDF or NIfTI file."""

import csv
import math
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fkjax.errors import InputError
from fkjax.model.checks import keyed, located, numbers, of_type
from fkjax.model.formula.table import Table
from fkjax.model.images.entries import image_table, is_image_entry
from fkjax.model.images.image import Image
from fkjax.model.text import read_text

AXES = tuple("taxyzr")
KEYS = (*AXES, "value", "file", "measured", "interpolation")
MAX_NUMBERS = 4_000_000
MAX_BYTES = 20_000_000  # of a CSV file
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+")
_HEADINGS = {"time": "t", "age": "a", "radius": "r", "position": "x"}
# What NetCDF leaves where nothing was written. Bytes have none that readers may assume.
_DEFAULT_FILLS = {
    **dict.fromkeys(("f4", "f8"), 15 * 2.0**119),
    **{"i2": 1 - 2**15, "i4": 1 - 2**31, "i8": 2 - 2**63},
    **{"u2": 2**16 - 1, "u4": 2**32 - 1, "u8": 2**64 - 2},
}


def as_table(entry: Any, place: str) -> Table:
    """The table that an entry of [tables] describes."""
    if isinstance(entry, Table):
        return entry
    if is_image_entry(entry):
        return image_table(entry, place)
    entry = keyed(entry, place, KEYS)
    measured, interpolation = entry.pop("measured", None), entry.pop("interpolation", "linear")
    if interpolation not in ("linear", "previous"):
        raise InputError(f'{place} interpolation: give "linear" or "previous".')
    if measured is not None:
        of_type(measured, str, f"{place} measured")
        if not entry:
            return Table({}, None, measured)
    if "file" in entry:
        path = entry.pop("file")
        if entry or not isinstance(path, str | os.PathLike):
            raise InputError(f'{place}: give file = "start.csv" alone, or else the points inline.')
        place = f"{place} file {os.fspath(path)}"
        with located(place):
            entry = _read(Path(path))
    keyed(entry, place, KEYS, ["value"])
    values = entry.pop("value")
    values = values if isinstance(values, str) else numbers(values, f"{place} value")
    points = {axis: numbers(listed, f"{place} {axis}") for axis, listed in entry.items()}
    if not points and not isinstance(values, str) and (values.ndim or measured is None):
        raise InputError(f"{place}: add the points of its values, as one of {', '.join(AXES)}.")
    for axis, line in points.items():
        if line.ndim != 1 or len(line) < 2:
            raise InputError(f"{place} {axis}: give a list of at least two points.")
        if (fault := np.flatnonzero(np.diff(line) <= 0)).size:
            raise InputError(
                f"{place} {axis}: point {fault[0] + 2} is {line[fault[0] + 1]:g}, after "
                f"{line[fault[0]]:g}. Put the points in rising order, each once."
            )
    if not isinstance(values, str):
        _check_shape(values.shape, tuple(map(len, points.values())), place)
    if interpolation == "previous" and list(points) != ["t"]:
        raise InputError(f"{place} interpolation: steps are for a table along t alone. Remove it.")
    return Table(points, values, measured, interpolation == "previous")


def _check_shape(shape: tuple[int, ...], needed: tuple[int, ...], place: str) -> None:
    if shape != needed:
        given, wanted = (" by ".join(map(str, each)) or "1" for each in (shape, needed))
        raise InputError(
            f"{place} value: it has {given} values for {wanted} points. Give one for each."
        )


def on_image(tables: Mapping[str, Table], image: Any) -> dict[str, Table]:
    """The tables, of which one that has a parameter's values and no points lies on the image."""
    own = tables.get(image) if isinstance(image, str) else None
    return {
        name: Image.on(own.grid, each.values, entry={"value": each.values})
        if isinstance(own, Image) and isinstance(each.values, str) and not each.points
        else each
        for name, each in tables.items()
    }


def check_held_values(tables: Mapping[str, Table], parameters: Mapping[str, Any]) -> None:
    """Check each parameter that holds the values of a table."""
    for name, table in tables.items():
        if not isinstance(holder := table.values, str):
            continue
        if holder not in parameters:
            raise InputError(
                f"[tables.{name}] value: there is no parameter '{holder}'. Give the numbers, or "
                "name a parameter that is an array of them."
            )
        shape, needed = np.shape(parameters[holder]), tuple(map(len, table.points.values()))
        if isinstance(table, Image):
            shape, needed = (tuple(n for n in each if n > 1) for each in (shape, table.grid.shape))
        _check_shape(shape, needed, f"[tables.{name}]")


def _read(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise InputError("no such file. Its path counts from the folder of the model file.")
    if path.suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise InputError("a table is read from CSV, NetCDF or NIfTI. Export the sheet as CSV.")
    if path.suffix.lower() in (".nc", ".nc4", ".netcdf"):
        return _read_netcdf(path)
    return _read_csv(path)


def _axis(heading: str) -> str | None:
    word = heading.split("(")[0].split("[")[0].strip().lower()  # less any unit
    return word if word in AXES else _HEADINGS.get(word)


def _read_csv(path: Path) -> dict[str, Any]:
    """A heading line, then a row for each point: its coordinates, and its value."""
    text = read_text(path, MAX_BYTES, "CSV file")
    lines = [
        (number, line)
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip(" \t,;") and not line.startswith(("#", "sep="))
    ]
    delimiter = next((mark for mark in "\t;," if lines and mark in lines[0][1]), " ")

    def cells(line: str) -> list[str]:
        row = next(csv.reader([line.strip()[:10_000]], delimiter=delimiter, skipinitialspace=True))
        while row and not row[-1].strip():
            row.pop()
        return [cell.strip() for cell in row]

    axes = [_axis(heading) for heading in cells(lines[0][1])] if lines else []
    if len(axes) < 2 or len(set(axes)) < len(axes) or None not in axes:
        raise InputError(
            f"its first line must name the coordinates, from {', '.join(AXES)}, and one column "
            "of values, as in x,value. Remove any other columns, and lines above it."
        )
    rows = [(number, cells(line)) for number, line in lines[1:]]
    with_commas = [(number, cell) for number, row in rows for cell in row if "," in cell]
    has_points = any("." in cell for _, row in rows for cell in row)
    if with_commas and (has_points or all(_THOUSANDS.fullmatch(cell) for _, cell in with_commas)):
        number, cell = with_commas[0]
        raise InputError(
            f"line {number}: the comma in {cell[:20]} may mark thousands or decimals. Write "
            "numbers with a decimal point, and no commas."
        )
    cells_read = [_row(row, len(axes), number) for number, row in rows]
    columns: dict[Any, Any] = dict(
        zip(axes, np.reshape(cells_read, (-1, len(axes))).T, strict=True)
    )
    values = columns.pop(None)
    return (columns if len(columns) == 1 else {}) | {"value": values} | _grid(columns, values)


def _row(cells: list[str], count: int, line: int) -> list[float]:
    try:
        numbers = [float(cell.replace(",", ".")) for cell in cells]
    except ValueError:
        numbers = []
    if len(numbers) != count or not all(map(math.isfinite, numbers)):
        raise InputError(f"line {line}: expected {count} plain numbers. Mend that line.")
    return numbers


def _grid(columns: dict[Any, np.ndarray], values: np.ndarray) -> dict[Any, Any]:
    """Rows with several coordinates, in any order, as the grid that they fill."""
    if len(columns) == 1:
        return {}
    lines = {axis: np.unique(column, return_inverse=True) for axis, column in columns.items()}
    shape = tuple(len(points) for points, _ in lines.values())
    indices = tuple(index for _, index in lines.values())
    if not math.prod(shape) == len(values) == len(set(zip(*indices, strict=True))):
        raise InputError("its rows do not fill a grid. Give every combination of the points, once.")
    grid = np.empty(shape)
    grid[indices] = values
    return {axis: points for axis, (points, _) in lines.items()} | {"value": grid}


def _read_netcdf(path: Path) -> dict[str, Any]:
    """The variable called value, or the only one, on the coordinates of its dimensions."""
    import xarray

    try:
        with path.open("rb") as file:
            start = file.read(4)
        if start == b"CDF\x05":
            raise InputError("it is in NetCDF's format CDF-5. Convert it, as with nccopy -k nc4.")
        engine = "scipy" if start.startswith(b"CDF") else "h5netcdf"
        with xarray.open_dataset(path, engine=engine, decode_cf=False) as stored:
            return _netcdf_table(stored)
    except InputError:
        raise
    except Exception:  # a library can fail on a damaged file with an error of any type
        raise InputError("it cannot be read as NetCDF. Write it again, as with xarray.") from None


def _netcdf_table(stored: Any) -> dict[str, Any]:
    import xarray

    dataset = xarray.decode_cf(stored, decode_times=False, decode_timedelta=False)
    names = [str(name) for name in dataset.data_vars]
    if "value" not in names and len(names) != 1:
        raise InputError(f"it holds {len(names)} variables. Keep one, or call one 'value'.")
    array = dataset["value" if "value" in names else names[0]]
    axes = [_axis(str(name)) if name in array.coords else None for name in array.dims]
    if None in axes or len(set(axes)) < len(axes):
        raise InputError(f"its dimensions must have coordinates, named from {', '.join(AXES)}.")
    if array.size > MAX_NUMBERS:
        raise InputError(f"a table may hold {MAX_NUMBERS:,} numbers. Coarsen it.")
    for name in (*array.dims, array.name):
        if (gaps := np.argwhere(_is_unset(stored[name]) | dataset[name].isnull().values)).size:
            raise InputError(
                f"'{name}' has no valid number at {len(gaps)} of its {stored[name].size} points, "
                f"the first at index {', '.join(map(str, gaps[0]))}. Fill them in."
            )
    points: Any = zip(axes, (array[name].values for name in array.dims), strict=True)
    return dict(points) | {"value": array.values}


def _is_unset(variable: Any) -> np.ndarray:
    """What NetCDF's conventions call missing, and xarray does not: a number that was never
    written, and one outside the valid range. Both are judged before any scaling."""
    numbers, attributes = variable.values, variable.attrs
    if numbers.dtype.kind not in "iuf":
        return np.zeros(numbers.shape, bool)
    fill = attributes.get("_FillValue", _DEFAULT_FILLS.get(numbers.dtype.str[1:], np.nan))
    ends = attributes.get("valid_min", -np.inf), attributes.get("valid_max", np.inf)
    low, high = attributes.get("valid_range", ends)
    is_unwritten = (numbers == fill) | (numbers == _DEFAULT_FILLS["f8"])
    return is_unwritten | (numbers < low) | (numbers > high)
