"""The layout 'columns': a row for each time, and a column for each subject."""

import re
from collections import Counter

from fkjax.data.cells import unmarked
from fkjax.data.columns import evidence
from fkjax.data.columns.column import UNKNOWN_ROLES, Column
from fkjax.data.columns.table import Table
from fkjax.data.messages import quoted
from fkjax.data.options import Reading
from fkjax.data.tables.stacking import Slot, stack
from fkjax.data.vocabulary import (
    ID_ROLES,
    is_unit,
    names_a_measure,
    names_a_statistic,
    role_of,
    split_unit,
)
from fkjax.errors import InputError

_DESCRIBE_ROWS = ("group", "dose", "replicate", "label", "time_unit", "unit", "time", *ID_ROLES)


def series_columns(table: Table, time: Column) -> Table:
    """The columns that could each hold one subject's measurements."""

    def is_series(column: Column) -> bool:
        if column.role in ("group", "sample"):  # As in 'Day,Control,Treatment'.
            return (len(column.labels) > 1 or table.height == 1) and time.is_distinct
        return column.role in (*UNKNOWN_ROLES, "value", "size", "named")

    series = (table - [time]).where(is_series).where(_holds_sizes)
    return series - table.holding("date", "clock")


def _holds_sizes(column: Column) -> bool:
    """Even if none is a plain number, so that a subject is not passed over for its remarks."""

    def is_size(cell: str) -> bool:
        return bool(unmarked(cell) or re.fullmatch(r"[\d.,]+ ?[mc]m(?:\^?[23]|[²³])?", cell))

    return column.has_numbers or any(map(is_size, column.labels[:100]))


def measures_under_subjects(table: Table, time: Column) -> Table:
    """The columns such as L and W, if those come once under each of several subjects' names."""
    under = table.where(lambda each: each.role == "named" or names_a_measure(each.heading))
    under = under.where(lambda each: each.above and each is not time)
    measures = {column.name for column in under}
    is_each_once = len({(column.above, column.heading) for column in under}) == len(under)
    # As 'Tumour 1' is.
    are_numbered = any(re.search(r"\d", each.name) for each in under - under.having("named"))
    are_measures = is_each_once and not are_numbered and 1 < len(measures) <= len(under) / 2
    return under if are_measures else Table()


def stack_columns(table: Table, reading: Reading) -> Table:
    time = table.time
    if measures := measures_under_subjects(table, time):
        slots = [Slot(column, (column.above, ""), column.heading) for column in measures]
    else:
        slots = _subject_slots(_subjects(table, reading))
    key_roles = {"column" if table.matching("subject") else "subject": "subject"}
    if any(slot.key[1] for slot in slots):
        key_roles["group"] = "group"
    rest = (table - [time, *(slot.column for slot in slots)]).where(lambda each: not each.is_empty)
    if left := rest.numeric() - rest.having(*_DESCRIBE_ROWS):
        reading.note(f"not read as subjects: {left.headings}")
    return stack(slots, key_roles, Table([time]) + rest - left)


def _subjects(table: Table, reading: Reading) -> Table:
    if not (series := series_columns(table, table.time)):
        raise InputError(
            f"no column beside {quoted(table.time.heading)} holds a subject's numbers."
        )
    if strangers := Table() if reading.options.layout else evidence.strangers(series):
        reading.warn(
            f"Left out {strangers.headings}, as unlike the other columns in heading and in "
            "values. To read every column as a subject, give --layout columns."
        )
    means = series.where(lambda column: names_a_statistic(column.heading))
    if means and series - means and not reading.options.layout:
        reading.warn(f"Left out {means.headings}, as worked out from the subjects' columns.")
        strangers += means
    unfilled = table.having("", "value", "size").where(lambda column: column.is_empty)
    reading.warn_of_empty([column.heading for column in unfilled])
    return series - strangers


def _subject_slots(series: Table) -> list[Slot]:
    """Slots keyed by the subject, and by its group if the headings give one."""
    names: list[str] = []
    for column in series:
        name = split_unit(column.heading)[0] if is_unit(column.unit) else column.heading
        # An unnamed column is a further subject of the group named to its left.
        names.append(names[-1] if column.role == "unnamed" and names else name)
    spans = [column.above for column in series]
    are_quantities = any(role_of(span) in ("weight", "value") for span in set(spans))
    totals, seen = Counter(zip(spans, names, strict=True)), Counter[tuple[str, str]]()
    names_are_groups = len(totals) < len(names) and len(set(names)) > 1
    slots = []
    for column, span, name in zip(series, spans, names, strict=True):
        seen[span, name] += 1
        subject = f"{name} #{seen[span, name]}" if totals[span, name] > 1 else name
        group = name if names_are_groups else ""
        if are_quantities:
            slots.append(Slot(column, (subject, group), span or "value"))
        else:
            slots.append(Slot(column, (subject, span or group)))
    return slots
