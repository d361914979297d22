"""What an optimiser, or a profile, needs to know of a misfit."""

from typing import NamedTuple

import numpy as np


class State(NamedTuple):
    """Members at their points. Every array has a first axis over the members."""

    subject: np.ndarray  # which of the surface's misfits: usually an index into the series' rows
    point: np.ndarray  # (members, coordinates)
    misfit: np.ndarray  # the negative log-likelihood; inf for a failure
    gradient: np.ndarray  # (members, coordinates)
    matrix: np.ndarray  # Gauss-Newton, (members, coordinates, coordinates)
    sizes: np.ndarray  # of the noise, (members, kinds of observable, sizes)
    predicted: np.ndarray  # (members, observations)

    def take(self, members: np.ndarray) -> "State":
        return State(*(array[members] for array in self))

    def put(self, members: np.ndarray, other: "State") -> None:
        for array, values in zip(self, other, strict=True):
            array[members] = values

    def best_of(self, tries: int, bonus: np.ndarray | float = 0.0) -> "State":
        """Of each `tries` members in a row, the one with the least misfit - bonus."""
        best = (self.misfit - bonus).reshape(-1, tries).argmin(axis=1)
        return self.take(np.arange(len(best)) * tries + best)


class Surface:
    """A misfit at points from `lower` to `upper`. The first `count` coordinates get intervals."""

    count: int
    lower: np.ndarray
    upper: np.ndarray

    def __call__(self, subject: np.ndarray, point: np.ndarray) -> State:
        raise NotImplementedError

    def start(self, subject: np.ndarray, point: np.ndarray, pinned: np.ndarray) -> State:
        """The state from which to minimise near each point, with some coordinates `pinned`."""
        return self(subject, point)

    def rivals(self, point: np.ndarray) -> list[np.ndarray]:
        """Other starts like each point, in valleys that a profile would not find by itself."""
        return []

    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        """How far down and up the profiles are followed."""
        return self.lower, self.upper

    def levels(self, subject: np.ndarray) -> np.ndarray:
        """The root of the deviance at the ends of 95% intervals, of shape (members, count, 2)."""
        raise NotImplementedError


def without_failures(misfit: np.ndarray, *derivatives: np.ndarray) -> None:
    """Where anything is not finite, set the misfit to inf and its derivatives to 0, in place."""
    sums = (array.sum(tuple(range(misfit.ndim, array.ndim))) for array in derivatives)
    failed = ~np.isfinite(misfit + sum(sums))
    misfit[failed] = np.inf
    for array in derivatives:
        array[failed] = 0.0
