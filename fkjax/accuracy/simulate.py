"""`simulate`: a forward solution that checks its input, controls its error and says how it went."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

import jax
import numpy as np

from fkjax.accuracy.audits import audit_warnings
from fkjax.accuracy.choice import DEFAULT_TOLERANCE, FLOAT32_ERROR, Resolved, is_single
from fkjax.accuracy.estimate import Target, relative
from fkjax.accuracy.refine import resolve
from fkjax.accuracy.tables import data_table
from fkjax.errors import InputError, announce
from fkjax.model.inputs import takes_doses
from fkjax.model.model import Model
from fkjax.model.pytree import unlabelled
from fkjax.model.splicing import layout
from fkjax.model.validation import checked
from fkjax.observables import KINDS
from fkjax.progress import Progress, silent
from fkjax.solver.labels import Axes
from fkjax.solver.limits import check_times
from fkjax.solver.methods import Method, describe
from fkjax.solver.methods.base import Level, Output, step_count
from fkjax.solver.observables import DENSITY_FLOOR, FIELD_FLOOR, Observable, Request
from fkjax.solver.parting import independent_runs, needed, unasked_run
from fkjax.solver.running import program_of, run
from fkjax.solver.solution import Solution, State, WhenRead
from fkjax.solver.solve import named_densities, on_own_cells, solve
from fkjax.tabular import Table, Tabular

FAULTS_TOLERANCE = 1e-2  # of a run that only looks for faults
LONG_RUN = 6e7  # updates, about a second, beyond which progress is worth a call from each step


@dataclass(frozen=True)
class Simulation(Solution, Tabular):
    """A Solution in NumPy arrays, with what is known of its accuracy.

    `error_estimate` is the largest relative error over the observables and times, and `errors`
    splits it by observable and source. Both are None for the published scheme. If that blows up,
    `failure_time` says when, and later values are NaN. `coordinates` label the axes of `density`.
    With it, `densities` has the like for each of a model's populations and fields, by name.
    `switches` has the times at which each one turned. An outcome that never comes is NaN.

    On an image the estimate covers time and age. `voxel_error` is, for each observable, its largest
    change if the voxels are twice as wide, over its largest value. Reading it takes a run.
    """

    model: Model = field(repr=False)
    method: Method
    error_estimate: float | None
    errors: dict[str, dict[str, float]] | None
    coordinates: dict[str, np.ndarray] = field(repr=False)
    failure_time: float | None
    warnings: tuple[str, ...]
    densities: dict[str, np.ndarray] = field(default_factory=dict, repr=False)
    switches: dict[str, np.ndarray] = field(default_factory=dict, kw_only=True, repr=False)
    voxel_error: Any = field(default=WhenRead(), kw_only=True, repr=False, compare=False)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"voxel_error": self.voxel_error}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"switches": {}, "outcomes": {}} | state)  # older pickles have neither

    def with_noise(self, size: float, seed: int = 0) -> "Simulation":
        """A copy with lognormal noise, of standard deviation `size`, on the observables."""
        if not 0 <= size <= 10 or seed < 0:
            raise InputError("noise takes a size from 0 to 10, such as 0.02, and a seed from 0 up.")
        draws = np.random.default_rng(seed).standard_normal(self.values.shape)
        return replace(self, values=self.values * np.exp(size * draws))

    def _table(self) -> Table:
        kept = slice(None) if self.failure_time is None else ~np.isnan(self.population)
        return data_table(self.times[kept], self.observables, self.values[kept], self.model)


def simulate(
    model: Model,
    times: Any = None,
    parameters: Mapping[str, Any] | None = None,
    *,
    method: Method | str = "auto",
    tol: float | None = None,
    observe: str | Sequence[str] = "population",
    density: bool | str = False,
    dtype: Any = "float64",
    progress: Progress = silent,
) -> Simulation:
    """Solve to the relative tolerance `tol` (1e-4), or at the resolution of a method object.

    `times` default to eleven over the duration. `observe` names observables: population, spread,
    mean_age, or a density such as "density:x=0.5". `density=True` adds the whole of u, whose error
    is measured in the mean; "cells" adds it over all ages, on the solver's own cells.
    Anything doubtful is in `warnings`, and is issued as a ResultWarning.
    """
    single = is_single(dtype, tol)
    with jax.enable_x64(not single):
        model, doubts = checked(model, parameters)
        times = check_times(model, default_times(model) if times is None else times)
        asked = Request.of(model, observe, density)._replace(audits=True)
        every = dict.fromkeys([*asked.observables, *map(Observable, model.outcomes)])
        request = asked._replace(observables=tuple(every))
        method = "volumes" if request.cells and method == "auto" else method
        (cells, own), *others = independent_runs(model, request)
        resolved = _resolved(cells, times, own, method, tol, progress)
        for fields, theirs in others:
            added = _resolved(fields, times, theirs, "auto", tol, progress)
            resolved = _joined(resolved, added, [own, theirs], request)
        for fields, theirs in unasked_run(model, request):
            _resolved(fields, times, theirs, "auto", FAULTS_TOLERANCE, progress)
        if request.cells and not model.image:
            request = on_own_cells(model, request, resolved.method)
            resolved = _with_densities(model, times, resolved)
        state = State(None, unlabelled(model), float(times.max()), layout(model), resolved.method)

    output, warnings = resolved.value, [*doubts, *resolved.warnings]
    if takes_doses(model):
        warnings += [
            "[[doses]] with no times come from the data of a fit, so none were given here."
        ]
    failure_time = None
    if output.failure_time is not None and np.isnan(output.values[:, 0]).any():
        failure_time, name = float(output.failure_time), resolved.method.name
        warnings += [f"The {name} scheme blew up at t = {failure_time:.6g}; nothing after holds."]
    errors: dict[str, dict[str, float]] | None = None
    error_estimate = time_error = None
    if resolved.errors is not None:
        sources = resolved.errors | ({"rounding": np.array(FLOAT32_ERROR)} if single else {})
        errors = {label: {} for label in [*request.labels, *(["density"] if density else [])]}
        for source, error in sources.items():
            sizes = np.broadcast_to(error, len(errors))
            for parts, size in zip(errors.values(), sizes, strict=True):
                parts[source] = float(size)
        error_estimate = max(sum(parts.values()) for parts in errors.values())
        time_error = max(sum(own[key] for key in own if "time" in key) for own in errors.values())
    axes, densities = Axes.of(model, request), named_densities(model, request, output)
    return Simulation(
        times=times,
        values=np.maximum(output.values, request.floors(model))[:, : len(asked.labels)],
        density=np.maximum(output.density, 0) if density else None,
        observables=asked.labels,
        model=model,
        method=resolved.method,
        error_estimate=error_estimate,
        errors=errors,
        coordinates=axes.coordinates if axes else {},
        failure_time=failure_time,
        warnings=announce(warnings),
        densities={name: np.maximum(each, 0) for name, each in densities.items()},
        time_error=None if time_error is None else float(time_error),
        state=state,
        voxel_error=model.image and partial(_voxel_error, model, times, request, resolved, single),
        outcomes={n: float(output.values[0, request.labels.index(n)]) for n in model.outcomes},
        switches={name: own[np.isfinite(own)] for name, own in (output.turns or {}).items()},
        _axes=axes,
    )


def _with_densities(model: Model, times: np.ndarray, resolved: Resolved) -> Resolved:
    """With the densities on the method's cells. Their error was measured on standard ones."""
    whole = solve(model, times, method=resolved.method, density="cells")
    arrays = jax.tree.map(np.asarray, {"density": whole.density, "densities": whole.densities})
    return replace(resolved, value=resolved.value._replace(**arrays))


def _voxel_error(
    model: Model, times: np.ndarray, request: Request, resolved: Resolved, single: bool
) -> dict[str, float] | None:
    """None if there are too few voxels to make them twice as wide."""
    request = request._replace(density=False, cells=(), audits=False)
    try:
        with jax.enable_x64(not single):
            coarse = needed(model.replace(coarsen=2 * model.coarsen), request)
            values = resolved.method.combined(
                coarse, lambda level: np.asarray(run(coarse, times, request, level, True).values)
            )
    except InputError:
        return None
    fine = resolved.value.values
    gaps = relative(fine, values, np.abs(np.nan_to_num(fine)).max(axis=0)).max(axis=0)
    return dict(zip(request.labels, gaps.tolist(), strict=True))


def _resolved(
    model: Model, times: np.ndarray, request: Request, method: Any, tol: Any, progress: Progress
) -> Resolved:
    evaluate = _Runner(model, times, request, progress)
    program = cache(partial(program_of, model, times, request))
    target = Target(evaluate, partial(distance, request), times, request.is_spatial, program)
    resolved = resolve(model, replace(target, audits=True), method, tol)
    warnings = audit_warnings(model, resolved.value, tol or DEFAULT_TOLERANCE)
    return replace(resolved, warnings=(*resolved.warnings, *warnings))


def _joined(cells: Resolved, fields: Resolved, own: list[Request], request: Request) -> Resolved:
    """The result of both, with the request's columns. `own` are their requests."""
    labels = own[0].labels + own[1].labels
    columns = [labels.index(label) for label in request.labels]
    values = np.hstack([cells.value.values, fields.value.values])[:, columns]
    output = cells.value._replace(values=values, densities=fields.value.densities)

    def of_density(part: Resolved) -> float:
        return sum(np.ravel(error)[-1] for error in (part.errors or {}).values())

    def both(source: str) -> np.ndarray:
        first, second = (
            np.broadcast_to((each.errors or {}).get(source, 0.0), len(one.labels) + one.density)
            for each, one in zip((cells, fields), own, strict=True)
        )
        worse = first if of_density(cells) >= of_density(fields) else second
        of_values = np.append(first[: len(own[0].labels)], second)[columns]
        return np.append(of_values, worse[-1:] if request.density else [])

    errors = cells.errors and {name: both(name) for name in cells.errors | (fields.errors or {})}
    return Resolved(cells.method, output, errors, cells.warnings + fields.warnings)


def default_times(model: Model) -> np.ndarray:
    return np.arange(11) * model.duration / 10


def distance(request: Request, better: Output, worse: Output) -> np.ndarray:
    """The largest relative difference of each observable, then of the whole density."""
    gaps = observable_gaps(request, better.values, worse.values).max(axis=0)
    if better.density is None:
        return gaps
    pairs = [(better.density, worse.density, 0.0)]
    pairs += [
        (u, worse.densities[name], DENSITY_FLOOR) for name, u in (better.densities or {}).items()
    ]
    return np.append(gaps, max(_mean_gap(*pair) for pair in pairs))


def _mean_gap(better: np.ndarray, worse: np.ndarray, floor: float) -> float:
    size, gap = (np.abs(u).reshape(len(u), -1).sum(axis=1) for u in (better, better - worse))
    return float(relative(size, size + gap, floor * size.max()).max())


def magnitudes(request: Request, values: np.ndarray) -> np.ndarray:
    """What the errors of values of shape (..., times, observables) are measured against."""
    sizes = np.abs(values)
    groups: dict[tuple[str, float], list[int]] = {}
    for column, one in enumerate(request.observables):
        if one.at or one.kind not in KINDS:
            floor = DENSITY_FLOOR if one.at else FIELD_FLOOR
            groups.setdefault((one.quantity, floor), []).append(column)
    for (_, floor), columns in groups.items():
        largest = np.max(sizes[..., columns], axis=(-2, -1), keepdims=True)
        sizes[..., columns] = np.maximum(sizes[..., columns], floor * largest)
    return sizes


def observable_gaps(
    request: Request, better: np.ndarray, worse: np.ndarray, floors: Any = 0.0
) -> np.ndarray:
    """Relative differences between arrays of shape (..., times, observables); inf for a failure."""
    gaps = relative(better, worse, np.maximum(magnitudes(request, better), floors))
    return np.where(np.isfinite(better[..., :1] + worse[..., :1]), gaps, math.inf)


class _Runner:
    """Makes the runs of one simulation, and reports the steps of long ones."""

    def __init__(self, model: Model, times: np.ndarray, request: Request, progress: Progress):
        self._model, self._times, self._request, self._progress = model, times, request, progress
        self._label, self._done, self._total = "", 0, 1

    def _tick(self) -> None:
        self._done += 1
        self._progress(self._label, min(self._done, self._total), self._total)

    def __call__(self, level: Level) -> Output:
        model, request = self._model, self._request
        self._label = describe(model, level.method)
        self._progress(self._label, 0, None)
        is_watched = self._progress is not silent
        if is_watched and level.method.work(model, level.period_cells, 0) > LONG_RUN:
            steps = step_count(model, level.period_cells) * self._times.max() / model.duration
            self._done, self._total = 0, max(1, math.ceil(steps))
            request = request._replace(tick=self._tick)
        return run(model, self._times, request, level, forward_only=True)
