"""Remembering what depends on only some of a model's parameters.

Error control and fits ask the same of one model again and again, with a few values changed.
"""

import math
from collections.abc import Callable, Collection
from functools import lru_cache
from typing import Any, TypeVar

import jax
import numpy as np

from fkjax.model.model import Model

Result = TypeVar("Result")


def recall(
    function: Callable[..., Result], model: Model, names: Collection[str], *arguments: Any
) -> Result:
    """`function(model, *arguments)`, which reads no parameters but those in `names`.

    The others are NaN to it, so a slip shows. The caller must not change the result.
    """
    values = {name: model.parameters[name] for name in names if name in model.parameters}
    if any(isinstance(value, jax.Array) or np.ndim(value) for value in values.values()):
        return function(model, *arguments)
    known = tuple((name, float(value)) for name, value in values.items())
    precision = jax.dtypes.canonicalize_dtype(float)
    return _call(function, jax.tree.structure(model), known, precision, arguments)  # type: ignore[no-any-return]


@lru_cache(maxsize=128)
def _call(function: Any, structure: Any, known: Any, precision: Any, arguments: Any) -> Any:
    blank = jax.tree.unflatten(structure, [math.nan] * structure.num_leaves)
    return function(blank.with_parameters(dict(known)), *arguments)
