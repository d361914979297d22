"""The marginal misfit: each subject's likelihood, averaged over the effects that it might have.

With c(ψ) a subject's misfit and ψ = mean + Λ·e, its part is F = -ln ∫ exp(-c(ψ))·N(e) de.
Laplace's approximation gives the effects a mode ê and a covariance S·Sᵀ. A rule's nodes z and
weights w are moved there, to e = ê + S·z, which is adaptive quadrature:

    F = -ln det S - ln Σ w·exp(-c(ψ) - |e|²/2 + |z|²/2).

ê and S come from a quadratic model of c, made at an *anchor* and then only scaled with the noise.
So F is a smooth function of the point, whose gradient is exact from first derivatives of the model
alone, and which is as sound when the data pin each subject down as when a variance vanishes.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fkjax.calibration.mixed.anchor import Anchor
from fkjax.calibration.mixed.conditional import Conditional, Laplace, Quadratic
from fkjax.calibration.mixed.hierarchy import Hierarchy
from fkjax.calibration.mixed.quadrature import Rule
from fkjax.calibration.objective import LEAST_NOISE, MOST_NOISE, Problem
from fkjax.calibration.optimisers.levenberg_marquardt import active_bounds
from fkjax.calibration.optimisers.surface import State, Surface, without_failures
from fkjax.calibration.study.contrasts import Sample
from fkjax.calibration.uncertainty.samples import coefficient_level

ANGLE_RIDGE = 1e-4  # the angles of an sd of 0 have no curvature of their own
LEAST_COSINE = 0.1  # at the start of a refit, which is then off any correlation of ±1


class Integrals(NamedTuple):
    """Arrays with the axes (points, subjects) first."""

    misfit: np.ndarray
    by_mean: np.ndarray  # (..., coordinates)
    by_factor: np.ndarray  # (..., coordinates, effects)
    information: np.ndarray  # on the mean, by the quadratic model: (..., coordinates, coordinates)


class Marginal(Surface):
    """A study's misfit at the points of a `Hierarchy`. A state's `subject` names its anchor,
    and its `predicted` holds each subject's part of the misfit.

    A tilt makes up for the coarseness of the rule near one point, and levels off. A profile
    starts each refit with the sds above `floor`, as 0 is a stationary point even where it is poor.
    A state's matrix is the Hessian if `is_newton`, and else that of a linearised model.
    `watch`, if set, is shown the least misfit of every evaluation, and its typical values.
    """

    watch: Callable[[float, np.ndarray], None] | None = None

    def __init__(
        self, problem: Problem, hierarchy: Hierarchy, conditional: Conditional, rule: Rule
    ) -> None:
        self.model, self.series, self.space = problem.model, problem.series, problem.space
        self.hierarchy, self.conditional, self.rule = hierarchy, conditional, rule
        self.count, size = hierarchy.typical, hierarchy.angles.stop
        self.lower, self.upper = np.full(size, -np.inf), np.full(size, np.inf)
        self.lower[: self.count] = self.space.encode(self.space.least)
        self.upper[: self.count] = self.space.encode(self.space.most)
        self.lower[hierarchy.noise] = np.log(LEAST_NOISE)
        self.upper[hierarchy.noise] = np.log(MOST_NOISE)
        self.slots = hierarchy.slots[self.series.rows.arm[:, 0]]  # of each subject's mean
        self._picks = np.eye(hierarchy.sds.start)[self.slots]
        self._anchors: list[Anchor] = []
        self.untilt()
        self.floor = np.zeros(len(hierarchy.mixed))
        self.splits: Sequence[np.ndarray] = ()  # points that share the scatter out in other ways
        # Where the effects can absorb most values, the linearised model overrates what is known
        # of the noise, and its steps would crawl.
        measured = np.sum(self.series.rows.used & ~self.series.rows.censored)
        self.values_per_effect = measured / len(self.slots) / len(hierarchy.mixed)
        self.is_newton = self.is_sparse = bool(self.values_per_effect < 1.5)

    def anchor(self, point: np.ndarray, near: np.ndarray | None = None) -> np.ndarray:
        """Make an anchor at each point, starting from the anchors `near`, and name them."""
        found = Anchor.of(self.conditional, self.modes(point, near))
        self._anchors += map(Anchor, *(a.reshape(len(point), -1, *a.shape[1:]) for a in found))
        return np.arange(len(self._anchors) - len(point), len(self._anchors))

    def modes(self, point: np.ndarray, near: np.ndarray | None, gain: float = 1e-3) -> State:
        """The subjects at their most probable coordinates, for one point after another."""
        subjects, size = self.slots.shape
        subject = np.tile(np.arange(subjects), len(point))
        mean = point[:, self.slots].reshape(-1, size)
        factor = np.repeat(self.hierarchy.factor(point), subjects, axis=0)
        warm = None
        if near is not None:
            quadratic = self._stacked(near).at_noise(point[:, self.slots])[0]
            warm = Quadratic(*(a.reshape(-1, *a.shape[2:]) for a in quadratic))
        return self.conditional.modes(subject, mean, factor, warm, gain)

    def start(self, subject: np.ndarray, point: np.ndarray, pinned: np.ndarray) -> State:
        lifted, sds, angles = point.copy(), self.hierarchy.sds, self.hierarchy.angles
        lifted[:, sds] = np.copysign(np.maximum(np.abs(point[:, sds]), self.floor), point[:, sds])
        is_extreme = np.abs(np.cos(point[:, angles])) < LEAST_COSINE
        eased = np.sign(np.sin(point[:, angles])) * np.arccos(LEAST_COSINE)
        side = np.where(np.cos(point[:, angles]) < 0, np.pi - eased, eased)
        lifted[:, angles] = np.where(is_extreme, side, point[:, angles])
        point = np.where(pinned, point, lifted)
        return self.centred(point, subject)

    def rivals(self, point: np.ndarray) -> list[np.ndarray]:
        is_typical = np.arange(point.shape[1]) < self.hierarchy.typical
        return [np.where(is_typical, point, split) for split in self.splits]

    def centred(self, point: np.ndarray, near: np.ndarray | None = None) -> State:
        """The state at each point, by a rule that is centred afresh."""
        return self(self.anchor(point, near), point)

    def agree(self, own: State, better: State) -> State:
        """Tilt this misfit to have the value and gradient of a `better` one, at their one point.

        `own` is the state there with no tilt.
        """
        self._origin, self._offset = own.point[0].copy(), better.misfit[0] - own.misfit[0]
        self._tilt = (better.gradient - own.gradient)[0]
        return own._replace(misfit=better.misfit.copy(), gradient=better.gradient.copy())

    def untilt(self) -> None:
        self._origin, self._tilt, self._offset = *np.zeros((2, len(self.lower))), 0.0

    @cached_property
    def is_informed(self) -> np.ndarray:
        """Whether each subject's data bear on each parameter. A control's do not on a potency."""
        matrices = [anchor.matrix for anchor in self._anchors]
        information = np.diagonal(matrices, axis1=-2, axis2=-1).max(axis=0)
        largest = information.max(axis=0)
        return (information > 1e-20 * largest) | (largest == 0)

    def samples(self) -> list[Sample]:
        """For each typical value. Subjects, not measurements, inform on what varies among them."""
        arms, subjects = self.hierarchy.arms, len(self.slots)
        within = max(self.series.rows.used.sum() - subjects * len(self.hierarchy.mixed), subjects)
        shared = len({*arms.names} - {*arms.differ, *self.hierarchy.mixed})

        def sample(index: int) -> Sample:
            if arms.names[index] in (*arms.differ, *self.hierarchy.mixed):
                slots = self.slots[self.is_informed[:, index], index]
                return Sample(len(slots), max(len(slots) - len(np.unique(slots)), 1))
            return Sample(within, max(within - shared, 1))

        return [sample(index) for index in arms.parameter]

    def levels(self, subject: np.ndarray) -> np.ndarray:
        level = coefficient_level(*np.transpose(self.samples()))
        return np.broadcast_to(level[:, None], (len(subject), self.count, 2))

    def __call__(self, subject: np.ndarray, point: np.ndarray) -> State:
        state = self.linearised(subject, point)
        return self.with_hessian(state) if self.is_newton else state

    def with_hessian(self, state: State) -> State:
        """The state with the Hessian for its matrix, by differences of the exact gradient."""
        size, diagonal = len(self.lower), np.diagonal(state.matrix, axis1=1, axis2=2)
        steps = 1e-4 / np.sqrt(diagonal + 1.0)
        steps = np.where(state.point + steps > self.upper, -steps, steps)[..., None]
        points = (state.point[:, None] + steps * np.eye(size)).reshape(-1, size)
        moved = self.linearised(np.repeat(state.subject, size), points)
        matrix = (moved.gradient.reshape(-1, size, size) - state.gradient[:, None]) / steps
        # A coordinate on its bound may curve either way, and must not bend the others.
        free = ~active_bounds(self, state)
        held = np.eye(size) * diagonal[:, None]
        matrix = np.where(free[:, None] & free[..., None], (matrix + matrix.mT) / 2, held)
        sound = np.isfinite(moved.misfit).reshape(-1, size, 1).all(axis=1, keepdims=True)
        return state._replace(matrix=np.where(sound, self.positive(matrix), state.matrix))

    def linearised(self, subject: np.ndarray, point: np.ndarray) -> State:
        found, (first, second) = (
            self.integrals(subject, point),
            self.hierarchy.factor_derivatives(point),
        )
        by_factor = found.by_factor.sum(axis=1)
        away = np.tanh(point - self._origin)
        misfit = found.misfit.sum(axis=1) + away @ self._tilt + self._offset
        by_means = np.vecmat(found.by_mean, self._picks).sum(axis=1)
        gradient = np.hstack([by_means, np.einsum("mqd,maqd->ma", by_factor, first)])
        gradient += self._tilt * (1 - away**2)
        with np.errstate(all="ignore"):
            matrix = self._curvature(found, self.hierarchy.factor(point), first)
            spread = slice(self.hierarchy.sds.start, None)
            matrix[:, spread, spread] += np.einsum("mqd,mabqd->mab", by_factor, second)
            without_failures(misfit, gradient, matrix)
        if self.watch:
            self.watch(misfit.min(), self.space.decode(point[misfit.argmin(), : self.count]))
        sizes = self.conditional.sizes(point[:, self.slots[0]])
        matrix = self.positive(matrix)
        return State(subject.copy(), point.copy(), misfit, gradient, matrix, sizes, found.misfit)

    def positive(self, matrix: np.ndarray) -> np.ndarray:
        """The matrix with the signs of its eigenvalues dropped, so that saddles repel."""
        angles = np.arange(len(self.lower))[self.hierarchy.angles]
        scale = np.sqrt(np.abs(np.diagonal(matrix, axis1=1, axis2=2)) + 1.0)
        scale = scale[:, :, None] * scale[:, None]
        values, vectors = np.linalg.eigh(matrix / scale)
        matrix = (vectors * np.abs(values)[:, None]) @ vectors.mT * scale
        matrix[:, angles, angles] += ANGLE_RIDGE
        return matrix

    def integrals(
        self, anchor: np.ndarray, point: np.ndarray, rule: Rule | None = None
    ) -> Integrals:
        _, z, log_weights = rule or self.rule
        mean = point[:, self.slots]
        quadratic, of_log_scale = self._stacked(anchor).at_noise(mean)
        factor = self.hierarchy.factor(point)[:, None]
        mode, root, pull, coupling = Laplace.of(quadratic, mean, factor)
        effects = mode[:, :, None] + z @ root.mT
        nodes = mean[:, :, None] + effects @ factor.mT
        subject = np.tile(np.arange(len(self.slots)), len(point))
        given, slopes = self.conditional.at_nodes(subject, nodes.reshape(-1, *nodes.shape[2:]))
        given, slopes = given.reshape(nodes.shape[:3]), slopes.reshape(nodes.shape)

        terms = log_weights - given + (np.sum(z**2, axis=1) - np.vecdot(effects, effects)) / 2
        with np.errstate(all="ignore"):
            largest = terms.max(axis=-1, keepdims=True)
            shares = np.exp(terms - largest)
            total = shares.sum(axis=-1, keepdims=True)
            log_volume = np.log(np.diagonal(root, axis1=-2, axis2=-1)).sum(axis=-1)
            misfit = -log_volume - (largest + np.log(total))[..., 0]
            shares = np.nan_to_num(shares / total)[..., None]

        # Reverse mode: through the nodes themselves, then through ê, S and the precision (S·Sᵀ)⁻¹.
        weighted = shares * slopes
        by_effects = weighted @ factor + shares * effects
        shift = np.matvec(root, np.vecmat(by_effects.sum(axis=2), root))
        unit = np.eye(z.shape[1])
        lower = (unit - z.T @ by_effects @ root) * (np.tri(len(unit)) - unit / 2)
        by_precision = root @ lower @ root.mT - shift[..., None] * mode[..., None, :]
        by_factor = weighted.mT @ effects - pull[..., None] * shift[..., None, :]
        by_factor += coupling @ (by_precision + by_precision.mT)
        by_log_scale = np.sum(factor * (coupling @ by_precision), axis=(-2, -1))
        by_log_scale -= np.vecdot(np.vecmat(pull, factor), shift)
        by_centring = -np.matvec(coupling, shift)
        by_centring[..., -self.hierarchy.sizes :] = by_log_scale[..., None] * of_log_scale
        by_mean = weighted.sum(axis=2) + by_centring
        absorbed = coupling @ root
        return Integrals(misfit, by_mean, by_factor, quadratic.matrix - absorbed @ absorbed.mT)

    def _curvature(self, found: Integrals, factor: np.ndarray, first: np.ndarray) -> np.ndarray:
        """The Hessian that a linear mixed model would have, if Λ were linear in the point.

        With W the information, u the gradient by the mean, and D_a the derivative of Λ·Λᵀ, the
        blocks are W, -W·D_a·u and uᵀ·D_a·W·D_b·u - tr(W·D_a·W·D_b)/2 + tr((W - u·uᵀ)·Λ_a·Λ_bᵀ).
        """
        information, gradient, picks = found.information, found.by_mean, self._picks
        changes = first @ factor[:, None].mT
        changes = (changes + changes.mT)[:, None]  # (points, 1, a, coordinates, coordinates)
        moved = np.matvec(changes, gradient[:, :, None])
        products = information[:, :, None] @ changes
        flat, flipped = (a.reshape(*a.shape[:3], -1) for a in (products, products.mT))
        spread = (moved @ information @ moved.mT - flat @ flipped.mT / 2).sum(axis=1)
        excess = information.sum(axis=1) - gradient.mT @ gradient
        spread += np.einsum("maqd,mbqd->mab", excess[:, None] @ first, first)
        cross = -(moved @ information @ picks).sum(axis=1)
        means = (picks.mT @ information @ picks).sum(axis=1)
        return np.block([[means, cross.mT], [cross, spread]])

    def _stacked(self, anchor: np.ndarray) -> Anchor:
        return Anchor(*map(np.array, zip(*(self._anchors[i] for i in anchor), strict=True)))
