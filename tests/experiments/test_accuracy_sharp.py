"""The references of the sharp models, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from experiments.accuracy.measure import load
from experiments.accuracy.references import COMPLEX_STEP
from experiments.accuracy.references.switching import Switching
from experiments.accuracy.sharp import ROUND, SHARP


def first_case(name):
    return SHARP.case([template.name for template in ROUND].index(name))


def test_every_template_is_a_model_and_is_differentiated():
    cases = [SHARP.case(seed) for seed in range(SHARP.count)]
    differentiated = {case.template.name for case in cases if case.is_differentiated}
    assert differentiated == {template.name for template in ROUND}
    assert all(load(case).parameters == case.parameters for case in cases[: len(ROUND)])


def test_a_narrow_band_and_the_derivative_by_its_width():
    ratio = 1.002 + 1j * COMPLEX_STEP
    problem = Switching(
        (1e8,),
        lambda v: [v - 1.5e8, v - 1.5e8 * ratio],
        lambda above, v: [v * (0.02 - 0.015 * (above[0] and not above[1]))],
        lambda v: {"population": v},
    )
    (found,), right = problem.observe([100], 0)["population"], 1e8 * np.exp(2) / ratio**3
    assert_allclose([found.real, found.imag], [right.real, right.imag], rtol=1e-9)


def test_a_state_that_slides_along_a_level_has_no_reference():
    problem = Switching((1,), lambda v: [v - 2], lambda above, v: [1 - 2.0 * above[0]], dict)
    with pytest.raises(RuntimeError):
        problem.observe([3], 0)


@pytest.mark.parametrize("name", ["allee-invading", "allee-retreating"])
def test_a_bistable_front_settles_to_huxleys_speed(name):
    case = first_case(name)
    rho, diffusion, theta = 0.5, 0.002, case.parameters["theta"]
    early, late = case.problem(rho=rho, D=diffusion, K=1).observe([200, 250], 0)["population"]
    speed = np.sqrt(2 * diffusion * rho) * (0.5 - theta)
    assert (late - early) / 50 == pytest.approx(speed, rel=1e-5)


@pytest.mark.parametrize("name", ["pulse-bells", "pulse-front"])
def test_without_growth_two_pulses_leave_their_share(name):
    case = first_case(name)
    before, after = case.problem(rho=1e-12).observe([1, 60], 1)["population"]
    assert after / before == pytest.approx(np.exp(-2 * case.parameters["dose"]), rel=1e-7)
