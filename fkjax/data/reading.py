"""Read a lab file as observations."""

import gc
import math
import os
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

from fkjax.data.advice import checked
from fkjax.data.columns.named import with_evident_names, with_typed_names
from fkjax.data.formats.frames import is_frame, is_listing
from fkjax.data.labels import model_label
from fkjax.data.messages import Ambiguity, counted, listed, quoted
from fkjax.data.observations import Data
from fkjax.data.options import Options, missing_texts
from fkjax.data.relabelling import relabelled
from fkjax.data.scans import scan_fields
from fkjax.data.sources import Source
from fkjax.data.study.assembly import assemble
from fkjax.data.tables.layouts import LAYOUTS, long_table
from fkjax.errors import InputError

if TYPE_CHECKING:
    import pandas

Path: TypeAlias = str | os.PathLike[str]
DataLike: TypeAlias = "Data | pandas.DataFrame | dict[str, object]"


def read_data(
    path: "Path | Sequence[Path] | pandas.DataFrame | Mapping[str, Any]",
    *,
    names: Sequence[str] | None = None,
    columns: Sequence[str] | None = None,
    time: str | None = None,
    value: str | None = None,
    subject: str | Sequence[str] | None = None,
    group: str | Sequence[str] | None = None,
    where: Mapping[str, Any] | None = None,
    sheet: str | int | None = None,
    layout: str | None = None,
    sd: str | None = None,
    detection_limit: float | None = None,
    missing: str | Sequence[str] | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    time_zero: float | None = None,
    marked: str | None = None,
    observable: str | None = None,
) -> Data:
    """Read a text table, a workbook, a Prism file or a pandas DataFrame.

    The result's `description` says how it was read. Options are needed only where the table is
    ambiguous; the `InputError` then shows the readings to choose from.
    A column is given by its heading, or by its number counting from 1.

    Args:
        path: Also a list of files, or a pattern such as "scan_*.txt", to be read as one table.
            A file with no column of times takes its time from its name, as in "scan_16h.txt".
            A table with a column `image` lists scans, and may be a dict of columns too.
        columns: The headings, in order, of a file that has none.
        names: A model's populations, fields and observables. A column, or a cell of the column
            `observable`, that bears one of these names is that observable.
        time, value: The columns of times and of measurements.
        subject: The column or columns that name a subject; "none" pools all rows.
        group: The column or columns that name a subject's arm, or "none".
        where: Keep the rows in which each column has this value, or one of a list of values.
        sheet: A workbook's sheet or a Prism table, by name or number.
        layout: "long", "columns" (a column per subject) or "rows" (a row per subject).
        sd: The column of standard deviations, or "none".
        detection_limit: Smaller populations, and cells such as "BLQ", are censored at this value.
        missing: Further cell texts that mean "not measured", such as "dead".
        decimal: The decimal mark: "point" or "comma".
        date_order: "dmy", "mdy" or "ymd".
        encoding: Of a text file that is not Unicode, such as "cp1250".
        time_zero: The time in the file that is to be time 0, for values and doses alike.
        marked: "keep" or "drop" the values that bear a mark, such as "71*".
        observable: What the values are, such as a model's "conc", if the table does not say.
    """
    if detection_limit is not None and not 0 < detection_limit < math.inf:
        raise InputError(f"--detection-limit must be a positive number, not {detection_limit}.")
    if time_zero is not None and not math.isfinite(time_zero):
        raise InputError(f"--time-zero must be a finite number, not {time_zero}.")
    options = Options(
        names=None if names is None else tuple(_list(names)),
        columns=None if columns is None else _list(columns),
        time=None if time is None else _texts(time)[0],
        value=None if value is None else _texts(value)[0],
        subject=_columns(subject),
        group=_columns(group),
        where={_texts(name)[0]: _texts(values) for name, values in (where or {}).items()},
        sheet=None if sheet is None else str(sheet),
        layout=_choice("--layout", layout, list(LAYOUTS)),
        sd=None if sd is None else _texts(sd)[0],
        decimal=_choice(
            "--decimal",
            {".": "point", ",": "comma"}.get(decimal or "", decimal),
            ["point", "comma"],
        ),
        date_order=_choice("--date-order", date_order, ["dmy", "mdy", "ymd"]),
        missing=missing_texts(_texts(() if missing is None else missing)),
        detection_limit=detection_limit,
        encoding=encoding,
        time_zero=time_zero or 0.0,
        marked=_choice("--marked", marked, ["keep", "drop"]),
    )
    with _without_collector():
        data = _read_or_advise(Source(path), options)
    if observable is not None and data.image is not None:
        return replace(data, observable=[own or _texts(observable)[0] for own in data.observable])
    return data if observable is None else relabelled(data, _texts(observable)[0])


def _read_or_advise(source: Source, options: Options) -> Data:
    try:
        try:
            return _read(source, options)
        except Ambiguity as ambiguity:
            raise checked(ambiguity, options, partial(_read, source), source.size()) from None
    except InputError as error:
        raise InputError(f"{source.name}: {error}") from error.__cause__


@contextmanager
def _without_collector() -> Iterator[None]:
    """Rows make no cycles, yet the collector walks them ever more slowly as a file grows."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _read(source: Source, options: Options) -> Data:
    grids, reading = source.load(with_typed_names(options))
    if (fields := scan_fields(grids, source.paths, reading)) is None:
        table, layout = long_table(grids, reading)
        reading.options = with_evident_names(reading.options, table)
        fields = assemble(table, layout, reading)
    subjects = counted(len(set(fields["subject"].tolist())), "subject")
    rows = counted(len(fields["time"]), "image" if "image" in fields else "value")
    summary = f"{rows} of {subjects}"
    description = f"{summary}: {'; '.join(dict.fromkeys(reading.notes))}."
    warnings = tuple(dict.fromkeys(reading.warnings))
    return Data(**fields, source=source.name, description=description, warnings=warnings)


def as_data(data: DataLike, names: Sequence[str] | None = None) -> Data:
    """For functions that take either. `names` are the model's own, as in `read_data`."""
    if is_frame(data) or is_listing(data):
        return read_data(data, names=names)
    if not isinstance(data, Data):
        raise InputError(
            f"expected Data or a DataFrame, not {type(data).__name__}. Use fkjax.read_data(...)."
        )
    if not (names and data.source) or (data.observable != "population").any():
        return data
    # Read without the names, a table `time,sensitive,resistant` gave two subjects.
    named = {each: label for each in data.subjects if (label := model_label(each, names))}
    if not named:
        return data
    if len(named) < len(data.subjects) or data.doses or data.group is not None:
        warning = (
            f"{listed(list(named))} was read as a subject, not as the model's observable of that "
            "name. If it is the observable, give read_data the model's names, as `names`."
        )
        return replace(data, warnings=tuple(dict.fromkeys((*data.warnings, warning))))
    observable = [named[subject].observable for subject in data.subject.tolist()]
    description = f"{data.description} Its subjects are the model's observables of those names."
    return replace(data, subject=None, observable=observable, description=description)


def check_values(data: Data, need: str, remedy: str) -> None:
    """Refuse images, where only values will do."""
    if data.image is not None:
        raise InputError(f"{data.source or 'data'}: it lists images, but {need}. {remedy}")


def _columns(given: Any) -> list[str] | None:
    names = None if given is None else _texts(given)
    return [] if names == ["none"] else names


def _list(given: Any) -> list[str]:
    return _texts(given.split(",") if isinstance(given, str) else given)


def _texts(given: Any) -> list[str]:
    is_several = hasattr(given, "__iter__") and not isinstance(given, str)
    items = given if is_several else [given]
    return [unicodedata.normalize("NFC", str(item)).strip() for item in items]


def _choice(option: str, given: str | None, choices: list[str]) -> str | None:
    if given is not None and given.lower() not in choices:
        raise InputError(f"{option} must be one of {', '.join(choices)}, not {quoted(given)}.")
    return given and given.lower()
