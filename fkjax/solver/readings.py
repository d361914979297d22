"""Reading observables and whole densities from the state of the engine."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fkjax.lazy import Array, jnp
from fkjax.model.arrays import epsilon, weighted_sum
from fkjax.model.formula.trees import TOTAL, own_density, value_of
from fkjax.model.model import Model
from fkjax.observables import KINDS
from fkjax.solver.carving import shares_at
from fkjax.solver.contents import Instant
from fkjax.solver.equations import Equations, Evaluator
from fkjax.solver.geometry import Mesh
from fkjax.solver.measuring import Snapshot, measure, probe, whole_density
from fkjax.solver.memory import outcome
from fkjax.solver.observables import Observable
from fkjax.solver.steady import with_steady_fields

# A field below this share of its own peak is reported as 0: a drug long gone has no true digits.
GONE = 1e-12


@dataclass(frozen=True)
class Readings:
    """A run that has met a fault reads NaN."""

    equations: Equations
    observables: Sequence[Observable]
    grid: dict[str, np.ndarray] | None
    is_on_cells: bool = False  # whether the grid's points are the centres of cells

    def _evaluator(self, instant: Instant, solves: bool) -> Evaluator:
        time, phase, contents = instant
        now = Evaluator(self.equations, time, phase, contents.cells, contents.fields)
        return (with_steady_fields(now) if solves else now).at_an_instant()

    def measure(self, instant: Instant) -> Array:
        mesh, parts, groups = (
            self.equations.mesh,
            self.equations.parts,
            dict[Any, list[Observable]](),
        )
        for each in self.observables:
            by_age = each.kind == "mean_age" or "age" in dict(each.at)
            groups.setdefault((each.of, by_age) if each.kind in KINDS else each.kind, []).append(
                each
            )
        now = self._evaluator(
            instant, any(isinstance(key, str) and key not in parts.outcomes for key in groups)
        )
        columns = []
        for key, own in groups.items():
            if key in parts.outcomes:
                columns.append(outcome(self.equations, key, instant.contents.memory)[None])
            elif key in parts.fields or key in parts.observables:
                values = self._field(now, instant, key)
                columns.append(probe(mesh, own, _plain(values), values[..., 0], averages=True))
            elif key[1]:
                columns.append(self._by_age(now, key[0], own))
            else:
                density = now.values[value_of(key[0] or TOTAL)]
                columns.append(measure(mesh, own, _plain(density)))
        order = [each for own in groups.values() for each in own]
        index = {each: column for column, each in enumerate(order)}
        values = jnp.concatenate(columns)[np.array([index[each] for each in self.observables])]
        return values * _soundness(instant)

    def whole(self, instant: Instant) -> tuple[Array, dict[str, Array]]:
        """The density of all cells, or of all that have ages, and each population and field."""
        assert self.grid is not None
        mesh, now, each = self.equations.mesh, self._evaluator(instant, True), {}
        in_space = {name: points for name, points in self.grid.items() if name != "age"}
        for name, population in self.equations.parts.populations.items():
            if population.max_age is None or "age" not in self.grid:
                each[name] = whole_density(mesh, in_space, _plain(now.values[value_of(name)]))
            else:
                each[name] = whole_density(mesh, self.grid, self._cohorts(now, name))
        none = jnp.zeros(mesh.shape if mesh.has_voxels else tuple(map(len, self.grid.values())))
        total = sum((density for density in each.values() if density.ndim == none.ndim), none)
        for name in filter(str.isidentifier, self.equations.parts.fields):  # not the hidden ones
            each[name] = whole_density(mesh, in_space, _plain(self._field(now, instant, name)))
        sound = _soundness(instant)
        if mesh.carving and not mesh.has_voxels:
            sound = sound * (shares_at(self.equations.model, in_space, self.is_on_cells) > 0)

        def sounded(array: Array) -> Array:
            return array * jnp.broadcast_to(sound, array.shape)

        return sounded(total), {name: sounded(array) for name, array in each.items() if name}

    def _field(self, now: Evaluator, instant: Instant, name: str) -> Array:
        if name in self.equations.parts.observables:
            values = now(self.equations.parts.observables[name])
        else:
            values = now.values[value_of(name)]
            values = jnp.where(jnp.max(values) < GONE * instant.contents.peaks[name], 0.0, values)
        return jnp.broadcast_to(values, (*self.equations.mesh.shape, 1))

    def _by_age(self, now: Evaluator, population: str | None, own: list[Observable]) -> Array:
        """Observables of age, over one population or over all that have ages."""
        names = [population] if population else [name for name, a in now.ages.items() if a]
        each = [self._cohorts(now, name) for name in names]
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
        return measure(self.equations.mesh, [replace(one, of=None) for one in own], together)

    def _cohorts(self, now: Evaluator, name: str) -> Snapshot:
        """The density at an age comes from a cubic through its cohort and three beside it.

        Of the ways to pick those, the smoothest is taken (ENO), so none reaches across a jump.
        """
        ages, lift = now.ages[name], self.equations.lift
        assert ages is not None
        is_live = ages.width.ravel() > epsilon() ** 0.5 * self.equations.step
        first = jnp.argmax(is_live)
        last, max_age = first + is_live.sum() - 1, self.equations.parts.populations[name].max_age
        densities = now.values[own_density(name)]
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


def measure_single(
    model: Model, mesh: Mesh, observables: Sequence[Observable], snapshot: Snapshot
) -> Array:
    """`measure` for a fast scheme's one population, with the model's own observables too."""
    plain = [each for each in observables if each.kind in KINDS]
    found, own = [measure(mesh, plain, snapshot)], [o for o in observables if o.kind not in KINDS]
    if not own:
        return found[0]
    total = weighted_sum(
        snapshot.densities, snapshot.age_weights(lambda ages, _: jnp.ones_like(ages))
    )
    equations, zero = Equations(model, mesh, jnp.ones(()), 0), jnp.zeros(())
    now = Evaluator(equations, snapshot.time + zero, zero, {}, {}).with_total(total[..., None])
    for name in dict.fromkeys(each.kind for each in own):
        values = now.at_an_instant()(equations.parts.observables[name])
        values, probes = (
            jnp.broadcast_to(values, (*mesh.shape, 1)),
            [o for o in own if o.kind == name],
        )
        found.append(probe(mesh, probes, _plain(values), values[..., 0], averages=True))
        plain += probes
    return jnp.concatenate(found)[np.array([plain.index(each) for each in observables])]


def _plain(values: Array) -> Snapshot:
    """What has no ages is a single cohort."""
    unused: Any = None
    return Snapshot(values, lambda _: jnp.ones(1), unused)


def _soundness(instant: Instant) -> Array:
    return jnp.where(jnp.isfinite(instant.contents.watch.failure_time).any(), jnp.nan, 1.0)
