"""Many parameter sets, on every device and host that JAX sees, resumable after a kill."""

import json
import math
import os
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np

from fkjax import __version__
from fkjax.accuracy.choice import is_single
from fkjax.accuracy.outputs import Outputs
from fkjax.errors import InputError, announce
from fkjax.model.model import Model
from fkjax.model.parameters import Vary, ranges_of, scalar_names, sobol_points, whole_number
from fkjax.model.validation import checked
from fkjax.progress import Progress, silent
from fkjax.runtime import hosts
from fkjax.runtime.batching import take
from fkjax.solver.methods import Method
from fkjax.solver.parting import needed
from fkjax.sweeps import checkpoint as store
from fkjax.sweeps import ensemble, revisions
from fkjax.sweeps.dataset import Sweep
from fkjax.sweeps.ensemble import STATUSES, Ensemble, Quantity, Results
from fkjax.sweeps.identity import Task, identity
from fkjax.sweeps.planning import choose_control

MAX_NUMBERS = 2e8  # results are held in memory, and this many take 1.6 GB


def sweep(
    model: Model,
    times: Any = None,
    parameters: Mapping[str, Any] | None = None,
    *,
    grid: Mapping[str, Any] | None = None,
    samples: int | None = None,
    vary: Vary | None = None,
    seed: int = 0,
    method: Method | str = "auto",
    tol: float | None = None,
    observe: str | Sequence[str] = "population",
    checkpoint: str | Path | None = None,
    chunk: int | None = None,
    progress: Progress = silent,
    dtype: Any = "float64",
) -> Sweep:
    """Solve for every combination of the values in `grid` and of `samples` Sobol points.

    `vary` names the sampled parameters, or maps each to a range; by default they are those with
    bounds that are not in the grid. Every `chunk` members are saved in the folder `checkpoint`,
    from which the same call resumes. Under `jax.distributed`, every process makes this same call
    and receives the whole result, and only the first touches the folder. `dtype` is as in
    `simulate`.
    """
    with jax.enable_x64(True):
        with hosts.together():
            if chunk is not None:
                whole_number(chunk, "chunk", 1, 10**6)
            single = is_single(dtype, tol)
            model, warnings = checked(model, parameters)
            outputs, axes = Outputs.of(model, times, observe), _axes(model, grid or {})
            members = _members(model, axes, samples, vary, seed, outputs)
        task = Task(model, members, outputs.times, outputs.labels, method, tol, single)
        _check_agreement(task)
        folder = Path(checkpoint) if checkpoint is not None and hosts.rank() == 0 else None
        sent = hosts.from_first(partial(_settle, task, Quantity(outputs), chunk, folder, progress))
        record = store.Record.from_json(json.loads(str(sent["record"])))
        (values, errors, codes), resumed = _run(task, outputs, record, folder, progress)

    warnings += record.warnings + revisions.warnings_since(record.revision, model)
    warnings += ensemble.status_warnings(codes, errors, record.control.tol, "members")
    return Sweep(
        times=outputs.times,
        observables=outputs.labels,
        parameters=members,
        values=values,
        errors=errors,
        status=np.array(STATUSES)[codes],
        grid=axes,
        samples=samples,
        resumed=resumed,
        model=model,
        method=record.control.method,
        warnings=announce(warnings),
    )


def _axes(model: Model, grid: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """The values of each parameter on the grid, checked."""
    axes = {}
    for name in scalar_names(model, list(grid)) if grid else ():
        try:
            axes[name] = np.atleast_1d(np.array(grid[name], dtype=float))
        except (TypeError, ValueError):
            axes[name] = np.array([np.nan])
        if axes[name].ndim != 1 or not axes[name].size or not np.isfinite(axes[name]).all():
            raise InputError(f"the grid of {name}: give a flat list of finite numbers.")
    return axes


def _members(
    model: Model,
    axes: Mapping[str, np.ndarray],
    samples: int | None,
    vary: Vary | None,
    seed: int,
    outputs: Outputs,
) -> dict[str, np.ndarray]:
    """Each varied parameter's value in each member. Stored sweeps rely on these exact numbers."""
    if samples is None and (vary or not axes):
        raise InputError("give a number of samples, or a list of values for each varied parameter.")
    shape = [len(values) for values in axes.values()]
    shape.append(1 if samples is None else whole_number(samples, "samples", 1, 10**8))
    # A member holds its results, its parameters, and about ten numbers for its status and error.
    per_member = len(outputs.times) * len(outputs.labels) + len(model.parameters) + 10
    if math.prod(shape) * per_member > MAX_NUMBERS:
        raise InputError(
            f"{math.prod(shape):,} members at {len(outputs.times):,} times are too many to hold. "
            "Ask for fewer times, or split the sweep."
        )
    indices = np.unravel_index(np.arange(math.prod(shape)), shape)
    members = {name: axes[name][index] for name, index in zip(axes, indices, strict=False)}
    if samples is not None:
        others = [n for n in model.bounds if n not in axes and np.ndim(model.parameters[n]) == 0]
        ranges = ranges_of(model, vary or others)
        if both := [name for name in ranges if name in axes]:
            raise InputError(f"{both[0]} is both on the grid and sampled. Keep one.")
        unit = sobol_points(samples, len(ranges), seed)[indices[-1]]
        members |= {name: span.at(unit[:, i]) for i, (name, span) in enumerate(ranges.items())}
    return members


def _check_agreement(task: Task) -> None:
    """Refuse to share the work with a process that has another sweep, or another release."""
    ours = identity(task) | {"version of fkjax": __version__}
    for arrays in hosts.exchange(lambda: {"identity": np.array(json.dumps(ours))}):
        for part in store.differences(ours, json.loads(str(arrays["identity"]))):
            raise InputError(f"another process has a different {part}. Give all the same command.")


def _settle(
    task: Task, quantity: Quantity, chunk: int | None, folder: Path | None, progress: Progress
) -> hosts.Arrays:
    """The record in the folder, or else a new one, as a message for all the processes."""
    record = store.load_record(folder, task) if folder else None
    if record is None:
        model, members, times, _, method, tol, single = task
        model = needed(model, quantity.outputs.request)
        with jax.enable_x64(not single):
            control, warnings = choose_control(model, members, quantity, method, tol, progress)
        usual = ensemble.chunk_size(model, control.method, len(times), task.size, hosts.count())
        size, tag = int(min(chunk or usual, task.size)), os.urandom(10).hex()
        record = store.Record(control, size, warnings, revisions.latest(), tag)
        if folder:
            store.save_record(folder, task, record)
    return {"record": np.array(json.dumps(record.to_json()))}


def _run(
    task: Task, outputs: Outputs, record: store.Record, folder: Path | None, progress: Progress
) -> tuple[Results, int]:
    """All the members' results, and how many were read from the folder.

    The other chunks are solved in rounds, one by each process. Only the first has a `folder`.
    """
    count, chunk = task.size, record.chunk
    solver = Ensemble(needed(task.model, outputs.request), Quantity(outputs), record.control, chunk)
    values = np.empty((count, len(outputs.times), len(outputs.labels)))
    whole, done = Results(values, np.empty(count), np.empty(count, np.int8)), np.zeros(count, bool)

    def rows(index: int) -> slice:
        return slice(index * chunk, (index + 1) * chunk)

    def place(index: int, part: Results) -> None:
        for column, piece in zip(whole, part, strict=True):
            column[rows(index)] = piece
        done[rows(index)] = True

    def restore() -> hosts.Arrays:
        for index in range(math.ceil(count / chunk)):
            if folder and (part := store.load_chunk(folder, record, index)):
                place(index, part)
        return {"done": done, **whole._asdict()} if done.any() else {}

    def solve(indices: np.ndarray) -> hosts.Arrays:
        if hosts.rank() >= len(indices):
            return {}
        with jax.enable_x64(not task.is_single):
            part = solver.solve(take(task.members, rows(indices[hosts.rank()])))
        values = np.maximum(part.values, outputs.request.floors(task.model))
        return part._replace(values=values[..., outputs.columns])._asdict()

    def save(indices: np.ndarray) -> hosts.Arrays:
        for index in indices:
            if folder:
                store.save_chunk(folder, record, index, take(whole, rows(index)))
        return {}

    if restored := dict(hosts.from_first(restore)):
        done, whole = restored.pop("done"), Results(**restored)
    resumed, pending = int(done.sum()), np.flatnonzero(~done[::chunk])
    for first in range(0, len(pending), hosts.count()):
        progress("Solving", int(done.sum()), count)
        indices = pending[first : first + hosts.count()]
        for index, sent in zip(indices, hosts.exchange(partial(solve, indices)), strict=False):
            place(index, Results(**sent))
        hosts.from_first(partial(save, indices))
    progress("Solving", count, count)
    return whole, resumed
