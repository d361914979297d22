"""What tells one sweep from another, as it is stored in a sweep's folder.

This is part of a stored format (docs/sweeps.md): for any sweep that a release could run, every
later release must give the same identity. So whatever is absent, zero or at its default is left
out, and new features change nothing until they are used.
"""

import hashlib
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np

from fkjax.model.formula import Formula
from fkjax.model.formula.trees import own_density, state_in
from fkjax.model.images.image import Image
from fkjax.model.model import Model, formulas
from fkjax.sweeps.ensemble import Members

# The points along each coordinate at which a callable is sampled, by how many it uses.
_POINTS = {0: 1, 1: 2001, 2: 201, 3: 41, 4: 17, 5: 11}
DOMAIN = ("duration", "max_age", "half_width", "radius", "shape")


class Task(NamedTuple):
    """All that decides the results of a sweep."""

    model: Model
    members: Members
    times: np.ndarray
    observables: tuple[str, ...]
    method: Any  # as it was asked for: a name, or a method with its resolution
    tol: float | None
    is_single: bool = False  # whether it is solved in float32

    @property
    def size(self) -> int:
        return len(next(iter(self.members.values())))

    @property
    def fixed(self) -> dict[str, Any]:
        """The parameters that all members share."""
        return {n: v for n, v in sorted(self.model.parameters.items()) if n not in self.members}


def identity(task: Task) -> dict[str, Any]:
    """The parts of a task as JSON values, under the words by which a refusal names them."""
    model, method = task.model, task.method
    parts = {key: getattr(model, key) for key in DOMAIN}
    parts["law"] = model.law if isinstance(model.law, str) else None
    parts["dose times"] = [dose.times and tuple(map(_plain, dose.times)) for dose in model.doses]
    parts |= {place: _spelling(formula, task) for place, formula in formulas(model).items()}
    parts |= structure(task)
    if not isinstance(method, str):
        method = {"name": method.name, **changed_fields(method)}
    return {
        "model": {key: part for key, part in parts.items() if part},
        "set of fixed parameters": {name: _digest(value) for name, value in task.fixed.items()},
        "set of members": {name: _digest(column) for name, column in task.members.items()},
        "choice of times or observables": [_digest(task.times), *task.observables],
        "method or tolerance": [method, task.tol and float(task.tol), *precision(task)],
    }


def _plain(value: Any) -> Any:
    """A formula is spelled out under its own place."""
    return "formula" if isinstance(value, Formula) else value


def precision(task: Task) -> list[str]:
    return ["float32"] if task.is_single else []


def structure(task: Task) -> dict[str, Any]:
    """What a model file says beyond its coefficients, by its place in the file."""
    model = task.model
    parts: dict[str, Any] = {"extent": model.extent, "image": model.image}
    parts |= {"mask": model.mask and _spelling(model.mask, task)}
    parts |= {"coarsen": model.coarsen > 1 and model.coarsen}
    parts |= {f"[definitions] {n}": _spelling(each, task) for n, each in model.definitions.items()}
    for name, table in model.tables.items():
        points = [[axis, _digest(line)] for axis, line in table.points.items()]
        if isinstance(table, Image) or isinstance(table.values, str) or table.is_stepwise:
            parts[f"[tables.{name}]"] = [table.digest]
        elif table.values is not None:
            parts[f"[tables.{name}]"] = [*points, _digest(table.values)]
    for name, population in model.populations.items():
        law = population.law if isinstance(population.law, str) else None
        parts[f"[populations.{name}]"] = {"law": law, "max_age": population.max_age}
    for index, transfer in enumerate(model.transfers, 1):
        ends = {"from": transfer.source, "to": transfer.target}
        parts[f"[[transfers]] {index}"] = ends | {"keep_age": transfer.keep_age}
    for name, field in model.fields.items():
        parts[f"[fields.{name}]"] = {"steady": field.steady, "wall": field.wall is not None}
    parts |= {f"[switches.{name}]": {"every": each.every} for name, each in model.switches.items()}
    observed = model.outcomes.keys() & task.observables  # which may use any of the others
    parts |= {f"[outcomes] {n}": _spelling(f, task) for n, f in model.outcomes.items() if observed}
    for index, dose in enumerate(model.doses, 1):
        parts[f"[[doses]] {index}"] = {
            key: _plain(getattr(dose, key)) for key in ("into", "population", "duration")
        }
    for place, part in parts.items():
        if isinstance(part, dict):
            parts[place] = {key: each for key, each in part.items() if each}
    return {place: part for place, part in parts.items() if part}


def changed_fields(method: Any) -> dict[str, Any]:
    """The fields of a method that are not at their defaults."""
    defaults = {field.name: field.default for field in fields(method)}
    return {key: getattr(method, key) for key in defaults if getattr(method, key) != defaults[key]}


def sampled_values(formula: Formula, task: Task) -> np.ndarray:
    """A callable's values for three members, on a grid of the coordinates that it uses."""
    model, values = task.model, []
    extents = {"t": (0.0, model.duration), "a": (0.0, model.max_age or 0.0), **model.axes}
    used = {name: extent for name, extent in extents.items() if formula.uses(name)}
    count = _POINTS[len(used)]
    middles = np.arange(count) + 0.5
    lines = {name: low + middles * (high - low) / count for name, (low, high) in used.items()}
    if "t" in lines and (given_at := _dose_times(model, formula)):
        lines["t"] = np.array(given_at)
    grid = dict(zip(lines, np.meshgrid(*lines.values(), indexing="ij", sparse=True), strict=True))
    for index, density in ((0, 0.03), (task.size // 3, 0.7), (task.size - 1, 40.0)):
        member = {name: float(column[index]) for name, column in task.members.items()}
        # Each population and field has a value of its own, so that swapping two shows.
        own = {name: density / rank for rank, name in enumerate(sorted(state_in(formula.names)), 1)}
        own |= {"u": density, own_density(""): density}
        with np.errstate(all="ignore"):
            values.append(np.ravel(formula(own | model.parameters | member | grid, np)))
    return np.concatenate(values)


def _dose_times(model: Model, formula: Formula) -> list[float]:
    """Of every dose that has this callable."""
    own = (d for d in model.doses if any(f.source is formula.source for f in d.formulas.values()))
    return [time for dose in own for time in dose.schedule(model.parameters)[0].tolist()]


def _spelling(formula: Formula, task: Task) -> Any:
    """A coefficient's number, or its text without spaces. A callable's values stand for it."""
    if formula.tree is None:
        # Rounded, as the last digits differ between machines and between versions of JAX.
        digest = _digest([float(f"{value:.6e}") for value in sampled_values(formula, task)])
        return " ".join([digest, *sorted(state_in(formula.names) - {own_density("")})])
    return "".join(formula.source.split()) if isinstance(formula.source, str) else formula.source


def _digest(numbers: Any) -> str:
    return hashlib.sha256(np.asarray(numbers, "<f8").tobytes()).hexdigest()[:20]
