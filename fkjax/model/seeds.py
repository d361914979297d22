"""Whether the cells that a model starts with lie within its mask."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fkjax.errors import InputError
from fkjax.model.formula import Formula
from fkjax.model.formula.jumps import tables_in
from fkjax.model.formula.trees import rewritten, variables_in
from fkjax.model.images.image import Image
from fkjax.model.model import Model, anatomy, system
from fkjax.model.system import heading_of

# Of a seed's peak: with less than these inside the mask, it is refused, or draws a warning.
FAINTEST, FAINT = 1e-2, 0.5
POINTS = {1: 4001, 2: 401, 3: 81}  # along each axis of a box


def seed_doubts(model: Model) -> Iterator[str]:
    """Refuse a start that lies outside the mask, and warn of one that mostly does."""
    for name, population in system(model).populations.items() if model.mask or model.image else ():
        start = population.formulas["initial"]
        if not start.uses(*model.axes) or any(each.values is None for each in tables_in(start)):
            continue
        points, is_inside = _cells(model, start)
        values = _largest_by_place(model, start, points)
        inside = float(np.max(np.where(is_inside, values, 0.0)))
        peak, at = _peak(values, points)
        if model.image and not tables_in(start):  # the seed may be beyond the whole image
            wide = _lines(model, 1.0)
            beyond = _largest_by_place(model, start, wide)
            if np.max(beyond) > _on_border(beyond):
                peak, at = max((peak, at), _peak(beyond, wide))
        where = ", ".join(f"{axis} = {each:.3g}" for axis, each in zip(model.axes, at, strict=True))
        place = f"{heading_of(name)} initial"
        if model.image and inside < FAINT * peak and anatomy(model).holds(at):
            narrow = (
                f"{place}: the seed at {where} is narrower than a voxel, and misses their centres. "
                "Widen it, or use smaller voxels."
            )
            if inside < FAINTEST * peak:
                raise InputError(narrow)
            yield narrow
        elif inside == 0 and (peak > 0 or len(system(model).populations) == 1):
            if peak > 0 or population.formulas["newborn"].is_zero and model.image:
                raise _outside(place, f"It is largest at {where}. " if peak > 0 else "")
        elif _is_placed(start) and inside < FAINTEST * peak:
            raise _outside(place, f"It is largest at {where}. ")
        elif _is_placed(start) and inside < FAINT * peak:
            yield (
                f"{place} is largest at {where}, outside the mask, and only the part within it "
                "counts. Check the seed's place."
            )


def _outside(place: str, detail: str) -> InputError:
    return InputError(
        f"{place}: the seed lies outside the mask, so no cells start within it. {detail}Move it, "
        "or check the units and the signs of its coordinates."
    )


def _is_placed(start: Formula) -> bool:
    """Whether coordinates shape it, and not tables alone."""
    bare = rewritten(
        start.tree or ("name", "x"), lambda n: ("number", 1.0) if n[0] == "table" else None
    )
    return bool(variables_in(bare) - {"a"})


def _lines(model: Model, margin: float) -> dict[str, np.ndarray]:
    """An open grid over the domain, and this share of its width beyond each side."""
    shares = np.linspace(-margin, 1 + margin, 2 * POINTS[len(model.axes)] + 1)[1::2]
    lines = [low + shares * (high - low) for low, high in model.axes.values()]
    return dict(zip(model.axes, np.meshgrid(*lines, indexing="ij", sparse=True), strict=True))


def _cells(model: Model, start: Formula) -> tuple[dict[str, Any], Any]:
    """Points all over the domain, and which of them are within the mask."""
    if model.image:
        voxels, images = anatomy(model), (t for t in tables_in(start) if isinstance(t, Image))
        read = {each.key: voxels.on_grid(each, model.parameters) for each in images}
        return voxels.grid.centres() | read, voxels.inside
    assert model.mask is not None
    points = _lines(model, 0.0)
    return points, model.mask(points, np) != 0


def _largest_by_place(model: Model, start: Formula, points: dict[str, Any]) -> np.ndarray:
    ages = (model.max_age or 0.0) * np.array([0.001, 0.1, 0.5] if start.uses("a") else [0.0])
    each = (start(model.parameters | points | {"a": age}, np) for age in ages)
    largest = np.max([np.where(np.isfinite(values), values, 0.0) for values in each], axis=0)
    return np.broadcast_arrays(largest, *points.values())[0]


def _peak(values: np.ndarray, points: dict[str, Any]) -> tuple[float, list[float]]:
    index = np.unravel_index(np.argmax(values), values.shape)
    lines = (np.broadcast_to(points[name], values.shape) for name in "xyz" if name in points)
    return float(values[index]), [float(line[index]) for line in lines]


def _on_border(values: np.ndarray) -> float:
    return max(np.take(values, [0, -1], axis).max() for axis in range(values.ndim))
