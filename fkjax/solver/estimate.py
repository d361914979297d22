"""Estimates of a method's error, from runs that are coarser in one direction at a time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from fkjax.model.jumps import jumps_along
from fkjax.model.model import Model, formulas
from fkjax.solver.methods import Galerkin, Volumes
from fkjax.solver.solve import Level, levels

Refinable = Galerkin | Volumes

MODES = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)
SAFETY = 1.25


@dataclass(frozen=True)
class Target:
    """Something to compute to a tolerance.

    `evaluate` gives a pytree of arrays from one run. `distance(better, worse)` gives the relative
    differences between two of them, as one number for each quantity.
    """

    evaluate: Callable[[Level], Any]
    distance: Callable[[Any, Any], np.ndarray]
    outputs: int


def relative(better: np.ndarray, worse: np.ndarray, least_scale: Any = 0.0) -> np.ndarray:
    """|better - worse| over |better|, or over `least_scale` if that is larger.

    It is 0 where both are undefined, as the spread of no cells is, and inf where only one is.
    """
    with np.errstate(all="ignore"):
        ratio = np.abs(better - worse) / np.maximum(np.abs(better), least_scale)
    same = (better == worse) | (np.isnan(better) & np.isnan(worse))
    return np.where(same, 0.0, np.where(np.isnan(ratio), np.inf, ratio))


def directions(model: Model, method: Refinable) -> dict[str, str]:
    """The sources of error, each with the field of the method that controls it."""
    found = {"time": "substeps"} if method.substeps > 1 else {}
    if model.axes:
        found["space"] = "modes" if isinstance(method, Galerkin) else "cells"
    if model.max_age is not None or not found.get("time"):
        found["age" if "time" in found else "time and age" if model.max_age else "time"] = "steps"
    return found


def finer(method: Refinable, field: str) -> Refinable | None:
    if isinstance(method, Galerkin) and field == "modes":
        return _with_modes(method, [modes for modes in MODES if modes > method.modes][:1])
    count = 2 * getattr(method, field)
    return replace(method, **{field: count}) if count <= 10**5 else None


def coarser(method: Refinable | None, field: str) -> Refinable | None:
    if method is None:
        return None
    if isinstance(method, Galerkin) and field == "modes":
        return _with_modes(method, [modes for modes in MODES if modes <= 0.76 * method.modes][-1:])
    count, least = getattr(method, field) // 2, 2 if field == "cells" else 1
    if isinstance(method, Volumes) and method.extrapolate:
        count, least = count - count % 2, 2 * least
    return replace(method, **{field: count}) if count >= least else None


def _with_modes(method: Galerkin, choice: list[int]) -> Galerkin | None:
    if not choice:
        return None
    points = method.points and int(
        np.clip(round(method.points * choice[0] / method.modes), 2, 2048)
    )
    return replace(method, modes=choice[0], points=points)


class Estimator:
    """Values of a target and their errors. No run is made twice."""

    def __init__(self, model: Model, target: Target) -> None:
        self.model, self.target = model, target
        self._runs: dict[Level, Any] = {}
        along = [*model.axes, "a", "t"]
        self._rough = any(jumps_along(formula, along) for formula in formulas(model).values())

    def value(self, method: Refinable) -> Any:
        weights, runs = [], []
        for weight, level in levels(self.model, method):
            key = level._replace(method=replace(level.method, steps=1))
            if key not in self._runs:
                self._runs[key] = jax.tree.map(np.asarray, self.target.evaluate(level))
            weights.append(weight)
            runs.append(self._runs[key])
        with np.errstate(all="ignore"):
            return jax.tree.map(lambda *parts: sum(map(np.multiply, weights, parts)), *runs)

    def _distance(self, better: Refinable, worse: Refinable) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self.target.distance(self.value(better), self.value(worse))

    def error(self, method: Refinable, field: str, budget: float | None = None) -> np.ndarray:
        """The error of each quantity in one direction.

        Two coarser runs give the observed order. One is enough if it differs by far less, or far
        more, than `budget`.
        """
        below = coarser(method, field)
        lowest = coarser(below, field)
        if below is None or (field == "steps" and self._same_grid(method, below)):
            return self._distance(method, method) + np.inf
        last = self._distance(method, below)
        if budget is not None and not self._rough and last.max() < budget / 2:
            return last
        if lowest is None or (budget is not None and last.max() > 20 * budget):
            return 2 * last
        before = np.minimum(self._distance(below, lowest), 1.0)
        # Convergence is trusted only up to a ratio per refinement, and a sudden drop may be luck.
        trusted = 3.0 if isinstance(method, Galerkin) else 8.0 if method.extrapolate else 4.0
        lucky = 100.0
        if self._rough:
            trusted, lucky = min(trusted, 4.0), 8.0
        with np.errstate(all="ignore"):
            ratio = np.clip(np.nan_to_num(before / last, nan=1.0), 1.25, trusted)
        return SAFETY * np.maximum(last, before / lucky) / (ratio - 1)

    def _same_grid(self, first: Refinable, second: Refinable) -> bool:
        cells = [levels(self.model, method)[0][1].period_cells for method in (first, second)]
        return cells[0] < 1.4 * cells[1]

    def errors(self, method: Refinable, budget: float | None = None) -> dict[str, np.ndarray]:
        fields = directions(self.model, method)
        return {source: self.error(method, field, budget) for source, field in fields.items()}
