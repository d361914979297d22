"""The log-likelihood as a pure JAX function, for outside samplers and optimisers."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from fkjax.calibration.diagnostics.doubts import dose_doubts
from fkjax.calibration.misfit import misfit, standardise
from fkjax.calibration.prediction.programs import predict
from fkjax.calibration.series import arrange, prepared
from fkjax.calibration.study.inputs import Inputs
from fkjax.calibration.study.plan import Covariates, covariate_columns
from fkjax.data.reading import DataLike, as_data
from fkjax.errors import InputError, announce
from fkjax.model.model import Model, own_names
from fkjax.noise import noise_named
from fkjax.solver.methods import Method, fixed_method


def log_likelihood(
    model: Model,
    data: DataLike,
    parameters: Mapping[str, Any] | None = None,
    *,
    noise: Any = None,
    noise_model: str = "lognormal",
    method: Method | str | None = None,
    covariate: Covariates | None = None,
) -> Array:
    """The log-likelihood of the pooled data; -inf where the model has no solution.

    `noise` is the standard deviation, or for combined noise the pair (sd, relative sd), or a
    mapping of those by kind of observable, or a Fit's `noise`. Data with their own sd need none.
    The function is pure in `parameters` and `noise`, follows the caller's precision, and like
    `solve` estimates no error: take `method` from a fit. `covariate` is as in `fit`.
    """
    if isinstance(noise, Mapping) and noise.get("model", noise_model) != noise_model:
        raise InputError(f"noise is of a {noise['model']} fit. Give that as noise_model too.")
    scatter = noise_named(noise_model)
    read = as_data(data, own_names(model))
    caveats = () if read is data else read.warnings  # of a DataFrame, which nobody has seen yet
    data, observed, warnings = prepared(model, read, scatter)
    announce([*caveats, *warnings, *dose_doubts(model, data)])
    if not observed.any():
        raise InputError("the data hold only the model's measured starts. Add later measurements.")
    inputs = Inputs.of(model, data, covariate_columns(covariate))
    series = arrange(inputs.model, data, [np.flatnonzero(observed)], inputs)
    names, rows, sizes = tuple(scatter.powers), series.rows.take(0), []
    for kind, estimated in zip(series.kinds, rows.estimated, strict=True):
        size = _size(noise, kind, names) if estimated.any() else np.ones(len(names))
        if size is None or jnp.asarray(size).size != len(names):
            example = "(2, 0.1)" if len(names) > 1 else "0.1"
            raise InputError(
                f"noise: give {' and '.join(names)} for {kind}, as in noise={example}."
            )
        sizes.append(jnp.asarray(size, float).ravel())
    model = inputs.model.with_parameters(parameters or {})
    own = {name: array[rows.inputs] for name, array in inputs.arrays.items()}
    predicted = predict(model, series.times, series.request, fixed_method(method), rows, own)
    scores, sd = standardise(scatter, predicted, jnp.stack(sizes), rows, jnp)
    total = misfit(scatter, scores, sd, rows, bool(rows.censored.any()), jnp)
    return jnp.where(jnp.isnan(total), -jnp.inf, -total)


def _size(noise: Any, kind: str, names: tuple[str, ...]) -> Any:
    if not isinstance(noise, Mapping):
        return noise
    size = noise.get("observables", noise).get(kind)
    return [size[name] for name in names if name in size] if isinstance(size, Mapping) else size
