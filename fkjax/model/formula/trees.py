"""Reading and rewriting the trees of formulas, and the names by which they refer to the state."""

import hashlib
from collections.abc import Callable, Collection, Iterator
from functools import lru_cache
from typing import Any

# ("number", 2.0), ("name", "rho"), or (operation, operand, ...). A table's lookup is
# ("table", ("data", the Table), its coordinates...), and then any parameter that holds its values.
Tree = tuple[Any, ...]

LEAVES = ("number", "name", "data")
COORDINATES = frozenset("taxyzr")
STATE = "@"  # starts the names of what the solver computes, which no user's name can
TOTAL = "total"
READINGS = ("first", "at", "final", "integral", "highest", "lowest")
INTEGRATE = f"{STATE}integrate"  # among a formula's values: the function that gives an Integral


def value_of(name: str) -> str:
    """A field, or the density of a population over all ages."""
    return STATE + name


def count_of(name: str) -> str:
    return f"{STATE}count:{name}"


class Integral(str):
    """The name of count(formula). It hides the `integrand`, which alone varies in space."""

    integrand: Tree

    @staticmethod
    def of(integrand: Tree) -> "Integral":
        name = Integral(count_of(f"of {_digest(integrand)}"))
        name.integrand = integrand
        return name


def integrals_in(names: Collection[str]) -> list[Integral]:
    """Those among these names, each after any within it."""
    own = sorted(name for name in names if isinstance(name, Integral))
    return [each for name in own for each in (*integrals_in(names_in(name.integrand)), name)]


class Reading(str):
    """The name of one number that an outcome reads from a whole run, as highest(drug) is.

    `kind` is one of READINGS, `tree` what is read, and `time` when, if it is read at one time.
    """

    kind: str
    tree: Tree
    time: Tree | None

    @staticmethod
    def of(kind: str, tree: Tree, time: Tree | None = None) -> "Reading":
        name = Reading(f"{STATE}{kind} of {_digest((tree, time))}")
        name.kind, name.tree, name.time = kind, tree, time
        return name


def readings_in(names: Collection[str]) -> list[Reading]:
    return sorted(name for name in names if isinstance(name, Reading))


def _digest(tree: Tree) -> str:
    return hashlib.sha256(repr(tree).encode()).hexdigest()[:16]


def own_density(population: str) -> str:
    """What u stands for: the density at each age. The population of [equation] is called ""."""
    return f"{STATE}u:{population}"


def state_in(names: Collection[str]) -> frozenset[str]:
    return frozenset(name for name in names if name.startswith(STATE))


def variables_in(tree: Tree) -> frozenset[str]:
    """The names that are not parameters: coordinates, and the state."""
    names = names_in(tree)
    return (names & COORDINATES) | state_in(names)


def walk(tree: Tree) -> Iterator[Tree]:
    yield tree
    if tree[0] not in LEAVES:
        for operand in tree[1:]:
            yield from walk(operand)


@lru_cache(maxsize=4096)
def names_in(tree: Tree) -> frozenset[str]:
    return frozenset(node[1] for node in walk(tree) if node[0] == "name")


def rewritten(tree: Tree, rule: Callable[[Tree], Tree | None]) -> Tree:
    """The tree with each node replaced for which the rule has a replacement, outermost first."""
    if (replacement := rule(tree)) is not None:
        return replacement
    if tree[0] in LEAVES:
        return tree
    return (tree[0], *(rewritten(operand, rule) for operand in tree[1:]))


def complement(tree: Tree) -> Tree | None:
    """1 - tree without the cancellation in 1 - (1 - s), or None if it holds no such s."""
    one, (operation, *parts) = ("number", 1.0), tree
    if operation == "subtract" and parts[0] == one:
        return parts[1]
    if operation == "negative" and parts[0][0] == "expm1":
        return ("exp", parts[0][1])
    if operation not in ("where", "multiply"):
        return None
    sides = parts[-2:]
    if not any(exact := [complement(each) for each in sides]):
        return None
    left, right = (own or ("subtract", one, each) for own, each in zip(exact, sides, strict=True))
    if operation == "where":
        return ("where", parts[0], left, right)
    return ("add", left, ("multiply", sides[0], right))
