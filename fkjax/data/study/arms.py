"""Which arm of the study each subject is in."""

import unicodedata
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from fkjax.data.cells import is_number
from fkjax.data.columns.column import BLANK, Column, combine, distinct
from fkjax.data.columns.table import Table
from fkjax.data.messages import Ambiguity, listed, option, quoted
from fkjax.data.options import Reading
from fkjax.data.study.subjects import Subjects, joined_names
from fkjax.data.tables.joining import JOINED
from fkjax.data.vocabulary import ID_ROLES, arm_rank, names_a_control, role_of, time_in_heading
from fkjax.errors import InputError


def unify_arms(table: Table, reading: Reading) -> None:
    """Spell each arm one way, its commonest, whatever its letter case and spacing."""
    named = table.matching(*(reading.options.group or ()))
    named.having("", "unnamed", "label").cast("group")
    for column in table:
        if column in named or (
            arm_rank(column.heading) is not None and column.role not in ID_ROLES
        ):
            _spell_one_way(column, reading)


def _spell_one_way(column: Column, reading: Reading) -> None:
    spellings = defaultdict(list)
    for label, _ in Counter(column.cells).most_common():
        folded = unicodedata.normalize("NFKC", label).casefold()
        spellings[" ".join(folded.split()).removesuffix(".") or label].append(label)
    variants = [labels for labels in spellings.values() if len(labels) > 1]
    for labels in variants[:8]:
        reading.warn(f"{listed(labels)} in {quoted(column.heading)} were read as one arm.")
    if usual := {label: labels[0] for labels in variants for label in labels}:
        column.become(replace(column, cells=[usual.get(cell, cell) for cell in column.cells]))


def find_arms(
    table: Table, spare: Table, subjects: Subjects, reading: Reading
) -> tuple[np.ndarray | None, Table]:
    """Each row's arm, or None if there are none, and the columns that name it."""
    # Where subjects are pooled, each row keeps its own arm.
    owners, named = (
        subjects.codes if subjects.columns else np.arange(table.height),
        reading.options.group,
    )
    if named is None:
        columns = spare.where(lambda column: _rank(column) is not None)
    else:
        columns = Table(dict.fromkeys(table.find(name, "--group") for name in named))
    arms = {}  # Each column that is the same throughout a subject, with its blanks filled.
    for column in columns:
        if arm := column.of_each(owners, ~column.each(BLANK.__contains__)):
            arms[column] = arm
        elif named:
            raise _not_an_arm(column, subjects, table)
    chosen = columns if named else _fewest(arms, int(owners.max()) + 1)
    if not chosen:
        return None, chosen
    reading.note(f"arm from {chosen.headings}")
    parts = Table(arms[column] for column in chosen)
    codes = combine(*parts)
    return np.array(["/".join(filter(None, each)) for each in joined_names(parts, codes)])[
        codes
    ], chosen


def _fewest(arms: dict[Column, Column], subjects: int) -> Table:
    """The fewest of the usual columns that tell all arms apart."""
    varied = Table(arms).where(lambda column: len(arms[column].labels) > 1)
    # A dose worked out from each animal's weight makes no arm.
    varied -= [c for c in varied.having("dose") if len(arms[c].labels) > max(2, subjects // 2)]
    if not varied:  # The study may have one arm.
        return Table([c for c, arm in arms.items() if not _rank(c) and not arm.is_empty][:1])
    best = min(_rank(column) or 0 for column in varied)
    chosen = varied.where(lambda column: _rank(column) == best or column.role == "dose")
    count = distinct(*(arms[column] for column in chosen))
    # Doses are dropped first, then codes before words, then later columns.
    ranked = sorted(chosen, key=lambda c: (c.role == "dose", all(map(is_number, c.labels))))
    for column in reversed(ranked):
        if (others := chosen - [column]) and distinct(*(arms[each] for each in others)) == count:
            chosen = others
    return chosen


def _rank(column: Column) -> int | None:
    """As `arm_rank`, but doses and the titles of tables can stand in for an arm too."""
    if column.role == "dose" or (column.role == "group" and column.heading in JOINED):
        return 1
    if (column.role, column.heading) == ("table", "table"):
        are_names = not any(role_of(title) or time_in_heading(title) for title in column.labels)
        return 1 if are_names else None
    rank = None if column.role in ID_ROLES else arm_rank(column.heading)
    # Whatever its heading, a column in which some subjects are 'Vehicle' serves for want of one.
    if rank is None and column.role in ("", "group") and any(map(names_a_control, column.words)):
        return 2
    return rank


def _not_an_arm(column: Column, subjects: Subjects, table: Table) -> InputError:
    if column.is_empty:
        return InputError(f"--group: column {quoted(column.heading)} is empty.")
    apart = option("subject", ",".join(table.arguments([*subjects.columns, column])))
    return Ambiguity(
        f"column {quoted(column.heading)} varies within a subject, which can be in one arm only.",
        {apart: "those are different subjects", "--group none": "there are no arms"},
    )
