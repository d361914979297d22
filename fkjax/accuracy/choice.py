"""What error control is asked for, and what it answers."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fkjax.accuracy.features import has_gaps
from fkjax.accuracy.first_guess import first_guess
from fkjax.accuracy.survey import survey
from fkjax.errors import InputError, suggest
from fkjax.model.model import Model, is_curve
from fkjax.solver.methods import METHODS, Method, Refinable, Volumes
from fkjax.solver.methods.base import unsuitable

DEFAULT_TOLERANCE = 1e-4
FLOAT32_ERROR = 1e-5  # added to an estimate, for rounding in single precision
# Growth by more folds than this could let ripples fill the domain on every grid, so that all agree.
MOST_FOLDS = 10


@dataclass(frozen=True)
class Resolved:
    """A target's value, with the relative error of each of its quantities by source."""

    method: Method
    value: Any
    errors: dict[str, np.ndarray] | None  # None if the method has a `caveat` in their place
    warnings: tuple[str, ...] = ()

    @property
    def error(self) -> float | None:
        return None if self.errors is None else total_error(self.errors)


def total_error(errors: dict[str, np.ndarray]) -> float:
    return float(np.max(sum(errors.values())))


def is_single(dtype: Any, tol: float | None) -> bool:
    """Whether to compute in float32, which the tolerance must allow."""
    single = dtype in ("float32", np.float32)
    if not single and dtype not in ("float64", np.float64):
        raise InputError(f'dtype = {dtype!r}: give "float64" or "float32".')
    if single and tol is not None and tol < DEFAULT_TOLERANCE:
        raise InputError(f"tol = {tol:g} is too near the rounding of float32. Use float64.")
    return single


def candidates(model: Model, method: Method | str) -> list[type[Method]]:
    """The kinds of method to try, in order."""
    name = method.name if isinstance(method, Method) else method
    if name == "auto":
        refinable = (kind for kind in METHODS.values() if issubclass(kind, Refinable))
        return [kind for kind in refinable if not _obstacle(model, kind)]
    if name not in METHODS:
        raise InputError(f"unknown method {name!r}. {suggest(str(name), ['auto', *METHODS])}")
    if reason := _obstacle(model, METHODS[name]):
        raise unsuitable(name, reason)
    return [METHODS[name]]


def _obstacle(model: Model, kind: type[Method]) -> str | None:
    reason = kind.obstacle(model)
    if not reason and kind.needs_positive_data and has_gaps(model):
        return "it needs initial and newborn data above zero at every x"
    return reason or (_obstacle_to_series(model, kind) if kind.ripples else None)


def _obstacle_to_series(model: Model, kind: Any) -> str | None:
    """What could let all series agree with each other, far from the truth."""
    folds, guess = survey(model).growth * model.duration, first_guess(model, kind)
    if folds > MOST_FOLDS:
        return (
            f"the fastest rate of growth times the duration is {folds:.3g}, and above "
            f"{MOST_FOLDS} the ripples of a series may grow into false populations"
        )
    if guess.is_outmatched(guess.cost(model, 0)):
        return "its data have features too narrow for a series"
    return None


def unrefined(model: Model, method: Method | str) -> Method | None:
    """The method to run as it is, if the model has a closed form or no error can be estimated."""
    kind = Volumes if method == "auto" else candidates(model, method)[0]
    if issubclass(kind, Refinable) and not is_curve(model):
        return None
    return method if isinstance(method, Method) else kind()
