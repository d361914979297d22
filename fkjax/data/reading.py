"""Read a lab file as observations."""

import math
import os
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from fkjax.data.assembly import assemble
from fkjax.data.grid import MAX_FILE_BYTES, Account, Grid, counted, listed, quoted
from fkjax.data.header import find_table
from fkjax.data.layouts import LAYOUTS, find_layout, stack_columns, stack_rows
from fkjax.data.observations import Data
from fkjax.data.options import Options
from fkjax.data.quantities import keep_fitted_rows
from fkjax.data.table import keep_where
from fkjax.data.text import read_text
from fkjax.data.tidying import tidy
from fkjax.errors import InputError


def read_data(
    path: str | os.PathLike[str],
    *,
    time: str | None = None,
    value: str | None = None,
    subject: str | Sequence[str] | None = None,
    where: Mapping[str, Any] | None = None,
    sheet: str | int | None = None,
    layout: str | None = None,
    sd: str | None = None,
    detection_limit: float | None = None,
    missing: str | Sequence[str] | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
) -> Data:
    """Read a CSV, TSV, TXT or XLSX table. The result's `description` says how it was read.

    Options are needed only where the file is ambiguous; the `InputError` then names the one to
    give. A column is given by its heading, or by its number counting from 1.

    Args:
        time, value: The columns of times and of measurements.
        subject: The column or columns that name a subject; "none" pools all rows.
        where: Keep the rows in which each column has this value, or one of a list of values.
        sheet: A workbook's sheet, by name or number.
        layout: "long", "columns" (a column per subject) or "rows" (a row per subject).
        sd: The column of standard deviations, or "none".
        detection_limit: Smaller populations, and cells such as "BLQ", are censored at this value.
        missing: Further cell texts that mean "not measured", such as "dead".
        decimal: The decimal mark: "point" or "comma".
        date_order: "dmy", "mdy" or "ymd".
        encoding: Of a text file that is not Unicode, such as "cp1250".
    """
    if detection_limit is not None and not 0 < detection_limit < math.inf:
        raise InputError(f"--detection-limit must be a positive number, not {detection_limit}.")
    subjects = None if subject is None else _texts(subject)
    options = Options(
        time=None if time is None else _texts(time)[0],
        value=None if value is None else _texts(value)[0],
        subject=[] if subjects == ["none"] else subjects,
        where={_texts(name)[0]: _texts(values) for name, values in (where or {}).items()},
        layout=_choice("--layout", layout, list(LAYOUTS)),
        sd=None if sd is None else _texts(sd)[0],
        decimal=_choice(
            "--decimal",
            {".": "point", ",": "comma"}.get(decimal or "", decimal),
            ["point", "comma"],
        ),
        date_order=_choice("--date-order", date_order, ["dmy", "mdy", "ymd"]),
        missing=frozenset(text.casefold() for text in _texts(() if missing is None else missing)),
        detection_limit=detection_limit,
    )
    source, account = os.fspath(path), Account()
    try:
        grid = _load(Path(source), None if sheet is None else str(sheet), encoding, account)
        fields = _interpret(grid, options, account)
        subjects_found = counted(len(set(fields["subject"])), "subject")
        summary = f"{counted(len(fields['time']), 'value')} of {subjects_found}"
        description = f"{summary}: {'; '.join(account.notes)}."
        return Data(
            **fields, source=source, description=description, warnings=tuple(account.warnings)
        )
    except InputError as error:
        raise InputError(f"{source}: {error}") from error.__cause__


def _texts(given: Any) -> list[str]:
    is_several = hasattr(given, "__iter__") and not isinstance(given, str)
    items = given if is_several else [given]
    return [unicodedata.normalize("NFC", str(item)).strip() for item in items]


def _choice(option: str, given: str | None, choices: list[str]) -> str | None:
    if given is not None and given.lower() not in choices:
        raise InputError(f"{option} must be one of {', '.join(choices)}, not {quoted(given)}.")
    return given and given.lower()


def _load(path: Path, sheet: str | None, encoding: str | None, account: Account) -> Grid:
    try:
        size = path.stat().st_size
        if size <= MAX_FILE_BYTES:
            with path.open("rb") as file:
                content = file.read(MAX_FILE_BYTES + 1)  # A pipe does not know its size.
            size = len(content)
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}.") from None
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"the file is over the limit of {MAX_FILE_BYTES // 10**6} MB. "
            "Keep only the rows and columns to fit."
        )
    if content.startswith(b"PK\x03\x04"):
        from fkjax.data.workbook import read_workbook

        return read_workbook(content, sheet, account)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old XLS or a locked workbook. Save it as plain XLSX or CSV.")
    if sheet is not None:
        raise InputError("--sheet is for XLSX workbooks, and this is a text file. Omit it.")
    return read_text(content, encoding, account)


def _interpret(grid: Grid, options: Options, account: Account) -> dict[str, Any]:
    table = tidy(find_table(grid, options, account), account)
    layout = find_layout(table, options)
    account.notes.append(LAYOUTS[layout])
    if layout == "columns":
        table = stack_columns(table, options, account)
        options = replace(options, time=None)  # Stacking leaves one column of times.
    elif layout == "rows":
        table = stack_rows(table, options, account)
    for name, values in options.where.items():
        if not values:
            raise InputError(f"--where gives no value for column {quoted(name)}.")
        table = keep_where(table, name, values)
        account.notes.append(f"only {quoted(name)} = {listed(values)}")
    table = keep_fitted_rows(table, options, account)
    return assemble(table, layout, grid.separator, options, account)
