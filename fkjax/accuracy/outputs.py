"""The observables that were asked for, and their derivatives, from one run of the solver."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import jax.numpy as jnp
import numpy as np

from fkjax.accuracy.simulate import default_times
from fkjax.errors import InputError
from fkjax.model.model import Model, is_curve
from fkjax.model.pytree import with_slopes
from fkjax.solver.limits import check_times
from fkjax.solver.methods import Level
from fkjax.solver.observables import Request, parse_observables
from fkjax.solver.running import run, run_with_slopes


@dataclass(frozen=True)
class Outputs:
    """Observables at times. Runs report the population too, first, as it shows a failure."""

    moments: tuple[float, ...]  # `times`, in a form that can be hashed
    request: Request
    labels: tuple[str, ...]

    @staticmethod
    def of(model: Model, times: Any, observe: str | Sequence[str]) -> "Outputs":
        labels = tuple(observable.label for observable in parse_observables(model, observe))
        if not labels:
            raise InputError("observe: name an observable, such as population.")
        times = check_times(model, default_times(model) if times is None else times)
        return Outputs(tuple(times.tolist()), Request.of(model, observe), labels)

    @cached_property
    def times(self) -> np.ndarray:
        return np.array(self.moments)

    @property
    def columns(self) -> list[int]:
        """Where the observables that were asked for stand among those of a run."""
        return [self.request.labels.index(label) for label in self.labels]

    def values(self, model: Model, level: Level, padded: bool = True) -> Any:
        """An array of (times, observables). A padded run is slower, but shares its compilation."""
        request = self.request._replace(audits=padded)  # so that an audit shares it too
        return run(model, self.times, request, level, forward_only=padded).values

    def slopes(self, names: Sequence[str], model: Model, level: Level, padded: bool = True) -> Any:
        """An array of (times, observables, 1 + names): each value, then its derivatives."""
        if padded and not is_curve(model):
            solved = run_with_slopes(model, tuple(names), self.times, self.request, level)
            return np.dstack(solved)
        start = jnp.asarray([model.parameters[name] for name in names], dtype=float)
        values_of = partial(self.values, level=level, padded=False)
        return jnp.dstack(with_slopes(values_of, model, names, start))
