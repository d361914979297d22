"""`optimize`: the parameters that make an outcome best, within limits."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from fkjax.accuracy.choice import DEFAULT_TOLERANCE
from fkjax.accuracy.simulate import Simulation, simulate
from fkjax.errors import ComputationError, InputError, ResultWarning, announce
from fkjax.model.checks import located, whole_number
from fkjax.model.formula.trees import readings_in
from fkjax.model.model import Model, outcome_of, refined_axes
from fkjax.model.parameters import Names
from fkjax.model.system import RECORDED_AMOUNT
from fkjax.model.validation import checked
from fkjax.progress import Progress, silent
from fkjax.solver.methods import Method
from fkjax.tabular import Table, Tabular
from fkjax.treatment.goals import OBJECTIVE, Limit, with_goals
from fkjax.treatment.problem import Box, Problem
from fkjax.treatment.search import FEASIBLE, Point, descended, least_violation, multipliers, search

ROUNDS = 3  # of searching on, where a fresh simulation does not bear the optimum out
BEYOND_JUMP = 1e-3  # of each range: a point this near must not be far worse, or a warning says so


@dataclass(frozen=True)
class Constraint:
    """One limit at the optimum. `value` is its left side, and it is `active` if it binds.

    `price` is how much better the objective would be for each unit that the limit is eased, or
    that the right side of an equality is raised. It is None if no point is feasible.
    """

    text: str
    value: float
    active: bool
    price: float | None


@dataclass(frozen=True)
class Optimum(Tabular):
    """The best `parameters` that were found, and the `model` with them.

    All its numbers come from a fresh simulation. It has not `converged` if no point is feasible,
    or the search did not settle. Of the `starts`, `agreeing` reached this objective.
    """

    converged: bool
    goal: str
    objective: float
    parameters: dict[str, Any]
    outcomes: dict[str, float]
    constraints: tuple[Constraint, ...]
    starts: int
    agreeing: int
    model: Model = field(repr=False)
    first_model: Model = field(repr=False)
    method: Method
    error_estimate: float | None
    warnings: tuple[str, ...]

    def _table(self) -> Table:
        """The doses as records. `compartment` tells the model's [[doses]] apart."""
        return ["time", "amount", "duration", "compartment"], sorted(dose_records(self.model))


def optimize(
    model: Model,
    parameters: Mapping[str, Any] | None = None,
    *,
    free: Names | None = None,
    minimize: str | None = None,
    maximize: str | None = None,
    subject_to: str | Sequence[str] = (),
    starts: int = 8,
    method: Method | str = "auto",
    tol: float | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> Optimum:
    """Find the `free` parameters (by default those with bounds) that make an outcome least or most.

    The outcome, and each side of a limit such as "toxicity <= 10", is the name of one of the
    model's, or any formula that could be one. `method` and `tol` are as in `simulate`.
    """
    if (minimize is None) == (maximize is None):
        raise InputError("give one outcome, to minimize or to maximize.")
    whole_number(starts, "starts", 1, 10_000)
    sense, text = (1, minimize) if maximize is None else (-1, maximize)
    goal, accuracy = f"{'minimize' if sense > 0 else 'maximize'} {text}", tol or DEFAULT_TOLERANCE
    with jax.enable_x64(True), warnings.catch_warnings():
        warnings.simplefilter("ignore", ResultWarning)
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        model = checked(model, parameters)[0]
        with located(goal):
            objective = outcome_of(model, text)
        texts = [subject_to] if isinstance(subject_to, str) else subject_to
        limits, box = [Limit.of(model, each) for each in texts], Box.of(model, free)
        whole = with_goals(model, objective, limits)

        def simulated(place: Any) -> Simulation:
            values = box.parameters(np.array(place))
            values = {name: np.clip(each, *model.bounds[name]) for name, each in values.items()}
            return simulate(
                whole, [model.duration], values, method=method, tol=tol, progress=progress
            )

        def posed(result: Simulation, share: float) -> Problem:
            share *= 0.1 if model.max_age or refined_axes(model) else 0.01
            adapting = result.method.with_counts(step_tol=share * accuracy)
            return Problem(whole, box, limits, sense, adapting)

        problem = posed(simulated(box.point(model)), 1.0)
        best, *ends = search(problem, starts, seed, progress)
        if best.violation and np.isfinite(best.objective):
            nearest = least_violation(problem, np.array(best.place))
            best = descended(problem, nearest)
            best = Point.at(problem, nearest) if best.violation else best
        if not np.isfinite(best.objective):
            raise ComputationError(f"{text} has no finite value at any point that was tried.")
        margin = 10 * accuracy * abs(best.objective)
        agreeing = sum(
            not end.violation and end.objective <= best.objective + margin for end in ends
        )
        result = simulated(best.place)
        for attempt in range(1, ROUNDS):
            if best.violation or _is_borne_out(problem, best, result, limits, sense, accuracy):
                break
            scales, problem = problem.scales, posed(result, 0.1**attempt)
            problem.scales = scales
            best = descended(problem, np.array(best.place))
            result = simulated(best.place)
        is_sound = _is_borne_out(problem, best, result, limits, sense, accuracy)
        constraints = tuple(_constraints(problem, best, result, limits))
        doubts = list(_doubts(problem, best, limits, is_sound, agreeing, starts))

    found = model.with_parameters({name: result.model.parameters[name] for name in box.names})
    if any(each.kind == "first" for each in readings_in(objective.names)):
        doubts += [_NEVER] * (result.outcomes[OBJECTIVE] == model.duration)
    return Optimum(
        converged=bool(is_sound and not best.violation and best.has_settled),
        goal=goal,
        objective=result.outcomes[OBJECTIVE],
        parameters={name: found.parameters[name] for name in box.names},
        outcomes={name: result.outcomes[name] for name in model.outcomes},
        constraints=constraints,
        starts=starts,
        agreeing=int(agreeing),
        model=found,
        first_model=model,
        method=result.method,
        error_estimate=result.error_estimate,
        warnings=announce([*doubts, *result.warnings]),
    )


_NEVER = (
    "That time never comes within the duration, which stands in for it, so other points may be as "
    "good. Raise [domain] duration to tell them apart."
)


def _is_borne_out(
    problem: Problem,
    best: Point,
    result: Simulation,
    limits: Sequence[Limit],
    sense: int,
    tol: float,
) -> bool:
    """Whether a simulation gives what the search did, to the tolerance."""
    sides = (
        result.outcomes[f"left {n}"] - result.outcomes[f"right {n}"] for n in range(len(limits))
    )
    fresh = [
        sense * result.outcomes[OBJECTIVE],
        *(each.sign * gap for each, gap in zip(limits, sides, strict=True)),
    ]
    rows = np.append(0, 1 + np.searchsorted(problem.owners, np.arange(len(limits))))
    searched, scaled = problem.values(np.array(best.place))[rows], fresh / problem.scales[rows]
    return bool(np.all(abs(scaled - searched) <= 2 * tol * np.maximum(abs(scaled), 1)))


def _constraints(
    problem: Problem, best: Point, result: Simulation, limits: Sequence[Limit]
) -> Iterator[Constraint]:
    binds, prices = multipliers(problem, np.array(best.place))
    for index, limit in enumerate(limits):
        own = problem.owners == index
        price = None if best.violation else float(prices[own].sum())
        yield Constraint(
            limit.text, result.outcomes[f"left {index}"], bool(binds[own].any()), price
        )


def _doubts(
    problem: Problem,
    best: Point,
    limits: Sequence[Limit],
    is_sound: bool,
    agreeing: int,
    starts: int,
) -> Iterator[str]:
    place = np.array(best.place)
    if best.violation:
        missed = problem.violations(problem.values(place))
        owners = dict.fromkeys(problem.owners[missed > max(FEASIBLE, 1e-3 * missed.max())])
        named = " and ".join(f'"{limits[owner].text}"' for owner in owners)
        yield (
            f"No point within the bounds was found to meet {named}. The one shown misses least. "
            "Ease a limit, or widen the bounds."
        )
        return
    if not is_sound:
        yield (
            "A fresh simulation does not bear out the search's values at this point, which may lie "
            "on a jump of an outcome. The numbers shown are the simulation's: check the limits."
        )
    if not best.has_settled:
        yield "The search was still moving when it stopped. Run it again from this point."
    if agreeing <= 1 < starts:
        yield "At most one start reached this optimum, so a better one may exist. Try more starts."
    steps = BEYOND_JUMP * np.vstack([np.eye(len(place)), -np.eye(len(place))])
    nearby = (Point.at(problem, place + step) for step in steps if problem.may_jump)
    if any(each.objective > best.objective + 0.02 * abs(best.objective) for each in nearby):
        yield (
            "The optimum lies beside a jump: a change of 0.1% of a parameter's range makes the "
            "objective over 2% worse. Leave a margin."
        )


def dose_records(model: Model) -> Iterator[list[Any]]:
    """One for each dose with an amount that is known before the run."""
    for index, dose in enumerate(model.doses, 1):
        if dose.amount is None or dose.amount.names - {*model.parameters, "t", RECORDED_AMOUNT}:
            continue
        times, durations = np.broadcast_arrays(*dose.schedule(model.parameters))
        for number, (time, duration) in enumerate(
            zip(times.tolist(), durations.tolist(), strict=True)
        ):
            amount = dose.amount(model.parameters | {"t": time, RECORDED_AMOUNT: number}, np)
            yield [time, float(amount), duration, index]
