"""Equations whose rates jump where the state passes a level, with each crossing found as a root."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp

from experiments.accuracy.references.panels import edges_through, nearest

# The tolerance of a step, and the fewest steps in a whole run, at each level.
_RESOLUTIONS = ((1e-9, 100), (1e-10, 230), (1e-11, 500), (1e-12, 1100), (1e-13, 2500))
_MOST_CROSSINGS = 200  # between two stops. More are taken for a state that slides along a level


@dataclass(frozen=True)
class Switching:
    """A state that begins as `start` and changes at the rates `change(above, *state)`.

    `gaps(*state)` gives how far the state is above each level, and must be linear in it. `above`
    says which of those are positive. At each of the `dose_times` the state becomes `dose(*state)`,
    and `read(*state)` gives the observables by name.
    """

    start: tuple[float, ...]
    gaps: Callable
    change: Callable
    read: Callable
    dose_times: tuple[float, ...] = ()
    dose: Callable | None = None

    def observe(self, times, level):
        tolerance, steps = _RESOLUTIONS[level]
        options = {"rtol": tolerance, "atol": 1e-6 * tolerance, "max_step": max(times) / steps}
        stops = edges_through(np.append(times, self.dose_times), 0, max(times))
        doses = nearest(stops, [time for time in self.dose_times if time <= max(times)])
        state, states = np.array(self.start, complex), []
        for index, stop in enumerate(stops):
            if index:
                state = self._advance(state, stops[index - 1], stop, options)
            if index in doses:
                state = np.array(self.dose(*state))
            states.append(state)
        return self.read(*np.transpose(states)[:, nearest(stops, times)])

    def _advance(self, state, time, stop, options):
        """The rates are held to one side of every level until the state reaches one of them."""
        above = np.real(self.gaps(*state)) > 0
        for _ in range(_MOST_CROSSINGS):
            events = [self._crossing(index, is_above) for index, is_above in enumerate(above)]
            path = solve_ivp(
                lambda _, y: self.change(above, *y),
                (time, stop),
                state,
                "DOP853",
                events=events,
                **options,
            )
            time, state = path.t[-1], path.y[:, -1]
            if path.status == 0:
                return state
            if path.status < 0:
                break
            crossed = np.argmax([len(found) for found in path.t_events])
            before = np.array(self.change(above, *state))
            above[crossed] = not above[crossed]
            # A complex step moves the crossing by an imaginary time, spent at the earlier rates.
            gap = self.gaps(*state)[crossed]
            delay = -1j * gap.imag / (self.gaps(*state + before)[crossed] - gap).real
            state = state + delay * (before - self.change(above, *state))
        raise RuntimeError(f"The reference's integrator failed at {time:g}.")

    def _crossing(self, index, is_above):
        def gap(_, state):
            return self.gaps(*state)[index].real

        gap.terminal, gap.direction = True, -1 if is_above else 1
        return gap
