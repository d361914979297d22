"""The maximum of the marginal likelihood, from the pooled and the separate fits.

The coarsest rule, which is little more than Laplace's approximation, gets near. Then the rule and
the solver's grid are refined until their errors are small at the optimum.
"""

import itertools
from copy import copy
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fkjax.calibration.mixed.conditional import Conditional
from fkjax.calibration.mixed.hierarchy import Hierarchy
from fkjax.calibration.mixed.marginal import Marginal
from fkjax.calibration.mixed.quadrature import Rule, rule
from fkjax.calibration.objective import LEAST_NOISE, Objective, Problem
from fkjax.calibration.optimisers.levenberg_marquardt import best_step, minimise
from fkjax.calibration.optimisers.surface import State
from fkjax.calibration.search import ATTEMPTS, Outcome, Search
from fkjax.errors import ComputationError
from fkjax.model.model import is_curve
from fkjax.solver.methods import Method

ROUNDS = 30  # anchors in one descent; most need three
COARSE_GAIN = 0.02  # in log-likelihood: about what the coarsest rule can resolve
CONVERGED_GAIN = 1e-5  # a step that promises this is under a two-hundredth of a standard error
NOTABLE_ERROR = 0.015  # a fit whose log-likelihood may be further out than this says so
SETTLED = 1e-3
POLISHES, NEWTON_STEPS = 3, 12
FIRST_SD = 0.3
SPARSE_NODES = 50  # of the rule for profiles of sparse data


class Effort(NamedTuple):
    """The error allowed in each subject's log-likelihood, and the most nodes to spend on it."""

    error: float
    nodes: int
    profile_error: float
    profile_nodes: int


FOR_CURVES = Effort(1e-4, 700, 3e-3, 130)
FOR_SOLVES = Effort(2e-3, 90, 3e-2, 30)


@dataclass(frozen=True)
class MixedOutcome:
    """`optimum` has one member, with the Hessian for its matrix. `coarse` is for profiles."""

    marginal: Marginal
    coarse: Marginal
    optimum: State
    converged: bool
    likelihood_error: float
    method: Method
    error: float | None  # the solver's
    warnings: list[str]


@dataclass
class MixedSearch:
    """`problem` has a row for each subject. `search` made the pooled fit, and checks the grid."""

    problem: Problem
    hierarchy: Hierarchy
    conditional: Conditional
    method: Method
    search: Search
    splits: Any = ()  # of the scatter between effects and noise, which profiles try as well

    def run(self, pooled: Outcome, starts: np.ndarray) -> MixedOutcome:
        monitor = self.search.monitor
        monitor.stage("Fitting the mixed model")
        marginal = self._marginal()
        if marginal.is_sparse:
            scattered = scattered_starts(pooled, self.hierarchy, starts[0])
            starts, self.splits = np.vstack([starts, scattered]), scattered[:2]
        state = marginal.centred(starts)
        state = descend(marginal, state, COARSE_GAIN, 12, self.search.optimizer)
        state = _best(marginal, state)
        if not np.isfinite(state.misfit[0]):
            raise ComputationError(
                "the mixed model gives no finite likelihood at any start. Check that the model can "
                "give each subject's data, with --each, or let fewer parameters vary."
            )
        for attempts_left in reversed(range(ATTEMPTS)):
            subjects = Objective(self.problem, self.method, self.search.members)
            modes = marginal.modes(state.point, state.subject)
            values = modes.point[:, self.hierarchy.arms.parameter]
            subjects.space = subjects.space.widened()
            resolved = self.search.check(subjects, modes._replace(point=values), None)
            if resolved.method == self.method or not attempts_left:
                break
            self.method = resolved.method
            self.conditional = self.conditional.at(self.problem.model, self.method)
            marginal = self._marginal()
            state = marginal.centred(state.point)
            state = descend(marginal, state, COARSE_GAIN, 4)
        monitor.stage("Refining the likelihood")
        return self.finish(marginal, state, resolved.error, list(resolved.warnings))

    def finish(
        self, marginal: Marginal, state: State, error: float | None, warnings: list[str]
    ) -> MixedOutcome:
        """From near the optimum, with no tilt: choose the rules, descend, and take the Hessian."""
        effort = FOR_CURVES if is_curve(self.problem.model) else FOR_SOLVES
        state, ladder = _refine(marginal, state, effort)
        for attempts_left in reversed(range(POLISHES)):
            # The rule that measured the error is the best known, so the last steps follow that.
            tilted = copy(marginal)
            start = tilted.agree(state, ladder.finest)
            polished, drift = _polish(tilted, start.take(np.arange(1)))
            moved = abs(start.misfit[0] - polished.misfit[0])
            if drift + moved < max(5 * SETTLED, ladder.error):
                break
            # Those steps went further than the correction holds, so they count only if they are
            # borne out.
            state, other = _refine(marginal, marginal.centred(polished.point), effort)
            if not (attempts_left and other.finest.misfit[0] < start.misfit[0]):
                polished, drift = tilted.with_hessian(start), min(moved, 1.0)
                break
            ladder = other
        marginal, state, likelihood_error = tilted, polished, max(ladder.error, drift)
        converged = _is_at_maximum(marginal, state)

        coarse, allowed = copy(marginal), effort.profile_error * len(marginal.slots)
        cheap = [one for one in ladder.rules if len(one.nodes) <= effort.profile_nodes]
        enough = (one for one, gap in zip(cheap, ladder.gaps, strict=False) if gap < allowed)
        coarse.rule, coarse.floor = next(enough, cheap[-1]), 0.7 * _least_seen(marginal, state)
        if marginal.is_sparse:  # a rule that is exact at an sd of 0 is not so in another valley
            most = min(effort.profile_nodes, SPARSE_NODES)
            finer = filter(None, (rule(len(self.hierarchy.mixed), level) for level in range(7)))
            few = (one for one in finer if len(one.nodes) <= most)
            coarse.rule = max([coarse.rule, *few], key=lambda one: len(one.nodes))
            coarse.splits = self.splits
        coarse.untilt()
        coarse.agree(coarse.linearised(state.subject, state.point), state)
        return MixedOutcome(
            marginal, coarse, state, converged, likelihood_error, self.method, error, warnings
        )

    def _marginal(self) -> Marginal:
        coarsest = rule(len(self.hierarchy.mixed), 0)
        assert coarsest is not None
        marginal = Marginal(self.problem, self.hierarchy, self.conditional, coarsest)
        marginal.watch = self.search.monitor.record_mixed
        return marginal


def starting_points(
    pooled: Outcome, separate: State, hierarchy: Hierarchy, arm: np.ndarray, units: np.ndarray
) -> np.ndarray:
    """One from the pooled fit, and one from the medians and spreads of the separate fits."""
    count, fit = hierarchy.typical, pooled.optimum
    first = np.zeros(hierarchy.angles.stop)
    first[:count], first[hierarchy.sds] = fit.point[0, :count], FIRST_SD
    first[hierarchy.noise] = np.log(np.maximum(fit.sizes[0] / units / 2, LEAST_NOISE)).ravel()
    sound = np.isfinite(separate.misfit)
    if sound.sum() < 2:
        return first[None]
    slots = hierarchy.arms.slots[arm[sound]]
    own, second = np.take_along_axis(separate.point[sound], slots, axis=1), first.copy()
    for slot in np.unique(slots):
        second[slot] = np.median(own[slots == slot])
    deviations = np.abs(own - second[slots])[:, hierarchy.varied]
    second[hierarchy.sds] = np.clip(1.5 * np.median(deviations, axis=0), 0.05, 1.0)
    sizes = np.sqrt(np.mean(separate.sizes[sound] ** 2, axis=0)) / units
    second[hierarchy.noise] = np.log(np.clip(1.2 * sizes, LEAST_NOISE, 1e3)).ravel()
    return np.stack([first, second])


def scattered_starts(pooled: Outcome, hierarchy: Hierarchy, first: np.ndarray) -> np.ndarray:
    """More starts like the `first`, for data that hardly tell the effects from the noise.

    Their likelihood often has several maxima. These give the pooled scatter mostly to the effects,
    correlated either way, or mostly to the noise.
    """
    slots, rows = hierarchy.arms.slots[0, hierarchy.varied], pooled.objective.series.rows
    information = np.diag(pooled.optimum.matrix[0])[slots] / rows.used.sum()
    whole = np.minimum((information + 1e-30) ** -0.5, 1.0)  # an sd that would give all the scatter
    splits = [(1.0, 0.5, 0.0), (0.3, 2.0, 0.0)]
    if hierarchy.angles.stop > hierarchy.angles.start:
        splits += [(1.0, 1.0, 1.2), (1.5, 1.0, -1.2), (3.0, 0.5, -1.4)]
    starts = np.tile(first, (len(splits), 1))
    for start, (of_effects, of_noise, angle) in zip(starts, splits, strict=True):
        start[hierarchy.sds], start[hierarchy.angles] = of_effects * whole, angle
        start[hierarchy.noise] = np.maximum(
            start[hierarchy.noise] + np.log(of_noise), np.log(LEAST_NOISE)
        )
    return starts


def descend(
    marginal: Marginal, state: State, gain: float, rounds: int, optimizer: Any = "lm"
) -> State:
    """Minimise, with a new anchor whenever the last has led to a gain."""
    active = np.flatnonzero(np.isfinite(state.misfit))
    for _ in range(rounds):
        if not len(active):
            break
        own = state.take(active)
        before = own.misfit.copy()
        if optimizer == "lm":
            minimise(marginal, own, gain / 10, iterations=8)
        else:
            from fkjax.calibration.optimisers import descent

            descent.descend(marginal, own, optimizer, gain=gain / 10, rounds=8)
        fresh = marginal.centred(own.point, own.subject)
        # Only a fresh rule can be believed, but two of them differ a little by their errors.
        sound = fresh.misfit < before + 10 * gain
        state.put(active[sound], fresh.take(sound))
        active = active[before - fresh.misfit > gain]
    return state


def _best(marginal: Marginal, state: State) -> State:
    """The best of several optima. With sparse data, the coarsest rule cannot rank them."""
    finer = rule(len(marginal.hierarchy.mixed), 2 * marginal.is_sparse) or marginal.rule
    if finer is marginal.rule:
        return state.best_of(len(state.misfit))
    misfits = marginal.integrals(state.subject, state.point, finer).misfit.sum(axis=1)
    return state.take(np.nan_to_num(misfits, nan=np.inf).argmin(keepdims=True))


def _least_seen(marginal: Marginal, state: State) -> np.ndarray:
    """For each mixed parameter, the sd that the data can just tell from none."""
    information = marginal.integrals(state.subject, state.point, rule(len(marginal.floor), 0))[-1][
        0
    ]
    own = np.diagonal(information, axis1=1, axis2=2)[:, marginal.hierarchy.varied]
    return np.minimum(np.sum(own**2 + 1e-30, axis=0) ** -0.25, 1.0)


class _Ladder(NamedTuple):
    rules: list[Rule]  # up to the first that is good enough, or the last that is not too dear
    gaps: list[float]  # from each to the next: the sum of the subjects' absolute changes
    working: State  # by the last of `rules`
    finest: State  # by the finest rule that was tried
    error: float  # of the whole log-likelihood, by the last gap


def _refine(marginal: Marginal, state: State, effort: Effort) -> tuple[State, _Ladder]:
    """Take finer rules, and descend on each, until the rule is good enough at its own optimum."""
    for attempt in range(ATTEMPTS):
        ladder = _ladder(marginal, state, effort, is_final=attempt > 0)
        if attempt and len(ladder.rules[-1].nodes) <= len(marginal.rule.nodes):
            return state, ladder
        marginal.rule = ladder.rules[-1]
        state = marginal.with_hessian(ladder.working) if marginal.is_newton else ladder.working
        state = _canonical(marginal, descend(marginal, state, 3e-3, ROUNDS))
    return state, _ladder(marginal, state, effort, is_final=True)


def _ladder(marginal: Marginal, state: State, effort: Effort, is_final: bool) -> _Ladder:
    """Try ever finer rules. Those past the one to fit with serve only the final value and error."""
    effects, allowed = len(marginal.hierarchy.mixed), effort.error * len(marginal.slots)
    rules: list[Rule] = []
    gaps: list[float] = []
    trial, working, found, error, is_enough = copy(marginal), state, state, np.nan, False
    for level in itertools.count():
        current = rule(effects, level)
        if current is None or (len(current.nodes) > effort.nodes and not is_final):
            break
        last, trial.rule = found, current
        found = state if current is marginal.rule else trial.linearised(state.subject, state.point)
        if rules:
            changes = found.predicted - last.predicted  # which hold each subject's misfit
            gaps.append(float(np.abs(changes).sum()))
            error = float(max(abs(changes.sum()), np.linalg.norm(changes)))
            is_enough |= gaps[-1] < allowed and len(rules[-1].nodes) >= len(marginal.rule.nodes)
            is_known = error < NOTABLE_ERROR or not is_final
            if (is_enough and is_known) or len(current.nodes) > effort.nodes:
                break
        if not is_enough:
            rules.append(current)
            working = found
    return _Ladder(rules, gaps, working, found, error)


def _canonical(marginal: Marginal, state: State) -> State:
    """The same law of the effects, with no sd negative."""
    hierarchy, point = marginal.hierarchy, state.point[0]
    if (point[hierarchy.sds] >= 0).all() and (np.abs(point[hierarchy.angles]) <= np.pi / 2).all():
        return state
    point = hierarchy.with_covariance(point, hierarchy.effect_covariance(point))
    return marginal(state.subject, point[None])


def _polish(marginal: Marginal, state: State) -> tuple[State, float]:
    """Newton's method, on a rule centred afresh, and how much that centring changed the misfit."""
    held = minimise(marginal, state, CONVERGED_GAIN / 10, iterations=4)  # so one Hessian may do
    newton = copy(marginal)
    newton.is_newton = True
    state = newton.centred(held.point, held.subject)
    drift = abs(state.misfit[0] - held.misfit[0])
    return minimise(newton, state, CONVERGED_GAIN, iterations=NEWTON_STEPS), float(drift)


def _is_at_maximum(marginal: Marginal, state: State) -> bool:
    """A flat valley keeps promising a little, along a direction that the intervals leave open."""
    return bool(np.isfinite(state.misfit[0]) and best_step(marginal, state, 0.1)[1][0] < SETTLED)
