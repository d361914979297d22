"""Outcomes: one number each for a whole run, such as the time of progression."""

from collections.abc import Collection
from dataclasses import replace

from fkjax.model.formula import Formula, names_in
from fkjax.model.formula.trees import Reading, Tree, rewritten, value_of
from fkjax.model.model import Model, system
from fkjax.model.parts import Field, Named
from fkjax.model.reduction import with_parts

_ZERO: Tree = ("number", 0.0)
_SIDES = ("gain", "loss")


def with_outcomes(model: Model, names: Collection[str]) -> Model:
    """The model whose runs follow these outcomes, with a hidden field for each integral.

    Until then they are no part of its `system`, and so cost nothing and change no method.
    """
    parts = system(model)
    if not names or set(names) <= parts.outcomes.keys():
        return model
    fields = dict(parts.fields)

    def accumulated(node: Tree) -> Tree | None:
        if node[0] != "name" or not isinstance(node[1], Reading) or node[1].kind != "integral":
            return None
        # A field is never negative, so gains and losses have one each.
        for side in _SIDES:
            tree = (side, node[1].tree)
            fields[f"{node[1][1:]} {side}"] = Field(Formula(node[1], tree, names_in(tree)))
        gain, loss = (("name", value_of(f"{node[1][1:]} {side}")) for side in _SIDES)
        return ("name", Reading.of("at", ("subtract", gain, loss), ("number", model.duration)))

    outcomes = Named(
        (name, each.with_tree(rewritten(each.tree or _ZERO, accumulated)))
        for name, each in model.outcomes.items()
        if name in names
    )
    return with_parts(model, replace(parts, fields=Named(fields), outcomes=outcomes))
