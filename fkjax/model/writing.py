"""Writing a model as a file that stands alone, in the oldest format that holds it."""

import json
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from fkjax.model.domain import DOMAIN_KEYS
from fkjax.model.formula import Formula
from fkjax.model.formula.table import Table
from fkjax.model.model import Model, formulas, has_cells, is_coupled, system
from fkjax.model.parts import Part, Population

FORMAT = 3


def model_text(model: Model) -> str | None:
    """The model as a file that `load_model` reads, or None if it holds Python objects."""
    every = (*formulas(model).values(), *model.definitions.values())
    if any(formula.tree is None for formula in every):
        return None
    if any(getattr(value, "ndim", 0) for value in model.parameters.values()):
        return None
    top = {
        "format": _oldest_format(model),
        "title": model.title,
        "scale_to_data": model.scale_to_data,
    }
    lines = _assignments({key: value for key, value in top.items() if value})
    lines += ["", "[parameters]", *(_parameter_line(model, name) for name in model.parameters)]
    for heading, entries in _sections(model):
        lines += ["", heading, *_assignments(entries)] if entries or "." in heading else []
    return "\n".join(lines) + "\n"


def _oldest_format(model: Model) -> int:
    if not has_cells(model) or any(dose.moves for dose in model.doses):
        return 3
    added = (model.extent, model.tables, model.definitions, model.observables)
    return 2 if is_coupled(model) or any(added) or isinstance(model.law, Formula) else 1


def _sections(model: Model) -> list[tuple[str, Mapping[str, Any]]]:
    domain = {key: getattr(model, key) for key in DOMAIN_KEYS}
    domain |= {key: domain[key][0] for key in ("half_width", "extent") if len(domain[key]) == 1}
    domain |= {"max_age": None} if model.populations else {}
    sections: list[tuple[str, Mapping[str, Any]]] = [
        ("[domain]", {key: value for key, value in domain.items() if value}),
        ("[definitions]", model.definitions),
        *((f"[tables.{_key(name)}]", _table(each)) for name, each in model.tables.items()),
    ]
    for name, population in system(model).populations.items():
        heading = f"[populations.{_key(name)}]" if name else "[equation]"
        ages = {"max_age": population.max_age} if name and population.max_age else {}
        sections.append((heading, ages | _population(population)))
    sections += [("[[transfers]]", _part(transfer)) for transfer in model.transfers]
    sections += [(f"[fields.{_key(name)}]", _part(each)) for name, each in model.fields.items()]
    sections += [("[[doses]]", _part(dose)) for dose in model.doses]
    return [*sections, ("[observables]", model.observables)]


def _population(population: Population) -> dict[str, Any]:
    always = ("rate", "initial") if isinstance(population.law, str) else ("initial",)
    kept = {key: f for key, f in population.formulas.items() if key in always or not f.is_zero}
    return {"law": population.law} | kept


def _part(part: Part) -> dict[str, Any]:
    defaults = {field.name: field.default for field in fields(part)}
    keys = part.file_keys().items()
    return {key: getattr(part, name) for key, name in keys if getattr(part, name) != defaults[name]}


def _table(table: Table) -> dict[str, Any]:
    arrays: dict[str, Any] = {} if table.values is None else {**table.points, "value": table.values}
    measured = {"measured": table.measured} if table.measured else {}
    return measured | {key: array.tolist() for key, array in arrays.items()}


def _parameter_line(model: Model, name: str) -> str:
    key, value = _key(name), float(model.parameters[name])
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
    text = json.dumps(value, ensure_ascii=False, default=lambda formula: formula.source)
    return text.replace("\x7f", "\\u007f")
