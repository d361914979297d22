"""A Model as JAX sees it: a pytree whose leaves are its parameters."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fkjax.lazy import jax, jnp
from fkjax.model.model import Model, assemble, register_pytree


def unlabelled(model: Model) -> Model:
    """The model with no labels and one type for all parameters, so that neither recompiles."""
    register_pytree()
    blank = {"bounds": {}, "log_scale": (), "title": "", "time_unit": "", "scale_to_data": False}
    blank |= {"_caveat": ""}
    dtype = jnp.result_type(float)
    parameters = {
        name: (jnp if isinstance(value, jax.Array) else np).asarray(value, dtype)
        for name, value in model.parameters.items()
    }
    return assemble(vars(model) | blank | {"parameters": parameters})


def with_slopes(run: Callable[[Model], Any], model: Model, names: Sequence[str], at: Any) -> Any:
    """`run` of the model with these parameters `at` new values, and its Jacobian by them."""

    def twice(values: Any) -> tuple[Any, Any]:  # once to differentiate, and once to keep
        result = run(model.with_parameters(dict(zip(names, values, strict=True))))
        return result, result

    slopes, result = jax.jacfwd(twice, has_aux=True)(at)
    return result, slopes


def restore(fields: dict[str, Any]) -> Model:
    """A Model that fkjax 0.1.0 pickled, which names this function."""
    model = assemble({})
    model.__setstate__(fields)
    return model
