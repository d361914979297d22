import pytest

import fkjax


def read(tmp_path, text, observable):
    (tmp_path / "table.csv").write_text(text)
    return fkjax.read_data(tmp_path / "table.csv", names=["conc", "drug"], observable=observable)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("time,DV\n1,2\n2,3\n", ["conc"] * 2),
        ("time,drug\n1,2\n2,3\n", ["conc"] * 2),
        ("time,observable,value\n1,drug,2\n2,population,3\n", ["drug", "conc"]),
    ],
)
def test_the_values_are_what_the_option_says(tmp_path, text, expected):
    data = read(tmp_path, text, "conc")
    assert data.observable.tolist() == expected and "the values are 'conc'" in data.description


def test_places_are_kept_or_given(tmp_path):
    assert read(tmp_path, "time,x,density\n1,0,2\n1,1,3\n", "drug").x.tolist() == [0, 1]
    assert read(tmp_path, "time,DV\n1,2\n2,3\n", "drug:x=0.5").x.tolist() == [0.5, 0.5]


@pytest.mark.parametrize(
    ("text", "observable", "message"),
    [
        ("time,observable,value\n1,conc,2\n2,population,3\n", "conc", "several quantities"),
        ("time,conc,drug\n1,2,3\n2,3,4\n", "conc", "several quantities"),
        ("time,x,density\n1,0,2\n1,1,3\n", "spread", "gives places"),
        ("time,DV\n1,2\n2,3\n", "a b", "one of the model's names"),
    ],
)
def test_quantities_are_never_merged_nor_places_lost(tmp_path, text, observable, message):
    with pytest.raises(fkjax.InputError, match=message):
        read(tmp_path, text, observable)
