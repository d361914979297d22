"""The linear system of an implicit step of diffusion along the first axis:

    (volume[i] + link[i-1] + link[i])·x[i] - link[i-1]·x[i-1] - link[i]·x[i+1] = load[i]

`links` join each cell to the next, and the last is 0. Both solvers carry a row's excess, its
diagonal less its links, in place of the diagonal (Grassmann, Taksar and Heyman 1985, Oper. Res.
33:1107). So they never subtract, and for positive loads the faintest tail keeps its digits.
With drift, `backs` are the links by which each next cell is joined to this one, which then differ.
"""

from typing import Any

from fkjax.lazy import Array, jax, jnp


def solve_tridiagonal(volumes: Array, links: Array, loads: Array, backs: Any = None) -> Array:
    """By the way that suits the platform which the program is compiled for."""
    return jax.lax.platform_dependent(
        volumes, links, loads, backs, cpu=thomas, default=cyclic_reduction
    )


def thomas(volumes: Array, links: Array, loads: Array, backs: Any = None) -> Array:
    """The least arithmetic, but one cell after another."""

    def eliminate(
        carried: tuple[Array, Array], row: tuple[Array, ...]
    ) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        volume, link, value, back = row
        excess, load = volume + carried[0], value + carried[1]
        inverse = 1 / (excess + link)
        passed = link * inverse
        taken = passed if back is None else back * inverse
        return (taken * excess, taken * load), (passed, load * inverse)

    def substitute(following: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        value = row[1] + row[0] * following
        return value, value

    nothing = jnp.zeros_like(links[0]), jnp.zeros_like(loads[0])
    _, rows = jax.lax.scan(eliminate, nothing, (volumes, links, loads, backs))
    return jax.lax.scan(substitute, nothing[1], rows, reverse=True)[1]


def cyclic_reduction(volumes: Array, links: Array, loads: Array, backs: Any = None) -> Array:
    """All cells at once, in log2(cells) rounds (parallel cyclic reduction).

    In each round every row takes in the two that it is linked to, and is then linked to theirs, at
    twice the distance. A link beyond a wall is 0, so what a shift wraps around counts for nothing.
    """

    def reduce(rows: tuple[Array, ...], distance: Array) -> tuple[tuple[Array, ...], None]:
        excess, below, above, load = rows
        diagonal = excess + below + above
        lower = [jnp.roll(each / diagonal, distance, axis=0) for each in (excess, below, load)]
        upper = [jnp.roll(each / diagonal, -distance, axis=0) for each in (excess, above, load)]
        excess = excess + below * lower[0] + above * upper[0]
        load = load + below * lower[2] + above * upper[2]
        return (excess, below * lower[1], above * upper[1], load), None

    volumes, links = jnp.broadcast_arrays(volumes, links)
    distances = 2 ** jnp.arange((len(loads) - 1).bit_length())
    below = jnp.roll(links if backs is None else backs, 1, axis=0)
    rows: tuple[Array, ...] = volumes, below, links, loads
    excess, _, _, load = jax.lax.scan(reduce, rows, distances, unroll=True)[0]
    return load / excess
