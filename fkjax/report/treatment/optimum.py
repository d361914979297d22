"""An optimum as text, JSON, dose records, a plot, and a folder with a page."""

import itertools
import warnings
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from fkjax.accuracy.simulate import Simulation, simulate
from fkjax.errors import ResultWarning
from fkjax.model.files import model_text
from fkjax.model.model import dose_times, has_cells, own_names
from fkjax.report.base import Report
from fkjax.report.figures import COLOURS, Figure, axis_label, columns_for, literal, panel_grid
from fkjax.report.files import check_destination, csv_text, json_text, write_text
from fkjax.report.fit.page import embedded, filled
from fkjax.report.tables import cell, text_table
from fkjax.treatment.optimum import Optimum, dose_records

MARK = "# The model at an optimum.\n"  # a file that starts otherwise is the user's own
MOST_PANELS, POINTS = 6, 400


@dataclass(frozen=True)
class OptimumReport(Report):
    result: Optimum

    def verdict(self) -> str:
        best = self.result
        if any(each.price is None for each in best.constraints):
            return "No feasible point was found."
        found = f"{best.agreeing} of {best.starts} starts reached it."
        if not best.agreeing:
            found = "No start reached it; it was found beside the best of them."
        return (
            f"The optimum is {cell(best.objective)}. {found}"
            if best.converged
            else f"The search did not converge. Its best is {cell(best.objective)}."
        )

    def parameter_rows(self) -> list[list[Any]]:
        rows = []
        for name, after in self.result.parameters.items():
            pairs = zip(
                np.ravel(self.result.first_model.parameters[name]), np.ravel(after), strict=True
            )
            for number, pair in enumerate(pairs, 1):
                rows.append([f"{name} {number}" if np.ndim(after) else name, *map(float, pair)])
        return rows

    def limit_rows(self) -> list[list[Any]]:
        every = self.result.constraints
        return [
            [each.text, each.value, "yes" if each.active else "no", each.price] for each in every
        ]

    def text(self) -> str:
        best = self.result
        tables: dict[tuple[str, ...], Any] = {
            ("parameter", "start", "best"): self.parameter_rows(),
            ("outcome", "value"): list(best.outcomes.items()),
            ("limit", "value", "binds", "price"): self.limit_rows(),
        }
        shown = [text_table(header, rows) for header, rows in tables.items() if rows]
        price = ["A price is what easing that limit by one unit would gain."] * bool(
            best.constraints
        )
        return "\n\n".join(
            [f"{cell(best.goal)}: {self.verdict()}", *shown, *price, f"Method: {self.accuracy()}"]
        )

    def content(self) -> dict[str, Any]:
        keys = ("converged", "goal", "objective", "parameters", "outcomes", "starts", "agreeing")
        found = {key: getattr(self.result, key) for key in keys}
        return (
            found
            | {"constraints": list(map(asdict, self.result.constraints))}
            | self.method_content()
        )

    @cached_property
    def _courses(self) -> list[Simulation]:
        """Before and after, with a point on each side of every dose."""
        found = []
        for model in (self.result.first_model, self.result.model):
            doses = np.add.outer(dose_times(model), [-1e-6 * model.duration, 0])
            times = np.union1d(
                np.linspace(0, model.duration, POINTS), doses.clip(0, model.duration)
            )
            labels = ["population"] * has_cells(model) + own_names(model)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ResultWarning)
                found.append(simulate(model, times, observe=labels[:MOST_PANELS], tol=1e-3))
        return found

    def figure(self) -> Figure:
        """The doses, and the course of each quantity, at the start and at the optimum."""
        model, labels = self.result.model, self._courses[0].observables
        records = [np.array(list(dose_records(run.model))) for run in self._courses]
        count = len(labels) + bool(records[1].size)
        figure, panels = panel_grid(count, columns_for(count))
        styles = {"start": "0.6", "best": COLOURS[0]}.items()
        for panel, label in zip(panels, labels, strict=False):
            for (name, colour), run in zip(styles, self._courses, strict=True):
                panel.plot(run.times, run[label], color=colour, label=name)
            values = np.concatenate([run[label] for run in self._courses])
            is_wide = label.startswith("population") and 0 < 1e3 * values.min() < values.max()
            panel.set(ylabel=literal(label), yscale="log" if is_wide else "linear")
        for (_, colour), own in zip(styles, records if records[1].size else (), strict=False):
            panels[-1].plot(own[:, 0], own[:, 1], "o", color=colour, markersize=4, clip_on=False)
            panels[-1].vlines(own[:, 0], 0, own[:, 1], color=colour, linewidth=1)
            panels[-1].set(ylabel="dose", xlim=panels[0].get_xlim())
        for panel in panels:
            panel.set_xlabel(axis_label("time", model))
        panels[0].legend(frameon=False)
        return figure

    def save(self, path: Path) -> None:
        """To a .csv file the doses, to a .json file the numbers, and to a folder all."""
        if path.suffix.lower() in self.suffixes:
            return super().save(path)
        check_destination(path, folder=True)
        write_text(path / "optimum.json", json_text(self.content(), self.warnings()))
        write_text(path / "schedule.csv", csv_text(*self.table()))
        if text := model_text(self.result.model, path):
            names = (path / f"model{f'-{n}' * (n > 1)}.toml" for n in itertools.count(1))
            ours = (f for f in names if not f.exists() or f.read_bytes().startswith(MARK.encode()))
            write_text(next(ours), MARK + text)
        before, after = (self._courses[0].outcomes, self.result.outcomes)
        page = filled(
            "optimum.html",
            title=self.result.model.title or "Model",
            subject="optimal treatment",
            report=self,
            outcomes=[[name, before[name], after[name]] for name in after],
            picture=embedded(self.figure()),
        )
        return write_text(path / "report.html", page)
