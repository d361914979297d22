"""Many parameter sets of one model, each with its own error estimate and status.

The members are solved in batches at one resolution, and again at a coarser one. A member whose two
results differ by more than the tolerance is then refined on its own, as `simulate` would.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np

from fkjax.accuracy.choice import FLOAT32_ERROR
from fkjax.accuracy.estimate import Target
from fkjax.accuracy.ladder import comparison
from fkjax.accuracy.outputs import Outputs
from fkjax.accuracy.refine import resolve
from fkjax.accuracy.simulate import observable_gaps
from fkjax.accuracy.tails import LOST_TAILS
from fkjax.errors import ComputationError, InputError
from fkjax.model.arrays import is_float64
from fkjax.model.model import Model, assemble, is_curve
from fkjax.model.pytree import unlabelled
from fkjax.model.validation import check_model
from fkjax.runtime.batching import batched
from fkjax.solver.methods import Level, Method

Members = Mapping[str, np.ndarray]

STATUSES = ("ok", "inaccurate", "failed", "invalid")
OK, INACCURATE, FAILED, INVALID = range(4)
# With a larger relative error than this, a result says nothing and is not kept.
USELESS = 0.5
# A device takes about this many updates at a time: a second or two, and a bounded memory.
CHUNK_WORK = 3e7
LARGEST_CHUNK = 1024


class Results(NamedTuple):
    """A row per member. Its values are NaN if it failed or is invalid."""

    values: np.ndarray
    errors: np.ndarray  # NaN for the published scheme
    codes: np.ndarray  # indices into STATUSES


@dataclass(frozen=True)
class Quantity:
    """What each member computes: here the observables. Its repr names a compiled program."""

    outputs: Outputs

    def evaluate(self, model: Model, level: Level, padded: bool = True) -> Any:
        return self.outputs.values(model, level, padded)

    def gap(self, better: np.ndarray, worse: np.ndarray) -> np.ndarray:
        """The largest relative difference, for each index along any leading axes."""
        with np.errstate(all="ignore"):
            return observable_gaps(self.outputs.request, better, worse).max(axis=(-2, -1))

    def target(self, model: Model) -> Target:
        """One member's quantity, for error control."""

        def distance(better: np.ndarray, worse: np.ndarray) -> np.ndarray:
            return np.atleast_1d(self.gap(better, worse))

        times, spatial = self.outputs.times, self.outputs.request.is_spatial
        return Target(partial(self.evaluate, model), distance, times, spatial, audits=True)


@dataclass(frozen=True)
class ErrorControl:
    """How the members are solved. `refine_by` names a method, or is None for a fixed resolution."""

    method: Method
    tol: float
    refine_by: str | None
    check_each: bool  # whether some parameter sets in the range make no sense


def member(model: Model, members: Members, index: int) -> Model:
    """The model of one member. It has no bounds, as a sweep may go beyond them."""
    values = {name: float(column[index]) for name, column in members.items()}
    return assemble(vars(model) | {"bounds": {}, "log_scale": ()}).with_parameters(values)


def fault(model: Model) -> str | None:
    """Why the model makes no sense, if it does not."""
    try:
        check_model(model)
    except InputError as error:
        return str(error)
    return None


def chunk_size(model: Model, method: Method, outputs: int, count: int, hosts: int = 1) -> int:
    """Members per call on one host, so that the calls are equally full and no host is idle."""
    updates = 1.0 if is_curve(model) else method.cost(model, outputs)
    devices = jax.local_device_count()
    most = devices * int(np.clip(CHUNK_WORK / max(updates, 10.0 * outputs), 1, LARGEST_CHUNK))
    calls = hosts * math.ceil(count / (most * hosts))
    return min(count, devices * math.ceil(count / (calls * devices)))


class Ensemble:
    """Solves members under error control, `chunk` at a time, with one compilation."""

    def __init__(self, model: Model, quantity: Quantity, control: ErrorControl, chunk: int) -> None:
        self.model, self.quantity, self.control = model, quantity, control
        is_refinable = not (is_curve(model) or control.method.caveat)
        self._refine_by = control.refine_by if is_refinable else None
        below = comparison(model, control.method, quantity.outputs.times)
        if below is None and is_refinable:
            raise InputError(
                "this resolution is too coarse to estimate each member's error. Raise it, or let a "
                "tolerance choose it."
            )
        methods = (control.method, *([below] if below else []))
        self._mapped = _program(quantity, methods, chunk)

    def solve(self, members: Members) -> Results:
        runs = self._mapped(dict(members), unlabelled(self.model))
        values, coarser = (np.array(run, float) for run in (runs[0], runs[-1]))
        errors = self.quantity.gap(values, coarser) + _rounding()
        doubtful = ~(errors <= self.control.tol)
        invalid = np.zeros(len(values), bool)
        for index in np.flatnonzero(doubtful | self.control.check_each):
            model = member(self.model, members, int(index))
            invalid[index] = fault(model) is not None
            if doubtful[index] and not invalid[index]:
                values[index], errors[index] = self._refined(model, values[index], errors[index])
        failed, inaccurate = ~(errors <= USELESS), errors > self.control.tol
        codes = np.select([invalid, failed, inaccurate], [INVALID, FAILED, INACCURATE], OK)
        values[codes >= FAILED] = np.nan
        errors[(codes >= FAILED) | bool(self.control.method.caveat)] = np.nan
        return Results(values, errors, codes.astype(np.int8))

    def _refined(self, model: Model, value: np.ndarray, error: float) -> tuple[np.ndarray, float]:
        """One member refined on its own, unless the resolution is fixed or that does no better."""
        if self._refine_by is None:
            return value, error
        control, target = self.control, self.quantity.target(model)
        try:
            resolved = resolve(
                model, target, self._refine_by, control.tol - _rounding(), start=control.method
            )
        except (ComputationError, InputError):
            return value, error
        if LOST_TAILS in resolved.warnings and not control.method.drops_faint_tails:
            return value, error  # the shared method gave no warning of it
        found = math.inf if resolved.error is None else resolved.error + _rounding()
        return (value, error) if error < found else (resolved.value, found)


def _rounding() -> float:
    return 0.0 if is_float64() else FLOAT32_ERROR


@lru_cache(maxsize=16)
def _program(quantity: Quantity, methods: tuple[Method, ...], chunk: int) -> Callable[..., Any]:
    return batched(partial(_evaluate, quantity, methods), chunk)


def _evaluate(
    quantity: Quantity, methods: Sequence[Method], values: Mapping[str, Any], model: Model
) -> list[Any]:
    """One member by each of the methods."""
    model = model.with_parameters(values)
    return [
        each.combined(model, partial(quantity.evaluate, model, padded=False)) for each in methods
    ]


def tally(codes: np.ndarray) -> dict[str, int]:
    return dict(zip(STATUSES, np.bincount(codes, minlength=len(STATUSES)).tolist(), strict=True))


def status_warnings(codes: np.ndarray, errors: np.ndarray, tol: float, what: str) -> list[str]:
    """What to say of the members that are not ok. `what` is the word for them."""
    counts, total = tally(codes), f"of {len(codes):,} {what}"
    worst = np.max(errors[codes == INACCURATE], initial=0.0)
    messages = {
        "inaccurate": f"missed the tolerance {tol:g}, with relative errors up to {worst:.1e}. "
        "Raise the resolution, or narrow the ranges.",
        "failed": "failed: the solution is not finite, or does not converge. Narrow the ranges.",
        "invalid": "have parameters that make no sense in the model. Narrow the ranges.",
    }
    return [f"{counts[key]:,} {total} {text}" for key, text in messages.items() if counts[key]]
