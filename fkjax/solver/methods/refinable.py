"""The methods that converge to the equation's solution, and so can be put under error control."""

from typing import Any, ClassVar, Self

import numpy as np

from fkjax.model.model import Model
from fkjax.solver.methods.base import (
    STEP_COST,
    Method,
)

Fields = tuple[str, ...]
MOST = 10**5  # of steps, substeps or cells, that refinement goes to
# A rung of `step_tol`, which makes steps that adapt about half as long; and the last rung.
TOL_RATIO, LEAST_TOL = 16, 1e-14


class Refinable(Method):
    sampling_field: ClassVar[str]  # the field that says how finely formulas are sampled in space
    space_ladder: ClassVar[tuple[int, ...]] = ()  # the counts in space, if they are not to double
    substeps: int
    grading: int
    step_tol: float | None = None  # if the steps adapt to it, `substeps` count for nothing

    # What each method states.

    @classmethod
    def first_guess(cls, model: Model, features_across: float) -> Self:
        """A resolution to start from, if the narrowest feature fits this often across an axis."""
        raise NotImplementedError

    @property
    def extrapolates(self) -> bool:
        return False

    @property
    def trusted_ratio(self) -> float:
        """The most that one refinement is trusted to divide the error by: 2 to the order."""
        raise NotImplementedError

    def is_outmatched(self, updates: float, space_error: float = 0, tol: float = 0) -> bool:
        """Whether, at this cost or with this error, the next method is likely to do better."""
        return False

    # Refinement.

    @property
    def time_field(self) -> str:
        """The field that refines time within a step."""
        return "step_tol" if self.step_tol else "substeps"

    def more(self, field: str) -> Any:
        if self.step_tol and field == "step_tol":
            return self.step_tol / TOL_RATIO
        if self.space_ladder and field == self.space_field:
            count = self.least(field)
            return min((n for n in self.space_ladder if n >= 1.3 * count), default=MOST + 1)
        return self.recounted(field, lambda count: 2 * count)

    def fewer(self, field: str) -> Any:
        """A rung lower, or half as many: an even number, if extrapolation is to halve it again."""
        if self.step_tol and field == "step_tol":
            return self.step_tol * TOL_RATIO
        if self.space_ladder and field == self.space_field:
            return max((n for n in self.space_ladder if n <= 0.76 * self.least(field)), default=0)
        return self.recounted(field, lambda n: n // 4 * 2 if self.extrapolates else n // 2)

    def at_least(self, field: str, least: float) -> Self:
        """Refined in this field until it has that count, or as far as it can be."""
        finer = self.finer((field,)) if self.least(field) < least else None
        return finer.at_least(field, least) if finer else self

    def finer(self, fields: Fields) -> Self | None:
        counts = {field: self.more(field) for field in fields}
        is_too_fine = max(map(np.max, counts.values())) > MOST
        is_too_fine |= counts.get("step_tol", 1) < LEAST_TOL
        return None if is_too_fine else self.with_counts(**counts)

    def coarser(self, fields: Fields) -> Self | None:
        counts = {field: self.fewer(field) for field in fields}
        least = {self.space_field: 4 if self.extrapolates else 2, "step_tol": 0}
        is_too_coarse = any(np.min(counts[field]) < least.get(field, 1) for field in fields)
        is_too_coarse |= counts.get("step_tol", 0) >= 1
        return None if is_too_coarse else self.with_counts(**counts)

    # Cost.

    def details(self, model: Model) -> list[str]:
        steps, *in_space = super().details(model)
        substeps = [f"{self.substeps} substeps"] if self.substeps > 1 else []
        substeps = [f"adapting to {self.step_tol:.2g}"] if self.step_tol else substeps
        return [steps, *substeps, *in_space, *(["extrapolated"] if self.extrapolates else [])]

    def least_work(self, model: Model) -> int:
        """The cost of a substep that is too small to keep the processor busy."""
        return STEP_COST
