"""NIfTI files in and out, against nibabel's own reading of them."""

import gzip
import json
import shutil
import tracemalloc
from pathlib import Path

import nibabel
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from fkjax import InputError, Model, load_model
from fkjax.model.files import model_text
from fkjax.model.images.image import COMPONENTS, block_means
from fkjax.model.images.nifti import read_image
from fkjax.report.simulation.nifti import write_image

ODD_FILES = Path(nibabel.__file__).parent / "tests" / "data"
VALUES = np.random.default_rng(0).uniform(size=(5, 6, 7))
TURN = Rotation.from_euler("xyz", [20, -35, 50], degrees=True).as_matrix()
OBLIQUE = nibabel.affines.from_matvec(TURN * [-1.5, 2, 3], [4, -8, 15])
SHIFTED = nibabel.affines.from_matvec(np.diag([1.5, 2, 3]), [1, 2, 3])


def stored(path, values=VALUES, sform=OBLIQUE, qform=None, kind=nibabel.Nifti1Image, **fields):
    image = kind(values, None)
    image.header.set_zooms([1.5, 2, 3, 1, 1][: values.ndim])
    image.header.set_sform(sform, 0 if sform is None else 4)
    image.header.set_qform(qform, 0 if qform is None else 1)
    image.to_filename(path)
    if fields:
        header = nibabel.load(path).header
        header["vox_offset"] = header.single_vox_offset
        for key, value in fields.items():
            header[key] = value
        path.write_bytes(header.binaryblock + path.read_bytes()[header.sizeof_hdr :])
    return path


KINDS = {
    "sform": {},
    "qform": {"sform": None, "qform": OBLIQUE},
    "both": {"qform": SHIFTED},
    "neither": {"sform": None},
    "second": {"kind": nibabel.Nifti2Image},
    "slice": {"values": VALUES[:, :, 0], "sform": SHIFTED},
    "coronal": {"values": VALUES[:, :1], "sform": SHIFTED},
    "one volume": {"values": VALUES[..., None]},
    "scaled": {"values": (255 * VALUES).astype("u1"), "scl_slope": 0.5, "scl_inter": -3},
    "metres": {"xyzt_units": 1 + 8},
    "microns": {"xyzt_units": 3},
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
def test_a_file_is_read_and_its_result_lies_over_it(tmp_path, kind, name):
    plain = stored(tmp_path / "a.nii", **KINDS[kind])
    (tmp_path / "a.nii.gz").write_bytes(gzip.compress(plain.read_bytes()))
    truth, image = nibabel.load(plain), read_image(tmp_path / name)
    scale = {"metres": 1e3, "microns": 1e-3}.get(kind, 1)
    np.testing.assert_allclose(image.grid.affine[:3], scale * truth.affine[:3])
    np.testing.assert_array_equal(image.values.squeeze(), truth.get_fdata().squeeze())

    for size in (1, 2):
        grid, means = image.grid.coarsened(size), block_means(image.values, image.grid, size)
        write_image(tmp_path / f"out{name}", [means, 2 * means], grid, image.header, [10, 40])
        out = nibabel.load(tmp_path / f"out{name}")
        assert type(out) is type(truth) and out.shape == (*grid.shape, 2)
        np.testing.assert_allclose(out.get_fdata()[..., 1], 2 * means, rtol=1e-6)
        np.testing.assert_allclose(out.affine[:3], grid.affine[:3] / scale, atol=1e-5)
        assert out.header.get_xyzt_units()[0] == truth.header.get_xyzt_units()[0]
        assert (out.header["toffset"], out.header.get_zooms()[3]) == (10, 30)
        assert json.loads(out.header.extensions[0].content) == {"times": [10, 40]}
        to_old = np.linalg.inv(image.grid.affine) @ grid.affine
        for form in ("get_sform", "get_qform") if size == 1 or kind != "neither" else ():
            (new, code), (old, old_code) = (getattr(i, form)(coded=True) for i in (out, truth))
            assert code == old_code and (not code or np.allclose(new, old @ to_old, atol=1e-5))


@pytest.mark.parametrize(
    "name",
    ["anatomical.nii", "standard.nii.gz", "reoriented_anat_moved.nii", "resampled_anat_moved.nii"],
)
def test_nibabels_odd_files(name):
    """Big-endian, mirrored, oblique and full of NaNs."""
    if not (ODD_FILES / name).exists():
        pytest.skip("this nibabel came without its test data")
    truth, image = nibabel.load(ODD_FILES / name), read_image(ODD_FILES / name)
    np.testing.assert_array_equal(image.values, truth.get_fdata())
    np.testing.assert_allclose(image.grid.affine, truth.affine)


@pytest.mark.parametrize(
    ("values", "kind"),
    [(VALUES > 0.5, "u1"), (VALUES.round().astype("i2"), "i2"), (1e60 * VALUES, "f8")],
)
def test_masks_labels_and_huge_values_are_written_exactly(tmp_path, values, kind):
    write_image(tmp_path / "b.nii", values, read_image(stored(tmp_path / "a.nii")).grid)
    out = nibabel.load(tmp_path / "b.nii")
    assert out.get_data_dtype() == kind and (out.get_fdata() == values).all()
    np.testing.assert_allclose(out.affine, OBLIQUE, 1e-6)


def test_a_slice_needs_no_thickness(tmp_path):
    flat = stored(tmp_path / "a.nii", VALUES[:, :, 0], SHIFTED, srow_z=[0, 0, 0, 0])
    assert read_image(flat).grid.spacing.tolist() == [1.5, 2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"values": VALUES.astype("c8")}, "complex numbers"),
        ({"values": np.zeros((3, 3, 3), [(c, "u1") for c in "RGB"])}, "colours"),
        ({"values": np.zeros((3, 3, 3, 4))}, "4 volumes"),
        ({"values": np.zeros((3, 3, 3, 1, 6))}, 'add components = "nifti" or "fsl"'),
        ({"values": np.zeros((1, 1, 1))}, "single voxel"),
        ({"srow_y": [0, 0, 0, 1]}, "singular.*sform"),
        ({"srow_y": [0, np.nan, 0, 1]}, "not finite"),
        ({"sform": None, "pixdim": [1, 1, 0, 1, 1, 1, 1, 1]}, "singular.*voxel sizes"),
        ({"sform": None, "qform": SHIFTED, "quatern_b": 2}, "Mend its qform"),
        ({"dim": [3, 30000, 30000, 30000, 1, 1, 1, 1]}, "claims 30000 by 30000 by 30000"),
        ({"dim": [3, 400, 400, 400, 1, 1, 1, 1]}, "cut short"),
        ({"dim": [3, -5, 6, 7, 1, 1, 1, 1]}, "no valid size"),
        ({"datatype": 77}, "unknown"),
        ({"vox_offset": 1e12}, "at byte 1e"),
        ({"magic": b"ni1"}, "not a NIfTI image"),
    ],
)
def test_a_bad_header_is_refused_before_memory_is_taken(tmp_path, options, message):
    path = stored(tmp_path / "a.nii", **options)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            read_image(path)
        assert tracemalloc.get_traced_memory()[1] < 2e7
    finally:
        tracemalloc.stop()


def test_damaged_files(tmp_path):
    whole = stored(tmp_path / "a.nii").read_bytes()
    packed = gzip.compress(whole)
    cases = [
        (whole[:-1], "cut short"),
        (whole[:100], "cut short"),
        (packed[:-4], "cut short"),
        (packed[: len(packed) // 2], "cut short"),
        (packed[:-200] + bytes(8) + packed[-192:], "damaged"),
        (b"", "not a NIfTI"),
        (gzip.compress(bytes(10**7)), "not a NIfTI"),
    ]
    for content, message in cases:
        (tmp_path / "b.nii.gz").write_bytes(content)
        with pytest.raises(InputError, match=message):
            read_image(tmp_path / "b.nii.gz")
    with pytest.raises(InputError, match="no such file"):
        read_image(tmp_path / "c.nii")


@pytest.mark.parametrize("mirror", [1, -1])
def test_each_convention_gives_the_same_fibre_in_the_world(tmp_path, mirror):
    affine = nibabel.affines.from_matvec(TURN * [1.5 * mirror, 2, 3])
    fibre = np.array([0.6, -0.48, 0.64])
    radiological = TURN.T @ fibre * [-1, 1, 1]  # FSL's numbers do not depend on the mirroring
    cases = {
        "mrtrix": (fibre, [0, 4, 8, 1, 2, 5], (6,)),
        "fsl": (radiological, [0, 1, 2, 4, 5, 8], (6,)),
        "nifti": (TURN.T @ fibre * [mirror, 1, 1], [0, 3, 4, 6, 7, 8], (1, 6)),
    }
    for name, (own, order, last) in cases.items():
        values = np.broadcast_to(np.outer(own, own).ravel()[order], (2, 3, 4, *last))
        image = read_image(stored(tmp_path / "t.nii", values, affine), name)
        expected = [fibre[i] * fibre[j] for i, j in COMPONENTS]
        np.testing.assert_allclose(image.values[1, 2, 3], expected, atol=1e-6)
    with pytest.raises(InputError, match="NIfTI's own order"):
        read_image(stored(tmp_path / "t.nii", values, intent_code=1005), "fsl")
    with pytest.raises(InputError, match="a tensor has 6"):
        read_image(stored(tmp_path / "t.nii"), "fsl")


def on(entry):
    return Model(duration=1, tables={"w": entry}, image="w", rate=1, capacity=1, initial="w")


def test_a_written_model_finds_its_image_and_notices_a_change(tmp_path):
    (tmp_path / "study" / "fit").mkdir(parents=True)
    model = on({"file": stored(tmp_path / "study" / "w.nii.gz")})
    (tmp_path / "study/fit/m.toml").write_text(model_text(model, tmp_path / "study" / "fit"))
    moved = shutil.move(tmp_path / "study", tmp_path / "moved")
    nibabel.save(nibabel.load(moved / "w.nii.gz"), moved / "w.nii.gz")
    assert load_model(moved / "fit" / "m.toml").tables == model.tables
    for change in ({"values": VALUES + np.eye(6, 7)}, {"sform": SHIFTED}):
        stored(moved / "w.nii.gz", **change)
        with pytest.raises(InputError, match=r"tables.w.*has changed.*remove the table's checksum"):
            load_model(moved / "fit" / "m.toml")


def test_a_nibabel_image_stands_for_a_path(tmp_path):
    path = stored(tmp_path / "w.nii")
    for entry in (nibabel.load(path), {"file": nibabel.Nifti1Image(VALUES, OBLIQUE)}):
        assert on(entry).tables == on({"file": path}).tables


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"phantom": "gray"}, "Did you mean 'grey'"),
        ({"phantom": "grey", "file": "grey.nii"}, "takes no file"),
        ({"file": "t.nii", "components": "FSL"}, "Did you mean 'fsl'"),
        ({"file": "t.nii", "components": 6}, "expected text"),
    ],
)
def test_bad_entries(entry, message):
    with pytest.raises(InputError, match=message):
        on(entry)
