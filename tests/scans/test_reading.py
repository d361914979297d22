"""Tables that list images."""

import pickle
from pathlib import Path

import pandas
import pytest

import fkjax


@pytest.fixture
def table(tmp_path):
    (tmp_path / "study" / "p1").mkdir(parents=True)
    for name in "ab":
        (tmp_path / "study" / "p1" / f"{name}.nii.gz").touch()

    def write(text):
        (path := tmp_path / "study" / "scans.csv").write_text(text)
        return path

    return write


def test_paths_count_from_the_table(table, cli):
    path = table(
        "# Two visits\nPatient;Day;Image;observable;note\n"
        "7;10,5;p1/a.nii.gz;;first\n7;20;p1\\b.nii.gz;oxygen;\n"
    )
    data = fkjax.read_data(path)
    assert data.image.tolist() == [str(path.parent / "p1" / f"{name}.nii.gz") for name in "ab"]
    assert (data.time.tolist(), data.time_unit, data.subjects) == ([10.5, 20], "day", ("7",))
    assert data.observable.tolist() == ["", "oxygen"]
    assert "2 images of 1 subject" in data.description and "not used: 'note'" in data.description

    Path("again.csv").write_text(cli("data", path).out)
    fkjax.save(data, "saved.csv")
    columns = cli("data", path, "--json").json
    copies = [fkjax.read_data(each) for each in ("again.csv", "saved.csv", data.to_frame())]
    copies += [pickle.loads(pickle.dumps(data)), data.select(slice(None))]
    copies += [fkjax.Data(columns["time"], image=columns["image"], observable=[None, "oxygen"])]
    for copy in copies:
        for name in ("time", "image", "observable"):
            assert getattr(copy, name).tolist() == getattr(data, name).tolist()


def test_dates_and_options(table):
    path = table(
        "subject,date,image\nA,2024-03-01,p1/a.nii.gz\nA,2024-03-31,p1/b.nii.gz\n"
        "B,2024-04-01,p1/b.nii.gz\n"
    )
    data = fkjax.read_data(path, where={"subject": "A"}, time_zero=-200, observable="total")
    assert (data.time.tolist(), data.observable.tolist()) == ([200, 230], ["total"] * 2)
    assert fkjax.read_data(path, subject="none").subjects == ("all",)
    with pytest.raises(fkjax.InputError, match="--sd does not apply to images"):
        fkjax.read_data(path, sd="none")


def test_a_dict_or_a_frame_counts_from_the_working_folder(table, monkeypatch):
    monkeypatch.chdir(table("").parent)
    columns = {"time": [1, 2], "image": [Path("p1/a.nii.gz"), "p1/b.nii.gz"], "subject": "A"}
    for given in (columns, pandas.DataFrame(columns)):
        assert fkjax.read_data(given).image[1] == str(Path.cwd() / "p1" / "b.nii.gz")
    with pytest.raises(fkjax.InputError, match="differ in length"):
        fkjax.read_data(columns | {"time": [1, 2, 3]})
    with pytest.raises(fkjax.InputError, match=r"value\[0\] is 3.0. A row with an image has none"):
        fkjax.Data([1], [3], image="p1/a.nii.gz")


def test_values_beside_the_names_of_images_are_still_values(table):
    data = fkjax.read_data(table("day,image,area\n1,well_1.tif,5\n2,well_2.tif,7\n"))
    assert data.image is None and data.value.tolist() == [5, 7] and not data.warnings
    path = table("day,image,volume\n1,p1/a.nii.gz,5\n2,p1/b.nii.gz,7\n")
    data = fkjax.read_data(path)
    assert data.value.tolist() == [5, 7] and "--value image" in data.warnings[0]
    assert len(fkjax.read_data(path, value="image").image) == 2


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time,image\n1,p1/c.nii.gz\n", "line 2, column 'image': 'p1/c.nii.gz' is not there"),
        ("time,image\n1,p1/a.png\n", "is not a NIfTI file"),
        ("time,image\n1,p1/a.nii.gz\n2,\n", "line 3, column 'image'"),
        ("time,image\n,p1/a.nii.gz\n", "the image has no time"),
        ("visit,image\n1,p1/a.nii.gz\n", "Name it with --time"),
        ("subject,time,image\n,1,p1/a.nii.gz\n", "the subject is not named"),
    ],
)
def test_a_faulty_table_is_refused(table, cli, text, words):
    outcome = cli("data", table(text))
    assert outcome.code == 2 and words in outcome.err and "scans.csv" in outcome.err
