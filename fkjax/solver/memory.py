"""What a run remembers besides its state: when switches turned, and what outcomes have read.

The tests of both are located as any others are (crossings.py), so each holds or fails for a whole
step. A switch therefore turns, and a first time falls, at the start of one.
"""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from fkjax.errors import InputError
from fkjax.lazy import Array, jax, jnp
from fkjax.model.arrays import epsilon, underflow
from fkjax.model.formula import Formula, evaluate, names_in
from fkjax.model.formula.trees import integrals_in, state_in
from fkjax.model.model import formulas
from fkjax.solver.contents import Contents
from fkjax.solver.equations import Arrays, Equations, Evaluator
from fkjax.solver.faults import failing

MOST_TURNS = 2000  # of one switch in a run; more count as chatter
MOST_QUICK = 4  # turns in a row, with next to no time between
# A peak within a step is that of a parabola. It errs by about this share of its height above
# the ends of the step.
PEAK_DOUBT = 0.02
NOT_YET = -1.0


class Turns(NamedTuple):
    """Of one switch."""

    made: Array
    last: Array  # its time
    quick: Array
    visit: Array  # the time of the last


class Memory(NamedTuple):
    turns: dict[str, Turns]
    log: Arrays | None  # the time of each turn, then NaN
    read: Arrays  # each reading's value so far
    are_sure: Arrays  # for a first time: whether its test went on to hold, and was not only touched


class Recorder:
    """`uniform` names what is the same everywhere, and `shared` the tests that are not located."""

    def __init__(
        self, equations: Equations, uniform: Collection[str], shared: Collection[str], logs: bool
    ) -> None:
        self._equations, self._logs = equations, logs
        self._switches, self._readings = equations.parts.switches, equations.readings
        self.has_visits = any(each.every for each in self._switches.values())
        self.follows_steps = any(each.kind != "at" for each in self._readings)
        self._brief = epsilon() ** 0.5 * equations.model.duration
        tests = [
            (f"[switches.{name}] {key}", each.formulas[key])
            for name, each in self._switches.items()
            for key in ("on", "off")
        ]
        tests += [("[outcomes] first", f) for n, f in self._readings.items() if n.kind == "first"]
        for place, test in tests:
            varies = test.uses(*equations.model.axes, *shared) or state_in(test.names) - {*uniform}
            if varies:
                raise InputError(
                    f"{place}: its test differs from place to place. Test a count, such as "
                    "count(total) > 1 or count(total > 0.25) > 0."
                )
        names = frozenset().union(
            *(f.names for f in (*(f for _, f in tests), *self._readings.values()))
        )
        self.names = names.union(*(names_in(each.integrand) for each in integrals_in(names)))

    def blank(self, earlier: Contents | None) -> Memory | None:
        if not (self._switches or self._readings):
            return None
        zero, starts = jnp.zeros(()), {"highest": -jnp.inf, "lowest": jnp.inf, "first": NOT_YET}
        since = earlier.memory.turns if earlier and earlier.memory else {}
        return Memory(
            {n: since.get(n) or Turns(zero, zero - jnp.inf, zero, zero) for n in self._switches},
            {n: jnp.full(MOST_TURNS, jnp.nan) for n in self._switches} if self._logs else None,
            {str(name): zero + starts.get(name.kind, 0.0) for name in self._readings},
            {str(name): zero > 0 for name in self._readings if name.kind == "first"},
        )

    def switched(self, contents: Contents, now: Evaluator) -> Contents:
        """At the start of a step."""
        for name in (name for name, each in self._switches.items() if not each.every):
            contents = self._turned(contents, now, name, True)
        return contents

    def visited(self, contents: Contents, now: Evaluator) -> Contents:
        """At the end of an event, before its doses."""
        time = jax.lax.stop_gradient(now.time)
        for name, every in ((n, each.every) for n, each in self._switches.items() if each.every):
            turns = contents.memory.turns[name]
            nearest = jnp.round(time / every) * every
            is_due = (abs(time - nearest) <= self._rounding) & (nearest > turns.visit + every / 2)
            turns = {name: turns._replace(visit=jnp.where(is_due, nearest, turns.visit))}
            memory = contents.memory._replace(turns=contents.memory.turns | turns)
            contents = self._turned(contents._replace(memory=memory), now, name, is_due)
        return contents

    @property
    def _rounding(self) -> float:
        return 128 * epsilon() * self._equations.model.duration

    def _turned(self, contents: Contents, now: Evaluator, name: str, is_tested: Any) -> Contents:
        switch, memory, time = (
            self._switches[name],
            contents.memory,
            jax.lax.stop_gradient(now.time),
        )
        was_on, before = contents.fields[name].sum() > 0.5, memory.turns[name]
        rises, falls = (_holds(now, test) for test in (switch.on, switch.off))
        has_failed = jnp.isfinite(
            contents.watch.failure_time
        ).any()  # it then rests, to end the run
        turns = jnp.where(was_on, falls, rises) & is_tested & ~has_failed
        quick = jnp.where(time - before.last < 64 * self._brief, before.quick + 1, 0)
        after = before._replace(
            made=before.made + turns,
            last=jnp.where(turns, time, before.last),
            quick=jnp.where(turns, quick, before.quick),
        )
        chatters = (after.quick >= MOST_QUICK) | (after.made > MOST_TURNS)
        chatters |= turns & rises & falls & (switch.every is None)
        memory = memory._replace(turns=memory.turns | {name: after})
        if memory.log is not None:
            slot = jnp.where(turns, before.made, MOST_TURNS).astype(int)
            memory = memory._replace(
                log=memory.log | {name: memory.log[name].at[slot].set(time, mode="drop")}
            )
        value = jnp.where(was_on != turns, 1.0, jnp.zeros_like(contents.fields[name]))
        failed = jnp.array([chatters & (each == name) for each in self._switches])
        return contents._replace(
            fields=contents.fields | {name: value},
            watch=failing(contents.watch, failed, time, are_first=True),
            memory=memory,
        )

    def crossed(self, before: Contents, after: Contents, soundness: Array) -> Contents:
        """After an event. If its trials ran out, a switch that kept turning in it is to blame."""
        for index, name in enumerate(self._switches):
            old, new = before.memory.turns[name], after.memory.turns[name]
            chatters = jnp.isnan(soundness) & (new.made > old.made + 4 * MOST_QUICK)
            failed = chatters & (jnp.arange(len(self._switches)) == index)
            after = after._replace(watch=failing(after.watch, failed, new.last, are_first=True))
        return after

    def noted(self, contents: Contents, now: Evaluator) -> Contents:
        """At the end of an event, after its doses."""
        read, time = dict(contents.memory.read), jax.lax.stop_gradient(now.time)
        for name, formula in self._readings.items():
            if name.time:  # the last event to end by then ends just then
                is_due = (
                    time
                    <= evaluate(name.time, self._equations.model.parameters, jnp) + self._rounding
                )
                read[name] = jnp.where(is_due, now(formula).sum(), read[name])
            elif name.kind == "first":
                read[name] = jnp.where(
                    _holds(now, formula) & (read[name] < 0), now.time, read[name]
                )
            else:
                sign = 1 if name.kind == "highest" else -1
                read[name] = sign * _higher(sign * read[name], _highest(now, formula, sign))
        return contents._replace(memory=contents.memory._replace(read=read))

    def stepped(
        self, contents: Contents, points: Sequence[Evaluator], length: Array
    ) -> tuple[Contents, Array]:
        """After a step with this start, middle and end; and the relative error of its peaks."""
        if not self.follows_steps:
            return contents, jnp.zeros(())
        read, are_sure = dict(contents.memory.read), dict(contents.memory.are_sure)
        doubt = jnp.zeros(())
        for name, formula in self._readings.items():
            if name.kind == "first":
                holds, start = _holds(points[0], formula), points[0].time
                since = jnp.where(holds, jnp.where(read[name] < 0, start, read[name]), NOT_YET)
                read[name] = jnp.where(are_sure[name], read[name], since)
                are_sure[name] |= holds & (start + length - since > self._brief)
            elif name.kind != "at":
                sign = 1 if name.kind == "highest" else -1
                sampled, peak = _peak(
                    [_highest(each.at_an_instant(), formula, sign) for each in points]
                )
                excess = PEAK_DOUBT * (peak - sampled) / (abs(peak) + underflow())
                doubt = jnp.maximum(doubt, jnp.where(peak > sign * read[name], excess, 0.0))
                read[name] = sign * _higher(sign * read[name], peak)
        memory = contents.memory._replace(read=read, are_sure=are_sure)
        return contents._replace(memory=memory), doubt


def outcome(equations: Equations, name: str, memory: Memory | None) -> Array:
    """Its value at the end of a run. It is NaN if a time that it reads never came."""
    model, values = equations.model, {}
    for reading in equations.readings:
        assert memory is not None
        value, has_come = memory.read[reading], jnp.array(True)
        if reading.kind == "first":
            has_come = value >= 0
        elif reading.time:
            time = evaluate(reading.time, model.parameters, jnp)
            has_come = (time >= 0) & (time <= model.duration)
        values[reading] = jnp.where(has_come, value, jnp.nan)
    return jnp.asarray(formulas(model)[f"[outcomes] {name}"](model.parameters | values), float)


def _holds(now: Evaluator, test: Formula) -> Array:
    return jnp.abs(jax.lax.stop_gradient(now(test)).sum()) > 0.5


def _highest(now: Evaluator, formula: Formula, sign: int) -> Array:
    """Of the formula times a sign, over space."""
    mesh, values = now.equations.mesh, sign * now(formula)
    if values.size > 1:
        is_real = mesh.masked(mesh.volumes(0)) > 0
        values = jnp.where(is_real, values, -jnp.inf)
    return values.max()


def _higher(old: Array, new: Array) -> Array:
    """Unlike a maximum, this does not split the derivative at a tie."""
    return jnp.where(new < old, old, new)


def _peak(values: Sequence[Array]) -> tuple[Array, Array]:
    """From a step's start, middle and end: the higher end, and the top of their parabola."""
    first, middle, last = values
    bend, sampled = 2 * (first - 2 * middle + last), _higher(first, last)
    slope = last - first - bend
    is_within = (slope > 0) & (slope + 2 * bend < 0) & (bend < -underflow())
    vertex = first - slope**2 / (4 * jnp.where(is_within, bend, -1.0))
    return sampled, jnp.where(is_within, vertex, sampled)
