"""Error control on an image, whose cells are given."""

import numpy as np
import pytest

import fkjax
from fkjax.accuracy import simulate as simulating

VOXEL = 2 * 1.5 * 2.5


def test_values_take_one_run(brain, brain_truth, monkeypatch):
    runs, run = [], simulating.run
    monkeypatch.setattr(simulating, "run", lambda *a, **k: runs.append(a) or run(*a, **k))
    result = fkjax.simulate(brain(), [40])
    error = abs(result.population[0] / (VOXEL * brain_truth().sum()) - 1)
    assert len(runs) == 1 and result.method.step_tol
    assert error <= result.error_estimate <= 1e-4
    assert set(result.errors["population"]) == {"time"}


def test_derivatives(brain, brain_truth):
    found = fkjax.local_sensitivity(brain(), [40], vary=["rho"])
    right = VOXEL * (brain_truth(rho=0.10001) - brain_truth(rho=0.09999)).sum() / 2e-5
    assert found.method.step_tol
    assert found.derivatives["rho"][0, 0] == pytest.approx(right, rel=1e-4)


def test_a_sweep(brain, brain_truth):
    swept = fkjax.sweep(brain(), [40], grid={"rho": [0.05, 0.2]})
    right = [VOXEL * brain_truth(rho=rho).sum() for rho in (0.05, 0.2)]
    assert swept.method.step_tol and list(swept.status) == ["ok", "ok"]
    assert np.ravel(swept.values) == pytest.approx(right, rel=1e-4)


def test_maps_are_refused(brain):
    with pytest.raises(fkjax.InputError, match="image"):
        fkjax.field_sensitivity(brain())


def test_ages_are_refined_and_the_voxels_are_not(brain, tissue):
    # With no growth, those who start younger than max_age - t are left, wherever they have gone.
    model = brain(
        duration=2, max_age=8, law="exponential", rate=0, capacity=None, initial="white * exp(-a)"
    )
    result = fkjax.simulate(model, [2])
    right = VOXEL * tissue.white[tissue.inside].sum() * (1 - np.exp(-6))
    assert result.population[0] == pytest.approx(right, rel=1e-4)
    assert set(result.errors["population"]) == {"time", "age"}
