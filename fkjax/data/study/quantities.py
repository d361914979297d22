"""Which rows hold what is to be fitted: those asked for, and those of the right quantity."""

from dataclasses import replace
from itertools import compress

import numpy as np

from fkjax.data.cells import is_missing
from fkjax.data.columns.column import UNKNOWN_ROLES, Column
from fkjax.data.columns.table import Table, comparable
from fkjax.data.labels import Names, label_of, model_label
from fkjax.data.messages import Ambiguity, counted, listed, option, quoted
from fkjax.data.observations import OBSERVABLES
from fkjax.data.options import Reading
from fkjax.data.study.events import dose_rows
from fkjax.data.vocabulary import NEVER_FITTED, plain, role_of
from fkjax.errors import InputError, suggest

# These columns describe an observation, so choosing by them says nothing about the doses.
_OF_OBSERVATIONS = ("quantity", "compartment", "mdv", "unit", "censored", "limit", "chosen_time")


def keep_where(table: Table, reading: Reading) -> np.ndarray:
    """Keep the rows that `--where` asks for, and their subjects' doses. Says which were asked."""
    asked = np.ones(table.height, bool)
    for name, values in reading.options.where.items():
        if name.lower() == "quantity" and len(values) == 1 and not table.matching(name):
            # In a wide table, each quantity has become a column.
            reading.options = replace(reading.options, value=reading.options.value or values[0])
            continue
        column = table.find(name, "--where")
        matches, is_dose = _rows_where(column, values), dose_rows(table)
        reading.note(f"only {quoted(name)} = {listed(values)}")
        spared = is_dose & (column.role != "evid")
        if column.role not in _OF_OBSERVATIONS:
            # A label that no observation has, such as '.', only marks the row as a dose.
            spared &= ~np.isin(column.codes, column.codes[~is_dose])
        kept = matches | spared
        if (is_dose & ~kept).any():
            reading.note(f"{counted(is_dose & ~kept, 'row')} of doses left out with the rest")
        table.keep(kept)
        asked = (asked & matches)[kept]
    return asked


def _rows_where(column: Column, values: list[str]) -> np.ndarray:
    """Which cells read as one of the values."""
    if not values:
        raise InputError(f"--where gives no value for column {quoted(column.heading)}.")
    kept: set[str] = set()
    for value in values:
        found = [label for label in column.labels if label == value] or [
            label for label in column.labels if comparable(label) == comparable(value)
        ]
        if not found:
            raise InputError(
                f"--where: no row has {quoted(value)} in column {quoted(column.heading)}. "
                + suggest(value, [label[:60] for label in column.labels[:1000]])
            )
        kept.update(found)
    return column.each(kept.__contains__)


def fitted_rows(table: Table, value: Column, rows: np.ndarray, reading: Reading) -> np.ndarray:
    """Which of the rows hold what a model gives, where one column holds several quantities."""
    names, asked = reading.options.names, table.matching(*reading.options.where)
    free = table - [value] - table.matching(*(reading.options.subject or ()))
    unknown = set(free.having(*UNKNOWN_ROLES, "value", "size").worded())
    for column in free.where(lambda c: c in unknown or c.role in ("quantity", "compartment")):
        measured = np.flatnonzero(rows & value.filled)
        labels = [column.labels[code] for code in np.unique(column.codes[measured]).tolist()]
        if column in unknown:
            if not _name_quantities(labels, names):
                continue
            column.role = "quantity"
        if not labels or column.is_empty or column.holds == "date":
            continue
        if column in asked and len(labels) == 1:
            continue
        left = [e for e in labels if role_of(e) in NEVER_FITTED and not model_label(e, names)]
        fitted = [label for label in labels if label not in left]
        if not fitted or not _is_one_size(fitted, labels, names) or (column in asked and left):
            choices = table.row_choices(column, value, measured)
            raise Ambiguity(f"column {quoted(column.heading)} says what was measured.", choices)
        if left:
            is_left = rows & column.each(left.__contains__)
            proposal = option("where", f"{table.arguments([column])[0]}={left[0]}")
            reading.warn(
                f"Read {listed(fitted)} and left out {counted(is_left, 'row')} of {listed(left)}. "
                f"To read another quantity, name it, as in {proposal}."
            )
            rows = rows & ~is_left
    return rows


def _name_quantities(labels: list[str], names: Names) -> bool:
    """Whether a column, whatever its heading, has cells such as 'volume' and 'body weight'."""
    if not 1 <= len(labels) <= 30 or "" in labels:
        return False
    if all(model_label(label, names) for label in labels):
        return True
    roles = ("value", "weight", "width", *OBSERVABLES)
    return any(len(label) > 1 and role_of(label) in roles for label in labels)


def _is_one_size(fitted: list[str], labels: list[str], names: Names) -> bool:
    """Whether at most one label is a size, and plainly so unless it is the only label."""
    sizes = [label for label in fitted if label_of(label, names).observable == "population"]
    if len({comparable(label) for label in labels}) == 1:
        return True
    are_sizes = all(role_of(label) in ("value", "size") for label in sizes)
    return are_sizes and len({plain(label) for label in sizes}) <= 1


def only_unit(table: Table, role: str, value: Column, rows: np.ndarray) -> str:
    """The unit that a column of units gives to the rows of a mask, which must agree."""
    for column in table.having(role):
        if role == "unit" and plain(column.heading).startswith(("dose", "amt", "amount")):
            continue
        cells = dict.fromkeys(compress(column.cells, rows.tolist()))
        units = {plain(cell).replace(" ", ""): cell for cell in cells if not is_missing(cell)}
        if len(units) > 1:
            cause = f"column {quoted(column.heading)} mixes units. Convert them, or keep one."
            raise Ambiguity(cause, table.row_choices(column, value, np.flatnonzero(rows)))
        if units:
            return next(iter(units.values()))
    return ""
