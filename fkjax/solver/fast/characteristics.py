"""The scan's steps for the methods that follow cohorts at Gauss nodes along characteristics."""

from typing import Any

import numpy as np

from fkjax.lazy import Array, jax, jnp
from fkjax.model.model import system
from fkjax.solver.audit import could_divide
from fkjax.solver.fast import births, doses
from fkjax.solver.fast.age_profile import AgeProfile
from fkjax.solver.fast.ages import AgeAxis, AgeNodes
from fkjax.solver.fast.cohorts import Cohorts, Step
from fkjax.solver.fast.substeps import Substeps
from fkjax.solver.grid.coefficients import Path
from fkjax.solver.grid.quadrature import gauss, lagrange
from fkjax.solver.grid.schedule import Events
from fkjax.solver.measuring import Snapshot
from fkjax.solver.scan import Stepper


class Characteristics(Stepper):
    """Without ages there is one cohort, which is never born and never ages out."""

    def __init__(
        self,
        cohorts: Cohorts,
        axis: AgeAxis,
        substeps: Any,
        division: Any,
        policy: Any,
        audits: bool,
    ) -> None:
        self.cohorts, self.axis, self.mesh, self.model = cohorts, axis, cohorts.mesh, axis.model
        self._substeps = Substeps(cohorts, axis, substeps, division, policy, self.prepare)
        self._audits = audits and not self.model.fertility.is_zero

    def start(self) -> tuple[Array, Snapshot]:
        faces = self.axis.faces_at(0)
        nodes = self.axis.rule(faces)
        state = self.cohorts.load(self.model.initial, 0.0, nodes.ages, nodes.span)
        state = doses.treat(self.cohorts, self.axis, state, nodes, 0, True)
        return state, self._snapshot(state, 0.0, faces, nodes)

    def prepare(self, event: Events) -> Step:
        time, length = self.axis.time(event.step), event.length
        before = self.axis.faces_at(event.step)
        after = self.axis.faces_after(event, before)
        nodes = self.axis.rule(after)
        path = Path(time[None], jnp.zeros(1), length[None])
        if after is not None:
            is_newborn = np.arange(len(nodes.ages)) < self.axis.nodes
            lived = jnp.where(is_newborn, nodes.ages, length)
            path = Path(time + length - lived, jnp.maximum(nodes.ages - lived, 0.0), lived)
        return Step(event, time, before, after, nodes, path)

    def newborn(self, step: Step) -> Any:
        return None if step.faces_after is None else births.supplied(self.cohorts, self.axis, step)

    def shift(self, step: Step, newborn: Array | None, state: Array) -> Array:
        if newborn is None:
            return state
        nodes, layout = self.axis.nodes, self.axis.layout
        older = self._trim_oldest(step, state) if layout.side_steps else state[..., :-nodes]
        shifted = jnp.concatenate([newborn, older], axis=-1)
        if not layout.parts:
            return shifted
        # The later parts of a step carry on with the same cohorts, in an array of the same shape.
        if layout.side_steps:
            state = jnp.concatenate([state, state[..., -nodes:]], axis=-1)
        return jnp.where(step.event.part > 1, state, shifted)

    def advance(self, step: Step, state: Array) -> Array:
        return self._substeps.advance(step, state)

    def reproduce(self, step: Step, before: Array, after: Array) -> Array:
        if self.model.fertility.is_zero:
            return after
        moments = [(before, step.faces_before), (after, step.faces_after)]
        if self.axis.jumps is not None:
            # Cells pass a set age in mid-step, so the shape of the births within a step matters.
            half = self.prepare(step.event._replace(length=step.event.length / 2))
            midway = self.advance(half, self.shift(half, self.newborn(half), before))
            moments.insert(1, (midway, half.faces_after))
        newborn = births.with_offspring(self.cohorts, self.axis, step, moments)
        newborn = self._substeps.advance(step, newborn, slice(self.axis.nodes))
        return jnp.concatenate([newborn, after[..., self.axis.nodes :]], axis=-1)

    def dose(self, step: Step, state: Array) -> Array:
        event = step.event
        ends_step = event.is_kept & ((event.part == 0) | (event.part == self.axis.layout.parts))
        return doses.treat(self.cohorts, self.axis, state, step.nodes, event.step + 1, ends_step)

    def ageing_out(self, step: Step, before: Array) -> Any:
        if not self._audits:
            return 0.0
        nodes, at = self.axis.rule(step.faces_before), self.cohorts.coefficients.at
        densities = self.cohorts.densities(before)
        oldest = jnp.argmax(jnp.where(nodes.weights > 0, nodes.ages, -1.0))
        is_lost = could_divide(system(self.model), "", lambda rate, age: at(rate, step.time, age))
        leaving = self.mesh.integral(jnp.where(is_lost, densities[..., oldest, None], 0.0)).sum()
        count = jnp.vdot(self.mesh.integral(densities), nodes.weights)
        return jnp.where(step.event.is_kept & (count > 0), step.event.length * leaving / count, 0.0)

    def carried(self, event: Events, before: Array, after: Array) -> Array:
        return super().carried(event, before, after) if self.axis.layout.side_steps else after

    def snapshot(self, step: Step, state: Array) -> Snapshot:
        return self._snapshot(state, step.time + step.event.length, step.faces_after, step.nodes)

    def _snapshot(self, state: Array, time: Any, faces: Array, nodes: AgeNodes) -> Snapshot:
        densities = self.cohorts.densities(state)
        profile = AgeProfile(self.axis, self.cohorts.coefficients, time, faces, nodes, densities)
        return Snapshot(densities, profile.weights, profile.interpolation, time)

    def _trim_oldest(self, step: Step, state: Array) -> Array:
        """The state, with its oldest cell interpolated to the part still alive after the event."""
        nodes, cells, live = self.axis.nodes, self.axis.layout.age_cells, self.axis.live_cells
        oldest = (cells if live is None else live) - 1
        width = step.faces_before[oldest + 1] - step.faces_before[oldest]
        share = jnp.clip(1 - step.event.length / jnp.where(width > 0, width, 1.0), 0.0, 2.0)
        unit = gauss(nodes)[0]
        weights = lagrange(unit, share * jnp.asarray(unit), jnp)
        whole = jax.lax.dynamic_slice_in_dim(state, oldest * nodes, nodes, axis=-1)
        trimmed = jnp.tile(self.cohorts.combine(whole, weights), cells)
        younger = self.cohorts.coefficients.lift(np.arange(cells * nodes) < oldest * nodes)
        return jnp.where(younger, state, trimmed)
