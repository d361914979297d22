"""The times at which formulas switch, where algebra cannot find them: t % 7 < 5, sin(t) > 0.9.

Each threshold is sampled over the duration, and bisected wherever its level differs between two
samples. There are samples on both sides of every switch of the thresholds nested in it, so a window
of any width after the reset of a periodic clock is seen. A switch time τ is a root of g(τ, θ), and
takes its derivatives by the parameters θ from the implicit function theorem.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fkjax.errors import InputError
from fkjax.lazy import Array, jax, jnp
from fkjax.model.arrays import epsilon, is_traced
from fkjax.model.formula import Values, evaluate
from fkjax.model.formula.jumps import Threshold, time_thresholds

SAMPLES = 2**14  # over the duration, or more if a clock resets more often than that
MOST_SAMPLES = 2**20
BISECTIONS = 48  # which take the gap between samples down to rounding


class Switches(NamedTuple):
    times: Any  # NaN in the places that are spare
    which: Any  # the index of each one's threshold
    overflow: Any = False  # whether there were more than there is room for


def find_switches(
    thresholds: Sequence[Threshold], parameters: Values, duration: float, slots: int = 0
) -> Switches:
    """Every switch, in arrays with at least so many `slots`; just so many, if values are traced."""
    if not thresholds:
        return Switches(np.empty(0), np.empty(0, int))
    search = _Search(parameters, duration, slots)
    with np.errstate(all="ignore"):
        found = [search.roots(threshold) for threshold in thresholds]
    xp, which = search.xp, np.repeat(np.arange(len(found)), [len(each) for each in found])
    times = xp.concatenate(found)
    while xp is np and slots and slots < len(times):
        slots *= 2
    kept, is_real = search.select(xp.isfinite(times), slots or len(times))
    times, which = xp.append(times, np.nan)[kept], xp.append(which, 0)[kept]
    return Switches(xp.where(is_real, times, np.nan), which, search.overflow)


def moving_switches(
    thresholds: Sequence[Threshold], parameters: Values, switches: Switches
) -> Array:
    """The same times, with their derivatives.

    A Newton step on g less its own value moves nothing, but passes on dτ = -g_θ dθ / g_τ. A second
    step makes the second derivatives right too.
    """
    is_real = jnp.isfinite(switches.times)
    moved = jnp.zeros(len(is_real))
    for index, threshold in enumerate(thresholds):
        is_own = is_real & (switches.which == index)
        # The other places take one of its own roots, where g is known to be smooth.
        own = jnp.where(is_own, switches.times, jnp.max(jnp.where(is_own, switches.times, 0.0)))
        values = {
            name: jnp.where(is_own.any(), value, jax.lax.stop_gradient(value))
            for name, value in parameters.items()
        }

        def gap(time: Array, threshold: Threshold = threshold, values: Values = values) -> Array:
            return evaluate(threshold.argument, {**values, "t": time}, jnp)

        for _ in range(2):
            value, slope = jax.jvp(gap, (own,), (jnp.ones_like(own),))
            own -= (value - jax.lax.stop_gradient(value)) / jnp.where(slope == 0, jnp.inf, slope)
        moved = jnp.where(is_own, own, moved)
    return jnp.where(is_real, moved, jnp.nan)


class _Search:
    """In NumPy if the parameters are known. If they are traced, arrays have the length `slots`."""

    def __init__(self, parameters: Values, duration: float, slots: int) -> None:
        self.xp: Any = jnp if is_traced(parameters) else np
        self._parameters = {name: self.xp.asarray(v, float) for name, v in parameters.items()}
        self._duration, self._room = duration, slots
        self._gap = 64 * duration * (epsilon() if self.xp is jnp else np.finfo(float).eps)
        self._found: dict[Threshold, Any] = {}
        self.overflow: Any = False

    def select(self, mask: Any, length: int) -> tuple[Any, Any]:
        """The indices at which a mask holds, filled up with zeros, and which of them are real."""
        count = self.xp.sum(mask)
        if self.xp is np:
            length = max(length, count)
            return np.pad(np.flatnonzero(mask), (0, length - count)), np.arange(length) < count
        self.overflow |= count > length
        return jnp.flatnonzero(mask, size=length), jnp.arange(length) < count

    def roots(self, threshold: Threshold) -> Any:
        if threshold not in self._found:
            self._found[threshold] = self._roots(threshold)
        return self._found[threshold]

    def _level(self, threshold: Threshold, time: Any) -> Any:
        value = evaluate(threshold.argument, self._parameters | {"t": time}, self.xp)
        level = self.xp.floor(value) if threshold.is_periodic else value > 0
        return self.xp.nan_to_num(self.xp.asarray(level, float))

    def _roots(self, threshold: Threshold) -> Any:
        xp = self.xp
        inner = [self.roots(each) for each in time_thresholds(threshold.argument)]
        beside = [xp.nan_to_num(each + side * self._gap) for each in inner for side in (-1, 1)]
        count = SAMPLES if xp is np else max(SAMPLES // 4, 16 * self._room)
        while True:
            even = xp.linspace(0, self._duration, count + 1)
            samples = xp.sort(xp.concatenate([even, *beside])) if beside else even
            levels = self._level(threshold, samples)
            # A change across an inner switch is that switch's own.
            changes = xp.where(xp.diff(samples) > 3 * self._gap, xp.abs(xp.diff(levels)), 0.0)
            if xp is jnp or changes.max() <= 1:
                break
            if (count := 4 * count) > MOST_SAMPLES:
                raise InputError(
                    "a formula switches about a million times or more within the duration. Check "
                    "the unit of its period, or use its mean."
                )
        self.overflow |= changes.max() > 1
        before, is_real = self.select(changes > 0, 0 if xp is np else self._room)
        level = levels[before]

        def halve(_: Any, ends: tuple[Any, Any]) -> tuple[Any, Any]:
            middle = (ends[0] + ends[1]) / 2
            is_before = self._level(threshold, middle) == level
            return xp.where(is_before, middle, ends[0]), xp.where(is_before, ends[1], middle)

        ends = samples[before], samples[before + 1]
        if xp is jnp:
            return jnp.where(is_real, jax.lax.fori_loop(0, BISECTIONS, halve, ends)[1], jnp.nan)
        for bisection in range(BISECTIONS):
            ends = halve(bisection, ends)
        return ends[1]
