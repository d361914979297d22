"""The files of a made-up patient with a glioma, for `fkjax init glioma --example`."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np

from fkjax.accuracy.simulate import simulate
from fkjax.model.files import load_model
from fkjax.model.model import anatomy
from fkjax.report.files import atomic
from fkjax.report.simulation.nifti import write_image
from fkjax.report.simulation.slice_plots import segment_maps

PATIENT = {"Dw": 0.2, "rho": 0.04, "x0": 24.0, "y0": 6.0, "z0": 30.0}
DAYS = (120, 160)
MARGIN = 15  # of the target of radiotherapy around the last scan's core, in mm
IMAGES = ("white", "grey", *(f"day{day}" for day in DAYS), "target")
FILES = (*(f"{name}.nii.gz" for name in IMAGES), "scans.csv")


def write_example(folder: Path) -> None:
    """The phantom's tissues, two segmentations with their table, and a target volume."""
    from scipy.ndimage import distance_transform_edt

    model = load_model("glioma")
    result, grid = simulate(model, DAYS, PATIENT, tol=1e-3, density="cells"), anatomy(model).grid
    segments = segment_maps(result)
    scans = np.select([segments["core"], segments["oedema"]], [4, 2]).astype("u1")
    target = distance_transform_edt(~segments["core"][-1], grid.spacing) <= MARGIN
    images = (model.tables["white"].values, model.tables["grey"].values, *scans, target)
    with ExitStack() as stack:
        *drafts, table = (stack.enter_context(atomic(folder / name)) for name in FILES)
        for draft, values in zip(drafts, images, strict=True):
            write_image(draft, values, grid)
        table.write_text("time,image\n" + "".join(f"{day},day{day}.nii.gz\n" for day in DAYS))
