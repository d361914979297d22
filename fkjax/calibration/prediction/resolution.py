"""Error control for a fit: one resolution that serves several sets of parameters."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fkjax.accuracy.audits import audit_warnings
from fkjax.accuracy.choice import DEFAULT_TOLERANCE, Resolved
from fkjax.accuracy.estimate import Target
from fkjax.accuracy.refine import resolve
from fkjax.accuracy.simulate import observable_gaps
from fkjax.calibration.prediction.programs import lean
from fkjax.model.model import Model
from fkjax.solver.methods import Level, Method
from fkjax.solver.methods.base import Output
from fkjax.solver.observables import Request
from fkjax.solver.running import run

MOST_SETS = 24


def check_resolution(
    models: Sequence[Model],
    times: np.ndarray,
    request: Request,
    method: Method | str,
    tol: float | None,
    start: Method | None = None,
    weights: Any = 1.0,
    floors: Any = 0.0,
) -> Resolved:
    """Resolve models that differ only in their parameters.

    `weights`, of shape (models, times, observables), say how much each error counts. That of a
    value below its entry in `floors` is measured against that entry.
    """

    solved, request = [lean(one, request) for one in models], request._replace(audits=True)

    def evaluate(level: Level) -> list[Output]:
        return [run(one, times, request, level, forward_only=True) for one in solved]

    def distance(better: list[Output], worse: list[Output]) -> np.ndarray:
        first, second = (np.stack([each.values for each in own]) for own in (better, worse))
        gaps = observable_gaps(request, first, second, floors)
        return np.max(np.where(np.greater(weights, 0), gaps, 0.0) * weights, axis=(0, 1))

    target = Target(evaluate, distance, times, request.is_spatial, audits=True)
    resolved = resolve(solved[0], target, method, tol, start)
    pairs = zip(solved, resolved.value, strict=True)
    audits = (audit_warnings(*pair, tol or DEFAULT_TOLERANCE) for pair in pairs)
    return replace(resolved, warnings=resolved.warnings + next(filter(None, audits), ()))


def representatives(values: np.ndarray) -> np.ndarray:
    """The indices of all rows if they are few, else of the extremes and some others."""
    if len(values) <= MOST_SETS:
        return np.arange(len(values))
    spaced = np.linspace(0, len(values) - 1, MOST_SETS // 2).astype(int)
    return np.unique([*values.argmin(axis=0), *values.argmax(axis=0), *spaced])
