"""`solve(tol=1e-4)` against Diffrax, where nothing is stiff and where a drug's absorption is."""

from functools import partial

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

import fkjax
from experiments.benchmarks.rows import faster
from experiments.benchmarks.timing import compile_call, race

TOLERANCE, CELLS, WEEKS = 1e-4, 48, 52
GO_OR_GROW = fkjax.Model(
    duration=100,
    half_width=[20, 20],
    parameters={"k": 0.08},
    populations={
        "grow": {"law": "k * u * (1 - total)", "initial": "0.5 * exp(-(x^2 + y^2) / 8)"},
        "go": {"initial": 0, "diffusion": 0.3},
    },
    transfers=[
        {"from": "grow", "to": "go", "rate": "0.05 * total + 0.02"},
        {"from": "go", "to": "grow", "rate": 0.1},
    ],
)
ORAL = fkjax.Model(
    duration=7 * WEEKS,
    parameters={"k": 0.03},
    populations={"T": {"law": "k * u", "mortality": "0.4 * C", "initial": 1}},
    fields={"gut": {"change": "-200 * gut"}, "C": {"change": "200 * gut - 2 * C"}},
    doses=[fkjax.Dose(7.0 * np.arange(WEEKS), into="gut", amount=1)],
)


def measure(quick):
    races = [("Go or grow on 48² cells", GO_OR_GROW, _go_or_grow, [diffrax.Tsit5, diffrax.Bosh3])]
    races += [("A year of oral doses", ORAL, _oral, [diffrax.Tsit5, diffrax.Kvaerno5])]
    for work, model, peer, solvers in races[: 1 if quick else 2]:
        ours = partial(_ours, model, TOLERANCE)
        truth = _ours(model, 1e-8, model.parameters)
        np.testing.assert_allclose(ours(model.parameters), truth, rtol=TOLERANCE)
        theirs = [_loosest(partial(peer, solver()), model.parameters, truth) for solver in solvers]
        orders = {f"{work}, against Diffrax": lambda side: side, "Its gradient": jax.grad}
        for name, order in list(orders.items())[: 1 if quick else 2]:
            calls = [compile_call(order(side), model.parameters)[0] for side in (ours, *theirs)]
            own, *others = race(calls)
            yield faster(name, own, min(others))


def _ours(model, tol, parameters):
    method = fkjax.Volumes(cells=CELLS)
    return fkjax.solve(model, [model.duration], parameters, method=method, tol=tol).population[0]


def _loosest(peer, parameters, truth):
    """The peer at the loosest of its tolerances that reaches ours."""
    solved = jax.jit(peer)
    errors = ((tol, solved(tol, parameters) / truth - 1) for tol in 10.0 ** -np.arange(2, 10))
    return partial(peer, next(tol for tol, error in errors if abs(error) < TOLERANCE))


def _solved(solver, tol, change, duration, start):
    control = diffrax.PIDController(rtol=tol, atol=tol / 100)
    term = diffrax.ODETerm(lambda _time, state, _arguments: change(state))
    run = diffrax.diffeqsolve(term, solver, 0, duration, None, start, stepsize_controller=control)
    return run.ys[0]


def _go_or_grow(solver, tol, parameters):
    width = 40 / CELLS
    x = (np.arange(CELLS) + 0.5) * width - 20
    seed = 0.5 * np.exp(-(x[:, None] ** 2 + x**2) / 8)

    def change(state):
        (grow, go), total = state, state.sum(axis=0)
        wide = jnp.pad(go, 1, mode="edge")
        around = wide[2:, 1:-1] + wide[:-2, 1:-1] + wide[1:-1, 2:] + wide[1:-1, :-2]
        leaving = (0.05 * total + 0.02) * grow - 0.1 * go
        growth = parameters["k"] * grow * (1 - total)
        return jnp.stack([growth - leaving, leaving + 0.3 * (around - 4 * go) / width**2])

    return _solved(solver, tol, change, 100, jnp.stack([seed, 0 * seed])).sum() * width**2


def _oral(solver, tol, parameters):
    def change(state):
        cells, gut, drug = state
        return jnp.stack([(parameters["k"] - 0.4 * drug) * cells, -200 * gut, 200 * gut - 2 * drug])

    def week(state, _):
        return _solved(solver, tol, change, 7, state.at[1].add(1)), None

    return jax.lax.scan(week, jnp.array([1.0, 0.0, 0.0]), length=WEEKS)[0][0]
