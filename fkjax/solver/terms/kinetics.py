"""What makes and removes a field in place: its `change`, and infusions."""

from collections.abc import Iterator

from fkjax.lazy import Array, jax, jnp
from fkjax.model.formula.trees import STATE, value_of
from fkjax.solver.equations import Evaluator
from fkjax.solver.terms.flows import Source


def kinetics(now: Evaluator, name: str) -> Iterator[Source]:
    fields = now.equations.parts.fields

    def linearised(by: str) -> tuple[Array, Array]:
        def change(value: Array) -> Array:
            return now.with_values({value_of(by): value})(fields[name].change) + 0 * value

        value = now.values[value_of(by)]
        return jax.jvp(change, (value,), (jnp.ones_like(value),))

    rate, slope = linearised(name)
    read = (
        other for other in fields if other != name and fields[name].change.uses(value_of(other))
    )
    yield Source(rate, {name: slope} | {other: linearised(other)[1] for other in read})


def infusion(now: Evaluator, name: str) -> Iterator[Source]:
    if infused(name) in now.values:
        yield Source(now.values[infused(name)])


def infused(field: str) -> str:
    """The name of the rate at which a field is infused."""
    return f"{STATE}infused:{field}"
