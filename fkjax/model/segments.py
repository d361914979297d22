"""What the labels of a scan mean, and which part of a solution each stands for."""

from dataclasses import dataclass

import numpy as np

from fkjax.errors import InputError
from fkjax.model.formula import Formula
from fkjax.model.parts import Part


@dataclass(frozen=True)
class Segment(Part):
    """The voxels of a scan that have one of these `labels` are those `where` a test holds."""

    labels: tuple[int, ...]
    where: Formula

    formula_keys = ("where",)
    required = ("labels", "where")

    def __post_init__(self) -> None:
        labels = self.labels if isinstance(self.labels, list | tuple) else [self.labels]
        is_whole = (isinstance(n, int | np.integer) and not isinstance(n, bool) for n in labels)
        if not labels or not all(is_whole) or 0 in labels:
            raise InputError("labels: give whole numbers, as [1, 4]. The background is 0.")
        vars(self)["labels"] = tuple(map(int, labels))
        super().__post_init__()
