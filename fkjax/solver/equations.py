"""A model's equations on a mesh, and the value of every formula at one instant.

Every array has the shape (*space, cohorts), with 1 along an axis on which it does not vary. A
population with no ages, and a field, have one cohort. Otherwise cohort j holds the cells that were
born in one step, which at the `phase` τ of the present step are aged (j - 1)·Δ + τ to j·Δ + τ.
It stores their mean density. Cohort 0 is still being born, and stores its count over Δ.
"""

import copy
from collections.abc import Collection, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fkjax.lazy import Array, jnp
from fkjax.model.arrays import epsilon, weighted_sum
from fkjax.model.formula import Formula, Values, evaluate, names_in
from fkjax.model.formula.jumps import tables_in
from fkjax.model.formula.trees import INTEGRATE, TOTAL, count_of, own_density, state_in, value_of
from fkjax.model.laws import LAWS
from fkjax.model.model import Model, formulas, system
from fkjax.model.parts import Named, Switch
from fkjax.model.system import RECORDED_AMOUNT, System
from fkjax.solver.geometry import Mesh, Span
from fkjax.solver.grid.coefficients import Coefficients
from fkjax.solver.thresholds import Thresholds, averaged_name, guarded, share

Arrays = dict[str, Array]


class Ages(NamedTuple):
    """Of each cohort of one population: the part of its ages that lies within a life."""

    middle: Array
    width: Array
    weight: Array  # turns what it stores into a count
    fill: Array  # turns its density into what it stores
    span: Span


class Equations:
    """What does not change in a run. Its `parts` have shares in place of tests on the state."""

    def __init__(self, model: Model, mesh: Mesh, step: Array, age_cells: int) -> None:
        self.model, self.mesh, self.step, self.age_cells = model, mesh, step, age_cells
        self.coefficients = Coefficients(model, mesh, cuts_ages=True)
        self.lift = self.coefficients.lift
        thresholds, written = Thresholds(mesh.has_voxels), system(model)

        def blended(part: Any) -> Any:
            for formula in part.formulas.values():
                thresholds.note_integrals(formula)
            is_sampled = getattr(part, "steady", False) or (isinstance(part, Switch) and part.every)
            rewrite = guarded if is_sampled else thresholds.blended
            return part.with_formulas({key: rewrite(each) for key, each in part.formulas.items()})

        populations = Named((name, blended(each)) for name, each in written.populations.items())
        plain = {n: blended(f) for n, f in written.fields.items() if n not in written.switches}
        transfers = tuple(map(blended, written.transfers))
        self.acting = set(thresholds.switches)  # the tests that stand in the equations themselves
        fields = Named((n, plain.get(n) or blended(f)) for n, f in written.fields.items())
        read = {each: Formula(each, each.tree, names_in(each.tree)) for each in written.readings}
        self.readings = {n: thresholds.blended(f) for n, f in read.items() if n.kind != "at"}
        self.switches_in_time = list(thresholds.switches)  # the rest are read at instants alone
        observables = Named((n, thresholds.blended(f)) for n, f in written.observables.items())
        doses = tuple(map(blended, written.doses))
        self.readings |= {n: thresholds.blended(f) for n, f in read.items() if n.kind == "at"}
        self.parts = System(populations, transfers, fields, doses, observables, written.outcomes)
        self.switches, self.integrands = thresholds.switches, thresholds.integrands
        self.uncounted = thresholds.uncounted
        # What `hoist` has found, and the terms have: formulas' values, and transports by name.
        self.constants: dict[Formula | str, Any] = {}
        self.extremes: dict[Formula, Array] = {}  # the least and the greatest of those values
        exact_floors = {
            averaged_name(name): 0.0 for name, own in self.switches.items() if own.is_periodic
        }
        self.coefficients = self.coefficients.with_values(
            {**exact_floors, RECORDED_AMOUNT: 0.0, INTEGRATE: self._integral}
        )
        self.names = frozenset().union(*(each.names for each in formulas(model).values()))

    def formulas_of(self, name: str) -> dict[str, Formula]:
        """Of a population or a field."""
        return {**self.parts.populations, **self.parts.fields}[name].formulas  # type: ignore[attr-defined]

    def lifts_tails(self, name: str) -> bool:
        """Whether this is a population that grows by such a law: see `Law`."""
        population = self.parts.populations.get(name)
        law = population and LAWS.get(str(population.law))
        return bool(law and law.lifts_tails and not self.formulas_of(name)["rate"].is_zero)

    @staticmethod
    def is_constant(formula: Formula) -> bool:
        return not (formula.uses("t", "a") or state_in(formula.names))

    def hoist(self) -> None:
        """Read the maps that do not change once, before the steps, and not in each."""
        for entry in self.parts.entries():
            for key, formula in entry.part.formulas.items():
                if key != "initial" and self.is_constant(formula) and tables_in(formula):
                    self.constants[formula] = values = self.coefficients.at(formula, 0.0, 0.0)
                    self.extremes[formula] = jnp.stack([values.min(), values.max()])

    def _integral(self, name: str, values: Values) -> Array:
        """count(formula). A test within it that is not held has its share of each cell."""
        values, integrand = {**values, **self.coefficients.places}, self.integrands[name]
        wanted = set(integrand.names)
        for inner, switch in reversed(self.switches.items()):
            wanted |= names_in(switch.argument) if inner in wanted else set()
        for inner in (each for each in self.switches if each in wanted and each not in values):
            level = self.lift(evaluate(self.switches[inner].argument, values, jnp))
            values[inner] = share(self.mesh, level, level, self.switches[inner].is_periodic)
        in_cells = self.coefficients.with_values(values).at(integrand, values["t"], 0.0)
        return self.mesh.integral(in_cells)

    @staticmethod
    def readable(density: Array) -> Array:
        """A population's density as formulas see it."""
        return at_least_zero(density)

    def ages(self, population: str, phase: Array) -> Ages | None:
        max_age = self.parts.populations[population].max_age
        if max_age is None:
            return None
        index = np.arange(self.age_cells + 1.0)
        rounding = 8 * epsilon() * max(max_age, self.model.duration)
        high = index * self.step + phase
        low, high = (
            jnp.where(edge > max_age - rounding, max_age, edge)
            for edge in (jnp.where(index > 0, high - self.step, 0.0), high)
        )
        width, middle = high - low, jnp.minimum((low + high) / 2, max_age - rounding / 2)
        weight = jnp.where(index > 0, width, self.step)
        fill = jnp.where(index > 0, 1.0, phase / self.step)
        return Ages(
            middle, self.lift(width), self.lift(weight), self.lift(fill), {"a": (low, high)}
        )


class Evaluator:
    """The populations' `cells` and the `fields` at one time."""

    def __init__(
        self, equations: Equations, time: Array, phase: Array, cells: Arrays, fields: Arrays
    ) -> None:
        self.equations, self.time, self.cells = equations, time, cells
        self.ages = {name: equations.ages(name, phase) for name in cells}
        self.fields: Arrays = {}
        self.values: dict[str, Any] = {}
        total: Any = 0.0
        for name, stored in cells.items():
            stored = equations.readable(stored)
            density = own = stored
            if ages := self.ages[name]:
                density = self.over_age(name, stored)
                own = stored / jnp.where(ages.fill > epsilon(), ages.fill, 1.0)
            self.values[own_density(name)] = own
            self._name(name, density)
            total = total + density
        if cells:
            self._name(TOTAL, total)
        self._take(fields)

    def _name(self, name: str, density: Array) -> None:
        self.values[value_of(name)] = density
        if count_of(name) in self.equations.names:
            self.values[count_of(name)] = self.equations.mesh.integral(density)

    def _take(self, fields: Arrays) -> None:
        self.fields = self.fields | fields
        for name, value in fields.items():
            self._name(name, self.equations.mesh.filled(at_least_zero(value)))

    def with_values(self, values: Mapping[str, Any]) -> "Evaluator":
        other = copy.copy(self)
        other.values = self.values | dict(values)
        vars(other).pop("coefficients", None)
        return other

    def with_total(self, density: Array) -> "Evaluator":
        other = self.with_values({})
        other._name(TOTAL, density)
        return other

    def with_fields(self, fields: Arrays) -> "Evaluator":
        other = self.with_values({})
        other._take(fields)
        return other

    def switch_values(self, names: Collection[str]) -> Arrays:
        """A test within one of these has the value that it is held at, or else its share."""
        values, found = dict(self.coefficients.values(self.time, 0.0)), {}
        for name, switch in self.equations.switches.items() if names else ():
            found[name] = self.equations.lift(evaluate(switch.argument, values, jnp))
            if name not in values:
                values[name] = share(
                    self.equations.mesh, found[name], found[name], switch.is_periodic
                )
        return {name: found[name] for name in names}

    def with_shares(self, before: Arrays, after: Arrays) -> "Evaluator":
        """With the shares of these tests, whose switches go from `before` to `after`."""
        mesh, switches = self.equations.mesh, self.equations.switches
        return self.with_values(
            {n: share(mesh, before[n], after[n], switches[n].is_periodic) for n in before}
        )

    def at_an_instant(self) -> "Evaluator":
        """With the shares of the tests that are not held, over each cell and no stretch of time."""
        switches = self.switch_values([n for n in self.equations.switches if n not in self.values])
        return self.with_shares(switches, switches)

    @cached_property
    def coefficients(self) -> Coefficients:
        return self.equations.coefficients.with_values(self.values)

    def __call__(self, formula: Formula, population: str | None = None) -> Array:
        """A formula's mean over each cell, and over each cohort of the population."""
        if formula in self.equations.constants:
            return self.equations.constants[formula]
        ages = None if population is None else self.ages.get(population)
        if ages is None:
            return self.coefficients.at(formula, self.time, 0.0)
        return self.coefficients.at(formula, self.time, ages.middle, ages.span)

    def over_age(self, population: str, stored: Array) -> Array:
        ages = self.ages[population]
        return stored if ages is None else weighted_sum(stored, ages.weight)[..., None]

    def count(self, population: str, stored: Array) -> Array:
        return self.equations.mesh.integral(self.over_age(population, stored)).sum()

    def at_age_zero(self, name: str, entering: Any) -> Any:
        """What cells that enter add to what is stored. With no ages, they simply add."""
        if not self.ages.get(name):
            return entering
        is_newborn = self.equations.lift(jnp.arange(self.cells[name].shape[-1]) == 0)
        return jnp.where(is_newborn, entering / self.equations.step, 0.0)

    def at_same_ages(self, origin: str, target: str, arriving: Array) -> Array:
        """Likewise for cells that keep their age. The two lives may end within one cohort."""
        leaves, enters = self.ages[origin], self.ages[target]
        assert leaves and enters
        width = jnp.where(enters.weight > 0, enters.weight, 1.0)
        return arriving * jnp.minimum(leaves.weight / width, 1)


def at_least_zero(values: Array) -> Array:
    """Unlike a maximum, this leaves the whole derivative at zero. NaN stays."""
    return jnp.where(values < 0, 0.0, values)
