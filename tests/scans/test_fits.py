"""Fits to scans and maps that the independent solver drew, from starts far from the truth."""

import json
from pathlib import Path

import nibabel
import numpy as np
import pytest
from numpy.testing import assert_allclose

import fkjax
from fkjax.calibration.scans import search
from fkjax.calibration.scans.levels import Level
from fkjax.calibration.scans.measured import measured_in
from fkjax.calibration.space import Space


def assert_recovered(found, truth, rates=0.05, place=0.3):
    for name, right in truth.items():
        allowed = place if name in ("east", "north") else rates * right
        assert found[name] == pytest.approx(right, abs=allowed), name


def test_two_scans_give_back_the_tumour_and_its_future(tissue, cli):
    fkjax.save(fkjax.read_data(tissue.scans("two")), "scans.csv")
    Path("fit").mkdir()
    Path("fit/forecast.nii.gz").write_text("the user's own")
    words = "fit", tissue.folder / "model.toml", "scans.csv", "--out", "fit", "--forecast", "260"
    outcome = cli(*words, "--json")
    assert outcome.code == 0 and outcome.json["warnings"] == []
    (fit,) = outcome.json["fits"]
    assert_recovered(
        {name: own["estimate"] for name, own in fit["parameters"].items()}, tissue.truth
    )
    assert [(one["time"], one["segment"]) for one in fit["overlap"]] == [
        (time, name) for time in tissue.times for name in ("core", "oedema")
    ]
    assert min(one["dice"] for one in fit["overlap"]) > 0.99
    assert [fit[key] for key in ("log_likelihood", "aic", "aicc", "bic")] == [None] * 4
    for own in fit["parameters"].values():
        assert own["verdict"] == "determined" and own["std_error"] is own["lower"] is None

    right = tissue.densities([*tissue.times, 260])
    forecast = {row["observable"]: row["estimate"] for row in outcome.json["forecasts"]}
    assert forecast["oedema"] == pytest.approx(4 * (right[2] > 0.25).sum(), rel=0.02)
    files = json.loads(Path("fit/estimates.json").read_text())["image_files"]["all"]
    assert files == {"fitted": "fitted.nii.gz", "forecast": "forecast-2.nii.gz"}
    for name, maps in zip(files.values(), (right[:2], right[2:]), strict=True):
        written = nibabel.load(f"fit/{name}")
        assert_allclose(written.affine, tissue.affine)
        assert_allclose(np.moveaxis(written.get_fdata(), 3, 0), maps, atol=0.02)
    assert_recovered(fkjax.load_model("fit/model.toml").parameters, tissue.truth)
    page = Path("fit/report.html").read_text()
    assert "not for clinical decisions" in page and "Dice" in page and page.count("<img") == 2
    assert "A &lt;b&gt;slice" in page and "<b>" not in page

    Path("sizes.csv").write_text("time,value\n1,2\n2,5\n3,9\n4,13\n5,15\n")
    assert cli("fit", "logistic", "sizes.csv", "--out", "fit").code == 0
    assert [path.name for path in Path("fit").glob("*.nii.gz")] == ["forecast.nii.gz"]


def test_one_scan_cannot_fix_the_speed(tissue, monkeypatch):
    monkeypatch.setattr(search, "FEW_CELLS", 500)  # so that it goes from coarse to fine
    scans, told = tissue.scans("one", [200]), set()
    with pytest.warns(fkjax.ResultWarning):
        calibration = fkjax.fit(tissue.model, scans, progress=lambda text, *_: told.add(text))
    assert {"Fitting on cells of 4 mm", "Fitting on cells of 2 mm"} <= told
    assert "One scan cannot fix both the tumour's age and its speed" in calibration.warnings[0]
    found = calibration.fits[0].parameters
    assert [own.identifiable for own in found.values()] == [False, False, True, True]
    assert "trades against the tumour's age" in found["growth"].advice
    assert_recovered(calibration.parameters, tissue.truth, rates=0.1, place=0.5)


def test_each_subject_has_its_own_threshold_and_kill(tissue, monkeypatch):
    """Its box is made far too tight, which the check against the whole image must mend."""
    model = tissue.model.replace(bounds={"edge": (0.01, 0.9), "kill": (0, 1)})
    images = [tissue.scans(f"kill{kill}", kill=kill)["image"] for kill in (0.3, 0.8)]
    scans = {"subject": [*"AABB"], "time": 2 * tissue.times, "image": sum(images, [])}
    monkeypatch.setattr(
        search, "cropped", lambda model, *_: model.replace(mask="white > 0 and x < 24")
    )
    calibration = fkjax.fit(model, scans, tissue.truth | {"edge": 0.8}, each=True)
    for fit, kill in zip(calibration.fits, (0.3, 0.8), strict=True):
        assert_recovered(fit.model.parameters, {"edge": 0.25, "kill": kill})
        assert min(one["dice"] for one in fit.overlap) > 0.99


def test_maps_give_back_the_tumour_and_their_noise(tissue):
    random = np.random.default_rng(0)
    noisy = (100 * own + random.normal(0, 3, own.shape) for own in tissue.densities())
    images = [tissue.write(f"map{at}", own) for at, own in enumerate(noisy)]
    maps = {"time": tissue.times, "image": images, "observable": "signal"}
    (fit,) = fkjax.fit(tissue.model, maps).fits
    assert_recovered(fit.model.parameters, tissue.truth)
    assert fit.noise["observables"]["signal"]["sd"] == pytest.approx(3, rel=0.05)
    assert fit.overlap == () and all(own.identifiable for own in fit.parameters.values())


def test_a_model_that_cannot_fit_says_so(tissue):
    model = tissue.model.replace(bounds=tissue.model.bounds | {"growth": (0.001, 0.02)})
    with pytest.warns(fkjax.ResultWarning):
        calibration = fkjax.fit(model, tissue.scans("two"))
    assert calibration.warnings[0].startswith("The model does not fit: Dice is")
    verdicts = [own.verdict for own in calibration.fits[0].parameters.values()]
    assert verdicts == ["not assessed", "at its bound", "not assessed", "not assessed"]


def test_the_gradient_is_that_of_the_independent_solvers_misfit(tissue, float64):
    model, data = tissue.model, fkjax.read_data(tissue.scans("two"))
    space = Space.of(model, tuple(tissue.truth))
    level = Level(model, space, measured_in(model, data)[0], fkjax.Volumes(8), 1e-7)

    def misfit(point):
        maps = tissue.densities(**dict(zip(space.names, space.decode(point), strict=True)))
        return level.misfit([level.in_box(u - edge) for u in maps for edge in (0.675, 0.25)]).half

    point = space.encode(np.array([0.26, 0.031, 8.1, 0.2]))
    state = level(np.zeros(1, int), point[None])
    right = [(misfit(point + step) - misfit(point - step)) / 2e-6 for step in 1e-6 * np.eye(4)]
    assert state.misfit[0] == pytest.approx(misfit(point), abs=1e-5)
    assert_allclose(state.gradient[0], right, rtol=1e-3)


def test_an_interrupt_tells_the_best_point(tissue):
    def progress(description, *_):
        if "3 solves" in description:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        fkjax.fit(tissue.model, tissue.scans("two"), progress=progress)
    assert "best point so far" in caught.value.__notes__[0] and "east=" in caught.value.__notes__[0]
