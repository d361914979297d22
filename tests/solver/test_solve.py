"""What `solve` promises at any resolution."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import erf

from fkjax import Dose, Galerkin, InputError, Model, Published, Volumes, load_model, solve
from fkjax.solver.observables import Request
from fkjax.solver.running import run
from tests.solver import truths
from tests.solver.truths import error

pytestmark = pytest.mark.usefixtures("strict")

FINE_IN_AGE = Volumes(64, age_nodes=4)
AROUND_DOSES = [3.3, 1.37 + 1e-9, 0.0, 1.37, 4.0, 1.37 - 1e-9, 3.3, 2.9, 0.013]


def test_new_values_and_labels_do_not_recompile(caplog):
    model = truths.treated()
    first = solve(model, AROUND_DOSES, method=FINE_IN_AGE).values
    with jax.log_compiles():
        for rho in (1, 0.3, np.float64(2), np.float32(0.5)):
            renamed = model.replace(title=str(rho))
            other = solve(renamed, AROUND_DOSES, {"rho": rho}, method=FINE_IN_AGE).values
            assert error(other, first) > 0.01
    assert "Compiling" not in caplog.text


@pytest.mark.parametrize("kill", [0.9, 1.0, 0.0])
def test_unsorted_repeated_and_off_grid_times_around_doses(kill):
    found = solve(truths.treated(), AROUND_DOSES, {"kill": kill}, method=FINE_IN_AGE)
    assert error(found.population, truths.treated_population(AROUND_DOSES, kill=kill)) < 1e-5


def test_traced_times_give_the_same_with_a_derivative_and_nan_outside():
    def population(times):
        return solve(truths.treated(), times, method=FINE_IN_AGE).population

    times = np.array([*AROUND_DOSES, -0.1, 4.1])
    values, slopes = jax.jit(lambda t: jax.jvp(population, (t,), (jnp.ones_like(t),)))(times)
    assert error(values[:-2], population(AROUND_DOSES)) < 1e-9
    assert np.isnan(values[-2:]).all()
    before, after = truths.treated_population([3.3 - 1e-4, 3.3 + 1e-4])
    assert slopes[0] == pytest.approx((after - before) / 2e-4, rel=1e-3)


@pytest.mark.parametrize("method", [Galerkin(64, 4), Volumes(64, 4, age_nodes=4)])
def test_observables_by_age_and_the_whole_density(method):
    time, labels = 3.3, "mean_age,spread,density:age=1.2,density:x=1:age=0.2,density:x=0"
    found = solve(truths.treated(half_width=2), [time], method=method, observe=labels, density=True)
    (total,) = truths.treated_population([time])
    moment = truths.integral(lambda a: a * truths.treated_density(time, a), 0, 3, [0.9, 2.1, 2.43])
    expected = {
        "population": 4 * total,
        "mean_age": moment / total,
        "density:age=1.2": 4 * truths.treated_density(time, 1.2),
        "density:age=0.2:x=1": truths.treated_density(time, 0.2),
        "density:x=0": total,
    }
    for label, value in expected.items():
        assert found[label][0] == pytest.approx(value, rel=1e-5), label
    assert found.density.shape == (1, 121, 81)
    assert error(found.density[0, 48], truths.treated_density(time, 1.2)) < 1e-5


@pytest.mark.parametrize(
    ("law", "domain", "x"),
    [
        ("gompertz", {"half_width": 1, "max_age": 4}, "x"),
        ("logistic", {"radius": 1, "shape": "ball"}, "r"),
        ("exponential", {"half_width": [1, 2, 0.5]}, "(x + y * z)"),
    ],
)
def test_diffusion_of_any_strength_keeps_mass_and_sign(law, domain, x):
    young = "(a < 1) * " if "max_age" in domain else ""
    model = Model(
        parameters={"D0": 1.0, "edge": 0.3},
        duration=2,
        law=law,
        rate=0,
        capacity=1,
        diffusion=f"D0 * (1 + t) * where({x} > 0.5, 0.01, 2 + sin({x}))",
        initial=f"{young}(abs({x}) < edge)",
        **domain,
    )
    draws = np.random.default_rng(0)
    for strength in [0.0, *np.logspace(-12, 12, 13)]:
        parameters = {"D0": strength, "edge": draws.uniform(0.1, 0.9)}
        found = solve(model, [0, 0.77, 2], parameters, method=Volumes(4, 12), density=True)
        assert error(found.population, found.population[0]) < 1e-12
        assert np.all(found.density >= 0)


def test_tails_keep_relative_accuracy():
    model = truths.gaussian_seed(0.02, half_width=1).with_parameters({"rho": 7.0, "D0": 0.0})
    found = solve(model, [1], method=Volumes(4, 256), observe="density:x=0.9")
    log = (-0.5 * (0.9 / 0.02) ** 2 - np.log(2)) * np.exp(-7) + 0.1 * np.expm1(-7) / 7
    assert found.values[0, 1] == pytest.approx(2 * np.exp(log), rel=1e-6)  # from exp(-1012)


def test_a_top_hat_spreads_as_the_error_function():
    model = Model(
        duration=1,
        half_width=1,
        law="exponential",
        rate=0,
        diffusion=0.01,
        initial="abs(x) < 0.123",
    )
    found = solve(model, [1], method=Volumes(10, 1024, 32), observe="spread,density:x=0.3")
    edge = (erf((0.3 + 0.123) / 0.2) - erf((0.3 - 0.123) / 0.2)) / 2
    assert error(found.values[0], [0.246, np.sqrt(0.123**2 / 3 + 0.02), edge]) < 2e-4


@pytest.mark.parametrize("law", ["gompertz", "logistic"])
def test_classical_curves_hold_at_negative_times(law):
    times = [-2.0, 0.0, 1.5, 300.0]
    found = solve(load_model(law), times, {"rho": 0.8, "K": 3, "V0": 0.2})
    assert error(found.population, truths.classical(law, 0.2, times)) < 1e-13


def test_values_that_make_no_sense_give_nan():
    for kill in (-0.1, 1.1):
        found = solve(truths.treated(), AROUND_DOSES, {"kill": kill}, method=FINE_IN_AGE)
        assert np.isnan(found.population[0])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"times": [11]}, "outside the model's span"),
        ({"times": [-1]}, "Count time from"),
        ({"times": []}, "flat list"),
        ({"times": [np.nan]}, "finite"),
        ({"times": ["soon"]}, "list of numbers"),
        ({"parameters": {"rh0": 1}}, "Did you mean 'rho'"),
        ({"method": "auto"}, "simulate"),
        ({"method": Volumes(10**6, 10**6)}, "the limit is"),
        ({"method": Volumes(11, 15, extrapolate=True)}, "even numbers"),
        ({"observe": "spred"}, "Did you mean 'spread'"),
        ({"observe": "density:x=2"}, "runs from -1 to 1"),
        ({"observe": "density:r=0"}, "no axis 'r'"),
        ({"observe": "spread:x=0"}, "Only density takes a place"),
    ],
)
def test_bad_requests_name_their_cause(arguments, message):
    with pytest.raises(InputError, match=message):
        solve(load_model("example1"), **{"times": [1]} | arguments)


@pytest.mark.parametrize(
    ("method", "changes"),
    [
        (Galerkin(), {"law": "logistic"}),
        (Galerkin(), {"fertility": 0.1}),
        (Galerkin(), {"diffusion": "1 + x^2"}),
        (Galerkin(), {"half_width": [1, 1]}),
        (Galerkin(), {"initial": "1 + (x > 0)"}),
        (Published(), {"doses": [Dose(1, 0.5)]}),
        (Published(), {"mortality": "t"}),
    ],
)
def test_a_method_that_cannot_solve_a_model_names_one_that_can(method, changes):
    with pytest.raises(InputError, match="Use volumes, which can"):
        solve(load_model("example1").replace(**changes), [1], method=method)


@pytest.mark.parametrize(
    ("method", "whole"), [(Galerkin(6, 6, 2, 2), True), (Volumes(6, 6, 2, grading=2), False)]
)
def test_the_runs_of_simulate_equal_those_of_solve(method, whole):
    """`simulate` pads its runs to shared shapes, which must change nothing."""
    model = load_model("example1").replace(doses=[Dose([1, 4.4], "0.5 * (a < 2)")])
    times, request = np.array([7.7, 0, 1, 10]), Request.of(model, "spread,mean_age", whole)
    ((_, level),) = method.levels(model)
    plain, padded = (run(model, times, request, level, forward_only=f) for f in (False, True))
    assert error(padded.values, plain.values) < 1e-10
    if whole:
        np.testing.assert_allclose(padded.density, plain.density, rtol=1e-9, atol=1e-12)
