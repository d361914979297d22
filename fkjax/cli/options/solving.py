"""The solver's options. A field added to `Solving` reaches every command that solves a model."""

from dataclasses import asdict, dataclass, fields
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from fkjax.errors import InputError, suggest

if TYPE_CHECKING:
    from fkjax.model.model import Model
    from fkjax.solver.methods import Method

_OF_CALLS = ("method", "tol")  # every other option fixes the field of its name in the method
solver_option = partial(Option, rich_help_panel="Solving")
Float32 = Annotated[bool, solver_option("--float32", help="Solve in single precision.")]
_Cells = Annotated[int | None, solver_option(help="Fixed cells, or cosines, along each axis.")]


def dtype_of(float32: bool) -> str:
    return "float32" if float32 else "float64"


@dataclass(frozen=True)
class Solving:
    method: Annotated[str, solver_option(help="auto, galerkin, cosines, volumes or published.")] = (
        "auto"
    )
    tol: Annotated[float | None, solver_option(help="Relative tolerance. Default: 1e-4.")] = None
    steps: Annotated[int | None, solver_option(help="Fixed number of steps, the paper's M.")] = None
    modes: Annotated[int | None, solver_option(help="Fixed number of modes, the paper's N.")] = None
    cells: _Cells = None

    def arguments(self, model: "Model") -> dict[str, Any]:
        """These options as keywords of `simulate`, `fit`, `sweep` and the rest."""
        return {"method": self.choose_method(model), "tol": self.tol}

    def choose_method(self, model: "Model") -> "Method | str":
        """A method's name if the tolerance is to choose the resolution, else the method itself."""
        from fkjax.accuracy.choice import candidates
        from fkjax.solver.methods import METHODS

        name, names = self.method, ["auto", *METHODS]
        if name not in names:
            raise InputError(f"--method: unknown method '{name}'. {suggest(name, names)}")
        given = asdict(self).items()
        fixed = {key: each for key, each in given if key not in _OF_CALLS and each is not None}
        if not fixed:
            return name
        if model.image and "cells" in fixed:
            raise InputError("--cells: an image gives the cells. Use [domain] coarsen for fewer.")
        if name == "auto":
            # Cosines are taken only under error control or by name, as a coarse series may fail.
            kinds = [kind for kind in METHODS.values() if kind.space_field in fixed]
            name = next(kind.name for kind in kinds or candidates(model, name) if not kind.ripples)
        own = METHODS[name].space_field
        for stray in set(fixed) - {field.name for field in fields(METHODS[name])}:
            raise InputError(f"--{stray} does not go with the {name} method, which takes --{own}.")
        return METHODS[name](**fixed)
