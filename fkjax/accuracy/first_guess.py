"""The resolution to start from: fine enough that no feature of the data falls between the nodes.

Comparing grids cannot reveal a pulse that all of them miss.
"""

import math

import numpy as np

from fkjax.accuracy.scales import scales
from fkjax.accuracy.stretches import least_steps
from fkjax.accuracy.survey import survey
from fkjax.model.model import Model, reads_time, refined_axes, roles, system
from fkjax.model.validation import sampled
from fkjax.solver.events import MOST_GRADING
from fkjax.solver.grid.schedule import TimeGrid, cells_per_period, make_schedule
from fkjax.solver.limits import check_measured
from fkjax.solver.methods import Method, Refinable, Volumes

# A first guess is raised towards the tolerance only while a run makes fewer updates than this.
HEAD_START = 1e7
DEEPEST = 5  # a grid this many times coarser than the first guess still sees what that was to see
ADAPTIVE_STEPS, LOOSEST = 8, 1e-2  # the least `steps`, and the largest `step_tol`, to begin with


def first_guess(model: Model, kind: type[Method]) -> Refinable:
    assert issubclass(kind, Refinable)
    check_measured(model)
    if model.image and not (model.max_age or reads_time(model)):
        return Volumes(ADAPTIVE_STEPS, step_tol=LOOSEST)  # there is nothing to sample
    widths, axes = survey(model).widths, refined_axes(model).items()
    features = max(((high - low) / widths[axis] for axis, (low, high) in axes), default=0)
    method = kind.first_guess(model, features)
    if kind is Volumes and _adapts(model):
        method = method.with_counts(substeps=1, step_tol=LOOSEST).at_least("steps", ADAPTIVE_STEPS)
    steps = model.duration / _longest_step(model, method)
    if not method.uses_timeline(model):
        # Halving the steps must change the grid, which it would not if breaks made most faces.
        seen = method.at_least("steps", steps).steps
        cells = cells_per_period(model, min(seen, method.steps * 64))
        faces = make_schedule(model, TimeGrid(cells), np.zeros(1), 0, exact=True)[1].age_cells
        steps = max(steps, 2 * seen * (faces - cells) / cells)
    return _resolving_scales(model, method.at_least("steps", steps))


def _adapts(model: Model) -> bool:
    """Whether steps that adapt serve better than equal ones, which compile faster."""
    drifts = any(role.key.startswith(("drift", "taxis")) for role in roles(model).values())
    return bool(model.image) or drifts


def _longest_step(model: Model, method: Refinable) -> float:
    """That sees the narrowest features in time and age."""
    found, on_timeline = survey(model), method.uses_timeline(model)
    if model.max_age is None:
        return found.widths["t"]
    life = min(each.max_age or math.inf for each in system(model).populations.values())
    longest = min(found.widths["t"], found.widths["a"], life / 8)
    longest /= 2 if on_timeline or not model.fertility.is_zero else 1
    # The newborn grow or die within a layer of ages, which some node must lie in.
    nodes = 1 if on_timeline else 3
    return min(longest, nodes / max(found.turnover, 1e-300))


def _resolving_scales(model: Model, method: Refinable) -> Refinable:
    """The method, refined if need be to the scales that the equation makes."""
    substep, cell = scales(model)
    length = max((high - low for low, high in refined_axes(model).values()), default=0.0)
    cells, substeps = length / cell, model.duration / substep
    if not method.uses_timeline(model):
        by_steps = not model.fertility.is_zero
        method = method.at_least("steps", substeps if by_steps else 0)
        return method.at_least("substeps", 0 if by_steps else substeps / method.steps).at_least(
            method.space_field, cells
        )
    found = survey(model)
    folds = found.growth * model.duration
    if not found.is_bistable:
        # A front that is not resolved gains under a cell a fold. If that cannot fill the domain,
        # comparing grids shows its error.
        cells = min(cells, 4 * folds)
    if found.drift:  # a Péclet number of 2 in each cell, so far as that is cheap
        most = {1: 256, 2: 64}.get(len(model.axes), 32)
        cells = max(cells, min(most, length * found.drift / max(2 * found.diffusion, 1e-300)))
    method = method.at_least(method.space_field, cells)
    if method.step_tol:
        return method
    method = method.at_least("steps", folds / (2 * method.substeps))
    # While no substep resolves a drug's absorption, the error stalls, and all grids agree.
    stiffness = found.decay * model.duration / method.steps / 2
    cuts = min(math.ceil(math.log(stiffness, 4)), MOST_GRADING) if stiffness > 1 else 0
    return method.with_counts(grading=max(method.grading, cuts))


def for_outputs(
    model: Model, method: Refinable, times: np.ndarray, spatial: bool, tol: float
) -> Refinable:
    """The method with the `least_steps` and `grading` of these outputs, and the model's scales."""
    if not method.uses_timeline(model):
        method = _resolving_scales(model, method).at_least("steps", least_steps(model, times, tol))
        return method.with_counts(grading=grading(model, method.steps)) if spatial else method
    guess = first_guess(model, type(method))
    for field in ("steps", *([method.space_field] if refined_axes(model) else [])):
        method = method.at_least(field, getattr(guess, field))
    if method.step_tol:
        share = 8 if model.max_age or refined_axes(model) else 2  # the rest is for those
        return method.with_counts(step_tol=min(method.step_tol, tol / share))
    return method.with_counts(grading=max(method.grading, guess.grading))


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
    if method.step_tol or guess.step_tol:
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
