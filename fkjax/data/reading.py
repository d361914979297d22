"""Read a lab file as observations."""

import csv
from pathlib import Path
from typing import Any

from fkjax.data.observations import Data


def read_data(path: str | Path, *, time: str | None = None, value: str | None = None) -> Data:
    """Read a long table with a header line."""
    lines = Path(path).read_text(encoding="utf-8-sig").splitlines()
    header, *rows = csv.reader(lines, delimiter="\t" if "\t" in lines[0] else ",")
    columns = dict(zip(map(str.lower, header), zip(*rows, strict=True), strict=True))

    def first(*names: str) -> Any:
        return next((columns[name.lower()] for name in names if name.lower() in columns), None)

    return Data(
        first(time) if time else first("time", "day"),
        first(value) if value else first("value", "population", "volume", "observation"),
        first("subject", "id", "mouse"),
        first("observable"),
        x=first("x", "r"),
        age=first("age"),
        source=str(path),
        description=f"{len(rows)} rows of a long table",
    )
