import csv
import hashlib
import json
import os
import shutil
import subprocess
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest

import fkjax
from fkjax.report.fit import folder as fit_report
from fkjax.report.fit.folder import write_fit_report
from fkjax.report.fit.panels import MOST_PANELS, drawings
from fkjax.report.fit.summary import fit_text

pytestmark = pytest.mark.filterwarnings("ignore::fkjax.ResultWarning")
NAMES = ["<script>document.title='run'</script>", "=1+1", "../A", "../a", "$x_$\nrho = 9"]
TIMES = np.arange(0.0, 50, 5)


def gompertz(times, rho=0.1, K=1000.0, V0=1.0):
    return K * np.exp(np.log(V0 / K) * np.exp(-rho * times))


def measurements(names):
    times = np.tile(TIMES, len(names))
    values = gompertz(times) * np.random.default_rng(0).lognormal(0, 0.05, len(times))
    subjects = np.repeat(names, len(TIMES))
    return fkjax.Data(times, np.maximum(values, 2), subjects, censored=values < 2)


@pytest.fixture(scope="module")
def pooled():
    return fkjax.fit(fkjax.load_model("gompertz"), measurements(NAMES[:1]), profile=True)


@pytest.fixture(scope="module")
def each():
    data = measurements([*NAMES, "short"])
    data = data.select(slice(None, 2 - len(TIMES)))
    return fkjax.fit(fkjax.load_model("gompertz"), data, each=True)


@pytest.fixture
def without_page(monkeypatch):
    monkeypatch.setattr(fit_report, "fit_page", lambda *_: "page")


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def test_the_report_says_how_to_repeat_the_fit(pooled, tmp_path):
    source = tmp_path / "mice.csv"
    source.write_text("time,value\n")
    calibration = replace(pooled, data=replace(pooled.data, source=str(source)), warnings=("<Oh>",))
    forecasts = {NAMES[0]: pooled.bands([77.0])}
    write_fit_report(calibration, tmp_path / "out", {"Command": "fkjax fit <x>"}, forecasts)
    files = contents(tmp_path / "out")
    assert set(files) == {
        "estimates.json",
        "estimates.csv",
        "predictions.csv",
        "model.toml",
        "report.html",
    }
    page = Page(files["report.html"].decode())
    expected = [
        "fkjax fit <x>",
        "<Oh>",
        hashlib.sha256(b"time,value\n").hexdigest(),
        f"numpy {np.__version__}",
        "1 below a detection limit",
        f"{pooled.parameters['rho']:.5g}",
        f"{gompertz(77, **pooled.parameters):.4g}",
    ]
    assert [text for text in expected if text not in page.text] == []
    assert [source[:15] for source in page.sources] == ["data:image/png;"] * 3
    assert json.loads(files["estimates.json"])["forecasts"][0]["time"] == 77
    assert fkjax.load_model(tmp_path / "out/model.toml").parameters == pooled.parameters


@pytest.fixture(scope="module")
def folder(each, tmp_path_factory):
    path = tmp_path_factory.mktemp("each")
    fkjax.save(each, path)
    return path


def test_names_stay_text_and_give_safe_files(each, folder):
    page = Page((folder / "report.html").read_text("utf-8"))
    assert "script" not in page.tags
    assert all(text in page.text for text in (*NAMES, "5 of 6 fits", "too few observations"))
    with (folder / "estimates.csv").open(newline="") as file:
        assert "'=1+1" in {row["subject"] for row in csv.DictReader(file)}
    files = json.loads((folder / "estimates.json").read_text())["model_files"]
    assert list(files) == NAMES
    assert len({name.lower() for name in files.values()}) == len(NAMES)
    for subject, name in files.items():
        assert Path(name).parent == Path("models")
        assert fkjax.load_model(folder / name).parameters == each.fit_of(subject).model.parameters


def test_a_browser_shows_names_as_text(folder, tmp_path):
    if not (browser := shutil.which("chromium")):
        pytest.skip("chromium is not on the PATH")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync dump-dom"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path}"]
    shown = subprocess.run([*command, (folder / "report.html").as_uri()], capture_output=True)
    page = Page(shown.stdout.decode())
    assert "script" not in page.tags
    assert NAMES[0] in page.text
    assert b"<title>Gompertz curve: fit report</title>" in shown.stdout


def test_stale_models_go_and_the_users_files_stay(pooled, each, tmp_path, without_page):
    (tmp_path / "model.toml").write_text("mine")
    fkjax.save(each, tmp_path)
    fkjax.save(pooled, tmp_path)
    assert {name for name in contents(tmp_path) if "model" in name} == {
        "model.toml",
        "model-2.toml",
    }
    assert not (tmp_path / "models").exists()
    fkjax.save(each, tmp_path)
    assert not (tmp_path / "model-2.toml").exists()
    assert (tmp_path / "model.toml").read_text() == "mine"


def test_an_interrupt_leaves_earlier_results_whole(
    pooled, each, tmp_path, without_page, monkeypatch
):
    fkjax.save(pooled, tmp_path)
    before, write = contents(tmp_path), Path.write_text

    def interrupted(path, text, **options):
        if "# Subject ../a" in text:
            raise KeyboardInterrupt
        write(path, text, **options)

    monkeypatch.setattr(Path, "write_text", interrupted)
    with pytest.raises(KeyboardInterrupt):
        fkjax.save(each, tmp_path)
    assert contents(tmp_path) == before


def test_the_plot_shows_the_curve_its_forecast_and_censoring(pooled):
    (axes,) = fkjax.plot(pooled).axes
    lines = {line.get_label(): line.get_xydata().T for line in axes.lines}
    np.testing.assert_allclose(
        lines["fit"][1], gompertz(lines["fit"][0], **pooled.parameters), 1e-3
    )
    assert lines["forecast"][0][[0, -1]].tolist() == [45, 45 * 1.25]
    assert lines["below this detection limit"].tolist() == [[0], [2]]
    assert len(lines["measured"][0]) == len(TIMES) - 1
    prediction, confidence = (band.get_paths()[0].get_extents() for band in axes.collections)
    assert prediction.y0 < confidence.y0 < confidence.y1 < prediction.y1


def test_plot_refuses_what_it_cannot_draw(each):
    with pytest.raises(fkjax.InputError, match="profile=True"):
        fkjax.plot(each, view="profiles")
    with pytest.raises(fkjax.InputError, match="Did you mean 'residuals'"):
        fkjax.plot(each, view="residual")


def test_a_thousand_subjects_make_a_small_page(each, tmp_path):
    fits = tuple(replace(each.fits[i % 5], subject=f"mouse {i}") for i in range(1000))
    fkjax.save(replace(each, fits=fits), tmp_path)
    text = (tmp_path / "report.html").read_text("utf-8")
    assert len(text) < 2e6
    assert "mouse 999" in text
    assert f"The first {MOST_PANELS} of 1,000" in text
    assert len(list((tmp_path / "models").iterdir())) == 1000


def test_many_densities_are_drawn_as_a_few_profiles(tmp_path):
    model = fkjax.Model(
        parameters={"rho": 0.5},
        duration=1,
        half_width=1,
        law="exponential",
        rate=lambda rho: rho,
        initial="2 + x",
    )
    times, x = (grid.ravel() for grid in np.meshgrid(np.arange(1, 7) / 6, np.linspace(-1, 1, 100)))
    values = np.exp(0.3 * times) * (2 + x) * np.random.default_rng(0).lognormal(0, 0.01, len(x))
    data = fkjax.Data(times, values, observable="density", x=x)
    calibration = fkjax.fit(model, data, free="rho", method=fkjax.Volumes(4, 8), intervals=False)
    (drawing,), notes = drawings(calibration)
    assert len(drawing.panels) == 4
    assert any("not drawn" in note for note in notes)
    last = fkjax.plot(calibration).axes[-1]
    places, curve = last.lines[-1].get_xydata().T
    assert last.get_title() == "t = 1"
    np.testing.assert_allclose(curve, np.exp(0.3) * (2 + places), rtol=3e-3)
    fkjax.save(calibration, tmp_path)
    assert "Python functions" in (tmp_path / "report.html").read_text("utf-8")
    assert not (tmp_path / "model.toml").exists()


def test_a_comparison_is_saved_with_a_folder_for_each_model(tmp_path, monkeypatch):
    monkeypatch.setattr(fit_report, "fit_page", lambda *_: "page")
    data = fkjax.Data(np.arange(8), [2, 5, 9, 13, 15, 16, 17, 17.2])
    labels = {"a/Curve.toml": "gompertz", "b/curve.toml": "logistic", "../": "exponential"}
    models = {label: fkjax.load_model(name) for label, name in labels.items()}
    fkjax.save(fkjax.compare(data, models), tmp_path)
    folders = json.loads((tmp_path / "comparison.json").read_text())["folders"]
    assert sorted(folders.values()) == ["curve", "curve-2", "model"]
    for label, law in labels.items():
        assert fkjax.load_model(tmp_path / folders[label] / "model.toml").law == law


def test_an_interval_that_spans_a_hundredfold_is_not_plainly_determined(pooled, each, tmp_path):
    def loosened(calibration):
        first, *others = calibration.fits
        wide = replace(first.parameters["K"], lower=20.0, upper=5e3)
        first = replace(first, parameters=first.parameters | {"K": wide})
        return replace(calibration, fits=(first, *others))

    rows = {line.split()[0]: line for line in fit_text(loosened(pooled)).splitlines()[:4]}
    assert rows["K"].endswith("loose: spans 250-fold") and rows["rho"].endswith(" determined")
    assert fit_text(loosened(each)).count(" ~") == 1
    write_fit_report(loosened(pooled), tmp_path, {})
    assert "loose: spans 250-fold" in (tmp_path / "report.html").read_text()
