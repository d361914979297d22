"""The search: SciPy's SLSQP from many starts, and from beside the best point until that stays."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import optimize

from fkjax.model.parameters import sobol_points
from fkjax.progress import Progress
from fkjax.treatment.problem import Problem

FEASIBLE = 1e-6  # the share by which a point may miss a limit
BINDING = 1e-4  # likewise, how near a limit must be to bind
MOST_ITERATIONS, GAIN = 200, 1e-9  # of SLSQP, which stops below that change of the objective
KICK, IDLE_KICKS, MOST_KICKS = 0.05, 3, 20  # of the range; how many may fail in a row; and in all
GENERATIONS = 20  # of differential evolution


class Point(NamedTuple):
    """The lesser of two is the nearer to being feasible, and then the better."""

    violation: float
    objective: float
    place: tuple[float, ...]
    has_settled: bool = False

    @staticmethod
    def at(problem: Problem, place: np.ndarray) -> "Point":
        rows = problem.values(place := place.clip(0, 1))
        worst = problem.violations(rows).max(initial=0.0) if np.isfinite(rows[0]) else np.inf
        return Point(worst * (worst > FEASIBLE), np.nan_to_num(rows[0], nan=np.inf), tuple(place))

    def beats(self, other: "Point") -> bool:
        """By more than a search's own error."""
        margin = 1e-5 * max(abs(other.objective), 1e-3) if np.isfinite(other.objective) else 0.0
        return (self.violation, self.objective + margin) < other[:2]


def search(problem: Problem, starts: int, seed: int, progress: Progress) -> list[Point]:
    """The best point, and then where each start ended."""
    places, draw = _starts(problem.start, max(starts, 4), seed), np.random.default_rng(seed)
    problem.rescale(places)
    places = places[:starts]
    if problem.may_jump or not problem.slopes(problem.start)[0].any():
        progress("Searching without gradients", 0, None)
        places[1:] = _evolved(problem, seed)[: starts - 1]
    ends: list[Point] = []
    for place in places:
        progress(f"Start {len(ends) + 1} of {starts}", len(ends), starts)
        ends.append(descended(problem, place))
    best, idle = min(ends), 0
    for _ in range(MOST_KICKS):  # a saddle point has no slope, but does not survive a kick
        progress("Searching beside the best point", 0, None)
        found = descended(problem, best.place + KICK * draw.standard_normal(len(best.place)))
        best, idle = (found, 0) if found.beats(best) else (best, idle + 1)
        if idle >= IDLE_KICKS:
            break
    return [best, *ends]


def descended(problem: Problem, place: np.ndarray) -> Point:
    """The best point on SLSQP's way from here."""
    seen = [Point.at(problem, place)]
    slopes: dict[bytes, np.ndarray] = {}

    def values(place: np.ndarray) -> np.ndarray:
        seen.append(Point.at(problem, place))
        return np.nan_to_num(problem.values(place.clip(0, 1)), nan=1e6, posinf=1e6, neginf=1e6)

    def jacobian(place: np.ndarray) -> np.ndarray:
        if place.tobytes() not in slopes:
            slopes.clear()
            slopes[place.tobytes()] = problem.slopes(place.clip(0, 1))
        return slopes[place.tobytes()]

    kinds = {"eq": problem.is_equality, "ineq": ~problem.is_equality}
    constraints = [
        {
            "type": kind,
            "fun": lambda x, r=rows: -values(x)[1:][r],
            "jac": lambda x, r=rows: -jacobian(x)[1:][r],
        }
        for kind, rows in kinds.items()
        if rows.any()
    ]
    found = optimize.minimize(
        lambda x: values(x)[0],
        place.clip(0, 1),
        jac=lambda x: jacobian(x)[0],
        method="SLSQP",
        bounds=optimize.Bounds(0, 1),
        constraints=constraints,
        options={"maxiter": MOST_ITERATIONS, "ftol": GAIN},
    )
    # The least of those seen would lean on the slack of the limits, so the last one is preferred.
    last = Point.at(problem, np.where(found.x < 1e-9, 0.0, found.x))
    best = min(seen) if min(seen).beats(last) else last
    return best._replace(has_settled=found.nit < MOST_ITERATIONS)


def least_violation(problem: Problem, place: np.ndarray) -> np.ndarray:
    """The point at which the squares of the violations add up to least.

    Limits that conflict share the violation there, and the others are met.
    """

    def missed(place: np.ndarray) -> np.ndarray:
        rows = np.nan_to_num(problem.values(place)[1:], nan=1e6)
        return np.where(problem.is_equality, rows, np.maximum(rows, 0))

    def slopes(place: np.ndarray) -> np.ndarray:
        return problem.slopes(place)[1:] * (missed(place) != 0)[:, None]

    return optimize.least_squares(missed, place, slopes, (0, 1), max_nfev=MOST_ITERATIONS).x


def multipliers(problem: Problem, place: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row after the objective's: whether it binds, and what easing it by 1 would gain."""
    rows, slopes = problem.values(place), problem.slopes(place)
    binds, found = problem.is_equality | (rows[1:] > -BINDING), np.zeros(len(rows) - 1)
    if binds.any():
        walls = np.eye(len(place)) * np.sign(place - 0.5)
        normals = np.vstack([slopes[1:][binds], walls[abs(place - 0.5) > 0.5 - FEASIBLE]])
        least = np.zeros(len(normals))
        least[: binds.sum()] = np.where(problem.is_equality[binds], -np.inf, 0.0)
        found[binds] = optimize.lsq_linear(normals.T, -slopes[0], (least, np.inf), "bvls").x[
            : binds.sum()
        ]
    return binds, found * problem.scales[0] / problem.scales[1:]


def _starts(own: np.ndarray, count: int, seed: int) -> list[np.ndarray]:
    """The model's own, then points that are spread evenly or, by turns, mostly near zero.

    The best schedule often gives a few large doses, and nothing between.
    """
    powers = itertools.cycle([1, 4, 16] if len(own) > 2 else [1])
    return [
        own,
        *(
            each**power
            for each, power in zip(sobol_points(count - 1, len(own), seed), powers, strict=False)
        ),
    ]


def _evolved(problem: Problem, seed: int) -> list[np.ndarray]:
    """The last generation of differential evolution, best first, which needs no slopes."""

    def merit(place: np.ndarray) -> float:
        point = Point.at(problem, place)
        return min(point.objective + 1e3 * point.violation, 1e30)

    size = len(problem.start)
    first = sobol_points(min(32 * size, 128), size, seed)
    first[:3] = [problem.start, np.zeros(size), np.ones(size)]
    found = optimize.differential_evolution(
        merit,
        [(0, 1)] * size,
        strategy="rand1bin",
        maxiter=GENERATIONS,
        init=first,
        polish=False,
        rng=seed,
        tol=1e-4,
    )
    return list(found.population[np.argsort(found.population_energies)])
