"""What sampling shows of a model before it is solved: its narrowest features and fastest rates.

Formulas of the state are sampled in states like those that the model starts from, from nearly
empty to full.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from fkjax.accuracy.features import feature_widths
from fkjax.model.formula import Formula
from fkjax.model.formula.trees import TOTAL, count_of, own_density, value_of
from fkjax.model.laws import LAWS
from fkjax.model.memoise import memoised
from fkjax.model.model import Model, assemble, roles, system
from fkjax.model.motion import diffusivities
from fkjax.model.system import RECORDED_AMOUNT
from fkjax.model.validation import reads_state, sampled
from fkjax.solver.geometry import cell_mesh

FILLINGS = (1e-6, 0.03, 0.3, 0.6, 1.0)  # the densities that are sampled, over that at the start
AGES = 257  # in a profile along age


class Survey(NamedTuple):
    widths: dict[str, float]  # of the narrowest feature along each coordinate
    is_bistable: bool  # whether cells grow only where there are enough of them
    growth: float  # the fastest at which a population can grow
    reaction: float  # the fastest rate of a law for each cell, up or down
    turnover: float  # the usual rate at which a cohort gains or loses cells
    diffusion: float
    drift: float  # the greatest speed
    decay: float  # of the fastest field


def survey(model: Model) -> Survey:
    return memoised(_survey, model, model.parameters)


def _survey(model: Model) -> Survey:
    with np.errstate(all="ignore"):
        states = list(_likely_states(model))
        every = np.nan_to_num([_rates(each) for each in states], posinf=0.0)
        fastest = every.max(axis=0)
        sparse = every[: len(every) // len(FILLINGS), 0].max()
        return Survey(feature_widths(states[-1]), sparse < fastest[0] / 4, *fastest.tolist())


def _likely_states(model: Model) -> Iterator[Model]:
    """The model with a state among its parameters. The last state is like the start."""
    parts = system(model)

    def peak(*given: Formula | None) -> float:
        known = (each for each in given if each and not reads_state(model, each))
        return max((float(np.max(sampled(model, each))) for each in known), default=0.0)

    starts = [
        peak(each.formulas["initial"], each.formulas["newborn"]) * (each.max_age or 1)
        for each in parts.populations.values()
    ]
    levels = {
        name: peak(field.initial, field.wall, *(d.amount for d in parts.doses if d.into == name))
        for name, field in parts.fields.items()
    }
    volume = math.prod(high - low for low, high in model.axes.values())
    if model.radius is not None:
        volume = cell_mesh(model, 2).axes[0].weights.sum()
    for filled, supplied in itertools.product(FILLINGS, (0.0, 1.0) if levels else (1.0,)):
        total = filled * (sum(starts) or 1.0)
        amounts = {name: supplied * (level or 1.0) for name, level in levels.items()}
        amounts |= dict.fromkeys(parts.populations, total / max(len(starts), 1)) | {TOTAL: total}
        state = {value_of(name): amount for name, amount in amounts.items()}
        state |= {count_of(name): amount * volume for name, amount in amounts.items()}
        state |= {
            own_density(n): amounts[n] / (p.max_age or 1) for n, p in parts.populations.items()
        }
        yield _with(model, state | {RECORDED_AMOUNT: 1.0})


def _with(model: Model, values: dict[str, Any]) -> Model:
    return assemble(vars(model) | {"parameters": model.parameters | values})


def _rates(model: Model) -> tuple[float, ...]:
    """The numbers of a `Survey` in one state."""
    found = [(0.0,) * 4, *(_of_population(model, name) for name in system(model).populations)]
    return *np.nanmax(found, axis=0), _fastest_drift(model), _fastest_decay(model)


def _of_population(model: Model, name: str) -> tuple[float, float, float, float]:
    """Its growth, reaction, turnover and diffusion."""
    parts = system(model)
    population = parts.populations[name]
    own, max_age = population.formulas, population.max_age

    def by_age(formula: Formula, extreme: Callable[..., Any] = np.max) -> np.ndarray:
        return _by_age(formula, sampled(model, formula), extreme)

    def usual(formula: Formula) -> float:
        """Over ages the median, which passes over a pole."""
        return float(np.median(by_age(formula)))

    if isinstance(population.law, Formula):
        slopes = _slope(model, population.law, own_density(name), value_of(name))
        gain, reaction = _by_age(population.law, slopes, np.max), np.abs(slopes).max()
        pace = abs(np.median(gain))
    else:
        law = LAWS[population.law]
        values = {key: by_age(own[key]) for key in law.coefficients}
        gain = np.asarray(law.per_capita(model.parameters[own_density(name)], values))
        reaction, pace = np.abs(gain).max(), np.abs(sampled(model, own["rate"])).max()
    net, fertility = gain - by_age(own["mortality"], np.min), by_age(own["fertility"])
    leaving = (each for each in parts.transfers if each.source == name)
    divisions = sum(usual(each.rate) * max(usual(each.offspring) - 1, 0) for each in leaving)
    growth, turnover = np.max(net + fertility) + divisions, 0.0
    if max_age:
        # Cells that must first reach some age multiply far more slowly than they then divide.
        growth = _lotka_rate(max_age, net, fertility) if fertility.any() else net.max()
        growth += min(divisions, 8 / max_age)
        deaths = np.median(np.abs(sampled(model, own["mortality"])))
        turnover = max(pace, (fertility.max() + divisions) / 2, deaths / 3)
    diffusion = max((np.mean(sampled(model, each)) for each in diffusivities(own)), default=0.0)
    return growth, reaction, turnover, float(diffusion)


def _by_age(formula: Formula, values: np.ndarray, extreme: Callable[..., Any]) -> np.ndarray:
    """From a formula's samples, its extreme at each of AGES ages."""
    values = np.nan_to_num(values, posinf=0.0, neginf=0.0)
    if not (formula.uses("a") and values.ndim):
        return np.full(AGES, extreme(values))
    ages = np.moveaxis(values, int(formula.uses("t")), 0)
    profile = extreme(ages.reshape(len(ages), -1), axis=1)
    return profile[((np.arange(AGES) + 0.5) * len(profile) / AGES).astype(int)]


def _lotka_rate(max_age: float, net: np.ndarray, fertility: np.ndarray) -> float:
    """The r at which ∫ fertility·exp(∫ net - r·a) da = 1, roughly; 0 if it is not positive."""
    width = max_age / AGES
    log_survival = np.cumsum(net * width) - net * width
    # Exact within each sample, so that a fast division does not fall between two.
    share = np.where(net == 0, width, np.expm1(net * width) / net)
    rates = np.geomspace(1e-4, 1, 100) * (np.max(fertility) + np.max(np.abs(net)))
    discount = np.outer(rates, (np.arange(AGES) + 0.5) * width)
    offspring = np.exp(log_survival - discount) @ (fertility * share)
    return float(np.max(rates[~(offspring < 1)], initial=0.0))


def _fastest_drift(model: Model) -> float:
    """Taxis counts as if its signal fell to nothing across the domain."""
    every, speeds = roles(model), [0.0]
    for place, role in every.items():
        if role.key.startswith(("drift", "taxis")):
            speeds.append(np.abs(sampled(model, role.formula)).max())
        if role.key.startswith("taxis"):
            signal = every[place.removesuffix(role.key) + role.key.replace("taxis", "signal", 1)]
            length = max(high - low for low, high in model.axes.values())
            speeds[-1] *= np.abs(sampled(model, signal.formula)).max() / length
    return max(speeds)


def _fastest_decay(model: Model) -> float:
    """The greatest rate at which a field that is not steady removes itself."""
    fields = ((name, field) for name, field in model.fields.items() if not field.steady)
    slopes = (_slope(model, field.change, value_of(name)).min() for name, field in fields)
    return -float(min(slopes, default=0.0))


def _slope(model: Model, formula: Formula, *names: str) -> np.ndarray:
    """A formula's change as these grow together, over that of the first. A source has none."""
    step = {name: 0.01 * model.parameters[name] or 1e-6 for name in names}
    more = _with(model, {name: model.parameters[name] + step[name] for name in names})
    change = sampled(more, formula) - sampled(model, formula)
    return np.nan_to_num(change / step[names[0]], posinf=0.0, neginf=0.0)
