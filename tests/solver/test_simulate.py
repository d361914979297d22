"""Error control: with no warning, the true error is within the tolerance."""

import warnings

import numpy as np
import pytest

from experiments.accuracy.measure import TOLERANCE, measure
from experiments.accuracy.models import random_case
from experiments.accuracy.truth import true_values
from fkjax import (
    ComputationError,
    Galerkin,
    InputError,
    Model,
    ResultWarning,
    Volumes,
    load_model,
    simulate,
)
from fkjax.accuracy import refine
from tests.solver import truths
from tests.solver.truths import error

pytestmark = [
    pytest.mark.usefixtures("strict"),
    pytest.mark.filterwarnings("error::UserWarning"),
    pytest.mark.filterwarnings("ignore:.*could still divide"),  # as they do in the truths
]

EXAMPLES = ["example1", "example2", "example3"]
ROOT_PI = np.sqrt(np.pi)


def assert_meets(model, times, truth, tol=1e-4, **options):
    """`truth` holds the last observables."""
    result = simulate(model, times, tol=tol, **options)
    truth = np.reshape(truth, (len(times), -1))
    assert error(result.values[:, -truth.shape[1] :], truth) <= tol
    assert result.error_estimate <= tol
    return result


@pytest.fixture
def equation(shared):
    return np.genfromtxt(shared("reference/equation.csv"), delimiter=",", names=True)


@pytest.mark.parametrize("method", ["galerkin", "volumes"])
@pytest.mark.parametrize("name", EXAMPLES)
def test_both_methods_reach_the_reference(name, method, equation):
    rows = equation[:3] if name == "example2" else equation  # it has levelled off by t = 2
    result = assert_meets(load_model(name), rows["time"], rows[name], 1e-6, method=method)
    assert result.method.name == method


@pytest.mark.parametrize("name", EXAMPLES)
def test_float32_agrees_with_float64(name):
    double, single = (simulate(load_model(name), dtype=kind) for kind in ("float64", "float32"))
    assert double.method.name == "galerkin"
    assert set(double.errors["population"]) == {"time", "age", "space"}
    assert single.population.dtype == np.float32
    assert error(single.population, double.population) < 1e-4


@pytest.mark.parametrize("seed", [0, 2])
def test_random_models(seed):
    case = random_case(seed)
    row = measure(case, true_values(case))
    assert row["error"] <= TOLERANCE and not row["warnings"]


@pytest.mark.parametrize("onset", [0.7123, 0.75, 1.31])
def test_cell_division_grows_at_lotkas_rate(onset):
    model, population = truths.division(onset, by_parameter=True)
    assert_meets(model, [1.234, 4], population([1.234, 4]))


@pytest.mark.parametrize("law", ["gompertz", "logistic"])
def test_a_flat_start_follows_the_classical_curve(law):
    model = Model(duration=8, max_age=2, law=law, rate=0.8, capacity=3, initial=0.2, fertility=0.5)
    assert_meets(model, [1.1, 8], 2 * truths.classical(law, 0.2, [1.1, 8]))


@pytest.mark.parametrize(
    ("dimension", "width", "domain"),
    [
        (1, 0.05, {"half_width": 1}),
        (2, 0.1, {"radius": 1, "shape": "disc"}),
        (3, 0.1, {"radius": 1, "shape": "ball"}),
        (2, 0.1, {"half_width": [0.8, 0.9]}),
        (3, 0.1, {"half_width": [0.75, 0.75, 0.75]}),
    ],
    ids=["line", "disc", "ball", "square", "cube"],
)
def test_gaussian_seed(dimension, width, domain):
    model, times = truths.gaussian_seed(width, **domain), [0.37, 1]
    truth = truths.gaussian_truth(model, dimension, times)[:, :2]
    assert_meets(model, times, truth, observe="spread")


def test_doses_just_before_and_after_an_output():
    times = [1.37 - 1e-9, 1.37 + 1e-9, 3.3]
    assert_meets(truths.treated(), times, truths.treated_population(times))


def test_two_tissues():
    model, density = truths.two_tissues(0.3123)
    truth = [density(5, -0.5), density(5, 0.7)]
    assert_meets(model, [5], truth, observe="density:x=-0.5,density:x=0.7")


def test_top_hats_whose_edges_fall_anywhere_in_a_cell():
    """Without diffusion these converge at first order, and irregularly."""
    model = Model(
        parameters={"edge": 0.3},
        duration=1,
        half_width=1,
        law="logistic",
        rate=0.8,
        capacity=3,
        initial="0.2 * (abs(x) < edge)",
    )
    for edge in [0.3, 0.26, *np.random.default_rng(0).uniform(0.1, 0.9, 12)]:
        truth = 2 * edge * truths.classical("logistic", 0.2, [1])
        assert_meets(model, [1], truth, parameters={"edge": edge})


@pytest.mark.parametrize(
    ("keys", "truth"),
    [
        ({"mortality": "0.1 * t + exp(-((t - 3.21) / 0.003)^2)"}, np.exp(-5 - 0.003 * ROOT_PI)),
        ({"mortality": "100 * (3.21 < t < 3.2101)"}, np.exp(-0.01)),
        ({"mortality": "3 * (mod(t, 1) < 0.07)"}, np.exp(-2.1)),
        (
            {"max_age": 12, "newborn": "exp(-(t - 5)^2) + 0.5 * exp(-((t - 8.21) / 0.02)^2)"},
            2 + 1.01 * ROOT_PI,
        ),
        (
            {"half_width": 1, "initial": "exp(-(x / 0.15)^2) + exp(-((x - 0.613) / 0.006)^2) / 2"},
            0.153 * ROOT_PI,
        ),
        ({"max_age": 4, "mortality": "0.3 / (4 - a)", "newborn": 1}, 4 / 1.3),
    ],
    ids=["pulse", "window", "daily", "second wave", "second seed", "weak pole"],
)
def test_narrow_features_are_not_missed(keys, truth):
    model = Model(**{"duration": 10, "law": "exponential", "rate": 0, "initial": 1} | keys)
    assert_meets(model, [10], truth)


def test_a_fixed_resolution_gets_an_estimate_and_a_warning_if_it_is_coarse(equation):
    model = load_model("example1")
    with pytest.warns(ResultWarning, match="This resolution leaves"):
        result = simulate(model, method=Volumes(8, 4))
    assert 0.5 < result.error_estimate / error(result.population, equation["example1"]) < 5
    result = simulate(model, method=Volumes(80, 64))
    assert 0.5 < result.error_estimate / error(result.population, equation["example1"]) < 5


def test_the_cap_on_work_gives_a_warning_with_the_accuracy_reached(monkeypatch):
    monkeypatch.setattr(refine, "WORK_CAP", 5e5)
    model = truths.gaussian_seed(radius=1, shape="ball")
    with pytest.warns(ResultWarning, match="1e-10 was not reached") as caught:
        result = simulate(model, [0.37, 1], tol=1e-10, observe="spread")
    assert f"{result.error_estimate:.1e}" in str(caught[0].message)
    truth = truths.gaussian_truth(model, 3, [0.37, 1])[:, :2]
    assert 1e-10 < error(result.values, truth) < result.error_estimate < 1e-3


def test_tails_too_faint_to_diffuse_draw_a_warning():
    model = truths.gaussian_seed(radius=1, shape="ball")
    with pytest.warns(ResultWarning, match="too faint"):
        simulate(model, [0.37, 1], {"width": 0.03, "rho": 4, "D0": 1e-5}, tol=0.1, observe="spread")


def test_a_blow_up_of_galerkin_is_caught():
    model = load_model("example1").replace(diffusion=1, initial="exp(-x^2 / 0.02)", newborn=0)
    with pytest.raises(ComputationError, match="galerkin method blew up"):
        simulate(model, method=Galerkin(20, 12))


def test_growth_that_overflows_is_a_failure():
    with pytest.raises(ComputationError, match="not finite"):
        simulate(load_model("exponential"), [1e5])


def test_a_long_run_reports_its_steps(monkeypatch):
    monkeypatch.setattr("fkjax.accuracy.simulate.LONG_RUN", 0)
    seen = []
    with warnings.catch_warnings(action="ignore"):
        simulate(truths.treated(), [4], method=Volumes(32), progress=lambda *row: seen.append(row))
    assert [row[1:] for row in seen[:33]] == [(0, None), *((n, 32) for n in range(1, 33))]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tol": 0}, "relative tolerance"),
        ({"tol": 1e-6, "dtype": "float32"}, "Use float64"),
        ({"dtype": "int32"}, "float64"),
        ({"method": "galerkine"}, "Did you mean 'galerkin'"),
        ({"parameters": {"rho": 99}}, "outside its bounds"),
        ({"parameters": {"rho": [0.1, 0.2]}}, "rho"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        simulate(load_model("example1"), **options)


RIPPLE = Model(
    duration=10,
    half_width=1,
    law="exponential",
    rate=0,
    diffusion=0.5,
    initial="1 + 0.9 * cos(pi * x)",
)


def ripple_spread(exposure):
    return np.sqrt(1 / 3 - 1.8 * np.exp(-0.5 * np.pi**2 * exposure) / np.pi**2)


@pytest.mark.parametrize(
    ("diffusion", "time"), [(0.5, 0.06), ("where(2.01 < t < 2.07, 0.5, 0)", 3)]
)
def test_a_stretch_that_no_step_cuts_has_its_error_controlled(diffusion, time):
    model = RIPPLE.replace(max_age=4, fertility=0.1, diffusion=diffusion)
    result = simulate(model, [time], observe="spread")
    assert result.spread[0] == pytest.approx(ripple_spread(0.06), rel=1e-4)


@pytest.mark.parametrize("method", [Galerkin(20, 20), Volumes(20, 128)])
def test_a_fixed_resolution_owns_to_its_error_within_the_first_step(method):
    with pytest.warns(ResultWarning, match="This resolution leaves"):
        result = simulate(RIPPLE, [0.3], observe="spread", method=method)
    assert 1e-3 < abs(result.spread[0] / ripple_spread(0.3) - 1) < result.error_estimate


def renewing(fertility):
    """No cell reaches the maximum age, so p = 10 exp(∫ fertility dt - 0.3 t)."""
    return Model(
        duration=20,
        max_age=30,
        law="exponential",
        rate=0,
        mortality=0.3,
        fertility=fertility,
        initial="where(a < 10, 1, 0)",
    )


@pytest.mark.parametrize(
    ("fertility", "onset"),
    [(2, 0), ("where(t > 6, 2, 0)", 6), ("where(mod(t, 15) > 7.5, 2, 0)", 7.5)],
)
def test_births_are_right_soon_after_they_begin(fertility, onset):
    time = onset + 0.3
    result = simulate(renewing(fertility), [time])
    assert result.population[0] == pytest.approx(10 * np.exp(0.6 - 0.3 * time), rel=1e-4)
    assert not result.warnings


def test_births_too_few_to_refine_still_count_in_the_estimate():
    result = simulate(renewing(2), [0.02])
    error = abs(result.population[0] / (10 * np.exp(0.034)) - 1)
    assert 1e-7 < error < result.error_estimate < 1e-4


def test_a_fixed_resolution_owns_to_the_births_within_its_first_step():
    with pytest.warns(ResultWarning, match="This resolution leaves"):
        result = simulate(renewing(2), [0.3], method=Volumes(20))
    assert 1e-2 < abs(result.population[0] / (10 * np.exp(0.51)) - 1) <= result.error_estimate


@pytest.mark.parametrize(
    ("diffusion", "time"),
    [("(1 + tanh(50 * (t - 5.06))) / 4", 5.16), ("(mod(t, 10) > 5) / 2", 5.1)],
)
def test_a_rise_between_a_shared_face_and_an_output_is_seen(diffusion, time):
    model = RIPPLE.replace(max_age=20, fertility=1e-3, diffusion=diffusion)
    result = simulate(model, [time], observe="spread", tol=3e-4)
    assert result.spread[0] == pytest.approx(ripple_spread(0.1), rel=3e-4)
