"""Doses whose times, amounts and durations are formulas or traced values."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import fkjax
from fkjax import Dose, Model, Volumes, solve
from fkjax.model.files import model_text, parse_model
from tests.coupled.comparing import approx

pytestmark = pytest.mark.usefixtures("float64")
METHOD = Volumes(steps=10, substeps=8)
INFUSED = Model(
    duration=10,
    parameters={"when": 4.3, "long": 1.5, "dose": 2.0},
    fields={"C": {"change": "-0.3 * C"}},
    doses=[Dose([2, "when"], into="C", amount="dose", duration="long")],
)


def infused(p, time=10):
    starts = jnp.array([2, p["when"]])
    since_start, since_end = (jnp.maximum(time - t, 0) for t in (starts, starts + p["long"]))
    rise = jnp.exp(-0.3 * since_end) - jnp.exp(-0.3 * since_start)
    return jnp.sum(p["dose"] / p["long"] / 0.3 * rise)


def test_an_infusion_moves_and_stretches_even_where_it_meets_other_events():
    found = jax.jit(jax.value_and_grad(lambda p: solve(INFUSED, [10], p, method=METHOD)["C"][0]))
    for when, long in [(4.3, 1.5), (4.0, 1.0), (2.0, 2.0), (3.5, 1.5), (0.0, 0.01), (9.5, 1.0)]:
        at = {"when": when, "long": long, "dose": 2.0}
        (value, slopes), (exact, exact_slopes) = found(at), jax.value_and_grad(infused)(at)
        assert value == approx(exact, rel=1e-6)
        assert slopes == approx(exact_slopes, rel=1e-5)
    assert np.isnan(found({"when": -1.0, "long": 1.0, "dose": 2.0})[0])


def test_traced_values_make_a_dose():
    def size(when, kill):
        doses = [Dose([1, when], kill)]
        model = Model(duration=8, rate=0.3, capacity=1, initial=0.1, doses=doses)
        return solve(model, [8], tol=1e-7).population[0]

    def exact(when, kill):
        left = jnp.exp(-0.3 * (8 - jnp.array([1, when])))
        return jnp.exp(np.log(0.1) * np.exp(-2.4) + jnp.log(1 - kill) * left.sum())

    found = jax.jit(jax.grad(size, (0, 1)))(5.0, 0.6)
    assert found == approx(jax.grad(exact, (0, 1))(5.0, 0.6), rel=1e-6)


def test_such_doses_are_simulated_swept_and_written():
    assert "format = 3" in (text := model_text(INFUSED))
    model = parse_model(text)
    assert fkjax.simulate(model, [10])["C"][0] == approx(infused(model.parameters), rel=1e-4)
    swept = fkjax.sweep(model, [10], grid={"when": [1.0, 7.0]}, observe="C")
    exact = [infused(model.parameters | {"when": when}) for when in (1.0, 7.0)]
    np.testing.assert_allclose(swept.values.ravel(), exact, rtol=1e-4)


@pytest.mark.parametrize(
    ("dose", "message"),
    [
        ({"times": ["C"]}, "time 1: it may use parameters alone"),
        ({"times": [1], "duration": "t"}, "duration: it may use parameters alone"),
        ({"times": [1, "wen"]}, "time 2: unknown name 'wen'"),
        ({"times": ["when - 5"]}, "time 1: it is -0.7, but it must be non-negative"),
        ({"times": np.zeros(100_001)}, "100,001 times are too many"),
    ],
)
def test_bad_times_are_refused(dose, message):
    with pytest.raises(fkjax.InputError, match=message):
        fkjax.simulate(INFUSED.replace(doses=[{"into": "C", "amount": 1} | dose]))
