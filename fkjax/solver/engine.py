"""The engine: the scan's steps for any model.

Within an event, all cohorts, pools and fields are one system of differential equations, whose terms
are in terms/. The newborn cohort starts each step empty and collects what is born, so the order in
age is two.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from fkjax.errors import InputError
from fkjax.lazy import Array, jax, jnp
from fkjax.model.arrays import largest, underflow
from fkjax.model.formula.trees import (
    TOTAL,
    count_of,
    integrals_in,
    names_in,
    own_density,
    state_in,
    value_of,
)
from fkjax.model.model import analysis
from fkjax.model.motion import moves
from fkjax.model.system import RECORDED_AMOUNT
from fkjax.solver.contents import Contents, Instant
from fkjax.solver.control import Control, Pace
from fkjax.solver.crossings import Kinds, Search
from fkjax.solver.dosing import infusion_rates, treated
from fkjax.solver.equations import Arrays, Equations, Evaluator
from fkjax.solver.events import Spans, Timeline
from fkjax.solver.faults import failing, unharmed, watched
from fkjax.solver.grid.schedule import Events
from fkjax.solver.loops import either
from fkjax.solver.memory import Recorder
from fkjax.solver.observables import FIELD_FLOOR, Request
from fkjax.solver.scan import Stepper
from fkjax.solver.steady import with_steady_fields
from fkjax.solver.steps import euler_chain, explicit
from fkjax.solver.steps.explicit import stiffness
from fkjax.solver.steps.extrapolation import extrapolated_step
from fkjax.solver.steps.step import Stepped, Values
from fkjax.solver.terms import population_flows
from fkjax.solver.terms.diffusion import hoist_diffusion
from fkjax.solver.thresholds import averaged_name, level_at

# What rises from nothing, as the last of a chain of compartments does, is wrong in its first step
# however short that is. The error is passed over if the step is this share of the duration.
ONSET = 1e-5
# Tails that a law lifts are too faint for the error estimate to see, and grow fastest. On voxels a
# step is held to this many of their e-foldings, times the fourth root of the tolerance. That has
# left under a third of the tolerance, from seeds that are narrow or have an edge.
TAIL_PACE = 40.0
VAST = 10**6  # cells


class Explicit(NamedTuple):
    """A kind of explicit step."""

    step: Callable[..., Stepped]
    stable: float  # the most that its length times the stiffness may be
    stable_cost: float  # how many of it a stable step costs


USUAL = Explicit(explicit.explicit_step, explicit.STABLE, 4.0)
ON_VOXELS = Explicit(euler_chain.chained_step, euler_chain.STABLE, 16.0)


class Carried(NamedTuple):
    contents: Contents
    pace: Pace


class Engine(Stepper):
    """A span is one event's entries of the timeline.

    If the request `estimates`, each step's error is added up. `earlier` is what a run goes on from.
    """

    def __init__(
        self,
        equations: Equations,
        timeline: Timeline,
        control: Control,
        request: Request,
        earlier: Contents | None = None,
    ) -> None:
        self.equations, self.timeline, self.mesh = equations, timeline, equations.mesh
        self.control, self.estimates, self._earlier = control, request.estimates, earlier
        self._audits = request.audits
        equations.hoist()
        hoist_diffusion(equations)
        self.measuring = equations  # of its snapshots
        self._uniform = _uniform_names(equations)
        steady = [name for name, field in equations.parts.fields.items() if field.steady]
        unsolved = {*map(value_of, steady), *map(count_of, steady)}
        # Tests on what is well mixed are located in time. The rest get shares of each cell.
        self.located: list[str] = []
        self.shared: list[str] = []
        self.solves_steady = False  # for the sake of tests and readings
        for name in equations.switches_in_time:
            read = names_in(equations.switches[name].argument)
            read = read.union(*(names_in(each.integrand) for each in integrals_in(read)))
            # A switch or an outcome is worth solving the steady fields for.
            waits_for = [*(unsolved if name in equations.acting else ()), *self.shared]
            is_located = name in self._uniform and read.isdisjoint(waits_for)
            self.solves_steady |= is_located and not read.isdisjoint(unsolved)
            if is_located or name in equations.uncounted:  # a count finds its own shares
                (self.located if is_located else self.shared).append(name)
        self.recorder = Recorder(equations, self._uniform, self.shared, request.audits)
        self.solves_steady |= not self.recorder.names.isdisjoint(unsolved)
        # Dormand and Prince's step leaves the far tails empty, which matters if the law lifts them.
        has_tails = any(map(equations.lifts_tails, equations.parts.populations))
        self.explicit = ON_VOXELS if self.mesh.has_voxels else USUAL
        self.paces_tails = has_tails and self.mesh.has_voxels
        loses_tails = has_tails and bool(self.mesh.axes) and not self.paces_tails
        self.may_be_explicit = not (steady or self.shared or loses_tails)
        # In a whole head a stable step takes gigabytes, and only fields are apt to be that stiff.
        is_vast = math.prod(self.mesh.shape) > VAST and not equations.parts.fields
        self.is_always_explicit = self.may_be_explicit and (
            self.paces_tails or (self.mesh.has_voxels and is_vast)
        )
        # A drug's error is not added up over the cycles, as each dose dilutes that of the last.
        drugs = analysis(equations.model).drugs
        self.error_weights = dict.fromkeys(drugs, 1 / control.restarts)

    def start(self) -> tuple[Carried, Instant]:
        equations, zero = self.equations, jnp.zeros(())
        cells, fields = self.initial()
        contents = Contents(
            cells, fields, dict.fromkeys(fields, zero), unharmed(equations.parts, self._audits)
        )
        if earlier := self._earlier:
            if any(earlier.fields[name].size > each.size for name, each in fields.items()):
                raise InputError("state: a field varied in space, and in this model it cannot.")
            fields = jax.tree.map(
                lambda old, new: jnp.broadcast_to(old, new.shape), earlier.fields, fields
            )
            contents = contents._replace(cells=earlier.cells, peaks=earlier.peaks)
        contents = _with_fields(contents, fields)._replace(memory=self.recorder.blank(earlier))
        pace = Pace.first(equations.model.duration, len(self.located))
        return Carried(contents, pace), Instant(zero, zero, contents)

    def initial(self) -> Values:
        equations, cells, fields = self.equations, {}, {}
        for name, population in equations.parts.populations.items():
            ages = equations.ages(name, jnp.zeros(()))
            where = (ages.middle, ages.span) if ages else (0.0, None)
            density = equations.coefficients.mean(population.formulas["initial"], 0.0, *where)
            density = jnp.where(ages.width > 0, density, 0.0) if ages else density
            cells[name] = self.mesh.masked(
                jnp.broadcast_to(density, (*self.mesh.shape, density.shape[-1]))
            )
        for name, field in equations.parts.fields.items():
            value = equations.coefficients.mean(field.initial, 0.0, 0.0)
            in_space = self.mesh.masked(jnp.broadcast_to(value, (*self.mesh.shape, 1)))
            fields[name] = value if value_of(name) in self._uniform else in_space
        return jax.tree.map(lambda u: jnp.where(u < 0, jnp.nan, u).astype(float), (cells, fields))

    def prepare(self, event: Events) -> Spans:
        return Spans._make(column[event.step] for column in self.timeline.spans)

    def newborn(self, span: Spans) -> None:
        """The newborn cohort starts empty."""

    def shift(self, span: Spans, newborn: None, carried: Carried) -> Carried:
        cells = dict(carried.contents.cells)
        for name, stored in cells.items():
            if ages := self.equations.ages(name, jnp.zeros(())):
                older = jnp.where(ages.width > 0, jnp.roll(stored, 1, axis=-1), 0.0)
                cells[name] = jnp.where(span.shifts, older, stored)
        return carried._replace(contents=carried.contents._replace(cells=cells))

    def place_of(self, span: Spans, substeps: Any) -> Array:
        """The share of an event that so many substeps take: least after the start or a dose."""
        since = span.length + 2 * span.since_dose
        grading = jnp.where(span.length > 0, span.length, 0.0) / jnp.where(since > 0, since, 1.0)
        even = jnp.asarray(substeps, float) / jnp.asarray(self.control.count, float)
        return even + grading * (even**2 - even)

    def advance(self, span: Spans, carried: Carried) -> Carried:
        def crossed(carried: Carried) -> Carried:
            event, place_of = _Event(self, span), partial(self.place_of, span)
            contents, pace = self.control.cross(event, place_of, *carried)
            return Carried(self.recorder.crossed(carried.contents, contents, pace.soundness), pace)

        if self._earlier is None:
            return crossed(carried)
        return jax.lax.cond(span.is_past, lambda same: same, crossed, carried)

    def evaluator(self, span: Spans, elapsed: Array, cells: Arrays, fields: Arrays) -> Evaluator:
        time = span.start + elapsed
        time = time + jax.lax.stop_gradient(jnp.clip(time, span.earliest, span.latest) - time)
        return Evaluator(self.equations, time, span.phase + elapsed, cells, fields)

    def dose(self, span: Spans, carried: Carried) -> Carried:
        time, phase = span.start + span.length, span.phase + span.length

        def now(contents: Contents) -> Evaluator:
            return Evaluator(self.equations, time, phase, *contents[:2])

        def dosed(before: Contents) -> Contents:
            cells, fields, failed = treated(now(before), span)
            watch = failing(before.watch, failed, jax.lax.stop_gradient(time))
            return _with_fields(before._replace(cells=cells, watch=watch), fields)

        contents = carried.contents
        if self.recorder.has_visits:
            contents = self.recorder.visited(contents, self.solved(now(contents)))
        if self.equations.parts.doses:
            contents = jax.lax.cond(span.doses.any(), dosed, lambda same: same, contents)
        if self.equations.readings:
            contents = self.recorder.noted(contents, self.solved(now(contents)).at_an_instant())
        return carried._replace(contents=contents)

    def solved(self, now: Evaluator) -> Evaluator:
        return with_steady_fields(now) if self.solves_steady else now

    def snapshot(self, span: Spans, carried: Carried) -> Instant:
        soundness = carried.pace.soundness
        cells, fields = jax.tree.map(lambda each: each * soundness, tuple(carried.contents[:2]))
        contents = carried.contents._replace(cells=cells, fields=fields)
        return Instant(span.start + span.length, span.phase + span.length, contents)

    def time_error(self, pace: Pace) -> Array:
        is_paced = self.paces_tails and self.control.tol is not None
        return pace.error + (self.control.tol / 3 if is_paced else 0.0)

    def carried(self, event: Events, before: Carried, after: Carried) -> Carried:
        return after


class _Event:
    """The `Event` that control.py steps through. Its state is the contents."""

    def __init__(self, engine: Engine, span: Spans) -> None:
        self._engine, self._span, self.length = engine, span, span.length
        tests, acting = engine.equations.switches, engine.equations.acting
        self.kinds = Kinds.of(
            [tests[n] for n in engine.located], [n in acting for n in engine.located]
        )
        self.stable_cost = 1e30 if engine.is_always_explicit else engine.explicit.stable_cost
        self._infusions = infusion_rates(engine.equations, engine.timeline, span)

    def _at(self, place: Any, search: Search, elapsed: Any, *values: Arrays) -> Evaluator:
        located = self._engine.located
        held = dict(zip(located, search.held, strict=True))
        held |= dict(
            zip(map(averaged_name, located), jnp.where(search.is_averaged, 1.0, 0.0), strict=True)
        )
        now = self._engine.evaluator(self._span, place * self.length + elapsed, *values)
        return now.with_values(held | self._infusions)

    def _switches(self, now: Evaluator) -> Array:
        values = now.switch_values(self._engine.located).values()
        return jnp.concatenate([jnp.zeros(0), *(each.ravel() for each in values)])

    def levels(self, state: Contents) -> Array:
        now = self._engine.evaluator(self._span, jnp.zeros(()), state.cells, state.fields)
        return level_at(self._switches(self._engine.solved(now)), self.kinds.is_periodic)

    def longest_explicit(self, start: Array, search: Search, state: Contents) -> Array:
        if not self._engine.may_be_explicit:
            return jnp.zeros(())
        engine, now = self._engine, self._at(start, search, 0.0, state.cells, state.fields)
        longest = engine.explicit.stable / stiffness(now)
        if engine.paces_tails:
            slopes = (own.source.slopes.get(n, 0.0) for n, own in population_flows(now).items())
            growth = jnp.max(jnp.stack([largest(each) for each in slopes]))
            longest = jnp.minimum(longest, TAIL_PACE * engine.control.tol**0.25 / abs(growth))
        return longest

    def step(
        self, start: Array, end: Array, search: Search, state: Contents, is_explicit: Any = False
    ) -> tuple[Contents, Array, Array]:
        engine, at = self._engine, partial(self._at, start, search)
        state = engine.recorder.switched(state, at(0.0, state.cells, state.fields))
        before, length = (state.cells, state.fields), (end - start) * self.length
        size = partial(_relative_error, at(length, *before), state, length, engine.error_weights)

        has_middle = bool(engine.located or engine.recorder.follows_steps)

        def stable() -> tuple[Stepped, Arrays]:
            settings = engine.shared, has_middle, engine.control.recomputes
            return extrapolated_step(
                at, length, before, size if engine.estimates else None, *settings
            )

        if is_explicit is False or not engine.may_be_explicit:
            stepped, steady = stable()
        elif engine.is_always_explicit:
            stepped, steady = engine.explicit.step(at, length, before, size), {}
        else:
            # A reverse pass then keeps nothing of a stable step that is not taken.
            stable = jax.checkpoint(stable, prevent_cse=False)
            stepped, steady = either(
                is_explicit,
                lambda: (engine.explicit.step(at, length, before, size), {}),
                stable,
            )
        first, switches = at(0.0, *before), jnp.zeros((3, 0))
        error = stepped.error
        if has_middle:
            points = first, at(length / 2, *stepped.middle), at(length, *stepped.end)
            solved = list(map(engine.solved, points))
            switches = jnp.stack(list(map(self._switches, solved)))
            state, doubt = engine.recorder.stepped(state, solved, length)
            error = jnp.maximum(error, doubt) if engine.estimates else error
        seen = first.with_fields(steady).at_an_instant()
        watch = jax.lax.stop_gradient(watched(state.watch, seen, length))
        after = _with_fields(state._replace(cells=stepped.end[0], watch=watch), stepped.end[1])
        return (after, jax.lax.stop_gradient(error), switches)


def _relative_error(
    now: Evaluator, before: Contents, length: Array, weights: Arrays, errors: Values, after: Values
) -> Array:
    """The largest over the populations and fields, each in the mean over age and space."""
    mesh, found = now.equations.mesh, [jnp.zeros(())]
    start = before.cells, before.fields
    is_brief = length <= ONSET * now.equations.model.duration
    for part, own in enumerate(errors):
        for name in own:
            arrays = jax.lax.stop_gradient(
                [abs(each[part][name]) for each in (errors, start, after)]
            )
            if name in before.cells:
                error, first, last = (now.count(name, each) for each in arrays)
                least: Any = 0.0
            else:
                error, first, last = (mesh.integral(each).sum() for each in arrays)
                least = FIELD_FLOOR * mesh.integral(now.equations.lift(before.peaks[name])).sum()
            relative = error / (jnp.maximum(jnp.maximum(first, last), least) + underflow())
            found.append(
                jnp.where(is_brief & (first <= ONSET * last), 0.0, weights.get(name, 1) * relative)
            )
    return jnp.max(jnp.stack(found))


def _with_fields(contents: Contents, fields: Arrays) -> Contents:
    highest = {name: jax.lax.stop_gradient(each).max() for name, each in fields.items()}
    return contents._replace(
        fields=fields, peaks=jax.tree.map(jnp.maximum, contents.peaks, highest)
    )


def _uniform_names(equations: Equations) -> set[str]:
    """The state and the tests that are the same everywhere, as a drug in the blood is."""
    parts, axes = equations.parts, equations.model.axes
    reads = {name: names_in(each.argument) for name, each in equations.switches.items()}
    for name, field in parts.fields.items():
        if name in parts.switches:
            reads[value_of(name)] = frozenset()
        elif not (axes and moves(field.formulas)):
            amounts = (dose.amount for dose in parts.doses if dose.into == name and dose.amount)
            every = (*field.formulas.values(), *amounts)
            reads[value_of(name)] = frozenset().union(*(formula.names for formula in every))
    given = {RECORDED_AMOUNT, *map(averaged_name, equations.switches)}
    given |= {name for name in equations.names if name.startswith(count_of(""))}
    if not axes:
        pools = (name for name, each in parts.populations.items() if each.max_age is None)
        given |= {*map(value_of, (*parts.populations, TOTAL)), *map(own_density, pools)}
    uniform = {name for name, read in reads.items() if read.isdisjoint(axes)}
    while uneven := {name for name in uniform if not state_in(reads[name]) <= uniform | given}:
        uniform -= uneven
    return uniform | given
