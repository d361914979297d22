"""Sensitivities, designs and sweeps of a coupled model whose answers have closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fkjax
from fkjax.sensitivity.singular import infinite_from

# A drug that is given at time 1 kills growing cells, and some of them mutate and stop.
MODEL = fkjax.Model(
    parameters={"rho": 0.4, "kill": 0.3, "mutation": 0.0},
    duration=4,
    populations={
        "growing": {"law": "rho * u", "mortality": "kill * drug", "initial": 2},
        "mutant": {"initial": 0},
    },
    transfers=[{"from": "growing", "to": "mutant", "rate": "mutation"}],
    fields={"drug": {"change": "-drug"}},
    doses=[{"times": [1], "into": "drug", "amount": 3}],
    observables={"change": "log(count(total) / 20)"},
)
TIMES = np.array([0.5, 2, 4])
EXPOSURE = 3 * -np.expm1(-np.maximum(TIMES - 1, 0))


def growing(rho=0.4, kill=0.3):
    return 2 * np.exp(rho * TIMES - kill * EXPOSURE)


def test_derivatives_of_populations_and_of_a_negative_observable():
    local = fkjax.local_sensitivity(MODEL, TIMES, observe="growing,mutant,change")
    assert_allclose(local.values[:, 2], np.log(growing() / 20), rtol=1e-4)
    assert_allclose(local.derivatives["kill"][:, 0], -EXPOSURE * growing(), rtol=1e-4)
    assert_allclose(local.derivatives["rho"][:, 2], TIMES, rtol=1e-4)
    assert local.derivatives["mutation"][0, 1] == pytest.approx(2 * np.expm1(0.2) / 0.4, 1e-4)


def test_a_design_has_the_best_pair_of_times():
    times = np.linspace(0, 4, 17)
    slopes = np.array([times, 3 * np.expm1(-np.maximum(times - 1, 0))])
    areas = np.abs(np.outer(*slopes) - np.outer(*slopes).T)
    best = times[np.sort(np.unravel_index(areas.argmax(), areas.shape))]
    design = fkjax.design_times(MODEL, 2, free=["rho", "kill"], candidates=times, observe="growing")
    assert design.times.tolist() == best.tolist()


def test_maps_of_each_population_and_field():
    found = fkjax.field_sensitivity(MODEL, segments=8)
    maps, end = found.maps, growing()[-1]
    assert list(maps) == [
        *(f"{key}:{name}" for name in MODEL.populations for key in ("mortality", "initial")),
        "change:drug",
    ]
    assert maps["mortality:growing"].effect("t") == pytest.approx(-8 * end, 1e-3)
    assert maps["initial:mutant"].effect(1) == pytest.approx(1, 1e-3)
    # A drip of 1 brings the drug to 1 - exp(-t).
    assert maps["change:drug"].effect(1) == pytest.approx(-0.3 * (3 + np.exp(-4)) * end, 1e-3)
    titles = [panel.get_title() for panel in fkjax.plot(found).axes]
    assert titles[1::2] == ["relative change in initial of growing", "added initial of mutant"]


def test_maps_with_ages_a_steady_field_and_a_threshold():
    cells = {
        "max_age": 8,
        "law": "0.5 * u",
        "mortality": "0.05 * signal + 0.2 * (count(total) > 2)",
        "initial": "2 / sqrt(pi) * exp(-a^2)",
    }
    signal = {"change": "count(total) - signal", "steady": True}
    model = fkjax.Model(duration=4, populations={"cells": cells}, fields={"signal": signal})

    def count(start=1.0, death=0.0):
        """Logistic growth, at a lower rate once the count has passed 2."""
        early, late = 0.5 - death, 0.3 - death
        crossing = np.log((1 / start - 0.05 / early) / (1 / 2 - 0.05 / early)) / early
        return 1 / (0.05 / late + (1 / 2 - 0.05 / late) * np.exp(-late * (4 - crossing)))

    by_start, by_death = count(start=1 + 1e-20j).imag * 1e20, count(death=1e-20j).imag * 1e20
    found = fkjax.field_sensitivity(model, segments=4, method=fkjax.Volumes(32, substeps=2))
    assert found.value == pytest.approx(count(), 1e-4)
    assert found.relative_maps["initial:cells"].effect(1) == pytest.approx(by_start, 1e-3)
    assert found.maps["mortality:cells"].effect(1) == pytest.approx(by_death, 1e-3)
    assert found.maps["change:signal"].effect(1) == pytest.approx(0.05 * by_death, 1e-3)


def test_sobol_indices_of_an_observable_that_is_linear_in_the_parameters():
    ranges = {"rho": (0.2, 0.4), "kill": (0.1, 0.5)}
    found = fkjax.global_sensitivity(MODEL, TIMES, vary=ranges, samples=128, observe="change")
    shares = np.array([0.2 * TIMES, 0.4 * EXPOSURE]) ** 2
    for name, right in zip(ranges, shares / shares.sum(axis=0), strict=True):
        assert_allclose(found.total[name][:, 0], right, atol=0.03)
        assert_allclose(found.total_bound[name][:, 0], right * 12 / np.pi**2, atol=0.03)


def test_a_sweep_has_each_population_and_field_and_resumes(tmp_path):
    arguments = {"grid": {"kill": [0.1, 0.6]}, "observe": "growing,drug,change"}
    found = fkjax.sweep(MODEL, TIMES, **arguments, checkpoint=tmp_path / "parts")
    fkjax.save(found, tmp_path / "sweep.nc")
    dataset = found.to_xarray().sel(kill=0.6)
    assert_allclose(dataset["population:growing"], growing(kill=0.6), rtol=1e-4)
    assert_allclose(dataset["drug"], [0, 3 / np.e, 3 / np.e**3], rtol=1e-4)
    assert_allclose(dataset["change"], np.log(growing(kill=0.6) / 20), rtol=1e-4)
    assert fkjax.sweep(MODEL, TIMES, **arguments, checkpoint=tmp_path / "parts").resumed == 2


def test_mutation_from_zero_into_an_empty_gompertz_pool_has_no_finite_slope():
    pool = {"rate": 0.1, "capacity": 5, "initial": "seed"}
    model = MODEL.replace(
        parameters=MODEL.parameters | {"seed": 0.0},
        populations=MODEL.populations | {"mutant": pool},
        transfers=[{"from": "growing", "to": "mutant", "rate": "mutation * total"}],
    )

    def infinite(**values):
        changed = model.with_parameters(values)
        return [name for name in model.parameters if infinite_from(changed, name, 1) == 0]

    assert infinite() == ["mutation", "seed"]
    assert infinite(seed=0.1) == infinite(mutation=0.1) == []
