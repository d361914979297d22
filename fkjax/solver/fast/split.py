"""The fast path of `Volumes`: one population, with growth split from diffusion."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from fkjax.model.model import Model, is_coupled, is_curve
from fkjax.solver.fast.cohort_method import CohortMethod
from fkjax.solver.fast.volume_cohorts import VolumeCohorts
from fkjax.solver.geometry import Cells, cell_counts, cell_mesh
from fkjax.solver.grid.breakpoints import age_corners, breakpoints
from fkjax.solver.grid.edges import moving_edges
from fkjax.solver.grid.schedule import cells_per_period
from fkjax.solver.methods.base import Level
from fkjax.solver.methods.finite_volumes import FiniteVolumes
from fkjax.solver.observables import Request
from fkjax.solver.padding import Padding, pad_axis, standard_size

STANDARD_CELLS = {1: 128, 2: 32, 3: 16}  # by dimension: enough for the usual first guess


@dataclass(frozen=True)
class Split(FiniteVolumes, CohortMethod):
    """Its fields are those of `Volumes`. It is of second order in time, age and space."""

    steps: int = 1
    cells: Cells = 2
    substeps: int = 1
    age_nodes: int = 1
    extrapolate: bool = False
    grading: int = 0
    name: ClassVar[str] = "volumes"
    standard_age_cells = 80

    @classmethod
    def obstacle(cls, model: Model) -> str | None:
        return "it takes one population alone, with no coupling" if is_coupled(model) else None

    @staticmethod
    def first_counts(model: Model) -> dict[str, int]:
        """Where refinement in time and age begins."""
        if not model.fertility.is_zero:  # births are refined by steps alone
            nodes = 3 if age_corners(model) else 2  # enough to hold births that are quadratic
            return {"steps": 40, "substeps": 1, "age_nodes": nodes}
        steps, substeps = {0: (20, 4), 1: (20, 8)}.get(len(model.axes), (10, 4))
        return {"steps": steps, "substeps": substeps, "age_nodes": 3}

    def first_step_parts(self, model: Model) -> int:
        """A derivative by a sharp edge is decided while diffusion rounds the edge off."""
        return 16 if moving_edges(model, model.initial) and model.fertility.is_zero else 0

    def levels(self, model: Model) -> list[tuple[float, Level]]:
        if not self.extrapolate or is_curve(model):
            return super().levels(model)
        # Births tie the order in time to the step itself; otherwise the substeps decide it.
        by_substeps = model.fertility.is_zero and self.substeps % 2 == 0
        halved = ("substeps" if by_substeps else "steps", *(["cells"] if model.axes else []))
        fine, coarse = self.pair(halved)
        cells = cells_per_period(model, coarse.steps)
        # The leading error cancels only if the cells that breakpoints cut short are halved too.
        # That shows where they move or recur. Else the plain grid serves, and its run is shared.
        is_bisected = bool(breakpoints(model).moving)
        if age_corners(model) and not is_bisected:
            in_cells = breakpoints(model).fixed * cells / (model.max_age or model.duration)
            is_bisected = self.grading > 0 or not np.allclose(in_cells, in_cells.round(), 0, 1e-11)
        finest = Level(fine, cells) if by_substeps else Level(fine, 2 * cells, is_bisected)
        return [(4 / 3, finest), (-1 / 3, Level(coarse, cells))]

    def cohort_size(self, model: Model) -> int:
        return math.prod(cell_counts(model, self.cells))

    def cohorts(self, model: Model, request: Request, padding: Padding) -> VolumeCohorts:
        return VolumeCohorts(model, padding.mesh(model, request) or cell_mesh(model, self.cells))

    def standard_space(self, model: Model) -> int:
        return standard_size(max(self.counts("cells")), STANDARD_CELLS[len(model.axes)])

    def pad_space(self, model: Model, request: Request, padding: Padding) -> tuple[Padding, Self]:
        slots, mesh = self.standard_space(model), cell_mesh(model, self.cells)
        axes = tuple(pad_axis(model, request, axis, len(axis.nodes), slots) for axis in mesh.axes)
        return padding._replace(axes=axes), replace(self, cells=2)
