"""Checks of a model's values, made on a grid before anything is solved."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fkjax.errors import InputError
from fkjax.lazy import jax
from fkjax.model.arrays import is_traced
from fkjax.model.formula import Formula, Values
from fkjax.model.formula.jumps import tables_in
from fkjax.model.formula.trees import COORDINATES, own_density, state_in
from fkjax.model.laws import LAWS
from fkjax.model.maps import map_doubts
from fkjax.model.memoise import memoised
from fkjax.model.model import (
    Model,
    analysis,
    anatomy,
    assemble,
    formulas,
    growth_law,
    image_doubts,
    is_coupled,
    roles,
    system,
)
from fkjax.model.motion import is_signed, tensor_key
from fkjax.model.parts import ZERO
from fkjax.model.seeds import seed_doubts
from fkjax.model.system import heading_of

# Samples along each axis, by the number of axes: some 100,000 in all, a few milliseconds' work.
_POINTS = {0: 1, 1: 2001, 2: 201, 3: 41, 4: 17, 5: 11}
_CELLS = 5000  # of an image, if time or age is sampled too


def extents(model: Model, formula: Formula | None = None) -> dict[str, tuple[float, float]]:
    """Every coordinate of the model with its range. Ages end where this formula's cells do."""
    if model.max_age is None:
        return {"t": (0.0, model.duration)} | model.axes
    role = analysis(model).role_of(formula) if formula and model.populations else None
    max_age = role and role.max_age
    return {"t": (0.0, model.duration), "a": (0.0, max_age or model.max_age)} | model.axes


def centres(extent: tuple[float, float], count: int) -> np.ndarray:
    return extent[0] + (np.arange(count) + 0.5) * (extent[1] - extent[0]) / count


def sample_points(model: Model, formula: Formula) -> dict[str, np.ndarray]:
    """An open grid over the coordinates that a formula uses. It avoids the domain's edges.

    On an image, space is one last axis, along the cells; the values of the images are there too.
    """
    if not formula.uses(*COORDINATES):
        return {}
    used = {name: ends for name, ends in extents(model, formula).items() if formula.uses(name)}
    lines = {name: centres(extent, _POINTS[len(used)]) for name, extent in used.items()}
    if (given_at := times_read(model, formula)) and "t" in lines:
        lines["t"] = np.array(given_at)
    if not (model.image and formula.uses(*model.axes)):
        return open_grid(lines)
    cells = anatomy(model).samples(tables_in(formula), model.parameters)
    others = {name: line for name, line in lines.items() if name not in model.axes}
    stride = math.ceil(len(cells[min(model.axes)]) / _CELLS) if others else 1
    cells = {name: each[::stride] for name, each in cells.items()}
    grid = open_grid(others | {"": np.zeros(1)})
    return {name: grid[name] for name in others} | cells


def times_read(model: Model, formula: Formula) -> list[float]:
    """The times at which a formula of a dose is read; none for any other formula."""
    own = (dose for dose in model.doses if any(formula is each for each in dose.formulas.values()))
    return [time for dose in own for time in dose.schedule(model.parameters)[0].tolist()]


def names_behind(model: Model, place: str) -> frozenset[str]:
    """What the samples of a formula depend on: for that of a dose, also what places the doses."""
    role = roles(model)[place]
    timing = (f for dose in model.doses if role.kind == "dose" for f in dose.timing.values())
    return role.formula.names.union(*(each.names for each in timing))


def reads_state(model: Model, formula: Formula) -> bool:
    """Whether the formula has no value until the model is solved."""
    own = set() if is_coupled(model) else {own_density("")}  # which an uncoupled law is given
    return bool(state_in(formula.names) - own)


def sampled(model: Model, formula: Formula) -> np.ndarray:
    """A formula's values at its `sample_points`."""
    with np.errstate(all="ignore"):
        return np.asarray(formula(model.parameters | sample_points(model, formula), np))


def sampled_mantissa(model: Model, formula: Formula) -> np.ndarray:
    """A formula at every one of its `sample_points`, less factors exp(...) that might underflow."""
    points = sample_points(model, formula)
    with np.errstate(all="ignore"):
        mantissa, _ = formula.scaled(model.parameters | points, np)
    return np.broadcast_arrays(mantissa, *points.values())[0]


def open_grid(lines: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Each coordinate's points along an axis of its own, so that together they broadcast."""
    return dict(zip(lines, np.meshgrid(*lines.values(), indexing="ij", sparse=True), strict=True))


def check_model(model: Model) -> list[str]:
    """Raise an InputError for values that make no sense, and return warnings for doubtful ones."""
    check_bounds(model)
    with np.errstate(all="ignore"):
        for place, formula in formulas(model).items():
            if not reads_state(model, formula) and not awaits_data(formula):
                memoised(_check_formula, model, names_behind(model, place), place)
        for heading, own in _tensors(model).items():
            _check_tensor(model, heading, own)
        return [*_doubts(model), *image_doubts(model), *map_doubts(model), *seed_doubts(model)]


def awaits_data(formula: Formula) -> bool:
    """Whether it uses a table that is yet to be measured."""
    return any(table.values is None for table in tables_in(formula))


def check_bounds(model: Model) -> None:
    for name, (low, high) in model.bounds.items():
        value = np.asarray(model.parameters[name])
        if not model.scale_to_data and not np.all((low <= value) & (value <= high)):
            raise InputError(
                f"[parameters] {name}: the value {value} is outside its bounds, {low:g} to "
                f"{high:g}. Change the value, or min and max in the model file."
            )


def _points_in_mask(model: Model, formula: Formula) -> dict[str, np.ndarray]:
    """`sample_points`, less those outside the mask of a box."""
    if model.image or model.mask is None or not formula.uses(*model.axes):
        return sample_points(model, formula)
    points = sample_points(model, replace(formula, names=formula.names | model.mask.names))
    is_inside, *grids = np.broadcast_arrays(model.mask(points, np) != 0, *points.values())
    return {name: grid[is_inside] for name, grid in zip(points, grids, strict=True)}


def _tensors(model: Model) -> dict[str, Mapping[str, Formula]]:
    parts = (entry for entry in system(model).entries() if "diffusion" in entry.part.formulas)
    return {each.heading: each.part.formulas for each in parts}


def _check_tensor(model: Model, heading: str, own: Mapping[str, Formula]) -> None:
    axes = range(len(model.axes))
    rows = [[own.get(tensor_key(row, column), ZERO) for column in axes] for row in axes]
    entries = [each for row in rows for each in row]
    if all(rows[i][j].is_zero for i in axes for j in range(i)):
        return
    if any(reads_state(model, each) or awaits_data(each) for each in entries):
        return
    trees = [each.tree or ("number", 0.0) for each in entries]
    names = frozenset().union(*(each.names for each in entries))
    points = _points_in_mask(model, Formula("", ("add", *trees), names))
    values = np.broadcast_arrays(*(each(model.parameters | points, np) for each in entries))
    rates = np.linalg.eigvalsh(np.stack(values, -1).reshape(*values[0].shape, len(axes), -1))
    if not (holds := rates[..., 0] >= -1e-6 * rates.max()).all():
        raise InputError(
            f"{heading} diffusion: in its slowest direction "
            f"{_first_fault(rates[..., 0], holds, points)}, but it must be non-negative. Mend the "
            "entries off the diagonal, or check the table's `components`."
        )


def _check_formula(model: Model, place: str) -> None:
    formula, kind, name, _, owner, _ = roles(model)[place]
    points = _points_in_mask(model, formula)
    vanishing = {"u": 1e-30, own_density(""): 1e-30}  # where a custom law must vanish too
    value = np.asarray(formula(vanishing | model.parameters | points, np), dtype=float)
    shape = np.broadcast_shapes(*(line.shape for line in points.values()))
    is_timing = kind == "dose" and name not in ("kill", "amount")  # which may be a list
    if (
        value.size > 1
        and not is_timing
        and (value.ndim != len(shape) or not set(value.shape) <= {1, *shape})
    ):
        raise InputError(
            f"{place}: it must give one value for each point, not an array of shape {value.shape}. "
            "Use elementwise operations, and single numbers as parameters."
        )
    rules = [(np.isfinite(value), "finite")]
    population = system(model).populations[owner or ""] if kind == "population" else None
    law = LAWS.get(str(population.law)) if population else None
    is_rate = population and name == "rate"
    if (
        is_rate
        or is_signed(name)
        or name in ("change", "count")
        or kind in ("observable", "outcome")
    ):
        pass
    elif law and name in law.coefficients:
        rules.append((value > 0, "positive"))
    elif name == "kill":
        rules.append(((value >= 0) & (value <= 1), "a fraction from 0 to 1"))
    elif name == "law" and not is_coupled(model):
        rules.append((np.abs(value) < 1e-9, "zero where u is zero, in an uncoupled model"))
    else:
        rules.append((value >= 0, "non-negative"))
    for holds, demand in rules:
        if not holds.all():
            raise InputError(
                f"{place}: {_first_fault(value, holds, points)}, but it must be {demand}. "
                "Mend the formula or its parameters."
            )


def _first_fault(value: np.ndarray, holds: Any, points: Values) -> str:
    points = {name: each for name, each in points.items() if name in COORDINATES}
    value, holds, *grids = np.broadcast_arrays(value, holds, *points.values())
    first = np.argmin(holds)
    where = ", ".join(f"{n} = {g.flat[first]:.4g}" for n, g in zip(points, grids, strict=True))
    shown = value.flat[first]
    size = "not a number" if math.isnan(shown) else f"{shown + 0:.4g}"
    return f"it is {size}" + (f" at {where}" if where else "")


def _doubts(model: Model) -> Iterator[str]:
    parts, law = system(model), growth_law(model)
    for name, population in parts.populations.items():
        own = LAWS.get(str(population.law))
        for key in ("capacity", "rate") if is_coupled(model) else ("capacity",):
            if not (own and key in own.coefficients) and not population.formulas[key].is_zero:
                title = own.name if own else "custom"
                yield f"{heading_of(name)} {key} has no effect under the {title} law."
    for place, role in roles(model).items():
        if role.key == "diffusion" and not model.axes and not role.formula.is_zero:
            yield f"{place} has no effect: [domain] has no half_width, extent or radius."
    for name, formula in (("initial", model.initial), ("newborn", model.newborn)):
        is_logarithmic = law.lifts_tails and not is_coupled(model) and not awaits_data(formula)
        if is_logarithmic and memoised(_underflows, model, formula.names, formula):
            yield (
                f"[equation] {name} underflows to 0, which loses tails that {law.title} growth "
                "would lift. Write it as a formula with exp(...) as a factor."
            )
    for place, formula in formulas(model).items():
        if formula.tree is not None or awaits_data(formula):
            continue
        # A jump in time, age or space shows in any state, so one of ones will do.
        ones = dict.fromkeys([*state_in(formula.names), *formula.names & {"u"}], 1.0)
        some_state = assemble(vars(model) | {"parameters": ones | model.parameters})
        _try_callable(some_state, formula, place)
        if at := _jump(some_state, formula):
            yield (
                f"{place} jumps near {at}, and a grid cannot follow a jump inside a callable, so "
                "the error may be far above its estimate. Write it as a formula, with where(...)."
            )


def _out_of_reach(model: Model) -> Iterator[str]:
    """Doubts about parts of the model that its domain never reaches."""
    for index, dose in enumerate(model.doses, 1):
        if (last := dose.schedule(model.parameters)[0].max(initial=0)) > model.duration:
            yield f"[[doses]] {index}: that at t = {last:g} falls after the duration."
    for place, (formula, kind, key, *_) in roles(model).items():
        is_flow = key == "fertility" or (kind, key) == ("transfer", "rate")
        if is_flow and formula.uses("a") and _acts_too_late(model, formula):
            yield (
                f"{place} is 0 at every age below max_age, so cells are lost before it acts. "
                "Raise max_age."
            )
    for name, table in model.tables.items():
        for axis in (axis for axis in model.axes if len(table.points.get(axis, ())) > 3):
            points, (low, high) = table.points[axis], model.axes[axis]
            if not np.any((low < points) & (points < high)):
                yield (
                    f"[tables.{name}] has {axis} from {points[0]:g} to {points[-1]:g}, with no "
                    f"point inside the domain, {low:g} to {high:g}. Check that their units agree."
                )


def _acts_too_late(model: Model, formula: Formula) -> bool:
    """Whether a rate is 0 throughout life, but not at ages up to 30 times as great."""
    if reads_state(model, formula) or awaits_data(formula) or sampled(model, formula).any():
        return False
    points = sample_points(model, formula)
    with np.errstate(all="ignore"):
        return bool(np.any(formula(model.parameters | points | {"a": 30 * points["a"]}, np) > 0))


def _try_callable(model: Model, formula: Formula, place: str) -> None:
    values = model.parameters | dict.fromkeys(sample_points(model, formula), 0.5)
    try:
        jax.eval_shape(formula, values)
    except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError):
        raise InputError(
            f"{place}: JAX cannot trace this callable. Use jax.numpy in place of numpy and math, "
            "and jnp.where in place of if; or write it as a formula."
        ) from None


def _underflows(model: Model, formula: Formula) -> bool:
    mantissa = sampled_mantissa(model, formula)
    return bool(np.any(mantissa == 0) and np.any((mantissa > 0) & (mantissa < 1e-250)))


def _jump(model: Model, formula: Formula) -> str | None:
    """A place where a difference between neighbouring samples survives bisection."""
    points = sample_points(model, formula)
    grids = dict(zip(points, np.broadcast_arrays(*points.values()), strict=True))
    is_dose = bool(times_read(model, formula))
    for axis, name in enumerate(points):
        if (is_dose and name == "t") or (model.image and name not in ("t", "a")):
            continue
        low, high = grids[name], np.roll(grids[name], -1, axis)
        high = np.maximum(low, high)
        first, last = (formula(model.parameters | grids | {name: x}, np) for x in (low, high))
        scale = np.max(np.abs(first))
        for _ in range(16):
            middle = (low + high) / 2
            value = formula(model.parameters | grids | {name: middle}, np)
            left = np.abs(value - first) > np.abs(last - value)
            low, first = np.where(left, low, middle), np.where(left, first, value)
            high, last = np.where(left, middle, high), np.where(left, value, last)
        steps = np.broadcast_to(np.abs(last - first), low.shape)
        if steps.max() > 1e-3 * scale:
            return f"{name} = {low.flat[np.argmax(steps)]:.4g}"
    return None


def checked(model: Model, parameters: Mapping[str, Any] | None) -> tuple[Model, list[str]]:
    """The model with these parameters, as plain numbers, and the doubts that its check raised."""
    if not isinstance(model, Model):
        raise InputError(
            f"expected a Model, not {type(model).__name__}. Use fkjax.load_model(...)."
        )
    values = model.with_parameters(parameters or {}).parameters
    if is_traced(values):
        raise InputError("only fkjax.solve works under jit, grad and vmap. Call that instead.")
    arrays = {name: np.asarray(value, float) for name, value in values.items()}
    model = model.with_parameters(arrays)
    return model, [*filter(None, [model._caveat]), *check_model(model), *_out_of_reach(model)]
