"""The mended Fourier-Klibanov method: its resolution, cost and limits."""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from fkjax.model.laws import LAWS
from fkjax.model.model import Model
from fkjax.solver.fast.cohort_method import CohortMethod
from fkjax.solver.fast.galerkin_cohorts import (
    GalerkinCohorts,
    Matrices,
    galerkin_matrices,
    square_points,
)
from fkjax.solver.geometry import Mesh, point_mesh
from fkjax.solver.grid.quadrature import gauss
from fkjax.solver.methods.base import spectral_obstacle
from fkjax.solver.observables import Request
from fkjax.solver.padding import Padding, pad_axis, standard_size

MODES = (2, 3, 5, 8, 12, 20, 32, 48, 80, 128)  # the counts that refinement steps through
STANDARD_MODES, STANDARD_POINTS = 20, 48  # enough for the usual first guess, and one finer
# Beyond these, finite volumes are likely to be cheaper.
MOST_UPDATES, MOST_MODES, MOST_SUBSTEPS = 1e8, 48, 64


@dataclass(frozen=True)
class Galerkin(CohortMethod):
    """The Fourier-Klibanov method, mended: ln u in `modes` basis functions, with no flux imposed.

    `steps` span the duration and set the width of an age cell. Each cell holds `age_nodes`
    cohorts, and each step has `substeps` fourth-order substeps. Integrals in x take `points`
    Gauss points, by default 2·modes + 4. `grading` splits the youngest age cell at each output
    time that often, each time at a quarter of the age.
    """

    steps: int = 20
    modes: int = 12
    substeps: int = 1
    age_nodes: int = 4
    points: int | None = None
    grading: int = 0
    name: ClassVar[str] = "galerkin"
    space_field, sampling_field = "modes", "points"
    needs_positive_data, is_stable = True, False
    space_ladder, standard_age_cells = MODES, 48

    @classmethod
    def obstacle(cls, model: Model) -> str | None:
        return spectral_obstacle(model, [name for name, law in LAWS.items() if law.is_log_linear])

    @classmethod
    def first_guess(cls, model: Model, features_across: float) -> Self:
        points = None if features_across < 4 else min(2048, math.ceil(7 * features_across))
        return cls(steps=20, modes=12, substeps=4, points=points)

    @property
    def trusted_ratio(self) -> float:
        return 3.0  # data that disagree with the walls lower the order

    def first_step_parts(self, model: Model) -> int:
        return 2  # most of the error in time is made as all the initial data meet the walls at once

    def is_outmatched(self, updates: float, space_error: float = 0, tol: float = 0) -> bool:
        far_off = self.modes >= 20 and space_error > 0.03
        slow = self.modes >= 32 and space_error > max(30 * tol, 1e-3)
        too_fine = self.modes > MOST_MODES or self.substeps > MOST_SUBSTEPS
        return far_off or slow or too_fine or updates > MOST_UPDATES

    def with_counts(self, **counts: Any) -> Self:
        """Gauss points that were given keep their proportion to the modes."""
        if self.points and "modes" in counts:
            points = round(self.points * counts["modes"] / self.modes)
            counts["points"] = int(np.clip(points, 2, 2048))
        return replace(self, **counts)

    def cohort_size(self, model: Model) -> int:
        """The Gauss points in x."""
        return max(self.points or 2 * self.modes + 4, square_points(self.modes))

    def _mesh(self, model: Model, probes: np.ndarray) -> Mesh:
        (half_width,), (nodes, weights) = model.half_width, gauss(self.cohort_size(model))
        return point_mesh(half_width * (2 * nodes - 1), 2 * half_width * weights, probes)

    def cohorts(self, model: Model, request: Request, padding: Padding) -> GalerkinCohorts:
        probes = request.positions(model)
        mesh = padding.mesh(model, request) or self._mesh(model, probes)
        matrices = padding.matrices or galerkin_matrices(model, self.modes, mesh, len(probes))
        return GalerkinCohorts(model, mesh, matrices)

    def standard_space(self, model: Model) -> int:
        return standard_size(self.modes, STANDARD_MODES)

    def pad_space(self, model: Model, request: Request, padding: Padding) -> tuple[Padding, Self]:
        modes, points = self.standard_space(model), self.cohort_size(model)
        slots = standard_size(points, STANDARD_POINTS * modes // STANDARD_MODES)
        probes = request.positions(model)
        (axis,) = self._mesh(model, probes).axes
        padding = padding._replace(axes=(pad_axis(model, request, axis, points, slots),))
        mesh = padding.mesh(model, request)
        assert mesh is not None
        matrices = galerkin_matrices(model, self.modes, mesh, len(probes))

        rows, inner = (0, modes - self.modes), (0, square_points(modes) - len(matrices.slopes))
        widths = [(rows, (0, 0)), ((0, 0), rows), (inner, rows), (rows, inner), (rows, (0, 0))]
        padded = Matrices(*(np.pad(*pair) for pair in zip(matrices, widths, strict=True)))
        return padding._replace(matrices=padded), replace(self, modes=2, points=None)
