"""Error control: choosing a method and refining it until a target meets its tolerance."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from fkjax.errors import ComputationError, InputError, suggest
from fkjax.model.model import Model, is_curve
from fkjax.solver.estimate import Estimator, Refinable, Target, coarser, directions, finer
from fkjax.solver.first_guess import first_guess, has_gaps
from fkjax.solver.limits import state_size, work
from fkjax.solver.methods import (
    DEPARTURE,
    METHODS,
    Galerkin,
    Method,
    Published,
    Volumes,
    obstacle,
    unsuitable,
)
from fkjax.solver.solve import levels

DEFAULT_TOLERANCE = 1e-4
# Refinement stops before one run would update, or hold, more numbers than this.
WORK_CAP = 5e8
STATE_CAP = 2e7
# Under `auto`, Galerkin gives way to finite volumes beyond these.
GALERKIN_WORK_CAP = 2e7
GALERKIN_MODES_CAP = 48
# A fixed resolution draws a warning above this error, unless a tolerance was given too.
FIXED_WARNING = 1e-3


@dataclass(frozen=True)
class Resolved:
    """A target's value, with the relative error of each of its quantities by source."""

    method: Method
    value: Any
    errors: dict[str, np.ndarray] | None  # None for the published scheme
    warnings: tuple[str, ...] = ()

    @property
    def error(self) -> float | None:
        return None if self.errors is None else _total(self.errors)


def _total(errors: dict[str, np.ndarray]) -> float:
    return float(np.max(sum(errors.values())))


def resolve(
    model: Model,
    target: Target,
    method: Method | str = "auto",
    tol: float | None = None,
    start: Method | None = None,
) -> Resolved:
    """Compute a target to `tol` by the named method, or at the resolution of a method object.

    Refinement begins at `start`, if given. Raises ComputationError if nothing usable comes out.
    """
    if tol is not None and not 1e-12 <= tol < 1:
        raise InputError(f"tol = {tol:g}: give a relative tolerance from 1e-12 to below 1.")
    names = candidates(model, method)
    if names == ["published"] or is_curve(model):
        chosen = METHODS[names[-1]]() if isinstance(method, str) else method
        value = jax.tree.map(np.asarray, target.evaluate(levels(model, chosen)[0][1]))
        if isinstance(chosen, Published):
            return Resolved(chosen, value, None, (DEPARTURE,))
        return _usable(Resolved(chosen, value, {"time": target.distance(value, value)}))
    estimator = Estimator(model, target)
    if isinstance(method, Galerkin | Volumes):
        return _assess_fixed(estimator, method, tol or FIXED_WARNING)

    tol = tol or DEFAULT_TOLERANCE
    if start is not None and start.name == names[-1]:
        names = names[-1:]
    attempts = []
    for name in names:
        begin = start if isinstance(start, Galerkin | Volumes) and start.name == name else None
        attempts.append(_refine(estimator, name, begin, tol, gives_way=name != names[-1]))
        if _total(attempts[-1].errors or {}) <= tol:
            return attempts[-1]
    best = _usable(min(reversed(attempts), key=lambda attempt: attempt.error or 0.0))
    assert best.errors is not None
    worst = max(best.errors.items(), key=lambda item: item[1].max())[0]
    shortfall = (
        f"The tolerance {tol:g} was not reached within the cap on work: the relative error is about "
        f"{best.error:.1e}, mostly in {worst}. Accept that, or smooth the data's sharpest feature."
    )
    return replace(best, warnings=(*best.warnings, shortfall))


def candidates(model: Model, method: Method | str) -> list[str]:
    """The names of the methods to try, in order."""
    name = getattr(method, "name", method)
    if name != "auto" and name not in METHODS:
        raise InputError(f"unknown method {name!r}. {suggest(str(name), ['auto', *METHODS])}")
    tried = "galerkin" if name == "auto" else str(name)
    reason = obstacle(model, tried)
    if not reason and tried != "volumes" and has_gaps(model):
        reason = "it needs initial and newborn data above zero at every x"
    if name == "auto":
        return ["volumes"] if reason else ["galerkin", "volumes"]
    if reason:
        raise unsuitable(tried, reason)
    return [tried]


def _affordable(estimator: Estimator, method: Refinable, gives_way: bool = False) -> bool:
    model, cells = estimator.model, levels(estimator.model, method)[0][1].period_cells
    cost = work(model, method, cells, estimator.target.outputs)
    if gives_way and isinstance(method, Galerkin):
        return cost <= GALERKIN_WORK_CAP and method.modes <= GALERKIN_MODES_CAP
    return cost <= WORK_CAP and state_size(model, method, cells) <= STATE_CAP


def _refine(
    estimator: Estimator, name: str, start: Refinable | None, tol: float, gives_way: bool
) -> Resolved:
    """Refine the direction with the largest error, for as long as the cap allows."""
    method, warnings = (start, ()) if start else _affordable_guess(estimator, name)
    fields = directions(estimator.model, method)
    budget = tol / len(fields)
    # Errors are remeasured only when they matter, as each new shape of grid is compiled.
    errors: dict[str, np.ndarray] = {}
    current: set[str] = set()
    while True:
        value = estimator.value(method)
        if not np.isfinite(estimator.target.distance(value, value)).all():
            # Only Galerkin's explicit part can be unstable, and substeps cure that.
            refined = finer(method, "substeps") if isinstance(method, Galerkin) else None
            if refined is None or not _affordable(estimator, refined, gives_way=True):
                return Resolved(method, value, {"time": np.array([np.inf])})
            method, errors, current = refined, {}, set()
            continue
        if errors and _total(errors) > tol:
            source = max(errors, key=lambda source: errors[source].max())
        elif stale := [source for source in fields if source not in current]:
            source = stale[0]
        else:
            break
        if source not in current:
            errors[source] = estimator.error(method, fields[source], budget)
            current.add(source)
            continue
        if source == "age" and (in_time := errors["time"].max()) > errors["age"].max() / 20:
            source = (
                "time" if in_time > budget / 20 else source
            )  # a step's error in time is cheaper
        refined = finer(method, fields[source])
        if refined is None or not _affordable(estimator, refined, gives_way):
            errors = errors if gives_way else estimator.errors(method)
            break
        method, current = refined, set()
        errors[source] = estimator.error(method, fields[source], budget)
        current.add(source)

    if gives_way and _total(errors) > tol and len(current) < len(fields):
        errors = {"time": np.array([np.inf])}  # only part of its error is known
    if isinstance(method, Volumes) and method.extrapolate:
        plain = replace(method, extrapolate=False)
        plain_errors = estimator.errors(plain, budget)
        if _total(plain_errors) < _total(errors):  # the observed order is not the one extrapolated
            method, errors = plain, plain_errors
    return Resolved(method, estimator.value(method), errors, warnings)


def _affordable_guess(estimator: Estimator, name: str) -> tuple[Refinable, tuple[str, ...]]:
    method = wanted = first_guess(estimator.model, name)
    while not _affordable(estimator, method):
        in_space = isinstance(method, Volumes) and method.cells > 16
        cheaper = coarser(method, "cells" if in_space else "steps")
        if cheaper is None:
            break
        method = cheaper
    if method == wanted:
        return method, ()
    return method, (
        "The model has features finer than any grid within the cap on work, so the error estimate "
        "may be too small. Shrink the domain or the duration, or widen the sharpest feature.",
    )


def _assess_fixed(estimator: Estimator, method: Refinable, tol: float) -> Resolved:
    value = estimator.value(method)
    _usable(Resolved(method, value, {"time": estimator.target.distance(value, value)}))
    errors = estimator.errors(method)
    guess = first_guess(estimator.model, method.name)
    blind = any(
        (getattr(guess, field, None) or 0) > 4 * (getattr(method, field, None) or 28)
        for field in ("steps", "cells", "points")
    )
    if (blind or _total(errors) > 0.02) and len(estimator.model.axes) < 2:
        # Coarser runs say little this far from convergence; measure against a converged one.
        truth = resolve(estimator.model, estimator.target, "auto", 1e-3)
        assert truth.errors is not None
        gap = estimator.target.distance(truth.value, value)
        errors = {"all": gap + sum(truth.errors.values())}
    result = _usable(Resolved(method, value, errors))
    if _total(errors) <= tol:
        return result
    coarse = (
        f"This resolution leaves a relative error of about {result.error:.1e}. Raise it, or let a "
        "tolerance choose it."
    )
    return replace(result, warnings=(coarse,))


def _usable(result: Resolved) -> Resolved:
    error = result.error or 0.0
    if isinstance(result.method, Galerkin) and not error < 1:
        raise ComputationError(
            "the galerkin method blew up on this model. Use more steps, or the auto or volumes method."
        )
    if not np.isfinite(error):
        raise ComputationError(
            "the solution is not finite, or changes without bound as the grid is refined. Check the "
            "model for growth that overflows, and for formulas that turn negative or infinite."
        )
    return result
