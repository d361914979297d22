import datetime
import io
import zipfile

import pytest

from fkjax.data import limits
from fkjax.errors import InputError
from tests.data import writers

TABLE = [["day", "volume"], [0, 1.234], [3, 8]]


saved = writers.xlsx
EVERY_KIND = pytest.mark.parametrize("saved", [writers.xlsx, writers.xls, writers.ods])


@EVERY_KIND
def test_stored_numbers_and_dates_are_never_ambiguous(read, rows, saved):
    first, second = datetime.date(2024, 1, 2), datetime.date(2024, 1, 3)
    table = [["Study"], [], ["mouse", "date", "volume"], [7, first, 1.234], [7, second, "2,5"]]
    data = read(saved(Notes=[["Measured blind"]], Mice=table))
    assert rows(data) == [("7", 0, 1.234), ("7", 1, 2.5)]
    assert "sheet 'Mice'" in data.description


@EVERY_KIND
def test_two_sheets_of_data_need_a_choice(read, saved):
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


@pytest.mark.parametrize("saved", [writers.xlsx, writers.ods])
def test_the_unpacked_size_is_limited(read, monkeypatch, saved):
    content = saved(Mice=TABLE * 50)
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", len(content))
    with pytest.raises(InputError, match="unpacks to over"):
        read(content)


@EVERY_KIND
def test_a_hidden_sheet_is_read_only_when_asked_for(read, saved):
    content = saved(Mice=TABLE, hidden=[["day", "value"], [0, 20]])
    assert read(content).value.tolist() == [1.234, 8]
    assert read(content, sheet="hidden").value.tolist() == [20]


@EVERY_KIND
def test_cells_are_limited_and_damage_is_named(read, monkeypatch, saved):
    content = saved(Mice=TABLE)
    with pytest.raises(InputError, match="damaged"):
        read(content[: len(content) // 3])
    monkeypatch.setattr(limits, "MAX_CELLS", 5)
    with pytest.raises(InputError, match="5 cells"):
        read(content)


def row_of(cell, repeats=1):
    return f'<table:table-row table:number-rows-repeated="{repeats}">{cell}</table:table-row>'


ONE = '<table:table-cell office:value-type="float" office:value="1"/>'
BLANKS = '<table:table-cell table:number-columns-repeated="16384"/>'
SPACES = '<table:table-cell office:value-type="string"><text:p><text:s text:c="999999999"/>'


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (row_of(ONE, 10**9), "5,000,000 cells"),
        (row_of(BLANKS, 10**6) + row_of(BLANKS + ONE), "5,000,000 cells"),
        (row_of(SPACES + "</text:p></table:table-cell>"), "unpacks to over"),
        ("<a>" * 200 + "</a>" * 200, "nested"),
    ],
    ids=["rows", "a far corner", "spaces", "nesting"],
)
def test_what_an_ods_repeats_counts_towards_the_limits(read, rows, message):
    with pytest.raises(InputError, match=message):
        read(writers.ods_of(f'<table:table table:name="Mice">{rows}</table:table>'))


def test_the_blank_rows_that_end_an_ods_cost_nothing(read):
    rows = "".join(map(writers.ods_row, TABLE)) + row_of(BLANKS, 10**6)
    assert len(read(writers.ods_of(f'<table:table table:name="Mice">{rows}</table:table>'))) == 2


@pytest.mark.parametrize(
    ("member", "message"),
    [
        ("mice.csv", "ZIP archive.*Unpack"),
        ("mice.xlsx", "ZIP archive.*Unpack"),
        ("xl/workbook.bin", "XLSB.*save it as XLSX"),
        ("data/sheets/1/sheet.json", "Prism 10.*pzfx"),
        ("Index/Document.iwa", "Numbers.*export"),
    ],
)
def test_other_archives_are_named(read, member, message):
    with pytest.raises(InputError, match=message):
        read(writers.zipped({member: "day,volume"}))


def test_ods_cells_give_what_they_store_not_what_they_show(read, rows):
    def cell(attributes, inner=""):
        return f"<table:table-cell {attributes}>{inner}</table:table-cell>"

    def timed(time, value):
        return row_of(cell(f'office:value-type="time" office:time-value="{time}"') + value)

    note = "<office:annotation><text:p>9</text:p></office:annotation>"
    body = [
        timed("PT00H30M00S", cell('office:value-type="percentage" office:value="0.25"', "25%")),
        timed("P1DT2H", cell('office:value-type="string"', f"{note}<text:p>7</text:p>")),
        timed("PT50H", cell('office:value-type="string" calcext:value-type="error"')),
    ]
    table = writers.ods_row(["time", "volume"]) + "".join(body)
    data = read(writers.ods_of(f'<table:table table:name="Mice">{table}</table:table>'))
    assert rows(data) == [("all", 0.5, 0.25), ("all", 26, 7)] and "1 cell" in data.warnings[0]


def test_a_subject_of_formulas_without_results_is_not_lost_unseen(read):
    table = [["day", "m1", "m2", "m3"], [0, 1, 2, "=B2"], [3, 4, 5, "=B3"]]
    assert "2 formulas with no saved result" in read(saved(Mice=table)).warnings[0]
