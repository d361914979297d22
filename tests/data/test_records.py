"""NONMEM's rules for comments, individuals, dates and clock times."""

import pytest

import fkjax
from fkjax.errors import InputError


@pytest.mark.parametrize(
    "table",
    [
        "ID,TIME,DV|1,0,5|@1,3,9999|1,7,8",
        "ID,TIME,DV|1,0,5|C1,3,9999|1,7,8",
        "ID TIME DV|1 0 5|# 1 3 9999|#1 4 9999|1 7 8",
        "C,ID,TIME,CONC1|,1,0,5|C,1,3,9999|,1,7,8",
        "C,ID,TIME,DV|0,1,0,5|C dropped by the lab|0,1,7,8",
        "COMMENT,ID,TIME,DV|.,1,0,5|Clotted,1,3,9999|.,1,7,8",
        "mouse,day,volume|m1,0,5|#m1,3,9999|m1,7,8",
    ],
)
def test_comments_are_left_out(read, table):
    data = read(table)
    assert data.value.tolist() == [5, 8] and len(data.subjects) == 1


def test_names_that_only_look_like_comments_are_kept(read):
    assert read("ID,TIME,DV|C1,0,5|C2,0,6|T1,0,7").subjects == ("C1", "C2", "T1")
    assert not read("mouse,day,volume|#1,0,5|#2,0,6").warnings
    assert "'#3' were read as data" in read("mouse,day,volume|1,0,5|2,0,5|#3,0,6").warnings[0]
    assert "'X' were read as data" in read("C,ID,TIME,DV|.,1,0,5|X,1,3,6").warnings[0]


@pytest.mark.parametrize(
    ("heading", "first", "second"),
    [
        ("DATE", "02/01/2024", "02/03/2024"),
        ("DATE", "13/01/2024", "15/01/2024"),
        ("DATE", "2024-02-28", "2024-03-01"),
        ("DATE", "20240131", "20240202"),
        ("DATE", "-1", "1"),
        ("DAT1", "01/02/24", "03/02/24"),
        ("DAT2", "24-02-01", "24-02-03"),
        ("DAT3", "2024-01-02", "2024-03-02"),
    ],
)
@pytest.mark.parametrize("hours", [("8:30", "10:00"), ("8.5", "10"), ("8:30", "10")])
def test_dates_and_times_add_up_to_hours(read, heading, first, second, hours):
    early, late = f"{first},{hours[0]}", f"{second},{hours[1]}"
    lines = [f"1,{early},5,1,12,.", f"1,{late},.,.,.,7", f"2,{late},.,.,.,9"]
    data = read("|".join([f"ID,{heading},TIME,AMT,ADDL,II,DV", *lines]))
    assert (data.time.tolist(), data.time_unit) == ([49.5, 0], "hour")
    assert data.doses.time.tolist() == [0, 12]


def test_clock_times_need_no_date(read):
    assert read("ID,TIME,DV|1,8:00,1|1,14:45,2|2,9:00,3|2,9.5,4").time.tolist() == [0, 6.75, 0, 0.5]


@pytest.mark.parametrize("times", [(0, 7, 14), (1, 8, 16), (0, 1, 2), (0, 170, 330), (7, 14, 21)])
def test_times_that_keep_step_with_the_dates_are_elapsed(read, times):
    lines = map("1,2024-01-{},{},5".format, (10, 17, 24), times)
    data = read("|".join(["ID,DATE,TIME,DV", *lines]))
    assert data.time.tolist() == list(times) and not data.warnings


def test_doubtful_times_of_day(read):
    table = "ID,DATE,TIME,DV|1,1,8,5|1,5,9,6"
    assert "--time TIME" in read(table).warnings[0]
    assert read(table, time="TIME").time.tolist() == [8, 9]
    with pytest.raises(InputError, match="time of day.*--time date"):
        read("mouse,date,time,volume|1,2024-01-10,8.5,5|1,2024-01-17,9,6")
    with pytest.raises(InputError, match="'10-12' is no date"):
        read("ID,DATE,TIME,DV|2,10-12,8,1|2,10-14,10,2")


@pytest.mark.parametrize(
    "lines",
    [
        "1,0,5,.|2,0,5,.|1,1,.,3|2,1,.,4|1,5,.,6|2,5,.,7",  # By time.
        "1,0,5,.|1,4,5,.|2,0,5,.|2,4,5,.|1,1,.,3|1,5,.,6|2,1,.,4|2,5,.,7",  # Doses first.
        "1,1,.,3|1,5,.,6|1,0,5,.|2,1,.,4|2,5,.,7|2,0,5,.",  # Each one's doses last.
        "1,5,.,6|1,1,.,3|1,0,5,.|2,5,.,7|2,1,.,4|2,0,5,.",  # The latest first.
    ],
)
def test_other_orders_of_rows_raise_no_question(read, lines):
    data = read(f"ID,TIME,AMT,DV|{lines}")
    assert data.subjects == ("1", "2") and not data.warnings


def test_each_block_keeps_its_own_doses_and_its_own_start(read, rows):
    lines = "1,1,8:00,5,.|1,2,8:00,.,3|2,1,8:00,6,.|2,2,8:00,.,4|1,9,8:00,7,.|1,11,8:00,.,5"
    with pytest.raises(InputError, match="--subject ID,block"):
        read(table := f"ID,DATE,TIME,AMT,DV|{lines}")
    data = read(table, subject=["ID", "block"])
    assert rows(data) == [("1/1", 24, 3), ("2/1", 24, 4), ("1/2", 48, 5)]
    assert dict(zip(data.doses.subject, data.doses.amount, strict=True)) == {
        "1/1": 5,
        "2/1": 6,
        "1/2": 7,
    }


def test_a_lab_table_whose_time_starts_again_gets_a_warning(read):
    data = read("mouse,day,volume|a,0,1|a,4,2|b,0,1|b,4,2|a,1,7|a,5,9")
    assert "line 6: 'a' comes again" in data.warnings[0]


def test_nonmem_repeats_its_header_down_a_table(read, rows):
    top = "TABLE NO.  1| ID TIME AMT DV"
    line = " 1.0000E+01 {}.0000E+00 0.0000E+00 {}.0000E+00".format
    data = read("|".join([top, line(0, 2), line(1, 3), top, line(2, 4), line(3, 5)]))
    assert rows(data) == [("10", time, time + 2) for time in range(4)]


@pytest.mark.parametrize(
    "table",
    ["day,a,b,c|0,1,,2|3,4,NA,5", "mouse,0,3|a,1,4|b,,|c,2,5", "id,day,volume|a,0,1|b,0,|c,0,2"],
)
def test_a_subject_with_no_values_is_named_in_any_layout(read, table):
    assert read(table).warnings == ("Left out 1 subject with no values: 'b'.",)


@pytest.mark.parametrize("heading", ["DAY", "DATE=DROP", "DAT1=DROP"])
@pytest.mark.parametrize("hours", [("8:00", "9:00"), ("8", "9")])
def test_other_headings_of_the_day(read, heading, hours):
    data = read(f"ID,{heading},TIME,DV|1,1,{hours[0]},5|1,4,{hours[1]},6")
    assert data.time.tolist() == [0, 73]


def test_hours_that_run_past_midnight_count_the_days_already(read):
    assert read("ID,DAY,TIME,DV|1,1,0:00,5|1,2,36:30,6").time.tolist() == [0, 36.5]


def test_ids_are_numbers_to_nonmem(read):
    assert read("CID,TIME,DV|1,0,5|C1,1,9999|1,2,6|2,0,7").subject.tolist() == ["1", "1", "2"]
    assert read("ID,TIME,DV|1,0,5|1.0,1,6|01,2,7").subjects == ("1",)


@pytest.mark.parametrize("order", [(0, 3, 2, 4, 6), (0, 2, 4, 3, 6)])
def test_a_dose_out_of_place_makes_no_second_animal(tmp_path, order):
    rows = [
        f"{mouse},{t},{'' if t == 3 else 10 + t},{'2' * (t == 3)}" for mouse in "123" for t in order
    ]
    (tmp_path / "mice.csv").write_text("\n".join(["id,time,dv,amt", *rows]))
    data = fkjax.read_data(tmp_path / "mice.csv")
    assert (len(data), data.subjects, len(data.doses)) == (12, ("1", "2", "3"), 3)
