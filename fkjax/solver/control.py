"""Crossing one event in steps: a set number, or as many as an embedded estimate of the error asks.

Either way a step ends early at a crossing. The choice of steps has no derivative, so a gradient is
that of the steps which were taken. Places are shares of the event.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from fkjax.lazy import Array, jax, jnp
from fkjax.model.arrays import epsilon, underflow
from fkjax.solver.crossings import NO_STOP, Kinds, Search, Trial, reviewed
from fkjax.solver.loops import chosen, repeat, repeat_while

SAFETY, MOST_SHRINK, MOST_GROWTH = 0.9, 0.2, 5.0  # of one step's length against the last
ORDER = 5  # an estimate falls as this power of the length
FIRST_STEP = 1e-3  # of the duration
# Explicit steps are cut short until a stable one would cost less. While they are, the length that
# is wanted creeps up, and a stable step is tried now and then.
CREEP = 1.05
# In one event; beyond them the result is NaN. A reverse pass stores a root of them in states, so if
# the state has more numbers than these, there are fewer, and then in deeper blocks.
MOST_TRIALS = {10**5: (4096, 2), 10**6: (1024, 2), math.inf: (216, 3)}
TRIALS_PER_SUBSTEP = 64


class Pace(NamedTuple):
    """What goes on from event to event."""

    length: Array  # of the next step, in time
    error: Array  # the sum of the estimates so far
    soundness: Array  # 1, or NaN once the trials have run out
    swings: Array  # the largest that each switch has been

    @staticmethod
    def first(duration: float, switches: int) -> "Pace":
        zero = jnp.zeros(())
        return Pace(zero + FIRST_STEP * duration, zero, zero + 1, jnp.zeros(switches))


class Event(Protocol):
    """The equations between two cuts."""

    length: Array
    kinds: Kinds  # of the switches that are located
    stable_cost: float  # of a stable step, in explicit ones

    def levels(self, state: Any) -> Array:
        """Of those switches, at the event's start."""

    def longest_explicit(self, start: Array, search: Search, state: Any) -> Array:
        """The longest step that needs no implicit solve."""

    def step(
        self, start: Array, end: Array, search: Search, state: Any, is_explicit: Any = False
    ) -> tuple[Any, Array, Array]:
        """The state at the end, its relative error, and the switches at start, middle and end."""


class _Progress(NamedTuple):
    is_done: Array
    place: Array
    substeps: Array  # that are complete
    trials: Array
    search: Search
    state: Any
    pace: Pace


@dataclass(frozen=True)
class Control:
    """`substeps` and `tol` may be traced. With a `tol`, `substeps` count for nothing."""

    substeps: Any
    tol: Any
    division: Any  # of each substep, for a scheme that meets a tolerance so
    duration: float
    restarts: Any  # the start and the doses, each of which may need a run of short steps
    is_reversible: bool
    recomputes: bool
    most_trials: int = 4096
    depth: int = 2  # see `repeat_while`

    @property
    def count(self) -> Any:
        """Of the set substeps in an event."""
        return self.substeps if self.division is None else self.substeps * self.division

    def cross(
        self, event: Event, place_of: Callable[[Any], Array], state: Any, pace: Pace
    ) -> tuple[Any, Pace]:
        """The state at the event's end. `place_of` says where so many set substeps end."""
        search = Search.of(event.levels(state))
        if self.tol is None and not len(search.level):

            def substep(index: Any, carried: tuple[Any, Pace]) -> tuple[Any, Pace]:
                (state, pace), ends = carried, (place_of(index), place_of(index + 1))
                state, error, _ = event.step(*ends, search, state)
                return state, pace._replace(error=pace.error + error)

            return self.repeated(substep, (state, pace))

        most, zero = self._most_trials(event), jnp.zeros((), int)
        last = repeat_while(
            lambda progress: ~progress.is_done & (progress.trials < most),
            lambda progress: self._tried(event, place_of, progress),
            _Progress(jnp.array(False), jnp.zeros(()), zero, zero, search, state, pace),
            most if self.is_reversible else None,
            self.depth,
        )
        soundness = jnp.where(last.is_done, last.pace.soundness, jnp.nan)
        return last.state, last.pace._replace(soundness=soundness)

    def repeated(self, substep: Callable[[Any, Any], Any], carried: Any) -> Any:
        if isinstance(self.count, int) and self.count == 1:
            return substep(0, carried)
        body = jax.checkpoint(substep, prevent_cse=False) if self.recomputes else substep
        return repeat(self.substeps, self.division, body, carried)

    def _most_trials(self, event: Event) -> Any:
        if self.tol is not None:
            return self.most_trials
        may_cycle = (event.kinds.is_periodic | ~event.kinds.may_slide).any()
        return TRIALS_PER_SUBSTEP * self.substeps + (1024 if may_cycle else 192)

    def _tried(self, event: Event, place_of: Callable[[Any], Array], now: _Progress) -> _Progress:
        """One step, which is kept or not."""
        start, search, pace = now.place, now.search, now.pace
        if self.tol is None:
            is_last = now.substeps + 1 >= self.substeps
            goal, longest = jnp.where(is_last, 1.0, place_of(now.substeps + 1)), None
            usual = goal - place_of(now.substeps)
        else:
            longest = jax.lax.stop_gradient(event.longest_explicit(start, search.unslid, now.state))
            is_held_back = (longest < pace.length) & (pace.length <= event.stable_cost * longest)
            usual = jnp.where(is_held_back, longest, pace.length)
            usual = jax.lax.stop_gradient(usual / jnp.maximum(event.length, usual))
            goal = jax.lax.stop_gradient(jnp.where(start + 1.01 * usual < 1, start + usual, 1.0))
        end = search.end_before(goal)
        length = jax.lax.stop_gradient((end - start) * event.length)
        is_explicit = longest is not None and length <= 1.02 * longest
        state, error, switches = event.step(start, end, search, now.state, is_explicit)

        is_kept, is_whole = jnp.array(True), (end >= goal) & ~search.turn.any()
        if len(search.level):
            strays, pace = _straying(search, switches, event.kinds, pace)
            trial = Trial(start, end, usual, is_whole, switches)
            search, is_kept = reviewed(search, trial, event.kinds)
            error += jnp.where(is_kept, strays, 0.0) * length / self.duration
        if self.tol is not None:
            is_accurate, wanted = self._judged(error, length, pace)
            is_short = is_accurate & (length < pace.length) & (wanted > length)
            wanted = jnp.where(is_short, jnp.maximum(wanted, pace.length), wanted)
            wanted = jnp.where(is_held_back, jnp.minimum(wanted, CREEP * pace.length), wanted)
            # The trials that settle a sliding test must all have one length.
            is_settling = is_accurate & (search.sliding.attempt > 0)
            pace = pace._replace(length=jnp.where(is_settling, pace.length, wanted))
            anew = now.search.unslid._replace(stop=jnp.zeros(()) + NO_STOP, turn=0 * search.turn)
            search, is_kept = chosen(is_accurate, search, anew), is_kept & is_accurate
        pace = pace._replace(error=pace.error + jnp.where(is_kept, error, 0.0))
        return _Progress(
            is_kept & is_whole & (goal >= 1),
            jnp.where(is_kept, end, start),
            now.substeps + jnp.where(is_kept & is_whole, 1, 0),
            now.trials + 1,
            search,
            chosen(is_kept, state, now.state),
            jax.lax.stop_gradient(pace),
        )

    def _judged(self, error: Array, length: Array, pace: Pace) -> tuple[Array, Array]:
        """Whether a step is accurate enough, and the length that would just be.

        Half the tolerance is spread over time. The rest is for the short steps that follow the
        start and each dose, whose number grows slowly as the tolerance falls.
        """
        tol = jnp.maximum(self.tol, 100 * epsilon())
        short_steps = 16 * tol ** (-1 / ORDER) * self.restarts
        allowed = jnp.maximum(tol / 2 * (length / self.duration + 1 / short_steps), 8 * epsilon())
        factor = SAFETY * (allowed / (error + underflow())) ** (1 / ORDER)
        factor = jnp.clip(jnp.nan_to_num(factor, nan=0.0), MOST_SHRINK, MOST_GROWTH)
        # A jump that is not followed, as in a callable, is passed in a step near rounding.
        shortest = self.duration * max(64 * epsilon(), 1e-12)
        is_lost = ~jnp.isfinite(pace.error * pace.soundness)  # no step can mend that
        wanted = jnp.where(is_lost, self.duration, jnp.maximum(factor * length, shortest))
        return (error <= allowed) | (length <= 1.02 * shortest) | is_lost, wanted


def _straying(search: Search, switches: Array, kinds: Kinds, pace: Pace) -> tuple[Array, Pace]:
    """How far a sliding switch is from its edge in mid-step, over the most that it has been."""
    swings = jnp.fmax(pace.swings, abs(switches).max(axis=0))
    beyond = abs(search.sliding.beyond(search.level, switches[1], kinds.is_periodic))
    strays = jnp.nan_to_num(jnp.max(beyond / (swings + underflow())), posinf=0.0)
    return jax.lax.stop_gradient((strays, pace._replace(swings=swings)))
