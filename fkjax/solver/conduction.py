"""Flow between finite volumes, as an operator to apply and to invert.

With V the cells' volumes and A·c the net flow out of each, a system is (V·diagonal + A)·δ = load.
Along one axis it is tridiagonal. In a box, cells take the axes in turn; a field, which may be far
too fast for that to be accurate, takes them all at once, by a Krylov method.

The fluxes of drift and of a tensor are not linear: see fluxes.py. Their A is a linear operator
near them, which is all that a step needs to be stable.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fkjax.lazy import Array, jax, jnp
from fkjax.model.arrays import epsilon, largest
from fkjax.solver.fluxes import MOST_CARRIED, MOST_SKEW, carried, limited_rise, skew_rise
from fkjax.solver.geometry import Mesh, sides, walled
from fkjax.solver.tridiagonal import solve_tridiagonal

MOST_ITERATIONS = 1000  # of a Krylov method; a few dozen are usual


@dataclass(frozen=True)
class Conduction:
    """Sequences have an entry for each axis, on its inner faces; an empty one stands for zeros."""

    mesh: Mesh
    on_faces: Sequence[Any]  # the diffusion
    to_walls: Any = None  # each cell's link to the walls, if those hold a value
    # For each other axis, the tensor's entry for the two, over that for this one alone.
    skews: Sequence[Mapping[int, Array]] = ()
    speeds: Sequence[Array] = ()  # of drift
    damping: Sequence[Array] = ()  # a diffusion that the drift amounts to, for A alone
    stencil: Sequence[Array] = ()  # in its place, once `prepared`: links, with the walls' too
    known_fastest: Any = None  # likewise
    # Cells of padding have no volume, so in a solve any positive link makes them copy the last
    # real cell. Where nothing is solved, they must have none.
    to_padding: float = 1.0
    lifts_tails: bool = False  # whether growth does, in what it moves: see `fluxes.held`

    def scaled(self, factor: Any) -> "Conduction":
        keys = ("on_faces", "stencil", "to_walls", "speeds", "damping")
        rates = jax.tree.map(lambda each: factor * each, {key: getattr(self, key) for key in keys})
        return replace(self, known_fastest=None, **rates)

    def prepared(self) -> "Conduction":
        """For use in many steps, on many cells."""
        links = (walled(self._links(index), index) for index in range(len(self.on_faces)))
        unused = [None] * len(self.on_faces)  # a reverse pass would hold these many times over
        return replace(self, on_faces=unused, stencil=list(links), known_fastest=self.fastest())

    @property
    def is_linear(self) -> bool:
        return not (self.speeds or any(self.skews))

    @property
    def volumes(self) -> Array:
        """Only along the first axis can they differ, as shells do; or else by a mask."""
        return self.mesh.volumes(0)

    @property
    def wall_links(self) -> Any:
        return 0.0 if self.to_walls is None else self.to_walls

    def _links(self, index: int) -> Array:
        if self.stencil:
            return jax.lax.slice_in_dim(self.stencil[index], 1, -1, axis=index)
        opening = self.mesh.openings(index)
        return jnp.where(opening > 0, self.on_faces[index] * opening, self.to_padding)

    def _sweep(self, index: int) -> Array:
        """The volume that drift carries through each face."""
        return self.speeds[index] * (self.mesh.openings(index) * self.mesh.width(index))

    def _exchange(self, index: int) -> tuple[Array, Array]:
        """A's flux through a face is the first of these times what is before it, less the second
        times what is after."""
        links = self._links(index)
        if not self.speeds:
            return links, links
        links = links + (self.damping[index] * self.mesh.openings(index) if self.damping else 0.0)
        sweep = self._sweep(index)
        onward = jnp.where(sweep > 0, sweep, 0.0)
        return links + onward, links + onward - sweep

    def _axial_outflow(self, index: int, values: Array) -> Array:
        """By diffusion and drift along one axis."""
        flux = -self._links(index) * jnp.diff(values, axis=index)
        if self.speeds:
            face = carried(self.mesh, index, self.speeds[index], values, self.lifts_tails)
            flux = flux + self._sweep(index) * face
        return _net(flux, index)

    def _skew_outflow(self, values: Array, is_limited: bool = True) -> Any:
        """By the entries of a tensor that are off its diagonal."""
        found: Any = 0.0
        for index, skews in (pair for pair in enumerate(self.skews) if pair[1]):
            rise = skew_rise(self.mesh, index, skews, values)
            rise = limited_rise(index, rise, values, self.lifts_tails) if is_limited else rise
            found = found + _net(-self._links(index) * rise, index)
        return found

    def _linear_outflow(self, index: int, values: Array) -> Array:
        if not self.speeds:
            return self._axial_outflow(index, values)
        (onward, back), (before, after) = self._exchange(index), sides(values, index)
        return _net(onward * before - back * after, index)

    def outflow(self, values: Array) -> Array:
        """The net flow out of each cell, with any walls held at 0."""
        inner: Any = (self._axial_outflow(index, values) for index in range(len(self.on_faces)))
        if self.stencil and not self.speeds:
            inner = _by_stencil(self.stencil, values)
        return sum(inner, self.wall_links * values + self._skew_outflow(values))

    def rate(self, values: Array, held: Any) -> Array:
        """Of change, with any walls `held` at a value."""
        inflow = self.wall_links * held - replace(self, to_padding=0.0).outflow(values)
        if self.mesh.has_voxels:  # whose volumes are all 1
            return inflow
        return inflow * jnp.where(self.volumes > 0, 1 / self.volumes, 0.0)

    def fastest(self) -> Array:
        """Gershgorin's bound on the rates of its modes, with its fluxes at their limits."""
        if self.known_fastest is not None and not self.speeds:
            return self.known_fastest
        rates = self.wall_links
        for index in range(len(self.on_faces)):
            onward, back = replace(self, to_padding=0.0)._exchange(index)
            both = (onward + back) * (MOST_SKEW / 2 if any(self.skews) else 1)
            both = both + ((MOST_CARRIED - 1) * abs(self._sweep(index)) if self.speeds else 0.0)
            rates = rates + sum(sides(walled(both, index), index))
        return largest(jnp.where(self.volumes > 0, rates / self.volumes, 0.0))

    def spread(self, density: Array, change: Array) -> Array:
        """The `change` of a density, after a step of backward Euler along each axis in turn.

        What is skew goes first, explicitly. The sweeps that follow keep that stable.
        """
        if any(self.skews):
            change = change - self._skew_outflow(density) / self.volumes
        for index in range(len(self.on_faces)):
            volumes = self.mesh.volumes(index)
            load = volumes * change - self._axial_outflow(index, density)
            change = self.solve_along(index, volumes, load)
        return change

    def solve(self, diagonal: Array, load: Array) -> Array:
        own = self.volumes * diagonal + self.wall_links
        if self.mesh.carving is not None:  # outside the mask, any equation that gives 0 will do
            own = jnp.where(self.mesh.carving.is_cell, own, jnp.max(own) + self.fastest())
        if len(self.on_faces) == 1:
            return self.solve_along(0, own, load)

        def multiply(values: Array) -> Array:
            inner = (self._linear_outflow(index, values) for index in range(len(self.on_faces)))
            return sum(inner, own * values + self._skew_outflow(values, is_limited=False))

        def iterate(multiply: Any, load: Array) -> Array:
            size = jnp.max(jnp.abs(load))  # divided out, so that squares cannot underflow
            size = jnp.where(size > 0, size, 1.0)
            settings: Any = {"tol": epsilon() ** 0.75, "maxiter": MOST_ITERATIONS}
            guess, methods = self._uniform_inverse(diagonal), jax.scipy.sparse.linalg
            krylov = methods.cg if self.is_linear else methods.bicgstab
            return size * krylov(multiply, load / size, M=guess, **settings)[0]

        return jax.lax.custom_linear_solve(
            multiply, load, iterate, iterate, symmetric=self.is_linear
        )

    def solve_along(self, index: int, diagonal: Array, load: Array) -> Array:
        """With the links of one axis alone. Its derivative is another solve with that matrix."""
        (onward, back), volumes = self._exchange(index), self.mesh.volumes(index)
        last = [(0, int(axis == index)) for axis in range(load.ndim)]

        def eliminate(excess: Array, above: Array, below: Any, _: Any, load: Array) -> Array:
            own = jnp.broadcast_to(excess, jnp.broadcast_shapes(excess.shape, volumes.shape))
            above, below = jax.tree.map(
                lambda each: jnp.broadcast_arrays(own, jnp.pad(each, last))[1], (above, below)
            )
            system = jax.tree.map(
                lambda each: jnp.moveaxis(each, index, 0), (own, above, load, below)
            )
            return jnp.moveaxis(solve_tridiagonal(*system), 0, index)

        def multiply(values: Array) -> Array:
            return diagonal * values + self._linear_outflow(index, values)

        if not self.speeds:
            solve = partial(eliminate, diagonal, onward, None)
            return jax.lax.custom_linear_solve(multiply, load, solve, symmetric=True)
        solve = partial(eliminate, diagonal + _net(onward - back, index), back, onward)
        transposed = partial(eliminate, diagonal, onward, back)
        return jax.lax.custom_linear_solve(multiply, load, solve, transposed)

    def _uniform_inverse(self, diagonal: Array) -> Any:
        """The inverse with mean coefficients, which sines or cosines diagonalise."""
        bases, rates, is_held = [], jnp.mean(jnp.abs(diagonal)), self.to_walls is not None
        for index, count in enumerate(self.mesh.shape):
            waves = np.pi * (np.arange(count) + is_held) / count
            basis = (np.sin if is_held else np.cos)(np.outer(np.arange(count) + 0.5, waves))
            bases.append(basis / np.linalg.norm(basis, axis=0))
            decay = jnp.asarray(self.mesh.along(index, 2 - 2 * np.cos(waves)))
            rates = rates + jnp.mean(self._links(index)) * decay

        rates = jnp.where(rates > 0, rates, 1.0)

        def transformed(values: Array, matrices: list[np.ndarray]) -> Array:
            for index, matrix in enumerate(matrices):
                product = jnp.tensordot(values, matrix, axes=(index, 0), precision="highest")
                values = jnp.moveaxis(product, -1, index)
            return values

        return lambda load: transformed(transformed(load, bases) / rates, [b.T for b in bases])


def _net(flux: Array, index: int) -> Array:
    """What flows out of each cell, from the flux along an axis through the inner faces."""
    return jnp.diff(walled(flux, index), axis=index)


def _by_stencil(stencil: Sequence[Array], values: Array) -> Iterator[Array]:
    """The flow to each neighbour. Read from one padded array, it compiles to a quick pass."""
    padded = jnp.pad(values, [(1, 1)] * len(stencil) + [(0, 0)])
    for index, links in enumerate(stencil):
        for start, link in zip((0, 2), sides(links, index), strict=True):
            window = [slice(1, -1)] * len(stencil)
            window[index] = slice(start, start + values.shape[index])
            yield link * (values - padded[tuple(window)])
