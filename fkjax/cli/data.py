"""fkjax data"""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument

from fkjax.cli.console import note, show_json, warn
from fkjax.cli.data_options import Read, reads_data
from fkjax.cli.options import AsJson
from fkjax.report.files import csv_text


@reads_data
def command(
    file: Annotated[Path, Argument(help="A table of measurements: CSV, TSV, TXT or XLSX.")],
    read: Read,
    as_json: AsJson = False,
) -> None:
    """Print a data file as it was understood."""
    import numpy as np

    data = read(file)
    columns = {"subject": data.subject, "time": data.time, "value": data.value}
    if (data.observable != "population").any():
        columns["observable"] = data.observable
    for name in ("x", "y", "z", "age", "sd"):
        if np.isfinite(getattr(data, name)).any():
            columns[name] = getattr(data, name)
    if data.censored.any():
        columns["censored"] = data.censored
    note(data.description)
    warn(data.warnings)
    if as_json:
        show_json({"description": data.description, **columns}, data.warnings)
    else:
        rows = zip(*(column.tolist() for column in columns.values()), strict=True)
        sys.stdout.write(csv_text(list(columns), rows))
