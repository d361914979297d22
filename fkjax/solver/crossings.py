"""Stopping wherever a well-mixed quantity passes a level, as count(total) > 0.5 does.

Each test is held at its `level` for a whole step, so all is smooth within one. A step is tried, and
a parabola through the switch g at its start, middle and end shows whether and where g crosses. If
so, the step is dropped; one goes to just before the crossing, and a far shorter one is tried over
it. On a step so short that the parabola is exact, its root is the time of the crossing, and has
that time's derivatives. The run steps to it, turns the test, and goes on to find the next.

Places are shares of the event. A test that keeps turning back is left to sliding.py.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fkjax.lazy import Array, jax, jnp
from fkjax.model.arrays import epsilon
from fkjax.model.formula.jumps import Threshold
from fkjax.solver.loops import chosen
from fkjax.solver.sliding import Sliding
from fkjax.solver.thresholds import level_at

MARGIN = 1 / 128  # of a step that crosses: how far to either side of the root the next one reaches
MOST_DIPS = 3  # cuts in one step where g only comes near a level, in case it passes and returns
MOST_TURNS = 3  # of one test, each within a quarter of a step of the last, before it slides
# floor(g) is taken as g - 1/2 while a step passes this many whole numbers, all beyond the second.
MOST_LEVELS, FAR_OUT = 8, 64
NO_STOP = 2.0


class Kinds(NamedTuple):
    """What is known of the switches before a run."""

    is_periodic: np.ndarray
    are_twins: np.ndarray  # whether two differ in sign at most, and so turn together
    may_slide: np.ndarray  # as only a test that acts on the state by itself can

    @staticmethod
    def of(switches: Sequence[Threshold], may_slide: Sequence[bool]) -> "Kinds":
        def sides(switch: Threshold) -> Any:
            tree = switch.argument
            return set(tree[1:]) if tree[0] == "subtract" and not switch.is_periodic else switch

        twins = [[sides(one) == sides(other) for other in switches] for one in switches]
        is_periodic = np.array([each.is_periodic for each in switches], bool)
        return Kinds(is_periodic, np.array(twins), np.array(may_slide, bool))


class Search(NamedTuple):
    """Arrays have an entry for each switch."""

    level: Array
    is_averaged: Array
    sliding: Sliding
    stop: Array  # where the next step must end
    turn: Array  # what to add to the level at the stop, if that is a crossing
    reach: Array  # the length of the step after that, while a crossing is near; else 0
    dips: Array
    last_turn: Array  # where each test last turned
    quick_turns: Array

    @staticmethod
    def of(level: Array) -> "Search":
        zeros, zero = jnp.zeros_like(level), jnp.zeros(())
        idle = (zero + NO_STOP, zeros, zero, zero, zeros - jnp.inf, zeros)
        return Search(level, zeros > 0, Sliding.none(level), *idle)

    @property
    def held(self) -> Array:
        """The value of each test in the next step."""
        return self.level + self.sliding.offset

    @property
    def unslid(self) -> "Search":
        return self._replace(sliding=self.sliding.restarted())

    def end_before(self, goal: Array) -> Array:
        return jnp.where((self.stop < goal) | self.turn.any(), self.stop, goal)


class Trial(NamedTuple):
    """A step that was tried."""

    start: Array
    end: Array
    usual: Array  # the length of a step that nothing cuts short
    is_whole: Array  # whether it ends where it would have with no crossing
    switches: Array  # (3, switches): at its start, middle and end


def reviewed(search: Search, trial: Trial, kinds: Kinds) -> tuple[Search, Array]:
    """The search after a trial, and whether to keep that step."""
    (first, _, last), is_periodic = trial.switches, kinds.is_periodic
    sliding, is_settled = search.sliding.after(search.level, trial.switches, is_periodic)
    is_far = is_periodic & (first * last > 0) & (jnp.minimum(abs(first), abs(last)) > FAR_OUT)
    is_averaged = search.is_averaged | (is_far & (abs(last - first) > MOST_LEVELS))
    is_followed = ~is_averaged & ~search.sliding.slides & ~search.turn.any() & jnp.isfinite(last)

    turn = jnp.where(is_followed, jnp.sign(level_at(last, is_periodic) - search.level), 0.0)
    cut = _towards_crossing(search, trial, turn, kinds)
    dip = _lowest_dip(search, trial, is_followed, is_periodic)
    at_dip = search._replace(stop=_place(trial, dip), dips=search.dips + 1)
    is_crossed, dips = turn.any(), (dip < 1) & (search.dips < MOST_DIPS)
    is_kept = ~is_crossed & ~dips

    resumes = trial.is_whole & ~(is_far & (abs(last - first) > MOST_LEVELS / 2))
    level = jnp.where(is_averaged, level_at(last, is_periodic), search.level)
    onward = _past(search._replace(level=level, is_averaged=is_averaged & ~resumes), trial, kinds)
    found = chosen(is_kept, onward, chosen(is_crossed, cut, at_dip))
    found = found._replace(sliding=chosen(is_kept, found.sliding, sliding))
    is_judged = is_settled & (is_averaged == search.is_averaged).all()
    again = search._replace(is_averaged=is_averaged, sliding=sliding)
    return chosen(is_judged, found, again), is_judged & is_kept


def _past(search: Search, trial: Trial, kinds: Kinds) -> Search:
    """After a step that is kept."""
    turns = search.turn != 0
    is_quick = trial.end - search.last_turn < trial.usual / 4
    quick_turns = jnp.where(
        turns, jnp.where(is_quick, search.quick_turns + 1, 0), search.quick_turns
    )
    level, sliding = search.sliding.ended(search.level)
    level, starts = level + search.turn, turns & (quick_turns >= MOST_TURNS) & kinds.may_slide
    is_over = trial.is_whole | turns.any()
    reach = jnp.where(is_over, 0.0, search.reach)
    return search._replace(
        level=level,
        sliding=sliding.begun(jnp.where(starts, -search.turn, 0.0)),
        stop=jnp.where(reach > 0, jax.lax.stop_gradient(trial.end + reach), NO_STOP),
        turn=0 * search.turn,
        reach=4 * reach,  # in case the crossing is further off than it seemed
        dips=jnp.where(is_over, 0, search.dips),
        last_turn=jnp.where(turns, jax.lax.stop_gradient(trial.end), search.last_turn),
        quick_turns=jnp.where(starts, 0, quick_turns),
    )


def _towards_crossing(search: Search, trial: Trial, turn: Array, kinds: Kinds) -> Search:
    """After a step in which these tests would turn."""
    edge = jnp.where(kinds.is_periodic, search.level + jnp.maximum(turn, 0), 0.0)
    gaps = turn[None] * (edge[None] - trial.switches)
    gaps = jnp.where(turn[None] != 0, gaps, jnp.array([[1.0], [0.0], [-1.0]]))
    roots = jnp.where(turn != 0, _root(gaps), NO_STOP)
    first, length = jnp.argmin(roots), trial.end - trial.start
    root, turns = roots[first], jnp.asarray(kinds.are_twins)[first]
    located = search._replace(stop=trial.start + root * length, turn=jnp.where(turns, turn, 0.0))
    is_ahead = root > 2 * MARGIN
    nearer = search._replace(
        stop=_place(trial, jnp.where(is_ahead, root - MARGIN, 3 * MARGIN)),
        reach=jax.lax.stop_gradient(2 * MARGIN * length),
    )
    # Shorter still, and rounding would spoil the second derivative.
    is_short = length <= jnp.maximum(4 * epsilon() ** 0.25 * trial.usual, 256 * epsilon())
    return chosen(is_short, located, nearer)


def _place(trial: Trial, share: Array) -> Array:
    return jax.lax.stop_gradient(trial.start + share * (trial.end - trial.start))


def _parabola(values: Array) -> tuple[Array, Array, Array]:
    """The coefficients of 1, θ and θ², from the values at θ = 0, 1/2 and 1."""
    first, middle, last = values
    bend = 2 * (first - 2 * middle + last)
    return first, last - first - bend, bend


def _root(gaps: Array) -> Array:
    """Where parabolas fall through zero. One that starts well below it has the root 0."""
    size = jax.lax.stop_gradient(abs(gaps).max(axis=0, keepdims=True))
    gap, slope, bend = _parabola(gaps / jnp.where(size > 0, size, 1.0))
    square = slope**2 - 4 * bend * gap
    is_real = (square > 0) & (gap > -1e-3) & ((slope <= 0) | (bend < 0))
    spread = jnp.sqrt(jnp.where(is_real, square, 1.0))
    above, below = chosen(slope > 0, (slope + spread, -2 * bend), (2 * gap, spread - slope))
    root = jnp.where(is_real, above / jnp.where(is_real, below, 1.0), 0.0)
    return root + jax.lax.stop_gradient(jnp.clip(root, 0, 1) - root)


def _lowest_dip(search: Search, trial: Trial, is_followed: Array, is_periodic: np.ndarray) -> Array:
    """The first place in the step at which a switch comes near an edge and turns back; else 1."""
    first, slope, bend = _parabola(jax.lax.stop_gradient(trial.switches))
    vertex = -slope / (2 * bend)
    # A vertex that is near counts as reaching further, by a quarter of the parabola's bulge.
    extreme = first + slope * vertex / 2 - bend / 16
    is_near = level_at(extreme, is_periodic) != search.level
    is_inside = (vertex > 2 * MARGIN) & (vertex < 1 - 2 * MARGIN)
    return jnp.min(jnp.where(is_followed & is_near & is_inside, vertex, 1.0))
