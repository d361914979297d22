"""The resolution to start from: fine enough that no feature of the data falls between the nodes.

Comparing grids cannot reveal a pulse that all of them miss.
"""

import math
from dataclasses import replace

import numpy as np

from fkjax.model.formula import Formula
from fkjax.model.model import Model, formulas
from fkjax.model.validation import centres, extents, sample_points
from fkjax.solver.methods import Galerkin, Volumes
from fkjax.solver.schedule import cells_per_period, make_schedule

SAMPLES = 8192


def first_guess(model: Model, name: str) -> Galerkin | Volumes:
    with np.errstate(all="ignore"):
        widths = _feature_widths(model)
        rate = np.abs(model.rate(model.parameters | sample_points(model, model.rate), np)).max()
    dimensions, births = len(model.axes), not model.fertility.is_zero
    across = max([(high - low) / widths[axis] for axis, (low, high) in model.axes.items()] or [0])
    method: Galerkin | Volumes
    if name == "galerkin":
        method = Galerkin(
            20, 12, 4, points=None if across < 4 else min(2048, math.ceil(7 * across))
        )
    else:
        cells = _doubled(32 if dimensions == 1 else 16, 2 * across)
        substeps, nodes = (1, 2) if births else (8 if dimensions < 2 else 4, 3)
        method = Volumes(
            40 if births else 20 if dimensions < 2 else 10, cells, substeps, nodes, True
        )
    longest = min(widths["t"], widths.get("a", math.inf)) / (2 if births else 1)
    if model.max_age is not None:
        longest = min(longest, model.max_age / (16 if births else 8), 3 / max(rate, 1e-300))
    steps = _doubled(method.steps, model.duration / longest)
    # Halving the steps must change the grid, which it would not if breaks made most of its faces.
    cells = cells_per_period(model, min(steps, method.steps * 64))
    added = make_schedule(model, cells, np.zeros(1))[1].age_cells - cells
    return replace(method, steps=_doubled(steps, 2 * steps * added / cells))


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


def _feature_widths(model: Model) -> dict[str, float]:
    """For each coordinate, the width at half height of the narrowest main peak or trough."""
    spans = extents(model)
    widths = {name: high - low for name, (low, high) in spans.items()}
    for formula in formulas(model).values():
        points = sample_points(model, formula)
        if not points or formula is model.law or _negligible(model, formula, points):
            continue
        shape = np.broadcast_shapes(*(line.shape for line in points.values()))
        values = np.broadcast_to(_shape_of(model, formula, points), shape)
        for sign in (1, -1):
            peak = np.unravel_index(np.argmax(sign * values), shape)
            through = {n: line.flat[i] for (n, line), i in zip(points.items(), peak, strict=True)}
            for name in points:
                line = _shape_of(model, formula, through | {name: centres(spans[name], SAMPLES)})
                share = _peak_share(sign * np.broadcast_to(line, SAMPLES), name == "a")
                widths[name] = min(widths[name], share * (spans[name][1] - spans[name][0]))
    return widths


def _negligible(model: Model, formula: Formula, points: dict[str, np.ndarray]) -> bool:
    """Whether the formula is a diffusion too weak to move anything."""
    if formula is not model.diffusion or not model.axes:
        return False
    reach = np.max(formula(model.parameters | points, np)) * model.duration
    return bool(0 < reach < 1e-30 * min(high for _, high in model.axes.values()) ** 2)


def _shape_of(model: Model, formula: Formula, points: dict[str, np.ndarray]) -> np.ndarray:
    mantissa, exponent = formula.scaled(model.parameters | points, np)
    return np.asarray(mantissa * np.exp(exponent - np.max(exponent)))


def _peak_share(line: np.ndarray, along_age: bool) -> float:
    """The share of a line that its peak covers, or 1 if the peak hardly stands out."""
    peak, typical = int(np.argmax(line)), np.median(line)
    height = line[peak] - typical
    unbounded = (
        along_age
        and peak in (0, len(line) - 1)
        and np.ptp(line[[peak, abs(peak - 2)]]) > height / 4
    )
    if unbounded or not height > 0.1 * np.ptp(line) or not height > 1e-6 * abs(typical):
        return 1.0
    outside = np.concatenate([[-1], np.flatnonzero(line < typical + height / 2), [len(line)]])
    after = np.searchsorted(outside, peak)
    at_edge = outside[after - 1] < 0 or outside[after] == len(line)
    return (2 if at_edge else 1) * (outside[after] - outside[after - 1] - 1) / len(line)
