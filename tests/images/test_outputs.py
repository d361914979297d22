"""Files and pictures of simulations on images and in masked boxes."""

import json
from pathlib import Path

import nibabel
import numpy as np
import PIL.Image
import pytest
import xarray
from scipy.spatial.transform import Rotation

import fkjax
from fkjax.model.model import anatomy
from fkjax.report.figures import new_figure
from fkjax.report.simulation.density_plots import sheets
from fkjax.report.simulation.slices import NOTICE, Outline, Slices

TURN = Rotation.from_euler("xyz", [20, -35, 50], degrees=True).as_matrix()
AXES = {
    "plain": np.diag([2, 2, 3]),
    "reordered": np.array([[0, -2, 0], [0, 0, 3], [-2, 0, 0]]),
    "oblique": TURN * [-2, 2, 3],
}
# With no motion, each density has a closed form.
MODEL = """
[tables.tissue]
file = "tissue.nii.gz"
[domain]
duration = 2
image = "tissue"
mask = "tissue > 0"
coarsen = 2
[populations.live]
law = "exponential"
rate = 0.5
initial = "exp(-((x - 3)^2 + y^2 + z^2) / 60)"
[populations.dead]
law = "exponential"
rate = 0
initial = 0.1
[fields.drug]
initial = "30 + x"
[segments]
core = { labels = [1], where = "live > 0.5" }
"""


def centred(axes, shape=(20, 20, 14)):
    """A ball of tissue about the origin, and the places of its voxels."""
    affine = nibabel.affines.from_matvec(axes, -axes @ (np.array(shape) - 1) / 2)
    places = np.tensordot(affine[:3], [*np.indices(shape), np.ones(shape)], 1)
    return nibabel.Nifti1Image(1.0 * (np.linalg.norm(places, axis=0) < 18), affine), places


def on(image, **keys):
    keys = {"rate": 1, "capacity": 1, "initial": 0.5} | keys
    return fkjax.Model(duration=1, tables={"w": image}, image="w", mask="w > 0", **keys)


@pytest.mark.parametrize("axes", AXES)
def test_slices_show_the_world_however_the_voxels_lie(axes):
    image, places = centred(AXES[axes])
    spot = {"x": -7, "y": 5, "z": 9}
    blob = np.exp(
        -sum((each - at) ** 2 for each, at in zip(places, spot.values(), strict=True)) / 20
    )
    panels = new_figure(1, 3)[1][0]
    Slices(anatomy(on(image)), blob).draw(panels, blob, outlines=[Outline(blob, "", "k", "-", 0.3)])
    for panel, pair in zip(panels, ("xy", "xz", "yz"), strict=True):
        assert (panel.get_xlabel(), panel.get_ylabel()) == tuple(f"{axis} (mm)" for axis in pair)
        left, right, bottom, top = panel.images[1].get_extent()
        assert panel.get_xlim() == (left, right) and left < right and bottom < top
        opacity = panel.images[1].get_array()[..., 3]
        up, across = (
            np.average(i + 0.5, weights=opacity) / (i.max() + 1) for i in np.indices(opacity.shape)
        )
        expected = [spot[axis] for axis in pair]
        drawn = left + across * (right - left), bottom + up * (top - bottom)
        np.testing.assert_allclose(drawn, expected, atol=0.4)
        outline = panel.collections[0].get_paths()[0].vertices
        np.testing.assert_allclose((outline.min(0) + outline.max(0)) / 2, expected, atol=0.6)


def test_the_command_writes_each_map_over_its_input(cli):
    centred(AXES["oblique"])[0].to_filename("tissue.nii.gz")
    Path("m.toml").write_text(MODEL)
    run = ("simulate", "m.toml", "--times", "0,2")
    outcome = cli(*run, "--out", "u.nii.gz", "--plot", "u.gif", "--json")
    assert outcome.code == 0 and "Wrote u-drug.nii.gz" in outcome.err
    assert 0 < outcome.json["voxel_error"]["population"] < 1
    assert PIL.Image.open("u.gif").n_frames == 2
    files = {name: nibabel.load(f"u{name}.nii.gz") for name in ("", "-live", "-dead", "-drug")}
    total, live, dead, drug = (each.get_fdata()[..., 1] for each in files.values())
    places = nibabel.affines.apply_affine(
        files[""].affine, np.moveaxis(np.indices(live.shape), 0, 3)
    )
    x, y, z = np.moveaxis(places, 3, 0)
    inside = dead > 0
    assert inside[np.hypot(x, np.hypot(y, z)) < 16].all() and not inside[0, 0, 0]
    np.testing.assert_allclose(live, inside * np.exp(1 - ((x - 3) ** 2 + y**2 + z**2) / 60), 1e-3)
    np.testing.assert_allclose(drug, inside * (30 + x), 1e-5)
    np.testing.assert_allclose(total, live + dead, 1e-6)
    assert total.sum() * 96 == pytest.approx(outcome.json["population"][1], 1e-5)

    outcome = cli(*run, "--out", "u.nc", "--plot", "u.svg")
    assert "Voxels: 4 to 6 mm; twice as wide, they change population by up to" in outcome.out
    assert NOTICE in Path("u.svg").read_text()
    stored = xarray.load_dataset("u.nc")
    np.testing.assert_allclose(stored["density:live"].sel(time=2), live, 1e-6)
    np.testing.assert_allclose(stored["y"], y, atol=1e-4)
    np.testing.assert_allclose(json.loads(stored.affine), files[""].affine, atol=1e-5)


def test_a_slice_is_drawn_and_saved(tmp_path):
    image = centred(AXES["plain"], (20, 1, 14))[0]
    result = fkjax.simulate(on(image), [0, 1], method=fkjax.Volumes(2), density=True)
    figure = fkjax.plot(result)
    assert [each.get_ylabel() for each in figure.axes] == ["z (mm)", "z (mm)", "density"]
    assert callable(vars(result)["voxel_error"]), "a picture should not cost another run"
    fkjax.save(result, tmp_path / "u.nii")
    stored = nibabel.load(tmp_path / "u.nii")
    np.testing.assert_allclose(stored.get_fdata()[..., 0], image.get_fdata() / 2)
    np.testing.assert_array_equal(stored.affine, image.affine)
    with pytest.raises(fkjax.InputError, match="not as a surface"):
        fkjax.plot(result, view="surface")


@pytest.mark.filterwarnings("ignore::fkjax.ResultWarning")
def test_a_masked_box_is_blank_outside_and_can_be_saved(tmp_path):
    keys = {"law": "exponential", "rate": 0, "initial": "2 + x", "mask": "x^2 + y^2 < 1"}
    model = fkjax.Model(duration=1, half_width=[1, 2], **keys)
    result = fkjax.simulate(model, [1], method=fkjax.Volumes(2, (8, 12)), density="cells")
    (sheet,) = sheets(result)
    x, y = np.meshgrid(sheet.across[1], sheet.up[1])
    np.testing.assert_array_equal(np.isnan(sheet.values[0]), x**2 + y**2 >= 1)
    fkjax.plot(result, tmp_path / "u.png", view="heatmap")
    fkjax.save(result, tmp_path / "u.nii")
    stored = nibabel.load(tmp_path / "u.nii")
    assert stored.shape == (8, 12, 1, 1) and stored.header.get_xyzt_units()[0] == "unknown"
    np.testing.assert_allclose(stored.affine @ [4, 6, 0, 1], [0.125, 1 / 6, 0, 1], 1e-6)
    assert stored.get_fdata()[4, 6, 0, 0] == pytest.approx(2.125, 1e-3)


def test_what_nifti_cannot_hold_is_refused_before_the_solve(cli):
    outcome = cli("simulate", "example1", "--out", "u.nii.gz")
    assert outcome.code == 2 and "2 or 3 dimensions. Write .nc" in outcome.err
    assert "unknown kind of file" in cli("simulate", "glioma", "--out", "u.gz").err
    assert "only glioma" in cli("init", "example1", "--example").err
    Path("white.nii.gz").write_text("mine")
    assert "white.nii.gz: the file exists" in cli("init", "glioma", "--example").err
    assert [each.name for each in Path().iterdir()] == ["white.nii.gz"]
