"""Laying images on the model's cells, the misfit there, and what is refused before any solve."""

import numpy as np
import pytest
from nibabel.affines import from_matvec
from numpy.testing import assert_allclose, assert_array_equal

import fkjax
from fkjax.calibration.scans.measured import measured_in
from fkjax.calibration.scans.misfit import Outline
from fkjax.calibration.scans.starts import Seed


@pytest.fixture(scope="module")
def scan(tissue):
    return tissue.labels(tissue.densities()[1])


def laid(tissue, values, affine=None, model=None, **columns):
    path = tissue.write("laid", values, tissue.affine if affine is None else affine)
    return measured_in(model or tissue.model, fkjax.Data([100], image=[path], **columns))


def test_a_scan_on_another_grid_is_resampled(tissue, scan):
    """Its axes are swapped and one is mirrored, its voxels are halved, and it shows only a part."""
    finer = scan[4:].repeat(2, 0).repeat(2, 1)[::-1].transpose(1, 0, 2)
    to_old = from_matvec(np.array([[0, -0.5, 0], [0.5, 0, 0], [0, 0, 1]]), [47.25, -0.25, 0])
    (core, oedema), doubts = laid(tissue, finer, tissue.affine @ to_old)
    assert_array_equal(core.values[4:], scan[4:] == 1)
    assert np.isnan(oedema.values[:4]).all() and not doubts
    assert oedema.volume == 4 * np.count_nonzero(scan) and oedema.dice(scan > 0) == 1


def test_an_oblique_map_is_read_at_the_cells(tissue):
    turn = np.array([[0.8, -0.6, 0], [0.6, 0.8, 0], [0, 0, 1]])
    affine = from_matvec(1.3 * turn, 1.3 * turn @ [-60, -60, 0])
    x, y, _ = np.tensordot(affine[:3], [*np.indices((120, 120, 1)), np.ones((120, 120, 1))], 1)
    (found,), _ = laid(tissue, 2 * x - y, affine, observable="density")
    x, y, _ = tissue.brain.coordinates()
    assert_allclose(found.values[5:-5], np.broadcast_to(2 * x - y, (48, 44, 1))[5:-5], atol=1e-4)


def test_tumour_outside_the_mask_is_counted(tissue, scan):
    spilt = np.pad(scan, [(0, 0), (0, 3), (0, 0)])
    spilt[28:30, 10:15], spilt[20, 45:] = 2, 2
    (_, oedema), doubts = laid(tissue, spilt)
    count = np.count_nonzero(scan)
    assert f"12 of its {count + 12} tumour voxels lie outside the mask" in doubts[0]
    assert oedema.dice(scan > 0) == pytest.approx(2 * count / (2 * count + 12))


def test_a_mask_of_0_and_1_cannot_stand_for_two_segments(tissue, scan):
    assert "core and oedema are the same voxels" in laid(tissue, 1.0 * (scan > 0))[1][0]


def test_the_misfit_of_two_circles_is_their_squared_distance():
    radii = np.hypot(*np.indices((121, 121)) - 60.3)
    outline = Outline(1.0 * (radii < 40), np.ones(radii.shape, bool))
    ones = np.ones((1, *radii.shape))  # the slopes by the radius
    assert outline(40 - radii, ones).half == 0
    for shift in (-3, -0.5, 0.5, 3):
        half, gradient, matrix = outline(40 + shift - radii, ones)
        assert np.sqrt(2 * half / outline.count) == pytest.approx(abs(shift), rel=0.15)
        assert gradient[0] / matrix[0, 0] == pytest.approx(shift, rel=0.15)


@pytest.mark.parametrize(
    "start",
    [
        "height * exp(-((x - east)^2 + (y - north)^2) / edge^2)",
        "white * height * max(0, 1 - ((x + east)^2 + (y - north / 2)^2) / edge^2)",
    ],
)
def test_the_parameters_that_move_a_seed_are_found(tissue, start):
    bounds = tissue.model.bounds | {"edge": (3, 9), "height": (0.1, 1)}
    model = tissue.model.with_parameters({"edge": 4}).replace(initial=start, bounds=bounds)
    x, y, _ = tissue.brain.coordinates()
    tumour = np.hypot(x - 20, y + 12) < 9
    placed = Seed(model, tumour).placed(list(bounds), seed=0)
    assert list(placed) == ["east", "north"]
    place = np.array(list(placed.values())) * ([-1, 0.5] if "white" in start else 1)
    assert_allclose(place, [20, -12], atol=2)


def changed(scan, value, at=(20, 20)):
    scan = scan.astype(float)
    scan[at] = value
    return scan


@pytest.mark.parametrize(
    ("change", "keys", "words"),
    [
        (lambda scan: changed(scan, 3), {}, r"label 3, which none of \[segments\] names"),
        (lambda scan: changed(scan, 0.5), {}, "fractions, and so is no segmentation"),
        (lambda scan: changed(scan, np.nan), {}, "NaN or infinite in 1 voxel.* x = 10, y = 0"),
        (lambda scan: 0 * scan, {}, "it is empty"),
        (lambda scan: 0 * scan, {"observable": "total"}, "it is empty"),
        (lambda scan: changed(0 * scan, 1, (0, 5)), {}, "all of its tumour lies outside the mask"),
        (lambda scan: scan.repeat(3, 2), {}, "it spans x, y, z, but the model's image spans x, y"),
        (np.array, {"affine": from_matvec(np.eye(3), [500, 0, 0])}, "does not overlap.*x 499.5"),
        (np.array, {"observable": "signa"}, "no observable 'signa'. Did you mean 'signal'"),
        (np.array, {"observable": "visible"}, "'visible' is no map"),
    ],
)
def test_a_faulty_image_is_refused(tissue, scan, change, keys, words):
    with pytest.raises(fkjax.InputError, match=f"laid.nii.gz: .*{words}"):
        laid(tissue, change(scan), **keys)


def test_nans_outside_the_mask_do_no_harm(tissue, scan):
    gapped = np.where(tissue.brain.inside, scan, np.nan)
    assert laid(tissue, gapped)[0][1].dice(scan > 0) == 1
    found = laid(tissue, gapped, observable="total")[0][0].values
    assert_array_equal(found[tissue.brain.inside], scan[tissue.brain.inside])


def test_a_model_that_cannot_take_scans_is_refused(tissue):
    scans, model = tissue.scans("refused"), tissue.model
    equal = {"core": {"labels": [1, 2], "where": "total == 1"}}
    for other, words in [
        (fkjax.load_model("example1"), "the model has none to lay them on"),
        (model.replace(segments={}), r"no \[segments\]"),
        (model.replace(segments=equal), r"\[segments\] core where: a fit needs tests with < or >"),
        (model.replace(duration=160), "time 200 is outside the model's span"),
        (model.replace(doses=[{"kill": 0.5}]), "takes no doses from the data"),
    ]:
        with pytest.raises(fkjax.InputError, match=words):
            fkjax.fit(other, scans)
    with pytest.raises(fkjax.InputError, match="lists images, but a likelihood needs"):
        fkjax.log_likelihood(model, scans, noise=0.1)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("fit MODEL scans.csv --profile", "--profile does not apply to images"),
        ("fit MODEL scans.csv --mixed growth", "--mixed does not apply"),
        ("fit MODEL scans.csv --differ growth", "--differ does not apply"),
        ("fit MODEL scans.csv --noise-model additive", "--noise-model does not apply"),
        ("fit MODEL scans.csv --optimizer adam", "--optimizer does not apply"),
        ("fit MODEL scans.csv --method galerkin", "galerkin"),
        ("fit MODEL scans.csv --forecast -5", "time -5 is outside"),
        ("fit MODEL scans.csv --cells 20", "--cells does not apply"),
        ("compare scans.csv MODEL glioma", "compare their Dice"),
        ("forecast . scans.csv --times 300", "Use fit, with --forecast"),
    ],
)
def test_what_cannot_apply_is_refused(tissue, cli, line, words):
    fkjax.save(fkjax.read_data(tissue.scans("refused")), "scans.csv")
    outcome = cli(*line.replace("MODEL", str(tissue.folder / "model.toml")).split())
    assert outcome.code == 2 and words in outcome.err
