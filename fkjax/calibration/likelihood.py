"""The log-likelihood as a pure JAX function, for outside samplers and optimisers."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from fkjax.calibration.noise import Noise
from fkjax.calibration.programs import predict
from fkjax.calibration.series import arrange, censor_zeros
from fkjax.data.observations import Data
from fkjax.errors import InputError, announce
from fkjax.model.model import Model
from fkjax.solver.methods import Method
from fkjax.solver.solve import fixed_method


def log_likelihood(
    model: Model,
    data: Data,
    parameters: Mapping[str, Any] | None = None,
    *,
    noise: Any = None,
    noise_model: str = "lognormal",
    method: Method | str | None = None,
) -> Array:
    """The log-likelihood of the pooled data; -inf where the model has no solution.

    `noise` is the standard deviation, or for combined noise the pair (sd, relative sd), or a
    mapping of those by kind of observable, or a Fit's `noise`. Data with their own sd need none.
    The function is pure in `parameters` and `noise`, follows the caller's precision, and like
    `solve` estimates no error: take `method` from a fit.
    """
    if isinstance(noise, Mapping) and noise.get("model", noise_model) != noise_model:
        raise InputError(f"noise is of a {noise['model']} fit. Give that as noise_model too.")
    data, warnings = censor_zeros(data, noise_model)
    announce(warnings)
    series = arrange(model, data, [np.arange(len(data))])
    errors, rows = Noise(noise_model, len(series.kinds)), series.rows.take(0)
    sizes = []
    for kind, governed in zip(series.kinds, errors.estimated_rows(rows), strict=True):
        size = _size(noise, kind, errors.names)
        if not governed.any():
            size = np.ones(len(errors.names))
        if size is None or jnp.asarray(size).size != len(errors.names):
            example = "(2, 0.1)" if noise_model == "combined" else "0.1"
            raise InputError(
                f"noise: give {' and '.join(errors.names)} for {kind}, as in noise={example}."
            )
        sizes.append(jnp.asarray(size, float).ravel())
    model = model.with_parameters(parameters or {})
    predicted = predict(model, series.times, series.request, fixed_method(method), rows)
    scores, sd = errors.standardise(predicted, jnp.stack(sizes), rows, jnp)
    misfit = errors.misfit(scores, sd, rows, bool(rows.censored.any()), jnp)
    return jnp.where(jnp.isnan(misfit), -jnp.inf, -misfit)


def _size(noise: Any, kind: str, names: tuple[str, ...]) -> Any:
    if not isinstance(noise, Mapping):
        return noise
    size = noise.get("observables", noise).get(kind)
    return [size[name] for name in names if name in size] if isinstance(size, Mapping) else size
