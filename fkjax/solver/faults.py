"""Watching a run for what cannot be checked before it: rates and fields that turn negative.

Rounding, or the error of a step, takes a rate such as k·(1 - total) a little below zero. That is
read as zero. A value counts as a fault if it is negative by a share of the largest it has had, or
if reading it as zero has changed the number of cells by a percent.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fkjax.lazy import Array, jnp
from fkjax.model.analysis import Analysis
from fkjax.model.arrays import epsilon
from fkjax.model.formula import Formula
from fkjax.model.formula.trees import own_density, state_in, value_of
from fkjax.model.model import Model, system
from fkjax.model.motion import is_motion, is_signed
from fkjax.model.system import System
from fkjax.solver.audit import Audit, audited, percent
from fkjax.solver.equations import Evaluator
from fkjax.solver.terms.growth import law_of

NEGATIVE_SHARE = 1e-3
MOST_CLIPPED = 1e-2
_CLIP = "Mend it, or keep it from falling below zero with max(0, ...)."
_NEVER_NEGATIVE = ("mortality", "fertility", "diffusion", "newborn", "wall")


class Check(NamedTuple):
    place: str
    fault: str  # with a gap for the time
    formula: Formula | None = None  # that must not be negative
    population: str | None = None  # whose cohorts it is read at
    drained: str | None = None  # the name of the state: it is read only where that is zero
    is_positive: bool = False  # whether zero is a fault too
    is_rate: bool = False  # for each cell


class Watch(NamedTuple):
    """Arrays have an entry for each check."""

    largest: Array
    failure_time: Array  # inf if there is none
    clipped: Array  # ∫ dt of how far a rate is below zero, in the mean over the cells
    audit: Audit | None


def checks(parts: System) -> list[Check]:
    """Those of the switches come first, and those of the doses last."""
    chatters = (
        "it chatters at t = {:.6g}, turning on and off without end. Leave a gap between the levels "
        "of on and off, or test it only at visits, with every."
    )
    found = [Check(f"[switches.{name}]", chatters) for name in parts.switches]
    for name in (name for name, field in parts.fields.items() if field.steady):
        fault = (
            "it has no steady solution at t = {:.4g}. It needs a sink that rises with it or a "
            "wall, and a source that the sink can balance; or give a nearer `initial`."
        )
        found.append(Check(f"[fields.{name}]", fault, drained=value_of(name)))
    roles = sorted(Analysis(parts).roles.items(), key=lambda pair: pair[1].kind != "field")
    for place, (formula, kind, key, name, owner, _) in roles:
        if key == "change":
            fault = (
                f"it takes {name} below zero at t = {{:.4g}}. Make what removes it vanish with it, "
                f"as {name} / (K + {name}) does."
            )
            found.append(Check(place, fault, formula, drained=value_of(name)))
        elif key == "capacity" and state_in(formula.names):
            fault = "it is not above zero at t = {:.4g}. Give its field an `initial`."
            found.append(Check(place, fault, formula, owner, is_positive=True))
        elif key == "law":
            fault = (
                "it removes cells where there are none, or is not finite, at t = {:.4g}. Mend it."
            )
            found.append(Check(place, fault, formula, owner, own_density(owner or "")))
        elif _is_never_negative(kind, key) and formula.names:
            fault = f"it turns negative, or not finite, at t = {{:.4g}}. {_CLIP}"
            is_rate = key in ("mortality", "fertility", "rate")
            found.append(Check(place, fault, formula, owner, is_rate=is_rate))
    for index, dose in enumerate(parts.doses, 1):
        fault = "it is not a fraction from 0 to 1" if dose.into is None else "it is negative"
        place = f"[[doses]] {index} {'kill' if dose.into is None else 'amount'}"
        found.append(Check(place, fault + " at t = {:.4g}. Mend it."))
    return found


def _is_never_negative(kind: str, key: str) -> bool:
    if is_motion(key):
        return not is_signed(key)
    return key in _NEVER_NEGATIVE or (kind == "transfer" and key != "count")


def unharmed(parts: System, audits: bool) -> Watch:
    zeros = jnp.zeros(len(checks(parts)))
    return Watch(
        zeros, zeros + jnp.inf, zeros, Audit.blank(len(parts.populations)) if audits else None
    )


def watched(watch: Watch, now: Evaluator, length: Array) -> Watch:
    """The watch after a step of this length, from this state."""
    watch = watch._replace(audit=watch.audit and audited(watch.audit, now, length))
    if not (every := checks(now.equations.parts)):
        return watch
    looks = (_look(check, now, before) for check, before in zip(every, watch.largest, strict=True))
    largest, failed, below = map(jnp.array, zip(*looks, strict=True))
    clipped = watch.clipped + length * below
    # Once the state has overflowed, all formulas fail, and none is to blame.
    is_sound = jnp.array([jnp.isfinite(each.sum()) for each in now.cells.values()], bool).all()
    failed = (failed | (clipped > MOST_CLIPPED)) & is_sound
    return failing(watch._replace(largest=largest, clipped=clipped), failed, now.time)


def _look(
    check: Check, now: Evaluator, largest: Array
) -> tuple[Array, Array | bool, Array | float]:
    """The largest value so far, whether this one is a fault, and how far a rate is below zero."""
    if check.formula is None:
        return largest, jnp.isnan(now.values[check.drained]).any() if check.drained else False, 0.0
    if (ends := now.equations.extremes.get(check.formula)) is not None and check.drained is None:
        return abs(ends).max(), ~(ends[0] >= -(epsilon() ** 0.5) * ends[1]), 0.0
    mesh, name = now.equations.mesh, check.population or ""
    is_law = check.drained and check.population is not None
    value = law_of(now, name) if is_law else now(check.formula, check.population)
    if check.is_positive:  # where there are cells
        value = jnp.where((value > 0) | (now.values[own_density(name)] <= 0), 0.0, jnp.nan)
    ages = None if check.population is None else now.ages[name]
    is_real = mesh.volumes(0) > 0 if mesh.axes else True
    value = jnp.where(is_real & (ages.width > 0 if ages else True), mesh.masked(value), 0.0)
    largest = jnp.fmax(largest, jnp.max(jnp.abs(value)))
    if check.drained:
        value = jnp.where((now.values[check.drained] <= 0) | jnp.isnan(value), value, 0.0)
    scale, below = largest, jnp.zeros(())
    if check.is_rate:  # one that stays near zero throughout is measured against the run's length
        scale, cells = jnp.maximum(largest, 1 / now.equations.model.duration), now.cells[name]
        below = jnp.max(-value)
        if value.size > 1:
            below = now.count(name, jnp.maximum(-value, 0) * cells) / now.count(name, cells)
    return largest, ~(jnp.min(value) >= -NEGATIVE_SHARE * scale), jnp.where(below > 0, below, 0.0)


def failing(watch: Watch, failed: Array, time: Array, are_first: bool = False) -> Watch:
    """`failed` is for the last of the checks, or the first, as many as it has entries."""
    spare = len(watch.largest) - len(failed)
    failed = jnp.pad(failed, (0, spare) if are_first else (spare, 0))
    return watch._replace(
        failure_time=jnp.minimum(watch.failure_time, jnp.where(failed, time, jnp.inf))
    )


def first_fault(model: Model, failure_times: np.ndarray) -> str | None:
    """The earliest of a run's faults, in words."""
    if not np.isfinite(failure_times).any():
        return None
    check = checks(system(model))[np.argmin(failure_times)]
    time = float(np.min(failure_times))
    return f"{check.place}: {check.fault.format(time if time > 1e-12 * model.duration else 0)}"


def clippings(model: Model, clipped: np.ndarray, tol: float) -> Iterator[str]:
    """Warnings of the rates that were read as zero for long enough to matter."""
    for check, share in zip(checks(system(model)), clipped, strict=True):
        if share > tol:
            yield (
                f"{check.place}: it falls below zero and is read as 0, which changes the number of "
                f"cells by about {percent(share)}. {_CLIP}"
            )
