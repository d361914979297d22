"""One entry of a formula that holds a measured tensor, such as D * fibres + D0."""

from collections.abc import Callable

from fkjax.errors import InputError
from fkjax.model.formula.trees import Tree, walk

_ZERO: Tree = ("number", 0.0)


def holds_tensor(tree: Tree) -> bool:
    return any(node[0] == "data" and node[1].is_tensor for node in walk(tree))


def entry_of(tree: Tree, is_diagonal: bool, component: Callable[[Tree], Tree]) -> Tree:
    """`component` picks the entry of a table. A number that is added counts in every direction."""
    operation, *operands = tree

    def entry(operand: Tree) -> Tree:
        return entry_of(operand, is_diagonal, component)

    if not holds_tensor(tree):
        return tree if is_diagonal else _ZERO
    if operation == "table":
        return component(tree)
    if operation in ("add", "subtract", "negative"):
        return (operation, *map(entry, operands))
    are_tensors = list(map(holds_tensor, operands))
    if operation == "where" and not are_tensors[0]:
        return (operation, operands[0], *map(entry, operands[1:]))
    if are_tensors == [True, False] and operation in ("multiply", "divide"):
        return (operation, entry(operands[0]), operands[1])
    if are_tensors == [False, True] and operation == "multiply":
        return (operation, operands[0], entry(operands[1]))
    raise InputError("a tensor can only be scaled, added to, or chosen by where. Rewrite it so.")
