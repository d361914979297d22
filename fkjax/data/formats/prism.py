"""GraphPad Prism's .pzfx files to cells.

A Prism table has a column of X values or of row titles, and a Y column for each data set. The
subcolumns of a data set are its replicates, or else a mean and its error.
"""

import math
import re
from collections import Counter
from collections.abc import Iterator
from functools import partial
from itertools import count, zip_longest
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, TreeBuilder

from fkjax.data.cells import is_number
from fkjax.data.formats.grid import Grid, as_text, grid_of
from fkjax.data.formats.markup import walk_xml
from fkjax.data.formats.sheets import Sheet, choose_sheet
from fkjax.data.limits import check_size
from fkjax.data.messages import Ambiguity, counted, listed, quoted
from fkjax.data.options import Reading
from fkjax.data.vocabulary import hints_at_arm, role_of, split_unit, time_in_heading, time_unit_in
from fkjax.errors import InputError

_NUMBER = re.compile(r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?", re.IGNORECASE)
# The kinds of table that hold no sizes, by their TableType.
_OTHER_KINDS = {
    "Survival": "a survival table, whose numbers are codes for events",
    "Contingency": "a contingency table, whose numbers count outcomes",
    "PartsOfWhole": "a table of parts of a whole",
}
_NEEDED = "Give an XY table, with the times as X and the sizes as Y."


class _Series(NamedTuple):
    """A subcolumn of values: its data set, its own title if any, and each value's error."""

    data_set: str
    title: str
    values: list[Any]
    errors: list[Any]


def read_prism(text: str, reading: Reading) -> Grid:
    tables = [each for each in _parse(text).iter() if each.tag in ("Table", "HugeTable")]
    sheets = [Sheet(_title(table), partial(_rows_as_shown, table)) for table in tables]
    for sheet, table in zip(sheets, tables, strict=True):
        sheet.is_hidden = table.get("TableType") in _OTHER_KINDS
    sheet = choose_sheet(sheets, reading)
    table = tables[sheets.index(sheet)]
    if kind := _OTHER_KINDS.get(table.get("TableType", "")):
        raise InputError(f"{quoted(sheet.title)} is {kind}. {_NEEDED}")
    if excluded := sum(map(_is_excluded, table.iter("d"))):
        reading.note(f"{counted(excluded, 'value')} excluded in Prism")
    first, series = _first_column(table), list(_series(table))
    check_size(0, len(series))
    title, labels = _title(first), list(map(as_text, _subcolumns(first)[0]))
    data_sets = [each.data_set for each in series]
    if _are_times_across(first, labels, data_sets, reading):
        records = _across(series, labels)
        return _long_grid(records, "time", labels, table, reading)
    if any(map(time_in_heading, labels)):
        if role_of(title) not in ("time", "date") and (title or first.tag == "RowTitlesColumn"):
            source = f"The X column, {quoted(title)}," if title else "Each row's title"
            reading.warn(f"{source} was read as the time.")
        unit = split_unit(title)[1] or time_unit_in(title)
        records = _down(series, labels, first)
        return _long_grid(records, f"time ({unit})" if unit else "time", data_sets, table, reading)
    if reading.options.time or any(
        role_of(name) in ("time", "date") or time_in_heading(name) for name in data_sets
    ):
        return grid_of(sheet.rows())  # Each data set is a variable, as in any other table.
    raise InputError(f"{quoted(sheet.title)} has no times. {_NEEDED}")


def _are_times_across(
    first: Element, labels: list[str], data_sets: list[str], reading: Reading
) -> bool:
    """Whether the data sets are the times, as they may be in a grouped or a column table."""
    times = list(map(time_in_heading, dict.fromkeys(data_sets)))
    if len(times) < 2 or not all(time and not time.rest for time in times):
        return False
    rivals = [label for label in labels if label]
    if not rivals or not all(map(time_in_heading, rivals)):
        return True
    if first.tag != "RowTitlesColumn" or role_of(_title(first)) in ("time", "date"):
        return False
    if reading.options.layout:
        return reading.options.layout == "rows"
    if (are_bare := all(map(is_number, rivals))) != all(map(is_number, data_sets)):
        return are_bare  # 'Day 7' says more than 101.
    raise Ambiguity(
        "the titles of both the rows and the data sets could be the times.",
        {
            "--layout columns": f"the times are {listed(rivals)}",
            "--layout rows": f"the times are {listed(list(dict.fromkeys(data_sets)))}",
        },
    )


def _parse(text: str) -> Element:
    builder, elements = TreeBuilder(), count(1)

    def start(tag: str, attributes: dict[str, str]) -> None:
        check_size(next(elements))
        builder.start(tag, attributes)

    walk_xml(text.lstrip(), start, builder.end, builder.data)
    return builder.close()


def _text(element: Element | None) -> str:
    return "" if element is None else " ".join("".join(element.itertext()).split())


def _title(element: Element) -> str:
    return _text(element.find("Title"))


def _is_excluded(cell: Element) -> bool:
    return cell.get("Excluded") in ("1", "true")


def _subcolumns(column: Element) -> list[list[Any]]:
    def value(cell: Element) -> Any:
        text = "" if _is_excluded(cell) else _text(cell)
        # Prism writes the local decimal mark, and never a mark for thousands.
        return float(text.replace(",", ".")) if _NUMBER.fullmatch(text[:400]) else text

    return [list(map(value, each.findall("d"))) for each in column.findall("Subcolumn")] or [[]]


def _first_column(table: Element) -> Element:
    """The X column, or else the row titles."""
    # Beside dates, XColumn holds the elapsed time in a unit that the file does not state.
    dates = ["XAdvancedColumn"] if table.get("XFormat") == "date" else []
    for tag in (*dates, "XColumn", "RowTitlesColumn"):
        for column in table.findall(tag):
            if any(cell != "" for cell in _subcolumns(column)[0]):
                return column
    return Element("RowTitlesColumn")


def _holds_means(table: Element) -> bool:
    return table.get("YFormat", "replicates") not in ("replicates", "text", "")


def _series(table: Element) -> Iterator[_Series]:
    # There is a list of titles for each subcolumn: one title for each data set, or one for all.
    titles = [list(map(_text, each)) for each in table.findall("SubColumnTitles/Subcolumn")]
    are_shared = table.find("SubColumnTitles[@OwnSet='0']") is not None
    for index, column in enumerate(table.findall("YColumn")):
        data_set, subcolumns = _title(column) or f"data set {index + 1}", _subcolumns(column)
        if _holds_means(table):
            rows = zip_longest(*[*subcolumns, [], []][:3])
            errors = [_error_of_mean(table.get("YFormat", ""), *row) for row in rows]
            yield _Series(data_set, "", subcolumns[0], errors)
            continue
        for place, values in enumerate(subcolumns):
            own = _entry(titles[place], 0 if are_shared else index) if place < len(titles) else ""
            yield _Series(data_set, own, values, [])


def _error_of_mean(kind: str, mean: Any, spread: Any, size: Any) -> float | None:
    """The standard error, if the subcolumns give it. An SD or a %CV is that of the animals."""
    if not (isinstance(mean, float) and isinstance(spread, float) and spread):
        return None
    if kind in ("SE", "SEN"):
        return spread
    if kind in ("SDN", "CVN") and isinstance(size, float) and size > 0:
        return (spread if kind == "SDN" else abs(mean) * spread / 100) / math.sqrt(size)
    return None


def _entry(cells: list[Any], index: int) -> Any:
    return cells[index] if index < len(cells) else ""


def _rows_as_shown(table: Element) -> Iterator[tuple[Any, ...]]:
    first = _first_column(table)
    columns = [[_title(first), *_subcolumns(first)[0]]]
    columns += ([each.data_set, *each.values] for each in _series(table))
    check_size(len(columns) * max(map(len, columns)), len(columns))
    return zip_longest(*columns)


# A value's row in Prism, and its group, subject, time, size and error.
_Record = tuple[int, str, str, str, Any, Any]


def _subjects(pairs: list[tuple[str, str]]) -> list[str]:
    """A name for each pair of a group and a title, which may be empty or come twice."""
    totals, titled, seen = Counter(group for group, _ in pairs), Counter(pairs), Counter[str]()
    names = []
    for group, title in pairs:
        seen[group] += 1
        numbered = f"{group} #{seen[group]}" if totals[group] > 1 else group
        names.append(f"{group}/{title}" if title and titled[group, title] == 1 else numbered)
    return names


def _down(series: list[_Series], times: list[str], first: Element) -> Iterator[_Record]:
    """Each row is a time, and each subcolumn a subject. A row whose X is excluded is left out."""
    excluded = list(map(_is_excluded, first.findall("Subcolumn[1]/d")))
    for each, subject in zip(series, _subjects([each[:2] for each in series]), strict=True):
        for row, value in enumerate(each.values):
            if value != "" and not _entry(excluded, row):
                time, error = _entry(times, row), _entry(each.errors, row)
                yield row, each.data_set, subject, time, value, error


def _across(series: list[_Series], titles: list[str]) -> Iterator[_Record]:
    """Each data set is a time. A row is a subject, or a group with one in each subcolumn."""
    seen = Counter[str]()
    cells: dict[tuple[int, int], list[_Series]] = {}  # By their row and subcolumn.
    for each in series:
        seen[each.data_set] += 1
        for row, value in enumerate(each.values):
            if value != "":
                cells.setdefault((row, seen[each.data_set]), []).append(each)
    places = sorted(cells)
    groups = [_entry(titles, row) or f"row {row + 1}" for row, _ in places]
    are_arms = len(set(groups)) < len(groups)
    names = _subjects([(group, "") for group in groups])
    for (row, place), group, subject in zip(places, groups, names, strict=True):
        arm = group if (are_arms and _entry(titles, row)) or hints_at_arm(group) else ""
        for each in cells[row, place]:
            yield row, arm, subject, each.data_set, each.values[row], _entry(each.errors, row)


def _long_grid(
    records: Iterator[_Record], time: str, groups: list[str], table: Element, reading: Reading
) -> Grid:
    """A row for each value, on the line of its row in Prism."""
    is_quantity = any(role_of(title) == "weight" for title in groups)
    header = ["quantity" if is_quantity else "group", "subject", time, "value", "sd"]
    grid = Grid([header], [0], is_long=True)
    for row, *cells in records:
        grid.rows.append(list(map(as_text, cells)))
        grid.lines.append(row + 1)
    if _holds_means(table):
        errors = (
            "Each value's standard deviation is the standard error of its mean."
            if any(row[-1] for row in grid.rows[1:])
            else "It gives no SEM, nor an SD with its N, so a fit estimates the error."
        )
        reading.warn(f"The table holds means, so each group is one subject. {errors}")
    return grid
