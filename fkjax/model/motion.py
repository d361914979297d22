"""Drift, taxis and tensors of diffusion, as formulas of one number each.

A list or a table in a model file is spread over keys: "drift 2" is along the second axis,
"diffusion 1,2" an entry of the tensor, and "taxis oxygen" the sensitivity to the gradient of
"signal oxygen". With a tensor, the plain "diffusion" is zero.
"""

import itertools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fkjax.errors import InputError
from fkjax.model.checks import located
from fkjax.model.formula import Formula

MOTION_KEYS = ("drift", "taxis")


def written_key(key: str) -> str:
    """The key of a model file that a formula's key comes from."""
    return "taxis" if key.startswith("signal ") else key.split()[0]


def is_motion(key: str) -> bool:
    return " " in key and written_key(key) in (*MOTION_KEYS, "diffusion")


def tensor_key(row: int, column: int) -> str:
    """Of the entry for two axes, counted from 0."""
    return f"diffusion {min(row, column) + 1},{max(row, column) + 1}"


def tensor_axes(key: str) -> tuple[int, int] | None:
    """The inverse of `tensor_key`; None for any other key."""
    if not key.startswith("diffusion "):
        return None
    return int(key[-3]) - 1, int(key[-1]) - 1


def is_signed(key: str) -> bool:
    """Whether a formula of motion may be negative."""
    axes = tensor_axes(key)
    return is_motion(key) and (axes is None or axes[0] != axes[1])


def diffusivities(formulas: Mapping[str, Formula]) -> list[Formula]:
    """The diffusion, or the diagonal of its tensor, less what is zero."""
    keys = (key for key in formulas if written_key(key) == "diffusion" and not is_signed(key))
    return [formulas[key] for key in keys if not formulas[key].is_zero]


def moves(formulas: Mapping[str, Formula]) -> bool:
    """Whether a population or a field with these formulas gets from place to place."""
    return bool(diffusivities(formulas)) or any(map(is_motion, formulas))


def spread_out(given: Mapping[str, Any]) -> dict[str, Any]:
    """The entries of a model file, with those of motion spread over their keys."""
    found = {key: each for key, each in given.items() if key not in MOTION_KEYS}
    if (drift := _listed(given.get("drift"))) is not None:
        each = drift if isinstance(drift, list) else [drift]
        found |= {f"drift {axis}": source for axis, source in enumerate(each, 1)}
    if (taxis := given.get("taxis")) is not None:
        if not isinstance(taxis, Mapping) or not all(str(name).isidentifier() for name in taxis):
            raise InputError('taxis: name what is followed, as taxis = { oxygen = "chi" }.')
        for name, source in taxis.items():
            found |= {f"taxis {name}": source, f"signal {name}": name}
    if isinstance(rows := _listed(given.get("diffusion")), list):
        found |= {"diffusion": 0.0} | _tensor(rows)
    return found


def _listed(given: Any) -> Any:
    given = given.tolist() if isinstance(given, np.ndarray) else given
    return list(map(_listed, given)) if isinstance(given, list | tuple) else given


def _tensor(rows: list[Any]) -> dict[str, Any]:
    size, are_lists = len(rows), [isinstance(row, list) for row in rows]
    if 1 <= size <= 3 and not any(are_lists):
        return {tensor_key(axis, axis): source for axis, source in enumerate(rows)}
    if not 1 <= size <= 3 or not all(are_lists) or any(len(row) != size for row in rows):
        raise InputError("diffusion: give one formula, one for each axis, or a square matrix.")
    found: dict[str, Any] = {}
    for row, column in itertools.combinations_with_replacement(range(size), 2):
        with located(key := tensor_key(row, column)):
            upper, lower = Formula.of(rows[row][column]), Formula.of(rows[column][row])
            if upper.tree != lower.tree or (upper.tree is None and upper != lower):
                raise InputError("the matrix is not symmetric. Write both entries alike.")
        found |= {key: upper} if row == column or not upper.is_zero else {}
    return found


def for_axes(
    formulas: Mapping[str, Formula], dimensions: int, is_tensor: Callable[[Formula], bool]
) -> dict[str, Formula]:
    """The formulas, checked against the number of axes, with a measured tensor spread out."""
    found, keys = dict(formulas), [key for key in formulas if is_motion(key)]
    if keys and not dimensions:
        raise InputError(f"{written_key(keys[0])}: it needs a [domain] with space. Add that.")
    diagonal = [key for key in keys if tensor_axes(key) and not is_signed(key)]
    for key, own in (
        ("drift", [k for k in keys if k.startswith("drift")]),
        ("diffusion", diagonal),
    ):
        if own and len(own) != dimensions:
            raise InputError(
                f"{key}: it is given for {len(own)} of the axes, but the domain has {dimensions}. "
                "Give a list with a formula for each."
            )
    if is_tensor(measured := formulas["diffusion"]):
        pairs = itertools.combinations_with_replacement(range(dimensions), 2)
        found |= {"diffusion": Formula.of(0.0)} | {tensor_key(*pair): measured for pair in pairs}
    return found


def gathered(formulas: Mapping[str, Formula], is_tensor: Callable[[Formula], bool]) -> Any:
    """The inverse of `spread_out` and `for_axes`."""
    found: dict[str, Any] = {key: each for key, each in formulas.items() if not is_motion(key)}
    if drift := [each for key, each in formulas.items() if key.startswith("drift ")]:
        found["drift"] = drift if len(drift) > 1 else drift[0]
    if taxis := {key[6:]: each for key, each in formulas.items() if key.startswith("taxis ")}:
        found["taxis"] = taxis
    if entries := [each for key, each in formulas.items() if tensor_axes(key)]:
        axes = [axis for axis in range(3) if tensor_key(axis, axis) in formulas]
        matrix = [[formulas.get(tensor_key(i, j), 0.0) for j in axes] for i in axes]
        found["diffusion"] = entries if len(entries) == len(axes) else matrix
        if len({each.source for each in entries}) == 1 and is_tensor(entries[0]):
            found["diffusion"] = entries[0]
    return found
