"""Saying why a model has no finite solution."""

import numpy as np

from fkjax.errors import ComputationError, InputError
from fkjax.model.model import Model
from fkjax.solver.faults import first_fault
from fkjax.solver.methods import Method
from fkjax.solver.observables import Request
from fkjax.solver.running import run


class ModelFault(InputError, ComputationError):
    """A fault of the model that shows only in the run."""


def explain_failure(model: Model, times: np.ndarray, method: Method) -> None:
    """Raise a ModelFault, if the method's runs keep watch for faults and find one."""
    for _, level in method.levels(model) if method.uses_timeline(model) else ():
        output = run(model, times, Request.of(model, []), level, forward_only=True)
        if fault := first_fault(model, np.asarray(output.faults)):
            raise ModelFault(fault) from None
