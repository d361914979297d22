"""A simulation's populations and fields, each on the axes that it has."""

from typing import NamedTuple

import numpy as np

from fkjax.accuracy.simulate import Simulation
from fkjax.model.model import Model, has_cells


class Layer(NamedTuple):
    """The density of one population or of all cells, or a field. `values` has time first."""

    name: str  # in words
    variable: str  # in a NetCDF file
    summary: str  # the label of its count, or of a field's mean
    coordinates: dict[str, np.ndarray]
    values: np.ndarray
    is_field: bool = False


def part_labels(model: Model) -> list[str]:
    """The labels of each population's count, if there are several, and of each field's mean."""
    several = model.populations if len(model.populations) > 1 else ()
    return [*(f"population:{name}" for name in several), *model.fields]


def drawn_labels(model: Model) -> list[str]:
    return [*(["population"] if has_cells(model) else []), *part_labels(model)]


def layers(result: Simulation) -> list[Layer]:
    """The total density, then each population and field. None, unless the density was asked for."""
    if result.density is None:
        return []
    model, grid = result.model, result.coordinates
    name = "total" if len(model.populations) > 1 else "density"
    found = [Layer(name, "density", "population", grid, result.density)]
    space = {axis: points for axis, points in grid.items() if axis != "age"}
    for name, population in model.populations.items():
        axes = space if population.max_age is None else grid
        labels = f"density:{name}", f"population:{name}"
        found.append(Layer(name, *labels, axes, result.densities[name]))
    for name in model.fields:
        found.append(Layer(name, f"field:{name}", name, space, result.densities[name], True))
    return found


def drawn_layers(result: Simulation) -> list[Layer]:
    """Those with an axis. The total is left out if it repeats a population, or leaves one out."""
    every = layers(result)
    cells = [layer for layer in every[1:] if not layer.is_field]
    is_idle = len(cells) == 1 or not has_cells(result.model)
    if is_idle or any(layer.values.ndim < every[0].values.ndim for layer in cells):
        every = every[1:]
    return [layer for layer in every if layer.coordinates]
