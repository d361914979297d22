"""A glioma in the MNI152 brain, whose maps nilearn ships: speed at 2 mm, and memory at 1 mm."""

import sys
import tempfile
from functools import partial
from pathlib import Path

import nibabel
import numpy as np

import fkjax
from experiments.benchmarks.peers import jax_brain
from experiments.benchmarks.rows import Compilation, Scaling, duration, faster, three_digits
from experiments.benchmarks.timing import FKJAX, command, compile_call, race
from experiments.brain.reference import is_tissue, mni152

TOTAL, TOLERANCE = 129_389.74, 1e-4  # mm³, by experiments/brain/reference.py
# The fewest steps at which each scheme is stable and within the tolerance.
STEPS = {"Runge-Kutta-Chebyshev": 720, "RK4": 92, "fkjax's scheme": 22}
MODEL = """
[parameters]
Dw = 0.3
rho = 0.03
[tables.white]
file = "white.nii.gz"
[tables.grey]
file = "grey.nii.gz"
[domain]
duration = 300
image = "white"
mask = "white + grey >= 0.0999999"
[equation]
law = "logistic"
rate = "rho"
capacity = 1
diffusion = "Dw * (white + grey / 10)"
initial = "0.5 * exp(-((x + 26)^2 + (y + 10)^2 + (z - 34)^2) / 18)"
"""
AT_1_MM = """
import sys, jax, fkjax
jax.config.update("jax_enable_x64", True)
model = fkjax.load_model(sys.argv[1])
total = lambda parameters: fkjax.solve(model, [300], parameters).population[0]
print((jax.grad(total) if sys.argv[2] == "gradient" else total)(model.parameters))
"""


def measure(quick):
    with tempfile.TemporaryDirectory() as folder:
        white, grey, affine = maps = mni152(size=2)
        file = _written(Path(folder), *maps)
        runs = [
            command(*FKJAX, "simulate", file, cores=1, programs=Path(folder, "cache")) for _ in "12"
        ]
        yield Compilation("`simulate`, a brain at 2 mm", *(duration(run.seconds) for run in runs))
        yield from _races(fkjax.load_model(file), white, grey, affine)
        for work in () if quick else ("solve", "gradient"):
            run = command(sys.executable, "-c", AT_1_MM, _written(Path(folder), *mni152()), work)
            size = f"{three_digits(run.megabytes)} MB for the whole process"
            yield Scaling(
                f"A {work} in a brain at 1 mm", f"{size}, and {duration(run.seconds)}", ""
            )


def _written(folder, white, grey, affine):
    for name, values in {"white": white, "grey": grey}.items():
        nibabel.save(nibabel.Nifti1Image(values, affine), folder / f"{name}.nii.gz")
    (folder / "brain.toml").write_text(MODEL, "utf-8")
    return folder / "brain.toml"


def _races(model, white, grey, affine):
    method = fkjax.simulate(model, [300], tol=TOLERANCE).method
    x, y, z = np.tensordot(affine[:3], [*np.indices(white.shape), np.ones(white.shape)], 1)
    seed = 0.5 * np.exp(-((x + 26) ** 2 + (y + 10) ** 2 + (z - 34) ** 2) / 18)
    tissue, seed = jax_brain.cropped(is_tissue(white, grey), white + grey / 10, seed)

    def ours(parameters):
        return fkjax.solve(model, [300], parameters, method=method).population[0]

    def stencil(scheme, given):
        diffusion = given["Dw"] * given["tissue"]
        return jax_brain.total(
            scheme, STEPS[scheme], 300, 2, diffusion, given["rho"], given["seed"]
        )

    given = model.parameters | {"tissue": tissue, "seed": seed}
    solves = [compile_call(ours, model.parameters)[0]]
    solves += [compile_call(partial(stencil, scheme), given)[0] for scheme in STEPS]
    np.testing.assert_allclose([solve() for solve in solves], TOTAL, rtol=TOLERANCE)
    own, *others = race(solves, rounds=3)
    for scheme, theirs in zip(STEPS, others, strict=True):
        yield faster(f"A brain at 2 mm and 1e-4, against a JAX stencil with {scheme}", own, theirs)
