"""Error control by steps that adapt, as on an image, whose cells are given."""

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fkjax
from fkjax import Model, Volumes
from fkjax.accuracy import simulate as simulating
from fkjax.model.model import assemble

TIMES = [4.0, 12.0]


def logistic(rho, times=TIMES):
    return 1 / (1 + 99 * np.exp(-rho * np.array(times)))


@pytest.fixture
def given_cells():
    """A box that starts evenly, and so grows logistically, marked as an image."""
    box = Model(
        duration=12,
        half_width=[0.5, 0.5],
        parameters={"rho": 0.5},
        law="rho * u * (1 - total)",
        diffusion=1e-5,
        initial=0.01,
    )
    return assemble(vars(box) | {"image": "x"})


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


def test_values_on_given_cells_take_one_run(given_cells, monkeypatch):
    runs, run = [], simulating.run
    monkeypatch.setattr(simulating, "run", lambda *a, **k: runs.append(a) or run(*a, **k))
    result = fkjax.simulate(given_cells, TIMES)
    error = np.abs(result.population / logistic(0.5) - 1).max()
    assert len(runs) == 1 and result.method.step_tol and not result.warnings
    assert error <= result.error_estimate <= 1e-4
    assert set(result.errors["population"]) == {"time"}


def test_derivatives_and_sweeps_on_given_cells(given_cells):
    found, right = fkjax.local_sensitivity(given_cells, TIMES), logistic(0.5)
    assert found.method.step_tol
    assert found.derivatives["rho"][:, 0] == pytest.approx(TIMES * right * (1 - right), rel=1e-4)
    swept = fkjax.sweep(given_cells, TIMES, grid={"rho": [0.2, 0.9]})
    assert swept.method.step_tol and list(swept.status) == ["ok", "ok"]
    assert swept.values[..., 0] == pytest.approx(np.array([logistic(0.2), logistic(0.9)]), rel=1e-4)
