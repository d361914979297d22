"""One run on the clock of a coupled model: its size, its plan on finite volumes, and its scan."""

from typing import Any, NamedTuple

import numpy as np

from fkjax.lazy import jax, jnp
from fkjax.model.model import Model, system
from fkjax.solver.coupled.clock import Clock, Cuts, fixed_cuts, padded, wind
from fkjax.solver.coupled.moment import Setting
from fkjax.solver.coupled.readings import Readings
from fkjax.solver.coupled.stepper import Coupled
from fkjax.solver.coupled.substep import STAGES
from fkjax.solver.grid.breakpoints import age_corners, breakpoints
from fkjax.solver.grid.mesh import cell_mesh
from fkjax.solver.grid.schedule import Events
from fkjax.solver.loops import RESIDUALS_PER_SUBSTEP, STORED_NUMBERS, Checkpointed, ForwardOnly
from fkjax.solver.methods.base import Output, Plan, step_count
from fkjax.solver.observables import Request, density_grid
from fkjax.solver.padding import Padding, pad_axis, spare_work, standard_size
from fkjax.solver.saving import Saver
from fkjax.solver.scan import march

STAGE_COST = 0.3  # of one of Euler's steps, in the updates of `Method.work`
# The standard sizes that padding starts from: see padding.py.
STANDARD_CUTS, STANDARD_AGE_CELLS, STANDARD_CELLS = 1024, 128, 128


class Counts(NamedTuple):
    """A run's resolution."""

    cells: int
    period_cells: int
    substeps: int
    grading: int


class Shape(NamedTuple):
    """What a run is compiled for. None stands for a count that it takes as an argument."""

    cells: int | None
    age_cells: int
    substeps: int | None


def state_size(model: Model, cells: int, period_cells: int) -> int:
    parts = system(model)
    cohorts = sum(period_cells + 1 if each.max_age else 1 for each in parts.populations.values())
    return (cohorts + len(parts.fields)) * cells ** len(model.axes)


def event_count(model: Model, period_cells: int, grading: int, outputs: int) -> int:
    """About how many events the clock has."""
    lives = {each.max_age for each in system(model).populations.values() if each.max_age}
    per_step = max(len(lives), 1) + len(age_corners(model))
    records = sum(len(model.parameters[dose.records]) for dose in model.doses if dose.records)
    breaks = (len(breakpoints(model).fixed) + records) * (1 + grading)
    return step_count(model, period_cells) * per_step + breaks + outputs


def work(model: Model, counts: Counts, outputs: int, least_size: int) -> float:
    events = event_count(model, counts.period_cells, counts.grading, outputs)
    size = max(state_size(model, counts.cells, counts.period_cells), least_size)
    return STAGE_COST * STAGES * size * counts.substeps * events


def standard(model: Model, cuts: Cuts) -> Cuts:
    """Padded. Only with ages are the steps refined, and so the cuts."""
    return padded(cuts, standard_size(len(cuts.times), STANDARD_CUTS if model.max_age else 32))


def plan(
    model: Model, times: Any, request: Request, counts: Counts, pads: bool
) -> tuple[Any, Shape]:
    """The arrays and the shape of a run. One that `pads` has no reverse mode."""
    cells, period_cells, substeps, grading = counts
    cuts = fixed_cuts(model, period_cells, grading, times, request.switch_room)
    age_cells = period_cells if model.max_age else 0
    if not pads:
        return (cuts, Padding()), Shape(cells, age_cells, substeps)

    def is_cheap(cells_room: int, age_room: int) -> bool:
        spare = state_size(model, cells_room, age_room) - state_size(model, cells, age_cells)
        return STAGE_COST * STAGES * spare * substeps * len(cuts.times) <= spare_work(request)

    shape, padding = Shape(cells if model.axes else 1, age_cells, None), Padding(substeps=substeps)
    if age_cells and is_cheap(cells, room := standard_size(age_cells, STANDARD_AGE_CELLS)):
        shape = shape._replace(age_cells=room)
    if len(model.axes) == 1 and is_cheap(
        room := standard_size(cells, STANDARD_CELLS), shape.age_cells
    ):
        axis = pad_axis(model, request, cell_mesh(model, cells).axes[0], cells, room)
        shape, padding = shape._replace(cells=None), padding._replace(axes=(axis,))
    return (standard(model, cuts), padding), shape


def with_open_substeps(plan: Plan, substeps: Any) -> Plan:
    """The plan with its substeps as an argument, which may be traced. It has no reverse mode."""
    cuts, padding, *rest = plan.arrays
    arrays = cuts, padding._replace(substeps=substeps), *rest
    return Plan(arrays, plan.layout._replace(substeps=None), plan.method)


def integrate(model: Model, arrays: Any, shape: Shape, request: Request) -> Output:
    cuts, padding = arrays
    mesh = padding.mesh(model, request) or cell_mesh(model, shape.cells or 1)
    setting, clock = Setting(model, mesh, cuts.step, shape.age_cells), wind(model, cuts)
    size = state_size(model, max(mesh.shape, default=1), shape.age_cells)
    loop, recomputes = loop_for(clock, request, size, shape.substeps and STAGES * shape.substeps)
    stepper = Coupled(setting, clock, shape.substeps or padding.substeps, recomputes)
    return scan(stepper, cuts, loop, request)


def loop_for(clock: Clock, request: Request, size: int, stages: int | None) -> tuple[Any, bool]:
    """The loop, and whether a reverse pass recomputes an event's `stages`, if those are known."""
    if stages is None:
        return ForwardOnly(clock.rows.max(), len(request.observables)), False
    return Checkpointed(size, stages), size * stages * RESIDUALS_PER_SUBSTEP > STORED_NUMBERS


def scan(stepper: Coupled, cuts: Cuts, loop: Any, request: Request) -> Output:
    clock, count = stepper.clock, len(stepper.clock.start)
    events = Events(jnp.arange(count), clock.length, np.ones(count, bool), np.zeros(count, int))
    readings = Readings(stepper.measuring, request.observables, density_grid(stepper.setting.model))
    whole = readings.whole if request.density else None
    saver = Saver(
        readings.measure, whole, len(request.labels), clock.rows, count, reads_start=False
    )
    measured, saved, last = march(
        stepper, jax.tree.map(jnp.asarray, events), saver, loop, request.ticker
    )
    soundness = jnp.where(cuts.switches.overflow, jnp.nan, 1.0)
    density, densities = saved or (None, None)
    faults = last.watch.failure_time
    return Output(measured[clock.rows] * soundness, density, densities=densities, faults=faults)
