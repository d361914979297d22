"""Who each row belongs to: keep different animals apart, and replicates together."""

import re
from collections.abc import Iterable

import numpy as np

from fkjax.data.grid import MAX_NAME_LENGTH, Account, counted, listed, quoted
from fkjax.data.options import Options
from fkjax.data.table import Column, Table, find_column, headings, with_role
from fkjax.errors import InputError


def _combine(size: int, arrays: Iterable[np.ndarray]) -> np.ndarray:
    """Codes 0, 1, 2, ..., equal for two rows just where every array is equal (or NaN)."""
    codes = np.zeros(size, np.int64)
    for array in arrays:
        distinct, inverse = np.unique(array, return_inverse=True)
        codes = np.unique(codes * len(distinct) + inverse, return_inverse=True)[1]
    return codes


class _Rows:
    """Measured rows, each with its time and its occasion: what was measured, when and where."""

    def __init__(self, times: np.ndarray, occasion: list[np.ndarray]) -> None:
        self.times, self.occasions = times, _combine(len(times), [times, *occasion])

    def keys(self, columns: Table, *arrays: np.ndarray) -> np.ndarray:
        return _combine(len(self.times), [*arrays, *(column.codes for column in columns)])

    def subjects(self, columns: Table, *arrays: np.ndarray) -> int:
        return int(self.keys(columns, *arrays).max()) + 1

    def repeats(self, columns: Table) -> int:
        """How many rows share their subject and occasion with an earlier row."""
        return len(self.times) - self.subjects(columns, self.occasions)

    def splits_series(self, columns: Table, column: Column) -> bool:
        """Whether the column divides subjects into what look like time series of their own."""
        finer = [*columns, column]
        count = self.subjects(finer)
        if count == self.subjects(columns):
            return False
        if self.subjects(finer, self.times) < 2 * count:
            return False
        if self.repeats(finer) < self.repeats(columns):
            return True
        # With no time in common, the sign is that time runs back wherever the label changes.
        keys = self.keys(columns)
        order = np.argsort(keys, kind="stable")
        changes = (np.diff(keys[order]) == 0) & (np.diff(column.codes[order]) != 0)
        return bool((np.diff(self.times[order])[changes] < 0).all())


def name_subjects(
    table: Table,
    spare: Table,
    times: np.ndarray,
    occasion: list[np.ndarray],
    layout: str,
    options: Options,
    account: Account,
) -> tuple[list[str], Table]:
    """Each row's subject, and the columns that name it. `spare` are those not otherwise read."""
    rows = _Rows(times, occasion)
    if options.subject is None:
        columns = _identify(spare, rows)
        # Groups, then the id, so that names do not depend on the order of the file's columns.
        columns.sort(key=lambda each: (each.role in ("subject", "sample"), each.heading.lower()))
    else:
        columns = [find_column(table, name, "--subject") for name in options.subject]
    if repeats := rows.repeats(columns):
        account.notes.append(f"{counted(repeats, 'replicate')} kept")
        is_named = any(column.labels != ["all"] for column in columns)
        if is_named and rows.repeats(columns + with_role(spare, "replicate")):
            if layout == "rows" and options.subject is None:
                raise InputError(
                    f"a subject has two values at one time, as names in {headings(columns)} or "
                    "times repeat. Give each animal its own name, or confirm that these are "
                    f"replicates with {_option(columns)}."
                )
            account.warnings.append(
                "Values that share a subject and a time are kept as "
                "replicates. If they are different animals, give --subject all the columns "
                "that tell them apart."
            )
    return _names(columns, rows, account), columns


def _identify(spare: Table, rows: _Rows) -> Table:
    ids = with_role(spare, "subject") + with_role(spare, "sample")
    ids = [column for column in ids if not column.is_empty]
    # Beside another id, one that differs in every row only numbers the rows.
    ids = [column for column in ids if len(column.labels) < len(column.cells)] or ids
    columns = ids[:1]
    groups = [column for column in with_role(spare, "group") if not column.is_empty]
    groups += with_role(ids[1:], "subject")
    for column in groups + with_role(spare, "dose") + with_role(ids[1:], "sample"):
        is_finer = rows.repeats([*columns, column]) < rows.repeats(columns)
        if is_finer and (column in groups or rows.splits_series(columns, column)):
            columns.append(column)
    unknown = with_role(spare, "", "unnamed", "coordinate", "other", "dose", "size", "date")
    for column in groups + unknown:
        if column in columns or len(column.labels) == 1:
            continue
        finer = [*columns, column]
        if column in groups:
            is_doubtful = rows.subjects(finer) > rows.subjects(columns)
        else:
            is_doubtful = rows.splits_series(columns, column)
        if not is_doubtful:
            continue
        if not ids and (column in groups or not column.has_numbers):
            columns = finer
            continue
        hint = " For a profile, head the values 'density'." if column.role == "coordinate" else ""
        raise InputError(
            f"column {quoted(column.heading)} varies "
            f"{f'within one {headings(columns)}' if columns else 'at one time'}. "
            f"If it tells subjects apart, give {_option(finer)}; if not, {_option(columns)}.{hint}"
        )
    return columns


def _option(columns: Table) -> str:
    names = ",".join(column.heading for column in columns) or "none"
    return "--subject " + (names if re.fullmatch(r"[\w,]+", names) else repr(names))


def _names(columns: Table, rows: _Rows, account: Account) -> list[str]:
    for column in columns:
        if "" in column.labels and (len(columns) == 1 or column.role in ("subject", "sample")):
            raise InputError(
                f"{column.place(column.cells.index(''))}: the subject is not named. Fill it in."
            )
        longest = max(column.labels, key=len)
        if len(longest) > MAX_NAME_LENGTH:
            raise column.fault(longest, f"is over the limit of {MAX_NAME_LENGTH} characters.")
    # Programs that store ids as floating point write mouse 7 as 7.0.
    floats = [all(re.fullmatch(r"\d+\.0", label) for label in column.labels) for column in columns]
    keys = rows.keys(columns)
    names = [
        "/".join(
            column.cells[row].removesuffix(".0" if is_float else "")
            for column, is_float in zip(columns, floats, strict=True)
        )
        or "all"
        for row in np.unique(keys, return_index=True)[1].tolist()
    ]
    if len(set(names)) < len(names):
        raise InputError(f"joining {headings(columns)} with '/' confuses subjects. Rename them.")
    spellings: dict[str, str] = {}
    for name in names:
        other = spellings.setdefault(name.casefold().replace(" ", ""), name)
        if other != name:
            account.warnings.append(f"{listed([other, name])} were read as different subjects.")
            break
    return [names[key] for key in keys.tolist()]
