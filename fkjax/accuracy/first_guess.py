"""The resolution to start from: fine enough that no feature of the data falls between the nodes.

Comparing grids cannot reveal a pulse that all of them miss.
"""

import math

import numpy as np

from fkjax.accuracy.coupled_guess import coupled_guess
from fkjax.accuracy.features import feature_widths
from fkjax.accuracy.scales import scales
from fkjax.accuracy.stretches import least_steps
from fkjax.model.arrays import underflow
from fkjax.model.model import Model, growth_law, is_coupled, reads_time, refined_axes
from fkjax.model.validation import sample_points, sampled
from fkjax.solver.grid.schedule import TimeGrid, cells_per_period, make_schedule
from fkjax.solver.limits import check_measured
from fkjax.solver.methods import Method, Refinable

# A first guess is raised towards the tolerance only while a run makes fewer updates than this.
HEAD_START = 1e7
DEEPEST = 5  # a grid this many times coarser than the first guess still sees what that was to see
LOST_TAILS = (
    "Growth may lift tails of the data that are too faint for finite volumes to diffuse, and the "
    "error estimate does not cover that. Widen the seed, or give it a faint background."
)


def first_guess(model: Model, kind: type[Method]) -> Refinable:
    assert issubclass(kind, Refinable)
    check_measured(model)
    if kind().uses_timeline(model):
        return coupled_guess(model, kind)
    with np.errstate(all="ignore"):
        widths = feature_widths(model)
    across = max([(high - low) / widths[axis] for axis, (low, high) in model.axes.items()] or [0])
    method, births = kind.first_guess(model, across), not model.fertility.is_zero
    longest = min(widths["t"], widths.get("a", math.inf)) / (2 if births else 1)
    if model.max_age is not None:
        # The newborn grow or die within a layer of ages, which some node must lie in.
        rate, mortality = (np.abs(sampled(model, each)) for each in (model.rate, model.mortality))
        births_pace = np.max(sampled(model, model.fertility)) / 2
        pace = max(np.max(rate), np.median(mortality) / 3, births_pace, 1e-300)
        longest = min(longest, model.max_age / (16 if births else 8), 3 / pace)
    steps = _doubled(method.steps, model.duration / longest)
    # Halving the steps must change the grid, which it would not if breaks made most of its faces.
    cells = cells_per_period(model, min(steps, method.steps * 64))
    added = make_schedule(model, TimeGrid(cells), np.zeros(1), 0, exact=True)[1].age_cells - cells
    method = method.with_counts(steps=_doubled(steps, 2 * steps * added / cells))
    return _resolving_scales(model, method)


def _resolving_scales(model: Model, method: Refinable) -> Refinable:
    """The method, refined if need be to the scales that the equation makes."""
    substep, cell = scales(model)
    counts, substeps = {}, model.duration / substep
    if model.fertility.is_zero:
        counts["substeps"] = min(_doubled(method.substeps, substeps / method.steps), 2**16)
    else:
        counts["steps"] = _doubled(method.steps, substeps)
    if cell < math.inf:
        length = max(high - low for low, high in model.axes.values())
        counts[method.space_field] = method.recounted(
            method.space_field, lambda count: _doubled(count, length / cell)
        )
    return method.with_counts(**counts)


def for_outputs(
    model: Model, method: Refinable, times: np.ndarray, spatial: bool, tol: float
) -> Refinable:
    """The method with the `least_steps` and `grading` of these outputs, and the model's scales."""
    if method.uses_timeline(model):
        guess = coupled_guess(model, type(method))
        for field in ("steps", *([method.space_field] if refined_axes(model) else [])):
            method = method.at_least(field, getattr(guess, field))
        if method.step_tol:
            share = 8 if model.max_age or refined_axes(model) else 2  # the rest is for those
            return method.with_counts(step_tol=min(method.step_tol, tol / share))
        return method.with_counts(grading=max(method.grading, guess.grading))
    method = _resolving_scales(model, method)
    steps = _doubled(method.steps, least_steps(model, times, tol))
    return method.with_counts(
        steps=steps, grading=grading(model, steps) if spatial else method.grading
    )


def head_start(
    model: Model, kind: type[Method], times: np.ndarray, spatial: bool, tol: float
) -> Refinable:
    """The first guess for these outputs, moved towards where the tolerance usually leads."""
    method = for_outputs(model, first_guess(model, kind), times, spatial, tol)
    if len(model.axes) >= 2 or method.uses_timeline(model):
        return method
    fields: tuple[str, ...] = (method.space_field,) if model.axes else ()
    fields += () if model.fertility.is_zero else ("steps",)
    thresholds: tuple[float, ...] = (3e-4, 3e-6)
    if not method.extrapolates:  # it is spectral: only densities at places converge slowly
        thresholds = (1e-3,) if spatial else ()
        method = method.with_counts(substeps=method.substeps // 2) if tol >= 3e-4 else method
    for threshold in thresholds:
        ahead = method.finer(fields) if fields else None
        if tol < threshold and ahead and ahead.cost(model, 0) < HEAD_START:
            method = ahead
    return method


def misses_features(
    model: Model, method: Refinable, times: np.ndarray, spatial: bool, tol: float
) -> bool:
    """Whether a resolution is so far below the first guess that its error estimate is unsafe."""
    guess = first_guess(model, type(method))
    default_points = 28  # which Galerkin's first guess leaves unsaid
    too_coarse = any(
        (getattr(guess, field) or 0) > DEEPEST * (method.least(field) or default_points)
        for field in ("steps", *([method.sampling_field] if refined_axes(model) else []))
    )
    if method.step_tol or model.image:
        return too_coarse and (reads_time(model) or bool(model.max_age or refined_axes(model)))
    if method.uses_timeline(model):
        return (
            too_coarse
            or guess.steps * 4**guess.grading
            > method.steps * 4**method.grading * method.substeps**2
        )
    too_coarse |= model.duration / scales(model).substep > 4 * method.steps * method.substeps
    ungraded = spatial and grading(model, method.steps) > method.grading
    return too_coarse or ungraded or least_steps(model, times, tol) > method.steps


def grading(model: Model, steps: int) -> int:
    """How often to split the youngest cell, to see the ages over which the newborn spread out."""
    if model.max_age is None or not model.newborn.uses(*model.axes):
        return 0
    diffusion = np.max(sampled(model, model.diffusion))
    length = min(high - low for low, high in model.axes.values())
    step = model.max_age / cells_per_period(model, steps)
    layers = step * diffusion * (2 * math.pi / length) ** 2  # times of mixing, within one step
    return min(8, math.ceil(math.log(layers / 3, 4))) if layers > 6 else 0


def pole_strength(model: Model) -> float:
    """The least c, if the mortality nears c/(max_age - a); else 0."""
    if model.max_age is None or not model.mortality.uses("a"):
        return 0.0
    gap = 1e-9 * model.max_age
    points = sample_points(model, model.mortality) | {"a": model.max_age - gap}
    with np.errstate(all="ignore"):
        strengths = np.ravel(gap * model.mortality(model.parameters | points, np))
    return float(min(strengths[strengths > 1e-3], default=0.0))


def _doubled(count: int, least: float) -> int:
    while count < least and 2 * count < 10**6:
        count *= 2
    return count


def tail_warnings(method: Method, *models: Model) -> tuple[str, ...]:
    return (LOST_TAILS,) if method.drops_faint_tails and any(map(_lifts_lost_tails, models)) else ()


def _lifts_lost_tails(model: Model) -> bool:
    """Whether growth lifts tails that were too faint to diffuse."""
    if not growth_law(model).lifts_tails or not refined_axes(model) or is_coupled(model):
        return False
    faintest = -math.log(underflow())
    length = math.hypot(*(high - low for low, high in model.axes.values()))
    with np.errstate(all="ignore"):
        rate, diffusion = (np.mean(sampled(model, each)) for each in (model.rate, model.diffusion))
        if rate * model.duration < math.log(faintest / 12) or diffusion == 0:
            return False
        # Diffusion fills any tail up to about exp(-1 / filling) before growth lifts it.
        filling = 16 * diffusion / (rate * length**2)
        for formula in (model.initial, model.newborn):
            points = sample_points(model, formula)
            mantissa, exponent = formula.scaled(model.parameters | points, np)
            logs = np.broadcast_arrays(np.log(mantissa) + exponent, *points.values())[0]
            space = tuple(i for i, name in enumerate(points) if name in model.axes)
            depth = np.max(logs, axis=space) - np.min(logs, axis=space)
            if np.any((1 / depth + filling < 1 / faintest) & (depth * filling > 1e-6)):
                return True
    return False
