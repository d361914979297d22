"""The bins in time of a predictive check: the study's nominal times, if it seems to have such."""

from typing import NamedTuple

import numpy as np

from fkjax.calibration.observed import by_subject
from fkjax.data.observations import Data

MOST_BINS = 14
MOST_PLANNED_TIMES = 60  # with more, subjects were not measured to a common plan


class Bins(NamedTuple):
    """Stretches of time, from `first` to `last`. Those with a dose among their rows `are_split`."""

    first: np.ndarray
    last: np.ndarray
    are_split: np.ndarray

    @staticmethod
    def of(data: Data) -> "Bins":
        """For the rows of one observable in one arm."""
        times = np.unique(data.time)
        first = _nominal_starts(data, times)
        if first is None:
            shares = np.arange(count := np.clip(len(data) // 5, 1, MOST_BINS)) / count
            first = np.unique(np.quantile(data.time, shares, method="lower"))
        last = np.append(times[times.searchsorted(first[1:]) - 1], times[-1])
        stretch = first.searchsorted(data.time, "right") - 1
        follows_dose = _doses_around(data)[0] >= first[stretch]
        return Bins(first, last, np.isin(np.arange(len(first)), stretch[follows_dose]))

    def of_rows(self, data: Data) -> np.ndarray:
        """Each row's bin: twice its stretch, and one more unless it is a pre-dose sample."""
        stretch = np.maximum(self.first.searchsorted(data.time, "right") - 1, 0)
        before, after = _doses_around(data)
        is_first = (after <= self.last[stretch]) & (before < self.first[stretch])
        return 2 * stretch + ~(self.are_split[stretch] & (is_first | (after == data.time)))


def _nominal_starts(data: Data, times: np.ndarray) -> np.ndarray | None:
    """Where each visit starts, or None if the times do not gather into visits."""
    subject = np.unique(data.subject, return_inverse=True)[1]
    place, gaps = times.searchsorted(data.time), np.diff(times)
    pairs = np.unique(np.column_stack([subject, place]), axis=0)
    shared = np.clip((subject.max() + 1) / 3, 2, 3)  # the subjects that make a visit

    def widths(cuts: np.ndarray) -> np.ndarray:
        ends = np.concatenate([[-1], np.sort(cuts), [len(gaps)]])
        return times[ends[1:]] - times[ends[:-1] + 1]

    def is_plan(cuts: np.ndarray) -> bool:
        """Whether most visits are shared by subjects, and shorter than the gaps beside them."""
        visitors, own = np.bincount(np.sort(cuts).searchsorted(pairs[:, 1])), widths(cuts)
        are_apart = gaps[np.sort(cuts)] > np.maximum(own[:-1], own[1:])
        is_shared = len(visitors) <= MOST_PLANNED_TIMES and np.median(visitors) >= shared
        return bool(is_shared and 2 * are_apart.sum() > len(cuts))

    widest = np.argsort(-gaps, kind="stable")[: MOST_PLANNED_TIMES - 1]
    options = (widest[:count] for count in range(len(widest), 0, -1))
    clear = (own for own in options if gaps[own].min() > widths(own).max())
    cuts = next(filter(is_plan, clear), widest[:0])
    # Nobody comes twice to one visit, so a gap between any subject's samples is cut too.
    spans = np.column_stack([pairs[:-1, 1], pairs[1:, 1]])[np.diff(pairs[:, 0]) == 0]
    while len(cuts) < MOST_PLANNED_TIMES:
        spans = spans[np.equal(*np.sort(cuts).searchsorted(spans).T)]
        if not len(spans):
            break
        start, stop = spans[np.argmin(np.diff(times[spans]))]
        cuts = np.append(cuts, start + gaps[start:stop].argmax())
    return times[np.append(0, np.sort(cuts) + 1)] if is_plan(cuts) else None


def _doses_around(data: Data) -> np.ndarray:
    """The times of each row's last dose and of its next; infinite where there is none."""
    found, doses = np.empty((2, len(data))), data.doses.select(data.doses.amount > 0)
    for subject, rows in by_subject(data).items():
        given = np.sort([-np.inf, *doses.time[doses.subject == subject], np.inf])
        before, through = (given.searchsorted(data.time[rows], side) for side in ("left", "right"))
        following = np.where(data.after_dose[rows], through, before)
        found[:, rows] = given[following - 1], given[following]
    return found
