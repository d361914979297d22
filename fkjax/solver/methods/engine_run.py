"""One run of the engine: its size, its plan on finite volumes, and its scan."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fkjax.lazy import jax, jnp
from fkjax.model.arrays import is_traced
from fkjax.model.model import Model, anatomy, system
from fkjax.solver.carving import carved, carving_of
from fkjax.solver.contents import Contents
from fkjax.solver.control import MOST_TRIALS, Control
from fkjax.solver.engine import Engine
from fkjax.solver.equations import Equations
from fkjax.solver.events import Bookmark, Cuts, Timeline, fixed_cuts, padded, timeline_of, visits
from fkjax.solver.geometry import Cells, cell_counts, cell_mesh
from fkjax.solver.grid.breakpoints import age_corners, breakpoints
from fkjax.solver.grid.schedule import Events
from fkjax.solver.loops import RESIDUALS_PER_SUBSTEP, STORED_NUMBERS, Checkpointed, ForwardOnly
from fkjax.solver.methods.base import Output, PreparedRun, step_count
from fkjax.solver.observables import Request
from fkjax.solver.padding import Padding, pad_axis, spare_work, standard_size
from fkjax.solver.readings import Readings
from fkjax.solver.saving import Saver
from fkjax.solver.scan import march
from fkjax.solver.steps.extrapolation import STAGES

STAGE_COST = 0.3  # of one of Euler's steps, in the updates of `Method.work`
# The standard sizes that padding starts from: see padding.py.
STANDARD_CUTS, STANDARD_AGE_CELLS, STANDARD_CELLS = 1024, 128, 160


class Counts(NamedTuple):
    """A run's resolution."""

    cells: Cells
    period_cells: int
    substeps: int
    grading: int


class Shape(NamedTuple):
    """What a run is compiled for. None stands for a count that it takes as an argument."""

    cells: Cells | None
    age_cells: int
    substeps: int | None


class Stop(NamedTuple):
    """All that a later run needs, to go on from this one."""

    bookmark: Bookmark
    contents: Contents


def state_size(model: Model, cells: Cells, period_cells: int) -> int:
    parts = system(model)
    cohorts = sum(period_cells + 1 if each.max_age else 1 for each in parts.populations.values())
    return (cohorts + len(parts.fields)) * math.prod(cell_counts(model, cells))


def event_count(model: Model, period_cells: int, grading: int, outputs: int) -> int:
    """About how many events the timeline has."""
    lives = {each.max_age for each in system(model).populations.values() if each.max_age}
    per_step = max(len(lives), 1) + len(age_corners(model))
    records = sum(len(model.parameters[dose.records]) for dose in model.doses if dose.records)
    records += sum(len(dose.times or ()) for dose in model.doses if dose.moves)
    records += len(visits(model))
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
    if system(model).outcomes:  # they need the whole run: see `scan`
        times = (jnp if is_traced(times) else np).append(times, model.duration)
    cuts = fixed_cuts(model, period_cells, grading, times, request.switch_slots)
    age_cells = period_cells if model.max_age else 0
    padding = Padding(carving=carving_of(model, cells))
    if not pads:
        return (cuts, padding), Shape(cells, age_cells, substeps)

    def is_cheap(cell_slots: Cells, age_slots: int) -> bool:
        spare = state_size(model, cell_slots, age_slots) - state_size(model, cells, age_cells)
        return STAGE_COST * STAGES * spare * substeps * len(cuts.times) <= spare_work(request)

    shape, padding = (
        Shape(cells if model.axes else 1, age_cells, None),
        padding._replace(substeps=substeps),
    )
    if age_cells and is_cheap(cells, slots := standard_size(age_cells, STANDARD_AGE_CELLS)):
        shape = shape._replace(age_cells=slots)
    if len(model.axes) == 1 and not model.mask:
        (count,) = cell_counts(model, cells)
        if is_cheap(slots := standard_size(count, STANDARD_CELLS), shape.age_cells):
            axis = pad_axis(model, request, cell_mesh(model, count).axes[0], count, slots)
            shape, padding = shape._replace(cells=None), padding._replace(axes=(axis,))
    return (standard(model, cuts), padding), shape


def with_open_substeps(plan: PreparedRun, substeps: Any) -> PreparedRun:
    """The plan with its substeps as an argument, which may be traced. It has no reverse mode."""
    return plan.given(substeps=substeps)._replace(layout=plan.layout._replace(substeps=None))


def integrate(model: Model, arrays: Any, shape: Shape, request: Request) -> Output:
    cuts, padding = arrays
    mesh = padding.mesh(model, request) or cell_mesh(model, shape.cells or 1)
    mesh = carved(model, mesh, padding.carving)
    origin, earlier = padding.earlier or (None, None)
    equations = Equations(model, mesh, cuts.step, shape.age_cells)
    timeline, size = (
        timeline_of(model, cuts, origin),
        state_size(model, mesh.shape, shape.age_cells),
    )
    loop, control = looping(model, timeline, request, padding, size, shape.substeps, STAGES)
    return scan(Engine(equations, timeline, control, request, earlier), loop, request)


def looping(
    model: Model,
    timeline: Timeline,
    request: Request,
    padding: Padding,
    size: int,
    substeps: int | None,
    stages: int,
) -> tuple[Any, Control]:
    """The loop over events, and the control of the steps in each, which take `stages`."""
    restarts = 1 + jnp.sum(timeline.spans.doses.any(axis=1))
    restarts += sum(
        2 * jnp.sum(each[0] < timeline.rows.max()) for each in timeline.infusions.values()
    )
    settings = padding.tol, padding.division, model.duration, restarts.astype(float)
    if substeps is None:
        loop: Any = ForwardOnly(timeline.rows.max(), len(request.observables))
        return loop, Control(padding.substeps, *settings, is_reversible=False, recomputes=False)
    is_large = size * stages * substeps * RESIDUALS_PER_SUBSTEP > STORED_NUMBERS
    if padding.tol is not None:  # the loop of trials recomputes, and stores only its blocks' states
        most, depth = next(trials for largest, trials in MOST_TRIALS.items() if size <= largest)
        loop = Checkpointed(size, math.ceil(math.isqrt(most) / RESIDUALS_PER_SUBSTEP))
        return loop, Control(1, *settings, True, is_large, most, depth)
    return Checkpointed(size, stages * substeps), Control(substeps, *settings, True, is_large)


def scan(engine: Engine, loop: Any, request: Request) -> Output:
    timeline, count = engine.timeline, len(engine.timeline.spans.start)
    lengths = timeline.spans.length
    events = Events(jnp.arange(count), lengths, np.ones(count, bool), np.zeros(count, int))
    readings = Readings(
        engine.measuring,
        request.observables,
        request.grid(engine.equations.model),
        bool(request.cells),
    )
    whole = readings.whole if request.density else None
    saver = Saver(
        readings.measure, whole, len(request.labels), timeline.rows, count, reads_start=False
    )
    measured, last = march(engine, jax.tree.map(jnp.asarray, events), saver, loop, request.ticker)
    (contents, pace), soundness = last.cohorts, jnp.where(timeline.is_sound, 1.0, jnp.nan)
    density, densities = last.saved or (None, None)
    if (model := engine.equations.model).image:
        in_view = partial(anatomy(model).in_view, xp=jnp)
        density, densities = jax.tree.map(in_view, (density, densities))
    output = Output(measured[timeline.rows] * soundness, density, densities=densities)
    if outcomes := system(model).outcomes:  # their last values stand at every time
        is_outcome = np.array([[each.kind in outcomes for each in request.observables]])
        values = jnp.where(is_outcome, output.values[-1:], output.values)
        output = jax.tree.map(lambda each: each[:-1], output._replace(values=values))
    watch = contents.watch
    output = output._replace(faults=watch.failure_time)
    if request.audits:
        output = output._replace(clipped=watch.clipped, audit=watch.audit)
        output = output._replace(turns=contents.memory and contents.memory.log)
    if not request.estimates:
        return output
    soundness *= jnp.where(jnp.isfinite(watch.failure_time).any(), jnp.nan, pace.soundness)
    cells, fields = jax.tree.map(lambda each: each * soundness, tuple(contents[:2]))
    stop = Stop(timeline.end, contents._replace(cells=cells, fields=fields, watch=None))
    return output._replace(time_error=engine.time_error(pace) * soundness, stop=stop)
