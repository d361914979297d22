"""Sharp edges and bends in the data, wherever they fall between the faces."""

import numpy as np
import pytest
from scipy.special import erf

import fkjax
from fkjax import Model, Volumes


@pytest.mark.parametrize(("test", "sign"), [("x < edge", 1), ("x > edge", -1)])
def test_the_derivative_by_an_edge_is_the_heat_kernel(test, sign):
    model = Model(
        parameters={"edge": 0.1},
        duration=1,
        half_width=2,
        law="exponential",
        rate=0,
        diffusion=0.02,
        initial=f"where({test}, 1, 0)",
    )
    method = Volumes(4, 128, 8, extrapolate=True)
    for edge in 0.1, 0.113, 0.125:
        found = fkjax.local_sensitivity(
            model, [1], {"edge": edge}, method=method, tol=0.1, observe="density:x=0.4"
        )
        scaled = (0.4 - edge) / np.sqrt(0.08)
        assert found.values.item() == pytest.approx((1 - sign * erf(scaled)) / 2, rel=1e-3)
        kernel = sign * np.exp(-(scaled**2)) / np.sqrt(0.08 * np.pi)
        assert found.derivatives["edge"].item() == pytest.approx(kernel, rel=5e-3)


@pytest.mark.parametrize(
    ("domain", "distance", "mass"),
    [
        ({"radius": 4, "shape": "disc"}, "r", lambda seed: np.pi * seed**2 / 2),
        ({"half_width": 4}, "x", lambda seed: 4 * seed / 3),
    ],
)
def test_a_bend_beside_a_face_that_all_grids_share_keeps_its_mass(domain, distance, mass):
    model = Model(
        parameters={"seed": 1},
        duration=10,
        law="exponential",
        rate=0.2,
        diffusion=0.005,
        initial=f"max(1 - ({distance} / seed)^2, 0)",
        **domain,
    )
    for seed in 0.4951, 0.74263, 0.7545, 1.243:
        found = fkjax.simulate(model, [10], {"seed": seed})
        assert found.population.item() == pytest.approx(np.exp(2) * mass(seed), rel=1e-4)
