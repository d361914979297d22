"""Cut a sheet into its tables, which may lie one under another or side by side."""

from dataclasses import dataclass, replace
from itertools import chain, compress, count, pairwise
from operator import not_

from fkjax.data.cells import is_missing, is_number, is_reading, is_word
from fkjax.data.columns.table import comparable
from fkjax.data.formats.grid import Grid, Row
from fkjax.data.limits import MAX_TABLES, check_size
from fkjax.data.messages import Ambiguity, listed, option
from fkjax.data.options import Reading
from fkjax.data.tables.top import Top, are_times, clean
from fkjax.data.vocabulary import (
    ID_ROLES,
    MEASURED_ROLES,
    names_a_summary,
    plain,
    role_of,
    size_rank,
    time_in_heading,
)
from fkjax.errors import InputError

_KEY_ROLES = (*ID_ROLES, "time", "date")
_LEADING = 20  # A header is known again by this many of its first cells.
Titled = tuple[list[Grid], list[str]]


@dataclass
class Part:
    """One table. Its title is its number if it has none, and empty if it is the only table."""

    top: Top
    title: str = ""


def split_grid(grid: Grid, reading: Reading) -> list[Part]:
    top = Top(grid, reading.options)
    if top.at is None:
        return [Part(top)]
    grids, titles = _one_under_another(grid, top.at)
    if len(grids) == 1 and not reading.options.time:
        grids, titles = _side_by_side(grids[0], top.at)
    if len(grids) == 1:
        return [Part(top if grids[0] is grid else Top(grids[0], reading.options))]
    if len(grids) > MAX_TABLES:
        raise InputError(f"the sheet is over the limit of {MAX_TABLES:,} tables. Join them.")
    if not any(titles[1:]):
        titles[0] = ""  # It is the title of the whole sheet.
    titles = [title or str(number) for number, title in enumerate(titles, 1)]
    kept = _wanted(titles, grids, reading)
    return [Part(Top(grids[at], reading.options), titles[at]) for at in kept]


def _wanted(titles: list[str], grids: list[Grid], reading: Reading) -> list[int]:
    """The tables that the user asks for, or else those that hold the size of a tumour."""
    everything = list(range(len(titles)))
    for name, labels in reading.options.where.items():
        if plain(name) == "table":
            asked = set(map(comparable, labels))
            return [at for at in everything if comparable(titles[at]) in asked] or everything
    left = [e for e in titles if role_of(e) in ("weight", "other", "average") or names_a_summary(e)]
    roles = set(map(role_of, set(titles) - set(left))) & set(MEASURED_ROLES)
    choices = [option("where", f"table={title}") for title in titles]
    if left == titles or len(roles) > 1 or roles & {"length", "width"}:
        likeliest = sorted(everything, key=lambda at: size_rank(titles[at]))
        starts = {choices[at]: f"from line {grids[at].lines[0]}" for at in likeliest}
        raise Ambiguity("the tables hold different quantities.", starts)
    if left:
        choice = choices[titles.index(left[0])]
        reading.warn(f"Left out the table {listed(left)}. To read it, give {choice}.")
    return [at for at in everything if titles[at] not in left]


def _filled(row: Row) -> Row:
    return [cell for cell in clean(row) if cell]


def _title_in(row: Row) -> str:
    """The cell that stands alone in the row, or the date in 'Date:,2024-05-02'."""
    cells = _filled(row)
    if len(cells) == 2 and role_of(cells[0]) in ("time", "date") and is_reading(cells[1]):
        return f"{cells[0].rstrip(':')} {cells[1]}"
    return cells[0].rstrip(":") if len(cells) == 1 else ""


def _is_data(row: Row) -> bool:
    return not _title_in(row) and any(map(is_reading, _filled(row)))


def _are_upper_times(row: Row) -> bool:
    """Whether the row gives times that span the headings under it."""
    corner, *rest = clean(row)
    return (not corner or role_of(corner) in ("time", "date")) and are_times(rest)


def _one_under_another(grid: Grid, at: int) -> Titled:
    headers: list[int] = []
    searched = 0
    for index in _Header(grid, at).rows_alike():
        # Rows with no data between them are the lines of one header.
        if not headers or any(map(_is_data, grid.rows[searched:index])):
            headers.append(index)
        searched = index + 1
    if headers[-1] > at and not any(map(_is_data, grid.rows[searched:])):
        last = headers.pop()
        if clean(grid.rows[last]) == clean(grid.rows[at]) or not _is_data(grid.rows[last]):
            grid = grid.part(0, last)  # A header with nothing under it yet.
    if len(headers) < 2:
        return [grid], [""]
    has_upper_times = headers[0] > 0 and _are_upper_times(grid.rows[headers[0] - 1])
    starts = [0, *(_start_of_table(grid, header, has_upper_times) for header in headers[1:])]
    grids = [grid.part(start, stop) for start, stop in pairwise([*starts, len(grid.rows)])]
    titles = [
        next(filter(None, map(_title_in, reversed(grid.rows[start:header]))), "")
        for start, header in zip(starts, headers, strict=True)
    ]
    # Or each table has its title in its corner, as in 'Control,0,3,7'.
    corners = [clean(grid.rows[header])[0] for header in headers]
    are_titles = len(set(corners)) > 1 and not set(map(role_of, corners)) & set(_KEY_ROLES)
    return grids, corners if are_titles and not any(titles[1:]) else titles


class _Header:
    """The header that was found first, by which the others are known."""

    def __init__(self, grid: Grid, at: int) -> None:
        self.grid, self.at, self.cells = grid, at, clean(grid.rows[at])
        leading = self.cells[:_LEADING]
        self.words = {plain(cell) for cell in leading if is_word(cell)}
        self.keys = {plain(cell) for cell in leading if role_of(cell) in (*_KEY_ROLES, "group")}
        self.key_roles = set(map(role_of, leading)) & set(_KEY_ROLES)
        self.times = [cell for cell in self.cells[1:] if time_in_heading(cell)]

    def rows_alike(self) -> list[int]:
        """This row, and those that look like it."""
        rows = self.grid.rows
        texts = {cell for cell in chain.from_iterable(rows) if cell >= ":" or cell < "0"}
        signs = set(filter(self._could_be_heading, texts))
        suspects = compress(count(), map(not_, map(signs.isdisjoint, rows)))
        found = {self.at, *filter(self._shares_headings, suspects)}
        if len(self.times) > 1 and not self.keys:
            found |= set(filter(self._gives_times, range(self.at + 1, len(rows))))
        return sorted(found)

    def _could_be_heading(self, cell: str) -> bool:
        if any(map(str.isdigit, cell)):  # Mostly ids, of which there may be very many.
            return cell.strip() in self.cells[:_LEADING] and is_word(cell)
        return plain(cell) in self.words or role_of(cell.strip()) in self.key_roles

    def _shares_headings(self, index: int) -> bool:
        row, *below = map(clean, self.grid.rows[index : index + 3])
        # A label such as 'Mouse', in a column of species, comes again in the rows around it.
        around = [*below[:1], *map(clean, self.grid.rows[max(index - 1, 0) : index])]
        repeated = {pair for each in around for pair in enumerate(each[:_LEADING])}
        own = [cell for place, cell in enumerate(row[:_LEADING]) if (place, cell) not in repeated]
        shared = set(map(plain, own)) & self.words
        readings = list(filter(is_reading, row))
        if index < self.at:  # Most such rows are a preamble, so more is asked of them.
            is_alike = len(shared) > max(1, sum(map(is_word, row)) / 2)
            return is_alike and any(sum(map(is_reading, each)) > 1 for each in below)
        if readings:
            are_headings = len(readings) == 1 or are_times(readings) or row == self.cells
            return bool(shared & self.keys and self.times and (are_headings or len(shared) > 1))
        if len(_filled(row)) < 2 or any(map(is_missing, _filled(row))):
            return False
        return bool(
            len(shared) > 1 or shared & self.keys or set(map(role_of, own)) & self.key_roles
        )

    def _gives_times(self, index: int) -> bool:
        """For a header with no word to know it by, such as ',0,3,7'."""
        corner, *rest = clean(self.grid.rows[index])
        cells = _filled(rest)
        if not are_times(cells):
            return False
        if not any(map(is_number, cells)):
            return True
        # Rising numbers may well be sizes, unless they stand apart from the rows above.
        is_apart = _follows_gap(self.grid, index) or bool(_title_in(self.grid.rows[index - 1]))
        return is_apart and (cells == self.times or corner == self.cells[0])


def _follows_gap(grid: Grid, index: int) -> bool:
    return grid.lines[index] > grid.lines[index - 1] + 1


def _start_of_table(grid: Grid, header: int, has_upper_times: bool) -> int:
    """The first of the titles and upper headings that lie over a later header."""
    start = header
    if has_upper_times and _are_upper_times(grid.rows[header - 1]):
        start -= 1
    while start > 1:
        row = grid.rows[start - 1]
        if _is_data(row) or any(map(is_missing, _filled(row))):
            break
        start -= 1
        if _title_in(row) and _follows_gap(grid, start):
            break
    return start


def _side_by_side(grid: Grid, at: int) -> Titled:
    """The tables that begin wherever the header's first heading comes again."""
    header = clean(grid.rows[at])
    first = next(filter(None, header), "")
    starts = [index for index, cell in enumerate(header) if cell == first]
    if role_of(first) not in _KEY_ROLES or len(starts) < 2:
        return [grid], [""]
    check_size(len(starts) * len(grid.rows))
    grids, titles = [], []
    for start, stop in pairwise([*starts, None]):
        names = _filled(header[start:stop])
        is_timed = any(role_of(name) in ("time", "date") or time_in_heading(name) for name in names)
        if len(names) < 2 or not is_timed:
            return [grid], [""]
        rows = [row[start:stop] for row in grid.rows[at:]]
        kept = ["".join(row).strip() for row in rows]
        lines = list(compress(grid.lines[at:], kept))
        grids.append(replace(grid, rows=list(compress(rows, kept)), lines=lines))
        titles.append(_title_in(grid.rows[at - 1][start:stop]) if at else "")
    return grids, titles
