"""Derivatives that a law which lifts tails makes infinite, where autodiff would give 0.

Under the Gompertz law a small density ε grows to ε^exp(-rate·t), whose slope at ε = 0 is infinite.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from fkjax.model.formula import Formula
from fkjax.model.formula.trees import state_in
from fkjax.model.laws import LAWS
from fkjax.model.model import Model, assemble, system
from fkjax.model.parts import Population
from fkjax.model.validation import sample_points, sampled, sampled_mantissa

NUDGE = 1e-9  # of a parameter's size: above rounding, and too small to move an edge far
SOME_STATE = 0.3  # stands for every population and field, in a formula that reads them


def lifted(model: Model) -> dict[str, Population]:
    """The populations whose law lifts tails."""
    populations = system(model).populations.items()
    return {
        n: each for n, each in populations if each.law in LAWS and LAWS[str(each.law)].lifts_tails
    }


def lifting_law(model: Model) -> str:
    """The title of such a law, in a model that has one."""
    return LAWS[str(next(iter(lifted(model).values())).law)].title


def with_some_state(model: Model, formula: Formula) -> Model:
    """A model in which this formula can be sampled."""
    state = dict.fromkeys(state_in(formula.names), SOME_STATE)
    return assemble(vars(model) | {"parameters": model.parameters | state})


def has_empty_places(model: Model, population: Population) -> bool:
    """Whether the initial or newborn data leave some of space empty, but not all."""
    for formula in (population.formulas["initial"], population.formulas["newborn"]):
        points = sample_points(model, formula)
        space = tuple(index for index, name in enumerate(points) if name in model.axes)
        empty = _is_zero(model, formula)
        if space and np.any(empty.any(axis=space) & ~empty.all(axis=space)):
            return True
    return False


def is_fed(model: Model, name: str) -> bool:
    """Whether transfers from other populations fill this one, whatever its own data."""
    return any(
        not (_is_zero(model, each.rate).any() or _is_zero(model, each.offspring).any())
        for each in model.transfers
        if each.target == name != each.source
    )


def infinite_from(model: Model, name: str, size: float) -> float:
    """The time after which the derivative by this parameter is infinite; inf if it never is."""
    leaves, starts = partial(_leaves, model, name, size), [np.inf]
    for own, population in lifted(model).items():
        if is_fed(model, own):
            continue
        formulas = population.formulas
        sources = [formulas["initial"]]
        lacks_young = population.max_age and _is_zero(model, formulas["newborn"]).any()
        inflows = [each for each in model.transfers if each.target == own]
        if not any(each.source == own and not _is_zero(model, each.rate).all() for each in inflows):
            sources += [formulas["newborn"], *([formulas["fertility"]] if lacks_young else [])]
        if lacks_young or _is_zero(model, formulas["initial"]).any():
            sources += [formula for each in inflows for formula in each.formulas.values()]
        if has_empty_places(model, population):
            sources.append(formulas["diffusion"])
        if any(leaves(0, each, sampled_mantissa) for each in sources):
            return 0.0
        kills = (d for d in model.doses if d.kill and d.times and d.population in (None, own))
        starts += [
            d.schedule(model.parameters)[0].min() for d in kills if leaves(1, d.kill, sampled)
        ]
    return min(starts)


def _is_zero(model: Model, formula: Formula) -> np.ndarray:
    return sampled_mantissa(with_some_state(model, formula), formula) == 0


def _leaves(
    model: Model,
    name: str,
    size: float,
    level: float,
    formula: Formula,
    sample: Callable[..., np.ndarray],
) -> bool:
    """Whether a nudge moves the formula off a level, at more points than an edge would."""
    if not formula.uses(name):
        return False
    model = with_some_state(model, formula)
    values = model.parameters[name] + NUDGE * size * np.array([0, 1, -1])
    here, above, below = (
        sample(model.with_parameters({name: value}), formula) == level for value in values
    )
    return bool(np.mean(here & ~(above & below)) > 0.01)
