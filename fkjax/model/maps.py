"""Doubts about how a model reads its images."""

from collections.abc import Iterator

from fkjax.model.formula import walk
from fkjax.model.formula.jumps import tables_in
from fkjax.model.images.image import Image
from fkjax.model.model import Model, anatomy, formulas, roles


def map_doubts(model: Model) -> Iterator[str]:
    images = {name: each for name, each in model.tables.items() if isinstance(each, Image)}
    every = (*formulas(model).values(), model.mask) if images else ()
    nodes = [node for each in every if each and each.tree for node in walk(each.tree)]
    tests = (node for node in nodes if node[0] in ("equal", "not_equal"))
    as_labels = [side[1][1] for test in tests for side in test[1:] if side[0] == "table"]
    rates = (role.formula for role in roles(model).values() if role.key == "diffusion")
    unscaled = [] if ("number", 255.0) in nodes else [t for rate in rates for t in tables_in(rate)]
    for name, image in images.items():
        if image in unscaled and image.looks_like_bytes:
            yield (
                f"[tables.{name}] runs up to about 255, and the diffusion reads it so. If it is a "
                "share of tissue that was stored in bytes, divide it by 255."
            )
        if image in as_labels and not (model.image and image.grid.is_like(anatomy(model).grid)):
            yield (
                f"[tables.{name}] is tested with ==, but is averaged or interpolated first, which "
                "mixes its labels. Give each label a map of its own, of 0 and 1."
            )
        if image.is_unplaced:
            yield (
                f"[tables.{name}]: its file does not say where it lies, so it is centred on the "
                "origin, with x reversed. Give it an sform or a qform."
            )
