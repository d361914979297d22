"""From the arguments of a Model, which are the keys of a model file, to its parts."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from fkjax.errors import InputError
from fkjax.model.arrays import is_jax
from fkjax.model.checks import located, number, numbers
from fkjax.model.formula import Formula
from fkjax.model.formula.trees import COORDINATES, readings_in, state_in
from fkjax.model.parts import (
    Field,
    Named,
    Population,
    Switch,
)
from fkjax.model.scope import Scope
from fkjax.model.segments import Segment
from fkjax.model.system import lists_in


def parameter_value(name: str, value: Any) -> Any:
    if type(value) is float and math.isfinite(value):  # the usual case, met for each fit of many
        return value
    if is_jax(value) or (isinstance(value, np.ndarray) and value.ndim):
        return value
    if isinstance(value, list | tuple):
        return numbers(value, f"[parameters] {name}")
    if isinstance(value, str):
        raise InputError(
            f"[parameters] {name}: expected a number, not {value!r}. Remove the quotes, or put a "
            "formula under [definitions]."
        )
    return number(value, f"[parameters] {name}")


def by_name(entries: Any, heading: str, make: Callable[[Any, str], Any]) -> Named[Any]:
    if entries is not None and not isinstance(entries, Mapping):
        raise InputError(f"{heading}: expected a table of names, not {entries!r}.")
    nested = make is not named_formula
    return Named(
        (name, make(entry, f"{heading[:-1]}.{name}]" if nested else f"{heading} {name}"))
        for name, entry in (entries or {}).items()
    )


def in_order(entries: Any, key: str, make: Callable[[Any, str], Any]) -> tuple[Any, ...]:
    if not isinstance(entries, list | tuple | Iterator):
        raise InputError(
            f"{key}: give a list; in a file, head each with double brackets, [[{key}]]."
        )
    return tuple(make(entry, f"[[{key}]] {index}") for index, entry in enumerate(entries, 1))


def fields_and_switches(fields: Any, switches: Any) -> Named[Field]:
    found, others = (
        by_name(fields, "[fields]", Field.of),
        by_name(switches, "[switches]", Switch.of),
    )
    for name in found.keys() & others.keys():
        raise InputError(f"[switches] {name}: [fields] has that name too. Rename one.")
    return Named(found | others)


def resolved_outcome(written: Formula, scope: Scope) -> Formula:
    found = scope.at("outcome", None, False, None).resolved(written)
    if found.tree is None:
        raise InputError('write it as a formula, such as "final(count(total))".')
    for moving in sorted(found.names & COORDINATES):
        raise InputError(f"{moving} has no one value. Use it within final, first or the like.")
    trees = (found.tree, *(t for r in readings_in(found.names) for t in (r.tree, r.time)))
    for listed in (name for tree in trees for name in lists_in(tree, scope.lists)):
        raise InputError(f"{listed} is a list, and an outcome is one number. Use sum({listed}).")
    return found


def resolved_segments(entries: Any, scope: Scope) -> Named[Segment]:
    found = by_name(entries, "[segments]", Segment.of)
    for name, segment in found.items():
        with located(f"[segments] {name} where"):
            where = scope.at("where", None, False, None).resolved(segment.where)
            if where.tree is None or not state_in(where.names):
                raise InputError('give a test on the solution, such as "total > 0.25".')
        found[name] = segment.with_formulas({"where": where})
    return found


def named_formula(source: Any, place: str) -> Formula:
    with located(place):
        return Formula.of(source)


def is_zero(source: Any) -> bool:
    if isinstance(source, Formula):
        return source.is_zero
    return isinstance(source, int | float | np.number | str) and source in (0, "0")


def single_population(
    law: Any, given: dict[str, Any], max_age: float | None, has_several: bool, has_cells: bool
) -> Population:
    """The population of [equation]; an empty one, if there are [populations] or fields alone."""
    if max_age is not None and not has_cells:
        raise InputError("[domain] max_age: the model has no cells. Remove it, or add [equation].")
    if has_several or not has_cells:
        if max_age is not None:
            raise InputError("[domain] max_age: each of the [populations] has its own. Move it.")
        if any(each is not None and not is_zero(each) for each in given.values()):
            raise InputError("[equation] is the case of one population. Move it to [populations].")
        law, given = "exponential", {"rate": 0.0, "initial": 0.0}
    if given["initial"] is None:
        raise InputError("[equation] initial: missing. Add it.")
    with located("[equation]", " "):
        return Population.growing(law, given, max_age)
