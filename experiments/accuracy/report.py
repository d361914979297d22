"""The study's tables and figure."""

import numpy as np

from experiments.accuracy.measure import TOLERANCE
from experiments.common import save_table


def summary(rows):
    """A model with an unsound reference is counted, but never as within the tolerance."""
    error, capped, sound, seconds = (
        np.array([row[key] for row in rows])
        for key in ("error", "capped", "reference_sound", "seconds")
    )
    warned = np.array([bool(row["warnings"]) for row in rows])
    error = np.where(sound, error / TOLERANCE, np.nan)
    return {
        "models": len(rows),
        "within": int(np.sum(error <= 1)),
        "capped": int(capped.sum()),
        "warned": int(warned.sum()),
        "quietly off": int(np.sum(~warned & (error > 1))),
        "quietly 5x off": int(np.sum(~warned & (error >= 5))),
        "worst quiet / tol": float(np.max(error[~warned & sound], initial=0)),
        "unsound references": int(np.sum(~sound)),
        "CPU seconds": round(seconds.sum()),
    }


def write(out, name, rows, kinds):
    save_table(out / f"{name}-models.csv", list(rows[0]), [list(r.values()) for r in rows], False)
    groups = {kind: [row for row in rows if row["kind"] == kind] for kind in kinds}
    groups = {kind: group for kind, group in groups.items() if group}
    total = summary(rows)
    table = [[kind, *summary(group).values()] for kind, group in groups.items()]
    save_table(out / f"{name}.csv", ["kind", *total], [*table, ["all", *total.values()]])
    print(
        f"\nOf {len(rows)} models, {total['within'] / len(rows):.1%} are within {TOLERANCE:g}, "
        f"{total['capped'] / len(rows):.1%} stop at the cap, and {total['quietly 5x off']} are "
        f"five times off with no warning. Commit: {', '.join(sorted({r['commit'] for r in rows}))}."
    )
    _draw(groups, kinds, out / f"{name}.png")


def _draw(groups, kinds, path):
    """Errors beyond the axes, and refusals, are drawn at their edges."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.5, 5.2), layout="constrained")
    axes = figure.subplots()
    for kind, rows in groups.items():
        points = (np.clip([row[key] for row in rows], 1e-12, 1) for key in ("estimate", "error"))
        place = kinds.index(kind)
        style = {"marker": "osD^v<>PX"[place % 9], "color": f"C{place}", "linestyle": ""}
        axes.loglog(*points, **style, markersize=4, alpha=0.7, label=f"{kind} ({len(rows)})")
    axes.axline((1e-5, 1e-5), (1e-4, 1e-4), color="grey", linewidth=1, label="exact estimate")
    axes.axhline(TOLERANCE, color="black", linestyle="--", linewidth=1, label="tolerance")
    axes.set(xlabel="estimated relative error", ylabel="true relative error")
    axes.set_title(f"Error control on {sum(map(len, groups.values()))} random models")
    figure.legend(loc="outside lower center", ncols=4, frameon=False, fontsize="small")
    figure.savefig(path, dpi=130)
