"""Cutting the cells that a formula's jumps and bends cross."""

from collections.abc import Sequence
from typing import Any

from fkjax.lazy import jnp
from fkjax.model.arrays import epsilon
from fkjax.model.formula import Formula, Values, evaluate, names_in
from fkjax.model.formula.jumps import COORDINATES, has_face, in_time_alone, kinks_in_space, switches
from fkjax.model.formula.parser import Tree
from fkjax.solver.geometry import Span


def pieces(
    formula: Formula, values: Values, spans: Sequence[Span], cuts_ages: bool = False
) -> list[tuple[Any, Values]]:
    """Shares of a cell, each with the point at which to evaluate the formula for it.

    A cell that a jump crosses is cut in two there. Jumps in time alone are passed over, as the
    grid has faces at those. So are the `corners` in age, which faces or cut paths take care of,
    unless `cuts_ages`. A cell with no jump is cut at a bend in space, which grids that share a
    face beside it would otherwise all miss alike.
    """
    spans = [span for span in spans if formula.uses(*span)]
    spanned = {name for span in spans for name in span}
    is_passed_over = in_time_alone if cuts_ages else has_face
    crossing = [s for s in switches(formula) if names_in(s) & spanned and not is_passed_over(s)]
    bends = [s for s in kinks_in_space(formula) if names_in(s) & spanned]
    if not (crossing or bends):
        return [(1.0, values)]

    # Of the jumps, the one that passes nearest to the centre of each cell; or else a bend.
    first, *others = *crossing, *bends
    cut, normal = _cut(first, values, spans)
    for switch in others:
        other_cut, other_normal = _cut(switch, values, spans)
        nearer = jnp.abs(cut) >= 0.5 if switch in bends else jnp.abs(other_cut) < jnp.abs(cut)
        cut = jnp.where(nearer, other_cut, cut)
        normal = [
            jnp.where(nearer, new, old) for new, old in zip(other_normal, normal, strict=True)
        ]
    crossed = jnp.abs(cut) < 0.5

    def point(position: Any) -> Values:
        moved = dict(values)
        for span, component in zip(spans, normal, strict=True):
            for name, (low, high) in _nudged(span).items():
                inside = (low + high) / 2 + position * component * (high - low)
                moved[name] = jnp.where(crossed, inside, values[name])
        return moved

    share = jnp.where(crossed, 0.5 + cut, 1.0)
    return [(share, point((cut - 0.5) / 2)), (1 - share, point((cut + 0.5) / 2))]


def _sliver() -> float:
    return epsilon() ** 0.5


def _nudged(span: Span) -> Span:
    """The span moved by a sliver, so that a jump right on a face belongs to one cell."""
    shifts = {name: _sliver() * (high - low) for name, (low, high) in span.items()}
    return {name: (low + shifts[name], high + shifts[name]) for name, (low, high) in span.items()}


def _cut(switch: Tree, values: Values, spans: Sequence[Span]) -> tuple[Any, list[Any]]:
    """Where the switch is zero (±1/2 at the cell's edges), and the direction of its slope."""
    at_node = evaluate(switch, values, jnp)
    centre, rises = at_node, []
    for span in map(_nudged, spans):
        low, high = (
            evaluate(switch, {**values, **{name: ends[side] for name, ends in span.items()}}, jnp)
            for side in (0, 1)
        )
        centre = centre + (low + high) / 2 - at_node
        rises.append(high - low)
    square = sum(rise**2 for rise in rises)
    sloped = jnp.isfinite(square) & (square > 0)
    slope = jnp.sqrt(jnp.where(sloped, square, 1.0))
    cut = jnp.where(sloped, -centre / slope, 1.0)
    if names_in(switch) <= COORDINATES:
        # No parameter needs the sliver for its gradient, and growth would magnify it.
        cut = jnp.where(jnp.abs(cut) > 0.5 - 4 * _sliver(), 1.0, cut)
    return cut, [jnp.where(sloped, rise, 0.0) / slope for rise in rises]
