"""Searches that cannot be reported as fits: the data are impossible, or nothing free matters."""

from collections.abc import Iterator

import numpy as np

from fkjax.calibration.misfit import standardise
from fkjax.calibration.observed import labels
from fkjax.calibration.optimisers.surface import State
from fkjax.calibration.search import Outcome
from fkjax.calibration.series import Series
from fkjax.data.observations import Data
from fkjax.errors import ComputationError, InputError, some_of
from fkjax.model.inputs import takes_doses
from fkjax.model.model import Model, own_names
from fkjax.noise.base import Noise

INERT = 1e-20  # information on a coordinate that is no more than rounding


def check_outcome(outcome: Outcome, data: Data) -> list[str]:
    """Refuse a search that fitted nothing, and warn of subjects or quantities that it could not."""
    objective, optimum = outcome.objective, outcome.optimum
    model, sound = objective.problem.inputs.source, np.isfinite(optimum.misfit)
    reason = impossible_row(model, objective.series, objective.noise, optimum.take(~sound), data)
    if not sound.any():
        reason = (
            reason or "Its slopes are not finite. Change the start with --set, or add --starts."
        )
        raise ComputationError(f"the model cannot give these data from any start. {reason}")
    information = np.diagonal(optimum.matrix[sound], axis1=1, axis2=2)[:, : objective.count]
    if (information < INERT).all():
        raise InputError(_unmoved(outcome, data, objective.series.kinds))
    return [*filter(None, [reason]), *_unmoved_population(outcome, data)]


def impossible_row(model: Model, series: Series, noise: Noise, failed: State, data: Data) -> str:
    """The first row that the noise cannot give from these members' predictions, with remedies."""
    rows, predicted = series.rows.take(failed.subject), failed.predicted
    with np.errstate(all="ignore"):
        scores = standardise(noise, predicted, np.ones_like(failed.sizes), rows)[0]
    is_lost = ~np.isfinite(predicted)
    is_bad = rows.used & (is_lost if is_lost[rows.used].any() else ~np.isfinite(scores))
    if not is_bad.any():
        return ""
    row, count, there = rows.origin[is_bad][0], is_bad.sum(), predicted[is_bad][0]
    place = f"Subject {data.subject[row]}, time {data.time[row]:g}"
    label, more = labels(model, data)[row], f" (and {count - 1} more rows)" * bool(count > 1)
    if not np.isfinite(there):
        return (
            f"{place}{more}: the model's {label} is not finite. Change the start with --set, or "
            "add --starts."
        )
    remedy = ", give the model a baseline" if there == 0 else ", change the start with --set"
    return (
        f"{place}{more}: the model's {label} is {there + 0:g}, from which {noise.name} noise "
        f"cannot give the value {data.value[row]:g}. Use --noise-model combined or additive"
        f"{remedy}, or leave out {'those rows' if more else 'that row'}."
    )


def _unmoved(outcome: Outcome, data: Data, kinds: tuple[str, ...]) -> str:
    problem = outcome.objective.problem
    model, remedy = problem.inputs.source, "Name parameters that do with --free"
    if takes_doses(model) and not data.doses:
        remedy = "The model takes its doses from the data, which hold none. Add them"
    if others := [name for name in reversed(own_names(model)) if name not in kinds]:
        remedy += f", or say what the values are with --observable: {some_of(others)}"
    return (
        f"the values are read as the model's {', '.join(kinds)}, which no free parameter "
        f"({some_of(problem.arms.names)}) moves. {remedy}."
    )


def _unmoved_population(outcome: Outcome, data: Data) -> Iterator[str]:
    """Beside named quantities, values with no name are the population, perhaps by mistake."""
    objective, series = outcome.objective, outcome.objective.series
    if len(series.kinds) > 1 and (data.observable == "population").any():
        rows = series.rows.take(outcome.optimum.subject)
        slopes = objective.predictor(objective.values(outcome.optimum.point), rows.sampling())[1]
        if not slopes[data.observable[rows.origin] == "population"].any():
            yield _unmoved(outcome, data, ("population",)).replace("the values", "Some values", 1)
