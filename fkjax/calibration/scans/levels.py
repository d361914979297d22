"""The misfit of a model to its images, on cells of one size and within a box around the tumour."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np

from fkjax.calibration.optimisers.surface import State, Surface, without_failures
from fkjax.calibration.scans.measured import Measured
from fkjax.calibration.scans.misfit import Map, Outline, Squares
from fkjax.calibration.space import Space
from fkjax.model.arrays import epsilon
from fkjax.model.formula.trees import Tree
from fkjax.model.model import Model, anatomy
from fkjax.model.pytree import unlabelled
from fkjax.runtime import compiled
from fkjax.solver.methods import Method
from fkjax.solver.on_cells import on_cells
from fkjax.solver.solve import solve

DAMPING = 1e-3  # on the matrix's diagonal, or steps would wander along what nothing determines


class Level(Surface):
    """Half the logarithm of the mean square, summed over the outlines and each kind of map.

    So each kind is weighed by its own residuals, and a gain of g in the misfit goes with a move of
    √(2g) times those, along the outlines or within a map's tumour. It is not a likelihood.
    `measured` are on the model's grid. `method` and
    `tol` are as in `solve`.
    """

    def __init__(
        self,
        model: Model,
        space: Space,
        measured: Sequence[Measured],
        method: Method,
        tol: float | None,
        watch: Callable[[np.ndarray, float], None] = lambda values, misfit: None,
    ) -> None:
        self.model, self.space, self.measured, self.cells = model, space, measured, anatomy(model)
        self._method, self._tol, self._watch = method, tol, watch
        self.lower, self.upper = space.encode(space.least), space.encode(space.most)
        self._targets = list(map(self._target, measured))
        self._times = sorted({each.time for each in measured})
        self._trees = tuple(dict.fromkeys(each.tree for each in measured))
        self._kept: dict[bytes, tuple[list[np.ndarray], list[np.ndarray]]] = {}

    def _target(self, measured: Measured) -> Map | Outline:
        values, is_cell = self.in_box(measured.values), self.cells.is_cell
        if measured.is_map:
            return Map(values, is_cell, self.in_box(measured.region(self.cells.inside)))
        return Outline(values, is_cell)

    def in_box(self, values: np.ndarray) -> np.ndarray:
        """From all of the grid."""
        box = np.reshape(values, self.cells.grid.shape)[self.cells.window]
        return box.reshape(self.cells.shape)

    def __call__(self, subject: np.ndarray, point: np.ndarray) -> State:
        terms = zip(*(self.misfit(*self.fitted(each)) for each in point), strict=True)
        misfit, gradient, matrix = (np.array(each) for each in terms)
        without_failures(misfit, gradient, matrix)
        for each, found in zip(point, misfit, strict=True):
            self._watch(self.space.decode(each), found)
        matrix += DAMPING * np.eye(point.shape[1])
        nothing = np.zeros((len(point), 0))
        return State(subject, point.copy(), misfit, gradient, matrix, nothing, nothing)

    def value(self, point: np.ndarray) -> float:
        """The misfit alone, which costs one solve."""
        found = self.misfit(self._solved(point)).half
        self._watch(self.space.decode(point), found := found if found < math.inf else math.inf)
        return found

    def fitted(self, point: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """The model's side of each measurement, in the box, and its slopes by the coordinates.

        Those are differences. Forward mode takes twice as long to compile as the solve does, and
        here that is most of a fit's time. The last two results are kept.
        """
        if (key := point.tobytes()) not in self._kept:
            values = self._solved(point)
            steps = np.where(point + _nudge() > self.upper, -1, 1) * _nudge()
            moved = zip(*(self._solved(point + each) for each in np.diag(steps)), strict=True)
            steps = steps.reshape(-1, *[1] * values[0].ndim)
            slopes = [(np.array(b) - a) / steps for a, b in zip(values, moved, strict=True)]
            self._kept = dict([*self._kept.items()][-1:]) | {key: (values, slopes)}
        return self._kept[key]

    def ageing(self, point: np.ndarray) -> list[np.ndarray]:
        """The slopes by the logarithm of all times; forwards if it can, lest a dose be undone."""
        step = _nudge() * (1 if self._times[-1] * (1 + _nudge()) < self.model.duration else -1)
        pairs = zip(self.fitted(point)[0], self._solved(point, 1 + step), strict=True)
        return [(then - now) / step for now, then in pairs]

    def misfit(self, values: Sequence[np.ndarray], slopes: Any = None) -> Squares:
        """With the slopes of the values, it has derivatives."""
        slopes = slopes or [np.zeros((0, *each.shape)) for each in values]
        kinds: dict[str, list[Any]] = {}
        for each, target, *own in zip(self.measured, self._targets, values, slopes, strict=True):
            kinds.setdefault(each.name if each.is_map else "", []).append((target, target(*own)))
        terms = []
        for pairs in kinds.values():
            targets, squares = zip(*pairs, strict=True)
            half, gradient, matrix = map(sum, zip(*squares, strict=True))
            count = max(sum(each.count for each in targets), 1)
            square = 2 * half / count + max(each.floor for each in targets)
            weight = count / max(sum(each.telling for each in targets), 1)
            scale = weight / (count * square)
            terms.append([weight * math.log(square) / 2, scale * gradient, scale * matrix])
        total = Squares._make(map(sum, zip(*terms, strict=True)))
        is_sound = all(np.isfinite(each).all() for each in values)
        return total if is_sound else total._replace(half=math.inf)

    def _solved(self, point: np.ndarray, stretch: float = 1.0) -> list[np.ndarray]:
        values = dict(zip(self.space.names, self.space.decode(point).tolist(), strict=True))
        model, times = unlabelled(self.model.with_parameters(values)), np.array(self._times)
        found = _in_window(model, stretch * times, self._tol, self._trees, self._method)
        found = np.asarray(found, float)
        return [
            found[self._trees.index(each.tree), self._times.index(each.time)]
            for each in self.measured
        ]


def _nudge() -> float:
    """So short a step seldom changes which steps in time are taken."""
    return 8 * math.sqrt(epsilon())


@partial(compiled.jit, static_argnames=("trees", "method"))
def _in_window(model: Model, times: Any, tol: Any, trees: tuple[Tree, ...], method: Method) -> Any:
    """The trees' values, with the axes tree, time and space."""
    cells, solution = anatomy(model), solve(model, times, method=method, density="cells", tol=tol)
    window = (..., *(cells.window[axis] for axis in cells.grid.dimensions))
    return jnp.stack([on_cells(model, tree, solution)[window] for tree in trees])


def cropped(model: Model, tumour: np.ndarray, margin: float) -> Model:
    """The model within `margin` mm of the least box around these cells of its grid."""
    cells, tests = anatomy(model), [f"({model.mask.source})"] if model.mask else []
    for axis, places in cells.grid.world(np.nonzero(tumour)).items():
        tests += [f"{axis} > {places.min() - margin:.9g} and {axis} < {places.max() + margin:.9g}"]
    return model.replace(mask=" and ".join(tests))
