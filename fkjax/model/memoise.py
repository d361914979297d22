"""Memoising what depends on only some of a model's parameters.

Error control and fits ask the same of one model again and again, with a few values changed.
"""

import math
from collections.abc import Callable, Collection
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np

from fkjax.model.arrays import is_float64, is_jax
from fkjax.model.model import Model, flatten, unflatten

Result = TypeVar("Result")
MOST_NUMBERS = 10_000  # in a parameter: a larger one would be slow to compare, and dear to keep


def memoised(
    function: Callable[..., Result], model: Model, names: Collection[str], *arguments: Any
) -> Result:
    """`function(model, *arguments)`, which reads no parameters but those in `names`.

    The others are NaN to it, so reading one by mistake shows. The result must not be changed.
    """
    read = {name: value for name, value in model.parameters.items() if name in names}
    arrays = (value for value in read.values() if type(value) is not float)
    if any(is_jax(value) or np.size(value) > MOST_NUMBERS for value in arrays):
        return function(model, *arguments)
    values = tuple((name, _frozen(read.get(name, math.nan))) for name in model.parameters)
    bounds, static = flatten(model)[1]
    return _call(function, bounds, _parts_of(_ByIdentity(static)), values, arguments, is_float64())


class _ByIdentity:
    """A cache key that compares its items by identity. It holds them, so no id is reused."""

    def __init__(self, items: tuple[Any, ...]) -> None:
        self.items, self._addresses = items, tuple(map(id, items))

    def __hash__(self) -> int:
        return hash(self._addresses)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _ByIdentity) and other._addresses == self._addresses


@lru_cache(maxsize=128)
def _parts_of(parts: _ByIdentity) -> _ByIdentity:
    """The interned key of all equal parts, so that their formulas are compared only once."""
    return _first_of(parts.items)


_first_of = lru_cache(maxsize=128)(_ByIdentity)


@lru_cache(maxsize=128)
def _call(
    function: Any, bounds: Any, parts: _ByIdentity, values: Any, arguments: Any, _precision: bool
) -> Any:
    parameters = {name: _thawed(value) for name, value in values}
    return function(unflatten((bounds, parts.items), [parameters]), *arguments)


def _frozen(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.ndim:
        return value.astype(float).tobytes(), value.shape
    return float(value)


def _thawed(value: Any) -> Any:
    return np.frombuffer(value[0]).reshape(value[1]) if isinstance(value, tuple) else value
