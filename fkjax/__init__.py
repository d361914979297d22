"""A differentiable solver for tumour growth structured by cell age and space.

Names load on first use, so that importing fkjax costs nothing and changes no JAX setting.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

_MODULES = {
    "errors": ["ComputationError", "InputError", "ResultWarning"],
    "model.model": ["Dose", "Model"],
    "model.files": ["load_model"],
    "solver.methods": ["Galerkin", "Published", "Volumes"],
    "solver.solve": ["Solution", "solve"],
    "solver.simulate": ["Simulation", "simulate"],
    "data.observations": ["Data"],
    "data.reading": ["read_data"],
    "calibration.bands": ["Bands"],
    "calibration.comparison": ["Comparison", "compare"],
    "calibration.fitting": ["fit"],
    "calibration.likelihood": ["log_likelihood"],
    "calibration.results": ["Calibration", "Estimate", "Fit"],
    "sensitivity.local": ["local_sensitivity"],
    "sensitivity.fields": ["field_sensitivity"],
    "sensitivity.sobol": ["global_sensitivity"],
    "sensitivity.design": ["design_times"],
    "sensitivity.sweep": ["sweep"],
    "report.outputs": ["plot", "save"],
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
__all__ = sorted(_HOMES)

if TYPE_CHECKING:
    pass


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fkjax' has no attribute '{name}'")
    globals()[name] = getattr(importlib.import_module(f"fkjax.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
