"""Where a fit to images begins: with the seed in the tumour, and the rest spread over bounds."""

import math
from collections.abc import Sequence

import numpy as np

from fkjax.calibration.scans.measured import Measured
from fkjax.calibration.space import Space
from fkjax.model.formula.jumps import tables_in
from fkjax.model.model import Model, anatomy, roles
from fkjax.model.parameters import sobol_points

NEAR_CELLS, FAR_CELLS, TUMOUR_CELLS = 4000, 4000, 200  # that are sampled, to place a seed
OPEN_RANGE = 30.0  # the factor by which a parameter is varied towards a side that has no bound


def first_tumour(measured: Sequence[Measured], inside: np.ndarray) -> np.ndarray:
    """The cells that are likeliest to be around the seed: the least region of the first time."""
    regions = ((each.time, each.region(inside, 0.5)) for each in measured)
    return min((time, own.sum(), at, own) for at, (time, own) in enumerate(regions) if own.any())[3]


class Seed:
    """The start of the model's cells, on a sample of the mask that is dense around the tumour."""

    def __init__(self, model: Model, tumour: np.ndarray) -> None:
        self._model, cells = model, anatomy(model)
        self._starts = [
            role.formula
            for role in roles(model).values()
            if role.key == "initial" and role.formula.uses(*model.axes)
        ]
        tables = [table for each in self._starts for table in tables_in(each)]
        samples = cells.samples(tables, model.parameters)
        places = np.column_stack([samples[axis] for axis in model.axes])
        random = np.random.default_rng(0)
        self._tumour = random.permutation(places[tumour[cells.inside]])[:TUMOUR_CELLS]
        order = np.argsort(np.square(places - self._tumour.mean(axis=0)).sum(axis=1))
        kept = np.append(order[:NEAR_CELLS], random.permutation(order[NEAR_CELLS:])[:FAR_CELLS])
        self._samples = {name: each[kept] for name, each in samples.items()}
        self._places, self._cell = places[kept], cells.grid.spacing.max()
        self._size = max(high - low for low, high in model.axes.values())

    def placed(self, free: Sequence[str], seed: int) -> dict[str, float]:
        """Values that put the start within the tumour, for the free parameters that move it."""
        from scipy.optimize import differential_evolution

        used = [name for name in free if any(each.uses(name) for each in self._starts)]
        if not (movers := self._movers(used, seed)):
            return {}
        found = differential_evolution(
            lambda values: self._distance(dict(zip(movers, values, strict=True))),
            [self._range(name) for name in movers],
            maxiter=60,
            tol=0,
            atol=1e-2,
            rng=seed,
            polish=False,
            x0=[float(self._model.parameters[name]) for name in movers],
        )
        return dict(zip(movers, found.x.tolist(), strict=True))

    def _range(self, name: str) -> tuple[float, float]:
        low, high = self._model.bounds.get(name, (-math.inf, math.inf))
        value = float(self._model.parameters[name])
        return max(low, min(value, 0) - 2 * self._size), min(high, max(value, 0) + 2 * self._size)

    def _logarithm(self, values: dict[str, float]) -> np.ndarray:
        """Of the largest start that these parameters shape. Gaussian tails do not underflow."""
        given = self._model.parameters | values | self._samples
        given["a"] = 1e-3 * (self._model.max_age or 0.0)
        found = np.full(len(self._places), -np.inf)
        with np.errstate(all="ignore"):
            for start in (each for each in self._starts if each.uses(*values)):
                mantissa, exponent = start.scaled(given, np)
                found = np.fmax(found, np.log(mantissa) + exponent)
        return found

    def _movers(self, names: Sequence[str], seed: int) -> list[str]:
        """Those that often shift the start's peak, as a height or a width does not."""
        low, high = np.reshape([self._range(name) for name in names], (-1, 2)).T
        moved, stayed = np.zeros((2, len(names)))
        for unit in sobol_points(32, len(names), seed) if names else ():
            point = dict(zip(names, low + unit * (high - low), strict=True))
            opposite, peak = low + (unit + 0.5) % 1 * (high - low), self._peak(point)
            for at, name in enumerate(names):
                other = self._peak(point | {name: opposite[at]})
                stayed[at] += (peak & other).any()
                moved[at] += (peak | other).any() and not (peak & other).any()
        return [name for at, name in enumerate(names) if 3 * moved[at] > stayed[at]]

    def _peak(self, values: dict[str, float]) -> np.ndarray:
        height = self._logarithm(values)
        return (height >= height.max() - 1e-9) & (height > -np.inf)

    def _distance(self, values: dict[str, float]) -> float:
        """From the tumour's cells to the start's core, in cells; more if that is off the mask."""
        height = self._logarithm(values)
        if not np.isfinite(peak := height.max()):
            return 1e9
        top = np.argpartition(-height, min(50, len(height) - 1))[:50]
        core = self._places[top[height[top] >= peak - 2]]
        squares = np.square(self._tumour[:, None] - core).sum(axis=2).min(axis=1)
        return float(np.sqrt(squares.mean()) / self._cell - peak)


def design(model: Model, space: Space, held: Sequence[str], count: int, seed: int) -> np.ndarray:
    """The model's own point, and `count` more over the bounds of all parameters but those held."""
    own = np.array([float(model.parameters[name]) for name in space.names])
    varied = [at for at, name in enumerate(space.names) if name not in held]
    points = np.tile(own, (1 + count * bool(varied), 1))
    for at, unit in zip(varied, sobol_points(count, len(varied) or 1, seed).T, strict=False):
        least, most = space.least[at], space.most[at]
        if math.isinf(least) or math.isinf(most):  # the sign is kept, where the bounds do not say
            values = (own[at] or 1.0) * OPEN_RANGE ** (2 * unit - 1)
        elif least > 0:
            values = least * (most / least) ** unit
        else:  # one that starts at 0 may well be far below its maximum
            values = least + (most - least) * unit ** (3 if least == 0 else 1)
        points[1:, at] = np.clip(values, least, most)
    return points
