"""The options shared by every command that reads a data file."""

import functools
import inspect
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Protocol

import typer

from fkjax.errors import InputError

if TYPE_CHECKING:
    from fkjax.data.observations import Data

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]


class Read(Protocol):
    """Reads a file with the options given. `names` are the model's own, as in `read_data`."""

    keywords: dict[str, Any]

    def __call__(self, path: Paths, *, names: Sequence[str] | None = None) -> "Data": ...


MoreFiles = Annotated[
    list[Path] | None,
    typer.Argument(metavar="MORE", help="Further tables, to be read with the first as one."),
]
# Each keyword of `read_data`: its type, what stands for it in the help, and the help.
_OPTIONS: dict[str, tuple[Any, str, str]] = {
    "columns": (str, "LIST", "Headings of a file that has none."),
    "time": (str, "COL", "Column of times or dates."),
    "time_zero": (float, "TIME", "The time in the file that is to be time 0."),
    "value": (str, "COL", "Column of measurements."),
    "observable": (str, "NAME", "What the values are, in the model's words, such as conc."),
    "subject": (str, "COL[,COL]", "Columns that name a subject, or 'none'."),
    "group": (str, "COL[,COL]", "Columns that name a subject's arm, or 'none'."),
    "where": (list[str], "COL=VALUE", "Keep only these rows. Repeatable."),
    "sheet": (str, "NAME", "Sheet of a workbook, or Prism table."),
    "layout": (str, "KIND", "long, columns (one per subject) or rows (one per subject)."),
    "sd": (str, "COL", "Column of standard deviations, or 'none'."),
    "detection_limit": (float, "SIZE", "Censor smaller values, and 'BLQ' cells."),
    "missing": (list[str], "WORD[,WORD]", "Cells that mean not measured. Repeatable."),
    "marked": (str, "WHAT", "keep or drop values with a mark, such as 71*."),
    "decimal": (str, "MARK", "Decimal mark: point or comma."),
    "date_order": (str, "ORDER", "dmy, mdy or ymd."),
    "encoding": (str, "NAME", "Text encoding, such as cp1250."),
}


def _parameter(name: str, kind: Any, metavar: str, help: str) -> inspect.Parameter:
    flag = "--" + name.replace("_", "-")
    option = typer.Option(flag, metavar=metavar, help=help, rich_help_panel="Reading data")
    alias = Annotated[kind | None, option]  # type: ignore[valid-type]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=alias)


def reads_data(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options above to a command, and pass it `read`, which reads a path with them.

    `read.keywords` holds the options that were given, as arguments of `read_data`.
    """
    signature = inspect.signature(command, eval_str=True)
    parameters = [each for each in signature.parameters.values() if each.name != "read"]
    parameters += [_parameter(name, *details) for name, details in _OPTIONS.items()]

    @functools.wraps(command)
    def with_reader(*arguments: Any, **keywords: Any) -> Any:
        options = {name: keywords.pop(name, None) for name in _OPTIONS}
        given = {name: option for name, option in options.items() if option not in (None, [])}
        for name in {"subject", "group", "columns"} & set(given):
            given[name] = given[name].split(",")
        if "where" in given:
            given["where"] = _conditions(given["where"])
        return command(*arguments, read=functools.partial(_read, **given), **keywords)

    with_reader.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    with_reader.__annotations__ = {
        each.name: each.annotation for each in parameters if each.annotation is not each.empty
    }
    return with_reader


def _conditions(texts: list[str]) -> dict[str, list[str]]:
    conditions: dict[str, list[str]] = {}
    for text in texts:
        column, equals, value = text.partition("=")
        if not equals or not column.strip():
            raise InputError(f"--where takes COL=VALUE, as in group=control, not {text!r}.")
        conditions.setdefault(column.strip(), []).append(value)
    return conditions


def _read(path: Paths, **options: Any) -> "Data":
    from fkjax.data.reading import read_data

    return read_data(path, **options)
