"""`solve(tol=)` and `time_error`, against closed forms."""

import pickle
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import quad

import fkjax
from fkjax import Cosines, Galerkin, Model, Volumes, solve
from tests.coupled.comparing import approx

pytestmark = pytest.mark.usefixtures("float64")
SEED = Model(duration=120, parameters={"rho": 0.05}, law="rho * u * (1 - u)", initial=1e-9)


def logistic(rho):
    return 1 / (1 + (1e9 - 1) * jnp.exp(-120 * rho))


def test_a_resolution_that_is_left_behind_shows_in_the_time_error():
    method = fkjax.simulate(SEED, [120], tol=1e-2).method
    near, far = (solve(SEED, [120], {"rho": rho}, method=method) for rho in (0.05, 0.16))
    assert abs(near.population[0] / logistic(0.05) - 1) < near.time_error < 0.1
    assert far.time_error > 0.5


def test_steps_adapt_under_every_transformation():
    def size(rho):
        return solve(SEED, [120], {"rho": rho}, tol=1e-6).population[0]

    def orders(function):
        both = jax.value_and_grad(function)
        return jax.jit(jax.vmap(lambda rho: jax.jvp(both, (rho,), (1.0,))))

    rates = jnp.array([0.01, 0.16, 0.2])
    np.testing.assert_allclose(orders(size)(rates), orders(logistic)(rates), rtol=1e-4)


def test_the_error_is_below_its_estimate_and_that_below_the_tolerance():
    for rho in np.random.default_rng(1).uniform(0.01, 2, 6):
        for tol in (1e-2, 1e-4, 1e-8):
            solution = solve(SEED, [120], {"rho": rho}, tol=tol)
            assert abs(solution.population[0] / logistic(rho) - 1) <= solution.time_error <= tol


def test_a_stiff_drug_over_many_cycles():
    doses = np.arange(0, 360, 7.0)
    model = Model(
        duration=365,
        parameters={"ka": 2000.0},
        populations={"T": {"law": "0.03 * u", "mortality": "0.4 * C", "initial": 1e9}},
        fields={"gut": {"change": "-ka * gut"}, "C": {"change": "ka * gut - 2 * C"}},
        doses=[fkjax.Dose(doses, into="gut", amount=1)],
    )
    solution = solve(model, [365], tol=1e-5)
    area = np.sum(0.5 - np.exp(-2 * (365 - doses)) / 2 * 2000 / 1998)
    assert solution.population[0] == approx(1e9 * np.exp(0.03 * 365 - 0.4 * area), rel=1e-5)
    assert solution.time_error < 1e-5


def test_a_chain_that_starts_empty():
    fields = {f"c{n}": {"change": f"c{n - 1} - c{n}"} for n in range(1, 8)}
    model = Model(duration=10, fields={"c0": {"change": "-c0", "initial": 1}} | fields)
    times = np.array([0.5, 10])
    solution = solve(model, times, observe="c7", tol=1e-5)
    np.testing.assert_allclose(solution["c7"], times**7 * np.exp(-times) / 5040, rtol=1e-5)


def test_ages_and_space_keep_the_method_s_resolution():
    cycling = {"max_age": 4, "initial": "exp(-a) * (2 + cos(pi * x))", "diffusion": 0.05}
    model = Model(
        duration=3,
        extent=[0, 1],
        populations={"P": cycling, "Q": {"initial": 0, "diffusion": 0.01}},
        transfers=[
            {"from": "P", "to": "P", "rate": "(a > 1) * max(1 - total / 9, 0)", "offspring": 2},
            {"from": "P", "to": "Q", "rate": "0.1 * total"},
            {"from": "Q", "to": "P", "rate": 0.2},
        ],
    )
    options = {"observe": "population:Q,density:x=0.2"}
    adapted = solve(model, [3], method=Volumes(6, 8), tol=1e-6, **options)
    fine = solve(model, [3], method=Volumes(6, 8, 32), **options)
    np.testing.assert_allclose(adapted.values, fine.values, rtol=1e-6)


def test_a_fast_scheme_meets_a_tolerance_with_a_gradient():
    model = Model(
        duration=10,
        parameters={"k": 1.0},
        rate="k * (1 + sin(3 * t))",
        capacity="2 + t",
        initial=0.1,
    )

    def exact(k):
        def turns(t):
            return k * (t + (1 - np.cos(3 * t)) / 3)

        def gain(t):
            return k * (1 + np.sin(3 * t)) * np.log(2 + t) * np.exp(turns(t) - turns(10))

        return np.exp(np.log(0.1) * np.exp(-turns(10)) + quad(gain, 0, 10, limit=200)[0])

    def size(k):
        solution = solve(model, [10], {"k": k}, method=Volumes(4), tol=1e-6)
        return solution.population[0], solution.time_error

    (value, error), slope = jax.value_and_grad(size, has_aux=True)(1.0)
    assert abs(value / exact(1.0) - 1) < error < 1e-6
    assert slope == approx((exact(1.001) - exact(0.999)) / 0.002, rel=1e-4)


@pytest.mark.parametrize("method", [Volumes(2, 16), Cosines(2, 16, 2), Galerkin(2, 8)])
def test_every_method_reports_its_error_in_time(method):
    law = "gompertz" if isinstance(method, Galerkin) else "logistic"
    data = {"rate": 1, "capacity": 3, "diffusion": 0.1, "initial": "1.1 + cos(pi * x)"}
    model = Model(duration=2, half_width=1, law=law, **data)
    coarse = solve(model, [2], method=method)
    error = abs(coarse.population[0] / solve(model, [2], method=method, tol=1e-6).population[0] - 1)
    assert error / 2 < coarse.time_error < 3 * error
    assert pickle.loads(pickle.dumps(coarse)).time_error == coarse.time_error


def test_nothing_is_promoted_silently():
    cells = {
        "law": "u",
        "mortality": "min(floor(total), 1) + (C > 1)",
        "initial": 0.1,
        "max_age": 2,
    }
    dosed = {"fields": {"C": {"diffusion": 1}}, "doses": [fkjax.Dose(["w"], into="C", amount=2)]}
    model = Model(
        duration=3, half_width=1, parameters={"w": 1.0}, populations={"T": cells}, **dosed
    )
    lumped = model.replace(half_width=None)

    def twice(model, tol):
        return solve(model, [3], tol=tol, state=solve(model, [1], tol=tol).state).population

    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        for each, tol in [(model, None), (lumped, 1e-3), (fkjax.load_model("example1"), 1e-3)]:
            assert jax.eval_shape(partial(twice, each, tol)).dtype == np.float64


def test_a_closed_form_has_no_error_in_time():
    curve = fkjax.load_model("gompertz")
    assert jax.jit(lambda model: solve(model, [1], tol=1e-3))(curve).time_error == 0


def test_values_that_make_no_sense_end_in_nan():
    assert np.isnan(solve(SEED, [120], {"rho": jnp.array(np.nan)}, tol=1e-4).population[0])
    with pytest.raises(fkjax.InputError, match="tol = 3"):
        solve(SEED, [1], tol=3)
