"""Who each row belongs to: keep different animals apart, and replicates together."""

import re
import unicodedata
from typing import NamedTuple

import numpy as np

from fkjax.data.columns.column import UNKNOWN_ROLES, Column, combine, distinct, repeats
from fkjax.data.columns.table import Table
from fkjax.data.limits import MAX_NAME_LENGTH
from fkjax.data.messages import Ambiguity, counted, listed, option, quoted
from fkjax.data.options import Reading
from fkjax.data.vocabulary import ID_ROLES, arm_rank, hints_at_id
from fkjax.errors import InputError

# A name runs from the group to the animal, and then to a part of it.
_PLACE_IN_NAME = {"subject": 1, "sample": 1, "replicate": 2, "side": 2}
_UNEXPLAINED = ("", "unnamed", "label", "table", "coordinate", "other", "dose", "size", "date")


class Subjects(NamedTuple):
    """Each row's subject, by name and by number, and the columns that name it."""

    names: np.ndarray
    codes: np.ndarray
    columns: Table


class _Rows(NamedTuple):
    """Measured rows, each with its time and its occasion: what was measured, when and where."""

    times: np.ndarray
    occasions: np.ndarray

    def subjects(self, columns: list[Column]) -> np.ndarray:
        return combine(np.zeros_like(self.occasions), *columns)

    def divides(self, columns: Table, column: Column) -> bool:
        """Whether the column tells any more subjects apart."""
        return distinct(*columns, column) > self.subjects(columns).max() + 1

    def resolves(self, columns: Table, column: Column) -> bool:
        """Whether the column tells apart rows that share their subject and occasion."""
        return repeats(self.occasions, *columns, column) < repeats(self.occasions, *columns)

    def splits_series(self, columns: Table, column: Column) -> bool:
        """Whether the column divides subjects into what look like time series of their own."""
        if not self.divides(columns, column):
            return False
        finer = combine(*columns, column)
        # A few missing values may leave a series with one time.
        least = (2 if repeats(self.occasions, finer) else 1.5) * (finer.max() + 1)
        if distinct(finer, self.times) < least:
            return False
        # With no time in common, the sign is that time runs back wherever the label changes.
        keys = self.subjects(columns)
        order = np.argsort(keys, kind="stable")
        changes = (np.diff(keys[order]) == 0) & (np.diff(column.codes[order]) != 0)
        return self.resolves(columns, column) or (np.diff(self.times[order])[changes] < 0).all()

    def choice(self, table: Table, columns: Table) -> dict[str, str]:
        """For `Ambiguity`: the option that names subjects by these columns, and what it gives."""
        outcome = counted(self.subjects(columns).max() + 1, "subject")
        outcome += ", with replicates" if repeats(self.occasions, *columns) else ""
        return {option("subject", ",".join(table.arguments(columns)) or "none"): outcome}


def name_subjects(
    table: Table,
    spare: Table,
    value: Column,
    times: np.ndarray,
    occasions: np.ndarray,
    layout: str,
    reading: Reading,
) -> Subjects:
    """`spare` are the columns that are not otherwise read."""
    rows, named = _Rows(times, occasions), reading.options.subject
    if named is None:
        columns = _identify(table, spare, value, rows)
        # Sorted, so that names do not depend on the order of the file's columns.
        columns.sort(key=lambda each: (_PLACE_IN_NAME.get(each.role, 0), each.heading.lower()))
    else:
        columns = Table(table.find(name, "--subject") for name in named)
        columns += spare.having("side") - columns if columns else []
    codes = rows.subjects(columns)
    if count := repeats(occasions, codes):
        reading.note(f"{counted(count, 'replicate')} kept")
        is_named = any(column.labels != ["all"] for column in columns)
        if is_named and repeats(occasions, codes, *spare.having("replicate")):
            if layout == "rows" and named is None:
                choices = rows.choice(table, columns)
                for row in spare.having("row").where(lambda each: rows.resolves(columns, each)):
                    choices |= rows.choice(table, columns + [row])
                raise Ambiguity(
                    f"a subject has two values at one time, as names in {columns.headings} or "
                    "times repeat. A length and a width need those headings.",
                    choices,
                )
            reading.warn(
                "Values that share a subject and a time are kept as replicates. If they are "
                "different animals, the columns that name a subject must tell them apart."
            )
    if columns and (layout != "columns" or len(columns) > 1):
        reading.note(f"subject from {columns.headings}")
    return Subjects(np.array(_names(columns, codes, reading))[codes], codes, columns)


def _identify(table: Table, spare: Table, value: Column, rows: _Rows) -> Table:
    """The columns that tell subjects apart. One of which that is in doubt is refused."""
    ids = spare.filled("subject") + spare.filled("sample")
    # Beside another id, one that differs in every row only numbers the rows.
    ids = ids.where(lambda column: not column.is_distinct) or ids
    groups = spare.filled("group", "side") + (ids - ids[:1]).having("subject")
    columns = Table(ids[:1] or _unnamed_id(spare, groups, rows))
    # One animal's replicates are repeated readings; elsewhere each is a well of its own.
    wells = [] if columns.having("subject") else spare.having("replicate")
    arms = spare.having("", "label").where(lambda each: ids and arm_rank(each.heading) == 0)
    for column in groups + spare.having("dose") + (ids - ids[:1]).having("sample") + arms:
        if rows.resolves(columns, column) and (
            column in groups or rows.splits_series(columns, column)
        ):
            columns.append(column)
    unexplained = spare.having(*_UNEXPLAINED)
    names = groups + unexplained.worded().having("table") + unexplained.worded()
    for column in dict.fromkeys(names + wells + unexplained):
        splits = rows.divides if column in groups else rows.splits_series
        if column in columns or not splits(columns, column):
            continue
        is_name = not ids and (column in names or column.role == "table")
        if not (is_name or column in wells or column.role == "side"):
            raise _same_or_different(table, columns, column, value, rows)
        columns.append(column)
    return columns


def _unnamed_id(spare: Table, groups: Table, rows: _Rows) -> list[Column]:
    """Where no heading names the subjects, the column of whole numbers that does, if any."""
    named = groups + spare.having("dose", "replicate")
    named += spare.having(*UNKNOWN_ROLES).worded().where(lambda column: column.recurs)
    codes = [
        column
        for column in spare.having("label")
        if column.is_whole and rows.divides(named, column)
        if hints_at_id(column.heading) or rows.splits_series(named, column)
    ]
    best = Table(sorted(codes, key=lambda c: (not hints_at_id(c.heading), -len(c.labels)))[:1])
    best.cast("subject")
    return best


def _same_or_different(
    table: Table, columns: Table, doubtful: Column, value: Column, rows: _Rows
) -> InputError:
    apart, together = rows.choice(table, columns + [doubtful]), rows.choice(table, columns)
    # A label that cuts a series short, and resolves nothing, is more likely a slip or a phase.
    are_several = rows.resolves(columns, doubtful) or rows.splits_series(columns, doubtful)
    choices = apart | together if are_several else together | apart
    if len(doubtful.labels) <= 8:  # It may say what was measured.
        choices |= table.row_choices(doubtful, value, np.arange(table.height))
    where = f"within one {columns.headings}" if columns else "at one time"
    hint = " For a profile, head the values 'density'." if doubtful.role == "coordinate" else ""
    return Ambiguity(f"column {quoted(doubtful.heading)} varies {where}.{hint}", choices)


def joined_names(columns: Table, codes: np.ndarray) -> list[list[str]]:
    """For each code, the cells of the columns that name it."""
    examples = np.zeros(codes.max() + 1, int)
    examples[codes] = np.arange(len(codes))
    names: list[list[str]] = [[] for _ in examples]
    for column in columns:
        if len(longest := max(column.labels, key=len)) > MAX_NAME_LENGTH:
            raise column.fault(longest, f"is over the limit of {MAX_NAME_LENGTH} characters.")
        # Programs that store ids as floating point write mouse 7 as 7.0.
        ending = ".0" if all(re.fullmatch(r"\d+\.0", label) for label in column.labels) else ""
        for name, row in zip(names, examples.tolist(), strict=True):
            name.append(column.cells[row].removesuffix(ending))
    return names


def _names(columns: Table, codes: np.ndarray, reading: Reading) -> list[str]:
    for column in columns if len(columns) == 1 else columns.having(*ID_ROLES):
        column.refuse(~column.each(bool), "the subject is not named. Fill it in.")
    names = ["/".join(cells) or "all" for cells in joined_names(columns, codes)]
    if len(set(names)) < len(names):
        raise InputError(f"joining {columns.headings} with '/' confuses subjects. Rename them.")
    spellings: dict[str, str] = {}
    for name in names:
        folded = unicodedata.normalize("NFKC", name).casefold().replace(" ", "")
        if (other := spellings.setdefault(folded, name)) != name:
            reading.warn(f"{listed([other, name])} were read as different subjects.")
            break
    return names
