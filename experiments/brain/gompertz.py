"""The paper's Example 1, Gompertz growth structured by age, in the MNI152 brain.

Its numbers and its units, months and cm, are kept. The distance from a seed takes the place of x,
and diffusion in grey matter is a tenth of that in white.
"""

import time
from pathlib import Path

import jax
import numpy as np
from matplotlib.colors import Normalize
from scipy.integrate import solve_ivp

import fkjax
from experiments.brain import mni, reference
from experiments.common import main, save_table
from fkjax.model.model import anatomy
from fkjax.report.figures import add_caption, new_figure, save_figure
from fkjax.report.simulation.slices import NOTICE, Slices

MONTHS = (1, 2, 3)
METHOD = fkjax.Volumes(6, step_tol=1e-3, extrapolate=True)
CREDIT = "Anatomy: the ICBM 152 (MNI152) template of 2009, symmetric, from nilearn."


def example_in_brain(files, size):
    return mni.in_brain(
        files,
        size,
        title="Gompertz, with cell age",
        time_unit="month",
        parameters={"rho": 0.5, "log_capacity": 1.0, "D0": 0.03},
        definitions={"r2": "((x + 26)^2 + (y + 10)^2 + (z - 34)^2) / 100"},
        duration=MONTHS[-1],
        max_age=12,
        law="gompertz",
        rate="rho",
        capacity="exp(log_capacity)",
        diffusion="100 * D0 * (1 - exp(-(1.5 - a)^2 / a)) * (white + grey / 10)",
        mortality="1 / (12 - a)",
        initial="exp(-(r2 + (a - 0.15)^2) / 1.125) / (0.75 * sqrt(2 * pi))",
        newborn="exp(-(r2 + (t - 0.15)^2) / 1.125) / (0.75 * sqrt(2 * pi))",
    )


def truth(data, size, end=MONTHS[-1], nodes=16):
    """The density over all ages at one time, and its total, with nothing of fkjax.

    Cohorts do not interact. Each is solved alone, for ln u, and they are added by Gauss's rule.
    """
    white, grey, affine = reference.mni152(data, size)
    brain = reference.Brain(reference.is_tissue(white, grey), affine)
    matrix = brain.diffusion_matrix(3 * (white + grey / 10))
    seed = brain.seed((-26, -10, 34), 1 / (0.75 * np.sqrt(2 * np.pi)), 112.5)[brain.inside]

    def cohort(first_age, span, offset):
        def slope(elapsed, w):
            age = max(first_age + elapsed, 1e-12)
            mobility = 1 - np.exp(-((1.5 - age) ** 2) / age)
            return mobility * (matrix @ np.exp(w)) * np.exp(-w) - 1 / (12 - age) - 0.5 * (w - 1)

        start = np.log(seed) - (offset - 0.15) ** 2 / 1.125
        with np.errstate(all="ignore"):  # in a step that is then refused
            run = solve_ivp(slope, (0, span), start, t_eval=[span], rtol=1e-6, atol=1e-6)
        return np.exp(run.y[:, 0])

    def integral(function, high, count):
        points, weights = np.polynomial.legendre.leggauss(count)
        each = zip((points + 1) * high / 2, weights * high / 2, strict=True)
        return sum(weight * function(point) for point, weight in each)

    density = np.zeros(brain.inside.shape)
    density[brain.inside] = integral(lambda age: cohort(age, end, age), 12 - end, nodes)
    density[brain.inside] += integral(lambda birth: cohort(0, end - birth, birth), end, nodes // 2)
    return density, brain.totals(density)


def picture(rows, path):
    """A row for each model: its axial slice at each time, then the other two at the last."""
    every = [Slices(anatomy(model), result.density[0]) for model, result, *_ in rows]
    cells = [(0, 0), (1, 0), (2, 0), (2, 1), (2, 2)]
    widths = [every[0].aspects[plane] for _, plane in cells]
    figure, axes = new_figure(len(rows), len(cells), (11, 5), width_ratios=widths)
    for panels, slices, (model, result, quantity) in zip(axes, every, rows, strict=True):
        density = np.asarray(result.density)
        for panel, (row, plane) in zip(panels, cells, strict=True):
            chosen = [panel if each == plane else None for each in range(3)]
            colours = slices.draw(chosen, density[row], Normalize(0, density.max()))
            panel.set(xticks=[], yticks=[], xlabel="", ylabel="")
            panel.set_title(f"{model.time_unit} {float(result.times[row]):g}", fontsize=10)
        panels[0].set_ylabel(model.title, fontsize=10)
        figure.colorbar(colours, ax=list(panels), label=quantity, pad=0.01)
    add_caption(figure, "", f"{CREDIT} {NOTICE}")
    save_figure(figure, path, 120)


def run(out: Path, quick: bool, data: Path | None = None):
    if not (files := reference.mni152_files(data)):
        print("Skipped: give the folder of the MNI152 maps with --data, or install nilearn.")
        return
    size, start = 8 if quick else 3, time.process_time()
    model = example_in_brain(files, size)
    with jax.enable_x64(True):
        result = jax.device_get(fkjax.solve(model, MONTHS, method=METHOD, density="cells"))
    cost = time.process_time() - start
    density, total = truth(data, size)
    row = {
        "voxel, mm": size,
        "total": result.population[-1],
        "independent total": total,
        "error of total": result.population[-1] / total - 1,
        "error of density": np.abs(result.density[-1] - density).sum() / density.sum(),
        "change with voxels twice as wide": truth(data, 2 * size)[1] / total - 1,
        "CPU s": cost,
    }
    save_table(out / "brain_gompertz.csv", list(row), [list(row.values())])
    logistic = mni.logistic(files, size if quick else 2)
    grown = fkjax.simulate(logistic, [100, 200, 300], tol=1e-2, density="cells")
    rows = [(model, result, "density over all ages"), (logistic, grown, "share of capacity")]
    picture(rows, out / "brain.png")


if __name__ == "__main__":
    main(run)
