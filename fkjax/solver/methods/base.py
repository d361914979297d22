"""What every method states. A method is a frozen dataclass, whose fields are its resolution."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, NamedTuple, Self

from fkjax.errors import InputError
from fkjax.lazy import jax
from fkjax.model.formula.jumps import jumps_along, thresholds
from fkjax.model.formula.trees import TOTAL, names_in, value_of
from fkjax.model.model import Model, is_coupled, refined_axes, roles, whole_number
from fkjax.solver.grid.schedule import cells_per_period
from fkjax.solver.grid.schedule import step_count as step_count
from fkjax.solver.observables import Request

_RANGES = {"steps": (1, 10**6), "substeps": (1, 10**5), "age_nodes": (1, 8), "grading": (0, 8)}
_RANGES |= {"cells": (1, 10**6), "modes": (2, 128), "points": (2, 2048)}
# In updates of one number: the cost of a cohort's coefficients, and the least cost of a substep.
COHORT_COST = 16
STEP_COST = 50


class Level(NamedTuple):
    """One run of the scan: a method, and its equal cells in a period (max_age, or the duration)."""

    method: "Method"
    period_cells: int
    is_bisected: bool = False  # see TimeGrid

    def size(self, model: Model) -> int:
        return self.method.state_size(model, self.period_cells)


class PreparedRun(NamedTuple):
    """A run, ready to compile: it is compiled for `method` and `layout`, and takes `arrays`."""

    arrays: Any
    layout: Any
    method: "Method"

    def given(self, **entries: Any) -> "PreparedRun":
        """With these entries, unless None, in the `Padding`, which is the second of the arrays."""
        first, padding, *rest = self.arrays
        entries = {name: each for name, each in entries.items() if each is not None}
        return self._replace(arrays=(first, padding._replace(**entries), *rest))


class Output(NamedTuple):
    values: Any  # (times, observables)
    density: Any = None  # (times, ages, *space)
    failure_time: Any = None  # of a scheme that may blow up: when it first is not finite, else inf
    audit: Any = None  # see audit.py
    # Of the engine: each population's and field's density, and what faults.py has seen.
    densities: Any = None
    faults: Any = None
    clipped: Any = None
    turns: Any = None  # the times at which each switch turned: see memory.py
    # Of the engine, if the request `estimates`.
    time_error: Any = None
    stop: Any = None


@dataclass(frozen=True)
class Method:
    """A way of solving, with its resolution. Only its fields and `name` are public."""

    name: ClassVar[str]
    # Why a method's error cannot be estimated, if it cannot. The others are `Refinable`.
    caveat: ClassVar[str | None] = None
    needs_positive_data: ClassVar[bool] = False  # as it expands ln u in smooth functions of x
    drops_faint_tails: ClassVar[bool] = False
    # Whether its densities ripple about the true ones. Growth must not magnify that too far.
    ripples: ClassVar[bool] = False
    is_stable: ClassVar[bool] = True  # at any step. If not, more substeps cure a blow-up
    space_field: ClassVar[str]  # the field that sets the resolution in space
    counts_by_axis: ClassVar[bool] = False  # whether that may be a tuple
    steps: int = 1

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self) if field.name in _RANGES):
            value = getattr(self, name)
            if name == self.space_field and self.counts_by_axis and isinstance(value, tuple | list):
                value = tuple(whole_number(each, name, *_RANGES[name]) for each in value)
            elif value is not None:
                value = whole_number(value, name, *_RANGES[name])
            object.__setattr__(self, name, value)

    @classmethod
    def obstacle(cls, model: Model) -> str | None:
        """What keeps the method from solving the model, if anything."""
        return None

    def uses_timeline(self, model: Model) -> bool:
        """Whether it solves the model on the timeline of events.py, at fourth order in time."""
        return False

    def check_resolution(self, model: Model) -> None:
        """Refuse a resolution at which the method cannot work."""

    def counts(self, field: str) -> tuple[int, ...]:
        """A field's count, or that of each axis."""
        value = getattr(self, field)
        return value if isinstance(value, tuple) else (value,)

    def least(self, field: str) -> int:
        return min(self.counts(field))

    def recounted(self, field: str, count_for: Callable[[int], int]) -> Any:
        """What a field would be, with this done to each of its counts."""
        value = getattr(self, field)
        return tuple(map(count_for, value)) if isinstance(value, tuple) else count_for(value)

    def with_counts(self, **counts: Any) -> Self:
        return replace(self, **counts)

    def details(self, model: Model) -> list[str]:
        """The resolution, in words."""
        counts = " by ".join(map(str, self.counts(self.space_field)))
        in_space = [f"{counts} {self.space_field}"] if refined_axes(model) else []
        return [f"{self.steps} steps", *in_space]

    def levels(self, model: Model) -> list[tuple[float, Level]]:
        """The runs that make up a result, finest first, each with its weight."""
        return [(1.0, Level(self, cells_per_period(model, self.steps)))]

    def finest(self, model: Model) -> Level:
        return self.levels(model)[0][1]

    def combined(self, model: Model, run: Callable[[Level], Any]) -> Any:
        """The weighted sum of `run`, a pytree, over the levels: Richardson's extrapolation."""
        weights, levels = zip(*self.levels(model), strict=True)
        return (
            run(levels[0]) if len(levels) == 1 else weighted_runs(weights, list(map(run, levels)))
        )

    def state_size(self, model: Model, period_cells: int) -> int:
        """The numbers that describe the solution at one time."""
        raise NotImplementedError

    def work(self, model: Model, period_cells: int, outputs: int) -> float:
        """Updates of one number in a run."""
        size = self.state_size(model, period_cells) + COHORT_COST * period_cells
        return float(size) * (step_count(model, period_cells) + outputs)

    def cost(self, model: Model, outputs: int) -> float:
        """The work of the finest run."""
        method, period_cells, _ = self.finest(model)
        return method.work(model, period_cells, outputs)

    def plan(
        self, model: Model, times: Any, request: Request, level: Level, padded: bool
    ) -> PreparedRun:
        """The part of a run that is not compiled. `padded` runs may share one compilation."""
        return PreparedRun(times, None, self)

    def integrate(self, model: Model, arrays: Any, layout: Any, request: Request) -> Output:
        """The part of a run that is compiled."""
        raise NotImplementedError


def weighted_runs(weights: Sequence[float], runs: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *own: sum(map(operator.mul, weights, own)), *runs)


def spectral_obstacle(model: Model, laws: Sequence[str]) -> str | None:
    """What keeps ln u from being expanded in smooth functions of x, under one of these laws."""
    if is_coupled(model):
        return "it takes one population alone, with no fields and no coupling"
    if model.extent:
        return "it needs a half_width, not an extent"
    if any("x" in table.points for table in model.tables.values()):
        return "it needs data that are smooth in x, as a table is not"
    if model.law not in laws:
        return f"it needs the {' or '.join(laws)} law"
    if list(model.axes) != ["x"]:
        return "it needs one space dimension, x"
    if not model.fertility.is_zero:
        return "it has no fertility"
    for place, role in roles(model).items():
        if role.kind == "observable":
            read = frozenset().union(*(names_in(t.argument) for t in thresholds(role.formula.tree)))
            if read & {"x", value_of(TOTAL)}:
                return f"{place} jumps or bends in space"
        elif not role.is_data and role.formula.uses("x"):
            return f"{place} varies in x"
    if any(jumps_along(formula, "x") for formula in (model.initial, model.newborn)):
        return "it needs initial and newborn data without jumps in x"
    return None


def unsuitable(name: str, reason: str) -> InputError:
    return InputError(
        f"the {name} method cannot solve this model: {reason}. Use volumes, which can."
    )
