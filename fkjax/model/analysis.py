"""One reading of a model: the role of each formula, and what depends on what.

It is made with the model and never changed. All else asks it, and does not look at headings.
"""

import hashlib
from collections.abc import Collection
from functools import cached_property
from typing import Literal, NamedTuple

from fkjax.model.formula import Formula
from fkjax.model.formula.jumps import switches
from fkjax.model.formula.trees import (
    count_of,
    integrals_in,
    names_in,
    own_density,
    readings_in,
    state_in,
    value_of,
)
from fkjax.model.motion import is_motion
from fkjax.model.parts import Named
from fkjax.model.system import RECORDED_AMOUNT, System

CELLS = "the cells"  # all populations, as one of the parts that may depend on each other


class Role(NamedTuple):
    """What a formula is for."""

    formula: Formula
    kind: Literal["population", "transfer", "field", "dose", "observable", "outcome"]
    key: str  # as in a model file; "" for an observable, "count" for what one integrates
    changes: str  # CELLS, or the name of a field or an observable
    population: str | None = None  # whose cells it acts on, if on one's alone
    max_age: float | None = None  # of those cells

    @property
    def is_data(self) -> bool:
        """Whether it says what there is at the start, or at birth."""
        return self.key in ("initial", "newborn")

    @property
    def acts_all_along(self) -> bool:
        """Whether it is part of the equations, and is not read at instants alone."""
        return self.kind not in ("dose", "observable") and self.key not in ("outcome", "at")


class Analysis:
    """All are equal: each follows from its model's other attributes, which are compared instead."""

    def __init__(self, parts: System) -> None:
        self.parts = parts
        self.roles: dict[str, Role] = {}  # by the formula's place in a model file
        for entry in parts.entries():
            owner = (entry.kind, entry.field or CELLS, entry.population, entry.max_age)
            for key, formula in entry.part.formulas.items():
                self.roles[f"{entry.heading} {key}"] = Role(formula, owner[0], key, *owner[1:])
        for name, formula in parts.observables.items():
            self.roles[f"[observables] {name}"] = Role(formula, "observable", "", name)
        for name, formula in parts.outcomes.items():
            self.roles[f"[outcomes] {name}"] = Role(formula, "outcome", "outcome", name)
            for number, each in enumerate(readings_in(formula.names), 1):
                read = Formula(each, each.tree, names_in(each.tree))
                place = f"[outcomes] {name}, {each.kind} {number}"
                self.roles[place] = Role(read, "outcome", each.kind, name)
        for place, role in list(self.roles.items()):
            for name in integrals_in(role.formula.names):
                integrand = Formula(name, name.integrand, names_in(name.integrand))
                number = sum(each.startswith(f"{place}, count ") for each in self.roles) + 1
                self.roles[f"{place}, count {number}"] = Role(
                    integrand, role.kind, "count", role.changes
                )
        self.formulas = {place: role.formula for place, role in self.roles.items()}
        self.vital_rates = [
            role.formula
            for role in self.roles.values()
            if role.kind in ("population", "transfer") and not role.is_data
        ]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Analysis)

    def __hash__(self) -> int:
        return 0

    def __repr__(self) -> str:
        """It names stored programs, and so covers the formulas with their definitions in."""
        trees = repr([(each.tree, each.arguments) for each in self.formulas.values()])
        return f"Analysis({hashlib.sha256(trees.encode()).hexdigest()[:24]})"

    def role_of(self, formula: Formula) -> Role | None:
        """That of this very formula, not of an equal one."""
        return next((role for role in self.roles.values() if role.formula is formula), None)

    @cached_property
    def is_coupled(self) -> bool:
        """Whether the model is more than cohorts of one population that each go their own way.

        A law written as a formula counts too if there are no ages: it then needs no cohorts, and
        may have a source, such as an influx of immune cells. So does one that jumps, and a dose
        that is more than a kill at set times. Observables only read the cells, and do not count.
        """
        single = self.parts.populations.get("")
        if self.parts.outcomes:
            return True
        if single is None or self.parts.fields or any(map(is_motion, single.formulas)):
            return True
        if any(d.times is None or d.amount is not None or d.moves for d in self.parts.doses):
            return True
        is_written = isinstance(single.law, Formula) and single.law.tree is not None
        if is_written and (single.max_age is None or switches(single.formulas["law"])):
            return True
        return any(
            state_in(role.formula.names) - ({own_density("")} if role.key == "law" else set())
            for role in self.roles.values()
            if role.kind != "observable"
        )

    def needed_for(self, wanted: Collection[str]) -> frozenset[str]:
        """These, and all that they depend on. Each is CELLS, a field or an observable."""
        needed = frozenset(wanted)
        more = needed.union(*(self._reads[each] for each in needed))
        return needed if more == needed else self.needed_for(more)

    @cached_property
    def drugs(self) -> list[str]:
        """The fields that doses supply, directly or not, and that the cells have no effect on."""
        dosed = {dose.into for dose in self.parts.doses}
        behind = {name: self.needed_for([name]) for name in self.parts.fields}
        return [name for name, own in behind.items() if own & dosed and CELLS not in own]

    @cached_property
    def _reads(self) -> dict[str, set[str]]:
        fields = {key(name): name for name in self.parts.fields for key in (value_of, count_of)}
        found: dict[str, set[str]] = {CELLS: set()}
        for role in self.roles.values():
            read = state_in(role.formula.names) - {RECORDED_AMOUNT}
            read = read.difference(
                integrals_in(read), readings_in(read)
            )  # which have roles of their own
            found.setdefault(role.changes, set()).update(fields.get(name, CELLS) for name in read)
        return found

    def only(self, kept: Collection[str]) -> System:
        """The parts that make up these: CELLS, fields and observables."""
        parts, has_cells = self.parts, CELLS in kept
        return System(
            parts.populations if has_cells else Named(),
            parts.transfers if has_cells else (),
            Named((name, each) for name, each in parts.fields.items() if name in kept),
            tuple(dose for dose in parts.doses if (dose.into or CELLS) in kept),
            Named((name, each) for name, each in parts.observables.items() if name in kept),
            Named((name, each) for name, each in parts.outcomes.items() if name in kept),
        )
