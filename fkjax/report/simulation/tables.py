"""A simulation's rows and columns, as its reports pick them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fkjax.accuracy.simulate import Simulation


def at_rows(result: Simulation, rows: Any) -> Simulation:
    """The result at some of its times."""
    density = None if result.density is None else result.density[rows]
    densities = {name: each[rows] for name, each in result.densities.items()}
    times, values = result.times[rows], result.values[rows]
    return replace(result, times=times, values=values, density=density, densities=densities)


def without(result: Simulation, labels: Sequence[str]) -> Simulation:
    """The result with some of its observables left out."""
    kept = tuple(label for label in result.observables if label not in labels)
    errors = result.errors and {k: each for k, each in result.errors.items() if k not in labels}
    return replace(result, observables=kept, values=values_of(result, kept), errors=errors)


def finite_part(result: Simulation) -> Simulation:
    """The result without the times after a blow-up."""
    return (
        result if result.failure_time is None else at_rows(result, ~np.isnan(result.values[:, 0]))
    )


def values_of(result: Simulation, labels: Sequence[str]) -> np.ndarray:
    """A row for each time, and a column for each of these observables."""
    index = {label: column for column, label in enumerate(result.observables)}
    return result.values[:, [index[label] for label in labels]]
