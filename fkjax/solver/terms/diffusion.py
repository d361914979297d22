"""Diffusion of a population or a field: div(diffusion grad u), where that may be a tensor."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from fkjax.lazy import Array, jax, jnp
from fkjax.model.arrays import underflow
from fkjax.model.formula import Formula
from fkjax.model.formula.jumps import jumps_along
from fkjax.model.formula.trees import state_in
from fkjax.model.motion import diffusivities, tensor_key, written_key
from fkjax.solver.conduction import Conduction
from fkjax.solver.equations import Equations, Evaluator, at_least_zero
from fkjax.solver.geometry import between, sides, wall_openings
from fkjax.solver.grid.coefficients import Path
from fkjax.solver.terms.flows import Transport


def diffusion(now: Evaluator, name: str) -> Iterator[Transport]:
    equations, formulas = now.equations, now.equations.formulas_of(name)
    if diffusivities(formulas) and equations.mesh.axes:
        conduction = equations.constants.get(name) or _conduction(now, name)
        yield Transport(conduction, now(formulas["wall"]) if "wall" in formulas else 0.0)


def hoist_diffusion(equations: Equations) -> None:
    """Work out once, before the steps, each diffusion that never changes."""
    for name in (*equations.parts.populations, *equations.parts.fields):
        formulas = equations.formulas_of(name)
        own = [each for key, each in formulas.items() if written_key(key) == "diffusion"]
        is_map = equations.mesh.carving or any(each.uses(*equations.model.axes) for each in own)
        if is_map and diffusivities(formulas) and all(map(equations.is_constant, own)):
            zero = jnp.zeros(())
            found = _conduction(Evaluator(equations, zero, zero, {}, {}), name)
            equations.constants[name] = found.prepared() if equations.mesh.has_voxels else found


def _conduction(now: Evaluator, name: str) -> Conduction:
    mesh, formulas = now.equations.mesh, now.equations.formulas_of(name)
    tensor, on_faces, skews = _along_axes(now, name), [], []
    for index in range(len(mesh.axes)):
        formula = formulas.get(tensor_key(index, index), formulas["diffusion"])
        own = _on_faces(now, name, formula, tensor[index, index], index)
        if "wall" in formulas and mesh.carving and mesh.carving.distances:
            own = own / mesh.carving.distances[index]
        on_faces.append(mesh.passing(index, own))
        divisor = jnp.where(tensor[index, index] > underflow(), tensor[index, index], jnp.inf)
        others = (column for row, column in tensor if row == index != column)
        skews.append({other: between(tensor[index, other] / divisor, index) for other in others})
    to_walls = None
    if "wall" in formulas:
        diagonal = [tensor[index, index] for index in range(len(mesh.axes))]
        to_walls = wall_openings(now.equations.model, mesh, diagonal)
    return Conduction(mesh, on_faces, to_walls, skews)


def _along_axes(now: Evaluator, name: str) -> dict[tuple[int, int], Array]:
    """The entries of the tensor in each cell, along the mesh's axes. Those left out are zero."""
    mesh, formulas = now.equations.mesh, now.equations.formulas_of(name)
    axes = range(len(mesh.axes))
    if not formulas["diffusion"].is_zero:
        return dict.fromkeys(
            zip(axes, axes, strict=True), at_least_zero(now(formulas["diffusion"], name))
        )
    pairs = list(itertools.product(axes, axes))
    world = {p: now(formulas[tensor_key(*p)], name) for p in pairs if tensor_key(*p) in formulas}
    turn, found = np.eye(len(axes)) if mesh.directions is None else mesh.directions, {}
    for row, column in pairs:
        weights = {(i, j): float(turn[i, row] * turn[j, column]) for i, j in world}
        if terms := [weight * world[pair] for pair, weight in weights.items() if weight]:
            entry: Any = sum(terms)
            found[row, column] = at_least_zero(entry) if row == column else entry
    return found


def _on_faces(now: Evaluator, name: str, formula: Formula, in_cells: Array, index: int) -> Array:
    """Across a jump, and between voxels, the mean is harmonic, which keeps the flux continuous."""
    mesh = now.equations.mesh
    if mesh.has_voxels:
        return jax.checkpoint(_harmonic_means, static_argnums=1)(in_cells, index)
    if jumps_along(formula, [mesh.axes[index].name]) and not state_in(formula.names):
        ages = now.ages.get(name)
        path = Path(now.time[None], ages.middle if ages else jnp.zeros(1), jnp.zeros(1))
        return now.coefficients.face_diffusion(formula, path, index)
    return between(in_cells, index)


def _harmonic_means(values: Array, index: int) -> Array:
    before, after = sides(values, index)
    total = before + after
    return 2 * before * (after / jnp.where(total > underflow(), total, 1.0))
