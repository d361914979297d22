"""Find the table among a file's rows: past the preamble and under its header."""

import re
from collections.abc import Sequence
from itertools import zip_longest

from fkjax.data.cells import is_missing, is_reading, is_word
from fkjax.data.grid import Account, Grid, check_size, counted
from fkjax.data.options import Options
from fkjax.data.table import Column, Table
from fkjax.data.vocabulary import is_unit, plain, role_of, split_unit
from fkjax.errors import InputError

_LONGEST_PREAMBLE = 300
_GUARD = re.compile(r"'(?=[=+\-@])")

Row = list[str]


def find_table(grid: Grid, options: Options, account: Account) -> Table:
    if not grid.rows:
        raise InputError("the file is empty.")
    check_size(0, max(map(len, grid.rows)))
    numeric = _numeric_columns(grid.rows)
    top = [_clean(row) for row in grid.rows[:_LONGEST_PREAMBLE]]
    at = _find_header(top, numeric, grid.separator, options)
    if at is None:
        start = next(index for index in range(len(top)) if _is_data(top, index, numeric))
        names, above, units = [""] * len(top[start]), [""], [""]
    else:
        names, above, units, start = _read_header(top, at, numeric, grid, account)
        if at:
            account.notes.append(f"header on line {grid.lines[at]}")
        if start > at + 1:
            account.notes.append(f"header continues to line {grid.lines[start - 1]}")
    rows, lines = _body(grid, start, account)
    if not rows:
        raise InputError("there are no rows of data under the header.")
    names = _fit_header(names, rows, lines, grid.separator)
    return _columns(names, above, units, rows, lines)


def _clean(cells: Sequence[str]) -> Row:
    """Trim the cells, and drop the apostrophe that keeps text from running as a formula."""
    joined = "".join(cells)
    if "'" not in joined and " " not in joined and joined.isprintable():
        return list(cells)
    trimmed = (cell if cell == cell.strip() else cell.strip() for cell in cells)
    return [cell[1:] if _GUARD.match(cell) else cell for cell in trimmed]


def _numeric_columns(rows: list[Row]) -> list[int]:
    """The columns that hold mostly numbers, judged on late rows, clear of any preamble."""
    sample = [_clean(row[:200]) for row in rows[:: max(1, len(rows) // 100)]]
    counts = [sum(map(is_reading, row)) for row in sample]
    if not any(counts):
        raise InputError("no rows of numbers were found. Each row needs a time and a value.")
    least = 2 if 3 * sum(count >= 2 for count in counts) > sum(map(bool, counts)) else 1
    full = [row for row, count in zip(sample, counts, strict=True) if count >= least]
    columns = zip_longest(*full[len(full) // 3 :], fillvalue="")
    return [
        index
        for index, cells in enumerate(columns)
        if sum(map(is_reading, cells)) >= max(1, sum(map(is_word, cells)))
    ]


def _pick(row: Row, columns: list[int]) -> Row:
    return [row[index] if index < len(row) else "" for index in columns]


def _is_data(rows: list[Row], index: int, numeric: list[int]) -> bool:
    cells = _pick(rows[index], numeric)
    if sum(map(is_reading, cells)) < max(1, min(2, len(numeric))) or any(map(is_word, cells)):
        return False
    # A header of times, as in 'Mouse,0,3,7', is given away by its first words.
    following = rows[index + 1] if index + 1 < len(rows) else rows[index]
    return not any(
        cell != below and role_of(cell) in ("subject", "sample", "time", "group")
        for cell, below in zip(rows[index][:10], following, strict=False)
    )


def _find_header(
    rows: list[Row], numeric: list[int], separator: str, options: Options
) -> int | None:
    """The row above the data that best names the columns; None if there is none."""
    first = next((at for at in range(len(rows)) if _is_data(rows, at, numeric)), len(rows))
    width = len(rows[min(first, len(rows) - 1)][:200])
    asked = {plain(name) for name in (options.time, options.value) if name}

    def merit(at: int) -> tuple[int, ...]:
        row, cells = rows[at][:200], _pick(rows[at], numeric)
        roles = {role_of(cell) for cell in row if cell and not cell.endswith(":")} - {""}
        return (
            separator != " " or abs(len(row) - width) <= 1,
            len(asked & set(map(plain, row))),
            2 * sum(map(bool, cells)) > len(cells) or bool(roles & {"time", "subject"}),
            not all(is_unit(cell) for cell in cells if cell),
            len(roles - {"coordinate"}) if len(row) <= 2 * width else 0,
            sum(map(is_word, cells)),
            at,
        )

    candidates = [at for at in range(first) if sum(map(bool, rows[at])) >= 2]
    if candidates:
        best = max(candidates, key=merit)
        # 'Date,5 May' in a preamble names a role too, but is not as wide as the table.
        if options.layout != "rows" or len(rows[best]) > max(numeric, default=0):
            return best
    if first == len(rows):
        raise InputError(f"no header was found in the first {_LONGEST_PREAMBLE} lines.")
    if options.layout == "rows" or not rows[first][0]:
        return first
    if options.time:
        return None
    raise InputError(
        "no header names the columns. Add one, or number them as in --time 1 --value 2. "
        "If the first row holds the times, give --layout rows."
    )


def _read_header(
    rows: list[Row], at: int, numeric: list[int], grid: Grid, account: Account
) -> tuple[Row, Row, Row, int]:
    """Each column's name, spanning heading and unit, and the row at which the data start."""
    names, start = list(rows[at]), at + 1
    above: Row = []
    units: Row = []
    if grid.separator == " " and (names[0] == "#" or names[0].endswith(":")):
        names = names[1:]
    elif (
        at
        and grid.separator != " "
        and grid.lines[at - 1] + 1 == grid.lines[at]
        and any(rows[at - 1][1:])
    ):
        above = rows[at - 1] if not rows[at - 1][0] or len(rows[at - 1]) > 2 else []
    while start < len(rows) - 1:
        row = rows[start]
        cells, spanned = _pick(row, numeric), _pick(names, numeric)
        lead = next(index for index, name in enumerate(names) if name)
        completes = not all(spanned) and all(
            cell for cell, name in zip(cells, spanned, strict=True) if not name
        )
        if start == at + 1 and completes and lead in (0, 1) and not any(row[: lead + 1]):
            above, names = names, [a or b for a, b in zip_longest(row, names, fillvalue="")]
        elif all(map(is_missing, row)):
            pass  # A row of dashes, where no column has a unit.
        elif any(map(is_reading, cells)) or not any(map(is_word, cells)):
            break
        elif any(map(is_unit, cells)):
            units = [cell.strip("()[]") if is_word(cell) else "" for cell in row]
        elif any(
            is_word(cell) and cell == below and role_of(name) in ("subject", "sample", "group")
            for name, cell, below in zip(names, row, rows[start + 1], strict=False)
        ):
            break  # It shares a subject with the next row, so it is data, however badly typed.
        elif not any(row[lead : lead + 1]):
            above, names = names, [a or b for a, b in zip_longest(row, names, fillvalue="")]
        else:
            account.warnings.append(
                f"Line {grid.lines[start]} holds no numbers and was read as part of the header."
            )
        start += 1
    return names, above, units, start


def _body(grid: Grid, start: int, account: Account) -> tuple[list[Row], list[int]]:
    """The rows under the header, less comments and closing notes, which hold no numbers."""

    def is_prose(row: Row) -> bool:
        if grid.separator == " ":
            return row[0] == "#" or not any(map(is_reading, row))
        return not any(is_reading(cell.strip()) for cell in row)

    rows, lines = grid.rows[start:], grid.lines[start:]
    notes = {at for at, row in enumerate(rows) if row[0].startswith("#") and is_prose(row)}
    for at in reversed(range(len(rows))):
        is_alone = grid.separator == " " or sum(map(bool, rows[at])) == 1
        if at not in notes and not (is_alone and is_prose(rows[at])):
            break
        notes.add(at)
    if not notes:
        return rows, lines
    account.notes.append(f"{counted(len(notes), 'line')} of notes skipped")
    kept = [at for at in range(len(rows)) if at not in notes]
    return [rows[at] for at in kept], [lines[at] for at in kept]


def _fit_header(names: Row, rows: list[Row], lines: list[int], separator: str) -> Row:
    """Check that no row's cells can have slid under the wrong heading."""
    widths = set(map(len, rows))
    is_wider = separator in (" ", "\t") and widths == {len(names) + 1} and rows[0][-1].strip()
    if is_wider and rows[0][0] == "1" and _counts_up([row[0] for row in rows]):
        return ["row", *names]  # R writes no heading over its row numbers.
    if not separator:
        return names
    if separator == "," and len(widths) > 1 and not names[-1]:
        names = names[:-1]  # A trailing comma must not make room for a split number.
    if widths != {len(names)}:
        for row, line in zip(rows, lines, strict=True):
            if "".join(row[len(names) :]).strip() or (separator == " " and len(row) < len(names)):
                remedy = {
                    ",": "Put numbers and names that hold a comma in quotation marks.",
                    " ": "Write NA for a missing value, and no spaces within a name.",
                }.get(separator, "Give every column a heading.")
                raise InputError(
                    f"line {line} has {counted(len(row), 'cell')} "
                    f"but the header has {len(names)}. {remedy}"
                )
    return names


def _columns(names: Row, above: Row, units: Row, rows: list[Row], lines: list[int]) -> Table:
    width = max(len(names), max(map(len, rows)))
    check_size(width * len(rows), width)
    lettered = {"a", "b", "c"} <= {name.lower() for name in names}
    table, spanning = [], ""
    for index in range(width):
        name, over, unit = (row[index] if index < len(row) else "" for row in (names, above, units))
        name = " ".join(name.removeprefix("# ").split())
        cells = _clean([row[index] if index < len(row) else "" for row in rows])
        spanning = over or spanning
        # Among subjects called a, b, c and so on, 'l' is no length and 'x' no position.
        role = "" if lettered and len(name) == 1 and index else role_of(name or over)
        if role not in ("subject", "group", "time", "date") and not name:
            role = ""
        column = Column(name or (over if role else ""), role, cells, lines, above=spanning)
        column.unit = split_unit(name)[1] or unit
        if not column.heading:
            column.heading = f"column {index + 1}"
            counts = cells[0] in ("0", "1") and index == 0 and _counts_up(cells)
            column.role = "note" if counts or column.is_empty else "unnamed"
        table.append(column)
    return table


def _counts_up(cells: Row) -> bool:
    return all(cell == str(number) for number, cell in enumerate(cells, int(cells[0])))
