"""Estimates of a method's error, from runs that are coarser in one direction at a time.

A method's resolution is a few counts, the fields of its dataclass. `steps` set the width of an age
class, `substeps` divide a step for growth and diffusion, and `cells` or `modes` resolve space. Each
is a direction to refine in, and a source of error; the errors add. A method's value is a weighted
sum of runs, its levels: one run, or two if it extrapolates.

In one direction, let d1 be the difference between a run and one half as fine, and d2 that between
this and one a quarter as fine. If each refinement divides the error by q, then q = d2/d1 and the
error of the finest run is d1/(q - 1). That is Richardson's estimate with the observed order. The
rest of this file says how far to believe q, and when fewer or other runs are needed.
"""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np

from fkjax.accuracy.first_guess import pole_strength
from fkjax.accuracy.ladder import directions, same_steps, staggered, time_fields
from fkjax.accuracy.scales import scales
from fkjax.accuracy.stretches import uncut_error
from fkjax.model.formula.jumps import is_followed, is_rough, jumps_along, jumps_with_state
from fkjax.model.laws import LAWS
from fkjax.model.model import Model, formulas, growth_law, roles, system, vital_rates
from fkjax.solver.grid.breakpoints import age_corners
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
        every = formulas(model).values()
        self._is_rough = any(map(is_rough, every))  # some formula jumps or bends
        # Where rates jump at set ages the scheme has a higher order, if nothing else spoils it.
        # Derivatives have one order less.
        is_spoilt = target.derivatives > 0 or not all(map(is_followed, every))
        self._follows_ages = bool(age_corners(model)) and not is_spoilt
        self._jumps_in_space = any(jumps_along(formula, model.axes) for formula in every)
        self._jumps_in_space |= bool(getattr(model, "mask", None))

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
        if uncut := self._uncut_error(method):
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
        in_time, in_age = (self._halved(method, (field,)) for field in ("substeps", "steps"))
        if method.substeps <= USUAL_SUBSTEPS or not (in_time and in_age):
            return False
        if not (self.has_run(in_time) and self.has_run(in_age)):
            return False
        return bool(4 * self.distance(method, in_time).max() < self.distance(method, in_age).max())

    def after_failure(self, method: Refinable) -> Refinable | None:
        """What to try if the method's value is not finite, if anything may help."""
        is_stable = method.is_stable and growth_law(self.model).is_exact
        return None if is_stable else method.finer(("substeps",))

    def explain_failure(self, method: Refinable | None) -> None:
        """Raise an error that says why no value was finite, if more can be said than that."""

    def _uncut_error(self, method: Refinable) -> float:
        return uncut_error(self.model, self.target.times, method.steps)

    def _together(self, method: Refinable, both: Fields, tol: float) -> np.ndarray | None:
        """The error in steps and space as one, or None if they are better taken apart.

        With single substeps, extrapolation halves both. Refining both at once then reuses each run,
        as the coarse level of the next. That is done while it is cheap, or turns out to be enough.
        """
        if not method.extrapolates or (method.substeps > 1 and not method.step_tol):
            return None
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

        Halved grids share faces, so all may solve alike a jump in space just beside a face, or a
        rise in births between a face and an output. A grid with other faces shows those. It
        is not run if the budget is missed threefold anyway.
        """
        if fields == ("step_tol",):
            return self._of_adaptive_steps(method)
        error = self._by_halving(method, fields, budget)
        for field in fields:
            if self._in_doubt(field) and (budget is None or error.max() < 3 * budget):
                error = np.maximum(error, SAFETY * self.distance(method, staggered(method, field)))
        return error

    def _of_adaptive_steps(self, method: Refinable) -> np.ndarray:
        """The embedded estimate, if a second run is dear and not needed; else the gap to one."""
        runs = [(weight, self._runs[_key(level)]) for weight, level in method.levels(self.model)]
        is_dear = bool(self.model.image) or not self.is_cheap(method)
        if is_dear and isinstance(runs[0][1], Output) and self._is_embedded_estimate_sound:
            return self.zeros(method) + sum(abs(weight) * run.time_error for weight, run in runs)
        fields = time_fields(self.model, method)
        if looser := method.coarser(fields):
            return self.distance(method, looser)
        tighter = method.finer(fields)
        return 2 * self.distance(tighter, method) if tighter else self.zeros(method) + 1

    @cached_property
    def _is_embedded_estimate_sound(self) -> bool:
        """It is a mean over space, blind to faint places and to the shares that stand for tests."""
        acting = (role.formula for role in roles(self.model).values() if role.acts_all_along)
        laws = (LAWS.get(str(each.law)) for each in system(self.model).populations.values())
        has_tails = bool(self.model.axes) and any(law and law.lifts_tails for law in laws)
        return not (self.target.spatial or has_tails or any(map(jumps_with_state, acting)))

    def _in_doubt(self, field: str) -> bool:
        return {"steps": self.model.fertility.uses("t"), "cells": self._jumps_in_space}.get(
            field, False
        )

    def _is_irregular(self, fields: Fields) -> bool:
        return self._is_rough or ("steps" in fields and self._has_cusp)

    def _halved(self, method: Refinable, fields: Fields) -> Refinable | None:
        """Coarser in these fields. Half the steps get twice the substeps, so only age changes."""
        half = method.coarser(fields)
        if half and "steps" in fields and method.substeps > 1:
            return half.with_counts(substeps=min(2 * method.substeps, MOST))
        return half

    def _by_halving(self, method: Refinable, fields: Fields, budget: float | None) -> np.ndarray:
        half = self._halved(method, fields)
        if half is None or ("steps" in fields and same_steps(self.model, method, half)):
            return self._by_doubling(method, fields)
        d1, quarter = self.distance(method, half), self._halved(half, fields)
        if quarter is None:
            return 2 * d1  # with no order to observe, assume q = 1.5
        if budget is not None and not self.has_run(quarter):
            if d1.max() < budget / 2 and not self._is_irregular(fields):
                return d1  # met even at first order
            if d1.max() > 20 * budget:
                return 2 * d1  # missed at any order
        d2 = np.minimum(self.distance(half, quarter), 1.0)  # a failed run counts as 100% off
        largest_ratio, largest_drop = self._trusted_ratios(method, fields)
        with np.errstate(all="ignore"):
            ratio = np.clip(np.nan_to_num(d2 / d1, nan=1.0), SLOWEST_RATIO, largest_ratio)
        # d1 may be small by chance, as when the error changes sign.
        return SAFETY * np.maximum(d1, d2 / largest_drop) / (ratio - 1)

    def _trusted_ratios(self, method: Refinable, fields: Fields) -> tuple[float, float]:
        """The largest q to believe, 2 to the order, and the largest d2/d1 that is not chance."""
        if self._jumps_in_space and "cells" in fields:
            # Nonlinear growth in a cell that a jump crosses is only first order.
            return (4.0, 16.0) if self._diffusion_smooths_jumps(method) else (2.0, 4.0)
        ratio, drop = method.trusted_ratio, 100.0
        if self.target.derivatives and ("cells" in fields or not self.model.fertility.is_zero):
            # Derivatives weigh thin layers, at a wall or at the onset of births, whose error is
            # the last to fall. Before that, a sudden drop is a change of sign.
            drop = ratio
        if fields == ("substeps",) and self._jumps_in_space:
            return 4.0, 16.0  # the first substeps do not resolve the rounding of a sharp edge
        if fields == ("substeps",):  # with births they are not extrapolated, and stay second order
            return (ratio if self.model.fertility.is_zero else 4.0), drop
        if self._is_rough:  # convergence is irregular, and trusted only to second order
            ratio, drop = (ratio, 16.0) if self._follows_ages else (min(ratio, 4.0), 8.0)
        if "steps" in fields and self._pole:
            # A mortality of c/(max_age - a) makes u fall as (max_age - a)^c: a lower order.
            ratio = min(ratio, 2 ** (1 + min(self._pole, 2.0)))
            if self._has_cusp:
                drop = min(drop, 1.5 * 2 ** (1 + self._pole))
        return ratio, drop

    def _diffusion_smooths_jumps(self, method: Refinable) -> bool:
        """Whether only the data jump, along one axis, and make a front that is many cells wide."""
        model, (extent, *others) = self.model, self.model.axes.values()
        acting = (*vital_rates(model), *(dose.kill for dose in model.doses))
        if others or any(jumps_along(formula, model.axes) for formula in acting):
            return False
        cell = (extent[1] - extent[0]) / method.least(method.space_field)
        return 4 * cell <= scales(model).cell < np.inf

    def _by_doubling(self, method: Refinable, fields: Fields) -> np.ndarray:
        """With no coarser run, twice the distance to a finer one; with neither, an error of 1."""
        above = method.finer(fields)
        while above and "steps" in fields and same_steps(self.model, above, method):
            above = above.finer(("steps",))
        if above and fields == ("substeps",):  # substeps are graded, so two gain little on one
            above = above.finer(fields)
        return 2 * self.distance(above, method) if above else self.zeros(method) + 1

    @cached_property
    def _pole(self) -> float:
        return pole_strength(self.model)

    @property
    def _has_cusp(self) -> bool:
        """Whether that c is a fraction. The error then varies with where max_age cuts a cell."""
        return abs(self._pole - round(self._pole)) > 0.01


def _key(level: Level) -> Level:
    """The same for the same run: `steps` matter only through the level's count of age classes."""
    return level._replace(method=level.method.with_counts(steps=1))
