"""The methods that follow one population's cohorts along their characteristics.

They share the grid in time and age and the scan's steps, and differ in how they store a cohort.
"""

from typing import Any, ClassVar, Self

from fkjax.lazy import jax, jnp
from fkjax.model.model import Model, varies_in_time
from fkjax.solver.audit import Audit
from fkjax.solver.fast.ages import AgeAxis
from fkjax.solver.fast.characteristics import Characteristics
from fkjax.solver.fast.cohorts import Cohorts
from fkjax.solver.grid.breakpoints import age_corners
from fkjax.solver.grid.schedule import TimeGrid, follow_parameters, make_schedule
from fkjax.solver.loops import Checkpointed, ForwardOnly
from fkjax.solver.methods.base import (
    COHORT_COST,
    Level,
    Output,
    PreparedRun,
    step_count,
)
from fkjax.solver.methods.refinable import Refinable
from fkjax.solver.observables import Request
from fkjax.solver.padding import (
    GROWTH,
    MOST_OBSERVABLES,
    STANDARD_EVENTS,
    Padding,
    pad_time,
    spare_work,
    standard_size,
)
from fkjax.solver.saving import Saver
from fkjax.solver.scan import march


class CohortMethod(Refinable):
    standard_age_cells: ClassVar[int]  # enough for the usual first guess; see padding.py
    age_nodes: int

    # What each method states.

    def first_step_parts(self, model: Model) -> int:
        """How many times the substeps the first step takes, or 0 if it is like any other."""
        return 0

    def cohort_size(self, model: Model) -> int:
        """The numbers that are worked on for each cohort."""
        raise NotImplementedError

    def cohorts(self, model: Model, request: Request, padding: Padding) -> Cohorts:
        raise NotImplementedError

    def standard_space(self, model: Model) -> int:
        """The size that its `space_field` is padded to."""
        raise NotImplementedError

    def pad_space(self, model: Model, request: Request, padding: Padding) -> tuple[Padding, Self]:
        """The padding with a mesh of the standard size, and the method less its own size."""
        raise NotImplementedError

    # Cost.

    def state_size(self, model: Model, period_cells: int) -> int:
        return self.cohort_size(model) * (period_cells * self.age_nodes if model.max_age else 1)

    def work(self, model: Model, period_cells: int, outputs: int) -> float:
        overhead = 0
        if model.max_age is not None:
            period_cells += self.grading * outputs
            overhead = COHORT_COST * period_cells * self.age_nodes
        size = max(self.state_size(model, period_cells) + overhead, self.least_work(model))
        return float(size) * self.substeps * (step_count(model, period_cells) + outputs)

    # Running.

    def plan(
        self, model: Model, times: Any, request: Request, level: Level, padded: bool
    ) -> PreparedRun:
        grid = TimeGrid(
            level.period_cells, level.is_bisected, self.grading, self.first_step_parts(model)
        )
        schedule, layout = make_schedule(model, grid, times, request.switch_slots, exact=padded)
        shape, padding = self.with_counts(steps=1, grading=0), Padding()
        if not padded:
            return PreparedRun((schedule, padding), layout, shape)

        # With births the steps are refined, not the substeps, and a single one compiles faster.
        # Jumps in age put even that in a loop, and make compiling dearer than spare age cells.
        has_jumps = bool(age_corners(model))
        if self.substeps > 1 or model.fertility.is_zero or has_jumps:
            shape, padding = shape.with_counts(substeps=1), Padding(substeps=self.substeps)
        events, age_cells, dimensions = len(schedule.events.step), layout.age_cells, len(model.axes)
        smallest = self.standard_age_cells
        if has_jumps and not dimensions:
            is_quick = events <= STANDARD_EVENTS and not varies_in_time(model)
            smallest *= GROWTH**2 if is_quick else GROWTH
        age_slots = standard_size(age_cells, smallest) if age_cells else 0
        size = max(self.counts(self.space_field))

        def is_cheap(slots: int) -> bool:
            spare = slots**dimensions * (age_slots or 1) - size**dimensions * (age_cells or 1)
            nodes = self.age_nodes if age_cells else 1
            return spare * nodes * events * self.substeps <= spare_work(request)

        if events and len(request.observables) <= MOST_OBSERVABLES and is_cheap(size):
            padding = padding._replace(events=events, age_cells=age_cells or None)
            schedule, layout = pad_time(schedule, layout, age_slots)
            if dimensions and is_cheap(self.standard_space(model)):
                padding, shape = shape.pad_space(model, request, padding)
        return PreparedRun((schedule, padding), layout, shape)

    def integrate(self, model: Model, arrays: Any, layout: Any, request: Request) -> Output:
        schedule, padding = follow_parameters(model, arrays[0], layout), arrays[1]
        cohorts = self.cohorts(model, request, padding)
        size = cohorts.size * (layout.age_cells * self.age_nodes or 1)
        loop: Checkpointed | ForwardOnly = Checkpointed(size, self.substeps)
        event_count = len(schedule.events.step)
        if padding.events is not None:
            loop = ForwardOnly(padding.events, len(request.observables))
            event_count = event_count if age_corners(model) else 0  # cut cells are dear to measure
        axis = AgeAxis(model, schedule, layout, self.age_nodes, padding.age_cells)
        substeps = self.substeps if padding.substeps is None else padding.substeps
        stepper = Characteristics(
            cohorts, axis, substeps, padding.division, loop.substep_policy, request.audits
        )
        saver = Saver.of(model, cohorts.mesh, request, schedule.rows, event_count)
        measured, last = march(stepper, schedule.events, saver, loop, request.ticker)
        audit = Audit.blank(1)._replace(aged_out=last.aged_out[None]) if request.audits else None
        output = Output(measured[schedule.rows], last.saved, audit=audit)
        if schedule.motion is None:
            return output
        soundness = jnp.where(schedule.motion.switches.overflow, jnp.nan, 1.0)
        return jax.tree.map(lambda array: array * soundness, output)
