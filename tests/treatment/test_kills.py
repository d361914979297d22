"""A dose that leaves very few cells leaves the right number."""

import jax
import numpy as np
import pytest

import fkjax

AGES, SPACE = {"max_age": 5, "initial": "exp(-a)"}, {"half_width": 1, "diffusion": 0.1}
KILLS = {
    "1 - exp(-gy)": {},
    "-expm1(-gy)": AGES,
    "where(t > 0.5, 1 - exp(-gy), 0)": SPACE,
    "(total > 0) * (1 - exp(-gy))": {},
    "(1 - exp(-gy)) * (x < 2)": AGES | SPACE,
}


@pytest.mark.parametrize("kill", KILLS)
def test_survival_keeps_its_digits(kill, float64):
    settings = {"law": "exponential", "rate": 0.1, "initial": 1} | KILLS[kill]
    doses = [{"times": [1], "kill": kill}]
    model = fkjax.Model(duration=2, parameters={"gy": 1.0}, doses=doses, **settings)

    def burden(gy):
        return jax.numpy.log(fkjax.solve(model, [2], {"gy": gy}).population[0])

    (low, _), (high, slope) = (jax.jvp(burden, (gy,), (1.0,)) for gy in (1.0, 40.0))
    np.testing.assert_allclose([high - low, slope], [-39, -1], rtol=1e-6)
