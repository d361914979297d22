"""What differs in estimating the error of a coupled model, and saying why one has no solution."""

from functools import cached_property

import numpy as np

from fkjax.accuracy.estimate import CHEAP, SAFETY, Estimator
from fkjax.accuracy.features import has_sharp_fronts
from fkjax.accuracy.ladder import time_fields
from fkjax.errors import ComputationError, InputError
from fkjax.model.formula.jumps import jumps_with_state, thresholds
from fkjax.model.formula.trees import names_in, state_in
from fkjax.model.model import formulas, roles
from fkjax.solver.faults import first_fault
from fkjax.solver.methods import Refinable
from fkjax.solver.methods.refinable import Fields
from fkjax.solver.observables import Request
from fkjax.solver.running import run

RETRIES = 5  # a long step may overshoot, and so turn a rate negative that the solution does not


class ModelFault(InputError, ComputationError):
    """A fault of the model that shows only in the run."""


class CoupledEstimator(Estimator):
    """Substeps are of fourth order, and divide every event, however short."""

    _failures: tuple[Refinable, ...] = ()
    _pole = 0.0  # the observed order shows one

    def _has_spare_substeps(self, method: Refinable) -> bool:
        return method.substeps > 1 and not method.step_tol

    def after_failure(self, method: Refinable) -> Refinable | None:
        self._failures += (method,)
        finer = method.finer(time_fields(self.model, method))
        is_cheap = finer and finer.cost(self.model, self.target.outputs) <= CHEAP
        return finer if len(self._failures) <= RETRIES and is_cheap else None

    def explain_failure(self, method: Refinable | None) -> None:
        if method := self._failures[-1] if self._failures else method:
            request = Request.of(self.model, [])
            for _, level in method.levels(self.model):
                output = run(self.model, self.target.times, request, level, forward_only=True)
                if fault := first_fault(self.model, np.asarray(output.faults)):
                    raise ModelFault(fault) from None

    def _uncut_error(self, method: Refinable) -> float:
        return 0.0

    def _together(self, method: Refinable, both: Fields, tol: float) -> np.ndarray | None:
        return super()._together(method, both, tol) if self.model.max_age else None

    def _halved(self, method: Refinable, fields: Fields) -> Refinable | None:
        if fields != ("substeps",):
            return super()._halved(method, fields)
        return method.with_counts(substeps=method.substeps // 2) if method.substeps > 1 else None

    def _by_halving(self, method: Refinable, fields: Fields, budget: float | None) -> np.ndarray:
        if fields != ("substeps",) or method.substeps >= 4:
            return super()._by_halving(method, fields, budget)
        finer = method.with_counts(substeps=2 * method.substeps)
        return (2 if self._bends_with_state else SAFETY) * self.distance(finer, method)

    def _is_irregular(self, fields: Fields) -> bool:
        if fields == ("substeps",):
            return self._bends_with_state
        return self._is_rough or self._has_sharp_fronts or self._is_irregular_in_space

    def _in_doubt(self, field: str) -> bool:
        if field == "cells":
            return self._jumps_in_space or self._jumps_with_state or self._has_sharp_fronts
        return field == "substeps" and self._jumps_with_state

    def _trusted_ratios(self, method: Refinable, fields: Fields) -> tuple[float, float]:
        if fields == ("substeps",):
            return (4.0, 8.0) if self._bends_with_state else (10.0, 24.0)
        if self._has_sharp_fronts and "cells" in fields:
            return 3.0, 4.0
        if self._is_irregular_in_space and "cells" in fields:
            return 4.0, 8.0
        if self._is_rough:
            return min(method.trusted_ratio, 4.0), 16.0
        return method.trusted_ratio, 32.0

    @cached_property
    def _has_sharp_fronts(self) -> bool:
        return has_sharp_fronts(self.model)

    @cached_property
    def _is_irregular_in_space(self) -> bool:
        """A mask's edge is a staircase, and the fluxes of drift and tensors vary with the grid."""
        keys = (role.key for role in roles(self.model).values())
        is_directed = any(key.startswith(("drift", "taxis", "diffusion ")) for key in keys)
        return is_directed or bool(getattr(self.model, "mask", None))

    @cached_property
    def _jumps_with_state(self) -> bool:
        return any(map(jumps_with_state, formulas(self.model).values()))

    @cached_property
    def _bends_with_state(self) -> bool:
        every = (
            each for formula in formulas(self.model).values() for each in thresholds(formula.tree)
        )
        return any(state_in(names_in(each.argument)) for each in every)
