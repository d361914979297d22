"""A coupled model at one instant: its cohorts' ages, and the value of every formula.

Every array has the shape (*space, cohorts), with 1 along an axis on which it does not vary. A
population with no ages, and a field, have one cohort. Otherwise cohort j holds the cells that were
born in one step, which at the `phase` τ of the present step are aged (j - 1)·Δ + τ to j·Δ + τ.
It stores their mean density. Cohort 0 is still being born, and stores its count over Δ.
"""

import copy
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fkjax.lazy import Array, jnp
from fkjax.model.arrays import epsilon, weighted_sum
from fkjax.model.formula import Formula, evaluate
from fkjax.model.formula.trees import TOTAL, count_of, own_density, value_of
from fkjax.model.model import Model, formulas, system
from fkjax.model.parts import Named
from fkjax.model.system import System
from fkjax.solver.coupled.thresholds import Thresholds, guarded, share
from fkjax.solver.grid.coefficients import Coefficients
from fkjax.solver.grid.mesh import Mesh, Span

Arrays = dict[str, Array]


class Ages(NamedTuple):
    """Of each cohort of one population: the part of its ages that lies within a life."""

    middle: Array
    width: Array
    weight: Array  # turns what it stores into a count
    fill: Array  # turns its density into what it stores
    span: Span


class Setting:
    """What does not change in a run. Its `parts` have shares in place of tests on the state."""

    def __init__(self, model: Model, mesh: Mesh, step: Array, age_cells: int) -> None:
        self.model, self.mesh, self.step, self.age_cells = model, mesh, step, age_cells
        self.coefficients = Coefficients(model, mesh, cuts_ages=True)
        self.lift = self.coefficients.lift
        thresholds, written = Thresholds(), system(model)

        def blended(part: Any) -> Any:
            rewrite = guarded if getattr(part, "steady", False) else thresholds.blended
            return part.with_formulas({key: rewrite(each) for key, each in part.formulas.items()})

        populations = Named((name, blended(each)) for name, each in written.populations.items())
        fields = Named((name, blended(each)) for name, each in written.fields.items())
        transfers = tuple(map(blended, written.transfers))
        self.switches_in_time = list(thresholds.switches)  # the rest are read at instants alone
        observables = Named((n, thresholds.blended(f)) for n, f in written.observables.items())
        doses = tuple(map(blended, written.doses))
        self.parts = System(populations, transfers, fields, doses, observables)
        self.switches = thresholds.switches
        self.names = frozenset().union(*(each.names for each in formulas(model).values()))

    @staticmethod
    def readable(density: Array) -> Array:
        """A population's density as formulas see it."""
        return at_least_zero(density)

    def integral(self, values: Array) -> Array:
        """Over space."""
        for index, axis in enumerate(self.mesh.axes):
            weights = jnp.asarray(self.mesh.along(index, axis.weights))
            values = jnp.sum(values * weights, axis=index, keepdims=True)
        return values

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


class Moment:
    """The populations' `cells` and the `fields` at one time."""

    def __init__(
        self, setting: Setting, time: Array, phase: Array, cells: Arrays, fields: Arrays
    ) -> None:
        self.setting, self.time, self.cells = setting, time, cells
        self.ages = {name: setting.ages(name, phase) for name in cells}
        self.fields: Arrays = {}
        self.values: dict[str, Any] = {}
        total: Any = 0.0
        for name, stored in cells.items():
            stored = setting.readable(stored)
            density = own = stored
            if ages := self.ages[name]:
                density = self.over_age(name, stored)
                own = stored / jnp.where(ages.fill > epsilon(), ages.fill, 1.0)
            self.values[own_density(name)] = own
            self._name(name, density)
            total = total + density
        self._name(TOTAL, total)
        self._take(fields)

    def _name(self, name: str, density: Array) -> None:
        self.values[value_of(name)] = density
        if count_of(name) in self.setting.names:
            self.values[count_of(name)] = self.setting.integral(density)

    def _take(self, fields: Arrays) -> None:
        self.fields = self.fields | fields
        for name, value in fields.items():
            self._name(name, at_least_zero(value))

    def with_values(self, values: Mapping[str, Any]) -> "Moment":
        other = copy.copy(self)
        other.values = self.values | dict(values)
        vars(other).pop("coefficients", None)
        return other

    def with_fields(self, fields: Arrays) -> "Moment":
        other = self.with_values({})
        other._take(fields)
        return other

    def switch_values(self, names: Any) -> Arrays:
        values, switches = self.coefficients.values(self.time, 0.0), self.setting.switches
        return {name: self.setting.lift(evaluate(switches[name], values, jnp)) for name in names}

    def at_an_instant(self) -> "Moment":
        """With the shares of the tests over each cell, and over no stretch of time."""
        switches = self.switch_values(self.setting.switches)
        return self.with_values({name: share(each, each) for name, each in switches.items()})

    @cached_property
    def coefficients(self) -> Coefficients:
        return self.setting.coefficients.with_values(self.values)

    def __call__(self, formula: Formula, population: str | None = None) -> Array:
        """A formula's mean over each cell, and over each cohort of the population."""
        ages = None if population is None else self.ages[population]
        if ages is None:
            return self.coefficients.at(formula, self.time, 0.0)
        return self.coefficients.at(formula, self.time, ages.middle, ages.span)

    def over_age(self, population: str, stored: Array) -> Array:
        ages = self.ages[population]
        return stored if ages is None else weighted_sum(stored, ages.weight)[..., None]


def at_least_zero(values: Array) -> Array:
    """Unlike a maximum, this leaves the whole derivative at zero. NaN stays."""
    return jnp.where(values < 0, 0.0, values)
