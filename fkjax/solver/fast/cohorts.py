"""What the processes need of a method's cohorts, and the step that they act over."""

from typing import Any, NamedTuple, Protocol

from fkjax.lazy import Array
from fkjax.model.formula import Formula
from fkjax.solver.fast.ages import AgeNodes
from fkjax.solver.geometry import Mesh, Span
from fkjax.solver.grid.coefficients import Coefficients, Path
from fkjax.solver.grid.schedule import Events


class Step(NamedTuple):
    """An event with its times and ages. Faces are None if the model has no ages."""

    event: Events
    time: Array  # at its start
    faces_before: Any
    faces_after: Any
    nodes: AgeNodes  # at its end
    path: Path  # what each cohort lives through: all of the event, or the part since its birth


class Cohorts(Protocol):
    """A way to store cohorts. States have them on the last axis, youngest first."""

    mesh: Mesh
    coefficients: Coefficients
    size: int  # the numbers that hold one cohort

    def load(self, formula: Formula, time: Any, age: Array, span: Span) -> Array:
        """Cohorts with the density that a formula gives. See `Coefficients.at`."""

    def prepare(self, path: Path) -> Any:
        """The factors of a substep: the part of it that does not depend on the state."""

    def advance(self, factors: Any, state: Array, /) -> Array: ...

    def densities(self, state: Array) -> Array: ...

    def scale(self, state: Array, factor: Array) -> Array:
        """Multiply the densities."""

    def combine(self, state: Array, weights: Array) -> Array:
        """New cohorts whose densities are weighted sums, a row of `weights` for each."""
