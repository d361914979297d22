"""A Model as JAX sees it: a pytree whose leaves are its parameters."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from fkjax.model.model import Model, assemble, flatten, unflatten

jax.tree_util.register_pytree_node(Model, flatten, unflatten)


def bare(model: Model) -> Model:
    """The model with no labels and one type for all parameters, so that neither recompiles."""
    blank = {"bounds": {}, "log_scale": (), "title": "", "time_unit": "", "scale_to_data": False}
    dtype = jnp.result_type(float)
    parameters = {
        name: (jnp if isinstance(value, jax.Array) else np).asarray(value, dtype)
        for name, value in model.parameters.items()
    }
    return assemble(vars(model) | blank | {"parameters": parameters})


def restore(fields: dict[str, Any]) -> Model:
    """Unpickling comes through this module, so that the Model is a pytree in its new process."""
    return assemble(fields)
