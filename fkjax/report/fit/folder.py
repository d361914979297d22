"""The folder that a fit, or a comparison, leaves: estimates, fitted models and a report."""

import json
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, suppress
from dataclasses import astuple, fields
from itertools import chain, count
from pathlib import Path

from fkjax.calibration.comparison import Comparison
from fkjax.calibration.estimates import Contrast
from fkjax.calibration.mixed.stored import FILE_NAME, population_content
from fkjax.calibration.results import Calibration
from fkjax.calibration.study.forecast import Forecast
from fkjax.calibration.uncertainty.bands import Bands
from fkjax.model.files import model_text
from fkjax.report.files import (
    TABLE_SUFFIXES,
    atomic,
    check_destination,
    csv_text,
    json_text,
    write_text,
)
from fkjax.report.fit.model_header import MARK, model_header
from fkjax.report.fit.page import fit_page
from fkjax.report.fit.predictions import prediction_table
from fkjax.report.fit.scans.summary import overlap_table
from fkjax.report.fit.summary import (
    comparison_content,
    fit_content,
    forecast_content,
    forecast_rows,
    warnings_of,
)
from fkjax.tabular import table_of

REPORT, ESTIMATES = "report.html", "estimates.json"
_CONTRAST, _SUBJECT = [field.name for field in fields(Contrast)], ["individual", "group"]
# The files that only some fits leave, by how they begin.
_STUDY_FILES = {
    "contrasts.csv": ",".join(_CONTRAST),
    "individuals.csv": ",".join(_SUBJECT),
    FILE_NAME: '{"format": ',
}


def write_fit_report(
    calibration: Calibration,
    folder: str | Path,
    inputs: Mapping[str, str],
    forecasts: Mapping[str, Bands] | None = None,
) -> None:
    """Save the fit, and only then draw report.html, which can take long.

    `inputs` are listed in the report by their labels, and `forecasts` by their subjects.
    """
    folder, forecasts = Path(folder), dict(forecasts or {})
    draw_report(calibration, folder, inputs, save_fit(calibration, folder, forecasts), forecasts)


def draw_report(
    calibration: Calibration,
    folder: Path,
    inputs: Mapping[str, str],
    model_files: dict[str, str],
    forecasts: dict[str, Bands],
) -> None:
    warnings = warnings_of(calibration, forecasts)
    if calibration.data.image is None:
        page = fit_page(calibration, inputs, model_files, forecasts, warnings)
    else:
        from fkjax.report.fit.scans.page import scan_page

        images = json.loads((folder / ESTIMATES).read_text("utf-8"))["image_files"]
        page = scan_page(calibration, folder, inputs, model_files, images, forecasts, warnings)
    write_text(folder / REPORT, page)


def save_fit(calibration: Calibration, folder: Path, forecasts: dict[str, Bands]) -> dict[str, str]:
    """Write all but the report, and name each subject's model file.

    No file is replaced until all are ready.
    """
    check_destination(folder, folder=True)
    check_destination(folder / REPORT)
    names, texts = _model_files(calibration, folder)
    content = fit_content(calibration) | {"model_files": names}
    if forecasts:
        content["forecasts"] = forecast_rows(forecasts)
    has_images, densities = calibration.data.image is not None, _earlier_images(calibration, folder)
    if has_images:
        content["image_files"] = _image_files(calibration, folder, densities)
    texts[ESTIMATES] = json_text(content, warnings_of(calibration, forecasts))
    texts["estimates.csv"] = csv_text(*table_of(calibration))
    texts["predictions.csv"] = csv_text(
        *(overlap_table if has_images else prediction_table)(calibration)
    )
    texts |= _study_files(calibration)

    earlier = {*folder.glob("model*.toml"), *folder.glob("models/*.toml")}
    stale = [path for path in earlier - {folder / name for name in texts} if _is_ours(path)]
    # An earlier fit's population must not be forecast from as if it were this one's.
    stale += [folder / name for name in _STUDY_FILES.keys() - texts if _is_ours(folder / name)]
    stale += densities
    with ExitStack() as drafts:
        for name, text in texts.items():
            check_destination(folder / name)
            draft = drafts.enter_context(atomic(folder / name))
            draft.write_text(text, encoding="utf-8", newline="")
        (folder / REPORT).unlink(missing_ok=True)  # it is of another fit
    for path in stale:
        path.unlink(missing_ok=True)
    if stale:
        with suppress(OSError):  # it is absent, or still holds files
            (folder / "models").rmdir()
    return names


def _study_files(calibration: Calibration) -> dict[str, str]:
    texts, population = {}, calibration.population
    if calibration.contrasts:
        texts["contrasts.csv"] = csv_text(_CONTRAST, map(astuple, calibration.contrasts))
    if population is not None:
        header = [*_SUBJECT, *population.space.names]
        rows = ([s.subject, s.group, *s.parameters.values()] for s in calibration.subjects)
        texts["individuals.csv"] = csv_text(header, rows)
        if (content := population_content(population)) is not None:
            texts[FILE_NAME] = json_text(content, population.doubts)
    return texts


def write_forecast(forecast: Forecast, path: Path) -> None:
    """Write a .csv or a .json file."""
    check_destination(path, TABLE_SUFFIXES)
    if path.suffix.lower() == ".json":
        write_text(path, json_text(forecast_content(forecast), forecast.warnings))
    else:
        write_text(path, csv_text(*table_of(forecast)))


def write_comparison(comparison: Comparison, folder: Path, inputs: Mapping[str, str]) -> None:
    """Write comparison.json, comparison.csv, and the folder of each model's fit."""
    check_destination(folder, folder=True)
    names: dict[str, str] = {}
    files = {}
    for ranked in sorted(comparison.models, key=lambda ranked: ranked.model):
        stem = "_".join(re.findall("[a-z0-9]+", Path(ranked.model).stem.lower()))[:40] or "model"
        names[ranked.model] = next(name for name in _numbered(stem) if name not in names.values())
        files[ranked.model] = save_fit(ranked.calibration, folder / names[ranked.model], {})
    content = comparison_content(comparison) | {"folders": names}
    write_text(folder / "comparison.json", json_text(content, comparison.warnings))
    write_text(folder / "comparison.csv", csv_text(*table_of(comparison)))
    for ranked in comparison.models:
        draw_report(
            ranked.calibration, folder / names[ranked.model], inputs, files[ranked.model], {}
        )


def _model_files(calibration: Calibration, folder: Path) -> tuple[dict[str, str], dict[str, str]]:
    """The file of each subject that has one, and the text of each file."""
    names, texts = {}, {}
    for fit, tag in zip(calibration.fits, _tags(calibration), strict=True):
        name = _free_name(folder, f"models/{tag}" if tag else "model")
        text = model_text(fit.model, (folder / name).parent)
        if text is not None and (
            calibration.data.image is not None or not math.isnan(fit.log_likelihood)
        ):
            names[fit.subject], texts[name] = name, model_header(calibration, fit) + text
    return names, texts


def _tags(calibration: Calibration) -> list[str]:
    """For the files of each of several fits. Numbers keep them apart in any file system."""
    words = ["_".join(re.findall("[A-Za-z0-9]+", fit.subject))[:40] for fit in calibration.fits]
    digits = len(str(len(words)))
    tags = [f"{number:0{digits}}-{own}".removesuffix("-") for number, own in enumerate(words, 1)]
    return tags if len(tags) > 1 else [""]


def _image_files(
    calibration: Calibration, folder: Path, ours: list[Path]
) -> dict[str, dict[str, str]]:
    """For each subject, names for its densities that no file of the user's has."""

    def free(stem: str) -> str:
        paths = (folder / f"{name}.nii.gz" for name in _numbered(stem.removesuffix("-")))
        return next(path.name for path in paths if path in ours or not path.exists())

    return {
        fit.subject: {kind: free(f"{kind}-{tag}") for kind in ("fitted", "forecast")}
        for fit, tag in zip(calibration.fits, _tags(calibration), strict=True)
    }


def _earlier_images(calibration: Calibration, folder: Path) -> list[Path]:
    """The densities that an earlier fit left here, unless this one reads them."""
    if not (present := [*folder.glob("fitted*.nii.gz"), *folder.glob("forecast*.nii.gz")]):
        return []
    tables = (getattr(each, "entry", {}).get("file") for each in calibration.model.tables.values())
    images = () if calibration.data.image is None else calibration.data.image
    read = {Path(path).resolve() for path in (*filter(None, tables), *images)}
    try:
        listed = json.loads((folder / ESTIMATES).read_text("utf-8"))["image_files"].values()
        names = {name for files in listed for name in files.values()}
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return []
    return [path for path in present if path.name in names and path.resolve() not in read]


def _numbered(stem: str) -> Iterator[str]:
    return chain([stem], (f"{stem}-{number}" for number in count(2)))


def _free_name(folder: Path, stem: str) -> str:
    """A name that is not that of a file of the user's, such as the model that was fitted."""
    names = (f"{name}.toml" for name in _numbered(stem))
    return next(name for name in names if not (folder / name).exists() or _is_ours(folder / name))


def _is_ours(path: Path) -> bool:
    mark = _STUDY_FILES.get(path.name, MARK)
    try:
        with path.open(encoding="utf-8", errors="replace") as file:
            return file.read(len(mark)) == mark
    except OSError:
        return False
