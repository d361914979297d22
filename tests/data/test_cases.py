"""Small files that are easy to misread, each with its right reading."""

from pathlib import Path

import numpy as np
import pytest
import xarray

import fkjax
from fkjax.data.reading import read_data
from fkjax.errors import InputError

FOLDER = Path(__file__).parent / "cases"


@pytest.mark.parametrize(
    ("name", "options", "subjects", "values", "total", "times"),
    [
        ("grouped.pzfx", {}, 3, 9, 2190, [0, 7, 14]),
        ("excluded_time.pzfx", {}, 1, 3, 580, [0, 4, 12]),
        ("uncalculated.xlsx", {}, 1, 3, 40 + 144 + 445.5, [0, 7, 14]),
        ("durations.ods", {}, 1, 4, 1.4, [0, 12, 24, 36]),
        ("durations.xlsx", {}, 1, 5, 2.3, [0, 12, 24, 36, 48]),
        ("date_and_hour.csv", {}, 1, 3, 510, [0, 73.5, 171]),
        ("day_and_hour.csv", {}, 1, 3, 510, [0, 73.5, 171]),
        ("commented_c.csv", {}, 2, 5, 770, [0, 3, 7]),
        ("commented_hash.csv", {}, 2, 5, 770, [0, 3, 7]),
        ("commented_words.csv", {}, 1, 2, 300, [0, 7]),
        ("reused_id.csv", {"subject": ["ID", "block"]}, 3, 6, 1260, [1, 2, 5, 6]),
        ("time_reset.csv", {"subject": ["ID", "block"]}, 2, 4, 1000, [1, 2, 5, 6]),
        ("dose_with_zero.csv", {}, 1, 3, 430, [0, 3, 7]),
        ("block_label.csv", {}, 6, 18, 678, [2, 4, 8]),
        ("block_label.csv", {"where": {"Mix": "A:B"}}, 3, 9, 232, [2, 4, 8]),
        ("summary_tables.csv", {}, 4, 12, 2390, [0, 2, 4]),
        ("starred.csv", {"marked": "keep"}, 2, 6, 415, [0, 3, 6]),
        ("starred.csv", {"marked": "drop"}, 2, 3, 156, [0, 3]),
        ("pivot.csv", {}, 4, 16, 305, [0, 2, 4, 7]),
    ],
)
def test_reading(name, options, subjects, values, total, times):
    data = read_data(FOLDER / name, **options)
    assert (len(data.subjects), len(data)) == (subjects, values)
    assert data.value.sum() == pytest.approx(total)
    assert sorted(set(data.time)) == times


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("survival.pzfx", {}, "survival table.*Give an XY table"),
        ("uncalculated.xlsx", {"value": "Volume"}, "no saved result"),
        ("starred.csv", {}, r"'98\*' on line 4, '90\*' on line 7. Choose one: --marked keep"),
        ("block_per_mouse.csv", {}, "needs one header, such as mouse,day,volume[^-]*$"),
        ("reused_id.csv", {}, r"line 8: .* Choose one: --subject ID,block \(3 subjects"),
        ("time_reset.csv", {}, r"line 5: .* Choose one: --subject ID,block \(2 subjects"),
    ],
)
def test_refusal(name, options, message):
    with pytest.raises(InputError, match=message):
        read_data(FOLDER / name, **options)


@pytest.mark.parametrize("name", ["mean_sd_n.pzfx", "mean_sem_n.pzfx"])
def test_means_weigh_as_their_replicates_do(name):
    animals = read_data(FOLDER / "replicates.pzfx").value.reshape(16, 6)
    errors = animals.std(axis=0, ddof=1) / 4
    assert read_data(FOLDER / name).sd == pytest.approx(errors, abs=0.01)


@pytest.mark.parametrize(
    ("name", "message"), [("masked.toml", "no valid number"), ("cdf5.toml", "CDF-5.*nccopy")]
)
def test_netcdf_tables_that_are_refused(name, message):
    with pytest.raises(InputError, match=message):
        fkjax.load_model(FOLDER / name)


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
@pytest.mark.parametrize(
    ("stored", "attributes"),
    [(-32767, {"scale_factor": 0.5}), (-9, {"missing_value": -9}), (99, {"valid_max": 50})],
)
def test_netcdf_gaps_are_judged_before_scaling(tmp_path, engine, stored, attributes):
    def load(middle):
        values = ("x", np.array([2, middle, 6], "i2"), attributes)
        grid = xarray.Dataset({"value": values}, {"x": [0, 0.5, 1]})
        grid.to_netcdf(tmp_path / "masked.nc", engine=engine)
        return fkjax.load_model(tmp_path / "masked.toml")

    (tmp_path / "masked.toml").write_text((FOLDER / "masked.toml").read_text())
    load(4)
    with pytest.raises(InputError, match="1 of its 3 points, the first at index 1"):
        load(stored)


def test_a_dose_that_is_commented_out_is_not_given():
    assert read_data(FOLDER / "commented_words.csv").doses.amount.tolist() == [50]


def test_codes_in_nonmems_own_tables_are_whole_numbers():
    data = read_data(FOLDER / "nonmem_table.txt")
    assert (data.subjects, data.doses.compartment.tolist()) == (("1",), ["1"])


def test_a_subject_with_no_values_is_named():
    warnings = read_data(FOLDER / "empty_subject.csv").warnings
    assert warnings == ("Left out 1 subject with no values: '45'.",)


def test_a_baseline_before_time_0_is_fitted_as_advised(cli):
    table = FOLDER / "baseline_before_zero.csv"
    assert "--time-zero -3 " in " ".join(cli("fit", FOLDER / "kill.toml", table).err.split())
    printed = cli("data", table, "--time-zero", "-3", "--json").json
    assert (printed["time"][:3], printed["doses"]["time"][:3]) == ([0, 3, 6], [6, 12, 18])


def test_a_treatment_branch_is_an_arm():
    assert read_data(FOLDER / "arm_heading.csv").group.tolist() == ["Ctrl"] * 4 + ["High"] * 4
