"""Which columns and rows hold what is to be fitted."""

import math
from dataclasses import dataclass

import numpy as np

from fkjax.data.cells import BELOW_LIMIT, is_missing
from fkjax.data.grid import Account, counted, listed, quoted
from fkjax.data.numbers import NumberReader
from fkjax.data.observations import OBSERVABLES
from fkjax.data.options import Options
from fkjax.data.table import Column, Table, find_column, headings, take, with_role
from fkjax.data.vocabulary import plain, role_of, split_unit
from fkjax.errors import InputError

_NEVER_FITTED = ("weight", "other", "dose")


@dataclass
class Measure:
    """One column of values, or the two or three caliper columns that give a volume."""

    observable: str
    columns: Table


def keep_fitted_rows(table: Table, options: Options, account: Account) -> Table:
    """Where one column holds several quantities, keep the rows of those that a model gives."""
    named = {find_column(table, name, "--where") for name in options.where}
    chosen = {find_column(table, name, "--subject") for name in options.subject or ()}
    for column in table:
        if plain(column.heading) in ("mdv", "evid") and column not in named:
            if set(column.labels) - {"0", "0.0", ".", ""}:
                raise InputError(
                    f"column {quoted(column.heading)} marks rows that are not measurements. "
                    f"Leave them out with --where {column.heading}=0."
                )
        elif column not in chosen and _names_quantities(column):
            column.role = "quantity"
    for column in table:
        if column.role != "quantity" or column.is_empty:
            continue
        if column in named and len(column.labels) == 1:
            continue
        labels = [label for label in column.labels if role_of(label) not in _NEVER_FITTED]
        sizes = [label for label in labels if observable_named(label) == "population"]
        is_clear = len({plain(label) for label in sizes}) <= 1 and (
            len(column.labels) == 1 or all(role_of(label) in ("value", "size") for label in sizes)
        )
        if not labels or not is_clear or (column in named and labels != column.labels):
            raise InputError(
                f"column {quoted(column.heading)} names the quantity as {listed(column.labels)}. "
                f"Choose what to fit, as in --where "
                f"{quoted(column.heading + '=' + (labels or column.labels)[0])}."
            )
        if labels != column.labels:
            kept = set(labels)
            rows = [row for row, cell in enumerate(column.cells) if cell in kept]
            account.warnings.append(
                f"Read {listed(labels)} and left out "
                f"{counted(len(column.cells) - len(rows), 'row')} of "
                f"{listed([label for label in column.labels if label not in kept])}. "
                "Choose another quantity with --where."
            )
            return keep_fitted_rows(take(table, rows), options, account)
    return table


def _names_quantities(column: Column) -> bool:
    """Whether a column, whatever its heading, has cells such as 'volume' and 'body weight'."""
    if column.role not in ("", "unnamed", "value", "size") or not 1 <= len(column.labels) <= 30:
        return False
    if column.has_numbers or "" in column.labels:
        return False
    roles = ("value", "weight", "width", *OBSERVABLES)
    return any(len(label) > 1 and role_of(label) in roles for label in column.labels)


def observable_named(label: str) -> str:
    role = role_of(label)
    return role if role in OBSERVABLES else "population"


def find_measures(table: Table, time: Column, options: Options) -> list[Measure]:
    def observable(column: Column) -> str:
        name = observable_named(column.heading)
        # With no position or age beside it, a density is a plain measure of size.
        return "population" if name == "density" and not with_role(table, "coordinate") else name

    if options.value:
        column = find_column(table, options.value, "--value")
        if column is time:
            raise InputError(f"{quoted(column.heading)} is the time. Give another --value.")
        return [Measure(observable(column), [column])]
    taken = {time, *(find_column(table, name, "--subject") for name in options.subject or ())}
    if options.sd and options.sd.lower() != "none":
        taken.add(find_column(table, options.sd, "--sd"))
    free = [column for column in table if column not in taken]
    numeric = [column for column in free if column.has_numbers]
    named = [column for column in with_role(free, *OBSERVABLES) if not column.is_empty]
    measures = [Measure(observable(column), [column]) for column in named]
    sizes = [measure.columns[0] for measure in measures if measure.observable == "population"]
    measures = [measure for measure in measures if measure.observable != "population"]
    values = with_role(free, "value")
    sizes += [column for column in values if not column.is_empty]
    calipers = with_role(numeric, "length") + with_role(numeric, "width")
    if not sizes and [column.role for column in calipers] == ["length", "width"]:
        return [Measure("population", calipers + with_role(numeric, "height")[:1]), *measures]
    sizes += [column for column in with_role(numeric, "size") if not sizes or not values]
    if not sizes and not measures:
        sizes = values or with_role(numeric, "average") + with_role(numeric, "", "unnamed")
        sizes = sizes or [
            column
            for column in with_role(numeric, "count", "coordinate")
            if plain(split_unit(column.heading)[0]) != "age"
        ]
        if not sizes:
            raise InputError(
                f"none of the columns {headings(table)} is clearly a measure of size. "
                "Name the one to fit with --value."
            )
    if len(sizes) > 1:
        raise InputError(f"the value could be {headings(sizes)}. Choose one with --value.")
    return [Measure("population", [column]) for column in sizes] + measures


def read_measure(
    measure: Measure, reader: NumberReader, account: Account
) -> tuple[np.ndarray, np.ndarray, str]:
    """The values, NaN where missing, which of them are detection limits, and their unit."""
    readings = [reader.read_censored(column) for column in measure.columns]
    if len(readings) == 1:
        return *readings[0], measure.columns[0].unit
    for column, (values, _) in zip(measure.columns, readings, strict=True):
        if (values < 0).any():
            raise column.fault(column.cells[int((values < 0).argmax())], "is a negative length.")
        if reader.options.detection_limit is not None:
            for cell in filter(BELOW_LIMIT.fullmatch, column.labels):
                if not reader.is_missing(cell):
                    raise column.fault(cell, "gives no length. Write its limit, as in '<2'.")
    units = {column.unit for column in measure.columns} - {""}
    if len(units) > 1:
        raise InputError(f"{headings(measure.columns)} differ in unit. Convert them to one.")
    length, width, *height = (values for values, _ in readings)
    if height:
        volume = math.pi / 6 * length * width * height[0]
        account.notes.append("volume = π/6 × length × width × height")
    else:
        volume = np.maximum(length, width) * np.minimum(length, width) ** 2 / 2
        account.notes.append("volume = length × width² / 2")
        if swapped := int((width > length).sum()):
            account.warnings.append(
                f"Width exceeds length in {counted(swapped, 'row')}; the shorter was squared."
            )
    censored = np.any([below for _, below in readings], axis=0)
    return volume, censored, "".join(f"{unit}³" for unit in units)


def only_unit(table: Table, role: str, rows: np.ndarray) -> str:
    """The unit that a column of units gives to those rows, which must agree."""
    for column in with_role(table, role):
        cells = dict.fromkeys(column.cells[row] for row in rows.tolist())
        units = {plain(cell).replace(" ", ""): cell for cell in cells if not is_missing(cell)}
        if len(units) > 1:
            found = list(units.values())
            raise InputError(
                f"column {quoted(column.heading)} mixes the units {listed(found)}. Convert them, "
                f"or choose one, as in --where {quoted(column.heading + '=' + found[0])}."
            )
        if units:
            return next(iter(units.values()))
    return ""
