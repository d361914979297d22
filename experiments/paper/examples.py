"""The figures of each example, by the scheme as printed: initial data, p(t) and densities."""

from pathlib import Path

import numpy as np

import fkjax
from experiments.common import main, save_table
from experiments.paper.setting import DURATION, EXAMPLES, MAX_AGE, X, as_printed, evaluate, peak
from fkjax.report.figures import new_figure, save_figure, style

STEPS = (100, 200, 400, 800)
SNAPSHOTS = (2.5, 5, 7.5, 10)


def run(out: Path, quick: bool = False):
    counts, summary, curves = STEPS[:2] if quick else STEPS, [], []
    for name in EXAMPLES[2:] if quick else EXAMPLES:
        model = fkjax.load_model(name)
        results = {steps: as_printed(model, steps) for steps in counts}
        for steps, result in results.items():
            ends = result.population[[0, -1]]
            summary.append([name, steps, ends[0], *peak(result), ends[1], result.failure_time])
            curves += [
                [name, steps, *row] for row in zip(result.times, result.population, strict=True)
            ]
        save_figure(overview(model, results), out / f"paper_{name}.png", dpi=110)
        save_figure(densities(model, counts[1:]), out / f"paper_{name}_densities.png", dpi=110)
    header = ["example", "M", "p(0)", "peak", "peak time", "p(10)", "not finite at"]
    save_table(out / "paper_examples.csv", header, summary)
    save_table(out / "paper_populations.csv", ["example", "M", "time", "p"], curves, show=False)


def overview(model, results):
    figure, ((spare, flat, totals),) = new_figure(1, 3, (13, 3.8))
    ages = np.linspace(0, MAX_AGE, 121)
    initial = evaluate(model, "initial", a=ages, x=X[:, None])
    spare.remove()
    surface = figure.add_subplot(spare.get_subplotspec(), projection="3d")
    style(surface)
    surface.plot_surface(*np.meshgrid(ages, X), initial, cmap="viridis", ccount=121)
    surface.locator_params(nbins=4)
    figure.colorbar(flat.pcolormesh(ages, X, initial), ax=flat)
    for panel in (surface, flat):
        panel.set(xlabel="age (month)", ylabel="x (cm)", title="initial density")
    for steps, result in results.items():
        note = f", not finite at t = {result.failure_time:.3g}" if result.failure_time else ""
        totals.plot(result.times, np.minimum(result.population, 1e100), label=f"M = {steps}{note}")
    top = 1.6 * max(np.nanpercentile(result.population, 95) for result in results.values())
    totals.set(xlabel="time (month)", title="p(t), as printed", ylim=(0, top))
    totals.legend(frameon=False, fontsize=8, loc="upper right")
    figure.suptitle(model.title)
    return figure


def densities(model, counts):
    size = (1 + 3.4 * len(counts), 9.5)
    figure, axes = new_figure(len(SNAPSHOTS), len(counts), size, sharex=True, sharey=True)
    for panels, steps in zip(axes.T, counts, strict=True):
        result = fkjax.simulate(model, SNAPSHOTS, method=fkjax.Published(steps), density=True)
        for panel, time, density in zip(panels, SNAPSHOTS, result.density, strict=True):
            panel.set_title(f"M = {steps}, t = {time:g}", fontsize=10)
            panel.grid(False)
            if np.isfinite(density).all():
                figure.colorbar(panel.pcolormesh(*result.coordinates.values(), density.T), ax=panel)
            else:
                words = f"blew up at t = {result.failure_time or DURATION:.3g}"
                panel.text(0.5, 0.5, words, ha="center", transform=panel.transAxes)
    figure.suptitle(f"{model.title}: density, as printed")
    figure.supxlabel("age (month)")
    figure.supylabel("x (cm)")
    return figure


if __name__ == "__main__":
    main(run)
