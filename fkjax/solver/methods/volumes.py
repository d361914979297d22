"""Finite volumes in space, by the engine."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from fkjax.errors import InputError
from fkjax.model.model import Model, is_curve, number, refined_axes
from fkjax.solver.fast.split import Split
from fkjax.solver.geometry import Cells
from fkjax.solver.grid.schedule import cells_per_period
from fkjax.solver.methods import engine_run
from fkjax.solver.methods.base import Level, Output, PreparedRun
from fkjax.solver.methods.finite_volumes import FiniteVolumes
from fkjax.solver.methods.refinable import LEAST_TOL
from fkjax.solver.observables import Request


@dataclass(frozen=True)
class Volumes(FiniteVolumes):
    """Finite volumes, with `cells` along each axis: one count, or a tuple. Solves every model.

    `steps`, `substeps`, `age_nodes` and `grading` are as for Galerkin. With `extrapolate`, a second
    solve at half the resolution in time and space cancels the leading error.

    It is of second order. But the engine solves a coupled model at fourth order in time, with one
    cohort in each age cell, so only its errors in age and space are left to extrapolate. With a
    `step_tol` the engine solves any model, and divides each step as that relative error asks, in
    place of `substeps`.
    """

    steps: int = 100
    cells: Cells = 64
    substeps: int = 1
    age_nodes: int = 2
    extrapolate: bool = False
    grading: int = 0
    step_tol: float | None = None
    name: ClassVar[str] = "volumes"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.step_tol is not None:
            object.__setattr__(self, "step_tol", number(self.step_tol, "step_tol"))
            if not LEAST_TOL <= self.step_tol < 1:
                raise InputError(f"step_tol: give a relative error from {LEAST_TOL:g} to below 1.")

    def uses_timeline(self, model: Model) -> bool:
        """If not, its runs are those of the fast path, `Split`."""
        return bool(Split.obstacle(model) or (self.step_tol and not is_curve(model)))

    @classmethod
    def first_guess(cls, model: Model, features_across: float) -> Self:
        dimensions = len(refined_axes(model))
        cells = {0: 1, 1: 32}.get(dimensions, 16)
        while cells < 2 * features_across and 2 * cells < 10**6:
            cells *= 2
        if not cls().uses_timeline(model):
            return cls(cells=cells, extrapolate=True).with_counts(**Split.first_counts(model))
        steps, substeps = (32, 1) if model.max_age else (4, 4)
        return cls(steps, cells, substeps, extrapolate=bool(model.max_age or dimensions))

    def levels(self, model: Model) -> list[tuple[float, Level]]:
        if self.uses_timeline(model):
            return self.engine_levels(model)
        counts = self.steps, self.cells, self.substeps, self.age_nodes
        return Split(*counts, self.extrapolate, self.grading).levels(model)

    def engine_levels(self, model: Model) -> list[tuple[float, Level]]:
        if not self.extrapolate:
            return super().levels(model)
        halved = ["steps"] if model.max_age else []
        halved += ["cells"] if refined_axes(model) else []
        fine, coarse = self.pair(halved)
        cells = cells_per_period(model, coarse.steps)
        finest = Level(fine, 2 * cells if model.max_age else cells)
        return [(4 / 3, finest), (-1 / 3, Level(coarse, cells))] if halved else [(1.0, finest)]

    def _counts(self, model: Model, period_cells: int) -> engine_run.Counts:
        """For steps that adapt, the substeps are a guess at their cost."""
        substeps = (1 if model.max_age else 4) if self.step_tol else self.substeps
        return engine_run.Counts(self.cells, period_cells, substeps, self.grading)

    def state_size(self, model: Model, period_cells: int) -> int:
        return engine_run.state_size(model, self.cells, period_cells)

    def work(self, model: Model, period_cells: int, outputs: int) -> float:
        counts = self._counts(model, period_cells)
        return engine_run.work(model, counts, outputs, self.least_work(model))

    def plan(
        self, model: Model, times: Any, request: Request, level: Level, padded: bool
    ) -> PreparedRun:
        counts = self._counts(model, level.period_cells)
        plan = PreparedRun(*engine_run.plan(model, times, request, counts, padded), Volumes())
        return plan.given(tol=self.step_tol and np.asarray(self.step_tol))

    def integrate(self, model: Model, arrays: Any, layout: Any, request: Request) -> Output:
        estimates = request.estimates or arrays[1].tol is not None  # which steps adapt by
        output = engine_run.integrate(model, arrays, layout, request._replace(estimates=estimates))
        return output if request.estimates else output._replace(stop=None)
