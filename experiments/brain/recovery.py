"""Recover seeded tumours from two scans that the independent solver drew, clean and ragged.

The brain is MNI152 at 2 mm if --data holds its maps, and else the phantom. Each fit is one
`fkjax fit` in a new process with no compiled programs, from a start drawn anywhere in the bounds.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import nibabel
import numpy as np
from scipy import ndimage

from experiments.brain.reference import (
    Brain,
    block_affine,
    block_means,
    is_tissue,
    mni152,
    mni152_files,
)
from experiments.common import main, save_table
from fkjax.model.images.phantom import phantom

SEEDS = range(100, 110)  # the fit was developed on those below 100
CORE, OEDEMA = 0.675, 0.25
RAGGED_SHIFT, RAGGED_LENGTH = 2.0, 4.0  # mm: along each axis, and the Gaussian that smooths it
BOUNDS = {"Dw": (0.01, 5), "rho": (0.001, 0.3), "x0": (-90, 90), "y0": (-125, 90), "z0": (-70, 100)}
MODEL = f"""
[tables.white]
file = "white.nii.gz"
[tables.grey]
file = "grey.nii.gz"
[domain]
duration = 1500
image = "white"
mask = "white + grey >= 0.0999999"
[equation]
law = "logistic"
rate = "rho"
capacity = 1
diffusion = "Dw * (white + grey / 10)"
initial = "0.5 * exp(-((x - x0)^2 + (y - y0)^2 + (z - z0)^2) / 18)"
[segments]
core = {{ labels = [1], where = "total > {CORE}" }}
oedema = {{ labels = [1, 2], where = "total > {OEDEMA}" }}
"""
HEADER = ["outlines", "seed", "Dw", "rho", "last_volume_cm3", "Dw_error_%", "rho_error_%"]
HEADER += ["seed_error_mm", "least_dice", "determined", "recovered", "cpu_s", "wall_s"]


def tissue(data, quick):
    if data and mni152_files(data):
        white, grey, affine = mni152(data, size=2)
    else:
        white, grey, affine = (
            phantom("white").values,
            phantom("grey").values,
            phantom("white").grid.affine,
        )
    size = 2 if quick else 1
    return block_means(white, size), block_means(grey, size), block_affine(affine, size)


def tumour(random, brain, white):
    """Its parameters, and two times. A plane front would go 35 to 55 mm by the second."""
    spread, growth = np.exp(random.uniform(np.log([0.1, 0.015]), np.log([0.6, 0.06])))
    voxel = random.permutation(np.argwhere(white > 0.8))[0] + random.uniform(-0.5, 0.5, 3)
    place = nibabel.affines.apply_affine(brain.affine, voxel)
    last = random.uniform(35, 55) / (2 * np.sqrt(spread * growth))
    times = np.round([random.uniform(0.55, 0.75) * last, last])
    return dict(zip(BOUNDS, [spread, growth, *place], strict=True)), times


def labels(density, brain, random=None):
    """1 in the core and 2 around it. With `random`, each outline has a warp of its own."""
    found = np.zeros(density.shape, np.uint8)
    for label, level in ((2, OEDEMA), (1, CORE)):
        seen = density if random is None else warped(density, brain, random)
        found[(seen > level) & brain.inside] = label
    return found


def warped(density, brain, random):
    nearest = ndimage.distance_transform_edt(
        ~brain.inside, return_distances=False, return_indices=True
    )
    places = np.indices(density.shape, float)
    for along, step in zip(places, brain.spacing, strict=True):
        noise = random.standard_normal(density.shape)
        shift = ndimage.gaussian_filter(noise, RAGGED_LENGTH / brain.spacing, mode="wrap")
        along += shift / shift.std() * RAGGED_SHIFT / step
    return ndimage.map_coordinates(density[tuple(nearest)], places, order=1, mode="nearest")


def write_case(folder, brain, scans, times, random):
    lines = ["format = 3", "[parameters]"]
    for name, (low, high) in BOUNDS.items():
        start = low * (high / low) ** random.uniform() if low > 0 else random.uniform(low, high)
        lines.append(f"{name} = {{ value = {start}, min = {low}, max = {high} }}")
    (folder / "model.toml").write_text("\n".join(lines) + MODEL)
    for at, scan in zip(times, scans, strict=True):
        nibabel.Nifti1Image(scan, brain.affine).to_filename(folder / f"day{at:g}.nii.gz")
    rows = (f"{at:g},day{at:g}.nii.gz\n" for at in times)
    (folder / "scans.csv").write_text("time,image\n" + "".join(rows))


def timed_fit(folder):
    """The fit, or None if it was refused, and the seconds of CPU and of the clock that it took."""
    words = [sys.executable, "-m", "fkjax", "fit", folder / "model.toml", folder / "scans.csv"]
    before, began = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]), time.monotonic()
    with tempfile.TemporaryDirectory() as cache:
        settings = os.environ | {"FKJAX_CACHE": cache}
        done = subprocess.run([*words, "--json"], stdout=subprocess.PIPE, env=settings)
    cpu = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    return json.loads(done.stdout).get("fits", [None])[0], cpu, time.monotonic() - began


def scores(fit, truth):
    if fit is None:  # as when a scan shows no tumour yet
        return [*[np.nan] * 4, 0, "refused"]
    found = {name: own["estimate"] for name, own in fit["parameters"].items()}
    rates = [100 * (found[name] / truth[name] - 1) for name in ("Dw", "rho")]
    miss = np.linalg.norm([found[name] - truth[name] for name in ("x0", "y0", "z0")])
    dice = min(one["dice"] for one in fit["overlap"])
    determined = sum(own["identifiable"] for own in fit["parameters"].values())
    is_recovered = fit["converged"] and max(map(abs, rates)) < 5 and miss < 1 and dice > 0.97
    return [
        *np.round([*rates, miss], 2),
        round(dice, 4),
        determined,
        "yes" if is_recovered else "no",
    ]


def cases(folder, data, quick, seeds):
    """Write each case's files in turn, and yield its name, its truth and its last volume."""
    white, grey, affine = tissue(data, quick)
    brain = Brain(is_tissue(white, grey), affine)
    for name, values in (("white", white), ("grey", grey)):
        nibabel.Nifti1Image(values, affine).to_filename(folder / f"{name}.nii.gz")
    for seed in seeds:
        random = np.random.default_rng(seed)
        truth, times = tumour(random, brain, white)
        start = brain.seed([truth[name] for name in ("x0", "y0", "z0")])
        maps = brain.solve(truth["Dw"] * (white + grey / 10), truth["rho"], start, times)
        for kind, rough in (("clean", None), ("ragged", random)):
            write_case(folder, brain, [labels(own, brain, rough) for own in maps], times, random)
            yield kind, seed, truth, (maps[-1] > OEDEMA).sum() * brain.voxel_volume / 1000


def run(out, quick, data=None):
    rows = []
    with tempfile.TemporaryDirectory() as name:
        for kind, seed, truth, volume in cases(
            Path(name), data, quick, SEEDS[: 1 if quick else None]
        ):
            fit, *seconds = timed_fit(Path(name))
            case = [kind, seed, *np.round([truth["Dw"], truth["rho"]], 4), round(volume)]
            rows.append([*case, *scores(fit, truth), *np.round(seconds)])
            print(*rows[-1], flush=True)
    save_table(out / "brain_recovery.csv", HEADER, sorted(rows))


if __name__ == "__main__":
    main(run)
