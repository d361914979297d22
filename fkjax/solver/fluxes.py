"""The fluxes of drift and of a skew tensor, through the inner faces along one axis.

No linear flux of second order keeps a density non-negative (Godunov). These are linear wherever
the grid resolves the density, so their errors extrapolate. Elsewhere, what leaves a cell is held
to a multiple of what is in it, and so vanishes with that.
"""

from collections.abc import Mapping

from fkjax.lazy import Array, jnp
from fkjax.solver.geometry import Mesh, between, sides, walled

# Those multiples. Higher ones would bind less often, and ask for shorter steps where they do.
MOST_CARRIED, MOST_SKEW = 3.0, 4.0


def drift_flux(mesh: Mesh, index: int, sweep: Array, values: Array) -> Array:
    """The volume swept, times the density on the face: a parabola's, through the cell that it
    comes from and those beside that. This spreads a peak by nothing, as upwinding would."""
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
    is_onward = sweep > 0
    source = jnp.where(is_onward, before, after)
    face = source + jnp.where(is_onward, behind + 2 * step, -ahead - 2 * step) / 6
    return sweep * _held(face, 0.0, MOST_CARRIED * source)


def skew_rise(mesh: Mesh, index: int, skews: Mapping[int, Array], values: Array) -> Array:
    """What the gradients along the other axes add to the difference across each face."""
    each = (
        skew * (mesh.width(index) / mesh.width(other)) * between(mesh.rises(other, values), index)
        for other, skew in skews.items()
    )
    return sum(each, jnp.zeros(()))


def limited_rise(index: int, rise: Array, values: Array) -> Array:
    """The `skew_rise`, held so that the whole flux out of an empty cell is zero."""
    before, after = sides(values, index)
    step = after - before
    return _held(rise, -MOST_SKEW * abs(before) - step, MOST_SKEW * abs(after) - step)


def _held(value: Array, low: Array | float, high: Array) -> Array:
    """Unlike a clip, this leaves the whole derivative where all three are zero."""
    return jnp.where(value > high, high, jnp.where(value < low, low, value))
