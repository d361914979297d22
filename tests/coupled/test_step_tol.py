"""A method whose steps adapt."""

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fkjax
from fkjax import Model, Volumes

TIMES = [4.0, 12.0]


def logistic(rho, times=TIMES):
    return 1 / (1 + 99 * np.exp(-rho * np.array(times)))


def test_a_step_tol_repeats_in_both_modes_and_ignores_substeps(float64):
    model = Model(duration=12, parameters={"rho": 0.5}, law="rho * u * (1 - u)", initial=0.01)

    def last(rho, substeps=1):
        method = Volumes(2, substeps=substeps, step_tol=1e-7)
        return fkjax.solve(model, [12], {"rho": rho}, method=method).population[0]

    right = logistic(0.5)[1]
    assert last(0.5) == last(0.5, 7) == pytest.approx(right, rel=1e-7)
    for slope in (jax.grad(last), jax.jacfwd(last)):
        assert slope(0.5) == pytest.approx(12 * right * (1 - right), rel=1e-6)
    with pytest.raises(fkjax.InputError, match="step_tol"):
        Volumes(step_tol=2)


def test_a_step_tol_takes_a_model_from_its_fast_scheme():
    model = Model(duration=12, law="logistic", rate="0.5 + sin(t)", capacity=1, initial=0.01)
    result = fkjax.simulate(model, TIMES, method=Volumes(2, step_tol=1e-6))
    right = solve_ivp(
        lambda t, u: (0.5 + np.sin(t)) * u * (1 - u),
        (0, 12),
        [0.01],
        t_eval=TIMES,
        rtol=1e-12,
        atol=0,
    )
    assert result.population == pytest.approx(right.y[0], rel=1e-6)
    assert result.error_estimate < 1e-4


def test_drift_gets_steps_that_adapt_and_cells_that_see_it():
    # Far from the walls, the cells keep their number and their variance grows by 2 D t.
    start = "exp(-(x + 1)^2 / 0.02)"
    model = Model(duration=2, half_width=3, law="0 * u", diffusion=0.01, drift=1, initial=start)
    result = fkjax.simulate(model, [2], observe="spread", tol=1e-3)
    assert result.method.step_tol and not result.warnings
    assert result.spread[0] == pytest.approx(np.sqrt(0.05), rel=1e-3)
