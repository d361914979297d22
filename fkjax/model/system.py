"""A model's parts taken together: whether they fit each other, and what their formulas mean."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from fkjax.errors import InputError, suggest
from fkjax.model.checks import located
from fkjax.model.formula import Formula
from fkjax.model.formula.jumps import switches
from fkjax.model.formula.table import Table
from fkjax.model.formula.trees import (
    COORDINATES,
    STATE,
    Reading,
    Tree,
    names_in,
    readings_in,
    rewritten,
    state_in,
    value_of,
)
from fkjax.model.laws import LAWS
from fkjax.model.motion import diffusivities, for_axes
from fkjax.model.parts import MOST_DOSE_TIMES, Dose, Field, Named, Population, Switch, Transfer
from fkjax.model.scope import Scope, check_declared

RECORDED_AMOUNT = f"{STATE}amount:"  # of a dose that comes from the data
# Each part is written out in the compiled program, which would take very long beyond these.
MOST_PARTS = {"[populations]": 100, "[fields]": 100, "[[transfers]]": 400, "[[doses]]": 400}


def heading_of(population: str) -> str:
    return f"[populations.{population}]" if population else "[equation]"


class Entry(NamedTuple):
    """A part, with its heading in a model file."""

    heading: str
    part: Any
    kind: Literal["population", "transfer", "field", "dose"]
    population: str | None = None  # whose cells its formulas act on, if on one's alone
    max_age: float | None = None  # of those cells
    field: str | None = None  # that it changes, if not the cells


@dataclass(frozen=True)
class System:
    populations: Named[Population]
    transfers: tuple[Transfer, ...]
    fields: Named[Field]
    doses: tuple[Dose, ...]
    observables: Named[Formula]
    outcomes: Named[Formula] = Named()  # those that a run follows: see outcomes.py

    @property
    def switches(self) -> dict[str, Switch]:
        return {name: each for name, each in self.fields.items() if isinstance(each, Switch)}

    @property
    def readings(self) -> list[Reading]:
        return readings_in(frozenset().union(*(each.names for each in self.outcomes.values())))

    def entries(self) -> Iterator[Entry]:
        ages = {name: each.max_age for name, each in self.populations.items()}
        for name, population in self.populations.items():
            yield Entry(heading_of(name), population, "population", name, ages[name])
        for index, each in enumerate(self.transfers, 1):
            yield Entry(f"[[transfers]] {index}", each, "transfer", each.source, ages[each.source])
        for name, field in self.fields.items():
            yield Entry(
                f"[{'switches' if isinstance(field, Switch) else 'fields'}.{name}]",
                field,
                "field",
                field=name,
            )
        for index, dose in enumerate(self.doses, 1):
            treated = [] if dose.into else [dose.population] if dose.population else list(ages)
            lives = [ages[name] or 0.0 for name in treated]
            max_age = max(lives) if all(lives or [0]) else None
            yield Entry(f"[[doses]] {index}", dose, "dose", None, max_age, dose.into)

    def scope(
        self,
        parameters: Mapping[str, Any],
        definitions: Mapping[str, Formula],
        tables: Mapping[str, Table],
        space: Collection[str],
        outcomes: Mapping[str, Formula] = {},
    ) -> Scope:
        """What the names in its formulas stand for, once they are checked."""
        self._check_size()
        named = [name for name in self.populations if name or len(self.populations) > 1]
        declared: dict[str, Any] = {
            "[parameters]": parameters,
            "[definitions]": definitions,
            "[tables]": tables,
        }
        declared |= {"[populations]": named, "[fields]": self.fields.keys() - self.switches}
        declared |= {"[switches]": self.switches, "[outcomes]": outcomes}
        has_law_formula = any("law" in each.formulas for each in self.populations.values())
        check_declared(declared | {"[observables]": self.observables}, has_law_formula)
        every = {**definitions, **self.observables}
        self._check_populations([*every, *parameters, *tables, *named, *self.fields, "u"])
        self._check_transfers(named)

        scope = Scope(parameters, every, tables, named, self.fields, space, bool(self.populations))
        lists = {name: len(value) for name, value in parameters.items() if np.ndim(value) == 1}
        scope = replace(scope, lists=lists, outcomes=outcomes)
        for name in definitions:  # in the widest scope that they may be used in
            with located(f"[definitions] {name}"):
                scope.at("", "", True, ("number", 0.0)).resolved(Formula.of(name))
        return scope

    def resolved(self, scope: Scope, duration: float) -> "System":
        """The same, checked, with its formulas in terms of parameters, coordinates and state."""
        self._check_doses(scope.populations, duration)
        parts = iter([_resolved_part(entry, scope) for entry in self.entries()])
        observables: Named[Formula] = Named()
        for name, formula in self.observables.items():
            with located(f"[observables] {name}"):
                observables[name] = scope.at("observable", None, False, None).resolved(formula)
        resolved = System(
            Named((name, next(parts)) for name in self.populations),
            tuple(next(parts) for _ in self.transfers),
            Named((name, next(parts)) for name in self.fields),
            tuple(next(parts) for _ in self.doses),
            observables,
        )
        resolved._check_fields(bool(scope.space))
        for index, dose in enumerate(resolved.doses, 1):
            for key, formula in dose.timing.items():
                if state_in(formula.names) or formula.uses(*COORDINATES):
                    raise InputError(
                        f"[[doses]] {index} {key}: it may use parameters alone, as it must be "
                        "known before the run."
                    )
            if dose.duration and dose.amount and state_in(dose.amount.names) - {RECORDED_AMOUNT}:
                raise InputError(
                    f"[[doses]] {index} amount: that of an infusion cannot depend on the state. "
                    "Put the feedback in the field's change."
                )
        return resolved

    def _check_size(self) -> None:
        every: Any = (self.populations, self.fields, self.transfers, self.doses)
        for (heading, most), parts in zip(MOST_PARTS.items(), every, strict=True):
            if len(parts) > most:
                remedy = "Describe a long chain of stages by ages, or merge some."
                if parts is self.doses:
                    remedy = "List the times of equal doses in one entry."
                raise InputError(
                    f"{heading}: {len(parts):,} are too many; the limit is {most}. {remedy}"
                )
        if (count := sum(len(dose.times or ()) for dose in self.doses)) > MOST_DOSE_TIMES:
            raise InputError(
                f"[[doses]]: {count:,} times are too many; the limit is {MOST_DOSE_TIMES:,}. Give "
                "frequent doses as one infusion, or as a rate."
            )

    def _check_populations(self, known: Collection[str]) -> None:
        for name, population in self.populations.items():
            law = population.law
            is_word = isinstance(law, Formula) and str(law.source).isidentifier()
            if isinstance(law, Formula) and is_word and law.source not in known:
                remedy = suggest(str(law.source), LAWS)
                raise InputError(f"{heading_of(name)} law: unknown law {law.source!r}. {remedy}")
            for key in ("newborn", "fertility"):
                if population.max_age is None and not population.formulas[key].is_zero:
                    home = heading_of(name) if name else "[domain]"
                    raise InputError(
                        f"{heading_of(name)} {key}: it needs ages. Add max_age to {home}."
                    )

    def _check_transfers(self, named: Collection[str]) -> None:
        for index, transfer in enumerate(self.transfers, 1):
            place = f"[[transfers]] {index}"
            _check_listed(transfer.source, named, f"{place} from", "population")
            _check_listed(transfer.target, named, f"{place} to", "population")
            ends = (transfer.source, transfer.target)
            if transfer.keep_age and self.populations[ends[0]].max_age is None:
                raise InputError(
                    f"{place} keep_age: {ends[0]} has no ages to keep. Give it a max_age, or "
                    "remove keep_age."
                )

    def _check_doses(self, named: Collection[str], duration: float) -> None:
        for index, dose in enumerate(self.doses, 1):
            place = f"[[doses]] {index}"
            if dose.kill is not None and not self.populations:
                raise InputError(f"{place} kill: the model has no cells. Dose a field, with into.")
            if dose.population is not None:
                _check_listed(dose.population, named, f"{place} population", "population")
            if dose.into in named:
                raise InputError(
                    f"{place} into: a dose cannot add cells. Dose a field that decays fast, and "
                    f"make that a source in the law of {dose.into}."
                )
            if dose.into in self.switches:
                raise InputError(f"{place} into: {dose.into} is a switch. Dose a field.")
            if dose.into is not None:
                _check_listed(dose.into, self.fields, f"{place} into", "field")
                if self.fields[dose.into].steady:
                    raise InputError(
                        f"{place} into: {dose.into} is steady, so a dose would leave it at once. "
                        "Dose another field, and use that in its change or wall."
                    )
            is_missing = dose.times == () and dose.amount is None
            numbers = (time for time in dose.times or () if not isinstance(time, Formula))
            if is_missing or not all(0 <= time <= duration for time in numbers):
                raise InputError(
                    f"{place} times: give one or more times from 0 to the duration, {duration:g}."
                )

    def _check_fields(self, has_space: bool) -> None:
        steady = {value_of(name) for name, field in self.fields.items() if field.steady}
        for name, field in self.fields.items():
            if field.wall is not None and not (diffusivities(field.formulas) and has_space):
                need = "diffusion" if has_space else "a [domain] with space"
                raise InputError(f"[fields.{name}] wall: it needs {need}. Add that, or remove it.")
            tests = [test for test in switches(field.change) if not is_guard(test)]
            if field.steady and any(names_in(test) & steady for test in tests):
                raise InputError(
                    f"[fields.{name}] change: it jumps with a steady field, and may then have no "
                    f"solution. Write the switch smoothly, as {name} / (K + {name})."
                )


def is_guard(switch: Tree) -> bool:
    """Whether a test only asks if some of the state is there at all, as u > 0 does."""
    sides = [side for side in switch[1:] if side != ("number", 0.0)]
    return switch[0] == "subtract" and len(sides) == 1 and sides[0][0] == "name"


def _check_listed(name: str, listed: Collection[str], place: str, kind: str) -> None:
    if name not in listed:
        raise InputError(f"{place}: there is no {kind} '{name}'. {suggest(name, listed)}")


def _resolved_part(entry: Entry, scope: Scope) -> Any:
    """A dose's amount is resolved first, since its kill may use it."""
    formulas: dict[str, Formula] = {}
    is_recorded = isinstance(entry.part, Dose) and entry.part.times is None
    amount: Tree | None = ("name", RECORDED_AMOUNT) if is_recorded else None
    written = entry.part.formulas
    if "diffusion" in written:
        with located(entry.heading, " "):
            written = for_axes(written, len(scope.space), scope.is_tensor)
    for key, formula in sorted(written.items(), key=lambda pair: pair[0] != "amount"):
        is_followed = key.startswith("signal ")
        population = None if key == "newborn" or is_followed else entry.population
        has_age = entry.max_age is not None and key != "amount" and not is_followed
        with located(f"{entry.heading} {'taxis' if is_followed else key}"):
            formulas[key] = scope.at(key, population, has_age, amount).resolved(formula)
        if key == "amount":
            amount = formulas[key].tree
    part = entry.part.with_formulas(formulas)
    if not isinstance(part, Dose):
        return part
    with located(entry.heading, " "):
        return _with_items(part, scope.lists)


def lists_in(tree: Tree | None, lists: Collection[str]) -> set[str]:
    """The lists that a formula reads entry by entry: not in a sum, and not as a table's values."""
    if tree is None or tree[0] in ("sum", "table", "number", "data"):
        return set()
    if tree[0] == "name":
        return {tree[1]} & set(lists)
    return set().union(*(lists_in(each, lists) for each in tree[1:]))


def _with_items(dose: Dose, lists: Mapping[str, int]) -> Dose:
    """The dose whose amount and kill take their own entry of each list. Its records number them."""
    used = {key: lists_in(each.tree, lists) for key, each in dose.formulas.items()}
    times = [used.pop(f"time {place}", None) for place in range(1, len(dose.times or ()) + 1)]
    count = sum(max((lists[name] for name in own or ()), default=1) for own in times)
    for key, name in sorted((own, name) for own, names in used.items() for name in names):
        if lists[name] != count:
            have = f"there are {count} times" if dose.times else "the data set the times"
            raise InputError(f"{key}: {name} has {lists[name]} values, but {have}. Give one each.")

    def item(node: Tree) -> Tree | None:
        if node[0] == "name" and node[1] in lists:
            return ("item", node, ("name", RECORDED_AMOUNT))
        return node if node[0] in ("sum", "table") else None

    own = {key: dose.formulas[key] for key in dose.formula_keys if used.get(key)}
    items = {key: each.with_tree(rewritten(each.tree or (), item)) for key, each in own.items()}
    return replace(dose.with_formulas(items), is_listed=bool(items))
