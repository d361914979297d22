"""Diffusion of a population or a field: div(diffusion grad u)."""

from collections.abc import Iterator

from fkjax.lazy import Array, jax, jnp
from fkjax.model.formula.jumps import jumps_along
from fkjax.model.formula.trees import state_in
from fkjax.solver.conduction import Conduction
from fkjax.solver.equations import Evaluator, at_least_zero
from fkjax.solver.geometry import wall_openings
from fkjax.solver.grid.coefficients import Path
from fkjax.solver.terms.flows import Transport


def diffusion(now: Evaluator, name: str) -> Iterator[Transport]:
    parts, mesh = now.equations.parts, now.equations.mesh
    field, population = parts.fields.get(name), name if name in parts.populations else None
    formula = field.diffusion if field else parts.populations[name].formulas["diffusion"]
    if formula.is_zero or not mesh.axes:
        return
    in_cells = at_least_zero(now(formula, population))
    on_faces = [_between(in_cells, index) for index in range(len(mesh.axes))]
    for index, axis in enumerate(mesh.axes):
        if jumps_along(formula, [axis.name]) and not state_in(formula.names):
            ages = now.ages.get(name)
            path = Path(now.time[None], ages.middle if ages else jnp.zeros(1), jnp.zeros(1))
            on_faces[index] = now.coefficients.face_diffusion(formula, path, index)
    if field is None or field.wall is None:
        yield Transport(Conduction(mesh, on_faces))
    else:
        to_walls = wall_openings(now.equations.model, mesh) * in_cells
        yield Transport(Conduction(mesh, on_faces, to_walls), now(field.wall))


def _between(values: Array, axis: int) -> Array:
    """Means of neighbouring cells."""
    if values.shape[axis] == 1:
        return values
    before = jax.lax.slice_in_dim(values, 0, -1, axis=axis)
    return (before + jax.lax.slice_in_dim(values, 1, None, axis=axis)) / 2
