"""Maps of how one result depends on the mortality, the diffusion and the data, point by point."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np

from fkjax.accuracy.audits import audit
from fkjax.accuracy.estimate import Estimator, Target
from fkjax.accuracy.first_guess import first_guess, grading
from fkjax.accuracy.outputs import Outputs
from fkjax.accuracy.refine import STATE_CAP, refine, within_caps
from fkjax.accuracy.tails import tail_warnings
from fkjax.errors import ComputationError, InputError, announce
from fkjax.model.formula import Formula
from fkjax.model.model import Coefficient, Model, number, system
from fkjax.model.parameters import whole_number
from fkjax.model.validation import checked, open_grid
from fkjax.progress import Progress, silent
from fkjax.sensitivity.hats import TRACE, Extents, Perturbed, hat_integrals, vanishing
from fkjax.sensitivity.singular import (
    has_empty_places,
    is_fed,
    lifted,
    lifting_law,
    with_some_state,
)
from fkjax.solver.limits import check_tolerance
from fkjax.solver.methods import Method, Refinable, Volumes, describe
from fkjax.solver.parting import needed
from fkjax.solver.running import run_method
from fkjax.tabular import Table, Tabular

DEFAULT_TOLERANCE = 1e-2
SEGMENTS = {0: 24, 1: 24, 2: 8, 3: 4}  # by dimensions of space: more are sharper, on finer grids
# A reverse pass costs several solves, so refinement stops sooner than for one.
SHARE_OF_CAPS = 0.1
QUICK_SHARE = 0.1  # of that work: so little is cheaper than compiling a third grid
# A map's error is relative to no less than this effect of a coefficient of natural size.
LEAST_EFFECT = 1e-6
# Two stand-ins for zero data. A derivative that differs between them is infinite at zero.
TRACES = (1e-60, 1e-40)


@dataclass(frozen=True)
class FieldMap:
    """A density g, such that a small change δ in a coefficient changes the result by ∫ g δ.

    `values` are means of g under hat functions, centred on the grid of `coordinates`, and
    `weights` are the hats' integrals. NaN marks an infinite derivative.
    """

    coordinates: dict[str, np.ndarray]
    values: np.ndarray
    weights: np.ndarray = field(repr=False)

    def effect(self, change: Coefficient) -> float:
        """∫ g δ, for δ a number, or a formula or callable of the coordinates."""
        formula = Formula.of(change)
        if unknown := sorted(formula.names - set(self.coordinates)):
            allowed = ", ".join(self.coordinates) or "no coordinate"
            raise InputError(f"unknown name '{unknown[0]}'. This map varies in {allowed}.")
        with jax.enable_x64(True):
            heights = formula(open_grid(self.coordinates), np)
        return float(np.sum(np.where(heights == 0, 0.0, self.values) * self.weights * heights))


@dataclass(frozen=True)
class FieldSensitivity(Tabular):
    """The `maps` of one observable at one time, by coefficient.

    `relative_maps` are for a change of δ times the coefficient, and are always finite.
    `errors` has the solver's relative error in the mean over each map, under names such as
    "added initial" and "relative initial", and `error_estimate` is the largest.
    """

    time: float
    observable: str
    value: float
    maps: dict[str, FieldMap]
    relative_maps: dict[str, FieldMap]
    model: Model = field(repr=False)
    method: Volumes
    error_estimate: float
    errors: dict[str, float]
    warnings: tuple[str, ...]

    def _table(self) -> Table:
        maps, rows = self.maps, []
        axes = [a for a in "taxyzr" if any(a in found.coordinates for found in maps.values())]
        for name, found in maps.items():
            columns = found.values, self.relative_maps[name].values, found.weights
            for index in np.ndindex(found.values.shape):
                place = map(place_of(found, index).get, axes)
                rows.append([name, *place, *(column[index] for column in columns)])
        return ["coefficient", *axes, "density", "relative_density", "weight"], rows


def place_of(found: FieldMap, index: tuple[Any, ...]) -> dict[str, float]:
    """The coordinates of one entry of a map."""
    return {axis: line[i] for (axis, line), i in zip(found.coordinates.items(), index, strict=True)}


def field_sensitivity(
    model: Model,
    time: float | None = None,
    parameters: Mapping[str, Any] | None = None,
    *,
    segments: int | None = None,
    method: Method | str = "auto",
    tol: float | None = None,
    observe: str = "population",
    progress: Progress = silent,
) -> FieldSensitivity:
    """Map an observable at `time` (the end) against mortality, diffusion, initial and newborn.

    Several populations have maps such as "mortality:resting", and a field has "change:drug".
    The maps have `segments` along each axis, and come together from a reverse pass through
    finite volumes, which are refined until the maps change by less than `tol` (1e-2).
    """
    if getattr(method, "name", method) not in ("auto", Volumes.name):
        raise InputError("field maps need the volumes method. Use volumes, or auto.")
    if model.image:
        raise InputError(
            "field maps are not drawn on an image. For a derivative at each voxel, make a table's "
            "values a parameter, and take jax.grad of solve."
        )
    check_tolerance(tol)
    tol = tol or DEFAULT_TOLERANCE
    with jax.enable_x64(True):
        model, warnings = checked(model, parameters)
        time = model.duration if time is None else number(time, "time", positive=True)
        segments = SEGMENTS[len(model.axes)] if segments is None else segments
        passes = _Passes(model, time, observe, whole_number(segments, "segments", 1, 1000))
        fine: Any = _start(passes) if isinstance(method, str) else method
        estimator = _MapEstimator(passes, progress)
        if isinstance(method, str):
            fine, _ = refine(estimator, fine, tol)
        errors = estimator.by_map(fine)
        found, error = estimator.value(fine), max(errors.values())
        warnings += audit(passes.model, passes.outputs.times, _halved(fine), tol)

    warnings += tail_warnings(fine, passes.model)
    if rough := [f"{name} {size:.1e}" for name, size in errors.items() if size > tol]:
        warnings.append(
            f"Some relative errors are above the tolerance {tol:g}: {', '.join(rough)}. Do not "
            "rely on those maps, or fix more steps and cells."
        )
    warnings += [
        f"Part of the {name} map is left out: cells added where there are none, or next to none, "
        f"have an effect with no finite slope under the {lifting_law(model)} law."
        for name, each in found.maps.items()
        if np.isnan(each.values).any()
    ]
    label = passes.outputs.labels[0]
    return FieldSensitivity(time, label, *found, model, fine, error, errors, announce(warnings))


class _Pass(NamedTuple):
    """What one reverse pass gives."""

    value: float
    maps: dict[str, FieldMap]
    relative_maps: dict[str, FieldMap]


class _Passes:
    """Reverse passes through a model whose coefficients are perturbed."""

    def __init__(self, model: Model, time: float, observe: str, segments: int) -> None:
        self.time, self.segments = time, segments
        self.places = _places(model, time)
        self.extents = {name: place.extents for name, place in self.places.items()}
        if (segments + 1) ** max(map(len, self.extents.values())) > SHARE_OF_CAPS * STATE_CAP / 16:
            raise InputError(f"segments = {segments}: the maps would be too large. Use fewer.")
        self.weights = {n: hat_integrals(model, e, segments) for n, e in self.extents.items()}
        self.heights = {_heights(n): np.zeros((2, *w.shape)) for n, w in self.weights.items()}
        perturbed = _perturbed(model, self.places, self.heights | {TRACE: 0.0})
        self.outputs = Outputs.of(perturbed, [time], observe)
        # What the observable does not depend on is not solved, and has maps of zero.
        self.model, self.perturbed = (needed(m, self.outputs.request) for m in (model, perturbed))
        if len(self.outputs.labels) > 1:
            raise InputError("field maps are of one observable. Name one, such as density:x=0.5.")
        # By coefficient, the hats whose derivative may be infinite, and those where it is.
        self.empty: dict[str, np.ndarray] = {}
        self.infinite: dict[str, np.ndarray] = {}
        for name, (owner, key, formula, extents) in self.places.items():
            if not (population := lifted(model).get(owner)) or is_fed(model, owner):
                continue
            zero, tiny = vanishing(with_some_state(model, formula), formula, extents, segments)
            if key in ("initial", "newborn"):
                self.empty[name], self.infinite[name] = zero, tiny
            elif key == "diffusion" and has_empty_places(model, population):
                self.infinite[name] = zero | tiny

    def _gradient(self, method: Volumes, trace: float) -> tuple[float, dict[str, np.ndarray]]:
        def result(heights: dict[str, Any]) -> Any:
            model, outputs = self.perturbed.with_parameters(heights | {TRACE: trace}), self.outputs
            output = run_method(model, outputs.times, outputs.request, method)
            return output.values[0, outputs.columns[0]]

        value, slopes = jax.value_and_grad(result)(self.heights)
        weights = self.weights.items()
        return float(value), {name: np.asarray(slopes[_heights(name)]) / w for name, w in weights}

    def run(self, method: Volumes, progress: Progress) -> _Pass:
        """The observable and all its maps, at this resolution."""
        progress(describe(self.model, method), 0, None)
        value, both = self._gradient(method, 0.0)
        if not (math.isfinite(value) and all(np.isfinite(pair).all() for pair in both.values())):
            raise ComputationError(
                f"{self.outputs.labels[0]} at time {self.time:g}, or its derivative, is not finite."
                " Check the model for growth that overflows, and that some cells are left."
            )
        added = {n: np.where(self.infinite.get(n, False), np.nan, g[0]) for n, g in both.items()}
        if any(mask.any() for mask in self.empty.values()):
            first, second = (self._gradient(method, trace)[1] for trace in TRACES)
            for name, empty in self.empty.items():
                finite = np.isclose(first[name][0], second[name][0], rtol=1e-6, atol=0)
                limit = np.where(finite & ~self.infinite[name], first[name][0], np.nan)
                added[name] = np.where(empty, limit, added[name])
        return _Pass(
            value,
            {name: self._map(name, values) for name, values in added.items()},
            {name: self._map(name, pair[1]) for name, pair in both.items()},
        )

    def _map(self, name: str, values: np.ndarray) -> FieldMap:
        lines = {axis: np.linspace(*ends, self.segments + 1) for axis, ends in self.extents[name]}
        return FieldMap(lines, np.asarray(values), self.weights[name])

    def distances(self, better: _Pass, worse: _Pass) -> dict[str, float]:
        """The relative difference of the value, and in the mean over each map."""
        value, tiny = abs(better.value), np.finfo(float).tiny
        width = max((max(-low, high) for low, high in self.model.axes.values()), default=1.0)
        sizes = {"mortality": 1 / self.time, "diffusion": width**2 / self.time}
        gaps = {"value": float(abs(better.value - worse.value) / max(value, tiny))}
        for name, weights in self.weights.items():
            natural = sizes.get(self.places[name].key, math.inf)
            for kind, first, second, change in (
                ("added", better.maps[name], worse.maps[name], natural),
                ("relative", better.relative_maps[name], worse.relative_maps[name], 1.0),
            ):
                size = np.nansum(np.abs(first.values) * weights)
                gap = np.nansum(np.abs(first.values - second.values) * weights)
                gaps[f"{kind} {name}"] = float(gap / max(size, LEAST_EFFECT * value / change, tiny))
        return gaps


class _MapEstimator(Estimator):
    """Each pass is compiled anew, so all directions are halved, and refined, at once."""

    share_of_caps = SHARE_OF_CAPS

    def __init__(self, passes: _Passes, progress: Progress) -> None:
        unused: Any = None
        super().__init__(passes.model, Target(unused, unused, passes.outputs.times))
        self._passes, self._run = passes, cache(partial(passes.run, progress=progress))

    def value(self, method: Refinable) -> _Pass:
        return self._run(method)

    def zeros(self, method: Refinable) -> np.ndarray:
        return np.zeros(1)  # a pass that is not finite raises an error

    def by_map(self, method: Any) -> dict[str, float]:
        coarser = self.value(_halved(method))
        return self._passes.distances(self.value(method), coarser)

    def errors(self, method: Refinable, tol: float | None = None) -> Iterator[Any]:
        yield "all", _fields(method), np.array(list(self.by_map(method).values()))

    def refined(self, method: Refinable, fields: tuple[str, ...]) -> Refinable | None:
        return method.finer(fields)


class _Place(NamedTuple):
    """A coefficient that is mapped."""

    owner: str  # a population or a field; "" for [equation]
    key: str
    formula: Formula
    extents: Extents  # the axes of its map


def _places(model: Model, time: float) -> dict[str, _Place]:
    """By the name of each map that the model has, such as "initial" or "mortality:resting"."""
    past: Extents = (("t", (0.0, time)),)
    space, found = tuple(model.axes.items()), []
    for owner, population in system(model).populations.items():
        ages: Extents = () if population.max_age is None else (("a", (0.0, population.max_age)),)
        axes = {"mortality": ages or past, "diffusion": past + ages}
        axes |= {"initial": ages + space, "newborn": past + space}
        absent = {"diffusion": not space, "newborn": not ages}
        keys = (key for key in axes if not absent.get(key))
        found += [_Place(owner, key, population.formulas[key], axes[key]) for key in keys]
    found += [_Place(name, "change", f.change, past + space) for name, f in model.fields.items()]
    return {f"{each.key}:{each.owner}" if each.owner else each.key: each for each in found}


def _heights(name: str) -> str:
    """The parameter that holds the heights of a map's hats."""
    return "_" + name.replace(":", "_of_")


def _perturbed(model: Model, places: Mapping[str, _Place], added: dict[str, Any]) -> Model:
    """The model with hats on each of these coefficients, and the parameters that they need."""
    formulas: dict[str, dict[str, Any]] = {}
    for name, (owner, key, formula, extents) in places.items():
        formulas.setdefault(owner, {})[key] = Perturbed.around(formula, _heights(name), extents)
    return model.replace(
        parameters=model.parameters | added,
        populations={n: each.with_formulas(formulas[n]) for n, each in model.populations.items()},
        fields={name: each.with_formulas(formulas[name]) for name, each in model.fields.items()},
        **formulas.get("", {}),
    )


def _start(passes: _Passes) -> Volumes:
    """A grid that, even when halved, resolves the model's features and each hat."""
    model, segments = passes.model, passes.segments
    guess = first_guess(model, Volumes)
    assert isinstance(guess, Volumes)
    shortest = min(passes.time, model.max_age or math.inf)
    steps = max(guess.steps, math.ceil(segments * model.duration / shortest))
    cells = 2 * segments * math.ceil(guess.least("cells") / (2 * segments))
    method = Volumes(min(2 * steps, 10**5), cells, substeps=2)
    if passes.outputs.request.is_spatial:
        method = replace(method, grading=grading(model, method.steps))
    if within_caps(model, _doubled(method), 1, SHARE_OF_CAPS, QUICK_SHARE):
        return _doubled(method)
    while not within_caps(model, method, 1, SHARE_OF_CAPS) and method.steps >= 8:
        count = "cells" if method.least("cells") > 4 * segments else "steps"
        method = method.with_counts(**{count: getattr(method, count) // 2})
    return method


def _fields(method: Refinable) -> tuple[str, ...]:
    return ("steps", "cells", "step_tol") if method.step_tol else ("steps", "cells")


def _doubled(method: Volumes) -> Volumes:
    return method.finer(("steps", "cells")) or method


def _halved(method: Volumes) -> Volumes:
    half = replace(method, extrapolate=False).coarser(_fields(method))
    if half is None or half.steps < 2:
        raise InputError("field maps need at least 4 steps and 4 cells, to estimate their error.")
    return half
