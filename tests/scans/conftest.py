"""A slice of tissue, and scans of tumours in it that the independent solver draws."""

from pathlib import Path

import nibabel
import numpy as np
import pytest
from scipy import ndimage

import fkjax
from experiments.brain.reference import Brain

# Mirrored in x, as many scanners store it.
AFFINE = np.array([[-2.0, 0, 0, 50], [0, 2, 0, -40], [0, 0, 2, 0], [0, 0, 0, 1]])
MODEL = """
format = 3
title = "A <b>slice</b>"
[parameters]
spread = { value = 4, min = 0.01, max = 5 }
growth = { value = 0.002, min = 0.001, max = 0.3 }
east = { value = 190, min = -200, max = 200 }
north = { value = -150, min = -200, max = 200 }
height = 0.5
edge = 0.25
kill = 0
[tables.white]
file = "white.nii.gz"
[domain]
duration = 300
image = "white"
mask = "white > 0"
[equation]
law = "logistic"
rate = "growth"
capacity = 1
diffusion = "spread * white"
initial = "height * exp(-((x - east)^2 + (y - north)^2) / 18)"
[[doses]]
times = [150]
kill = "kill"
[observables]
signal = "100 * total"
visible = "count(total > 0.25)"
[segments]
core = { labels = [1], where = "total > 0.675" }
oedema = { labels = [1, 2], where = "edge < total" }
"""


class Slice:
    truth = {"spread": 0.2, "growth": 0.035, "east": 6.3, "north": 1.6}
    times, affine = [130, 200], AFFINE

    def __init__(self, folder):
        noise = ndimage.gaussian_filter(np.random.default_rng(1).standard_normal((48, 44, 1)), 2)
        self.folder, self.white = Path(folder), np.where(noise > -0.05, 1.0, 0.2)
        self.white[:2], self.white[28:30, :19] = 0, 0  # a margin, and a cleft within the tumour
        self.brain = Brain(self.white > 0, AFFINE)
        self.write("white", self.white)
        (self.folder / "model.toml").write_text(MODEL)
        self.model = fkjax.load_model(self.folder / "model.toml")

    def densities(self, times=None, kill=0.0, **changes):
        own = self.truth | changes
        start = self.brain.seed((own["east"], own["north"], 0))
        diffusion, times = own["spread"] * self.white, times or self.times
        return self.brain.solve(diffusion, own["growth"], start, times, [(150, kill)], 1e-10)

    def labels(self, density):
        return np.select([density > 0.675, density > 0.25], [1, 2]).astype(np.uint8)

    def write(self, name, values, affine=AFFINE):
        nibabel.Nifti1Image(values, affine).to_filename(path := self.folder / f"{name}.nii.gz")
        return path

    def scans(self, name, times=None, **changes):
        """As a dict of columns."""
        times = times or self.times
        maps = zip(times, self.densities(times, **changes), strict=True)
        paths = [self.write(f"{name}{time}", self.labels(own)) for time, own in maps]
        return {"time": times, "image": paths}


@pytest.fixture(scope="session")
def tissue(tmp_path_factory):
    return Slice(tmp_path_factory.mktemp("slice"))
