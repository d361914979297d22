"""Record what the release gave as JSON, and find where today's code no longer gives it.

A comparison starts from the record, so additions pass: keys, attributes, columns, optional
arguments. What JSON has no form for is recorded as {"@kind": content}.
"""

import inspect
import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields

import numpy as np

import fkjax

# Prose, and the solver's estimates of its own error. These keep their kind and keys alone.
ALWAYS_FREE = ("warnings", "advice", "description", "error", "errors", "error_estimate")
SAMPLE = 24  # the entries kept of a larger array
MISSING = object()
FLOOR = 1e-4  # the error that a fixed resolution may have beyond twice the release's
# What the parts of a model have for the package's own use.
HELPERS = {"at", "file_keys", "formula_keys", "growing", "of", "required", "with_formulas"}


def record(value, nested=False):
    """The JSON form of a value. A Model within a result is reduced to its parameters."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"@float": str(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, Mapping):
        return {key: record(item, nested) for key, item in value.items()}
    if type(value).__module__.startswith("fkjax") and not isinstance(value, type):
        return {"@object": _attributes(value, nested)}
    if isinstance(value, list | tuple):
        items = [record(item, nested) for item in value]
        return items if isinstance(value, list) else {"@tuple": items}
    if callable(value):
        return {"@arguments": arguments(value)}
    return {"@array": record(_sampled(value))}


def arguments(function):
    """Each argument's kind, and its position and default if it has them."""
    found = {}
    for position, argument in enumerate(inspect.signature(function).parameters.values()):
        entry = found[argument.name] = {"kind": argument.kind.name.lower()}
        if argument.kind <= argument.POSITIONAL_OR_KEYWORD:
            entry["position"] = position
        if argument.default is not argument.empty:
            entry["default"] = (
                "a function" if callable(argument.default) else repr(argument.default)
            )
    return found


def _attributes(value, nested):
    names = [name for name in dir(value) if not name.startswith("_") and name not in HELPERS]
    if isinstance(value, fkjax.Model) and nested:
        names = ["parameters"]
    elif isinstance(value, fkjax.Calibration):  # the form of these two is documented to change
        names = [name for name in names if name not in ("population", "inputs")]
    elif type(value).__name__ in ("Cosines", "Galerkin", "Published", "Volumes"):
        names = sorted(["name", *(each.name for each in fields(value))])
    elif isinstance(value, tuple):
        names = value._fields
    elif callable(value):  # a formula, whose parsed form is private
        names = ["source"]
    found = {}
    for name in names:
        with suppress(fkjax.InputError, KeyError):  # such as the spread, where none was observed
            found[name] = record(getattr(value, name), nested=True)
    return found


def _sampled(array):
    array = np.asarray(array)
    picked = np.linspace(0, array.size - 1, min(array.size, SAMPLE)).astype(int)
    return {"shape": list(array.shape), "entries": array.ravel()[picked].tolist()}


def is_numeric(record):
    """Whether a record is a float, or lists that hold nothing else."""
    if isinstance(record, list):
        return bool(record) and all(map(is_numeric, record))
    return type(record) is float


def distance(numbers, truth):
    """The largest relative error. Entries below a tenth of the largest count as that size."""
    size = np.abs(np.ravel(truth))
    scale = np.maximum(size, max(0.1 * size.max(), 1e-9))
    return np.max(np.abs(np.ravel(numbers) - np.ravel(truth)) / scale)


def leeway(released, truth):
    """How far from the truth a result may lie, at the resolution that gave `released`."""
    return 2 * distance(released, truth) + FLOOR


@dataclass(frozen=True)
class Comparer:
    """Numbers must agree to `rtol` or `atol`. Values under a key in `free` may change.

    Numbers at a place in `truths` must instead be about as near to those as the record is.
    """

    rtol: float
    atol: float
    free: tuple[str, ...]
    truths: Mapping[str, list[float]] = field(default_factory=dict)

    def breaks(self, old, new, place, is_free=False):
        """A line for each place at which `new` does not hold what the record `old` does."""
        if new is MISSING:
            yield f"{place} is gone"
        elif place in self.truths and is_numeric(old):
            yield from self._accuracy_breaks(old, new, self.truths[place], place)
        elif isinstance(old, dict) and next(iter(old), "").startswith("@"):
            yield from self._tagged(*next(iter(old.items())), new, place, is_free)
        elif isinstance(old, dict) and isinstance(new, Mapping):
            for key, item in old.items():
                freed = is_free or key in self.free
                yield from self.breaks(item, new.get(key, MISSING), f"{place}.{key}", freed)
        elif isinstance(old, list) and isinstance(new, list):
            if not is_free and len(old) != len(new):
                yield f"{place} had {len(old)} entries and has {len(new)}"
            for index, (item, now) in enumerate(zip(old, new, strict=False)):
                yield from self.breaks(item, now, f"{place}[{index}]", is_free)
        elif not self._same(old, new.item() if isinstance(new, np.generic) else new, is_free):
            yield f"{place} was {old!r} and is {new!r}"

    def _tagged(self, tag, old, new, place, is_free):
        if tag == "@object":
            now = {name: getattr(new, name, MISSING) for name in old}
        elif tag == "@float":
            old, now = float(old), new
        elif tag == "@tuple" and isinstance(new, tuple):
            now = list(new)
        elif tag == "@array" and hasattr(new, "shape"):
            now = _sampled(new)
        elif tag == "@arguments" and callable(new):
            yield from _argument_breaks(old, arguments(new), place)
            return
        else:
            yield f"{place} was {tag} and is {new!r}"
            return
        yield from self.breaks(old, now, place, is_free)

    def _accuracy_breaks(self, old, new, truth, place):
        if np.shape(new) != np.shape(old) or not is_numeric(record(new)):
            yield f"{place} was {old!r} and is {new!r}"
        elif (error := distance(new, truth)) > leeway(old, truth) + self.rtol:
            yield f"{place} was {distance(old, truth):.1e} from the truth and is {error:.1e} off"

    def _same(self, old, new, is_free):
        if type(old) is float and type(new) in (int, float):
            return is_free or np.isclose(new, old, self.rtol, self.atol, equal_nan=True)
        if is_free:
            return old is None or isinstance(new, type(old))
        return isinstance(new, type(old)) and new == old


def _argument_breaks(old, new, place):
    for name, was in old.items():
        now = new.get(name, {})
        if was["kind"] == "keyword_only" and now.get("kind") == "positional_or_keyword":
            now = now | {"kind": "keyword_only"}
        if not was.items() <= now.items():
            yield f"{place}({name}) was {was} and is {now or 'gone'}"
    for name, now in new.items():
        if name not in old and "default" not in now and not now["kind"].startswith("var_"):
            yield f"{place}({name}) is new and has no default"
