"""The coefficients that a growth law reads along a characteristic. The laws are in model/laws."""

from fkjax.lazy import Array
from fkjax.model.formula.jumps import is_stepwise
from fkjax.model.model import equation
from fkjax.solver.grid.coefficients import Coefficients, Path, Samples


class Stretch:
    """The laws' `Stretch`, for a path on a mesh."""

    def __init__(self, coefficients: Coefficients, path: Path) -> None:
        self._coefficients, self._path = coefficients, path
        self._formulas = equation(coefficients.model)
        self.length = coefficients.lift(path.length)
        self.midpoint = path.time + path.length / 2, path.age + path.length / 2

    def varies(self, key: str) -> bool:
        return not is_stepwise(self._formulas[key])

    def samples(self, key: str) -> Samples:
        has_pole = key == "mortality"  # at max_age, or may have
        return self._coefficients.along(self._formulas[key], self._path, towards_end=has_pole)

    def integral(self, key: str) -> Array:
        return self.samples(key).mean * self.length
