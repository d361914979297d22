"""Subjects, quantities and observables, and the options that settle what is ambiguous."""

import math

import numpy as np
import pytest

from fkjax.errors import InputError

TWO_SERIES = "|1,0,p,1|1,3,p,2|1,0,q,3|1,3,q,4"


@pytest.mark.parametrize(
    ("content", "option", "settled", "field", "expected"),
    [
        ('day,volume|0,"1,234"', "--decimal", {"decimal": "point"}, "value", [1234]),
        ("day;volume|0;1,234", "--decimal", {"decimal": "comma"}, "value", [1.234]),
        ("day;volume|0;1.234", "--decimal", {"decimal": "comma"}, "value", [1234]),
        (
            "date,volume|01/02/2023,1|02/02/2023,2",
            "--date-order",
            {"date_order": "mdy"},
            "time",
            [0, 31],
        ),
        ("day,hour,volume|1,24,5", "--time", {"time": "HOUR"}, "time", [24]),
        ("when,volume|1,5|2,6", "--time", {"time": "when"}, "time", [1, 2]),
        ("1,5|2,6", "--time", {"time": "1", "value": "2"}, "value", [5, 6]),
        ("id,day,foo,bar|A,0,1,2", "--value", {"value": "bar"}, "value", [2]),
        ("id,day,weight (g)|A,0,20", "--value", {"value": "weight"}, "value", [20]),
        ("day,tumour,control|0,1,2", "--layout", {"layout": "columns"}, "value", [1, 2]),
        ("day,L1,W1|0,3,2", "--value", {"value": "L1"}, "value", [3]),
        ("Tag,0,3|A,1,2|B,3,4", "--layout rows", {"layout": "rows"}, "time", [0, 3, 0, 3]),
        ("day,volume|0,BLQ|1,6", "--detection-limit", {"detection_limit": 4}, "value", [4, 6]),
        ("day,volume|0,1|1,dead", "--missing", {"missing": "Dead"}, "value", [1]),
        ("day,mean,sd,sem|0,1,.4,.2", "--sd", {"sd": "sem"}, "sd", [0.2]),
        ("id,time,dv,mdv|1,0,0,1|1,1,5,0", "--where", {"where": {"mdv": 0}}, "value", [5]),
        (
            "day,variable,value|0,area,1|0,volume,2",
            "--where",
            {"where": {"variable": "Area"}},
            "value",
            [1],
        ),
        ("day,value,unit|0,1,cm3|1,2,mm3", "--where", {"where": {"unit": "mm3"}}, "value", [2]),
        (
            "id,day,line,volume" + TWO_SERIES,
            "--subject id,line",
            {"subject": ["id", "line"]},
            "subject",
            ["1/p", "1/p", "1/q", "1/q"],
        ),
        (
            "id,day,treatment,volume|1,0,no,1|1,3,yes,2",
            "--subject id",
            {"subject": "id"},
            "subject",
            ["1", "1"],
        ),
        ("id,0,3|A,1,2|A,3,4", "--subject id", {"subject": "id"}, "value", [1, 2, 3, 4]),
    ],
)
def test_an_ambiguity_names_the_option_that_settles_it(
    read, content, option, settled, field, expected
):
    with pytest.raises(InputError, match=option):
        read(content)
    assert getattr(read(content, **settled), field).tolist() == expected


@pytest.mark.parametrize(
    ("content", "subjects"),
    [
        ("id,day,group,volume" + TWO_SERIES, ("p/1", "q/1")),
        ("id,day,replicate,volume" + TWO_SERIES, ("1",)),
        ("id,day,group,volume|1,0,p,1|2,0,q,2", ("1", "2")),
        ("id,day,age,volume|1,0,50,1|1,3,53,2", ("1",)),
        ("id,mouse,day,volume|1,A,0,1|2,A,3,2", ("A",)),
        ("id,day,volume|7.0,0,1|8.0,0,2", ("7", "8")),
        ("id,day,volume|007,0,1|7,0,2|NA,0,3|#1,0,4", ("007", "7", "NA", "#1")),
        ("group,mouse,0,3|p,1,1,2|,2,3,4|q,1,5,6|,2,7,8", ("p/1", "p/2", "q/1", "q/2")),
        (",p,,q,|day,1,2,1,2|0,1,2,3,4|3,5,6,7,8", ("p/1", "p/2", "q/1", "q/2")),
        ("day,p,,q,|0,1,2,3,4|3,5,6,7,8", ("p #1", "p #2", "q #1", "q #2")),
        ("day,Control,Treatment|0,1,2|3,5,6", ("Control", "Treatment")),
        ("day,0 mg/kg,10 mg/kg|0,1,2|3,5,6", ("0 mg/kg", "10 mg/kg")),
        ("day,D1,D2|0,1,2|3,5,6", ("D1", "D2")),
    ],
)
def test_subjects(read, content, subjects):
    assert read(content).subjects == subjects


def test_unexplained_replicates_are_kept_with_a_warning(read):
    data = read("id,day,volume|A,0,1|A,0,1|A,3,2")
    assert len(data) == 3 and "replicates" in data.warnings[0]


def test_where_and_pooling(read):
    content = "id,day,volume|1,0,5|2,0,6|3,0,7"
    assert read(content, where={"ID": [1, 3.0]}).value.tolist() == [5, 7]
    assert read(content, subject="none").subjects == ("all",)
    assert read("day,A,B|0,1,2", where={"subject": "B"}).value.tolist() == [2]
    with pytest.raises(InputError, match="no row has '9'"):
        read(content, where={"id": 9})
    with pytest.raises(InputError, match="Did you mean 'volume'"):
        read(content, value="volum")


@pytest.mark.parametrize("heading", ["Observable", "what"])
def test_body_weights_are_read_only_when_asked_for(read, heading):
    content = f"id,day,{heading},value,unit|A,0,Tumour volume,5,mm3|A,0,Body weight,20,g"
    data = read(content)
    assert (data.value.tolist(), data.value_unit) == ([5], "mm3")
    assert "Body weight" in data.warnings[0]
    assert read(content, where={heading: "body weight"}).value.tolist() == [20]
    with pytest.raises(InputError, match="--where"):
        read(f"id,day,{heading},value|A,0,Body weight,20|A,1,Body weight,21")


def test_calipers(read):
    data = read("id,day,L (mm),W (mm),weight|A,0,5,4,20|A,3,4,6,21|A,5,,3,21")
    assert (data.value.tolist(), data.value_unit) == ([40, 48], "mm³")
    assert "length × width² / 2" in data.description and "shorter" in data.warnings[0]
    assert read("day,length,width,height|0,2,2,2").value == pytest.approx([4 / 3 * math.pi])
    assert read("day,length,width,volume|0,2,2,7").value.tolist() == [7]


def test_detection_limits(read):
    data = read("day,volume|0,<5|1,≤ 4|2,0|3,9")
    assert data.value.tolist() == [5, 4, 0, 9]
    assert data.censored.tolist() == [True, True, False, False]
    data = read("day,volume|0,0|1,9", detection_limit=2)
    assert (data.value.tolist(), data.censored.tolist()) == ([2, 9], [True, False])


def test_columns_named_after_observables(read):
    data = read("time,population,spread,mean_age|0,1,2,3|1,4,,6")
    assert data.value.tolist() == [1, 2, 3, 4, 6]
    assert data.observable.tolist() == [
        "population",
        "spread",
        "mean_age",
        "population",
        "mean_age",
    ]
    assert read("day,density|0,1|1,2").observable[0] == "population"
    data = read("time,r,density|1,0,5|1,0.5,4")
    assert (data.observable[0], data.x.tolist(), data.warnings) == ("density", [0, 0.5], ())


def test_printed_data_read_back(read):
    data = read(
        "subject,time,value,observable,x,age,sd,censored"
        "|'=1+1,-1,3,population,,,,True|'=1+1,1,4,density,-0.5,,0.1,False"
        "|<script>,1,5,density,,2,,False|'@b,1,6,mean_age,,,,False"
    )
    assert data.subjects == ("=1+1", "<script>", "@b")
    assert data.observable.tolist() == ["population", "density", "density", "mean_age"]
    assert data.censored.tolist() == [True, False, False, False]
    nan = np.nan
    np.testing.assert_equal(data.x, [nan, -0.5, nan, nan])
    np.testing.assert_equal(data.age, [nan, nan, 2, nan])
    np.testing.assert_equal(data.sd, [nan, 0.1, nan, nan])


def test_a_sparse_row_of_units_is_no_observation(read):
    data = read("time,observable,x,value|-,,-,-|1,population,,3|1,density,0,2")
    assert data.observable.tolist() == ["population", "density"]
