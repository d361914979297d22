"""The grid in time and age, and the order of steps and outputs on it.

Cohorts are labelled by their time of birth, so one list of `faces` serves for both time and age.
It repeats with the period max_age: at each step one cell of cohorts ages out as another is born.
Every breakpoint gets a face, which moves with it.
"""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from fkjax.lazy import jax, jnp
from fkjax.model.arrays import epsilon, is_traced
from fkjax.model.formula import names_in
from fkjax.model.model import Model
from fkjax.solver.grid.breakpoints import age_corners, breakpoints, constant
from fkjax.solver.grid.switches import Switches


class Events(NamedTuple):
    """What the scan does, a row per iteration."""

    step: Any  # the index of the face that it starts from
    length: Any
    is_kept: Any  # if not, it is a side step, which only serves an output between faces
    part: Any  # 0, or from 1 up for the events that share the first step


class Motion(NamedTuple):
    """How parameters move the faces."""

    owners: Any  # for each face, two breakpoints whose mean motion it has: 1 + their index, or 0
    switches: Switches


class Schedule(NamedTuple):
    faces: Any  # from -max_age, or from 0 without ages
    doses: Any  # (times from 0, doses): how often each dose is given at each face
    events: Events
    rows: Any  # for each output, 0 for the start or 1 + the index of its event
    motion: Motion | None


class Layout(NamedTuple):
    """What the compiled solve must know of a schedule."""

    age_cells: int  # 0 without ages
    side_steps: bool  # whether any event stops between faces
    uniform: bool  # whether all steps have the same length
    parts: int  # the events that share the first step, or 0 if it is like any other


class TimeGrid(NamedTuple):
    """How finely a run divides time and age."""

    cells: int  # equal ones in a period, before faces are added for breakpoints
    is_bisected: bool = False  # whether it is the grid of half those cells, with each cut in two
    grading: int = 0
    parts: int = 0


def cells_per_period(model: Model, steps: int) -> int:
    """The step is duration/steps, shortened until it divides max_age and the ages of jumps."""
    if model.max_age is None:
        return steps
    cells = max(1, math.ceil(steps * model.max_age / model.duration - 1e-9))
    lives = (each.max_age for each in model.populations.values() if each.max_age)
    cells = max(cells, math.ceil(model.max_age / min(lives, default=model.max_age)))
    if steps % 2 == 0 and steps * model.max_age / model.duration - 1e-9 > 16:
        # Twice the steps give twice the cells, so that extrapolations can share their runs.
        cells = 2 * cells_per_period(model, steps // 2)
    multiple = 1
    for corner in (each for each in age_corners(model) if not names_in(each)):
        share = constant(corner) / model.max_age
        ratio = Fraction(share).limit_denominator(cells)
        widened = math.lcm(multiple, ratio.denominator)
        if abs(ratio - share) < 1e-12 and widened <= cells:
            multiple = widened
    return -(-cells // multiple) * multiple


def step_count(model: Model, period_cells: int) -> int:
    return math.ceil(period_cells * model.duration / (model.max_age or model.duration))


def make_schedule(
    model: Model, grid: TimeGrid, times: Any, slots: int, exact: bool
) -> tuple[Schedule, Layout]:
    """Lay out the faces and events of a run.

    With known times and breakpoints it leaves out all that is not needed. If times are traced, or
    parameters move breakpoints, its shapes serve for any values, with `slots` for moving switches;
    but with `exact` they follow the values of the parameters too, if those are known. The result
    carries no derivatives by parameters: `follow_parameters` adds them.
    """
    period, points = model.max_age or model.duration, breakpoints(model)
    traced = is_traced([times, *(model.parameters[name] for name in points.parameters)])
    general = traced or bool(points.moving and not exact)
    xp: Any = jnp if traced else np
    slack = 16 * (epsilon() if traced or points.moving else np.finfo(float).eps)
    slack *= max(period, model.duration)

    switches = points.switches(model, slots)
    moving = points.moving_times(model.parameters, switches.times, xp)
    cuts, owners = _period_faces(model, grid, times, moving, general, slack, xp)
    count = steps = len(cuts)
    if model.max_age is not None:
        whole, rest = divmod(model.duration + slack, period)
        steps = int(whole) * count + min(
            count, int(rest * grid.cells / period) + count - grid.cells
        )

    before = 0 if model.max_age is None else count
    index = np.arange(-before, steps + 2)
    faces = xp.asarray(index // count * period) + cuts[index % count]
    face_times = faces[before:]

    def face_before(moments: Any) -> Any:
        after = xp.searchsorted(face_times, xp.asarray(moments) + slack, side="right")
        return xp.clip(after - 1, 0, steps).astype(int)

    doses = xp.zeros((len(face_times), 0))
    if model.doses:
        hits = [
            xp.bincount(face_before(dose.times), **_length(xp, len(face_times)))
            for dose in model.doses
        ]
        doses = xp.stack(hits, axis=1).astype(float)

    start = face_before(times)
    beyond = times - face_times[start]
    # An output on a face that moves needs its side step too, for its derivative.
    all_between = traced or bool(points.moving)
    between = np.arange(len(times)) if all_between else np.flatnonzero(beyond > slack)
    if not general:
        steps = int(start.max())
    events, rows = _events(face_times[: steps + 1], start, beyond, between, grid.parts, xp)
    reads_mid_step = bool(age_corners(model)) and not model.fertility.is_zero
    side_steps = len(between) > 0 or reads_mid_step
    layout = Layout(before, side_steps, not side_steps and count == grid.cells, grid.parts)
    motion = Motion(owners[index % count], switches) if points.moving else None
    return Schedule(faces, doses, events, rows, motion), layout


def follow_parameters(model: Model, schedule: Schedule, layout: Layout) -> Schedule:
    """The same schedule, whose faces and steps have the derivatives of their breakpoints."""
    if schedule.motion is None:
        return schedule
    (owners, switches), events = schedule.motion, schedule.events
    moving = breakpoints(model).with_derivatives(model.parameters, switches)
    shifts = jnp.append(0.0, moving - jax.lax.stop_gradient(moving))[owners].mean(axis=1)  # all 0
    start = events.step + layout.age_cells
    length = events.length + jnp.where(events.is_kept, shifts[start + 1], 0.0) - shifts[start]
    return schedule._replace(faces=schedule.faces + shifts, events=events._replace(length=length))


def _period_faces(
    model: Model, grid: TimeGrid, times: Any, moving: Any, general: bool, slack: float, xp: Any
) -> tuple[Any, Any]:
    """The faces from 0 to the end of a period, and their `owners`."""
    period = model.max_age or model.duration
    # Births shortly before each output get narrow cells, which resolve the youngest ages there.
    equal = grid.cells // 2 if grid.is_bisected else grid.cells
    young = period / equal / 4.0 ** np.arange(1, grid.grading + 1 if model.max_age else 1)
    graded, fixed = (times[:, None] - young[None]).ravel(), breakpoints(model).fixed
    if not is_traced(graded):
        fixed, graded = np.append(fixed, graded[graded > 0]), np.empty(0)
    cuts = np.concatenate([np.arange(equal) * (period / equal), fixed % period])
    cuts, owners = _merged(cuts, np.empty(0) if general else moving, period, slack)
    if general:
        cuts, owners = _with_every(cuts, moving, graded, period, slack, xp)
    partners = owners
    if grid.is_bisected:
        middles = (cuts + xp.append(cuts[1:], period)) / 2
        cuts = xp.stack([cuts, middles], axis=1).ravel()
        owners = xp.repeat(owners, 2)
        partners = xp.roll(owners, -1)
    return cuts, xp.stack([owners, partners], axis=1)


def _events(
    face_times: Any, start: Any, beyond: Any, between: np.ndarray, parts: int, xp: Any
) -> tuple[Events, Any]:
    """The steps between the faces and the side steps, in order, and each output's row.

    An output lies `beyond` the face `start`. Those with the indices `between` take a side step.
    """
    steps = len(face_times) - 1
    repeats = max(parts - 1, 0) if steps else 0
    kept = np.append(np.zeros(repeats, int), np.arange(steps))
    step = xp.concatenate([start[between], kept])
    is_kept = np.arange(len(step)) >= len(between)
    length = xp.concatenate([beyond[between], xp.diff(face_times)[kept]])
    part = np.maximum(np.arange(len(step)) - len(between) + 1, 0)
    part[part > parts] = 0
    order = xp.argsort(2 * step + is_kept.astype(int), stable=True)
    row = 1 + xp.argsort(order)
    if len(between) == len(start):
        rows = row[: len(start)]
    else:
        rows = np.append(0, row[len(between) + repeats :])[start]
        rows[between] = row[: len(between)]
    return Events(*(xp.asarray(each)[order] for each in (step, length, is_kept, part))), rows


def _merged(
    fixed: np.ndarray, moving: np.ndarray, period: float, slack: float
) -> tuple[np.ndarray, np.ndarray]:
    """The faces in a period, with one for all that coincide, and their `owners`."""
    real = np.flatnonzero(np.isfinite(moving))
    cuts, owners = np.append(fixed, moving[real] % period), np.append(0 * fixed, real + 1)
    order = np.argsort(cuts)
    is_last = np.diff(cuts[order], append=period) > slack
    cuts, merged = cuts[order][is_last], np.zeros(is_last.sum() + 1, int)
    np.maximum.at(merged, np.cumsum(is_last) - is_last, owners[order].astype(int))
    cuts[0], merged[0] = 0.0, 0
    return cuts, merged[:-1]


def _with_every(
    cuts: np.ndarray, moving: Any, graded: Any, period: float, slack: float, xp: Any
) -> tuple[Any, Any]:
    """The faces in a period, with one more for each time given, and their `owners`.

    Those that are not finite end the period with steps of no length.
    """
    placed, owners = xp.append(moving, graded), np.arange(1, len(moving) + 1)
    is_real = xp.isfinite(placed)
    owners = xp.where(is_real, np.pad(owners, (0, len(graded))), 0)
    placed = xp.where(is_real, xp.where(is_real, placed, 0.0) % period, period)
    # A face makes room for a breakpoint on it, which in a step of no length has no gradient.
    crowded = xp.any(xp.abs(cuts[:, None] - placed[None]) < 8 * slack, axis=1)
    every = xp.append(xp.where(crowded & (cuts > 16 * slack), cuts - 16 * slack, cuts), placed)
    order = xp.argsort(every, stable=True)
    return every[order], xp.pad(owners, (len(cuts), 0))[order]


def _length(xp: Any, length: int) -> dict[str, int]:
    return {"minlength": length} if xp is np else {"length": length}
