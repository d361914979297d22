"""Estimates of a method's error, from runs that are coarser in one direction at a time.

A method's resolution is a few counts, the fields of its dataclass. `steps` set the width of an age
class, `substeps` divide a step for growth and diffusion, and `cells` or `modes` resolve space. Each
is a direction to refine in, and a source of error; the errors add. A method's value is a weighted
sum of runs, its levels: one run, or two if it extrapolates.

In one direction, let d1 be the difference between a run and one half as fine, and d2 that between
this and one a quarter as fine. If each refinement divides the error by q, then q = d2/d1 and the
error of the finest run is d1/(q - 1). That is Richardson's estimate with the observed order. How
far to believe q is in regularity.py. The rest of this file says when fewer or other runs serve.
"""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import jax
import numpy as np

from fkjax.accuracy.ladder import directions, same_steps, staggered, time_fields
from fkjax.accuracy.regularity import Regularity
from fkjax.accuracy.stretches import uncut_error
from fkjax.model.model import Model, growth_law
from fkjax.solver.methods import Level, Refinable
from fkjax.solver.methods.base import Output
from fkjax.solver.methods.refinable import MOST, Fields
from fkjax.solver.padding import relative_cost

SAFETY = 1.25  # multiplies each estimate: more would miss fewer tolerances, and refine more often
SLOWEST_RATIO = 1.25  # the least q, which keeps an estimate finite where nothing converges
# A run of fewer updates (numbers in the state, times substeps) takes no longer than compiling it.
CHEAP = 6e7
# The error in one direction holds for any resolution in the others that agrees this well.
ALIKE = 0.01
RETRIES = 5  # a long step may overshoot, and so turn a rate negative that the solution does not
USUAL_SUBSTEPS = 8  # as in a first guess; only those beyond it are traded for steps


@dataclass(frozen=True)
class Target:
    """Something to compute to a tolerance.

    `evaluate` gives a pytree of arrays from one run. `distance(better, worse)` gives the relative
    differences between two of them, as one number for each quantity. `spatial` says that it
    depends on where the cells are, as their spread does and their number does not. `program`, if
    given, is equal for the runs that share a compilation.
    """

    evaluate: Callable[[Level], Any]
    distance: Callable[[Any, Any], np.ndarray]
    times: np.ndarray
    spatial: bool = False
    program: Callable[[Level], Hashable] | None = None
    derivatives: int = 0  # the number of parameters that it is differentiated by
    audits: bool = False  # whether its owner looks for what the runs lose

    @property
    def outputs(self) -> int:
        return len(self.times)


def relative(better: np.ndarray, worse: np.ndarray, least_scale: Any = 0.0) -> np.ndarray:
    """|better - worse| over |better|, or over `least_scale` if that is larger.

    It is 0 where both are undefined, as the spread of no cells is, and inf where only one is.
    """
    with np.errstate(all="ignore"):
        ratio = np.abs(better - worse) / np.maximum(np.abs(better), least_scale)
    same = (better == worse) | (np.isnan(better) & np.isnan(worse))
    return np.where(same, 0.0, np.where(np.isnan(ratio), np.inf, ratio))


class Estimator:
    """Values of a target and their errors. No run is made twice.

    An error is an array of relative errors, one for each of the target's quantities. A `budget` is
    the error that a direction may have; given one, no run is spent on a sharper estimate than is
    needed to tell whether it is met.
    """

    share_of_caps = 1.0  # on work and memory, that its runs may take

    def __init__(self, model: Model, target: Target) -> None:
        self.model, self.target = model, target
        self._runs: dict[Level, Any] = {}
        self._measured: dict[tuple[Any, ...], tuple[Any, Any]] = {}
        self.failures: list[Refinable] = []  # the methods whose values were not finite
        is_differentiated = target.derivatives > 0
        self._regularities = cache(partial(Regularity, model, is_differentiated=is_differentiated))

    def _regularity(self, method: Refinable) -> Regularity:
        return self._regularities(method.uses_timeline(self.model))

    def value(self, method: Refinable) -> Any:
        def run(level: Level) -> Any:
            if (key := _key(level)) not in self._runs:
                self._runs[key] = jax.tree.map(np.asarray, self.target.evaluate(level))
            return self._runs[key]

        with np.errstate(all="ignore"):
            return method.combined(self.model, run)

    def distance(self, better: Refinable, worse: Refinable) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self.target.distance(self.value(better), self.value(worse))

    def zeros(self, method: Refinable) -> np.ndarray:
        """An error of 0 for each quantity, or inf where the method's value is not finite."""
        return self.distance(method, method)

    def is_cheap(self, method: Refinable | None) -> bool:
        most = CHEAP / relative_cost(self.target.derivatives)
        return method is not None and method.cost(self.model, self.target.outputs) <= most

    def has_run(self, method: Refinable) -> bool:
        return all(_key(level) in self._runs for _, level in method.levels(self.model))

    def is_compiled(self, method: Refinable) -> bool:
        """Whether its runs would take the programs of those made so far."""
        program = self.target.program
        levels = (_key(level) for _, level in method.levels(self.model))
        return program is not None and set(map(program, levels)) <= set(map(program, self._runs))

    def errors(
        self, method: Refinable, tol: float | None = None
    ) -> Iterator[tuple[str, Fields, np.ndarray]]:
        """Each source of error, the fields that control it, and its size, measured on demand."""
        sources = directions(self.model, method, self.target.times)
        budget = None if tol is None else tol / len(sources)
        # Births between two events so close that no grid has a face between them.
        on_timeline = method.uses_timeline(self.model)
        if not on_timeline and (uncut := uncut_error(self.model, self.target.times, method.steps)):
            yield "births", ("steps",), uncut + self.zeros(method)
        both = ("steps", method.space_field)
        if tol and "space" in sources and (error := self._together(method, both, tol)) is not None:
            yield "time, age and space", both, error
            sources = {source: field for source, field in sources.items() if field not in both}
        for source, field in sources.items():
            fields = time_fields(self.model, method) if field == "step_tol" else (field,)
            yield source, fields, self._remembered(method, field, budget)

    def refined(self, method: Refinable, fields: Fields) -> Refinable | None:
        """Twice the steps need only half the substeps, if there are some to spare."""
        finer = method.finer(fields)
        if finer and "steps" in fields and self._has_spare_substeps(method):
            return self._halved(finer, ("substeps",))
        return finer

    def _has_spare_substeps(self, method: Refinable) -> bool:
        """Whether the error in time is well below that in age, and so is not the cause of it."""
        if method.uses_timeline(self.model):  # time is of a higher order there
            return method.substeps > 1 and not method.step_tol
        in_time, in_age = (self._halved(method, (field,)) for field in ("substeps", "steps"))
        if method.substeps <= USUAL_SUBSTEPS or not (in_time and in_age):
            return False
        if not (self.has_run(in_time) and self.has_run(in_age)):
            return False
        return bool(4 * self.distance(method, in_time).max() < self.distance(method, in_age).max())

    def after_failure(self, method: Refinable) -> Refinable | None:
        """What to try if the method's value is not finite, if anything may help."""
        self.failures.append(method)
        finer = method.finer(time_fields(self.model, method))
        if not method.uses_timeline(self.model):
            return None if method.is_stable and growth_law(self.model).is_exact else finer
        is_cheap = finer and finer.cost(self.model, self.target.outputs) <= CHEAP
        return finer if len(self.failures) <= RETRIES and is_cheap else None

    def _together(self, method: Refinable, both: Fields, tol: float) -> np.ndarray | None:
        """The error in steps and space as one, or None if they are better taken apart.

        With single substeps, extrapolation halves both. Refining both at once then reuses each run,
        as the coarse level of the next. That is done while it is cheap, or turns out to be enough.
        """
        if not method.extrapolates or (method.substeps > 1 and not method.step_tol):
            return None
        if method.uses_timeline(self.model) and not self.model.max_age:
            return None  # the steps are not halved
        below, cheap = method.coarser(both), self.is_cheap(method.finer(both))
        if not (cheap or (below and self.has_run(below))):
            return None
        error = self._error(method, both, tol)
        return error if cheap or error.max() <= tol else None

    def _remembered(self, method: Refinable, field: str, budget: float | None) -> np.ndarray:
        """The error in one direction, not measured again while only the others are refined."""
        key = (field, getattr(method, field), method.name, method.extrapolates)
        known, error = self._measured.get(key, (None, None))
        holds = known is not None and self.distance(method, known).max() <= ALIKE
        if holds and self._regularity(method).time_error_grows_with_cells:
            holds = known.counts(method.space_field) == method.counts(method.space_field)
        if holds and field == "substeps":  # they shorten with the step, so a small error stays so
            holds = known.steps <= method.steps and error.max() < (budget or 0) / 30
        if not holds:
            self._measured[key] = self._on_long_steps(method, field, budget) or (
                method,
                self._error(method, (field,), budget),
            )
        return self._measured[key][1]

    def _on_long_steps(self, method: Refinable, field: str, budget: float | None) -> Any:
        """A method with a quarter of the steps, and its error in time, if even that is slight.

        With births that error often is, and to measure it on the grid itself takes four substeps.
        """
        if field != "substeps" or not budget or method.substeps > 1 or self.model.fertility.is_zero:
            return None
        half = method.coarser(("steps",))
        if not (quarter := half and half.coarser(("steps",))):
            return None
        error = self._error(quarter, (field,), budget)
        return (quarter, error) if error.max() < budget / 30 else None

    def _error(self, method: Refinable, fields: Fields, budget: float | None) -> np.ndarray:
        """The error in one direction.

        Halved grids share faces. Where they may so err alike, a grid with other faces is run too,
        unless the budget is missed threefold anyway.
        """
        if fields == ("step_tol",):
            return self._of_adaptive_steps(method)
        error = self._by_halving(method, fields, budget)
        for field in filter(self._regularity(method).hides_between_faces, fields):
            if budget is None or error.max() < 3 * budget:
                error = np.maximum(error, SAFETY * self.distance(method, staggered(method, field)))
        return error

    def _of_adaptive_steps(self, method: Refinable) -> np.ndarray:
        """The embedded estimate, if a second run is dear and not needed; else the gap to one."""
        is_dear = bool(self.model.image) or not self.is_cheap(method)
        is_plain = isinstance(self.value(method), Output) and not self.target.spatial
        if is_dear and is_plain and self._regularity(method).suits_embedded_estimate:
            runs = ((share, self._runs[_key(level)]) for share, level in method.levels(self.model))
            return self.zeros(method) + sum(abs(share) * run.time_error for share, run in runs)
        fields = time_fields(self.model, method)
        if looser := method.coarser(fields):
            return self.distance(method, looser)
        tighter = method.finer(fields)
        return 2 * self.distance(tighter, method) if tighter else self.zeros(method) + 1

    def _halved(self, method: Refinable, fields: Fields) -> Refinable | None:
        """Coarser in these fields. Half the steps get twice the substeps, so only age changes."""
        if fields == ("substeps",) and method.uses_timeline(self.model):  # odd counts serve too
            return (
                method.with_counts(substeps=method.substeps // 2) if method.substeps > 1 else None
            )
        half = method.coarser(fields)
        if half and "steps" in fields and method.substeps > 1:
            return half.with_counts(substeps=min(2 * method.substeps, MOST))
        return half

    def _by_halving(self, method: Refinable, fields: Fields, budget: float | None) -> np.ndarray:
        half, regularity = self._halved(method, fields), self._regularity(method)
        if fields == ("substeps",) and method.substeps < 4 and method.uses_timeline(self.model):
            finer = method.with_counts(substeps=2 * method.substeps)  # at fourth order, near exact
            return (2 if regularity.bends_with_state else SAFETY) * self.distance(finer, method)
        if half is None or ("steps" in fields and same_steps(self.model, method, half)):
            return self._by_doubling(method, fields)
        d1, quarter = self.distance(method, half), self._halved(half, fields)
        if quarter is None:
            return 2 * d1  # with no order to observe, assume q = 1.5
        if budget is not None and not self.has_run(quarter):
            if d1.max() < budget / 2 and not regularity.is_irregular(fields):
                return d1  # met even at first order
            if d1.max() > 20 * budget:
                return 2 * d1  # missed at any order
        d2 = np.minimum(self.distance(half, quarter), 1.0)  # a failed run counts as 100% off
        largest_ratio, largest_drop = regularity.trusted_ratios(method, fields)
        with np.errstate(all="ignore"):
            ratio = np.clip(np.nan_to_num(d2 / d1, nan=1.0), SLOWEST_RATIO, largest_ratio)
        # d1 may be small by chance, as when the error changes sign.
        return SAFETY * np.maximum(d1, d2 / largest_drop) / (ratio - 1)

    def _by_doubling(self, method: Refinable, fields: Fields) -> np.ndarray:
        """With no coarser run, twice the distance to a finer one; with neither, an error of 1."""
        above = method.finer(fields)
        while above and "steps" in fields and same_steps(self.model, above, method):
            above = above.finer(("steps",))
        if above and fields == ("substeps",):  # substeps are graded, so two gain little on one
            above = above.finer(fields)
        return 2 * self.distance(above, method) if above else self.zeros(method) + 1


def _key(level: Level) -> Level:
    """The same for the same run: `steps` matter only through the level's count of age classes."""
    return level._replace(method=level.method.with_counts(steps=1))
