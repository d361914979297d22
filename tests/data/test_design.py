"""Arms, covariates, doses and censoring, by the conventions of NONMEM and Monolix."""

import numpy as np
import pytest

from fkjax.errors import InputError


def doses(data):
    return list(data.doses.to_frame().itertuples(index=False, name=None))


@pytest.mark.parametrize(
    ("content", "options", "arms"),
    [
        ("id,day,volume,cage|a,0,1,1|b,0,2,2", {}, None),
        ("id,day,volume,cage|a,0,1,1|b,0,2,2", {"group": "cage"}, ["1", "2"]),
        ("id,day,volume,arm|a,0,1,p|b,0,2,q", {"group": "none"}, None),
        ("id,day,volume,arm|a,0,1,p|b,0,2,q", {"where": {"arm": "q"}}, ["q"]),
        ("id,day,volume,arm|a,0,1,p|b,0,2,q", {"subject": "none"}, ["p", "q"]),
        ("id,day,volume,group,drug|a,0,1,1,None|b,0,2,2,X", {}, ["None", "X"]),
        ("id,day,volume,drug,dose|a,0,1,X,1|b,0,2,X,5|c,0,2,Y,5", {}, ["X/1", "X/5", "Y/5"]),
        ("id,day,volume,drug,dose|a,0,1,X,1.1|b,0,2,X,1.2|c,0,2,Y,1.3", {}, ["X", "X", "Y"]),
        ("id,day,volume,Drug Regimen|a,0,1,X|a,1,1,|b,0,2,Y", {}, ["X", "X", "Y"]),
        (",p,,q|day,1,2,3|0,1,2,3|1,,,4", {}, ["p", "p", "q", "q"]),
        ("Taxol|id,0,3|a,1,2||Cisplatin|id,0,4|b,1,", {}, ["Taxol", "Taxol", "Cisplatin"]),
    ],
)
def test_arms(read, content, options, arms):
    group = read(content, **options).group
    assert (group if group is None else group.tolist()) == arms


def test_an_arm_in_two_letter_cases_is_one(read):
    content = "id,arm,day,volume|1,Sham,0,5|1,sham,3,6|2,Sham,0,5|1,Drug,0,4"
    data = read(content)
    assert data.subjects == ("Sham/1", "Sham/2", "Drug/1") and "one arm" in data.warnings[0]
    assert len(read(content, where={"arm": "sham"})) == 3


def test_a_subject_is_in_one_arm(read):
    with pytest.raises(InputError, match="one arm only.*--subject id,phase.*--group none"):
        read("id,day,volume,phase|a,0,1,p|a,1,2,q", subject="id", group="phase")


def test_covariates_are_what_stays_the_same_for_a_subject(read):
    data = read("id;day;dv;ka;sex;bw|a;0;1;0,5;F;20|a;1;2;.;F;21|b;0;3;NA;M;22")
    assert list(data.covariates) == ["ka", "sex"] and "not used: 'bw'" in data.description
    np.testing.assert_equal(data.covariates["ka"], [0.5, 0.5, np.nan])
    assert data.covariates["sex"].tolist() == ["F", "F", "M"]


def test_doses_repeat_and_infuse(read, rows):
    data = read(
        "C,ID,TIME,AMT,RATE,ADDL,II,CMT,EVID,MDV,DV,DOSE"
        "|.,1,0.1,100,50,2,0.1,1,1,1,0,100|.,1,0.3,0,0,0,0,2,0,0,7,100|C,1,1,0,0,0,0,2,0,0,99,100"
        "|.,1,2,0,0,0,0,2,0,1,98,100|.,1,3,0,0,0,0,2,2,1,0,100|.,2,0,0,0,0,0,2,0,0,0,0"
    )
    assert rows(data) == [("1", 0.3, 7), ("2", 0, 0)]
    assert doses(data) == [("1", time, 100, 2, "1") for time in (0.1, 0.2, 0.3)]
    assert not data.after_dose.any()  # An additional dose follows an observation at its time.
    assert doses(read("ID,TIME,AMT,TINF,ADM,Y|1,0,5,3,2,.|1,1,.,.,.,7")) == [("1", 0, 5, 3, "2")]


def test_doses_may_have_their_own_column_of_times(read, rows):
    data = read("id,time volume,volume,time dose,dose amount (mg)|a,0,5,,|a,4,6,,|a,,,3,0.2")
    assert (rows(data), doses(data)) == ([("a", 0, 5), ("a", 4, 6)], [("a", 3, 0.2, 0, "")])


def test_the_order_of_rows_places_an_observation_against_a_dose(read):
    data = read("ID,TIME,AMT,DV|1,0,.,5|1,0,9,.|1,0,.,6|1,1,9,7|2,0,.,8")
    assert data.after_dose.tolist() == [False, True, False, False]
    assert doses(data) == [("1", 0, 9, 0, ""), ("1", 1, 9, 0, "")]
    assert "just before the dose" in data.warnings[0]
    assert "between two doses" in read("ID,TIME,AMT,DV|1,0,9,.|1,0,.,5|1,0,9,.").warnings[0]


@pytest.mark.parametrize(
    ("content", "count"),
    [
        ("ID,TIME,DV,DOSE|1,0,5,0|1,3,7,0|2,0,5,10|2,3,.,10|2,5,6,10", 0),
        ("id,arm,day,y,dose|1,p,0,5,0|1,p,3,7,0|1,q,0,5,10|1,q,3,6,10", 0),
        ("mouse,day,dose,volume|a,0,10,5|a,3,,6|b,0,20,5|b,3,,5", 0),
        ("day,I,II,AMT|0,1,2,3|1,2,3,5", 0),
        ("mouse,day,dose,volume|a,0,,5|a,1,10,|a,3,,6", 1),
        ("ID,TIME,DOSE,DV|1,0,10,5|1,3,0,7", 1),
    ],
)
def test_a_level_of_dose_is_no_dose(read, content, count):
    assert len(read(content).doses) == count


@pytest.mark.parametrize("heading", ["DVID", "CMT", "FLAG"])
def test_choosing_a_quantity_keeps_the_doses(read, heading):
    code = 0 if heading == "FLAG" else 1
    content = f"ID,TIME,AMT,DV,{heading}|1,0,9,0,{code}|1,1,0,20,1|1,1,0,5,2|1,2,0,21,1|1,2,0,6,2"
    with pytest.raises(InputError, match=rf"{heading}=1 \(20 to 21\); .*{heading}=2 \(5 to 6\)"):
        read(content)
    data = read(content, where={heading: 2})
    assert (data.value.tolist(), len(data.doses)) == ([5, 6], 1)


def test_doses_stay_with_their_subjects(read):
    content = "study,ID,TIME,AMT,DV|p,1,0,9,.|p,1,1,.,5|q,1,0,3,.|q,1,1,.,6|q,2,1,.,7"
    assert [dose[:3] for dose in doses(read(content))] == [("p/1", 0, 9), ("q/1", 0, 3)]
    assert [dose[:3] for dose in doses(read(content, where={"study": "q"}))] == [("1", 0, 3)]
    pooled = read(content, subject="none")
    assert not pooled.doses and "doses were left out" in pooled.warnings[0]


@pytest.mark.parametrize(
    ("columns", "cells", "message"),
    [
        ("EVID", "3", "EVID 3 is a reset"),
        ("EVID", "4", "EVID 4 is a reset with a dose"),
        ("EVID", "101", "'101' is an EVID"),
        ("SS,II", "1,24", "SS asks for a steady state"),
        ("ADDL,II", "-1,24", "negative ADDL"),
        ("ADDL", "2", "time between the doses"),
        ("ADDL,II", "1.5,24", "whole number"),
        ("ADDL,II", "1e12,24", "over the limit"),
        ("RATE", "-1", "negative RATE"),
        ("RATE", "-2", "negative RATE"),
        ("RATE,DUR", "3,1", "disagree"),
        ("CMT", "-2", "turns a compartment off"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(read, columns, cells, message):
    with pytest.raises(InputError, match=f"line 3.*{message}"):
        read(f"ID,TIME,DV,AMT,{columns}|1,0,5,.|1,1,.,9,{cells}")


def test_censoring_on_either_side(read):
    data = read("ID,TIME,Y,CENS,LIMIT|1,0,50,0,0|1,1,5,1,0|1,2,5,1,.|1,3,90,-1,.|1,4,90,-1.0,99")
    assert data.censored.tolist() == [False, True, True, False, False]
    assert data.censored_above.tolist() == [False, False, False, True, True]
    np.testing.assert_equal(data.limit, [np.nan, 0, np.nan, np.nan, 99])
    data = read("id,0,1,2|a,<5,>2000,≥ 3", detection_limit=4)
    assert (data.value.tolist(), data.censored_above.tolist()) == ([5, 2000, 3], [0, 1, 1])
    assert read("day,L,W|0,>20,10").censored_above.all()
    with pytest.raises(InputError, match="line 2.*other end of the interval"):
        read("ID,TIME,Y,CENS,LIMIT|1,0,5,1,6")
    with pytest.raises(InputError, match="opposite sides"):
        read("ID,TIME,Y,CENS|1,0,>5,1")


def test_a_flagged_row_with_no_value_takes_the_known_limit(read):
    content = "ID,TIME,DV,BQL|1,0,50,0|1,1,.,1"
    assert "--detection-limit" in read(content).warnings[0]
    assert read(content, detection_limit=2).value.tolist() == [50, 2]
    data = read("ID,TIME,DV,BLQ,LLOQ|1,0,50,0,3|1,1,0,1,3")
    assert (data.value.tolist(), data.censored.tolist()) == ([50, 3], [False, True])
    assert "biases" in read("ID,TIME,DV,BQL,MDV|1,0,50,0,0|1,1,2,1,1").warnings[0]


def test_columns_that_cannot_be_kept_do_not_stop_the_reading(read):
    data = read("id,day,volume,CRCL,food|a,0,5,90,3 g|a,3,7,88,4 g|b,0,6,70,3 g|b,3,9,72,2 g")
    assert data.value.tolist() == [5, 7, 6, 9] and not data.covariates
    assert "not used: 'CRCL', 'food'" in data.description
    with pytest.raises(InputError, match="Move the unit to the heading"):
        read("id,day,volume|1,0,5 mm3|1,3,7 mm3")


def test_an_interval_beside_dates_has_no_known_unit(read):
    with pytest.raises(InputError, match="'II': beside dates"):
        read("ID,DATE,AMT,ADDL,II,DV|1,2024-10-14,5,2,12,.|1,2024-10-16,.,.,.,7")


def test_headings_on_the_upper_of_two_lines(read):
    data = read("Cage,Ear,Tx,Day 0,,Day 4,|,,,L,W,L,W|1,RP,PBS,5,4,7,5|2,LP,aPD1,6,4,8,6")
    assert data.group.tolist() == ["PBS", "PBS", "aPD1", "aPD1"]
    assert read("hours,W1,W2|0,1,2|4,2,3").subjects == ("W1", "W2")


def test_doses_are_known_by_their_cells_beside_an_unusual_heading(read):
    data = read("ID,TIME,DOSE,LD|1,0,5,.|1,1,.,30|1,2,5,.|1,3,.,28")
    assert (data.value.tolist(), data.doses.time.tolist()) == ([30, 28], [0, 2])
