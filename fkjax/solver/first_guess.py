"""The resolution to start from: fine enough that no feature of the data falls between the nodes.

Comparing grids cannot reveal a pulse that all of them miss.
"""

import math
from dataclasses import replace

import numpy as np

from fkjax.model.formula import Formula, evaluate
from fkjax.model.jumps import corners
from fkjax.model.model import Model, formulas
from fkjax.model.validation import centres, extents, sample_points
from fkjax.solver.methods import Galerkin, Volumes
from fkjax.solver.schedule import cells_per_period, make_schedule
from fkjax.solver.storage import floor

SAMPLES = 16384
# A peak that holds less than this share of its formula's integral is passed over.
FAINT = 1e-7


def first_guess(model: Model, name: str) -> Galerkin | Volumes:
    with np.errstate(all="ignore"):
        widths = _feature_widths(model)
        rate, mortality = (
            np.abs(formula(model.parameters | sample_points(model, formula), np))
            for formula in (model.rate, model.mortality)
        )
    dimensions, births = len(model.axes), not model.fertility.is_zero
    across = max([(high - low) / widths[axis] for axis, (low, high) in model.axes.items()] or [0])
    method: Galerkin | Volumes
    if name == "galerkin":
        method = Galerkin(
            20, 12, 4, points=None if across < 4 else min(2048, math.ceil(7 * across))
        )
    else:
        cells = _doubled({0: 1, 1: 32}.get(dimensions, 16), 2 * across)
        substeps, nodes = (1, 2) if births else (8 if dimensions == 1 else 4, 3)
        method = Volumes(
            40 if births else 20 if dimensions < 2 else 10, cells, substeps, nodes, True
        )
    longest = min(widths["t"], widths.get("a", math.inf)) / (2 if births else 1)
    if model.max_age is not None:
        # The newborn grow or die within a layer of ages, which some node must lie in.
        pace = max(np.max(rate), np.median(mortality) / 3, 1e-300)
        longest = min(longest, model.max_age / (16 if births else 8), 3 / pace)
    steps = _doubled(method.steps, model.duration / longest)
    # Halving the steps must change the grid, which it would not if breaks made most of its faces.
    cells = cells_per_period(model, min(steps, method.steps * 64))
    added = make_schedule(model, cells, np.zeros(1))[1].age_cells - cells
    return replace(method, steps=_doubled(steps, 2 * steps * added / cells))


def grading(model: Model, steps: int) -> int:
    """How often to split the youngest cell, to see the ages over which the newborn spread out."""
    if model.max_age is None or not model.newborn.uses(*model.axes):
        return 0
    with np.errstate(all="ignore"):
        diffusion = np.max(
            model.diffusion(model.parameters | sample_points(model, model.diffusion), np)
        )
    length = min(high - low for low, high in model.axes.values())
    layers = (
        model.max_age / cells_per_period(model, steps) * diffusion * (2 * math.pi / length) ** 2
    )
    return min(8, math.ceil(math.log(layers / 3, 4))) if layers > 6 else 0


def pole_strength(model: Model) -> float:
    """The least c, if the mortality nears c/(max_age - a); else 0."""
    if model.max_age is None or not model.mortality.uses("a"):
        return 0.0
    gap = 1e-9 * model.max_age
    points = sample_points(model, model.mortality) | {"a": model.max_age - gap}
    with np.errstate(all="ignore"):
        strengths = np.ravel(gap * model.mortality(model.parameters | points, np))
    return float(min(strengths[strengths > 1e-3], default=0.0))


def _doubled(count: int, least: float) -> int:
    while count < least and 2 * count < 10**6:
        count *= 2
    return count


def has_gaps(model: Model) -> bool:
    """Whether a cohort starts out empty in some places but not all."""
    for formula in (model.initial, model.newborn):
        points = sample_points(model, formula)
        if "x" in points:
            with np.errstate(all="ignore"):
                mantissa = formula.scaled(model.parameters | points, np)[0]
            empty = np.broadcast_arrays(np.equal(mantissa, 0), *points.values())[0]
            if np.any(empty.any(axis=-1) & ~empty.all(axis=-1)):
                return True
    return False


def loses_tails(model: Model) -> bool:
    """Whether growth lifts tails that were too faint for finite volumes to diffuse."""
    if model.law != "gompertz" or not model.axes:
        return False
    faintest = -math.log(floor())
    length = math.hypot(*(high - low for low, high in model.axes.values()))
    with np.errstate(all="ignore"):
        rate, diffusion = (
            np.mean(formula(model.parameters | sample_points(model, formula), np))
            for formula in (model.rate, model.diffusion)
        )
        if rate * model.duration < math.log(faintest / 12) or diffusion == 0:
            return False
        # Diffusion fills any tail up to about exp(-1 / filling) before growth lifts it.
        filling = 16 * diffusion / (rate * length**2)
        for formula in (model.initial, model.newborn):
            points = sample_points(model, formula)
            mantissa, exponent = formula.scaled(model.parameters | points, np)
            logs = np.broadcast_arrays(np.log(mantissa) + exponent, *points.values())[0]
            space = tuple(i for i, name in enumerate(points) if name in model.axes)
            depth = np.max(logs, axis=space) - np.min(logs, axis=space)
            if np.any((1 / depth + filling < 1 / faintest) & (depth * filling > 1e-6)):
                return True
    return False


def _feature_widths(model: Model) -> dict[str, float]:
    """For each coordinate, the width at half height of the narrowest peak or trough."""
    spans = extents(model)
    widths = {name: high - low for name, (low, high) in spans.items()}
    kills = [dose.kill for dose in model.doses]
    for formula in formulas(model).values():
        points = sample_points(model, formula)
        if not points or formula is model.law or _negligible(model, formula, points):
            continue
        at_once = any(formula is kill for kill in kills)
        shape = np.broadcast_shapes(*(line.shape for line in points.values()))
        values = np.broadcast_to(_shape_of(model, formula, points), shape)
        for axis, name in enumerate(points):
            if at_once and name == "t":
                continue
            samples = centres(spans[name], SAMPLES)
            has_faces = name == "t" or (name == "a" and (at_once or formula is model.initial))
            faces = _corner_values(model, formula, name) if has_faces else np.empty(0)
            for index in _telling_points(values, axis):
                through = {
                    n: line.flat[i] for (n, line), i in zip(points.items(), index, strict=True)
                }
                line = np.broadcast_to(
                    _shape_of(model, formula, through | {name: samples}), SAMPLES
                )
                # The grid has faces at these corners, so only what lies between them can be missed.
                for piece in np.split(line, np.searchsorted(samples, faces)):
                    count = min(_narrowest(sign * piece, line, name == "a") for sign in (1, -1))
                    widths[name] = min(widths[name], count * (samples[1] - samples[0]))
    return widths


def _corner_values(model: Model, formula: Formula, coordinate: str) -> np.ndarray:
    return np.sort([evaluate(tree, model.parameters, np) for tree in corners(formula, coordinate)])


def _telling_points(values: np.ndarray, axis: int) -> set[tuple[int, ...]]:
    """Indices for lines along an axis: through the extremes, and the sharpest bend."""
    padding = [(int(index == axis),) * 2 for index in range(values.ndim)]
    bends = np.abs(np.diff(np.pad(values, padding, mode="edge"), 2, axis=axis))
    found = (np.unravel_index(np.argmax(array), values.shape) for array in (values, -values, bends))
    return {tuple(0 if i == axis else int(k) for i, k in enumerate(index)) for index in found}


def _negligible(model: Model, formula: Formula, points: dict[str, np.ndarray]) -> bool:
    """Whether the formula is a diffusion too weak to move anything."""
    if formula is not model.diffusion or not model.axes:
        return False
    reach = np.max(formula(model.parameters | points, np)) * model.duration
    return bool(0 < reach < 1e-30 * min(high for _, high in model.axes.values()) ** 2)


def _shape_of(model: Model, formula: Formula, points: dict[str, np.ndarray]) -> np.ndarray:
    mantissa, exponent = formula.scaled(model.parameters | points, np)
    return np.asarray(mantissa * np.exp(exponent - np.max(exponent)))


def _narrowest(piece: np.ndarray, line: np.ndarray, along_age: bool) -> float:
    """The fewest samples that a peak in this piece of a line covers above half its height."""
    moves = np.flatnonzero(np.diff(piece))
    if not len(moves) or not np.isfinite(piece).all():
        return math.inf
    rising = np.diff(piece)[moves] > 0
    turns = np.concatenate([[0], moves[1:][rising[1:] != rising[:-1]], [len(piece) - 1]])
    noise = max(FAINT * np.abs(line).mean(), 1e-12 * np.abs(piece).max())
    least, edges = math.inf, (0, len(piece) - 1)
    for turn in range(int(rising[0]), len(turns), 2):
        start, peak, end = turns[np.clip([turn - 1, turn, turn + 1], 0, len(turns) - 1)]
        foot = max((side for side in (start, end) if side != peak), key=lambda side: piece[side])
        height = piece[peak] - piece[foot]
        count = float(np.sum(piece[start : end + 1] > piece[peak] - height / 2))
        if height <= noise or height * count <= FAINT * np.abs(line).sum():
            continue
        if peak in edges:
            if along_age and count <= 2:
                continue  # a pole, which is integrated along the characteristics
            count *= 2
        if peak in edges or foot in edges:
            count *= math.sqrt(np.ptp(piece) / height)  # it may be the tip of a broad hill
        least = min(least, count)
    return least
