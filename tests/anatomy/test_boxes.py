"""Masks in boxes, counts of formulas, densities on the cells, and tables that are parameters."""

import jax
import numpy as np
import pytest
from scipy.special import i0, i1, j0, j1, jn_zeros

import fkjax
from fkjax import InputError, Volumes
from fkjax.model.files import model_text, parse_model

STILL = {"law": "exponential", "rate": 0}


def test_a_disc_cut_from_a_box_is_a_disc():
    keys = {"duration": 2, "law": "logistic", "rate": 1, "capacity": 1, "diffusion": 0.1}
    disc = fkjax.Model(radius=1, shape="disc", initial="exp(-4 * r^2)", **keys)
    cut = fkjax.Model(
        half_width=[1.1, 1.2], mask="x^2 + y^2 < 1", initial="exp(-4 * (x^2 + y^2))", **keys
    )
    truth = fkjax.simulate(disc, [2], observe="spread,density:r=0.5", tol=1e-6).values
    result = fkjax.simulate(cut, [2], observe="spread,density:x=0.3:y=0.4", tol=1e-3)
    assert result.values == pytest.approx(truth, rel=1e-3) and not result.warnings


def test_a_field_is_held_on_the_edge_of_a_mask(float64):
    field = {"diffusion": 1, "change": "-4 * c", "wall": 1, "steady": True}
    model = fkjax.Model(
        duration=1, half_width=[1.1, 1.2], mask="x^2 + y^2 < 1", fields={"c": field}
    )
    solution = fkjax.solve(model, [1], method=Volumes(1, 48), observe="c:x=0:y=0", density="cells")
    assert solution.values[0].tolist() == pytest.approx([i1(2) / i0(2), 1 / i0(2)], rel=2e-3)
    assert solution.to_xarray()["cell volume"].sum() == pytest.approx(np.pi, rel=1e-4)
    assert solution.densities["c"][0, 0, 0] == 0


def test_nothing_crosses_a_gap_in_a_mask(float64):
    keys = {"diffusion": 1, "drift": 0.5, "initial": "x < 0", "mask": "abs(x - 0.3) > 0.11"}
    model = fkjax.Model(
        duration=9, half_width=1, observables={"right": "count(total * (x > 0.3))"}, **keys, **STILL
    )
    values = fkjax.solve(model, [9], method=Volumes(4, 40), observe="right").values[0]
    assert values.tolist() == pytest.approx([1, 0], abs=1e-9)


def test_a_visible_radius_and_its_derivative_are_under_error_control():
    # A Gaussian that grows and spreads, in a disc.
    model = fkjax.Model(
        duration=2,
        radius=8,
        shape="disc",
        parameters={"D": 0.25, "level": 0.1},
        law="exponential",
        rate=0.5,
        diffusion="D",
        initial="exp(-r^2)",
        observables={"radius": "sqrt(count(total > level) / pi)"},
    )

    def truth(D=0.25, level=0.1):
        return np.sqrt((1 + 8 * D) * (1 - np.log(level * (1 + 8 * D))))

    assert fkjax.simulate(model, [2], observe="radius")["radius"] == pytest.approx(
        [truth()], rel=1e-4
    )
    slopes = fkjax.local_sensitivity(model, [2], observe="radius", tol=1e-2).derivatives
    steps = [truth(D=0.250001) - truth(), truth(level=0.100001) - truth()]
    assert np.ravel(list(slopes.values())) == pytest.approx(np.array(steps) / 1e-6, rel=1e-2)


def test_a_rate_may_switch_on_a_count_of_a_test(float64):
    # With u = exp(rho·t - x), the cells above 1 fill [0, rho·t]. Growth stops when that is 1 long.
    model = fkjax.Model(
        duration=4,
        extent=[0, 3],
        parameters={"length": 1.0},
        law="exponential",
        rate="0.5 * (count(total > 1) < length)",
        initial="exp(-x)",
    )

    def total(length):
        return fkjax.solve(model, [4], {"length": length}, method=Volumes(4, 800, 4)).population[0]

    assert jax.jvp(total, (1.0,), (1.0,)) == pytest.approx([np.e * -np.expm1(-3)] * 2, rel=1e-3)


@pytest.mark.parametrize("ages", [{}, {"max_age": 5}])
def test_densities_are_given_on_the_methods_own_cells(ages):
    start = "(1 + cos(pi * x) * cos(pi * y / 2))" + (" * (a < 1)" if ages else "")
    model = fkjax.Model(
        duration=1, extent=[[0, 1], [0, 2]], diffusion=0.05, initial=start, **STILL, **ages
    )
    result = fkjax.simulate(model, [1], density="cells", tol=1e-3)
    labelled = result.to_xarray()
    truth = 1 + np.exp(-0.0625 * np.pi**2) * np.cos(np.pi * labelled.x) * np.cos(
        np.pi * labelled.y / 2
    )
    assert result.density.shape == (1, result.method.cells, result.method.cells)
    assert abs(labelled.total[0] - truth).mean() < 1e-3


def test_the_cells_of_a_disc_are_shells(float64):
    zero = jn_zeros(1, 1)[0]
    table = {"r": np.linspace(0, 1, 401), "value": 1 + j0(zero * np.linspace(0, 1, 401))}
    model = fkjax.Model(
        duration=1,
        radius=1,
        shape="disc",
        tables={"start": table},
        initial="start",
        diffusion=0.1,
        **STILL,
    )
    solved = jax.jit(lambda: fkjax.solve(model, [1], method=Volumes(20, (50,)), density="cells"))()
    labelled = solved.to_xarray()
    assert (labelled.density * labelled["cell volume"]).sum() == pytest.approx(
        np.pi * (1 + 2 * j1(zero) / zero), rel=1e-3
    )
    assert (
        abs(labelled.density[0] - 1 - np.exp(-0.1 * zero**2) * j0(zero * labelled.r)).max() < 1e-3
    )
    with pytest.raises(InputError, match="galerkin method has none"):
        fkjax.solve(fkjax.load_model("example1"), [1], method="galerkin", density="cells")


def test_a_table_takes_its_values_from_a_parameter(float64):
    keys = {
        "parameters": {"rates": [0.1, 0.3, 0.2]},
        "tables": {"map": {"x": [0, 1, 2], "value": "rates"}},
    }
    model = parse_model(
        model_text(
            fkjax.Model(duration=1, extent=[0, 2], law="exponential", rate="map", initial=1, **keys)
        )
    )

    def total(rates):
        return fkjax.solve(model, [1], {"rates": rates}).population[0]

    def truth(rates):
        return (np.diff(np.exp(rates)) / np.diff(rates)).sum()

    at = np.array([0.1, 0.3, 0.2])
    slopes = [truth(at + 1e-20j * step).imag / 1e-20 for step in np.eye(3)]
    assert jax.grad(total)(at).tolist() == pytest.approx(slopes, rel=1e-3)
    with pytest.raises(InputError, match="it has 2 values for 3 points"):
        total(np.ones(2))


def test_a_seed_outside_the_mask_of_a_box_is_refused():
    keys = {"half_width": [3, 3], "mask": "x < 0", "initial": "exp(-9 * ((x - 2)^2 + y^2))"}
    with pytest.raises(InputError, match="seed lies outside the mask.* x = 2"):
        fkjax.simulate(fkjax.Model(duration=1, **keys, **STILL))
