import datetime
import io
import zipfile

import openpyxl
import pytest

from fkjax.data import workbook
from fkjax.errors import InputError

TABLE = [["day", "volume"], [0, 1.234], [3, 8]]


def saved(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, table in sheets.items():
        sheet = book.create_sheet(title)
        for row in table:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


def test_stored_numbers_and_dates_are_never_ambiguous(read, rows):
    first, second = datetime.date(2024, 1, 2), datetime.date(2024, 1, 3)
    table = [["Study"], [], ["mouse", "date", "volume"], [7, first, 1.234], [7, second, "2,5"]]
    data = read(saved(Notes=[["Measured blind"]], Mice=table))
    assert rows(data) == [("7", 0, 1.234), ("7", 1, 2.5)]
    assert "sheet 'Mice'" in data.description


def test_two_sheets_of_data_need_a_choice(read):
    content = saved(Weights=[["day", "value"], [0, 20]], Volumes=TABLE)
    with pytest.raises(InputError, match="--sheet"):
        read(content)
    assert read(content, sheet="volumes").value.tolist() == [1.234, 8]
    assert read(content, sheet=1).value.tolist() == [20]
    with pytest.raises(InputError, match="Did you mean 'Volumes'"):
        read(content, sheet="volume")


def test_a_formula_gives_its_saved_result_or_an_error(read):
    content = saved(Mice=[*TABLE, [5, "=B3*2"]])
    with pytest.raises(InputError, match="line 4, column 'volume'.*no saved result"):
        read(content)
    calculated = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(calculated, "w") as new:
        for name in old.namelist():
            text = old.read(name).replace(b"<v />", b"<v></v>").replace(b"<v/>", b"<v></v>")
            new.writestr(name, text.replace(b"<v></v>", b"<v>16</v>"))
    assert read(calculated.getvalue()).value.tolist() == [1.234, 8, 16]


def test_the_unpacked_size_is_limited(read, monkeypatch):
    content = saved(Mice=TABLE)
    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", len(content))
    with pytest.raises(InputError, match="unpacks to over"):
        read(content)
