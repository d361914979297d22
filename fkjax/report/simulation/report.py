"""A simulation as text, JSON, CSV, NetCDF and NIfTI."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from fkjax.accuracy.simulate import Simulation
from fkjax.accuracy.tables import data_table, long_table, wide_table
from fkjax.errors import some_of
from fkjax.model.files import model_text
from fkjax.model.images.nifti import SUFFIXES, is_nifti
from fkjax.model.model import anatomy
from fkjax.report.base import Report
from fkjax.report.figures import Figure
from fkjax.report.files import plain
from fkjax.report.simulation.layers import layers
from fkjax.report.simulation.maps import write_maps
from fkjax.report.simulation.tables import finite_part, values_of
from fkjax.report.simulation.views import plot_simulation
from fkjax.report.tables import cell, text_table
from fkjax.runtime.netcdf import labelled
from fkjax.solver.observables import split_label
from fkjax.tabular import Table

WIDEST = 6  # observables side by side on a terminal


@dataclass(frozen=True)
class SimulationReport(Report):
    result: Simulation
    labels: Sequence[str] = ()  # the observables in the text and the CSV file; by default all
    noise: Mapping[str, Any] = field(default_factory=dict)  # `noise` and `seed`, if any was added
    suffixes = (".csv", ".nc", ".json", *SUFFIXES)

    def text(self) -> str:
        times, labels, values = self._columns()
        if len(labels) <= WIDEST:
            table = text_table(*wide_table(times, labels, values))
        else:
            table = text_table(*long_table(times, labels, values, self.result.model))
        if self.result.outcomes:
            table += "\n\n" + text_table(["outcome", "value"], self.result.outcomes.items())
        for name, turns in self.result.switches.items():
            table += f"\n\n{name} turns at: {some_of(list(map(cell, turns))) or 'no time'}"
        text = f"{table}\n\nMethod: {self.accuracy()}"
        if self.result.model.image:
            text += f" on these voxels\nVoxels: {self._voxels(labels)}"
        if self.noise:
            text += "\nNoise: lognormal, of size {noise:g}, from seed {seed}".format(**self.noise)
        return text

    def _voxels(self, labels: Sequence[str]) -> str:
        """Their size, and what it costs."""
        sizes = dict.fromkeys(f"{each:.3g}" for each in anatomy(self.result.model).grid.spacing)
        size = " to ".join(dict.fromkeys([min(sizes, key=float), max(sizes, key=float)])) + " mm"
        if (errors := self.result.voxel_error) is None:
            return f"{size}; too few to tell what their size costs"
        worst = sorted(labels, key=lambda label: -errors[label])[:WIDEST]
        changes = (f"{label} by up to {100 * errors[label]:.3g}%" for label in worst)
        return f"{size}; twice as wide, they change {', '.join(changes)}"

    def _voxel_content(self) -> dict[str, Any]:
        errors, labels = self.result.voxel_error, self.result.observables
        own = errors and {label: errors[label] for label in labels}
        return {"voxel_error": own} if self.result.model.image else {}

    def content(self) -> dict[str, Any]:
        result = self.result
        return {
            "times": result.times,
            **dict(zip(result.observables, result.values.T, strict=True)),
            "observables": result.observables,
            "parameters": result.model.parameters,
            **self.method_content(),
            "errors": result.errors,
            **self._voxel_content(),
            **({"outcomes": result.outcomes} if result.outcomes else {}),
            **({"switches": result.switches} if result.switches else {}),
            "failure_time": result.failure_time,
            **self.noise,
        }

    def table(self) -> Table:
        return data_table(*self._columns(), self.result.model)

    def _columns(self) -> tuple[np.ndarray, Sequence[str], np.ndarray]:
        result, labels = finite_part(self.result), self.labels or self.result.observables
        return result.times, labels, values_of(result, labels)

    def figure(self) -> Figure:
        return plot_simulation(self.result, None, None)

    def save(self, path: Path) -> None:
        if is_nifti(path):
            write_maps(self.result, path)
        else:
            super().save(path)

    def dataset(self) -> Any:
        """The observables, any densities and fields, and how they were made."""
        result, model, content = finite_part(self.result), self.result.model, self.content()
        coordinates: dict[str, Any] = {"time": result.times, **result.coordinates}
        is_probe = np.array([bool(split_label(label).at) for label in result.observables])
        labels = np.array(result.observables)
        variables: dict[str, Any] = {str(key): ("time", result[key]) for key in labels[~is_probe]}
        if is_probe.any():
            coordinates["probe"] = labels[is_probe]
            variables["probed_density"] = (("time", "probe"), result.values[:, is_probe])
        for layer in layers(result):
            if layer.coordinates:
                variables[layer.variable] = (("time", *layer.coordinates), layer.values)
            else:
                variables.setdefault(layer.summary, ("time", layer.values))
        if model.parameters:
            coordinates["parameter"] = list(model.parameters)
            variables["parameters"] = ("parameter", [float(v) for v in model.parameters.values()])
        attributes = {
            "model": model_text(model),
            "shape": model.shape,
            **{key: content[key] for key in ("method", "error_estimate", "failure_time")},
            **{key: json.dumps(plain(content[key])) for key in ("resolution", "errors")},
            "warnings": json.dumps(result.warnings),
            **self.noise,
        }
        if model.image:
            grid = anatomy(model).grid
            attributes["affine"] = json.dumps(grid.affine.tolist())
            attributes["voxel_error"] = json.dumps(plain(content["voxel_error"]))
            for name, centres in grid.centres().items():
                if result.coordinates and name not in coordinates:  # the grid is oblique
                    whole = np.broadcast_to(centres, grid.shape).squeeze()
                    coordinates[name] = list(result.coordinates), whole
        dataset = labelled(model, variables, coordinates, attributes)
        if "age" in coordinates:
            dataset["age"].attrs.update(dataset["time"].attrs)
        return dataset
