"""Tell the three layouts apart, and stack the two wide ones into a long table."""

import re
from collections import Counter
from dataclasses import replace

from fkjax.data.cells import is_date, is_missing, is_number
from fkjax.data.grid import Account, StoredNumber, check_size, quoted
from fkjax.data.options import Options
from fkjax.data.table import Column, Table, find_column, headings, with_role
from fkjax.data.times import holds
from fkjax.data.vocabulary import is_unit, plain, role_of, split_unit, time_label
from fkjax.errors import InputError

LAYOUTS = {"long": "long table", "columns": "a column per subject", "rows": "a row per subject"}
_SUBJECT_LIKE = ("", "unnamed", "value", "size")
_LABELS = ("group", "dose", "replicate", "time_unit", "unit", "time")


def find_time(table: Table, options: Options) -> Column:
    if options.time:
        return find_column(table, options.time, "--time")
    found = _time_columns(table)
    if len(found) > 1:
        raise InputError(f"the time could be {headings(found)}. Choose one with --time.")
    if not found:
        raise InputError(
            f"no heading says which of {headings(table)} is the time. Name it with --time, "
            "or give --layout rows if the headings are the times."
        )
    return found[0]


def _time_columns(table: Table) -> Table:
    """The best candidates: an elapsed time says more than a date, which lacks an origin."""
    named = with_role(table, "time", "date")
    filled = [column for column in named if not column.is_empty]
    elapsed = [column for column in with_role(filled, "time") if holds(column) != "clocks"]
    numbers = [column for column in elapsed if holds(column) != "dates"]
    dated = [column for column in with_role(table, "", "unnamed") if holds(column) == "dates"]
    return numbers or elapsed + with_role(filled, "date") or dated or filled or named


def find_layout(table: Table, options: Options) -> str:
    if options.layout in ("columns", "rows") and options.value:
        raise InputError(f"--value is for long tables. With --layout {options.layout}, omit it.")
    if options.layout == "rows" and options.time:
        raise InputError("with --layout rows the headings are the times. Omit --time.")
    if options.layout or options.value:
        return options.layout or "long"
    times = [find_time(table, options)] if options.time else _time_columns(table)
    ids = with_role(table, "subject", "sample")
    timed = _timed_columns(table)
    has_times = any(holds(column) for column in times)
    if len(timed) >= 2 and not options.time and (ids or options.subject or not has_times):
        others = set(table) - set(timed)
        is_named = ids or options.subject or any(not column.has_numbers for column in others)
        is_explicit = not any(is_number(column.heading) for column in timed)
        if (is_named or is_explicit) and not has_times:
            return "rows"
        raise InputError(
            f"the headings {headings(timed)} could be times or subjects. "
            "Give --layout rows if they are times, or else --layout columns and --time."
        )
    time = find_time(table, options)
    has_clock = any(holds(column) == "clocks" for column in with_role(table, "time"))
    repeats = len(time.labels) < len(time.cells) and not has_clock
    if options.subject or with_role(ids, "subject") or (ids and repeats):
        return "long"
    if with_role(table, "spread", "mean_age", "density", "quantity", "length", "width"):
        return "long"
    series = _series_columns(table, time)
    if len(series) < 2:
        return "long"
    sizes = with_role(series, "value", "size")
    if len({_stem(column.heading) for column in sizes}) == 1 and len(sizes) == len(series):
        return "columns"
    if len(with_role(sizes, "value")) == 1:
        return "long"
    units = {column.unit for column in series if is_unit(column.unit)}
    has_widths = any(re.search(r"width|^w ?\d", plain(column.heading)) for column in series)
    is_stacked = repeats and not with_role(table, "group", "replicate")
    if sizes or len(units) > 1 or has_widths or is_stacked:
        raise InputError(
            f"{headings(series)} could be subjects or different quantities. "
            "Give --layout columns if they are subjects, or choose one with --value."
        )
    return "columns"


def _stem(heading: str) -> str:
    """A heading without what numbers it: the same for 'Tumour 1' and 'Tumour 2'."""
    return " ".join(re.sub(r"\d+|\b\w\b", "", plain(heading)).split())


def _timed_columns(table: Table) -> Table:
    return [column for column in table if is_date(column.heading) or time_label(column.heading)]


def _series_columns(table: Table, time: Column) -> Table:
    """The columns that could each hold one subject's measurements."""
    roles: tuple[str, ...] = _SUBJECT_LIKE
    if len(time.labels) == len(time.cells):
        roles += ("group", "sample")  # As in 'Day,Control,Treatment'.
    return [
        column
        for column in with_role(table, *roles)
        if column is not time
        and column.has_numbers
        and holds(column) not in ("dates", "clocks")
        and (column.role != "group" or len(column.labels) > 1 or len(time.cells) == 1)
    ]


def stack_columns(table: Table, options: Options, account: Account) -> Table:
    time = find_time(table, options)
    series = _series_columns(table, time)
    if not series:
        raise InputError(f"no column beside {quoted(time.heading)} holds a subject's numbers.")
    names: list[str] = []
    for column in series:
        name = split_unit(column.heading)[0] if is_unit(column.unit) else column.heading
        # An unnamed column is a further subject of the group named to its left.
        names.append(names[-1] if column.role == "unnamed" and names else name)
    keys = list(zip((column.above for column in series), names, strict=True))
    totals, seen = Counter(keys), Counter[tuple[str, str]]()
    for index, key in enumerate(keys):
        seen[key] += 1
        if totals[key] > 1:
            names[index] += f" #{seen[key]}"
    added = []
    if any(column.above for column in series):
        added.append(_spanning(series, [column.above for column in series]))
    added.append(_repeated("subject", "subject", names, series))
    stacked_away = set(series)
    kept = [
        column
        for column in table
        if column is time
        or (column.role in _LABELS and column not in stacked_away)
        or not (column.has_numbers or column.is_empty)
    ]
    stacked = _stack(table, series, kept, added, account)
    for column in stacked:
        if column.role in ("time", "date") and column.heading != time.heading:
            column.role = "time" if holds(column) == "clocks" else "note"
        elif column.heading == time.heading and column.role not in ("time", "date"):
            column.role = "time"
    return stacked


def stack_rows(table: Table, options: Options, account: Account) -> Table:
    series = _timed_columns(table)
    if not series:
        raise InputError(f"--layout rows: none of the headings {headings(table)} is a time.")
    _refuse_lost_times(table, series, account)
    times, stems = [], []
    for column in series:
        number, unit, stem = time_label(column.heading) or (column.heading, "", "")
        times.append(number if is_date(number) else f"{number} {unit}".strip())
        stems.append(stem or column.above)
    time = _repeated("time", "time", times, series)
    time.unit = next((split_unit(stem)[1] or stem for stem in stems if role_of(stem) == "time"), "")
    if any(not is_number(label) and not is_date(label) for label in times):
        time.cells = [f"t {cell}" if is_number(cell) else cell for cell in time.cells]
    added = [time]
    is_measure = any(role_of(stem) in ("value", "size", "weight", "length") for stem in stems)
    if is_measure or (len(set(stems)) > 1 and len(set(times)) < len(times)):
        added.append(_repeated("quantity", "quantity", stems, series))
    stacked_away = set(series)
    kept = [
        replace(column, role="" if column.role in ("time", "date") else column.role)
        for column in table
        if column not in stacked_away and column.role not in ("sd", "censored", "value", "size")
    ]
    if not with_role(kept, "subject", "sample") and options.subject is None:
        unknown = [column for column in with_role(kept, "", "unnamed") if not column.is_empty]
        if len(unknown) > 1:
            raise InputError(f"the subject could be {headings(unknown)}. Name it with --subject.")
        if unknown:
            unknown[0].role = "subject"
        else:
            numbers = [StoredNumber(row + 1) for row in range(len(table[0].cells))]
            kept.append(Column("row", "subject", numbers, table[0].lines))
    stacked = _stack([], series, kept, added, account)
    # Row by row, so that subjects and their times keep the file's order.
    rows = len(table[0].cells)
    order = [row + rows * index for row in range(rows) for index in range(len(series))]
    return [column.take(order) for column in stacked]


def _refuse_lost_times(table: Table, series: Table, account: Account) -> None:
    """A column of measurements must not be passed over because its heading is mistyped."""
    first = table.index(series[0])
    for index, column in enumerate(table[1:], 1):
        if index < first - 1 or column.role not in ("", "unnamed") or not column.has_numbers:
            continue
        if is_date(column.heading) or time_label(column.heading):
            continue
        is_time_like = re.search(r"\d|#|base|start|init|^pre|^inf", column.heading.lower())
        if index > first or is_time_like or is_missing(column.heading):
            raise InputError(
                f"{column.place(0)}: the column holds numbers, but its heading is not a time. "
                "Head it with its time, or make it the first column."
            )
        account.warnings.append(f"{quoted(column.heading)} was not read as one of the times.")


def _spanning(series: Table, labels: list[str]) -> Column:
    is_quantity = any(role_of(label) in ("weight", "value") for label in set(labels))
    role = "quantity" if is_quantity else "group"
    return _repeated(role, role, labels, series)


def _repeated(heading: str, role: str, labels: list[str], series: Table) -> Column:
    """A column of the stacked table that holds one label for each of the stacked columns."""
    rows = len(series[0].cells)
    return Column(
        heading,
        role,
        [label for label in labels for _ in range(rows)],
        list(series[0].lines) * len(series),
        origins=[column.heading for column in series for _ in range(rows)],
    )


def _stack(table: Table, series: Table, kept: Table, added: Table, account: Account) -> Table:
    check_size(len(series) * len(series[0].cells) * (1 + len(kept) // 8))
    used = {*series, *kept}
    if left := [column for column in table if column not in used and not column.is_empty]:
        account.notes.append(f"not read as subjects: {headings(left)}")
    value = _repeated("value", "value", [""] * len(series), series)
    value.cells = [cell for column in series for cell in column.cells]
    units = [column.unit if is_unit(column.unit) else "" for column in series]
    if any(units):
        added = [*added, _repeated("unit", "unit", units, series)]
    tiled = [
        replace(column, cells=list(column.cells) * len(series), lines=value.lines)
        for column in kept
    ]
    return [*tiled, *added, value]
