"""A misfit in other coordinates, so that combinations of the old ones can be profiled."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fkjax.calibration.optimisers.levenberg_marquardt import active_bounds
from fkjax.calibration.optimisers.surface import State, Surface
from fkjax.calibration.uncertainty.profiles import (
    Ends,
    find_ends,
    profile_at,
    sides_of,
    switch_to_rivals,
)

REFITS = 6  # of one test; each starts where the last ended, and most need two


class Target(NamedTuple):
    """A coordinate, less another if it has a `base`, to profile from `low` to `high`."""

    coordinate: int
    base: int | None
    low: float
    high: float
    levels: np.ndarray  # at the lower and the upper end


class Reparametrised(Surface):
    """The targets come first, then the other coordinates of `inner`, whose bounds still hold."""

    def __init__(self, inner: Surface, targets: Sequence[Target]) -> None:
        self.inner, self.targets, self.count = inner, targets, len(targets)
        first = [target.coordinate for target in targets]
        self.order = first + [index for index in range(len(inner.lower)) if index not in first]
        self.forward = np.eye(len(self.order))[self.order]
        self.lower, self.upper = inner.lower[self.order], inner.upper[self.order]
        for index, target in enumerate(targets):
            if target.base is not None:
                self.forward[index, target.base] = -1.0
                self.lower[index], self.upper[index] = target.low, target.high
        self.back = np.linalg.inv(self.forward).round()

    def __call__(self, subject: np.ndarray, point: np.ndarray) -> State:
        old, excess = self._old(point)
        return self.seen(self.inner(subject, old), excess)

    def start(self, subject: np.ndarray, point: np.ndarray, pinned: np.ndarray) -> State:
        old, excess = self._old(point)
        return self.seen(self.inner.start(subject, old, pinned[:, np.argsort(self.order)]), excess)

    def rivals(self, point: np.ndarray) -> list[np.ndarray]:
        return [each @ self.forward.T for each in self.inner.rivals(point @ self.back.T)]

    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        return np.array([t.low for t in self.targets]), np.array([t.high for t in self.targets])

    def levels(self, subject: np.ndarray) -> np.ndarray:
        return np.tile([target.levels for target in self.targets], (len(subject), 1, 1))

    def seen(self, state: State, excess: np.ndarray | float = 0.0) -> State:
        """A state of `inner` in these coordinates. Beyond a bound the misfit is flat."""
        slopes = (np.abs(excess + 0 * state.point) < 1e-9)[..., None] * self.back
        return state._replace(
            point=(state.point + excess) @ self.forward.T,
            gradient=np.vecmat(state.gradient, slopes),
            matrix=slopes.mT @ state.matrix @ slopes,
        )

    def _old(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The point of `inner`, within its bounds, and how far beyond them this one is."""
        old = point @ self.back.T
        clipped = np.clip(old, self.inner.lower, self.inner.upper)
        return clipped, old - clipped

    def ends(self, optimum: State) -> Ends:
        """For one optimum of `inner`. An end that only the bound of its base closes is open."""
        ends = find_ends(self, self.seen(optimum))
        held = active_bounds(self, ends.state).reshape(self.count, 2, -1)
        for index, target in enumerate(self.targets):
            if target.base is not None:
                ends.position[0, index, held[index, :, self.order.index(target.base)]] = np.nan
        return ends

    def deviances_at_zero(self, optimum: State, chosen: np.ndarray) -> np.ndarray:
        """Twice the log-likelihood lost by setting each chosen target to 0."""
        sides, state = sides_of(self, self.seen(optimum))
        sides, state = sides.take(2 * chosen), state.take(2 * chosen)
        for _ in range(REFITS):
            before, state = state.misfit, profile_at(self, sides, state, sides.centre)
            switch_to_rivals(self, sides, state, np.isfinite(state.misfit))
            if np.allclose(state.misfit, before, rtol=0, atol=3e-3):
                break
        return np.maximum(2 * (state.misfit - sides.least), 0.0)
