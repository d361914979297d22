"""A pandas DataFrame to cells, as if it had been saved with its headings."""

import re
import sys
from collections.abc import Mapping
from itertools import chain
from typing import Any

import numpy as np

from fkjax.data.formats.grid import Grid, grid_of
from fkjax.data.limits import check_size
from fkjax.errors import InputError


def is_frame(source: Any) -> bool:
    pandas = sys.modules.get("pandas")  # Whoever holds a DataFrame has imported it.
    return pandas is not None and isinstance(source, pandas.DataFrame)


def is_listing(source: Any) -> bool:
    """Whether it is a dict of columns that lists images."""
    return isinstance(source, Mapping) and "image" in source


def read_frame(frame: Any) -> Grid:
    if is_listing(frame):
        return _read_listing(frame)
    check_size(frame.size, len(frame.columns))
    index, headings = frame.index, frame.columns
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    # An index of whole numbers with no name only counts the rows.
    levels = [level for level in levels if level.name is not None or level.dtype.kind not in "iu"]
    header = []
    if type(headings).__name__ != "RangeIndex" or levels:
        for depth in range(headings.nlevels):
            is_last = depth == headings.nlevels - 1
            corner = [level.name if is_last else None for level in levels]
            header.append([*corner, *map(_heading, _cells(headings.get_level_values(depth)))])
    columns = [*map(_cells, levels), *(_cells(column) for _, column in frame.items())]
    return grid_of(chain(header, zip(*columns, strict=True)))


def _read_listing(columns: Mapping[str, Any]) -> Grid:
    try:
        arrays = np.broadcast_arrays(*(np.array(own, object, ndmin=1) for own in columns.values()))
    except ValueError:
        raise InputError(
            "the columns differ in length. Give each an entry for every row."
        ) from None
    return grid_of([list(columns), *zip(*arrays, strict=True)])


def _cells(column: Any) -> list[Any]:
    if column.dtype.name.lower() == "float32":
        values = [float(str(value)) for value in column.to_numpy("float32", na_value=0)]
    else:
        values = [each.item() if hasattr(each, "item") else each for each in column.tolist()]
    return [None if gap else value for value, gap in zip(values, column.isna(), strict=True)]


def _heading(name: Any) -> Any:
    """None for the name that pandas gives to a column that had none."""
    return None if isinstance(name, str) and re.match(r"Unnamed: \d+", name) else name
