"""Error control knows the scales that the equation makes."""

import warnings
from pathlib import Path

import numpy as np
import pytest

from experiments.accuracy.measure import TOLERANCE, measure
from experiments.accuracy.models import random_case
from experiments.accuracy.truth import true_values
from fkjax import Model, ResultWarning, Volumes, load_model, simulate
from fkjax.accuracy import refine
from fkjax.accuracy.scales import Scales, scales

BALL = load_model(Path(__file__).parent / "cases" / "front_fills_ball.toml")


def test_a_long_front_does_not_fill_the_ball():
    with warnings.catch_warnings(action="ignore", category=ResultWarning):
        result = simulate(BALL, [365], tol=3e-2)
    error = abs(result.population[0] / 326272.3 - 1)
    assert error < min(result.error_estimate, 3e-2)


def test_two_substeps_that_move_a_front_alike_are_not_believed():
    case = random_case(60253)
    assert measure(case, true_values(case))["error"] <= TOLERANCE


def test_grids_that_cannot_resolve_a_front_say_so(monkeypatch):
    monkeypatch.setattr(refine, "WORK_CAP", 2e6)
    with pytest.warns(ResultWarning, match="finer than any grid"):
        simulate(BALL, [365])
    with pytest.warns(ResultWarning, match="finer than this grid"):
        simulate(BALL, [365], method=Volumes(20, 64, 8, extrapolate=True))


@pytest.mark.parametrize(
    ("changes", "rate"),
    [
        ({}, 1),
        ({"law": "richards", "exponent": 0.25}, 4),
        ({"law": lambda u: 2 * u * (1 - u)}, 2),
        ({"initial": 0.5, "mortality": "5 * (r < 20) * (t < 30)"}, 1),
        ({"max_age": 4, "mortality": "1 + 20 * (a > 2)", "fertility": "40 * (a > 2)"}, 0.338),
    ],
)
def test_a_front_is_resolved_whatever_makes_it(changes, rate):
    found = scales(BALL.replace(**changes))
    assert 0.1 < found.cell / np.sqrt(1e-3 / rate) < 0.6
    assert 0.05 < found.substep * rate < 0.3


@pytest.mark.parametrize(
    "changes",
    [{"law": "exponential"}, {"initial": "0.5 + r / 200"}, {"diffusion": 1e-30}, {"mortality": 2}],
)
def test_nothing_is_spent_where_no_front_forms(changes):
    assert scales(BALL.replace(**changes)) == Scales()


def test_a_fast_law_of_ones_own_gets_short_steps():
    model = Model(duration=300, law=lambda u: 30 * u * (1 - u), mortality="t / 20", initial=0.01)
    assert simulate(model, [300]).population == pytest.approx(0.5 + 1 / 9000, rel=1e-4)


def test_a_bistable_front_is_not_pinned():
    # It moves at sqrt(2 D) (1/2 - 0.3), once it has its shape.
    model = load_model(Path(__file__).parent / "cases" / "allee_front.toml")
    result = simulate(model, [165, 365], tol=1e-2)
    assert result.method.name == "volumes" and not result.warnings
    assert np.diff(result.population)[0] == pytest.approx(200 * 0.2 * np.sqrt(2e-4), rel=0.1)
