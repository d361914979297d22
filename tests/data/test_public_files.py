from pathlib import Path

import pytest

from fkjax.data.reading import read_data

FOLDER = Path(__file__).parents[3] / "shared" / "data"
pytestmark = pytest.mark.skipif(not FOLDER.is_dir(), reason="../shared/data is absent")


@pytest.mark.parametrize(
    ("name", "options", "values", "subjects", "total"),
    [
        ("lung_vol_data.txt", {}, 188, 20, None),
        ("lxf_control_growth.csv", {}, 102, 8, 63.754214),
        ("grouped_volumes.csv", {}, 174, 37, 40960.66298),
        ("TestLong.tsv", {}, 147, 21, 13704.4),
        ("incucyte_export.txt", {}, 4260, 60, 192898.341824),
        ("tumor_growth_curves.csv", {}, 42, 6, None),
        ("DNase_run1.csv", {"time": "conc"}, 16, 1, None),
        ("Rat42.dat", {"time": "x"}, 9, 1, None),
    ],
)
def test_public_file(name, options, values, subjects, total):
    data = read_data(FOLDER / name, **options)
    assert (len(data), len(data.subjects)) == (values, subjects)
    assert total is None or data.value.sum() == pytest.approx(total, rel=1e-10)
