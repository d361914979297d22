"""Text files to cells: the encoding and the separator."""

import codecs
import csv
import io
import re
import unicodedata

from fkjax.data.cells import is_reading
from fkjax.data.formats.grid import Grid
from fkjax.data.limits import check_size
from fkjax.data.options import Reading
from fkjax.errors import InputError

_SEPARATORS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "space"}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Between spaces, a cell is a quoted phrase, or a word with any unit in brackets after it.
_SPACED_CELL = re.compile(r'"([^"]{0,200})"|((?:[<≤>≥] )?\S+(?: [(\[][^()\[\]]{1,30}[)\]])?)')


def read_text(text: str, reading: Reading) -> Grid:
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    check_size(text.count("\n"))
    if text.startswith("TABLE NO."):  # NONMEM writes this line over each page of its tables.
        text = re.sub(r"(?m)^TABLE NO\..*", "", text)
    declared = re.match(r'"?sep=([\t;|,])"?[\t;,]*\n', text, re.IGNORECASE)
    separator = declared[1] if declared else _find_separator(text)
    reading.note(f"{_SEPARATORS[separator]}-separated")
    if separator == " ":
        return _split_at_spaces(text)
    check_size(text.count("\n") + text.count(separator))
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    grid, line = Grid([], [], separator), 1
    try:
        for row in reader:
            if reader.line_num > line:
                _check_quotes(row, line, separator)
            if row and (row[0].strip() or "".join(row).strip()):
                grid.rows.append(row)
                grid.lines.append(line)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line}: {error}. Look for an unclosed quotation mark.") from None
    return grid


def _check_quotes(row: list[str], line: int, separator: str) -> None:
    """A cell may span lines, but a stray quotation mark must not swallow rows of data."""
    for cell in row:
        for swallowed in cell.split("\n")[1:]:
            if sum(is_reading(part.strip()) for part in swallowed.split(separator)) >= 2:
                raise InputError(f"line {line}: a quotation mark is left open. Close or remove it.")


def _split_at_spaces(text: str) -> Grid:
    grid, cells = Grid([], [], " "), 0
    for number, line in enumerate(io.StringIO(text), 1):
        row: list[str] = []
        for match in _SPACED_CELL.finditer(line):
            row.append(match[1] or match[2] or "")
            check_size(cells + len(row), len(row))
        if row:
            cells += len(row)
            grid.rows.append(row)
            grid.lines.append(number)
    return grid


def decode(content: bytes, reading: Reading) -> str:
    marked = (name for mark, name in _MARKS if content.startswith(mark))
    encoding = reading.options.encoding or next(marked, None)
    start = content[:2000]
    if encoding is None and start.count(0) > len(start) / 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"--encoding {encoding} is unknown. Try cp1252 or shift_jis.") from None
    except UnicodeError:
        if encoding:
            raise InputError(f"the text is not {encoding}. Save it as UTF-8.") from None
        # The usual code pages agree on digits and separators, so only names can come out wrong.
        text = content.decode("cp1252", errors="backslashreplace")
        reading.warn(
            "The file is not UTF-8 and was read as Windows-1252. "
            "If names or units look wrong, name its code page, as in --encoding cp1250."
        )
    if "\0" in text:
        raise InputError("this is not a text table or a workbook. Save it as CSV or XLSX.")
    if text.isascii():
        return text.rstrip("\x1a")
    return unicodedata.normalize("NFC", text.replace("\ufeff", "").replace("\u200b", ""))


def _find_separator(text: str) -> str:
    """The separator that sets most numbers and dates apart, at the two ends of the file."""
    lines = text[:50_000].split("\n")[:80] + text[-50_000:].split("\n")[-20:]

    def score(separator: str) -> int:
        rows = (line[:500].split(separator.strip(" ") or None) for line in lines)
        cells = (cell.strip(' \t"') for row in rows if len(row) > 1 for cell in row)
        return sum("\t" not in cell and is_reading(cell) for cell in cells)

    scores = {separator: score(separator) for separator in _SEPARATORS}
    spaces = scores.pop(" ")
    for separator in "\t;":
        # Under a header that it cuts with no comma in sight, the commas are decimal marks.
        cut = [line for line in lines if separator in line]
        if scores[separator] and len(cut) > len(lines) / 2 and "," not in cut[0]:
            scores[","] = 0
    best = max(scores, key=scores.__getitem__)
    # Commas that cut a header and every line below it into the same cells are no accident.
    cuts = {line.count(best) for line in lines if line.strip()}
    if scores[best] and len(cuts) == 1 and min(cuts) >= 2 and re.search(r"\D,\D", lines[0]):
        return best
    # Names and dates hold spaces too, so spaces need a clear lead.
    only_decimals = not any(re.search(r"\D,|,\D", line) for line in lines) and "," not in lines[0]
    if spaces > scores[best] * (4 if best != "," else 0.9 if only_decimals else 1.5):
        return " "
    return best if scores[best] else max(scores, key=lines[0].count)
