"""Growth by a population's law."""

from collections.abc import Iterator

from fkjax.lazy import Array, jax, jnp
from fkjax.model.arrays import underflow
from fkjax.model.formula import Formula
from fkjax.model.formula.trees import TOTAL, count_of, own_density, value_of
from fkjax.model.laws import LAWS
from fkjax.solver.equations import Evaluator
from fkjax.solver.terms.flows import Source


def growth(now: Evaluator, name: str) -> Iterator[Source]:
    population, ages = now.equations.parts.populations[name], now.ages[name]
    if isinstance(population.law, str) and population.formulas["rate"].is_zero:
        return
    moved = [own_density(name)]
    if not ages:  # then the pool is all of its density, and with no space all of its count
        moved += [value_of(name), value_of(TOTAL)]
        moved += [] if now.equations.mesh.axes else [count_of(name), count_of(TOTAL)]
    values = {key: now.values[key] for key in moved if key in now.values}
    rate, slope = jax.jvp(
        lambda own: law_of(now.with_values(own), name),
        (values,),
        (jax.tree.map(jnp.ones_like, values),),
    )
    yield Source(rate * ages.fill if ages else rate, {name: slope})


def law_of(now: Evaluator, name: str) -> Array:
    """The growth term of a population, as a density."""
    population, own = now.equations.parts.populations[name], now.values[own_density(name)]
    if isinstance(population.law, Formula):
        return now(population.law, name) + 0 * own
    law = LAWS[population.law]
    values = {key: now(population.formulas[key], name) for key in law.coefficients}
    least = underflow() if law.lifts_tails else 0.0  # a series of cosines dips below zero
    density = jnp.where(own < least, underflow(), own)
    return own * law.per_capita(density, values)
