"""What the engine's finite volumes share with those of its fast path."""

from collections.abc import Sequence
from typing import Self

from fkjax.errors import InputError
from fkjax.model.model import Model, refined_axes
from fkjax.solver.geometry import Cells, cell_counts
from fkjax.solver.methods.base import STEP_COST
from fkjax.solver.methods.refinable import Refinable


class FiniteVolumes(Refinable):
    cells: Cells
    extrapolate: bool
    space_field = sampling_field = "cells"
    drops_faint_tails = counts_by_axis = True

    @property
    def extrapolates(self) -> bool:
        return self.extrapolate

    @property
    def trusted_ratio(self) -> float:
        return 8.0 if self.extrapolate else 4.0

    def check_resolution(self, model: Model) -> None:
        if not model.image and len(cell_counts(model, self.cells)) != len(model.axes):
            axes = ", ".join(model.axes) or "none"
            raise InputError(
                f"cells: give one count, or one for each of the model's axes ({axes})."
            )
        if refined_axes(model) and self.least("cells") < 2:
            raise InputError("cells: a model with space needs at least 2, or 4 to extrapolate.")

    def pair(self, halved: Sequence[str]) -> tuple[Self, Self]:
        """The two resolutions to extrapolate from."""
        if any(count % 2 for name in halved for count in self.counts(name)):
            raise InputError(f"extrapolation halves {' and '.join(halved)}. Give even numbers.")
        fine = self.with_counts(extrapolate=False)
        return fine, fine.with_counts(**{name: fine.fewer(name) for name in halved})

    def least_work(self, model: Model) -> int:
        """Diffusion goes cell by cell."""
        return STEP_COST + 10 * max(cell_counts(model, self.cells), default=0)
