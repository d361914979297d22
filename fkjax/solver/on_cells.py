"""A formula's value on every voxel, from the densities of a solution."""

from typing import Any

from fkjax.lazy import Array, jax, jnp
from fkjax.model.formula import evaluate
from fkjax.model.formula.trees import INTEGRATE, TOTAL, Tree, count_of, value_of, walk
from fkjax.model.images.image import Image
from fkjax.model.model import Model, anatomy


def on_cells(model: Model, tree: Tree, solution: Any) -> Array:
    """Of a resolved formula, for a model on an image with the solution's own parameters.

    It has the shape of the solution's density, and is 0 outside the mask. Tests are 0 or 1.
    """
    voxels = anatomy(model)
    shape, inside = solution.density.shape[1:], voxels.inside

    def in_cells(values: Any) -> Array:  # outside the mask, one within it, so that nothing fails
        values = jnp.broadcast_to(values, inside.shape)
        return jnp.where(inside, values, values.ravel()[inside.argmax()])

    def integral(values: Any) -> Array:
        return jnp.sum(jnp.where(inside, values, 0.0)) * float(voxels.grid.spacing.prod())

    images = (node[1] for node in walk(tree) if node[0] == "data" and isinstance(node[1], Image))
    places = voxels.grid.centres() | {
        i.key: voxels.on_grid(i, model.parameters, jnp) for i in images
    }
    fixed = model.parameters | {name: in_cells(each) for name, each in places.items()}
    fixed[INTEGRATE] = lambda name, values: integral(evaluate(name.integrand, values, jnp))

    def at(time: Array, densities: dict[str, Array]) -> Array:
        values = fixed | {"t": time}
        for name, density in densities.items():
            density = density.reshape(inside.shape)
            values |= {value_of(name): in_cells(density), count_of(name): integral(density)}
        return jnp.where(inside, evaluate(tree, values, jnp), 0.0).reshape(shape)

    return jax.vmap(at)(jnp.asarray(solution.times), solution.densities | {TOTAL: solution.density})
