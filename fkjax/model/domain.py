"""The shapes that space may have: a line or a box, a disc or a ball, or an image."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fkjax.errors import InputError, suggest
from fkjax.model.checks import located, number, of_type, whole_number
from fkjax.model.formula import Formula
from fkjax.model.formula.table import Table
from fkjax.model.formula.trees import state_in
from fkjax.model.images.image import Image
from fkjax.model.scope import Scope

DOMAIN_KEYS: tuple[str, ...] = (
    "duration",
    "max_age",
    "half_width",
    "extent",
    "radius",
    "shape",
    "time_unit",
)
DOMAIN_KEYS += ("image", "mask", "coarsen")
SHAPES = {"disc": 2, "ball": 3}


def box(half_width: Any, extent: Any) -> tuple[tuple[float, ...], tuple[tuple[float, float], ...]]:
    """The half-widths of a box around the origin, or else the ends of each axis."""
    halves, pairs = _listed(half_width), _listed(extent)
    if halves and pairs:
        raise InputError("[domain]: half_width and extent both give the box. Keep one.")
    if pairs and not isinstance(pairs[0], list | tuple | np.ndarray):
        pairs = [pairs]
    if len(halves or pairs) > 3:
        key, what = ("half_width", "numbers") if halves else ("extent", "pairs")
        raise InputError(f"[domain] {key}: a box has at most 3 dimensions. Give 1 to 3 {what}.")
    widths = tuple(number(half, "[domain] half_width", positive=True) for half in halves)
    return widths, tuple(map(_ends, pairs))


def _listed(given: Any) -> list[Any]:
    given = given.tolist() if isinstance(given, np.ndarray) else given
    return [] if given is None else list(given) if isinstance(given, list | tuple) else [given]


def _ends(pair: Any) -> tuple[float, float]:
    ends = [number(end, "[domain] extent") for end in _listed(pair)]
    if len(ends) != 2 or not ends[0] < ends[1]:
        raise InputError(
            f"[domain] extent: {pair!r} is not a range. Give [low, high], or a list of such pairs."
        )
    return ends[0], ends[1]


def check_shape(box: tuple[Any, ...], radius: float | None, shape: str | None) -> None:
    if radius is not None and box:
        raise InputError(
            "[domain]: half_width makes a box, as extent does, and radius a disc or ball. Keep one."
        )
    if radius is not None and shape not in tuple(SHAPES):
        raise InputError('[domain] shape: a radius needs shape = "disc" or shape = "ball".')
    if radius is None and shape is not None:
        raise InputError("[domain] shape: it goes with a radius. Give one, or remove the shape.")


def check_image(name: Any, tables: Mapping[str, Table], coarsen: Any, has_shape: bool) -> None:
    whole_number(coarsen, "[domain] coarsen", 1, 64)
    if name is None:
        if coarsen > 1:
            raise InputError("[domain] coarsen: it averages the voxels of an image. Name one.")
        return
    if has_shape:
        raise InputError("[domain] image: it gives the cells. Remove half_width, extent or radius.")
    if of_type(name, str, "[domain] image") not in tables:
        raise InputError(f"[domain] image: there is no table '{name}'. {suggest(name, tables)}")
    if not isinstance(image := tables[name], Image):
        raise InputError(f"[domain] image: [tables.{name}] is not an image. Give a NIfTI file.")
    if len(image.grid.dimensions) < 2:
        raise InputError(f"[domain] image: [tables.{name}] is one row of voxels. Give a slice.")
    with located(f"[tables.{name}]"):
        image.grid.check_square()


def resolved_mask(mask: Any, scope: Scope) -> Formula | None:
    if mask is None:
        return None
    with located("[domain] mask"):
        if not scope.space or "r" in scope.space:
            raise InputError("it needs a box or an image. Give half_width, extent or image.")
        formula = scope.at("mask", None, False, None).resolved(Formula.of(mask))
        if formula.tree is None:
            raise InputError('write it as a formula, such as "white + grey >= 0.1".')
        if others := formula.names.difference(scope.space):
            used = "the state" if state_in(others) else min(others)
            raise InputError(
                f"it fixes the cells before the run, so it cannot depend on {used}. Use numbers, "
                "coordinates and tables; a number may have a name under [definitions]."
            )
    return formula
