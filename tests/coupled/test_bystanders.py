"""What does not feed back on the cells does not change their method."""

import numpy as np
import pytest

import fkjax
from fkjax import Model, Volumes, solve

EXAMPLE = fkjax.load_model("example1")
WATCHED = EXAMPLE.replace(
    fields={"drug": {"change": "-0.5 * drug", "initial": 2}, "marker": {"change": "count(total)"}},
    observables={"diameter": "count(total)^(1/3)", "half": "drug / 2", "twice": "2 * total"},
)
TIMES = np.array([1.0, 4.0])


def test_the_first_example_keeps_its_method():
    plain = fkjax.simulate(EXAMPLE, TIMES, tol=1e-3)
    unasked = fkjax.simulate(WATCHED, TIMES, tol=1e-3)
    assert unasked.method == plain.method and np.array_equal(unasked.values, plain.values)

    asked = fkjax.simulate(WATCHED, TIMES, tol=1e-3, observe="half,diameter,twice:x=0,density:x=0")
    assert asked.method.name == "galerkin" and asked.error_estimate < 1e-3
    np.testing.assert_allclose(asked["half"], np.exp(-TIMES / 2), rtol=1e-3)
    np.testing.assert_allclose(asked["diameter"], plain.population ** (1 / 3), rtol=1e-3)
    np.testing.assert_allclose(asked["twice:x=0"], 2 * asked["density:x=0"])


@pytest.mark.usefixtures("float64")
def test_solve_takes_the_fields_apart_too():
    solution = solve(WATCHED, TIMES, method=fkjax.Galerkin(10, 6), observe="drug")
    np.testing.assert_allclose(solution["drug"], 2 * np.exp(-TIMES / 2), rtol=1e-6)


def test_maps_leave_out_a_field_that_does_not_feed_back():
    cells = {"duration": 2, "law": "exponential", "rate": "0.1 * t", "initial": 1}
    found = fkjax.field_sensitivity(Model(**cells, fields=WATCHED.fields), segments=2)
    assert not found.maps["change:marker"].values.any()
    assert found.maps["mortality"].effect(1) == pytest.approx(-2 * np.exp(0.2), rel=1e-3)


def test_an_observable_that_tests_the_density_takes_volumes():
    seen = {"seen": "total > 1.5"}
    model = Model(
        duration=1, half_width=1, law="exponential", rate=0.2, initial="2 - x^2", observables=seen
    )
    result = fkjax.simulate(model, [1], observe="seen", tol=1e-3)
    assert result.method.name == "volumes"
    assert result["seen"][0] == pytest.approx(np.sqrt(2 - 1.5 * np.exp(-0.2)), rel=1e-3)


@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize("law", [{"law": "exponential", "rate": 0.1}, {"law": "0.1 * u"}])
def test_each_axis_has_its_own_cells(law):
    start = "3 + cos(pi * x / 4) + cos(pi * y)"
    model = Model(duration=1, extent=[[0, 4], [0, 1]], diffusion=0.1, initial=start, **law)
    method = Volumes(8, (24, 16), 8, extrapolate=True)
    found = solve(model, [1], method=method, observe="density:x=1:y=0.25").values[0, 1]
    waves = np.cos(np.pi / 4) * np.exp(-0.1 * (np.pi / np.array([4, 1])) ** 2)
    assert found == pytest.approx(np.exp(0.1) * (3 + waves.sum()), rel=2e-5)
    with pytest.raises(fkjax.InputError, match=r"one for each of the model's axes \(x, y\)"):
        solve(model, [1], method=Volumes(cells=(4, 4, 4)))
