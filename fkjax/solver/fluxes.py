"""The fluxes of drift and of a skew tensor, through the inner faces along one axis.

No linear flux of second order keeps a density non-negative (Godunov). These are linear wherever
the grid resolves the density, so their errors extrapolate. Elsewhere, what leaves a cell is held
to a multiple of what is in it, and so vanishes with that.
"""

from collections.abc import Mapping

from fkjax.lazy import Array, jax, jnp
from fkjax.solver.geometry import Mesh, between, sides, walled

# Those multiples. Higher ones would bind less often, and ask for shorter steps where they do.
MOST_CARRIED, MOST_SKEW = 3.0, 4.0


def carried(mesh: Mesh, index: int, speed: Array, values: Array, lifts_tails: bool) -> Array:
    """The density that drift carries through each face: a parabola's, through the cell that it
    comes from and those beside that. Unlike upwinding, this does not spread a peak."""
    is_open, step = mesh.is_open(index), jnp.diff(values, axis=index)

    def beside(on_faces: Array) -> tuple[Array, Array]:
        before, after = sides(walled(on_faces, index), index)
        return sides(before, index)[0], sides(after, index)[1]

    # Beyond a wall there is no cell, and a line takes the parabola's place.
    pairs = zip(beside(is_open), beside(step), strict=True)
    (behind, ahead), (before, after) = (
        (jnp.where(*pair, step) for pair in pairs),
        sides(values, index),
    )
    is_onward = speed > 0
    source = jnp.where(is_onward, before, after)
    change = jnp.where(is_onward, behind + 2 * step, -ahead - 2 * step) / 6
    return source + held(change, -source, (MOST_CARRIED - 1) * source, lifts_tails)


def skew_rise(mesh: Mesh, index: int, skews: Mapping[int, Array], values: Array) -> Array:
    """What the gradients along the other axes add to the difference across each face."""
    each = (
        skew * (mesh.width(index) / mesh.width(other)) * between(mesh.rises(other, values), index)
        for other, skew in skews.items()
    )
    return sum(each, jnp.zeros(()))


def limited_rise(index: int, rise: Array, values: Array, lifts_tails: bool) -> Array:
    """The `skew_rise`, held so that the whole flux out of an empty cell is zero."""
    before, after = sides(values, index)
    step = after - before
    return held(rise, -MOST_SKEW * abs(before) - step, MOST_SKEW * abs(after) - step, lifts_tails)


def held(value: Array, low: Array, high: Array, lifts_tails: bool) -> Array:
    """A clip. Its derivative is that of the value, unless growth lifts the tails.

    In tails that are next to nothing, what is held flickers. That does no harm to the values, but
    would magnify their derivatives without end. Tails that are lifted do not flicker, and matter.
    """
    found = jnp.where(value > high, high, jnp.where(value < low, low, value))
    if lifts_tails:
        return found
    return jax.lax.stop_gradient(found) + (value - jax.lax.stop_gradient(value))
