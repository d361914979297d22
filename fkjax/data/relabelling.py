"""`--observable`: what a table's values are, where the table does not say so in a model's words."""

from dataclasses import replace

import numpy as np

from fkjax.data.labels import has_place, split_label
from fkjax.data.messages import listed, quoted
from fkjax.data.observations import COORDINATES, Data
from fkjax.errors import InputError


def relabelled(data: Data, name: str) -> Data:
    """The data with their one quantity, or else the one that was given no name, called `name`."""
    place, label = f"{data.source}: --observable {quoted(name)}", split_label(name)
    if label is None:
        raise InputError(f"{place}: give one of the model's names, such as conc or oxygen:x=0.5.")
    found = list(dict.fromkeys(data.observable.tolist()))
    unnamed = found if len(found) == 1 else [o for o in found if o in ("population", "density")]
    if len(unnamed) != 1 or label.observable in {*found} - {*unnamed}:
        raise InputError(
            f"{place}: the table holds several quantities ({listed(found)}). Choose one with "
            "--value or --where, or name each in the table."
        )
    rows = data.observable == unnamed[0]
    is_placed = np.isfinite([getattr(data, axis)[rows] for axis in COORDINATES]).any()
    if is_placed and (label.place or not has_place(label.observable)):
        raise InputError(f"{place}: the table gives places. Name a density or a field, with none.")
    description = f"{data.description.removesuffix('.')}; the values are {quoted(name)}."
    return replace(data, observable=np.where(rows, name, data.observable), description=description)
