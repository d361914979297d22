"""Flow down a gradient between finite volumes, as a linear operator to apply and to invert.

With V the cells' volumes and A·c the net flow out of each, a system is (V·diagonal + A)·δ = load.
Along one axis it is tridiagonal. In a box, cells take the axes in turn; a field, which may be far
too fast for that to be accurate, takes them all at once, by conjugate gradients.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fkjax.lazy import Array, jax, jnp
from fkjax.model.arrays import epsilon
from fkjax.solver.geometry import Mesh
from fkjax.solver.tridiagonal import solve_tridiagonal

MOST_ITERATIONS = 1000  # of conjugate gradients; a few dozen are usual


@dataclass(frozen=True)
class Conduction:
    mesh: Mesh
    on_faces: Sequence[Array]  # the diffusion, on the inner faces along each axis
    to_walls: Any = None  # each cell's link to the walls, if those hold a value

    def scaled(self, factor: Any) -> "Conduction":
        walls = None if self.to_walls is None else factor * self.to_walls
        return Conduction(self.mesh, [factor * each for each in self.on_faces], walls)

    @property
    def volumes(self) -> Array:
        """Only along the first axis can they differ, as shells do."""
        return self.mesh.volumes(0)

    @property
    def wall_links(self) -> Any:
        return 0.0 if self.to_walls is None else self.to_walls

    @cached_property
    def _links(self) -> list[Array]:
        # Cells of padding have no volume: any positive link makes them copy the last real cell.
        pairs = ((self.mesh.openings(index), each) for index, each in enumerate(self.on_faces))
        return [jnp.where(opening > 0, each * opening, 1.0) for opening, each in pairs]

    def _outflow(self, index: int, values: Array) -> Array:
        flux = _walled(self._links[index] * jnp.diff(values, axis=index), index)
        return -jnp.diff(flux, axis=index)

    def outflow(self, values: Array) -> Array:
        """A·values, with any walls held at 0."""
        inner = (self._outflow(index, values) for index in range(len(self._links)))
        return sum(inner, self.wall_links * values)

    def fastest(self) -> Array:
        """Gershgorin's bound on the rates at which its modes decay."""
        rates = self.wall_links
        for index, links in enumerate(self._links):
            both = _walled(links, index)
            left = jax.lax.slice_in_dim(both, 0, -1, axis=index)
            rates = rates + 2 * (left + jax.lax.slice_in_dim(both, 1, None, axis=index))
        return jnp.max(rates / self.volumes)

    def spread(self, density: Array, change: Array) -> Array:
        """The `change` of a density, after a step of backward Euler along each axis in turn."""
        for index in range(len(self._links)):
            volumes = self.mesh.volumes(index)
            load = volumes * change - self._outflow(index, density)
            change = self.solve_along(index, volumes, load)
        return change

    def solve(self, diagonal: Array, load: Array) -> Array:
        if len(self._links) == 1:
            return self.solve_along(0, self.volumes * diagonal + self.wall_links, load)

        def iterate(multiply: Any, load: Array) -> Array:
            size = jnp.max(jnp.abs(load))  # divided out, so that squares cannot underflow
            size = jnp.where(size > 0, size, 1.0)
            settings: Any = {"tol": epsilon() ** 0.75, "maxiter": MOST_ITERATIONS}
            guess = self._uniform_inverse(diagonal)
            return size * jax.scipy.sparse.linalg.cg(multiply, load / size, M=guess, **settings)[0]

        return jax.lax.custom_linear_solve(
            lambda values: diagonal * values + self.outflow(values), load, iterate, symmetric=True
        )

    def solve_along(self, index: int, diagonal: Array, load: Array) -> Array:
        """With the links of one axis alone. Its derivative is another solve with that matrix."""
        links, volumes = self._links[index], self.mesh.volumes(index)

        def eliminate(_: Any, load: Array) -> Array:
            last = [(0, int(axis == index)) for axis in range(load.ndim)]
            onward = jnp.broadcast_arrays(diagonal, jnp.pad(links, last))[1]
            own = jnp.broadcast_to(diagonal, jnp.broadcast_shapes(diagonal.shape, volumes.shape))
            system = (jnp.moveaxis(each, index, 0) for each in (own, onward, load))
            return jnp.moveaxis(solve_tridiagonal(*system), 0, index)

        return jax.lax.custom_linear_solve(
            lambda values: diagonal * values + self._outflow(index, values),
            load,
            eliminate,
            symmetric=True,
        )

    def _uniform_inverse(self, diagonal: Array) -> Any:
        """The inverse with mean coefficients, which sines or cosines diagonalise."""
        bases, rates, is_held = [], jnp.mean(jnp.abs(diagonal)), self.to_walls is not None
        for index, count in enumerate(self.mesh.shape):
            waves = np.pi * (np.arange(count) + is_held) / count
            basis = (np.sin if is_held else np.cos)(np.outer(np.arange(count) + 0.5, waves))
            bases.append(basis / np.linalg.norm(basis, axis=0))
            decay = jnp.asarray(self.mesh.along(index, 2 - 2 * np.cos(waves)))
            rates = rates + jnp.mean(self._links[index]) * decay

        def transformed(values: Array, matrices: list[np.ndarray]) -> Array:
            for index, matrix in enumerate(matrices):
                product = jnp.tensordot(values, matrix, axes=(index, 0), precision="highest")
                values = jnp.moveaxis(product, -1, index)
            return values

        return lambda load: transformed(transformed(load, bases) / rates, [b.T for b in bases])


def _walled(on_faces: Array, index: int) -> Array:
    """With a zero for the wall at each end of an axis."""
    return jnp.pad(on_faces, [(1, 1) if axis == index else (0, 0) for axis in range(on_faces.ndim)])
