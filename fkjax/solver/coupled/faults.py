"""Watching a run for what cannot be checked before it: rates and fields that turn negative.

Rounding, or the error of a step, takes a rate such as k·(1 - total) a little below zero. That is
read as zero. A value counts as a fault only if it is negative by a share of the largest it has had.
"""

from typing import Any, NamedTuple

import numpy as np

from fkjax.lazy import Array, jnp
from fkjax.model.formula import Formula
from fkjax.model.formula.trees import own_density, state_in, value_of
from fkjax.model.model import Model, system
from fkjax.model.system import System, heading_of
from fkjax.solver.coupled.euler import law_of
from fkjax.solver.coupled.moment import Moment

NEGATIVE_SHARE = 1e-3
_CLIP = "Mend it, or keep it from falling below zero with max(0, ...)."
_RATES = ("mortality", "fertility", "diffusion", "newborn")


class Check(NamedTuple):
    place: str
    fault: str  # with a gap for the time
    formula: Formula | None = None  # that must not be negative
    population: str | None = None  # whose cohorts it is read at
    drained: str | None = None  # the name of the state: it is read only where that is zero
    is_positive: bool = False  # whether zero is a fault too


class Watch(NamedTuple):
    """An entry for each check."""

    largest: Array
    failure_time: Array  # inf if there is none


def checks(parts: System) -> list[Check]:
    found = []
    for name, field in parts.fields.items():
        place = f"[fields.{name}]"
        if field.steady:
            fault = (
                "it has no steady solution at t = {:.4g}. It needs a sink that rises with it or a "
                "wall, and a source that the sink can balance; or give a nearer `initial`."
            )
            found.append(Check(place, fault, drained=value_of(name)))
        fault = (
            f"it takes {name} below zero at t = {{:.4g}}. Make what removes it vanish with it, as "
            f"{name} / (K + {name}) does."
        )
        found.append(Check(f"{place} change", fault, field.change, drained=value_of(name)))
    negative = f"it turns negative, or not finite, at t = {{:.4g}}. {_CLIP}"
    signed: list[tuple[str, Any, tuple[str, ...], str | None]] = [
        (f"[fields.{n}]", f.formulas, ("diffusion", "wall"), None) for n, f in parts.fields.items()
    ]
    for name, population in parts.populations.items():
        signed.append((heading_of(name), population.formulas, _RATES, name))
        if state_in((capacity := population.formulas["capacity"]).names):
            fault = "it is not above zero at t = {:.4g}. Give its field an `initial`."
            found.append(
                Check(f"{heading_of(name)} capacity", fault, capacity, name, is_positive=True)
            )
        if isinstance(population.law, Formula):
            fault = (
                "it removes cells where there are none, or is not finite, at t = {:.4g}. Mend it."
            )
            place = f"{heading_of(name)} law"
            found.append(Check(place, fault, population.law, name, own_density(name)))
    for index, transfer in enumerate(parts.transfers, 1):
        keys = tuple(transfer.formulas)
        signed.append((f"[[transfers]] {index}", transfer.formulas, keys, transfer.source))
    for heading, formulas, keys, owner in signed:
        found += [
            Check(f"{heading} {key}", negative, formula, owner)
            for key, formula in formulas.items()
            if key in keys and formula.names
        ]
    for index, dose in enumerate(parts.doses, 1):
        fault = "it is not a fraction from 0 to 1" if dose.into is None else "it is negative"
        place = f"[[doses]] {index} {'kill' if dose.into is None else 'amount'}"
        found.append(Check(place, fault + " at t = {:.4g}. Mend it."))
    return found


def unharmed(parts: System) -> Watch:
    count = len(checks(parts))
    return Watch(jnp.zeros(count), jnp.full(count, jnp.inf, float))


def watched(watch: Watch, moment: Moment) -> Watch:
    """The watch after a look at this moment."""
    setting, largest, failed = moment.setting, [], []
    if not (every := checks(setting.parts)):
        return watch
    axes = setting.mesh.axes
    is_real = jnp.asarray(setting.mesh.along(0, axes[0].weights)) > 0 if axes else True
    for check, before in zip(every, watch.largest, strict=True):
        if check.formula is None:
            largest.append(before)
            failed.append(jnp.isnan(moment.values[check.drained]).any() if check.drained else False)
            continue
        is_law = check.drained and check.population is not None
        value = (
            law_of(moment, check.population or "")
            if is_law
            else moment(check.formula, check.population)
        )
        if check.is_positive:  # where there are cells
            is_empty = moment.values[own_density(check.population or "")] <= 0
            value = jnp.where((value > 0) | is_empty, 0.0, jnp.nan)
        ages = None if check.population is None else moment.ages[check.population]
        value = jnp.where(is_real & (ages.width > 0 if ages else True), value, 0.0)
        largest.append(jnp.fmax(before, jnp.max(jnp.abs(value))))
        if check.drained:
            value = jnp.where((moment.values[check.drained] <= 0) | jnp.isnan(value), value, 0.0)
        # A rate that stays near zero throughout is measured against the run's length.
        is_rate = not check.drained and not check.place.endswith(("diffusion", "wall", "newborn"))
        scale = jnp.maximum(largest[-1], 1 / setting.model.duration if is_rate else 0.0)
        failed.append(~(jnp.min(value) >= -NEGATIVE_SHARE * scale))
    # Once the state has overflowed, all formulas fail, and none is to blame.
    is_sound = jnp.array([jnp.isfinite(each).all() for each in moment.cells.values()], bool).all()
    return failing(
        watch._replace(largest=jnp.stack(largest)), jnp.array(failed) & is_sound, moment.time
    )


def failing(watch: Watch, failed: Array, time: Array) -> Watch:
    """`failed` is for the last of the checks, as many as it has entries."""
    failed = jnp.pad(failed, (len(watch.largest) - len(failed), 0))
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
