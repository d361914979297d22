"""Reading observables and whole densities from the state of a coupled model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fkjax.lazy import Array, jnp
from fkjax.model.arrays import epsilon
from fkjax.model.formula.trees import TOTAL, own_density, value_of
from fkjax.observables import KINDS
from fkjax.solver.coupled.moment import Moment, Setting
from fkjax.solver.coupled.steady import balanced
from fkjax.solver.coupled.stepper import Instant
from fkjax.solver.measuring import Snapshot, measure, probe, whole_density
from fkjax.solver.observables import Observable

# A field below this share of its own peak is reported as 0: a drug long gone has no true digits.
GONE = 1e-12


@dataclass(frozen=True)
class Readings:
    """A run that has met a fault reads NaN."""

    setting: Setting
    observables: Sequence[Observable]
    grid: dict[str, np.ndarray] | None

    def _moment(self, instant: Instant, solves: bool) -> Moment:
        time, phase, state = instant
        moment = Moment(self.setting, time, phase, state.cells, state.fields)
        return (balanced(moment) if solves else moment).at_an_instant()

    def measure(self, instant: Instant) -> Array:
        mesh, parts, groups = self.setting.mesh, self.setting.parts, dict[Any, list[Observable]]()
        for each in self.observables:
            by_age = each.kind == "mean_age" or "age" in dict(each.at)
            groups.setdefault((each.of, by_age) if each.kind in KINDS else each.kind, []).append(
                each
            )
        moment = self._moment(instant, any(isinstance(key, str) for key in groups))
        columns = []
        for key, own in groups.items():
            if key in parts.fields or key in parts.observables:
                values = self._field(moment, instant, key)
                columns.append(probe(mesh, own, _plain(values), values[..., 0], averages=True))
            elif key[1]:
                columns.append(self._by_age(moment, key[0], own))
            else:
                density = moment.values[value_of(key[0] or TOTAL)]
                columns.append(measure(mesh, own, _plain(density)))
        order = [each for own in groups.values() for each in own]
        index = {each: column for column, each in enumerate(order)}
        values = jnp.concatenate(columns)[np.array([index[each] for each in self.observables])]
        return values * _soundness(instant)

    def whole(self, instant: Instant) -> tuple[Array, dict[str, Array]]:
        """The density of all cells, or of all that have ages, and each population and field."""
        assert self.grid is not None
        mesh, moment, each = self.setting.mesh, self._moment(instant, True), {}
        in_space = {name: points for name, points in self.grid.items() if name != "age"}
        for name, population in self.setting.parts.populations.items():
            if population.max_age is None:
                each[name] = whole_density(mesh, in_space, _plain(moment.values[value_of(name)]))
            else:
                each[name] = whole_density(mesh, self.grid, self._cohorts(moment, name))
        none = jnp.zeros(tuple(map(len, self.grid.values())))
        total = sum((density for density in each.values() if density.ndim == none.ndim), none)
        for name in self.setting.parts.fields:
            each[name] = whole_density(mesh, in_space, _plain(self._field(moment, instant, name)))
        sound = _soundness(instant)
        return total * sound, {name: array * sound for name, array in each.items() if name}

    def _field(self, moment: Moment, instant: Instant, name: str) -> Array:
        if name in self.setting.parts.observables:
            values = moment(self.setting.parts.observables[name])
        else:
            values = moment.values[value_of(name)]
            values = jnp.where(jnp.max(values) < GONE * instant.state.peaks[name], 0.0, values)
        return jnp.broadcast_to(values, (*self.setting.mesh.shape, 1))

    def _by_age(self, moment: Moment, population: str | None, own: list[Observable]) -> Array:
        """Observables of age, over one population or over all that have ages."""
        names = [population] if population else [name for name, a in moment.ages.items() if a]
        each = [self._cohorts(moment, name) for name in names]
        count = each[0].densities.shape[-1]

        def interpolation(ages: Array) -> tuple[Array, Array]:
            indices, weights = zip(*(one.interpolation(ages) for one in each), strict=True)
            shifted = [index + place * count for place, index in enumerate(indices)]
            return jnp.concatenate(shifted, -1), jnp.concatenate(weights, -1)

        together = Snapshot(
            jnp.concatenate([one.densities for one in each], axis=-1),
            lambda of: jnp.concatenate([one.age_weights(of) for one in each], axis=-1),
            interpolation,
        )
        return measure(self.setting.mesh, [replace(one, of=None) for one in own], together)

    def _cohorts(self, moment: Moment, name: str) -> Snapshot:
        """The density at an age comes from a cubic through its cohort and three beside it.

        Of the ways to pick those, the smoothest is taken (ENO), so none reaches across a jump.
        """
        ages, lift = moment.ages[name], self.setting.lift
        assert ages is not None
        is_live = ages.width.ravel() > epsilon() ** 0.5 * self.setting.step
        first = jnp.argmax(is_live)
        last, max_age = first + is_live.sum() - 1, self.setting.parts.populations[name].max_age
        densities = moment.values[own_density(name)]
        by_cohort = densities.reshape(-1, densities.shape[-1])
        roughness = jnp.abs(jnp.diff(jnp.pad(by_cohort, ((0, 0), (0, 3))), 3)).sum(axis=0)

        def interpolation(wanted: Array) -> tuple[Array, Array]:
            slack = 256 * epsilon() * (max_age or 0)  # an age on an edge belongs to the older side
            own = jnp.clip(jnp.searchsorted(ages.span["a"][1], wanted + slack), first, last)
            starts = own[:, None] - jnp.array([1, 2, 0, 3])[None]
            starts = jnp.maximum(jnp.minimum(starts, last - 3), first)
            bends = roughness[starts] * jnp.array([1.0, 2.0, 8.0, 8.0])[None]  # prefer the middle
            start = jnp.take_along_axis(starts, bends.argmin(axis=1)[:, None], axis=1)
            indices = start + jnp.arange(4)[None]
            is_used, nodes = indices <= last, ages.middle[jnp.minimum(indices, last)]
            counts = is_used[:, None] & is_used[:, :, None] & ~np.eye(4, dtype=bool)[None]
            gaps = jnp.where(counts, nodes[:, :, None] - nodes[:, None], 1.0)
            factors = jnp.where(counts, (wanted[:, None, None] - nodes[:, None]) / gaps, 1.0)
            weights = jnp.where(
                is_used & (wanted <= (max_age or 0))[:, None], factors.prod(-1), 0.0
            )
            return jnp.minimum(indices, last), lift(weights, len(ages.width.shape) + 1)

        return Snapshot(densities, lambda of: ages.width * lift(of(ages.middle, {})), interpolation)


def _plain(values: Array) -> Snapshot:
    """What has no ages is a single cohort."""
    unused: Any = None
    return Snapshot(values, lambda _: jnp.ones(1), unused)


def _soundness(instant: Instant) -> Array:
    return jnp.where(jnp.isfinite(instant.state.watch.failure_time).any(), jnp.nan, 1.0)
