"""Logistic growth in the MNI152 brain against an independent solver, in any order of voxels."""

import tempfile
import time
from pathlib import Path

import jax
import nibabel
import numpy as np

import fkjax
from experiments.brain import reference
from experiments.common import main, save_table

VALUES = {"Dw": 0.3, "rho": 0.03, "x0": -26.0}
STEPS = {"Dw": 3e-4, "rho": 1e-5, "x0": 5e-3}  # of central differences
DAYS, TOLERANCE = 300, 1e-4
# For each axis of the maps: where it goes, and whether it is reversed.
STORAGE = {
    "as published": [[0, 1], [1, 1], [2, 1]],
    "mirrored": [[0, -1], [1, 1], [2, 1]],
    "reordered and mirrored": [[2, 1], [0, -1], [1, -1]],
}


def in_brain(files, size, **keys):
    """A model on the maps in these files, which hold shares in steps of 1/255."""
    return fkjax.Model(
        tables={"wm": {"file": files[0]}, "gm": {"file": files[1]}},
        definitions={"white": "wm / 255", "grey": "gm / 255"} | keys.pop("definitions", {}),
        image="wm",
        mask="white + grey >= 0.1",
        coarsen=size,
        **keys,
    )


def logistic(files, size):
    return in_brain(
        files,
        size,
        title="Logistic growth",
        time_unit="day",
        parameters=VALUES,
        duration=DAYS,
        law="logistic",
        rate="rho",
        capacity=1,
        diffusion="Dw * (white + grey / 10)",
        initial="0.5 * exp(-((x - x0)^2 + (y + 10)^2 + (z - 34)^2) / 18)",
    )


def truth(data, size):
    """The total, and its derivative by each parameter."""
    white, grey, affine = reference.mni152(data, size)
    brain = reference.Brain(reference.is_tissue(white, grey), affine)

    def total(Dw, rho, x0):
        maps = brain.solve(Dw * (white + grey / 10), rho, brain.seed((x0, -10, 34)), [DAYS])
        return brain.totals(maps)[0]

    def slope(name, step):
        high, low = (total(**VALUES | {name: VALUES[name] + each}) for each in (step, -step))
        return (high - low) / (2 * step)

    return np.array([total(**VALUES), *(slope(*each) for each in STEPS.items())])


def solved(model):
    def total(values):
        return fkjax.solve(model, [DAYS], values, tol=TOLERANCE).population[0]

    with jax.enable_x64(True):
        slopes = jax.grad(total)(VALUES)
    result = fkjax.simulate(model, [DAYS], tol=TOLERANCE)
    return np.array([result.population[0], *(slopes[name] for name in VALUES)]), result


def run(out: Path, quick: bool, data: Path | None = None):
    if not (files := reference.mni152_files(data)):
        print("Skipped: give the folder of the MNI152 maps with --data, or install nilearn.")
        return
    size = 6 if quick else 2
    exact = truth(data, size)
    rows = [["independent solver", *exact, None, None, None, None]]
    for name, order in list(STORAGE.items())[-1 if quick else 0 :]:
        with tempfile.TemporaryDirectory() as folder:
            copies = [Path(folder, file.name) for file in files]
            for file, copy in zip(files, copies, strict=True):
                nibabel.load(file).as_reoriented(np.array(order)).to_filename(copy)
            start = time.process_time()
            found, result = solved(logistic(copies, size))
        errors = np.abs(found / exact - 1)
        cost = time.process_time() - start
        rows.append([name, *found, errors[0], result.error_estimate, errors[1:].max(), cost])
    header = ["files", "total", *(f"d/d {name}" for name in VALUES)]
    header += ["error of total", "its estimate", "largest error of a derivative", "CPU s"]
    save_table(out / "brain_mni152.csv", header, rows)


if __name__ == "__main__":
    main(run)
