"""The first resolution for a coupled model, whose formulas have no values until it is solved.

They are sampled in states like those that the model starts from, from nearly empty to full. That
shows narrow features, and the fastest growth r. With diffusion D, growth makes a front of width
√(D/r), which grids that are all too coarse move too fast: see scales.py.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from fkjax.accuracy.features import feature_widths
from fkjax.model.formula import Formula
from fkjax.model.formula.trees import TOTAL, count_of, own_density, value_of
from fkjax.model.laws import LAWS
from fkjax.model.memoise import memoised
from fkjax.model.model import Model, assemble, formulas, reads_time, refined_axes, system
from fkjax.model.system import RECORDED_AMOUNT
from fkjax.model.validation import reads_state, sampled
from fkjax.solver.events import MOST_GRADING
from fkjax.solver.geometry import cell_mesh
from fkjax.solver.methods import Refinable, Volumes

CLASSES_IN_A_LIFE = 16
ADAPTIVE_STEPS, LOOSEST = 8, 1e-2  # the least `steps` and the largest `step_tol` of a first guess
FILLINGS = (1e-6, 0.03, 0.3, 0.6, 1.0)  # the densities that are sampled, over that at the start


class Survey(NamedTuple):
    """What sampling shows of a model."""

    widths: dict[str, float]  # of the narrowest feature along each coordinate
    growth: float
    is_bistable: bool  # whether cells grow only where there are enough of them
    pace: float  # the cohorts' usual turnover
    diffusion: float
    decay: float  # of the fastest field


def survey(model: Model) -> Survey:
    return memoised(_survey, model, model.parameters)


def _survey(model: Model) -> Survey:
    with np.errstate(all="ignore"):
        states = list(_likely_states(model))
        every = np.array([(*_rates(each), _fastest_decay(each)) for each in states])
        growth, *others = np.nanmax(every, axis=0)
        sparse = np.nanmax(every[: len(every) // len(FILLINGS), 0])
        return Survey(feature_widths(states[-1]), growth, sparse < growth / 4, *others)


def coupled_guess(model: Model, kind: type[Refinable]) -> Refinable:
    if model.image and not (model.max_age or reads_time(model)):
        return Volumes(ADAPTIVE_STEPS, step_tol=LOOSEST)  # there is nothing to sample
    widths, growth, is_bistable, pace, diffusion, decay = survey(model)
    lengths = {axis: high - low for axis, (low, high) in refined_axes(model).items()}
    method = kind.first_guess(
        model, max((lengths[axis] / widths[axis] for axis in lengths), default=0)
    )
    folds = growth * model.duration  # of growth by the factor e
    steps = max(model.duration / widths["t"], folds / (2 * method.substeps))
    if model.max_age is not None:
        life = min(each.max_age or math.inf for each in system(model).populations.values())
        longest = min(life / CLASSES_IN_A_LIFE, widths["a"] / 2, 2 / pace if pace else math.inf)
        steps = max(steps, model.duration / longest)
    cells = 0.0
    if lengths and diffusion > 0 and folds > 1 and _is_uneven(model):
        length, width = max(lengths.values()), math.sqrt(diffusion / growth)
        way = min(folds, length / (2 * width))
        # A front that is not resolved gains under a cell a fold. If that cannot fill the domain,
        # comparing grids shows its error.
        cells = min(length / (width * min(2, math.sqrt(24 / way))), 4 * folds)
        if is_bistable:  # such a front sticks between cells that are wider than it, on every grid
            cells = 2 * length / width
    method = method.at_least("steps", steps).at_least(method.space_field, cells)
    if model.image:
        return adapting(method)
    # While no substep resolves a drug's absorption, the error stalls, and all grids agree.
    stiffness = decay * model.duration / method.steps / 2
    grading = min(math.ceil(math.log(stiffness, 4)), MOST_GRADING) if stiffness > 1 else 0
    return method.with_counts(grading=grading)


def adapting(method: Refinable) -> Refinable:
    """The method with steps that adapt, to a tolerance that `for_outputs` tightens."""
    steps = max(method.steps, ADAPTIVE_STEPS)
    return method.with_counts(steps=steps, substeps=1, grading=0, step_tol=LOOSEST)


def _is_uneven(model: Model) -> bool:
    is_held = any(field.wall is not None for field in model.fields.values())
    return is_held or any(formula.uses(*model.axes) for formula in formulas(model).values())


def _likely_states(model: Model) -> Iterator[Model]:
    """The model with a state among its parameters. The last state is like the start."""
    parts = system(model)

    def peak(*given: Formula | None) -> float:
        known = (each for each in given if each and not reads_state(model, each))
        return max((float(np.max(sampled(model, each))) for each in known), default=0.0)

    starts = [peak(p.formulas["initial"]) * (p.max_age or 1) for p in parts.populations.values()]
    levels = {
        name: peak(field.initial, field.wall, *(d.amount for d in parts.doses if d.into == name))
        for name, field in parts.fields.items()
    }
    volume = math.prod(axis.weights.sum() for axis in cell_mesh(model, 2).axes)
    for filled, supplied in itertools.product(FILLINGS, (0.0, 1.0) if levels else (1.0,)):
        total = filled * (sum(starts) or 1.0)
        amounts = {name: supplied * (level or 1.0) for name, level in levels.items()}
        amounts |= dict.fromkeys(parts.populations, total / max(len(starts), 1)) | {TOTAL: total}
        state = {value_of(name): amount for name, amount in amounts.items()}
        state |= {count_of(name): amount * volume for name, amount in amounts.items()}
        state |= {
            own_density(n): amounts[n] / (p.max_age or 1) for n, p in parts.populations.items()
        }
        parameters = model.parameters | state | {RECORDED_AMOUNT: 1.0}
        yield assemble(vars(model) | {"parameters": parameters})


def _rates(model: Model) -> tuple[float, float, float]:
    """In one state: the fastest growth, the cohorts' usual turnover, and the most diffusion."""
    parts, growths, paces, diffusions = system(model), [0.0], [0.0], [0.0]

    def usual(formula: Formula) -> float:
        """Over ages the median, which passes over a pole; else the largest."""
        if formula.is_zero:
            return 0.0
        values = np.nan_to_num(sampled(model, formula), posinf=0.0)
        return float(np.median(values) if formula.uses("a") else np.max(values))

    for name, population in parts.populations.items():
        own, density = population.formulas, model.parameters[own_density(name)]
        if isinstance(population.law, Formula):
            gain = _slope(model, population.law, own_density(name), value_of(name)).max()
        else:
            law = LAWS[population.law]
            values: Any = {key: np.float64(usual(own[key])) for key in law.coefficients}
            gain = float(law.per_capita(density, values))
        leaving = [(usual(t.rate), usual(t.offspring)) for t in parts.transfers if t.source == name]
        births = usual(own["fertility"]) + sum(rate * max(count - 1, 0) for rate, count in leaving)
        # Cells that must first reach some age multiply far more slowly than that rate.
        slowest = 8 / population.max_age if population.max_age else math.inf
        growths.append(max(gain, 0) + min(births, slowest))
        if population.max_age:
            paces.append(abs(gain) + births + usual(own["mortality"]) / 3)
        diffusions.append(usual(own["diffusion"]))
    return max(growths), max(paces), max(diffusions)


def _fastest_decay(model: Model) -> float:
    """In one state: the greatest rate at which a field that is not steady removes itself."""
    fields = ((name, field) for name, field in model.fields.items() if not field.steady)
    slopes = (_slope(model, field.change, value_of(name)).min() for name, field in fields)
    return -float(min(slopes, default=0.0))


def _slope(model: Model, formula: Formula, *names: str) -> np.ndarray:
    """A formula's change as these grow together, over that of the first. A source has none."""
    step = {name: 0.01 * model.parameters[name] or 1e-6 for name in names}
    more = model.parameters | {name: model.parameters[name] + step[name] for name in names}
    change = sampled(assemble(vars(model) | {"parameters": more}), formula) - sampled(
        model, formula
    )
    return np.nan_to_num(change / step[names[0]], posinf=0.0, neginf=0.0)
