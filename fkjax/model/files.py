"""Reading model files, and finding the built-in models."""

import math
import os
import re
import tomllib
from pathlib import Path
from typing import Any

from fkjax.errors import InputError, suggest
from fkjax.model.built_in import built_in_names, built_in_text
from fkjax.model.checks import keyed, located, number, of_type
from fkjax.model.domain import DOMAIN_KEYS
from fkjax.model.model import Model, assemble
from fkjax.model.parts import EQUATION_KEYS
from fkjax.model.text import read_text
from fkjax.model.validation import check_bounds
from fkjax.model.writing import FORMAT, model_text, unheld_arrays

__all__ = ["load_model", "model_text", "parse_model"]

MAX_BYTES = 1_000_000
MAX_BYTES_WITH_TABLES = 100_000_000  # a fitted model holds its tables' files

# The head of a fitted model's file that has the inputs of one of its unlike subjects.
_BORROWED = re.compile(r"#.*\n# (?:Subject|Arm) .*, with (the [a-z ]+ of subject .*): [^:\n]*\.")
_PARTS: tuple[str, ...] = (
    "definitions",
    "tables",
    "populations",
    "transfers",
    "fields",
    "doses",
    "observables",
)
_PARTS += ("segments", "switches", "outcomes")
_TOP = ("format", "title", "scale_to_data", "parameters", "domain", "equation", *_PARTS)
_HOMES = dict.fromkeys(DOMAIN_KEYS, "[domain]") | dict.fromkeys(EQUATION_KEYS, "[equation]")


def load_model(source: str | os.PathLike[str]) -> Model:
    """The built-in model of this name, or else the model in this TOML file."""
    name = os.fspath(source)
    with located(name):
        if isinstance(source, str) and name in built_in_names():
            return parse_model(built_in_text(name))
        model = parse_model(text := _read(Path(name)), Path(name).parent)
    if not (borrowed := _BORROWED.match(text)):
        return model
    caveat = (
        f"{name} holds {borrowed[1]} alone, and other subjects of its fit had others. For another "
        "subject or regimen, edit the file."
    )
    return assemble(vars(model) | {"_caveat": caveat})


def _read(path: Path) -> str:
    if not os.path.lexists(path):
        remedy = "Check the path." if path.suffix else suggest(path.name, built_in_names())
        raise InputError(f"no such file or built-in model. {remedy}")
    text = read_text(path, MAX_BYTES_WITH_TABLES, "TOML model file")
    if len(text) > MAX_BYTES and "[tables." not in text[:MAX_BYTES]:
        raise InputError(f"a model file may hold {MAX_BYTES:,} bytes. Is this the right file?")
    return text


def parse_model(text: str, folder: Path = Path()) -> Model:
    """The model that the text of a model file describes. Its tables' files are in `folder`."""
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"not valid TOML: {error}. Formulas go in straight quotes, and numbers take a decimal "
            "point, as 1.5e9; `fkjax init example1` writes a sample."
        ) from None
    if number(document.get("format", FORMAT), "format") not in range(1, FORMAT + 1):
        raise InputError(
            f"format = {document['format']!r}, but this fkjax reads formats 1 to {FORMAT}. "
            "Upgrade fkjax."
        )
    keyed(document, "top level", _TOP, (), _HOMES)
    domain = keyed(document.get("domain", {}), "[domain]", DOMAIN_KEYS, ["duration"], _HOMES)
    coefficients = keyed(document.get("equation", {}), "[equation]", EQUATION_KEYS, (), _HOMES)
    if "equation" in document and "populations" in document:
        raise InputError("[equation] is the case of one population. Move it to [populations].")
    labels = {key: document[key] for key in ("title", "scale_to_data") if key in document}
    for key, kind in (("title", str), ("time_unit", str), ("scale_to_data", bool)):
        of_type((labels | domain).get(key, kind()), kind, key)
    for table in keyed(document.get("tables", {}), "[tables]", None).values():
        if isinstance(table, dict) and isinstance(table.get("file"), str):
            table["file"] = folder / table["file"].replace("\\", "/")
    parts = {key: document[key] for key in _PARTS if key in document}
    parameters = _parameters(document.get("parameters", {}))
    model = Model(**parameters, **domain, **coefficients, **labels, **parts)
    check_bounds(model)
    for name in unheld_arrays(model):
        raise InputError(
            f"[parameters] {name}: a list has a value for each dose, or each point of a table, and "
            "none of those uses it. Give one number."
        )
    return model


def _parameters(table: Any) -> dict[str, Any]:
    values, bounds, log_scale = {}, {}, []
    for name, entry in keyed(table, "[parameters]", None).items():
        place = f"[parameters] {name}"
        entry = entry if isinstance(entry, dict) else {"value": entry}
        keyed(entry, place, ("value", "min", "max", "scale"), ["value"], _HOMES)
        values[name] = entry["value"]
        if "min" in entry or "max" in entry:
            bounds[name] = tuple(
                number(entry[key], f"{place} {key}") if entry.get(key, end) != end else end
                for key, end in (("min", -math.inf), ("max", math.inf))
            )
        if entry.get("scale", "linear") not in ("linear", "log"):
            raise InputError(f'{place}: scale is "linear" or "log", not {entry["scale"]!r}.')
        if entry.get("scale") == "log":
            log_scale.append(name)
    return {"parameters": values, "bounds": bounds, "log_scale": log_scale}
