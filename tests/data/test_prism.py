from math import nan

import pytest

from fkjax.data import limits
from fkjax.errors import InputError
from tests.data.writers import prism, prism_table

TABLE = prism_table([0, 7], {"Sham": [["1,500", "3."], [2, "9*"]], "Drug": [["", 4]]})
EXPECTED = [("Sham #1", 0, 1.5), ("Sham #1", 7, 3), ("Sham #2", 0, 2), ("Drug", 7, 4)]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_subcolumns_are_subjects_and_data_sets_are_arms(read, rows, encoding):
    data = read(prism(TABLE).decode().encode(encoding))
    assert (rows(data), data.time_unit) == (EXPECTED, "day")
    assert data.group.tolist() == ["Sham", "Sham", "Sham", "Drug"]
    assert "1 value excluded" in data.description


def test_subcolumns_keep_their_titles(read):
    titles = "<Subcolumn><d>a</d><d>c</d></Subcolumn><Subcolumn><d>b</d></Subcolumn>"
    extra = f'<SubColumnTitles OwnSet="1">{titles}</SubColumnTitles>'
    table = prism_table([0], {"Sham": [[1], [2]], "Drug": [[3]]}, extra=extra)
    assert read(prism(table)).subjects == ("Sham/a", "Sham/b", "Drug/c")


def test_errors_and_counts_are_not_subjects(read):
    content = prism(prism_table([0, 7], {"Sham": [[10, 30], [1, 2], [8, 8]]}, y_format="SDN"))
    data = read(content)
    assert data.value.tolist() == [10, 30] and "means" in data.warnings[0]
    assert read(content.replace(b"SDN", b"low-high")).value.tolist() == [10, 30]


@pytest.mark.parametrize(
    ("kind", "errors"),
    [("SDN", [2, 2]), ("SEN", [4, 6]), ("SE", [4, 6]), ("CVN", [0.2, 0.6]), ("SD", [nan, nan])],
)
def test_a_mean_is_weighed_by_its_own_error_not_the_animals(read, kind, errors):
    table = prism_table([0, 7], {"Sham": [[10, 30], [4, 6], [4, 9]]}, y_format=kind)
    assert read(prism(table)).sd.tolist() == pytest.approx(errors, nan_ok=True)


def test_numbers_on_both_edges_of_a_grouped_table_need_a_choice(read, rows):
    table = prism_table([11, 12], {"0": [[1, 2]], "7": [[3, 4]]})
    content = prism(table.replace("XColumn", "RowTitlesColumn").replace("Days", ""))
    with pytest.raises(InputError, match="--layout columns .*--layout rows"):
        read(content)
    expected = [("11", 0, 1), ("11", 7, 3), ("12", 0, 2), ("12", 7, 4)]
    assert rows(read(content, layout="rows")) == expected


def test_a_survival_table_is_no_rival(read, rows):
    survival = prism_table([9, 12], {"Sham": [[1, 0]]}, "Deaths")
    assert rows(read(prism(survival.replace("<Table", '<Table TableType="Survival"'), TABLE))) == (
        EXPECTED
    )


def test_times_may_be_dates_or_titles(read, rows):
    dates = "<Subcolumn><d>30-Jan-2024</d><d>2-Feb-2024</d></Subcolumn>"
    table = prism_table(
        [0, 0.008], {"a": [[1, 2]]}, extra=f"<XAdvancedColumn>{dates}</XAdvancedColumn>"
    )
    expected = [("a", 0, 1), ("a", 3, 2)]
    assert rows(read(prism(table.replace("<Table", '<Table XFormat="date"')))) == expected
    for table in (
        prism_table(["Day 0", "Day 3"], {"a": [[1, 2]]}),
        prism_table(["a"], {"Day 0": [[1]], "Day 3": [[2]]}),
    ):
        assert rows(read(prism(table.replace("XColumn", "RowTitlesColumn")))) == expected


def test_a_table_is_chosen_like_a_sheet(read, rows):
    content = prism(
        prism_table([0], {"Sham": [[20]]}, "Weights"), TABLE, prism_table([], {}, "New")
    )
    with pytest.raises(InputError, match=r"--sheet Growth \(.*\); --sheet Weights \([^;]*$"):
        read(content)
    assert rows(read(content, sheet="growth")) == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (prism(TABLE)[:-30], "damaged"),
        (prism(), "no table"),
        (prism("<a>" * 200 + "</a>" * 200), "nested"),
        (prism(TABLE).replace(b"?>", b'?><!DOCTYPE a [<!ENTITY b "c">]>'), "entities"),
        (prism(prism_table([0], {"a" * 201: [[1]]})), "200 characters"),
        (prism(prism_table([0], {"a": [[1, 2]]})), "line 2.*no time"),
    ],
    ids=range(6),
)
def test_refusals(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_cells_are_limited(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_CELLS", 10)
    with pytest.raises(InputError, match="10 cells"):
        read(prism(TABLE))
