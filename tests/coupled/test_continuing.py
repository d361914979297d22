"""A run that goes on from an earlier one's state."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import fkjax
from fkjax import Dose, Model, Volumes, solve
from tests.coupled.comparing import approx

pytestmark = pytest.mark.usefixtures("float64")
TREATED = Model(
    duration=12,
    parameters={"when": 4.0, "dose": 1.0},
    populations={"T": {"law": "0.1 * u", "mortality": "0.5 * C", "initial": 1}},
    fields={"C": {"change": "-C"}},
    doses=[Dose(["when"], into="C", amount="dose")],
)


def treated(times, amounts):
    return jnp.exp(1.2 - 0.5 * jnp.sum(amounts * (1 - jnp.exp(jnp.asarray(times) - 12.0))))


def test_a_dose_at_the_join_is_given_once():
    for join in (3.0, 4.0, 4.5):
        first = solve(TREATED, [1, join], tol=1e-7)
        second = solve(TREATED, [join, 12], tol=1e-7, state=first.state)
        assert first.state.time == join
        np.testing.assert_allclose(second.population, [first.population[1], treated([4], 1)], 1e-6)


def test_a_loop_that_doses_as_it_goes_has_a_gradient():
    def size(amounts):
        state = None
        for start, amount in zip((0.0, 4.0, 8.0), amounts, strict=True):
            given = {"when": start, "dose": amount}
            solution = solve(
                TREATED, [start + 4], given, method=Volumes(12, substeps=4), state=state
            )
            state = solution.state
        return solution.population[0]

    amounts = jnp.array([1.0, 0.5, 2.0])
    exact = jax.grad(lambda each: treated([0, 4, 8], each))(amounts)
    np.testing.assert_allclose(jax.grad(size)(amounts), exact, rtol=1e-4)


def test_cohorts_go_on_from_a_face_and_from_within_a_step():
    cycling = {"max_age": 4, "initial": "exp(-a)", "fertility": "a / (1 + total)"}
    model, method = (
        Model(duration=6, populations={"P": cycling}),
        Volumes(24, 2, 2, extrapolate=True),
    )
    options = {"method": method, "observe": "mean_age"}
    whole = solve(model, [6], **options)
    for join in (2.0, 2.1):
        second = solve(model, [6], state=solve(model, [join], **options).state, **options)
        np.testing.assert_allclose(second.values, whole.values, rtol=1e-6)


def test_a_fast_scheme_goes_on_with_new_parameters_and_doses():
    curve = Model(duration=10, parameters={"rho": 0.3}, rate="rho", capacity=1, initial=0.1)
    first = fkjax.simulate(curve, [4])
    later = curve.replace(doses=[Dose([2, 4], 0.5)])

    def size(rho):
        return solve(later, [10], {"rho": rho}, state=first.state).population[0]

    def exact(rho):
        return (0.5 * first.population[0]) ** jnp.exp(-6 * rho)

    assert jax.value_and_grad(size)(0.1) == approx(jax.value_and_grad(exact)(0.1), rel=1e-9)


def test_a_simulation_with_doses_that_move_goes_on():
    state = fkjax.simulate(TREATED, [5]).state
    for when, times in [(4.0, [4]), (5.0, [4, 5]), (7.0, [4, 7])]:
        later = solve(TREATED, [12], {"when": when}, method=Volumes(), tol=1e-6, state=state)
        assert later.population[0] == approx(treated(times, 1), rel=1e-6)


def test_what_cannot_go_on_is_refused():
    state = solve(TREATED, [1, 4.0], tol=1e-7).state
    with pytest.raises(fkjax.InputError, match="time 1 is before the state's, 4"):
        solve(TREATED, [1], state=state)
    with pytest.raises(fkjax.InputError, match="other populations or fields"):
        solve(fkjax.load_model("gompertz"), [5], state=state)
    with pytest.raises(fkjax.InputError, match="Give that method, or none"):
        solve(TREATED, [5], state=state, method=Volumes(cells=8))
