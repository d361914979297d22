"""The narrowest features of a model's formulas, found by sampling them finely."""

import math

import numpy as np

from fkjax.model.formula import Formula, evaluate
from fkjax.model.formula.jumps import corners, searched_in_time, tables_in
from fkjax.model.formula.trees import own_density, state_in
from fkjax.model.memoise import memoised
from fkjax.model.model import Model, formulas, is_coupled, refined_axes, roles
from fkjax.model.validation import centres, extents, names_behind, sample_points, times_read
from fkjax.solver.grid.coefficients import is_tabulated_in_space
from fkjax.solver.grid.switches import find_switches

SAMPLES = 16384  # along a line: more would see narrower features, at a millisecond each 16,000
# A peak that holds less than this share of its formula's integral is passed over.
FAINT = 1e-7


def feature_widths(model: Model) -> dict[str, float]:
    """For each coordinate, the width at half height of the narrowest peak or trough."""
    widths = {name: high - low for name, (low, high) in extents(model).items()}
    known = {*model.parameters, own_density("")}  # a coupled model is given some likely state
    searched = {"t", "a", *refined_axes(model)} & widths.keys()
    for place, formula in formulas(model).items():
        if not formula.uses(*searched) or not state_in(formula.names) <= known:
            continue
        for name, width in memoised(_widths, model, names_behind(model, place), place).items():
            widths[name] = min(widths[name], width)
    return widths


def _widths(model: Model, place: str) -> dict[str, float]:
    formula = formulas(model)[place]
    points = sample_points(model, formula)
    if not points or _negligible(model, formula, points):
        return {}
    if formula is model.law and not is_coupled(model):
        return {}
    at_once, is_start = bool(times_read(model, formula)), roles(model)[place].key == "initial"
    is_averaged = is_start and is_tabulated_in_space(model, formula)  # over many parts of each cell
    shape = np.broadcast_shapes(*(line.shape for line in points.values()))
    values = np.broadcast_to(_shape_of(model, formula, points), shape)
    widths = {name: math.inf for name in points if name in ("t", "a", *refined_axes(model))}
    for axis, name in enumerate(widths):
        if at_once and name == "t":
            continue
        samples = centres(extents(model, formula)[name], SAMPLES)
        has_faces = name == "t" or (name == "a" and (at_once or is_start))
        faces = _corner_values(model, formula, name) if has_faces else np.empty(0)
        for index in _lines_to_search(values, axis):
            through = {key: np.broadcast_to(each, shape)[index] for key, each in points.items()}
            line = np.broadcast_to(_shape_of(model, formula, through | {name: samples}), SAMPLES)
            # The grid has faces at these corners, so only what lies between them can be missed.
            for piece in np.split(line, np.searchsorted(samples, faces)):
                count = min(_narrowest(sign * piece, line, name == "a") for sign in (1, -1))
                count *= 8 if is_averaged and name in model.axes else 1
                widths[name] = min(widths[name], count * (samples[1] - samples[0]))
    return widths


def _corner_values(model: Model, formula: Formula, coordinate: str) -> np.ndarray:
    found = [evaluate(tree, model.parameters, np) for tree in corners(formula, coordinate)]
    if coordinate == "t":
        found += [point for table in tables_in(formula) for point in table.points.get("t", ())]
    searched = searched_in_time(formula) if coordinate == "t" else ()
    return np.union1d(found, find_switches(searched, model.parameters, model.duration).times)


def _lines_to_search(values: np.ndarray, axis: int) -> set[tuple[int, ...]]:
    """Indices for lines along an axis: through the extremes, and the sharpest bend."""
    padding = [(1, 1) if index == axis else (0, 0) for index in range(values.ndim)]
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
    area, span = np.abs(line).sum(), np.ptp(piece)
    noise = max(FAINT * area / len(line), 1e-12 * np.abs(piece).max())
    least, edges = math.inf, (0, len(piece) - 1)
    for turn in range(int(rising[0]), len(turns), 2):
        start, peak, end = turns[[max(turn - 1, 0), turn, min(turn + 1, len(turns) - 1)]]
        foot = max((side for side in (start, end) if side != peak), key=lambda side: piece[side])
        height = piece[peak] - piece[foot]
        count = float(np.count_nonzero(piece[start : end + 1] > piece[peak] - height / 2))
        if height <= noise or height * count <= FAINT * area:
            continue
        if peak in edges:
            if along_age and count <= 2:
                continue  # a pole, which is integrated along the characteristics
            count *= 2
        if peak in edges or foot in edges:
            count *= math.sqrt(span / height)  # it may be the tip of a broad hill
        least = min(least, count)
    return least


def has_sharp_fronts(model: Model) -> bool:
    """Diffusion that depends on the state may vanish with it. A front then has a corner."""
    every = (role for role in roles(model).values() if role.key.startswith("diffusion"))
    return any(state_in(role.formula.names) for role in every)


def has_gaps(model: Model) -> bool:
    """Whether a cohort starts out empty in some places but not all."""
    data = (model.initial, model.newborn)
    return any(each.uses("x") and memoised(_has_gaps, model, each.names, each) for each in data)


def _has_gaps(model: Model, formula: Formula) -> bool:
    points = sample_points(model, formula)
    with np.errstate(all="ignore"):
        mantissa = formula.scaled(model.parameters | points, np)[0]
    empty = np.broadcast_arrays(np.equal(mantissa, 0), *points.values())[0]
    return bool(np.any(empty.any(axis=-1) & ~empty.all(axis=-1)))
