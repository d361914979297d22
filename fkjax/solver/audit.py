"""What a run clips or loses on its way, added up so that a warning can say when it matters."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from fkjax.lazy import Array, jnp
from fkjax.model.arrays import underflow
from fkjax.model.formula import Formula
from fkjax.model.formula.trees import own_density
from fkjax.model.model import Model, system
from fkjax.model.system import System, heading_of
from fkjax.solver.equations import Evaluator

POLE = 1e4  # a rate of leaving at max_age, times max_age, above which no cell gets there
REBOUND = 1e3  # the growth from a nadir that draws a warning, if that was near underflow


class Audit(NamedTuple):
    """Each has an entry for every population."""

    aged_out: Array  # ∫ dt of the share of cells that pass max_age where they could still divide
    highest: Array  # count
    nadir: Array  # the least count above zero, over the highest until then
    latest: Array  # likewise

    @staticmethod
    def blank(populations: int) -> "Audit":
        zeros = jnp.zeros(populations)
        return Audit(zeros, zeros, zeros + 1, zeros + 1)


def audited(audit: Audit, now: Evaluator, length: Array) -> Audit:
    """After a step of this length, from this state."""
    counts = jnp.array([now.count(name, stored) for name, stored in now.cells.items()])
    leaving = jnp.array([_ageing_out(now, name) for name in now.cells])
    highest = jnp.fmax(audit.highest, counts)
    share, is_left = counts / highest, counts > 0
    return Audit(
        audit.aged_out + jnp.where(is_left, length * leaving / counts, 0.0),
        highest,
        jnp.where(is_left, jnp.fmin(audit.nadir, share), audit.nadir),
        jnp.where(is_left, share, 0.0),
    )


def _ageing_out(now: Evaluator, name: str) -> Any:
    ages, parts = now.ages[name], now.equations.parts
    if ages is None or not divisions(parts, name):
        return 0.0
    max_age = parts.populations[name].max_age or 0.0
    is_oldest = (ages.width > 0) & now.equations.lift(ages.span["a"][1] >= max_age)
    is_lost = could_divide(parts, name, lambda rate, age: now.coefficients.at(rate, now.time, age))
    lost = jnp.where(is_oldest & is_lost, now.values[own_density(name)], 0.0)
    return now.equations.mesh.integral(lost).sum()


def could_divide(parts: System, name: str, at_age: Callable[[Formula, float], Array]) -> Any:
    """Where cells reach a population's max_age, and could divide there."""
    max_age = parts.populations[name].max_age or 0.0
    dividing, leaving = (
        sum(at_age(rate, (1 - 1e-6) * max_age) for rate in rates)
        for rates in (divisions(parts, name), exits(parts, name))
    )
    return (dividing > 0) & (leaving * max_age < POLE)


def exits(parts: System, name: str) -> list[Formula]:
    """The rates at which cells leave a population."""
    moves = (each.rate for each in parts.transfers if each.source == name)
    return [parts.populations[name].formulas["mortality"], *moves]


def divisions(parts: System, name: str, passed: tuple[str, ...] = ()) -> list[Formula]:
    """The rates at which a population's cells divide, or move on to where they can."""
    fertility = parts.populations[name].formulas["fertility"]
    found = [] if fertility.is_zero else [fertility]
    for each in (each for each in parts.transfers if each.source == name):
        tree, onward = each.offspring.tree, each.target not in (*passed, name)
        multiplies = tree is None or tree[0] != "number" or tree[1] > 1
        if multiplies or (onward and divisions(parts, each.target, (*passed, name))):
            found.append(each.rate)
    return found


def percent(share: float) -> str:
    return "99%" if share > 0.99 else f"{100 * share:.2g}%"


def losses(model: Model, audit: Audit, tol: float) -> Iterator[str]:
    """Warnings of what matters at this tolerance."""
    populations = system(model).populations.items()
    for (name, population), aged_out, _, nadir, latest in zip(populations, *audit, strict=True):
        if (share := -np.expm1(-aged_out)) > tol:
            yield (
                f"{heading_of(name) if name else '[domain]'} max_age: cells reach the age "
                f"{population.max_age:g} while they could still divide, and are dropped. That "
                f"loses about {percent(share)} of the cells over the run. Raise max_age, unless "
                "they truly die at that age."
            )
        if 0 < nadir < underflow() ** 0.75 and latest > REBOUND * nadir:
            yield (
                f"{heading_of(name)}: the cells fall to {nadir:.0e} of their number and grow back. "
                "So few cannot be followed in floating point, and the error may be above its "
                "estimate. Check the kill, which leaves far less than one cell."
            )
