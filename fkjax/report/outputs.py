"""`save` and `plot`: the command line's files and pictures, from Python."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fkjax.errors import InputError
from fkjax.report.simulation_files import plot_simulation, save_simulation
from fkjax.solver.simulate import Simulation

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def save(result: Any, path: str | os.PathLike[str]) -> None:
    """Write a Simulation to a .csv, .nc or .json file."""
    if isinstance(result, Simulation):
        return save_simulation(result, Path(path))
    raise _unknown(result)


def plot(
    result: Any, path: str | os.PathLike[str] | None = None, *, view: str | None = None
) -> "Figure":
    """Draw a result, and write it to `path` if given: .png, .svg, .pdf or an animated .gif.

    A Simulation's views are "curves", "heatmap" and "surface"; the last two need `density=True`.
    """
    file = None if path is None else Path(path)
    if isinstance(result, Simulation):
        return plot_simulation(result, file, view)
    raise _unknown(result)


def _unknown(result: Any) -> InputError:
    return InputError(f"expected the result of fkjax.simulate, not {type(result).__name__}.")
