"""Finite volumes in space: by the engine, or by fast/volume_cohorts.py where that applies."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from fkjax.errors import InputError
from fkjax.model.model import Model, is_coupled, is_curve, number, refined_axes
from fkjax.solver.fast.volume_cohorts import VolumeCohorts
from fkjax.solver.geometry import Cells, cell_counts, cell_mesh
from fkjax.solver.grid.breakpoints import age_corners, breakpoints
from fkjax.solver.grid.edges import moving_edges
from fkjax.solver.grid.schedule import cells_per_period
from fkjax.solver.methods import engine_run
from fkjax.solver.methods.base import STEP_COST, Level, Output, PreparedRun
from fkjax.solver.methods.refinable import LEAST_TOL, Refinable
from fkjax.solver.observables import Request
from fkjax.solver.padding import Padding, pad_axis, standard_size

STANDARD_CELLS = {1: 128, 2: 32, 3: 16}  # by dimension: enough for the usual first guess


@dataclass(frozen=True)
class Volumes(Refinable):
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
    space_field = sampling_field = "cells"
    drops_faint_tails = counts_by_axis = True
    standard_age_cells = 80

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.step_tol is not None:
            object.__setattr__(self, "step_tol", number(self.step_tol, "step_tol"))
            if not LEAST_TOL <= self.step_tol < 1:
                raise InputError(f"step_tol: give a relative error from {LEAST_TOL:g} to below 1.")

    def uses_timeline(self, model: Model) -> bool:
        return is_coupled(model) or bool(model.image or (self.step_tol and not is_curve(model)))

    @classmethod
    def first_guess(cls, model: Model, features_across: float) -> Self:
        dimensions = len(refined_axes(model))
        cells = {0: 1, 1: 32}.get(dimensions, 16)
        while cells < 2 * features_across and 2 * cells < 10**6:
            cells *= 2
        if cls().uses_timeline(model):
            steps, substeps = (32, 1) if model.max_age else (4, 4)
            return cls(steps, cells, substeps, extrapolate=bool(model.max_age or dimensions))
        if not model.fertility.is_zero:  # births are refined by steps alone
            nodes = 3 if age_corners(model) else 2  # enough to hold births that are quadratic
            return cls(40, cells, substeps=1, age_nodes=nodes, extrapolate=True)
        steps, substeps = {0: (20, 4), 1: (20, 8)}.get(dimensions, (10, 4))
        return cls(steps, cells, substeps, age_nodes=3, extrapolate=True)

    @property
    def extrapolates(self) -> bool:
        return self.extrapolate

    @property
    def trusted_ratio(self) -> float:
        return 8.0 if self.extrapolate else 4.0

    def first_step_parts(self, model: Model) -> int:
        """A derivative by a sharp edge is decided while diffusion rounds the edge off."""
        return 16 if moving_edges(model, model.initial) and model.fertility.is_zero else 0

    def check_resolution(self, model: Model) -> None:
        if not model.image and len(cell_counts(model, self.cells)) != len(model.axes):
            axes = ", ".join(model.axes) or "none"
            raise InputError(
                f"cells: give one count, or one for each of the model's axes ({axes})."
            )
        if refined_axes(model) and self.least("cells") < 2:
            raise InputError("cells: a model with space needs at least 2, or 4 to extrapolate.")

    def levels(self, model: Model) -> list[tuple[float, Level]]:
        if self.uses_timeline(model):
            return self.engine_levels(model)
        if not self.extrapolate or is_curve(model):
            return super().levels(model)
        # Births tie the order in time to the step itself; otherwise the substeps decide it.
        by_substeps = model.fertility.is_zero and self.substeps % 2 == 0
        halved = ("substeps" if by_substeps else "steps", *(["cells"] if model.axes else []))
        fine, coarse = self._pair(halved)
        cells = cells_per_period(model, coarse.steps)
        # The leading error cancels only if the cells that breakpoints cut short are halved too.
        # That shows where they move or recur. Else the plain grid serves, and its run is shared.
        is_bisected = bool(breakpoints(model).moving)
        if age_corners(model) and not is_bisected:
            in_cells = breakpoints(model).fixed * cells / (model.max_age or model.duration)
            is_bisected = self.grading > 0 or not np.allclose(in_cells, in_cells.round(), 0, 1e-11)
        finest = Level(fine, cells) if by_substeps else Level(fine, 2 * cells, is_bisected)
        return [(4 / 3, finest), (-1 / 3, Level(coarse, cells))]

    def engine_levels(self, model: Model) -> list[tuple[float, Level]]:
        if not self.extrapolate:
            return super().levels(model)
        halved = ["steps"] if model.max_age else []
        halved += ["cells"] if refined_axes(model) else []
        fine, coarse = self._pair(halved)
        cells = cells_per_period(model, coarse.steps)
        finest = Level(fine, 2 * cells if model.max_age else cells)
        return [(4 / 3, finest), (-1 / 3, Level(coarse, cells))] if halved else [(1.0, finest)]

    def _pair(self, halved: Sequence[str]) -> tuple[Self, Self]:
        """The two resolutions to extrapolate from."""
        if any(count % 2 for name in halved for count in self.counts(name)):
            raise InputError(f"extrapolation halves {' and '.join(halved)}. Give even numbers.")
        fine = replace(self, extrapolate=False)
        return fine, fine.with_counts(**{name: fine.fewer(name) for name in halved})

    def _counts(self, model: Model, period_cells: int) -> engine_run.Counts:
        """For steps that adapt, the substeps are a guess at their cost."""
        substeps = (1 if model.max_age else 4) if self.step_tol else self.substeps
        return engine_run.Counts(self.cells, period_cells, substeps, self.grading)

    def state_size(self, model: Model, period_cells: int) -> int:
        if self.uses_timeline(model):
            return engine_run.state_size(model, self.cells, period_cells)
        return super().state_size(model, period_cells)

    def work(self, model: Model, period_cells: int, outputs: int) -> float:
        if self.uses_timeline(model):
            counts = self._counts(model, period_cells)
            return engine_run.work(model, counts, outputs, self.least_work(model))
        return super().work(model, period_cells, outputs)

    def plan(
        self, model: Model, times: Any, request: Request, level: Level, padded: bool
    ) -> PreparedRun:
        if self.uses_timeline(model) or request.estimates:
            counts = self._counts(model, level.period_cells)
            plan = PreparedRun(*engine_run.plan(model, times, request, counts, padded), Volumes())
            return plan.given(tol=self.step_tol and np.asarray(self.step_tol))
        return super().plan(model, times, request, level, padded)

    def integrate(self, model: Model, arrays: Any, layout: Any, request: Request) -> Output:
        if isinstance(layout, engine_run.Shape):
            estimates = request.estimates or arrays[1].tol is not None
            asked = request._replace(estimates=estimates)
            output = engine_run.integrate(model, arrays, layout, asked)
            return output if request.estimates else output._replace(stop=None)
        return super().integrate(model, arrays, layout, request)

    def cohort_size(self, model: Model) -> int:
        return math.prod(cell_counts(model, self.cells))

    def least_work(self, model: Model) -> int:
        """Diffusion goes cell by cell."""
        return STEP_COST + 10 * max(cell_counts(model, self.cells), default=0)

    def cohorts(self, model: Model, request: Request, padding: Padding) -> VolumeCohorts:
        return VolumeCohorts(model, padding.mesh(model, request) or cell_mesh(model, self.cells))

    def standard_space(self, model: Model) -> int:
        return standard_size(max(self.counts("cells")), STANDARD_CELLS[len(model.axes)])

    def pad_space(self, model: Model, request: Request, padding: Padding) -> tuple[Padding, Self]:
        slots, mesh = self.standard_space(model), cell_mesh(model, self.cells)
        axes = tuple(pad_axis(model, request, axis, len(axis.nodes), slots) for axis in mesh.axes)
        return padding._replace(axes=axes), replace(self, cells=2)
