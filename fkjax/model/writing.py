"""Writing a model as a file, in the oldest format that holds it. It refers only to its images."""

import json
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from fkjax.model.domain import DOMAIN_KEYS
from fkjax.model.formula import Formula
from fkjax.model.formula.table import Table
from fkjax.model.formula.trees import TOTAL, walk
from fkjax.model.images.entries import written_entry
from fkjax.model.images.image import Image
from fkjax.model.model import (
    Model,
    formulas,
    has_cells,
    is_coupled,
    lists_of_doses,
    roles,
    scope_of,
    system,
)
from fkjax.model.motion import gathered, is_motion
from fkjax.model.parts import Part, Population

FORMAT = 3


def model_text(model: Model, folder: Path | None = None) -> str | None:
    """The model as a file that `load_model` reads, or None if it holds Python objects.

    Paths to images count from the `folder` that it is to stand in; with none, they are absolute.
    """
    every = (*formulas(model).values(), *model.definitions.values())
    if any(formula.tree is None for formula in every):
        return None
    if unheld_arrays(model) or any(
        isinstance(t, Image) and not t.entry for t in model.tables.values()
    ):
        return None
    top = {
        "format": _oldest_format(model),
        "title": model.title,
        "scale_to_data": model.scale_to_data,
    }
    lines = _assignments({key: value for key, value in top.items() if value})
    lines += ["", "[parameters]", *(_parameter_line(model, name) for name in model.parameters)]
    for heading, entries in _sections(model, folder):
        lines += ["", heading, *_assignments(entries)] if entries or "." in heading else []
    return "\n".join(lines) + "\n"


def unheld_arrays(model: Model) -> list[str]:
    """The arrays among the parameters that a file cannot hold: those of no dose or listed table."""
    listed = (each.values for each in model.tables.values() if not isinstance(each, Image))
    held = {each for each in listed if isinstance(each, str)} | lists_of_doses(model)
    return [name for name, value in model.parameters.items() if np.ndim(value) and name not in held]


def _oldest_format(model: Model) -> int:
    newest = (
        not has_cells(model) or model.mask or model.segments or model.switches or model.outcomes,
        any(dose.moves for dose in model.doses),
        any(role.key == "count" or is_motion(role.key) for role in roles(model).values()),
        any(
            isinstance(t, Image) or isinstance(t.values, str) or t.is_stepwise
            for t in model.tables.values()
        ),
        not model.axes and _counts_a_formula(model),
    )
    if any(newest):
        return 3
    added = (model.extent, model.tables, model.definitions, model.observables)
    return 2 if is_coupled(model) or any(added) or isinstance(model.law, Formula) else 1


def _counts_a_formula(model: Model) -> bool:
    every = (*formulas(model).values(), *model.definitions.values())
    nodes = (node for each in every for node in walk(Formula.of(each.source).tree or ("number",)))
    names = [("name", name) for name in (TOTAL, *model.populations, *model.fields)]
    return any(node[0] == "count" and node[1] not in names for node in nodes)


def _sections(model: Model, folder: Path | None) -> list[tuple[str, Mapping[str, Any]]]:
    domain = {key: getattr(model, key) for key in DOMAIN_KEYS}
    domain |= {key: domain[key][0] for key in ("half_width", "extent") if len(domain[key]) == 1}
    domain |= {"max_age": None} if model.populations else {}
    domain |= {"coarsen": None} if model.coarsen == 1 else {}
    is_tensor = scope_of(model, system(model), {}).is_tensor
    sections: list[tuple[str, Mapping[str, Any]]] = [
        ("[domain]", {key: value for key, value in domain.items() if value}),
        ("[definitions]", model.definitions),
        *((f"[tables.{_key(name)}]", _table(each, folder)) for name, each in model.tables.items()),
    ]
    for name, population in system(model).populations.items():
        heading = f"[populations.{_key(name)}]" if name else "[equation]"
        ages = {"max_age": population.max_age} if name and population.max_age else {}
        sections.append((heading, ages | gathered(_population(population), is_tensor)))
    sections += [("[[transfers]]", _part(transfer)) for transfer in model.transfers]
    for name, each in model.fields.items():
        heading = f"[{'switches' if name in model.switches else 'fields'}.{_key(name)}]"
        sections.append((heading, gathered(_part(each) | each.motion, is_tensor)))
    sections += [("[[doses]]", _part(dose)) for dose in model.doses]
    sections += [(f"[segments.{_toml(n)}]", _part(each)) for n, each in model.segments.items()]
    return [*sections, ("[observables]", model.observables), ("[outcomes]", model.outcomes)]


def _population(population: Population) -> dict[str, Any]:
    always = ("rate", "initial") if isinstance(population.law, str) else ("initial",)
    every = population.formulas.items()
    kept = {key: f for key, f in every if key in always or is_motion(key) or not f.is_zero}
    return {"law": population.law} | kept


def _part(part: Part) -> dict[str, Any]:
    defaults = {field.name: field.default for field in fields(part)}
    keys = (pair for pair in part.file_keys().items() if pair[1] in defaults)
    return {key: getattr(part, name) for key, name in keys if getattr(part, name) != defaults[name]}


def _table(table: Table, folder: Path | None) -> dict[str, Any]:
    if isinstance(table, Image):
        return written_entry(table, folder)
    arrays: dict[str, Any] = {} if table.values is None else {**table.points, "value": table.values}
    measured = {"measured": table.measured} if table.measured else {}
    measured |= {"interpolation": "previous"} if table.is_stepwise else {}
    return measured | {key: np.asarray(array).tolist() for key, array in arrays.items()}


def _parameter_line(model: Model, name: str) -> str:
    key, value = _key(name), np.asarray(model.parameters[name], float).tolist()
    if name not in model.bounds:
        return f"{key} = {value!r}"
    low, high = model.bounds[name]
    scale = ', scale = "log"' if name in model.log_scale else ""
    return f"{key} = {{ value = {value!r}, min = {low!r}, max = {high!r}{scale} }}"


def _assignments(values: Mapping[str, Any]) -> list[str]:
    return [f"{_key(key)} = {_toml(value)}" for key, value in values.items()]


def _key(name: str) -> str:
    return name if name.isascii() else _toml(name)


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(_assignments(value))} }}"
    text = json.dumps(value, ensure_ascii=False, default=lambda formula: formula.source)
    return text.replace("\x7f", "\\u007f")
