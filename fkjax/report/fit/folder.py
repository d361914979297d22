"""The folder that a fit, or a comparison, leaves: estimates, fitted models and a report."""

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
from fkjax.report.fit.summary import (
    comparison_content,
    fit_content,
    forecast_content,
    forecast_rows,
    warnings_of,
)
from fkjax.tabular import table_of

REPORT = "report.html"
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
    write_text(folder / REPORT, fit_page(calibration, inputs, model_files, forecasts, warnings))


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
    texts["estimates.json"] = json_text(content, warnings_of(calibration, forecasts))
    texts["estimates.csv"] = csv_text(*table_of(calibration))
    texts["predictions.csv"] = csv_text(*prediction_table(calibration))
    texts |= _study_files(calibration)

    earlier = {*folder.glob("model*.toml"), *folder.glob("models/*.toml")}
    stale = [path for path in earlier - {folder / name for name in texts} if _is_ours(path)]
    # An earlier fit's population must not be forecast from as if it were this one's.
    stale += [folder / name for name in _STUDY_FILES.keys() - texts if _is_ours(folder / name)]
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
    names, texts, fits = {}, {}, calibration.fits
    for number, fit in enumerate(fits, 1):
        text = model_text(fit.model)
        if text is None or math.isnan(fit.log_likelihood):
            continue
        # The number keeps names apart, whatever a file system makes of their letters.
        words = "_".join(re.findall("[A-Za-z0-9]+", fit.subject))[:40]
        own = f"models/{number:0{len(str(len(fits)))}}-{words}".removesuffix("-")
        names[fit.subject] = name = _free_name(folder, own if len(fits) > 1 else "model")
        texts[name] = model_header(calibration, fit) + text
    return names, texts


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
