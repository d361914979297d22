"""The engine's timeline: the times at which a run is cut into events.

There is a cut at each face of the equal steps, at each dose, output and switch in time, and at the
moment in every step at which the cohorts' edges pass an age where a rate jumps or a life ends.
With `grading`, more follow the start and each dose into a field, at 1/4, 1/16 ... of a step, for a
drug that is absorbed far faster than anything else happens.
Within an event all is smooth. A cut that a parameter places moves with it, and so has a derivative.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fkjax.errors import InputError
from fkjax.lazy import Array, jax, jnp
from fkjax.model.arrays import epsilon, is_traced
from fkjax.model.formula import evaluate, names_in
from fkjax.model.model import Model, system
from fkjax.model.parts import Dose
from fkjax.solver.grid.breakpoints import age_corners, breakpoints, constant
from fkjax.solver.grid.schedule import step_count
from fkjax.solver.grid.switches import Switches

# Cuts that coincide are ordered as if these many roundings earlier: doses come before outputs.
RECORD_LEAD, FIXED_LEAD, OUTPUT_LEAD = 96, 64, 32
MOST_GRADING = 8
MOST_VISITS = 100_000
NEVER = 2**30  # as the index of a cut


class Cuts(NamedTuple):
    """What is known of the cuts before compiling."""

    times: Any  # of the fixed cuts, rising from 0. Spare ones are at inf
    is_face: Any  # whether the cohorts move up a class after it
    doses: Any  # (cuts, doses): how often each dose is given there
    infusions: dict[int, Any]  # for such a dose, the cuts at which each starts, and ends
    outputs: Any  # the index of each output's cut; or its time, if times are traced
    faces: Any  # the starts of the steps, which moving ages cut again. Spare ones are at inf
    step: Any  # the length of a step, and so the width of an age class
    delays: Any  # of the graded cuts, after a dose
    switches: Switches


class Spans(NamedTuple):
    """An entry for each event, which ends at a cut. Those after the last output have no length."""

    number: Array
    start: Array
    length: Array
    earliest: Array  # formulas are read between these times, so on the right side of any switch
    latest: Array
    is_past: Array  # whether it ends before the time that the run goes on from
    shifts: Array  # whether it starts a step
    phase: Array  # how far into its step it starts
    since_dose: Array  # how long after the start or the last dose it starts
    doses: Array  # (events, doses): how often each is given at its end
    amounts: Array  # (events, doses): of those that come from the data


class Bookmark(NamedTuple):
    """Where a run stopped."""

    time: Any
    shifts: Any  # how many it made
    doses: Any  # how often it gave each dose at that very time


class Timeline(NamedTuple):
    spans: Spans
    rows: Array  # for each output, 1 + the index of its event
    infusions: dict[int, Array]  # for such a dose, the events after which each starts, and ends
    end: Bookmark
    is_sound: Array  # if not, a dose has no proper time, or switches were too many to follow


def dose_records(model: Model, dose: Dose) -> Any:
    """A row of (time, the data's amount, duration) for each time that a dose is given.

    One that the model times has its own number in place of the amount, by which it reads lists.
    """
    times, duration = dose.schedule(model.parameters, jnp if dose.moves else np)
    if dose.records:
        records = jnp.asarray(model.parameters[dose.records])
        records = records.at[:, 0].add(dose.lag(model.parameters)) if dose.lag else records
        return records.at[:, 2].set(jnp.where(records[:, 2] > 0, records[:, 2], duration))
    return jnp.stack([times, jnp.arange(len(times), dtype=float), 0 * times + duration], axis=1)


def visits(model: Model) -> np.ndarray:
    """The times at which switches that wait for visits are tested."""
    gaps = {each.every for each in system(model).switches.values() if each.every}
    if model.duration > MOST_VISITS * min(gaps, default=math.inf):
        raise InputError(
            f"[switches] every: over {MOST_VISITS:,} visits. Remove it, to test always."
        )
    each = (gap * np.arange(1, model.duration / gap + 1) for gap in gaps)
    return np.concatenate([np.empty(0), *each])


def fixed_cuts(model: Model, period_cells: int, grading: int, times: Any, slots: int) -> Cuts:
    step, points = (model.max_age or model.duration) / period_cells, breakpoints(model)
    known = np.empty(0) if is_traced(times) else times
    end = known.max() if len(known) else model.duration
    faces = step * np.arange(step_count(model, period_cells))
    faces = faces[(faces < end) | (faces == 0)]
    ages = [constant(tree) for tree in age_corners(model) if not names_in(tree)]
    ages += [each.max_age for each in system(model).populations.values() if each.max_age]
    phases = np.add.outer(faces, np.unique(np.mod(ages, step))).ravel()
    delays = step / 4.0 ** np.arange(1, grading + 1)
    timed = {column: d for column, d in enumerate(model.doses) if d.times and not d.moves}
    given = [(time, time + d.duration) for d in timed.values() if d.into for time in d.times]
    graded = np.add.outer(np.append(0.0, given), delays).ravel()

    slack = 16 * np.finfo(float).eps * max(model.duration, model.max_age or 0.0)
    every = np.concatenate([faces, phases, graded, points.fixed, visits(model), known, [end]])
    every = np.sort(every)
    cuts = every[(np.diff(every, prepend=-np.inf) > slack) & (every >= 0) & (every <= end + slack)]

    def index(moments: Any) -> np.ndarray:
        moments = np.asarray(moments, float)
        found = np.searchsorted(cuts, moments + slack, side="right") - 1
        return np.where(moments <= end + slack, found, NEVER)

    doses, infusions = np.zeros((len(cuts), len(model.doses))), {}
    for column, dose in timed.items():
        if dose.duration:
            infusions[column] = index(np.add.outer([0, dose.duration], dose.times))
        else:
            np.add.at(doses[:, column], [cut for cut in index(dose.times) if cut != NEVER], 1)
    is_face = np.isin(np.arange(len(cuts)), index(faces[1:]))
    outputs = index(known) if len(known) else times
    switches = points.switches(model, slots)
    return Cuts(cuts, is_face, doses, infusions, outputs, faces, step, delays, switches)


def padded(cuts: Cuts, slots: int) -> Cuts:
    def widen(array: np.ndarray, fill: float) -> np.ndarray:
        spare = np.full((slots - len(array), *array.shape[1:]), fill, array.dtype)
        return np.concatenate([array, spare])

    times, faces = (widen(array, math.inf) for array in (cuts.times, cuts.faces))
    return cuts._replace(
        delays=np.pad(cuts.delays, (0, MOST_GRADING - len(cuts.delays)), constant_values=math.inf),
        times=times,
        faces=faces,
        is_face=widen(cuts.is_face, 0),
        doses=widen(cuts.doses, 0),
    )


def timeline_of(model: Model, cuts: Cuts, origin: Bookmark | None = None) -> Timeline:
    """The events between the fixed cuts and those that move, in order, from 0 or the `origin`."""
    rounding = epsilon() * max(model.duration, model.max_age or 0.0)
    outputs_move = jnp.issubdtype(cuts.outputs.dtype, jnp.floating)
    groups = [(cuts.times, FIXED_LEAD), *([(cuts.outputs, OUTPUT_LEAD)] if outputs_move else [])]
    records = {i: dose_records(model, d) for i, d in enumerate(model.doses) if d.records or d.moves}
    starts, infusions = {}, dict(cuts.infusions)
    for column, own in records.items():
        starts[column] = first = sum(len(times) for times, _ in groups)
        groups.append((own[:, 0], RECORD_LEAD))
        if model.doses[column].into:  # an infusion ends too
            groups.append((jnp.where(own[:, 2] > 0, own[:, 0] + own[:, 2], jnp.inf), RECORD_LEAD))
            groups.append(((own[:, :1] + cuts.delays[None]).ravel(), RECORD_LEAD))
            infusions[column] = first + np.arange(2 * len(own)).reshape(2, -1)
    groups += [(times, 0) for times in _moving_cuts(model, cuts)]

    times = jnp.concatenate([each for each, _ in groups])
    leads = np.concatenate([np.full(len(each), lead * rounding) for each, lead in groups])
    is_real = jnp.isfinite(times) & (times >= 0)
    keys = jax.lax.stop_gradient(jnp.where(is_real, times - leads, jnp.inf))
    spare = ((0, len(times) - len(cuts.times)), (0, 0))
    is_face, doses = jnp.pad(cuts.is_face, spare[0]), jnp.pad(cuts.doses, spare)
    amounts, given = jnp.zeros_like(doses), (doses > 0).any(axis=1)
    for column, own in records.items():
        where = slice(starts[column], starts[column] + len(own))
        doses = doses.at[where, column].set(jnp.where(own[:, 2] > 0, 0.0, 1.0))
        amounts, given = amounts.at[where, column].set(own[:, 1]), given.at[where].set(True)
    rows = len(cuts.times) + jnp.arange(len(cuts.outputs)) if outputs_move else cuts.outputs
    if len(groups) > 1:
        order = jnp.argsort(keys, stable=True)
        times, keys, is_face, doses, amounts, given = (
            each[order] for each in (times, keys, is_face, doses, amounts, given)
        )
        rank = jnp.append(jnp.argsort(order), NEVER)
        rows, infusions = jax.tree.map(
            lambda cut: rank[jnp.minimum(cut, len(order))], (rows, infusions)
        )

    index = jnp.arange(len(times))
    is_run = index <= rows.max()
    end, keys = (jnp.where(is_run, each, each[rows.max()]) for each in (times, keys))
    doses, shifts = jnp.where(is_run[:, None], doses, 0.0), jnp.append(False, is_face[:-1]) & is_run
    shifted, is_past, slack = jnp.cumsum(shifts).astype(end.dtype), index < 0, 128 * rounding
    last_doses = jnp.where((end >= end[-1] - slack)[:, None], doses, 0.0).sum(axis=0)
    if origin is not None:
        is_past = end < origin.time - slack
        doses = _still_due(
            jnp.where(is_past[:, None], 0.0, doses), end <= origin.time + slack, origin
        )
        end, keys = (
            jnp.where(is_past, origin.time, end),
            jnp.where(is_past, origin.time - slack, keys),
        )
        shifts, shifted = shifts & (shifted > origin.shifts), jnp.maximum(shifted, origin.shifts)
    start = jnp.append(0.0 if origin is None else origin.time, end[:-1])
    middle = jax.lax.stop_gradient((keys + jnp.append(keys[0], keys[:-1])) / 2)
    inner = jax.lax.stop_gradient((start + 8 * rounding, end - 8 * rounding))
    last_dose = jax.lax.cummax(jnp.where(jnp.append(False, given[:-1]), inner[0], 0.0))
    spans = Spans(
        number=index,
        start=start,
        length=end - start,
        earliest=jnp.minimum(inner[0], middle),
        latest=jnp.maximum(inner[1], middle),
        is_past=is_past,
        shifts=shifts,
        phase=start - shifted * cuts.step,
        since_dose=jnp.maximum(start - last_dose, 0.0),
        doses=doses,
        amounts=amounts,
    )
    are_proper = [(own >= 0).all() for own in records.values()]
    is_sound = jnp.array([~jnp.asarray(cuts.switches.overflow), *are_proper]).all()
    return Timeline(
        spans, rows + 1, infusions, Bookmark(end[-1], shifted[-1], last_doses), is_sound
    )


def _still_due(doses: Array, is_at_origin: Array, origin: Bookmark) -> Array:
    """The doses, less those at the origin's very time that the earlier run gave."""
    so_far = jnp.cumsum(jnp.where(is_at_origin[:, None], doses, 0.0), axis=0)
    due = jnp.minimum(doses, jnp.maximum(so_far - origin.doses[None], 0.0))
    return jnp.where(is_at_origin[:, None], due, doses)


def _moving_cuts(model: Model, cuts: Cuts) -> list[Array]:
    points, found = breakpoints(model), []
    if points.moving:
        found.append(points.with_derivatives(model.parameters, cuts.switches))
    for time in (each.time for each in system(model).readings if each.time):
        found.append(jnp.asarray(evaluate(time, model.parameters, jnp), float).reshape(1))
    for tree in filter(names_in, age_corners(model)):
        age = evaluate(tree, model.parameters, jnp)
        found.append(cuts.faces + (age - cuts.step * jnp.floor(age / cuts.step)))
    return found
