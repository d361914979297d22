"""A fit to images, as text and as a table."""

from fkjax.calibration.estimates import OVERLAP_COLUMNS, Fit
from fkjax.calibration.results import Calibration
from fkjax.model.model import Model
from fkjax.report.simulation.slices import NOTICE
from fkjax.report.tables import cell, text_table
from fkjax.tabular import Table

NO_INTERVALS = "Neighbouring voxels are not independent measurements, so there are no intervals."


def volume_unit(model: Model) -> str:
    return "mm²" if len(model.axes) == 2 else "mm³"


def overlap_table(calibration: Calibration) -> Table:
    return list(OVERLAP_COLUMNS), (
        list(one.values()) for fit in calibration.fits for one in fit.overlap
    )


def scan_blocks(calibration: Calibration) -> list[str]:
    """The estimates of each fit with their verdicts, and how near it comes to each image."""
    blocks = [block for fit in calibration.fits for block in _blocks(calibration, fit)]
    return [*blocks, f"{NO_INTERVALS}\n{NOTICE}"]


def _blocks(calibration: Calibration, fit: Fit) -> list[str]:
    who = f"Subject {cell(fit.subject)}: " if len(calibration.fits) > 1 else ""
    estimates = ([name, found.estimate, found.verdict] for name, found in fit.parameters.items())
    blocks = [
        f"{who}{fit.status.capitalize()}: {fit.observations} image(s).\n"
        + text_table(["parameter", "estimate", "verdict"], estimates)
    ]
    if fit.overlap:
        unit, first = volume_unit(fit.model), len({one["subject"] for one in fit.overlap}) == 1
        header = ["subject", "time", "segment", f"measured {unit}", f"fitted {unit}", "Dice"]
        rows = (list((one | {"dice": round(one["dice"], 4)}).values()) for one in fit.overlap)
        blocks.append(text_table(header[first:], (row[first:] for row in rows)))
    return [*blocks, *map_residuals(fit)]


def map_residuals(fit: Fit) -> list[str]:
    return [
        f"The maps of {name} differ from the fit by {cell(size['sd'], 3)}, in root mean square."
        for name, size in fit.noise["observables"].items()
    ]
