"""Does `simulate` keep its promise? Random models against an independent SciPy solution.

Each model is solved with the default method and tolerance. Its error is the largest relative
error in population, spread and mean age over its output times. Finished models are kept in
accuracy/ inside the output folder, so an interrupted run goes on where it stopped; delete that
folder to start afresh.
"""

import json
import time

import jax
import numpy as np

from experiments.common import main, save_table
from experiments.random_models import random_case, truth
from fkjax import ComputationError, simulate
from fkjax.model.files import parse_model
from fkjax.report.files import write_text
from fkjax.solver.methods import describe

TOLERANCE = 1e-4
MODELS = 200
QUICK_SEEDS = (1, 5)


def measure(seed):
    """One row of the study. A failure counts as a warning, with an infinite error."""
    case, known = random_case(seed), truth(seed)
    row = {"seed": seed, "method": "failed", "error": np.inf, "estimate": np.inf, "warned": True}
    start = time.process_time()
    try:
        result = simulate(
            parse_model(case.text), case.times, tol=TOLERANCE, observe="spread,mean_age"
        )
    except ComputationError:
        pass
    else:
        errors = [np.abs(result[label] / known[label] - 1) for label in result.observables]
        row |= {
            "method": describe(result.model, result.method),
            "error": float(np.max(errors)),
            "estimate": result.error_estimate,
            "warned": bool(result.warnings),
        }
    return row | {"cpu_seconds": round(time.process_time() - start, 1)} | case.traits


def summary(rows):
    error = np.array([row["error"] for row in rows]) / TOLERANCE
    quiet = ~np.array([row["warned"] for row in rows])
    return {
        "models": len(rows),
        "solved by galerkin": sum(row["method"].startswith("galerkin") for row in rows),
        "within the tolerance": int(np.sum(error <= 1)),
        "with a warning": int(np.sum(~quiet)),
        "above the tolerance with no warning": int(np.sum(quiet & ~(error <= 1))),
        "largest error with no warning, in tolerances": float(np.max(error[quiet], initial=0)),
        "largest error, in tolerances": float(error.max()),
        "median error, in tolerances": float(np.median(error)),
        "median CPU seconds, with compilation": float(np.median([r["cpu_seconds"] for r in rows])),
    }


def draw(rows, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 4.5), layout="constrained")
    axes = figure.subplots()
    for name, marker in (("galerkin", "o"), ("volumes", "s")):
        chosen = [row for row in rows if row["method"].startswith(name)]
        points = ([row[key] for row in chosen] for key in ("estimate", "error"))
        axes.loglog(*points, marker, markersize=4, alpha=0.7, label=f"{name} ({len(chosen)})")
    axes.axline((1e-5, 1e-5), (1e-4, 1e-4), color="grey", linewidth=1, label="exact estimate")
    axes.axhline(TOLERANCE, color="black", linestyle="--", linewidth=1, label="tolerance")
    axes.set(xlabel="estimated relative error", ylabel="true relative error")
    axes.set_title(f"Error control on {len(rows)} random models")
    figure.legend(loc="outside lower center", ncols=4, frameon=False, fontsize="small")
    figure.savefig(path, dpi=130)


def run(out, quick=False):
    rows = []
    for seed in QUICK_SEEDS if quick else range(MODELS):
        path = out / "accuracy" / f"{seed}.json"
        if not path.exists():
            write_text(path, json.dumps(measure(seed)))
            if not quick:
                jax.clear_caches()  # no two models share a compilation
        rows.append(json.loads(path.read_text()))
        print(f"seed {seed}: error {rows[-1]['error']:.1e}, {rows[-1]['method']}", flush=True)
    save_table(out / "accuracy-models.csv", list(rows[0]), [list(r.values()) for r in rows], False)
    save_table(out / "accuracy.csv", ["quantity", "value"], summary(rows).items())
    draw(rows, out / "accuracy.png")


if __name__ == "__main__":
    main(run)
