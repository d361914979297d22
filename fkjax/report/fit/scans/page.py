"""The fitted and forecast densities of a fit to images as NIfTI files, and its page."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fkjax.calibration.results import Calibration
from fkjax.calibration.uncertainty.bands import Bands
from fkjax.model.files import model_text
from fkjax.report.fit.page import embedded, file_checksum, provenance, rendered
from fkjax.report.fit.scans.figures import Course, slices_figure, volumes_figure
from fkjax.report.fit.scans.summary import NO_INTERVALS, map_residuals, volume_unit
from fkjax.report.fit.summary import fixed_parameters
from fkjax.report.simulation.nifti import write_image
from fkjax.report.simulation.slices import NOTICE

MOST_DRAWN = 12  # subjects


def scan_page(
    calibration: Calibration,
    folder: Path,
    inputs: Mapping[str, str],
    model_files: Mapping[str, str],
    image_files: Mapping[str, Mapping[str, str]],
    forecasts: Mapping[str, Bands],
    warnings: list[str],
) -> str:
    """Each fit is solved once, for its files and its figures. The page is returned."""
    sections: list[dict[str, Any]] = []
    asked = next((bands.times for bands in forecasts.values()), None)
    for fit in calibration.fits:
        course, files = Course(calibration, fit, asked), image_files[fit.subject]
        for kind, times in (("fitted", course.scanned), ("forecast", course.forecast)):
            values, cells = course.densities(times), course.cells
            write_image(folder / files[kind], values, cells.grid, cells.image.header, times)
        drawers = {"slices": slices_figure, "volumes": volumes_figure}
        drawers = drawers if len(sections) < MOST_DRAWN else {}
        warnings = (
            [*warnings, *course.simulation.warnings] if len(calibration.fits) == 1 else warnings
        )
        sections.append(
            {
                "fit": fit,
                "images": {name: embedded(draw(course)) for name, draw in drawers.items()},
                "forecasts": {time: course.volumes(time) for time in course.forecast},
                "maps": map_residuals(fit),
                "files": [*filter(None, [model_files.get(fit.subject)]), *files.values()],
            }
        )
    about = provenance(calibration)
    about = {key: text for key, text in about.items() if "values" not in key and "Noise" not in key}
    paths = dict.fromkeys(calibration.data.image.tolist())
    return rendered(
        "scans/page.html",
        calibration,
        sections=sections,
        warnings=list(dict.fromkeys(warnings)),
        unit=volume_unit(calibration.model),
        notice=NOTICE,
        no_intervals=NO_INTERVALS,
        fixed=fixed_parameters(calibration),
        inputs={**inputs, **about},
        checksums={path: file_checksum(Path(path)) for path in paths},
        model=model_text(calibration.model, folder),
    )
