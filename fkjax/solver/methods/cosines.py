"""Cosine series for populations with no ages in a box: their resolution, cost and limits."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from fkjax.errors import InputError
from fkjax.model.formula.jumps import thresholds
from fkjax.model.formula.trees import names_in, state_in
from fkjax.model.laws import LAWS
from fkjax.model.memoise import memoised
from fkjax.model.model import Model, roles, system
from fkjax.model.motion import is_motion
from fkjax.solver.events import fixed_cuts, timeline_of
from fkjax.solver.fast.cosine_steps import CosineSteps
from fkjax.solver.fast.modes import at_centres, for_data
from fkjax.solver.methods import engine_run
from fkjax.solver.methods.base import Level, Output, PreparedRun
from fkjax.solver.methods.refinable import Refinable
from fkjax.solver.observables import Request
from fkjax.solver.padding import Padding, standard_size

CELLS = (4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512)  # refinement's ladder
STANDARD_CELLS = 64  # along a single axis; see padding.py
SUBSTEP_COST = 4  # in the updates of `Method.work`
# Beyond these, finite volumes are likely to be cheaper.
MOST_UPDATES, MOST_CELLS, MOST_SUBSTEPS = 2e8, 192, 64


@dataclass(frozen=True)
class Cosines(Refinable):
    """Each density as a series of `cells` cosines along each axis, for models with no ages.

    Time is cut into `steps`, and at each dose, output and switch. Every piece takes `substeps` of
    fourth order. `grading` adds that many cuts just after the start. Densities far below the
    largest have no true digits.
    """

    steps: int = 4
    cells: int = 64
    substeps: int = 4
    grading: int = 0
    name: ClassVar[str] = "cosines"
    space_field = sampling_field = "cells"
    is_stable, ripples, space_ladder = False, True, CELLS

    @classmethod
    def obstacle(cls, model: Model) -> str | None:
        return memoised(_obstacle, model, ())

    def uses_timeline(self, model: Model) -> bool:
        return True

    @classmethod
    def first_guess(cls, model: Model, features_across: float) -> Self:
        least = max(32 if len(model.axes) == 1 else 16, 2 * features_across)
        return cls(cells=min((cells for cells in CELLS if cells >= least), default=CELLS[-1]))

    @property
    def trusted_ratio(self) -> float:
        return 2.5  # data with kinks, or that disagree with the walls, lower the order

    def is_outmatched(self, updates: float, space_error: float = 0, tol: float = 0) -> bool:
        too_fine = self.cells > MOST_CELLS or self.substeps > MOST_SUBSTEPS
        is_slow = self.cells >= STANDARD_CELLS and space_error > max(30 * tol, 1e-3)
        return too_fine or is_slow or updates > MOST_UPDATES

    def check_resolution(self, model: Model) -> None:
        if not 2 <= self.cells <= 2 * CELLS[-1]:
            raise InputError(f"cells: cosines take 2 to {2 * CELLS[-1]}. For more, use volumes.")

    def state_size(self, model: Model, period_cells: int) -> int:
        return engine_run.state_size(model, self.cells, 0)

    def work(self, model: Model, period_cells: int, outputs: int) -> float:
        # Each transform is a product with a matrix, which costs more for each number as it grows.
        size = self.state_size(model, period_cells) * math.hypot(1, self.cells / 64)
        events = engine_run.event_count(model, period_cells, self.grading, outputs)
        return SUBSTEP_COST * max(size, self.least_work(model)) * self.substeps * events

    def plan(
        self, model: Model, times: Any, request: Request, level: Level, padded: bool
    ) -> PreparedRun:
        cuts = fixed_cuts(model, level.period_cells, self.grading, times, request.switch_slots)
        slots = self.cells
        if padded and len(model.axes) == 1:
            slots = standard_size(self.cells, STANDARD_CELLS)
        modes, fine = (on(model, request, self.cells, slots) for on in (at_centres, for_data))
        cuts = engine_run.standard(model, cuts) if padded else cuts
        shape = engine_run.Shape(slots, 0, self.substeps)
        plan = PreparedRun((cuts, Padding(), modes, fine), shape, Cosines())
        return engine_run.with_open_substeps(plan, self.substeps) if padded else plan

    def integrate(self, model: Model, arrays: Any, layout: Any, request: Request) -> Output:
        (cuts, padding, modes, fine), (slots, _, known) = arrays, layout
        size, timeline = engine_run.state_size(model, slots, 0), timeline_of(model, cuts)
        loop, control = engine_run.looping(model, timeline, request, padding, size, known, 2)
        stepper = CosineSteps(model, request, modes, fine, cuts.step, timeline, control)
        return engine_run.scan(stepper, loop, request)


def _obstacle(model: Model) -> str | None:
    parts = system(model)
    if model.max_age is not None or parts.fields:
        return "it takes no ages and no fields"
    if not model.axes or model.radius is not None:
        return "it needs a half_width or an extent"
    if model.image or model.mask:
        return "it needs the whole of a box, with no image or mask"
    for population in parts.populations.values():
        law = LAWS.get(str(population.law))
        if law and law.lifts_tails and not population.formulas["rate"].is_zero:
            return f"it loses the faint tails that {law.title} growth lifts"
        if not population.formulas["diffusion"].names <= model.parameters.keys():
            return "it needs diffusion that depends on parameters alone"
    if all(each.formulas["diffusion"].is_zero for each in parts.populations.values()):
        return "it needs diffusion"
    for place, (formula, _, key, *_) in roles(model).items():
        if is_motion(key):
            return f"it has no drift, taxis or tensors, as in {place}"
        if formula.uses(*model.axes) and key != "initial":
            return f"{place} varies in space"
        if any(state_in(names_in(each.argument)) for each in thresholds(formula.tree)):
            return f"{place} jumps or bends with the state"
    return None
