"""Derivatives of observables by each parameter, refined until they meet a tolerance."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import jax
import numpy as np

from fkjax.accuracy.estimate import Target, relative
from fkjax.accuracy.outputs import Outputs
from fkjax.accuracy.refine import resolve
from fkjax.accuracy.simulate import magnitudes, observable_gaps
from fkjax.errors import InputError, announce
from fkjax.model.model import Model
from fkjax.model.parameters import Names, scalar_names, sizes, unknowns
from fkjax.model.validation import checked
from fkjax.noise.base import Noise
from fkjax.progress import Progress, silent
from fkjax.sensitivity.information import Information, assumed_noise, information_of
from fkjax.sensitivity.singular import infinite_from, lifting_law
from fkjax.solver.methods import Level, Method, describe
from fkjax.solver.parting import needed
from fkjax.tabular import Table, Tabular

# An elasticity's error is relative to itself, but to no less than this share of its peak over
# time, as it may cross zero, and no less than LEAST_ELASTICITY, as it may be zero throughout.
PEAK_SHARE = 0.1
LEAST_ELASTICITY = 1e-3


@dataclass(frozen=True)
class LocalSensitivity(Tabular):
    """Derivatives at the model's parameter values.

    `values`, and each parameter's entry in `derivatives`, has a row per time and a column per
    label in `observables`. `error_estimate` is the largest relative error among them all.
    """

    times: np.ndarray
    observables: tuple[str, ...]
    values: np.ndarray
    derivatives: dict[str, np.ndarray]
    model: Model = field(repr=False)
    method: Method
    error_estimate: float | None
    warnings: tuple[str, ...]

    @property
    def elasticities(self) -> dict[str, np.ndarray]:
        """d ln(observable) / d ln(parameter). NaN where the observable is zero."""
        values = np.where(self.values == 0, np.nan, self.values)
        return {
            name: derivative * self.model.parameters[name] / values + 0.0
            for name, derivative in self.derivatives.items()
        }

    def information(
        self, noise: float = 0.05, noise_model: str = "lognormal", free: Names | None = None
    ) -> Information:
        """The Fisher information in one measurement of each observable at each time.

        `noise` is the sd of the noise model, which is any of `fit`'s that has only that size.
        `free` names the unknown parameters, by default those with bounds.
        """
        names = unknowns(self.model, free, list(self.derivatives))
        if missing := [name for name in names if name not in self.derivatives]:
            raise InputError(f"there is no derivative by '{missing[0]}'. Add it to `vary`.")
        rows, doubts = weighted_slopes(self, names, assumed_noise(noise, noise_model), noise)
        found = information_of(rows, names, sizes(self.model, names), self.error_estimate)
        return replace(found, warnings=announce([*doubts, *found.warnings]))

    def _table(self) -> Table:
        values, elasticities = self.values, self.elasticities
        return ["time", "observable", "parameter", "value", "derivative", "elasticity"], (
            [time, label, name, values[row, at], slopes[row, at], elasticities[name][row, at]]
            for at, label in enumerate(self.observables)
            for name, slopes in self.derivatives.items()
            for row, time in enumerate(self.times)
        )


def local_sensitivity(
    model: Model,
    times: Any = None,
    parameters: Mapping[str, Any] | None = None,
    *,
    vary: Names | None = None,
    method: Method | str = "auto",
    tol: float | None = None,
    observe: str | Sequence[str] = "population",
    progress: Progress = silent,
) -> LocalSensitivity:
    """Differentiate observables by the parameters in `vary` (all), to the tolerance `tol` (1e-4).

    The other arguments are those of `simulate`.
    """
    with jax.enable_x64(True):
        model, doubts = checked(model, parameters)
        names, outputs = scalar_names(model, vary), Outputs.of(model, times, observe)
        scales, whole, model = sizes(model, names), model, needed(model, outputs.request)
        starts = np.array([infinite_from(model, *pair) for pair in zip(names, scales, strict=True)])
        infinite = np.abs(outputs.times)[:, None, None] >= starts

        def evaluate(level: Level) -> np.ndarray:
            progress(describe(model, level.method), 0, None)
            found = np.array(outputs.slopes(names, model, level))
            found[..., 1:] = np.where(infinite | np.isnan(found[..., :1]), 0.0, found[..., 1:])
            return found

        distance = partial(_distance, outputs, scales)
        spatial = outputs.request.is_spatial
        target = Target(evaluate, distance, outputs.times, spatial, derivatives=len(names))
        resolved = resolve(model, target, method, tol)

    warnings = [*doubts, *resolved.warnings]
    warnings += [
        f"The derivative by {name} is left out: it brings cells to where there are none, and under "
        f"the {lifting_law(model)} law the effect of that has no finite slope. Move it off "
        "this value."
        for index, name in enumerate(names)
        if infinite[..., index].any()
    ]
    if not np.isfinite(resolved.value[:, 0, 0]).all():
        warnings.append(
            f"The {resolved.method.name} scheme blew up; the later results are missing."
        )
    values = resolved.value[:, outputs.columns, 0]
    slopes = resolved.value[:, outputs.columns, 1:]
    slopes = np.where(infinite | np.isnan(values)[..., None], np.nan, slopes)
    return LocalSensitivity(
        times=outputs.times,
        observables=outputs.labels,
        values=np.maximum(values, outputs.request.floors(model)[outputs.columns]),
        derivatives={name: slopes[..., index] for index, name in enumerate(names)},
        model=whole,
        method=resolved.method,
        error_estimate=resolved.error,
        warnings=announce(warnings),
    )


def weighted_slopes(
    result: LocalSensitivity, names: Sequence[str], noise: Noise, size: float
) -> tuple[np.ndarray, list[str]]:
    """Derivatives over the noise, of shape (times, observables, names), and any doubts."""
    slopes = np.stack([result.derivatives[name] for name in names], axis=-1)
    with np.errstate(all="ignore"):
        rows = slopes * noise.fisher_weights(result.values, size)[..., None]
    usable = np.isfinite(rows).all(axis=-1, keepdims=True)
    # An elasticity this far below the scale of its error cannot be told from zero.
    resolution = LEAST_ELASTICITY * max(result.error_estimate or 0.0, 1e-10)
    effects = np.abs(slopes) * sizes(result.model, names)
    resolved = (usable & (effects > resolution * abs(result.values[..., None]))).any(axis=(0, 1))
    doubts = [
        f"{np.sum(~usable)} of {usable.size} measurements are counted as carrying no information: "
        "the value is zero under lognormal noise, or it or a derivative is undefined."
    ]
    return np.where(usable & resolved, rows, 0.0), [] if usable.all() else doubts


def _distance(
    outputs: Outputs, scales: np.ndarray, better: np.ndarray, worse: np.ndarray
) -> np.ndarray:
    """The largest relative difference of the values, then of the derivatives by each parameter."""
    values = observable_gaps(outputs.request, better[..., 0], worse[..., 0]).max()
    size = magnitudes(outputs.request, better[..., 0])[:, outputs.columns, None]
    size = np.where(size > 0, size, 1.0) / scales
    first, second = (array[:, outputs.columns, 1:] / size for array in (better, worse))
    least = np.maximum(PEAK_SHARE * np.abs(first).max(axis=0), LEAST_ELASTICITY)
    gaps = np.where(np.isfinite(first), relative(first, second, least), np.inf)
    return np.append(values, gaps.max(axis=(0, 1)))
