"""How far a solution is from a measured outline or map: a sum of squares, and its derivatives."""

from typing import NamedTuple

import numpy as np

ROUNDING = 1 / 12  # the mean square, in cells, by which labelling whole cells misplaces an outline
MAP_FLOOR = 3e-3  # of a map's largest value: smaller residuals weigh no more than these


class Squares(NamedTuple):
    """Half a sum of squares, with its gradient and its Gauss-Newton matrix."""

    half: float
    gradient: np.ndarray
    matrix: np.ndarray


class Outline:
    """The squared distance between two outlines, in cells, summed along them.

    That is a sum over the cells that lie between the two, of the distance to the measured one. A
    cell beside the fitted outline counts by how far that must move to put it right. So the sum is
    continuous, and with no smoothing of either outline it is 0 just when every label is right.
    """

    def __init__(self, shares: np.ndarray, is_cell: np.ndarray) -> None:
        from scipy.ndimage import distance_transform_edt

        self._is_cell, self._is_known = is_cell, (is_cell & np.isfinite(shares)).ravel()
        within, without = is_cell & (shares > 0.5), is_cell & (shares < 0.5)
        # What each cell costs if it is wrongly in the segment, and if it is wrongly out of it.
        self._costs = [
            own * (distance_transform_edt(~other) if other.any() else 1.0)
            for own, other in ((without, within), (within, without))
        ]
        self.count = len(np.unique(_crossings(within, is_cell & np.isfinite(shares))[0])) / 2
        self.floor, self.telling = ROUNDING, self.count

    def __call__(self, margin: np.ndarray, slopes: np.ndarray) -> Squares:
        """`margin` is positive within the fitted segment; `slopes` has a first axis of its own."""
        costs = np.where(margin > 0, *self._costs).ravel()
        cells, across = _crossings(margin > 0, self._is_cell)
        margin, slopes = margin.ravel(), slopes.reshape(len(slopes), margin.size)
        # Of the neighbours on the other side, the one towards which the outline is nearest.
        order = np.argsort(-np.abs(margin[across]), kind="stable")
        cells, first = np.unique(cells[order], return_index=True)
        across = across[order[first]]
        near, far = margin[cells], margin[across]
        distance = near / (near - far)
        moves = (near * slopes[:, across] - far * slopes[:, cells]) / (near - far) ** 2
        seen = moves[:, self._is_known[cells]]
        half = costs.sum() - costs[cells] @ (1 - distance)
        return Squares(half, moves @ costs[cells], seen @ seen.T / 2)


class Map:
    """Plain least squares, over the measured cells. Those of the `tumour` are the telling ones."""

    def __init__(self, values: np.ndarray, is_cell: np.ndarray, tumour: np.ndarray) -> None:
        self._is_known = is_cell & np.isfinite(values)
        self._values = values[self._is_known]
        self.count, self.telling = len(self._values), np.count_nonzero(tumour)
        self.floor = (MAP_FLOOR * np.abs(self._values).max(initial=1e-100)) ** 2

    def __call__(self, values: np.ndarray, slopes: np.ndarray) -> Squares:
        residuals, slopes = values[self._is_known] - self._values, slopes[:, self._is_known]
        return Squares(residuals @ residuals / 2, slopes @ residuals, slopes @ slopes.T)


def _crossings(is_within: np.ndarray, is_cell: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The flat indices of the neighbours that an outline parts, each pair both ways round."""
    index, lows, highs = np.arange(is_cell.size).reshape(is_cell.shape), [], []
    for axis in range(is_cell.ndim):
        low, high = ((*[slice(None)] * axis, part) for part in (slice(-1), slice(1, None)))
        is_parted = is_cell[low] & is_cell[high] & (is_within[low] != is_within[high])
        lows.append(index[low][is_parted])
        highs.append(index[high][is_parted])
    return np.concatenate(lows + highs), np.concatenate(highs + lows)
