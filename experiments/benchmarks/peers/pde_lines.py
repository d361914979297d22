"""The method of lines in py-pde, compiled by Numba: ln u, central differences, Runge-Kutta.

As in `diffrax_lines`, u is divided by the survival 1 - a/A.
"""

from typing import NamedTuple

import numpy as np
import pde

from experiments.benchmarks.peers.example import MAX_AGE, TIMES, log_data, mobility


class Settings(NamedTuple):
    age_cells: int
    cells: int
    steps: int  # in each unit of time


def solver(settings, parameters):
    """A function that gives the population at `TIMES`. The parameters are compiled in."""
    rate, log_capacity, diffusion = parameters
    grid = pde.CartesianGrid([(-1, 1), (0, MAX_AGE)], [settings.cells, settings.age_cells])
    x, age = np.moveaxis(grid.cell_coords, -1, 0)  # py-pde calls the age y
    log_survival = np.log1p(-age / MAX_AGE)
    newborn = f"{log_data(0.0, 0.15)} - (x**2 + (t - 0.15)**2) / 1.125"
    inflow = {"x": {"derivative": 0}, "y-": {"value_expression": newborn}, "y+": {"curvature": 0}}
    equation = pde.PDE(
        {"w": f"spread * (d2_dx2(w) + d_dx(w)**2) - d_dy(w) + source - {rate} * w"},
        bc={"derivative": 0},
        bc_ops={"w:d_dy": inflow},
        consts={
            "spread": pde.ScalarField(grid, diffusion * mobility(age)),
            "source": pde.ScalarField(grid, rate * (log_capacity - log_survival)),
        },
    )
    start = pde.ScalarField(grid, log_data(x, age) - log_survival)
    rule = pde.solvers.RungeKuttaSolver(equation, backend="numba", adaptive=False)
    advance = rule.make_stepper(start, 1 / settings.steps)
    volume = np.prod(grid.discretization)

    def population():
        state, totals = start.copy(), []
        for time in TIMES:
            advance(state, time - 1, time)
            totals.append(volume * np.exp(state.data + log_survival).sum())
        return np.array(totals)

    return population
