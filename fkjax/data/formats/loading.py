"""Tell a file's format by its content, and read it or say how to export it."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fkjax.data import limits
from fkjax.data.formats.grid import Grid
from fkjax.data.formats.ods import read_ods
from fkjax.data.formats.prism import read_prism
from fkjax.data.formats.text import decode, read_text
from fkjax.data.formats.xls import read_xls
from fkjax.data.formats.xlsx import read_xlsx
from fkjax.data.messages import counted
from fkjax.data.options import Reading
from fkjax.errors import InputError

_UNPACK = "Unpack it, and give the table inside"
_FROM_PRISM = "In Prism, save it as .pzfx, or export the table as CSV"
_FROM_PANDAS = "Load it with pandas and pass the DataFrame, or save that with to_csv"
_FROM_SPREADSHEET = "Open it in a spreadsheet program and save it as XLSX or CSV"
_COPY = "Copy the table into a spreadsheet and save it as XLSX or CSV"

# Formats that are not read: how each begins, its name, and the way to one that is.
_BINARY_FORMATS = (
    (rb"\x1f\x8b", "a gzip archive, or R data", f"{_UNPACK}; from R, use write.csv"),
    (rb"BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd", "a packed archive", _UNPACK),
    (rb".{257}ustar[\0 ]", "a tar archive", _UNPACK),
    (rb"RD[XA][23]\n|X\n\0\0\0", "R data", "Export it from R with write.csv"),
    (rb"PCFFGRA", "a binary Prism file (.pzf)", _FROM_PRISM),
    (rb"MATLAB \d\.\d MAT", "a MATLAB file", "Export it from MATLAB with writetable"),
    (rb"\x89HDF|CDF[\x01\x02\x05]", "an HDF5 or NetCDF file", "Export the table as CSV"),
    (rb"PAR1[\0-\x1f]|ARROW1\0|FEA1\0", "a Parquet or Feather file", _FROM_PANDAS),
    (rb"\x80[\x02-\x05]|\x93NUMPY", "a pickle or a NumPy file", _FROM_PANDAS),
    (rb"\$FL[23]@", "an SPSS file", "Export it from SPSS as CSV"),
    (rb"<stata_dta>", "a Stata file", "Export it from Stata with export delimited"),
    (rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}", "a SAS file", _FROM_PANDAS),
    (rb"SQLite format 3", "an SQLite database", "Export the table as CSV"),
    (rb"%PDF-", "a PDF document", _COPY),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*", "an image, not a text table", _COPY),
)
_TEXT_FORMATS = (
    (r"<!doctype html|<html|<table[ >]", "a web page (HTML)", _FROM_SPREADSHEET),
    (r"<\?xml|<Workbook", "an XML document other than Prism's", _FROM_SPREADSHEET),
    (r"\{\\rtf", "an RTF document", _COPY),
    (r'\{\s*"|\[\s*[\[{]', "a JSON document", _FROM_PANDAS),
    (r"version https://git-lfs", "a Git LFS pointer", "Fetch the file itself with git lfs pull"),
)
# The same for ZIP archives, by the name of a member.
_PACKED_FORMATS = (
    (r"xl/workbook\.bin", "a binary Excel workbook (XLSB)", _FROM_SPREADSHEET),
    (r"(?:data/sheets/|document\.json)", "a Prism 10 file (.prism)", _FROM_PRISM),
    (r"Index/.*\.iwa", "an Apple Numbers file", "In Numbers, export it as Excel or CSV"),
    (r"word/|ppt/|content\.xml", "a text document or a presentation", _COPY),
    (r"", "a ZIP archive", _UNPACK),
)


def load(content: bytes, reading: Reading) -> Grid:
    if content.startswith(b"PK\x03\x04"):
        with _as_damage("workbook"):
            return _read_packed(content, reading)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        with _as_damage("XLS workbook"):
            return read_xls(content, reading)
    for start, name, remedy in _BINARY_FORMATS:
        if re.match(start, content[:300], re.DOTALL):
            raise _not_read(name, remedy)
    text = decode(content, reading)
    head = text[:2000].lstrip()
    if head.startswith("<") and "<GraphPadPrismFile" in head:
        return read_prism(text, reading)
    for pattern, name, remedy in _TEXT_FORMATS:
        if re.match(pattern, head, re.IGNORECASE):
            raise _not_read(name, remedy)
    if reading.options.sheet is not None:
        raise InputError("this is a text file, which has no sheets. Omit --sheet.")
    return read_text(text, reading)


def file_content(path: Path) -> bytes:
    try:
        limits.check_bytes(path.stat().st_size)
        with path.open("rb") as file:
            return file.read(limits.MAX_FILE_BYTES + 1)  # A pipe does not know its size.
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}.") from None


def _read_packed(content: bytes, reading: Reading) -> Grid:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.namelist()
        is_xlsx = "[Content_Types].xml" in members and any(
            re.match(r"xl/.*workbook.*\.xml$", member, re.IGNORECASE) for member in members
        )
        is_ods = "mimetype" in members and b"spreadsheet" in archive.open("mimetype").read(100)
        if not is_xlsx and not is_ods:
            for pattern, name, remedy in _PACKED_FORMATS:
                if any(re.match(pattern, member) for member in members):
                    raise _not_read(name, remedy)
        limits.check_unpacked(sum(member.file_size for member in archive.infolist()))
        grid = read_ods(archive, reading) if is_ods else read_xlsx(content, archive, reading)
    if formulas := sum(cell.startswith("=") for row in grid.rows for cell in row):
        reading.warn(
            f"Passed over {counted(formulas, 'formula')} with no saved result. To read them, open "
            "the workbook in a spreadsheet program, recalculate it and save it."
        )
    return grid


def _not_read(name: str, remedy: str) -> InputError:
    return InputError(f"this is {name}, which is not read. {remedy}.")


@contextmanager
def _as_damage(kind: str) -> Iterator[None]:
    """A library can fail on a damaged file with an error of any type."""
    try:
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it would lose on saving.
            warnings.simplefilter("ignore", UserWarning)
            yield
    except InputError:
        raise
    except ModuleNotFoundError as error:
        raise InputError(f"reading it needs {error.name}. Install fkjax again.") from None
    except Exception as error:
        raise InputError(
            f"this {kind} is damaged, or locked by a password. Save it again as XLSX or CSV."
        ) from error
