"""What a mixed fit predicts of each row, and how far off that is."""

from typing import Any

import numpy as np

from fkjax.calibration.misfit import standardise
from fkjax.calibration.mixed.marginal import Marginal
from fkjax.calibration.optimisers.surface import State


def by_row(marginal: Marginal, point: np.ndarray, modes: State) -> dict[str, Any]:
    """The fields of a Fit that have an entry for each row, from the subjects' `modes` at a point.

    Linearised at its mode ê, a subject's scores z have z + G·ê ~ N(0, I + G·Gᵀ), with G the slopes
    by the effects over the sd. The conditional weighted residuals are those, whitened.
    """
    conditional, rows = marginal.conditional, marginal.series.rows
    noise, mean, count = conditional.noise, point[marginal.slots], len(conditional.space.names)
    with np.errstate(all="ignore"):
        predicted, slopes = conditional.predict(modes.subject, modes.point)
        typical = conditional.predict(modes.subject, mean)[0]
        scores, sd = standardise(noise, predicted, modes.sizes, rows)
        slopes = slopes / (sd * noise.stretch(predicted))[..., None]
    counts = rows.used & ~rows.censored & np.isfinite(scores + slopes.sum(axis=-1))
    slopes = np.where(counts[..., None], slopes, 0.0)
    marginal_scores = np.where(counts, scores, 0.0) + np.matvec(
        slopes, (modes.point - mean)[:, :count]
    )
    factor = marginal.hierarchy.factor(point[None])[:, :count]
    axes, lengths, _ = np.linalg.svd(slopes @ factor, full_matrices=False)
    excess = np.vecmat(marginal_scores, axes) * (1 - 1 / np.hypot(1, lengths))
    found = {
        "rows": rows.origin,
        "predicted": predicted,
        "residuals": scores,
        "typical": typical,
        "conditional_residuals": np.where(
            counts, marginal_scores - np.matvec(axes, excess), np.nan
        ),
    }
    order = np.argsort(rows.origin[rows.used])
    return {name: array[rows.used][order] for name, array in found.items()}
