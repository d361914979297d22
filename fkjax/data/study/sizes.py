"""A measure's cells to sizes, working out volumes from caliper readings."""

import re

import numpy as np

from fkjax.data.cells import BELOW_LIMIT, dimensions
from fkjax.data.columns.column import Column
from fkjax.data.columns.numbers import ABOVE, BELOW, caliper_volume, read_sizes
from fkjax.data.messages import counted, quoted
from fkjax.data.options import Reading
from fkjax.data.study.measures import Measure
from fkjax.errors import InputError

_NOT_A_NUMBER = re.compile(r"[^\d.,]")
_TWO_LENGTHS = "volume = length × width² / 2"
_THREE_LENGTHS = "volume = π/6 × length × width × height"


def read_measure(measure: Measure, reading: Reading) -> tuple[np.ndarray, np.ndarray, str]:
    """The values, NaN where missing, the side on which each is censored, and their unit."""
    readings = read_sizes(measure.columns, reading)
    if len(readings) == 1:
        return *readings[0], _unit(measure.columns[0], readings[0][0], reading)
    for column, (values, _) in zip(measure.columns, readings, strict=True):
        column.refuse(values < 0, "a length cannot be negative.")
        for cell in filter(_NOT_A_NUMBER.search, column.words):
            if (BELOW_LIMIT.fullmatch(cell) and not reading.is_missing(cell)) or dimensions(cell)[
                0
            ]:
                raise column.fault(cell, "is not one length. Write that, or its limit, as in '<2'.")
    units = {column.unit for column in measure.columns} - {""}
    if len(units) > 1:
        raise InputError(f"{measure.columns.headings} differ in unit. Convert them to one.")
    lengths, sides = (np.array(each) for each in zip(*readings, strict=True))
    reading.note(_TWO_LENGTHS if len(lengths) == 2 else _THREE_LENGTHS)
    if len(lengths) == 2 and (swapped := int((lengths[1] > lengths[0]).sum())):
        reading.warn(f"Width exceeds length in {counted(swapped, 'row')}; the shorter was squared.")
    is_unbounded = (sides == BELOW).any(axis=0) & (sides == ABOVE).any(axis=0)
    measure.columns[0].refuse(is_unbounded, "limits on both sides say nothing of the volume.")
    return caliper_volume(*lengths), np.sign(sides.sum(axis=0)), "".join(f"{u}³" for u in units)


def _unit(column: Column, values: np.ndarray, reading: Reading) -> str:
    """The column's unit, which is cubed if its cells are caliper readings such as '6.9 x 5'."""
    if not re.search("[xX×*]", "".join(column.cells)):
        return column.unit
    parts = {label: dimensions(label.lstrip("<>=≤≥ ")) for label in column.labels}
    counts = column.each(lambda label: len(parts[label][0]))
    if not counts.any():
        return column.unit
    column.refuse(
        (counts == 0) & (column.rough > 0),
        "one number among caliper readings could be a length or a volume. Write both lengths.",
    )
    for count, formula in ((2, _TWO_LENGTHS), (3, _THREE_LENGTHS)):
        if count in counts:
            reading.note(formula)
    if {2, 3} <= set(counts[values > 0].tolist()):
        reading.warn("Cells give two lengths or three, so two formulas were used.")
    units = {unit for unit in ("mm", "cm") if unit in column.unit}
    units.update(*(written for _, written in parts.values()))
    if len(units) > 1:
        raise InputError(f"column {quoted(column.heading)} mixes mm and cm. Convert them to one.")
    return "".join(f"{unit}³" for unit in units)
