"""Where formulas jump or bend, so that a grid can put a face there or split the cell.

Sampling a jump at fixed points would cost an order of accuracy, and would give the parameter that
places it a gradient of zero.
"""

from collections.abc import Collection, Sequence
from functools import lru_cache
from typing import Any

import jax.numpy as jnp

from fkjax.model.formula import ORDERINGS, Formula, Values, evaluate, names_in, walk
from fkjax.model.parser import Tree

COORDINATES = frozenset("taxyzr")
# One direction across a cell: the first and last value of each coordinate that varies along it.
Span = dict[str, tuple[Any, Any]]


@lru_cache(maxsize=256)
def switches(formula: Formula) -> tuple[Tree, ...]:
    """Expressions whose change of sign makes the formula jump."""
    found: list[Tree] = []
    for node in walk(formula.tree or ("number", 0.0)):
        if node[0] in ORDERINGS:
            found.append(("subtract", node[1], node[2]))
        elif node[0] == "sign":
            found.append(node[1])
        elif node[0] in ("floor", "ceil", "mod"):
            turns = ("divide", node[1], node[2]) if node[0] == "mod" else node[1]
            found.append(("sin", ("multiply", ("number", float(jnp.pi)), turns)))
    return tuple(dict.fromkeys(found))


def jumps_along(formula: Formula, coordinates: Collection[str]) -> bool:
    return any(not names_in(switch).isdisjoint(coordinates) for switch in switches(formula))


def _jumps_and_bends(formula: Formula) -> list[Tree]:
    found = list(switches(formula))
    for node in walk(formula.tree or ("number", 0.0)):
        if node[0] == "abs":
            found.append(node[1])
        elif node[0] in ("min", "max"):
            found.append(("subtract", node[1], node[2]))
    return found


@lru_cache(maxsize=256)
def is_rough(formula: Formula) -> bool:
    """Whether the formula may jump or bend, which makes convergence irregular."""
    if formula.tree is None:
        return formula.uses(*COORDINATES)
    return any(names_in(tree) & COORDINATES for tree in _jumps_and_bends(formula))


@lru_cache(maxsize=256)
def corners(formula: Formula, coordinate: str) -> tuple[Tree, ...]:
    """The values of a coordinate at which the formula jumps or bends, where algebra finds them."""
    roots = (root for tree in _jumps_and_bends(formula) for root in _roots(tree, coordinate))
    return tuple(dict.fromkeys(roots))


def _roots(tree: Tree, coordinate: str, target: Tree = ("number", 0.0)) -> list[Tree]:
    """Solve tree = target, if the coordinate stands once and alone, in operations with inverses."""
    operation, *operands = tree
    if names_in(tree) & COORDINATES != {coordinate}:
        return []
    if operation == "name":
        return [target]
    varying = [coordinate in names_in(operand) for operand in operands]
    if sum(varying) != 1:
        return []
    first, other = varying[0], operands[-1] if varying[0] else operands[0]
    targets: list[Tree] = []
    if operation == "add":
        targets = [("subtract", target, other)]
    elif operation == "subtract":
        targets = [("add", target, other) if first else ("subtract", other, target)]
    elif operation == "multiply":
        targets = [("divide", target, other)]
    elif operation == "divide" and first:
        targets = [("multiply", target, other)]
    elif operation == "negative":
        targets = [("negative", target)]
    elif operation == "abs":
        targets = [target, ("negative", target)]
    elif operation == "pow" and other == ("number", 2.0) and first:
        root = ("sqrt", ("abs", target))
        targets = [root, ("negative", root)]
    inner = operands[varying.index(True)]
    return [root for goal in targets for root in _roots(inner, coordinate, goal)]


def pieces(
    formula: Formula, values: Values, spans: Sequence[Span], aligned: str
) -> list[tuple[Any, Values]]:
    """Shares of a cell, each with the point at which to evaluate the formula for it.

    A cell that a jump crosses is cut in two there. Jumps at the `corners` of the coordinate
    `aligned` are passed over, as the grid has faces at those.
    """
    spans = [span for span in spans if formula.uses(*span)]
    spanned = {name for span in spans for name in span}
    crossing = [s for s in switches(formula) if names_in(s) & spanned and not _roots(s, aligned)]
    if not crossing:
        return [(1.0, values)]

    # Of the jumps, the one that passes nearest to the centre of each cell.
    cut, leans = _cut(crossing[0], values, spans)
    for switch in crossing[1:]:
        other_cut, other_leans = _cut(switch, values, spans)
        nearer = jnp.abs(other_cut) < jnp.abs(cut)
        cut = jnp.where(nearer, other_cut, cut)
        leans = [jnp.where(nearer, new, old) for new, old in zip(other_leans, leans, strict=True)]
    crossed = jnp.abs(cut) < 0.5

    def point(position: Any) -> Values:
        moved = dict(values)
        for span, lean in zip(spans, leans, strict=True):
            for name, (low, high) in _nudged(span).items():
                inside = (low + high) / 2 + position * lean * (high - low)
                moved[name] = jnp.where(crossed, inside, values[name])
        return moved

    share = jnp.where(crossed, 0.5 + cut, 1.0)
    return [(share, point((cut - 0.5) / 2)), (1 - share, point((cut + 0.5) / 2))]


def _sliver() -> float:
    return float(jnp.finfo(jnp.result_type(float)).eps) ** 0.5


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
