"""The search for the best fit to images: on coarse cells, on the model's own, and then checked."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from fkjax.accuracy.simulate import Simulation
from fkjax.calibration.optimisers.levenberg_marquardt import best_step, minimise
from fkjax.calibration.optimisers.surface import State
from fkjax.calibration.scans.course import simulated
from fkjax.calibration.scans.levels import Level, cropped
from fkjax.calibration.scans.measured import Measured
from fkjax.calibration.scans.starts import Seed, design, first_tumour
from fkjax.calibration.space import Space
from fkjax.errors import ComputationError, InputError
from fkjax.model.model import Model, anatomy
from fkjax.model.validation import checked
from fkjax.progress import Progress
from fkjax.solver.methods import Method, Volumes
from fkjax.solver.on_cells import on_cells

FEW_CELLS = 30_000  # in the box; with more, the search begins on coarser ones,
LEAST_ACROSS = 5  # so long as the tumour is this many across
MARGIN, LEAST_MARGIN = 0.4, 5  # of the box: as a share of the tumour's radius, and in cells
DESIGN, RIVALS = 12, 2  # points that are tried for each parameter, and those that are followed
ROUGH_TOLERANCE, TOLERANCE = 1e-2, 1e-3
# Gains in the misfit: that end a rough search and the last, and that a converged one may leave.
ROUGH_GAIN, GAIN, CONVERGED_GAIN = 1e-2, 2e-4, 2e-2
CHECK_GAIN = 5e-4  # the most that the box or the time steps may hide
MOST_STEPS = 40


@dataclass
class Watch:
    """Tells of the progress, and knows the best point in case of an interrupt."""

    progress: Progress
    names: Sequence[str]
    who: str = ""
    _stage: str = ""
    _solves: int = 0
    _best: tuple[float, Any] = (math.inf, None)

    def stage(self, description: str) -> None:
        """Misfits of two stages do not compare."""
        self._stage, self._best = self.who + description, (math.inf, self._best[1])
        self.progress(self._stage, 0, None)

    def __call__(self, values: np.ndarray, misfit: float) -> None:
        self._solves += 1
        self._best = (misfit, values) if misfit < self._best[0] else self._best
        self.progress(f"{self._stage}: {self._solves} solves, {self._settings(4)}", 0, None)

    def best_so_far(self) -> str:
        if self._best[1] is None:
            return "The fit was interrupted before it had a point to report."
        return (
            "The fit was interrupted. Its best point so far, which may not be the optimum:\n"
            f"  {self.who}{self._settings(8)}"
        )

    def _settings(self, digits: int) -> str:
        pairs = zip(self.names, () if self._best[1] is None else self._best[1], strict=False)
        return ", ".join(f"{name}={value:.{digits}g}" for name, value in pairs)


@dataclass(frozen=True)
class Found:
    """The optimum, on the `level` where it was reached, and the whole model solved there.

    `fitted` is the model's side of each measurement, on all of the grid. `places` are the
    parameters that move the seed.
    """

    level: Level
    point: np.ndarray
    status: str
    simulation: Simulation
    fitted: list[np.ndarray]
    places: tuple[str, ...]

    @property
    def inside(self) -> np.ndarray:
        return anatomy(self.simulation.model).inside


@dataclass(frozen=True)
class Search:
    model: Model
    free: tuple[str, ...]
    method: Method | str
    tol: float | None
    starts: int
    seed: int
    watch: Watch = field(repr=False)

    def run(self, measured: Sequence[Measured]) -> Found:
        cells = anatomy(self.model)
        tumour = np.any([each.region(cells.inside) for each in measured], axis=0)
        if not tumour.any():
            raise InputError(
                "the tumour fills half of no cell in the mask. Lower [domain] coarsen."
            )
        self.watch.stage("Placing the seed")
        seed = Seed(self.model, first_tumour(measured, cells.inside))
        places = seed.placed(self.free, self.seed)
        model = checked(self.model, places)[0]

        across, cell = tumour.sum() ** (1 / len(model.axes)), cells.grid.spacing.max()
        boxed = cropped(model, tumour, cell * (max(MARGIN * across / 2, LEAST_MARGIN) + 0.25))
        method, tol = self._first_method()
        space, points = Space.of(model, self.free), np.zeros(0)
        for size in _block_sizes(boxed, across):
            own = [each.coarsened(size) for each in measured] if size > 1 else measured
            coarse = boxed.replace(coarsen=size * model.coarsen) if size > 1 else boxed
            if not points.size:
                level = Level(coarse, space, own, method, ROUGH_TOLERANCE, self.watch)
                points = self._best_tried(level, places)
                space = _rescaled(space, points[0], places, cell * across)
            own_tol, gain = (ROUGH_TOLERANCE, ROUGH_GAIN) if size > 1 else (tol, GAIN)
            level = Level(coarse, space, own, method, own_tol, self.watch)
            state = self._descended(level, points, gain)
            points = space.decode(state.point)

        found, hidden = self._checked(level, state, tuple(places))
        if hidden > CHECK_GAIN:
            level = Level(model, space, measured, found.simulation.method, None, self.watch)
            found, _ = self._checked(level, self._descended(level, points, GAIN), tuple(places))
        return found

    def _first_method(self) -> tuple[Method, float | None]:
        """With the tolerance of its steps. The ages are checked with the rest, at the optimum."""
        if isinstance(self.method, Method):
            return self.method, None
        has_ages = self.model.max_age is not None
        return Volumes(32 if has_ages else 8, extrapolate=has_ages), self.tol or TOLERANCE

    def _best_tried(self, level: Level, places: dict[str, float]) -> np.ndarray:
        """The values from which to go on, best first."""
        self.watch.stage("Trying starts")
        count = (DESIGN + self.starts - 1) * (len(self.free) - len(places))
        points = design(level.model, level.space, list(places), count or 1, self.seed)
        misfits = np.array([level.value(each) for each in level.space.encode(points)])
        if np.isinf(misfits).all():
            raise ComputationError("no start gave a finite solution. Check the model's bounds.")
        return points[np.argsort(misfits, kind="stable")[: RIVALS + self.starts - 1]]

    def _descended(self, level: Level, values: np.ndarray, gain: float) -> State:
        """The best optimum that is reached from any of these values."""
        self.watch.stage(f"Fitting on cells of {level.cells.grid.spacing.min():.3g} mm")
        state = level(np.zeros(len(values), int), level.space.encode(values))
        if len(values) > 1:
            state = minimise(level, state, ROUGH_GAIN, iterations=MOST_STEPS).best_of(len(values))
        if not np.isfinite(state.misfit).all():
            raise ComputationError("the solution's derivatives are not finite. Check the model.")
        return minimise(level, state, gain, iterations=MOST_STEPS)

    def _checked(self, level: Level, state: State, places: tuple[str, ...]) -> tuple[Found, float]:
        """The result, and how much of the misfit the level's box and steps may have hidden."""
        self.watch.stage("Checking the fit on the whole image")
        point, times = state.point[0], sorted({each.time for each in level.measured})
        values = dict(zip(self.free, level.space.decode(point).tolist(), strict=True))
        try:
            whole = simulated(self.model.with_parameters(values), times, self.method, self.tol)
        except InputError as error:
            at = ", ".join(f"{name}={value:.4g}" for name, value in values.items())
            raise ComputationError(f"the fit ended at {at}, where: {error}") from None
        maps = partial(on_cells, whole.model, solution=whole)
        trees = {tree: np.asarray(maps(tree)) for tree in {each.tree for each in level.measured}}
        fitted = [trees[each.tree][times.index(each.time)] for each in level.measured]

        # The difference is one more direction, along which the matrix gives the squared move.
        own = level.fitted(point)[0]
        changes = [
            (level.in_box(a) - b * level.cells.is_cell)[None]
            for a, b in zip(fitted, own, strict=True)
        ]
        hidden = level.misfit(own, changes).matrix.item() / 2
        status = "converged"
        if not level.misfit(*level.fitted(point)).matrix.any():
            status = "no free parameter moves what was measured, from any start"
        elif best_step(level, state, 1.0)[1][0] > CONVERGED_GAIN:
            status = "the optimiser stalled"
        return Found(level, point, status, whole, fitted, places), hidden


def _block_sizes(boxed: Model, across: float) -> list[int]:
    """Of each level's cells, in the model's own, from the coarsest."""
    shape, sizes = np.array(anatomy(boxed).shape), [1]
    while np.prod(shape / sizes[0]) > FEW_CELLS and across / (2 * sizes[0]) >= LEAST_ACROSS:
        if 2 * sizes[0] * boxed.coarsen > 64 or shape.min() < 8 * sizes[0]:
            break
        sizes.insert(0, 2 * sizes[0])
    return sizes


def _rescaled(space: Space, values: np.ndarray, places: dict[str, float], width: float) -> Space:
    """With units that suit these values, and not the model's own, which may be far off."""
    span = np.nan_to_num(space.most - space.least, posinf=np.inf)
    units = np.clip(np.abs(values), np.where(span < np.inf, span / 1000, 1e-100), span / 4)
    units = np.where(values == 0, space.units, units)
    is_place = np.isin(space.names, list(places))
    return replace(space, units=np.where(is_place, np.minimum(width / 4, span / 4), units))
