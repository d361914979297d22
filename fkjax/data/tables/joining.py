"""Join long tables whose columns may differ in name, order and number."""

from dataclasses import replace

from fkjax.data.columns.column import Column
from fkjax.data.columns.table import Table
from fkjax.data.limits import check_size
from fkjax.data.messages import quoted
from fkjax.data.vocabulary import (
    ID_ROLES,
    MEASURED_ROLES,
    hints_at_arm,
    names_a_repeat,
    plain,
    time_unit,
    time_unit_in,
)
from fkjax.errors import InputError

JOINED = ("table", "file")  # The columns that say where each row came from.
# Two columns in one of these roles are the same column, though their headings differ.
_MATCHED_BY_ROLE = ("chosen_time", "value", "length", "width", "group", *ID_ROLES)


def join_tables(tables: list[Table], titles: dict[str, list[str]]) -> Table:
    """One table. `titles` has each table's cell for the further columns, those in `JOINED`."""
    joined = tables[0] if len(tables) == 1 else _joined(tables)
    for heading, own in titles.items():
        cells = [title for title, table in zip(own, tables, strict=True) for _ in table[0].cells]
        role = "group" if any(map(hints_at_arm, own)) else "table"
        # Rows such as 'mock' and 'drug' are wells of their own in each run; an animal may not be.
        if role == "table" and all(map(names_a_repeat, own)) and joined.having("sample"):
            role = "replicate"
        joined.append(Column(heading, role, cells, joined[0].lines))
    return joined


def _joined(tables: list[Table]) -> Table:
    lines = [line for table in tables for line in table[0].lines]
    # For each column of the result, the column that it takes from each table that has one.
    sources: dict[Column, dict[int, Column]] = {}
    for index, table in enumerate(tables):
        for column in table:
            free = Table(each for each, taken in sources.items() if index not in taken)
            match = _counterpart(column, table, free)
            if match is None:
                match = replace(column, number=0 if index else column.number, lines=lines)
                check_size((len(sources) + 1) * len(lines), len(sources) + 1)
            if _unit(match) and _unit(column) and _unit(match) != _unit(column):
                raise InputError(
                    f"{column.place(0)}: the unit differs from that of {quoted(match.heading)} in "
                    "an earlier table. Convert them to one."
                )
            match.unit = match.unit or column.unit
            sources.setdefault(match, {})[index] = column
    heights = [table.height for table in tables]
    return Table(
        column.filled_from([taken.get(index) for index in range(len(tables))], heights)
        for column, taken in sources.items()
    )


def _counterpart(column: Column, table: Table, earlier: Table) -> Column | None:
    """The column of the earlier tables with the same name, or else the only one in that role."""
    namesakes = earlier.named(column.name) - earlier.having("chosen_time")
    if namesakes and column.role != "chosen_time":
        return namesakes[0]
    alike = earlier.having(column.role) if column.role in _MATCHED_BY_ROLE else []
    return alike[0] if len(alike) == 1 == len(table.having(column.role)) else None


def _unit(column: Column) -> str:
    if column.role == "chosen_time":
        return time_unit(column.unit) or time_unit_in(column.heading)
    return plain(column.unit).replace(" ", "") if column.role in MEASURED_ROLES else ""
