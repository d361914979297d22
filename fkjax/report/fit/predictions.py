"""Each fitted row with its predictions and weighted residuals."""

from typing import NamedTuple

import numpy as np

from fkjax.calibration.observed import is_censored, labels
from fkjax.calibration.results import Calibration
from fkjax.tabular import Table


class Predictions(NamedTuple):
    """In the order of the data. A censored row's residuals are those of its limit."""

    rows: np.ndarray
    typical_prediction: np.ndarray
    individual_prediction: np.ndarray
    cwres: np.ndarray
    iwres: np.ndarray


def predictions(calibration: Calibration) -> Predictions:
    """In a pooled fit every subject is the typical one. Subjects fitted apart have none."""
    is_apart, parts = len(calibration.fits) > 1 and not calibration.contrasts, []
    for fit in calibration.fits:
        typical, cwres = fit.typical, fit.conditional_residuals
        if typical is None or cwres is None:
            typical, cwres = np.array([fit.predicted, fit.residuals]) * (np.nan if is_apart else 1)
        parts.append((fit.rows, typical, fit.predicted, cwres, fit.residuals))
    columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
    order = np.argsort(columns[0])
    return Predictions(*(column[order] for column in columns))


def prediction_table(calibration: Calibration) -> Table:
    found = predictions(calibration)._asdict()
    data = calibration.data.select(found.pop("rows"))
    for name in ("cwres", "iwres"):
        found[name] = np.where(is_censored(data), np.nan, found[name])
    columns = {
        "subject": data.subject,
        "group": np.full(len(data), "") if data.group is None else data.group,
        "time": data.time,
        "observable": np.array(labels(calibration.model, data)),
        "value": data.value,
        "censored": np.select([data.censored, data.censored_above], ["below", "above"], ""),
        **found,
    }
    return list(columns), zip(*(column.tolist() for column in columns.values()), strict=True)
