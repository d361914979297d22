"""Global sensitivity: Sobol indices, and bounds on them from exact derivatives."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import numpy as np

from fkjax.accuracy.estimate import relative
from fkjax.accuracy.outputs import Outputs
from fkjax.accuracy.simulate import magnitudes
from fkjax.errors import ComputationError, InputError, announce, some_of
from fkjax.model.model import Model
from fkjax.model.parameters import Range, Vary, ranges_of, sobol_points, whole_number
from fkjax.model.validation import checked
from fkjax.progress import Progress, silent
from fkjax.runtime.batching import take
from fkjax.sensitivity.indices import sobol_indices
from fkjax.solver.methods import Level, Method
from fkjax.solver.parting import needed
from fkjax.sweeps import ensemble
from fkjax.sweeps.ensemble import FAILED, Ensemble, ErrorControl, Members, Quantity, Results
from fkjax.sweeps.planning import choose_control
from fkjax.tabular import Table, Tabular

# Tighter tolerances would cost time and gain nothing, as the sampling error is far larger.
DEFAULT_TOLERANCE = 1e-3
SLOPE_TOLERANCE = 5e-2
MAX_NUMBERS = 2e8  # results are held in memory, and this many take 1.6 GB


@dataclass(frozen=True)
class GlobalSensitivity(Tabular):
    """Each parameter's share of the variance: alone (`first_order`) and in all (`total`).

    Arrays have a row per time and a column per label in `observables`, and are NaN where nothing
    varies. Intervals are 95%, with a first axis for their two ends. `total_bound` is an upper
    bound on `total`. `statuses` counts the solves; `samples` counts those that the indices rest on.
    """

    times: np.ndarray
    observables: tuple[str, ...]
    mean: np.ndarray
    variance: np.ndarray
    first_order: dict[str, np.ndarray]
    total: dict[str, np.ndarray]
    first_order_interval: dict[str, np.ndarray]
    total_interval: dict[str, np.ndarray]
    total_bound: dict[str, np.ndarray]
    ranges: dict[str, tuple[float, float]]
    samples: int
    statuses: dict[str, int]
    model: Model = field(repr=False)
    method: Method
    error_estimate: float | None
    warnings: tuple[str, ...]

    def _table(self) -> Table:
        columns = {}
        for kind in ("first_order", "total"):
            intervals = getattr(self, f"{kind}_interval")
            columns[kind] = getattr(self, kind)
            columns[f"{kind}_lower"] = {name: ends[0] for name, ends in intervals.items()}
            columns[f"{kind}_upper"] = {name: ends[1] for name, ends in intervals.items()}
        columns["total_bound"] = self.total_bound
        return ["time", "observable", "parameter", *columns], (
            [time, label, name, *(each[name][row, at] for each in columns.values())]
            for at, label in enumerate(self.observables)
            for name in self.total
            for row, time in enumerate(self.times)
        )


def global_sensitivity(
    model: Model,
    times: Any = None,
    parameters: Mapping[str, Any] | None = None,
    *,
    vary: Vary | None = None,
    samples: int = 1024,
    seed: int = 0,
    method: Method | str = "auto",
    tol: float | None = None,
    observe: str | Sequence[str] = "population",
    progress: Progress = silent,
) -> GlobalSensitivity:
    """Sobol indices of k parameters, from samples·(k + 2) solves and `samples` gradients.

    `vary` names the parameters, by default those with bounds, or maps each to a range. They are
    independent and uniform, in their logarithm if in the model's `log_scale`. `tol` is 1e-3.
    """
    samples = whole_number(samples, "samples", 8, 10**7)
    with jax.enable_x64(True):
        model, warnings = checked(model, parameters)
        ranges, outputs = ranges_of(model, vary), Outputs.of(model, times, observe)
        size = samples * (len(ranges) + 2) * len(outputs.times) * len(outputs.request.labels)
        if size > MAX_NUMBERS:
            raise InputError(f"that makes {size:.1e} numbers. Ask for fewer samples or times.")
        members, quantity = _design(ranges, samples, seed), Quantity(outputs)
        tol = DEFAULT_TOLERANCE if tol is None else tol
        used = needed(model, outputs.request)
        control, control_warnings = choose_control(used, members, quantity, method, tol, progress)
        solved = _solve(used, quantity, control, members, "Solving", progress)
        kept = np.flatnonzero((solved.codes.reshape(-1, samples) < FAILED).all(axis=0))
        warnings += control_warnings
        warnings += ensemble.status_warnings(solved.codes, solved.errors, tol, "solves")
        if len(kept) < max(samples / 2, 8):
            raise ComputationError(
                f"only {len(kept)} of {samples} samples are usable. {' '.join(warnings)}"
            )
        slope_control = replace(control, tol=max(tol, SLOPE_TOLERANCE), check_each=False)
        gradient = _Slopes(outputs, tuple(ranges.items()))
        slopes = _solve(used, gradient, slope_control, take(members, kept), "Gradients", progress)

    values = solved.values.reshape(-1, samples, *solved.values.shape[1:])[:, kept]
    errors = solved.errors.reshape(-1, samples)[:, kept]
    mean, variance, indices, unordered = sobol_indices(values[..., outputs.columns], seed)
    # The variance that the solver's errors, or else rounding, could make by themselves.
    noise = np.mean((np.nan_to_num(errors[0])[:, None, None] * values[0]) ** 2, axis=0)
    noise = np.maximum(noise[:, outputs.columns], (1e-13 * mean) ** 2)
    varies = variance > noise
    if ((variance < 100 * noise) & (noise > 0))[outputs.times != 0].any():
        warnings.append(
            "At some times the result varies little more than the solver's error, so the indices "
            "there are rough or left out. Lower the tolerance, or widen the ranges."
        )
    if len(kept) < samples:
        warnings.append(
            f"{samples - len(kept):,} of {samples:,} samples were left out, so the indices do not "
            "describe the whole range, and may be biased."
        )
    warnings += _order_doubts(unordered & varies, list(ranges), len(kept))
    usable = slopes.codes < FAILED
    warnings += ensemble.status_warnings(
        slopes.codes, slopes.errors, slope_control.tol, "gradients"
    )
    # Poincaré's inequality on the unit cube: a total index is at most E[(df/dx)²] / (π² variance).
    with np.errstate(all="ignore"):
        derivatives = slopes.values[usable][:, :, outputs.columns, 1:]
        squares = np.sum(derivatives**2, axis=0) / usable.sum()
        indices["total_bound"] = np.moveaxis(squares, -1, 0) / (math.pi**2 * variance)
    by_name: dict[str, Any] = {
        kind: dict(zip(ranges, np.where(varies, arrays, np.nan), strict=True))
        for kind, arrays in indices.items()
    }
    return GlobalSensitivity(
        times=outputs.times,
        observables=outputs.labels,
        mean=mean,
        variance=variance,
        **by_name,
        ranges={name: (span.low, span.high) for name, span in ranges.items()},
        samples=len(kept),
        statuses=ensemble.tally(solved.codes),
        model=model,
        method=control.method,
        error_estimate=None if np.isnan(errors).all() else float(errors.max()),
        warnings=announce(warnings),
    )


def _order_doubts(unordered: np.ndarray, names: list[str], samples: int) -> list[str]:
    """From a mask of shape (parameters, parameters, times, observables)."""
    first, second = np.nonzero(np.triu(unordered.any(axis=(2, 3))))
    pairs = [f"{names[i]} against {names[j]}" for i, j in zip(first, second, strict=True)]
    if not pairs:
        return []
    times = unordered.sum(axis=(0, 1, 3)) > 0
    when = "" if times.all() else f" at {times.sum()} of {len(times)} times"
    return [
        f"{samples:,} samples are too few to order the total indices{when}: {some_of(pairs, 4)}. "
        "Raise --samples; four times as many halve the intervals."
    ]


def _design(ranges: Mapping[str, Range], samples: int, seed: int) -> dict[str, np.ndarray]:
    """Saltelli's members: two samples A and B, then A with each column in turn taken from B."""
    first, second = np.split(sobol_points(samples, 2 * len(ranges), seed), 2, axis=1)
    mixed = [np.where(swap, second, first) for swap in np.eye(len(ranges), dtype=bool)]
    unit = np.concatenate([first, second, *mixed])
    return {name: span.at(unit[:, index]) for index, (name, span) in enumerate(ranges.items())}


@dataclass(frozen=True)
class _Slopes(Quantity):
    """Each value, then its derivatives by the coordinates of the unit cube."""

    ranges: tuple[tuple[str, Range], ...]

    def evaluate(self, model: Model, level: Level, padded: bool = True) -> Any:
        stretches = [span.stretch(model.parameters[name]) for name, span in self.ranges]
        slopes = self.outputs.slopes(tuple(dict(self.ranges)), model, level, padded)
        return slopes * jax.numpy.asarray([[[1.0, *stretches]]])

    def gap(self, better: np.ndarray, worse: np.ndarray) -> np.ndarray:
        """The largest difference, against the steepest slope or 1% of the value if that is more."""
        steepest = np.abs(better[..., 1:]).max(axis=-1)
        values = magnitudes(self.outputs.request, better[..., 0])
        least = np.maximum(steepest, 1e-2 * values)[..., None]
        gaps = np.where(np.isfinite(better[..., :1, :]), relative(better, worse, least), np.inf)
        return gaps.max(axis=(-3, -2, -1))


def _solve(
    model: Model,
    quantity: Quantity,
    control: ErrorControl,
    members: Members,
    label: str,
    progress: Progress,
) -> Results:
    """All the members, a chunk at a time."""
    count = len(next(iter(members.values())))
    chunk = ensemble.chunk_size(model, control.method, len(quantity.outputs.times), count)
    solver, parts = Ensemble(model, quantity, control, chunk), []
    for start in range(0, count, chunk):
        progress(label, start, count)
        parts.append(solver.solve(take(members, slice(start, start + chunk))))
    return Results(*map(np.concatenate, zip(*parts, strict=True)))
