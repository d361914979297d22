"""Cohorts along their characteristics: birth, ageing, doses and ageing out.

Each age cell holds cohorts at its Gauss nodes, so no cohort sits at age 0, at the maximum age or
on the line a = t. How a cohort is stored and advanced is left to the method.
"""

from collections.abc import Callable
from typing import Any, Protocol

import jax
import jax.numpy as jnp
from jax import Array

from fkjax.model.formula import Formula
from fkjax.model.jumps import Span
from fkjax.solver.coefficients import Coefficients, Path, node_spans
from fkjax.solver.mesh import Mesh
from fkjax.solver.observables import Snapshot
from fkjax.solver.quadrature import gauss, lagrange
from fkjax.solver.schedule import Events, Layout, Schedule


class Cohorts(Protocol):
    """A way to store cohorts. States have them on the last axis, youngest first."""

    mesh: Mesh
    coefficients: Coefficients

    def load(self, formula: Formula, time: Any, age: Array, span: Span, aligned: str) -> Array:
        """Cohorts with the density that a formula gives."""

    def prepare(self, path: Path) -> Any:
        """The part of a step that does not depend on the state."""

    def advance(self, prepared: Any, state: Array, /) -> Array: ...

    def densities(self, state: Array) -> Array: ...

    def scale(self, state: Array, factor: Array) -> Array:
        """Multiply the densities."""

    def combine(self, state: Array, weights: Array) -> Array:
        """New cohorts whose densities are weighted sums, a row of `weights` for each."""


class Characteristics:
    """The steps of the scan, for Galerkin and for finite volumes."""

    def __init__(
        self,
        cohorts: Cohorts,
        schedule: Schedule,
        layout: Layout,
        nodes: int,
        substeps: int | Array,
    ) -> None:
        self.cohorts, self.schedule, self.layout = cohorts, schedule, layout
        self.mesh, self.model = cohorts.mesh, cohorts.coefficients.model
        self.nodes, self.substeps = nodes, substeps
        self._births = schedule.faces[::-1]
        self._wrap: Callable[[Any], Any] = lambda function: function

    def save_memory(self) -> None:
        """Recompute the inside of each substep in a reverse pass."""
        self._wrap = jax.checkpoint

    def _time(self, step: Any) -> Array:
        return self.schedule.faces[step + self.layout.age_cells]

    def _age_faces(self, step: Any) -> Array:
        """The faces of the age cells at the start of a step."""
        cells = self.layout.age_cells
        if self.layout.uniform:
            return self.schedule.faces[cells] - self.schedule.faces[cells::-1]
        first = len(self._births) - 1 - cells - step
        return self._time(step) - jax.lax.dynamic_slice_in_dim(self._births, first, cells + 1)

    def _faces_after(self, event: Events) -> Array:
        """The faces of the cells that `advance` returns."""
        if self.layout.uniform:
            return self._age_faces(0)
        faces = jnp.concatenate([jnp.zeros(1), self._age_faces(event.step)[:-1] + event.length])
        return jnp.append(faces, self.model.max_age) if self.layout.partial else faces

    def start(self) -> tuple[Array, Snapshot]:
        faces = self._age_faces(0) if self.layout.age_cells else None
        ages, span = self._ages(faces)
        state = self.cohorts.load(self.model.initial, 0.0, ages, span, "a")
        state = self._dose(state, 0, 1.0, faces)
        return state, self._snapshot(state, faces)

    def _ages(self, faces: Array | None) -> tuple[Array, Span]:
        if faces is None:
            return jnp.zeros(1), {}
        ages, _, low, high = node_spans(faces, self.nodes)
        return ages, {"a": (low, high)}

    def advance(self, state: Array, event: Events) -> tuple[Array, Snapshot]:
        """The cohorts at the end of an event, with the newborn in front."""
        time = self._time(event.step)
        if self.layout.age_cells:
            faces = self._faces_after(event)
            state = self._age(state, time, event, faces)
        else:
            faces = None
            path = Path(time[None], jnp.zeros(1), event.length[None])
            state = self._follow(state, path, lived=time[None])
        state = self._dose(state, event.step + 1, 1.0 * event.commit, faces)
        return state, self._snapshot(state, faces)

    def _age(self, state: Array, time: Array, event: Events, faces: Array) -> Array:
        nodes, length = self.nodes, event.length
        ages, _, low, high = node_spans(faces, nodes)
        lengths = jnp.concatenate([ages[:nodes], jnp.full(len(ages) - nodes, length)])
        path = Path(time + length - lengths, jnp.maximum(ages - lengths, 0.0), lengths)
        lived = jnp.minimum(path.age, path.time)

        born = {"t": (time + length - high[:nodes], time + length - low[:nodes])}
        newborn = self.cohorts.load(
            self.model.newborn, path.time[:nodes], jnp.zeros(nodes), born, "t"
        )
        older = state[..., :-nodes]
        if self.layout.partial:
            older = jnp.concatenate([older, self._survivors(state, event)], axis=-1)
        if self.model.fertility.is_zero:
            return self._follow(jnp.concatenate([newborn, older], axis=-1), path, lived)

        # Births at both ends of the event, interpolated. For those at its end, the cells born
        # within it are stood in for by the first of them; that keeps second order.
        older = self._follow(older, Path(*(part[nodes:] for part in path)), lived[nodes:])
        first = self._offspring(state, time, self._age_faces(event.step))
        stand_in = self._with_offspring(newborn, first, first)
        last = self._offspring(jnp.concatenate([stand_in, older], axis=-1), time + length, faces)
        newborn = self._with_offspring(newborn, first, last)
        newborn = self._follow(newborn, Path(*(part[:nodes] for part in path)), lived[:nodes])
        return jnp.concatenate([newborn, older], axis=-1)

    def _survivors(self, state: Array, event: Events) -> Array:
        """The oldest cell, cut back to the part that is below the maximum age after the event."""
        faces = self._age_faces(event.step)
        width = faces[-1] - faces[-2]
        share = jnp.clip(1 - event.length / jnp.where(width > 0, width, 1.0), 0.0, 2.0)
        unit = gauss(self.nodes)[0]
        weights = lagrange(unit, share * jnp.asarray(unit), jnp)
        return self.cohorts.combine(state[..., -self.nodes :], weights)

    def _offspring(self, state: Array, time: Array, faces: Array) -> Array:
        """∫ fertility·u da, as one cohort."""
        ages, weights, low, high = node_spans(faces, self.nodes)
        return self._integral(state, time, ages, weights, {"a": (low, high)})

    def _integral(
        self, state: Array, time: Array, ages: Array, weights: Array, span: Span
    ) -> Array:
        fertility = self.cohorts.coefficients.at(self.model.fertility, time, ages, span)
        return self.cohorts.combine(self.cohorts.scale(state, fertility), weights[None])

    def _with_offspring(self, newborn: Array, first: Array, last: Array) -> Array:
        earliness = jnp.asarray(gauss(self.nodes)[0])[:, None]
        weights = jnp.concatenate([jnp.eye(self.nodes), earliness, 1 - earliness], axis=1)
        return self.cohorts.combine(jnp.concatenate([newborn, first, last], axis=-1), weights)

    def _follow(self, state: Array, path: Path, lived: Array) -> Array:
        """Advance along paths, in substeps that crowd towards the start of a cohort's life.

        That is where data meet the walls and narrow seeds collapse, on scales far below the step.
        """
        if isinstance(self.substeps, int) and self.substeps == 1:
            return self.cohorts.advance(self.cohorts.prepare(path), state)
        life = path.length + lived
        youth = (path.length / jnp.where(life > 0, life, 1.0)) ** 2

        def fraction(index: Array) -> Array:
            even = index.astype(youth.dtype) / jnp.asarray(self.substeps, youth.dtype)
            return even + youth * (even**3 - even)

        def substep(index: Array, state: Array) -> Array:
            part = path.part(fraction(index), fraction(index + 1))
            return self.cohorts.advance(self.cohorts.prepare(part), state)

        return jax.lax.fori_loop(0, self.substeps, self._wrap(substep), state)

    def _dose(self, state: Array, face: Any, given: Any, faces: Array | None) -> Array:
        for index, dose in enumerate(self.model.doses):
            count = self.schedule.doses[face, index] * given
            # The kill is evaluated at dose times alone, as it need not make sense at others.
            times = jnp.asarray(dose.times)
            time = times[jnp.argmin(jnp.abs(times - self._time(face)))]
            kill = self.cohorts.coefficients.at(dose.kill, time, *self._ages(faces), aligned="a")
            survival = jnp.where(kill < 0, jnp.nan, 1 - kill)
            for repeat in range(max(map(dose.times.count, dose.times))):
                state = self.cohorts.scale(state, jnp.where(count > repeat, survival, 1.0))
        return state

    def _snapshot(self, state: Array, faces: Array | None) -> Snapshot:
        densities = self.cohorts.densities(state)
        if faces is None:
            return Snapshot(densities, jnp.zeros(1), jnp.ones(1), None)
        ages, weights, _, _ = node_spans(faces, self.nodes)

        def locate(wanted: Array) -> tuple[Array, Array]:
            # An age on a face is read from the older side, on every grid alike.
            slack = faces[-1] * self.cohorts.coefficients.margin * 64
            inside = jnp.minimum(wanted + slack, faces[-1] - slack)
            cell = jnp.sum(faces[None, 1:] <= inside[:, None], axis=1)
            position = (wanted - faces[cell]) / (faces[cell + 1] - faces[cell])
            indices = cell[:, None] * self.nodes + jnp.arange(self.nodes)[None]
            return indices, lagrange(gauss(self.nodes)[0], position, jnp)

        return Snapshot(densities, ages, weights, locate)
