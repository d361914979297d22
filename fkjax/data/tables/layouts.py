"""Tell the three layouts apart, and make one long table of whatever the grids hold."""

import re
from dataclasses import replace

import numpy as np

from fkjax.data.cells import is_number
from fkjax.data.columns import evidence
from fkjax.data.columns.column import UNKNOWN_ROLES, Column
from fkjax.data.columns.conventions import DEPENDENT_VARIABLE, EVENT_ROLES, apply_conventions
from fkjax.data.columns.named import mark_named
from fkjax.data.columns.table import Table
from fkjax.data.formats.grid import Grid
from fkjax.data.messages import SHAPE, Ambiguity, counted, within
from fkjax.data.options import Options, Reading
from fkjax.data.tables import records
from fkjax.data.tables.header import read_table
from fkjax.data.tables.joining import join_tables
from fkjax.data.tables.splitting import split_grid
from fkjax.data.tables.stacking import stack_sides
from fkjax.data.tables.subject_columns import measures_under_subjects, series_columns, stack_columns
from fkjax.data.tables.tidying import tidy
from fkjax.data.tables.time_columns import stack_rows, time_span, timed_columns
from fkjax.data.tables.titles import add_time, file_titles
from fkjax.data.vocabulary import (
    ID_ROLES,
    MEASURED_ROLES,
    OTHER_OBSERVABLES,
    hints_at_time,
    is_unit,
    names_a_repeat,
    stem,
    time_unit_in,
)
from fkjax.errors import InputError

LAYOUTS = {"long": "long table", "columns": "a column per subject", "rows": "a row per subject"}
_NEVER_TIMES = ("note", "censored", "replicate", "sd", "summary")
_ONLY_IN_LONG_TABLES = ("subject", "quantity", "length", "width", "named", *OTHER_OBSERVABLES)


def long_table(grids: list[Grid], reading: Reading) -> tuple[Table, str]:
    """The table with a row for each subject and time, and the layout that it had.

    One of its columns has the role 'chosen_time'.
    """
    options, names = reading.options, file_titles([grid.file for grid in grids])
    is_several = len(grids) > 1
    others = replace(reading, notes=[])  # The first table's notes stand for all.
    tables, layouts, titles, files = list[Table](), [], [], []
    corner = ""
    for grid in grids:
        with within(grid.file if is_several else ""):
            for part in split_grid(grid, reading):
                own = others if tables else reading
                table = read_table(part.top, own)
                if is_several:
                    lines = [f"{line} of {grid.file}" for line in table[0].lines]
                    table = Table(replace(column, lines=lines) for column in table)
                if part.title and table[0].heading == part.title:
                    _free_corner(table[0], corner := corner or part.title)
                apply_conventions(table, own)
                records.drop_comments(table, own)
                records.shorten_codes(table)
                mark_named(table, options)
                tidy(table, own)
                name = names[grid.file] if is_several or options.columns else ""
                files.append(add_time(table, part.title, name, own))
                titles.append(part.title)
                layouts.append(_find_layout(table, options))
                tables.append(table)
    for at, table in enumerate(tables):
        if "columns" in layouts and layouts[at] == "long" and _is_lone_series(table):
            layouts[at] = "columns"  # Among such tables, one of a single subject is no different.
    reading.note(LAYOUTS[layouts[0]])
    for at, layout in enumerate(layouts):
        tables[at] = _lengthen(tables[at], layout, others if at else reading)
    if len(tables) > 1:
        reading.note(f"{counted(len(tables), 'table' if any(titles) else 'file')} joined")
    origins = {"table": titles} if any(titles) else {}
    table = join_tables(tables, origins | ({"file": files} if is_several else {}))
    if layouts[0] == "long":
        records.settle_times(table, reading)
    mark_named(table, options)
    table = stack_sides(table, reading)
    evidence.assign_roles(table, table.time)
    return table, layouts[0]


def _free_corner(column: Column, heading: str) -> None:
    """Where each table has its title in its corner, their first columns are one all the same."""
    column.role = "sample" if names_a_repeat(column.heading) and not column.has_numbers else ""
    column.heading = heading


def _lengthen(table: Table, layout: str, reading: Reading) -> Table:
    if layout == "rows":
        return stack_rows(table, reading)
    _find_time(table, reading.options).role = "chosen_time"
    return stack_columns(table, reading) if layout == "columns" else table


def _is_lone_series(table: Table) -> bool:
    return bool(table.having("", "value", "size").numeric()) and not table.having(*ID_ROLES)


def _find_time(table: Table, options: Options) -> Column:
    if options.time:
        return table.find(options.time, "--time")
    found = _likeliest_times(table)
    if len(found) == 1 and found[0].holds == "date" and table.filled(*ID_ROLES):
        # A date that stands still while a subject is measured may be that of an operation.
        series = evidence.named_series(table)
        if not found[0].varies_within(series) and not table.having("time"):
            found = _possible_times(table).where(lambda each: each.varies_within(series)) + found
    if len(found) == 1:
        return found[0]
    if found:
        cause = "the time could be in several columns."
        if {"day", "hour"} <= {time_unit_in(column.heading) for column in found}:
            cause += " If one is the hour of the other's day, add them up in a column."
        raise Ambiguity(cause, table.column_choices("time", found))
    choices = table.column_choices("time", _possible_times(table))
    if not options.layout and len(timed := timed_columns(table, by_number=True)) > 1:
        choices = {"--layout rows": time_span(timed)} | choices
    if not choices:
        raise InputError(f"none of {table.headings} holds times. The table needs {SHAPE}.")
    cause = f"no heading says which column is the time. If none is, the table needs {SHAPE}."
    if options.columns or table.where(evidence.is_position):
        cause += " If each time has a file, give them all, named as in scan_16h.txt."
    raise Ambiguity(cause, choices)


def _likeliest_times(table: Table) -> Table:
    """An elapsed time says more than a date, which lacks an origin."""
    named = table.having("time", "date")
    filled = named.where(lambda column: column.holds)
    if len(filled) > 1 and table.filled(*ID_ROLES):
        # 'Days on study' is the same throughout a subject's rows.
        series = evidence.named_series(table)
        filled = filled.where(lambda column: column.varies_within(series)) or filled
    if len(filled) > 1 and len(values := table.filled("value")) == 1:
        # Doses and other quantities may have their times in columns of their own.
        filled = filled.where(lambda column: column.filled[values[0].filled].any()) or filled
    elapsed = filled.having("time") - filled.holding("clock")
    numbers = elapsed - filled.holding("date")
    if table.having(*EVENT_ROLES) or table.named(*DEPENDENT_VARIABLE):
        numbers = numbers.named("time") or numbers
    dated = table.having(*UNKNOWN_ROLES).holding("date")
    return numbers or elapsed + filled.having("date") or dated or filled or Table(named[:1])


def _possible_times(table: Table) -> Table:
    """The columns that could be read as times, though no heading says so, the likeliest first."""
    hinted = table.where(lambda column: hints_at_time(column.heading))
    others = table.having(*ID_ROLES, *EVENT_ROLES, *_NEVER_TIMES)
    others += table.having(*MEASURED_ROLES) - hinted
    found = (table - others).where(lambda each: each.holds and len(each.labels) > 1)
    return Table(sorted(found, key=lambda c: (c not in hinted, -evidence.likeness_to_time(c))))


def _find_layout(table: Table, options: Options) -> str:
    if options.layout == "rows" and options.time:
        raise InputError("in the layout 'rows' the headings are the times. Omit --time.")
    if options.layout:
        return options.layout
    if not options.time and _has_times_as_headings(table, options):
        return "rows"
    time = _find_time(table, options)
    if measures_under_subjects(table, time):
        return "columns"
    if options.value or table.having(*_ONLY_IN_LONG_TABLES, *EVENT_ROLES):
        return "long"
    if options.subject and all(map(table.matching, options.subject)):
        return "long"
    times_repeat = not time.is_distinct and not table.having("time").holding("clock")
    if table.having("sample") and times_repeat:
        return "long"
    evidence.assign_roles(table, time)
    series = series_columns(table, time)
    if table.having("position") or len(series) < 2:
        return "long"
    return _columns_or_long(table, series - evidence.strangers(series), times_repeat)


def _has_times_as_headings(table: Table, options: Options) -> bool:
    timed = timed_columns(table)
    if len(timed) < 2:
        return False
    others = table - timed
    times = _likeliest_times(others).where(lambda column: column.holds)
    # A date that most rows of values lack is not theirs, but that of an event such as a death.
    rows = np.any([column.filled for column in timed], axis=0)
    times -= times.holding("date").where(lambda each: 2 * each.filled[rows].sum() <= rows.sum())
    is_named = table.having(*ID_ROLES) or options.subject
    if times:  # Then the headings may only look like times, as the wells D1 and D2 do.
        if options.value or not is_named:
            return False
        series = evidence.named_series(table)
        if series.any() and times[0].varies_within(series):
            return False  # Each subject has rows at several times.
    else:
        is_worded = not any(is_number(column.heading) for column in timed)
        has_names = others.worded() or others.having("group")
        if is_named or is_worded or has_names or others.where(evidence.is_position):
            return True
    if choices := table.column_choices("time", times or _possible_times(others)):
        cause = f"the headings {Table(timed).headings} may or may not be times."
        raise Ambiguity(cause, {"--layout rows": time_span(timed)} | choices)
    return True


def _columns_or_long(table: Table, series: Table, times_repeat: bool) -> str:
    """Whether several columns of measurements are subjects, or different quantities."""
    sizes = series.having("value", "size")
    is_family = len({stem(column.heading) for column in series}) == 1
    if len(sizes) == len(series) and is_family:
        return "columns" if len(series) > 1 else "long"
    has_ids = any(each.recurs or evidence.names_ids(each) for each in table.having("label"))
    if len(sizes.having("value")) == 1 or (has_ids and not is_family):
        return "long"
    units = {column.unit for column in series if is_unit(column.unit)}
    numbered = series.where(lambda column: re.match(r"w ?\d", column.name))  # Wells, if alone.
    has_widths = (numbered and series - numbered) or any("width" in each.name for each in series)
    is_stacked = times_repeat and not table.having("group", "replicate")
    if sizes or len(units) > 1 or has_widths or is_stacked:
        choices = {"--layout columns": "each is a subject"} | table.column_choices("value", series)
        raise Ambiguity("the columns could be subjects or different quantities.", choices)
    return "columns"
