"""Designed times against known optima, exhaustive search and repeated fits."""

from itertools import combinations

import numpy as np
import pytest

import fkjax
from experiments.sensitivity import repeated_fits
from fkjax import InputError, Model, ResultWarning

GOMPERTZ = fkjax.load_model("gompertz")


def test_a_straight_line_is_best_measured_at_its_ends():
    model = fkjax.load_model("exponential")
    design = fkjax.design_times(model, 6, noise=0.1)
    assert design.times.tolist() == [0] * 3 + [model.duration] * 3
    assert design.information.relative_errors["V0"] == pytest.approx(0.1 / np.sqrt(3))
    assert design.gain == pytest.approx(0.5 / np.linspace(0, 1, 6).std())


@pytest.mark.parametrize("seed", range(4))
def test_the_search_finds_the_best_of_all_distinct_designs(seed):
    generator = np.random.default_rng(seed)
    rho, times = generator.uniform(0.05, 0.2), np.sort(generator.uniform(0, 60, 12))
    design = fkjax.design_times(GOMPERTZ, 5, {"rho": rho}, candidates=times, distinct=True)
    memory = np.exp(-rho * times)
    rows = np.column_stack([times * memory, 1 - memory, memory])
    subsets = map(list, combinations(range(12), 5))
    best = max(subsets, key=lambda subset: np.linalg.det(rows[subset].T @ rows[subset]))
    np.testing.assert_array_equal(design.times, times[best])


def test_designed_times_beat_even_ones_in_repeated_fits():
    design = fkjax.design_times(GOMPERTZ, 9, {"rho": 0.2})
    designed, even = (repeated_fits(times, 0.2, 400) for times in (design.times, design.even_times))
    gain = (np.linalg.det(np.cov(even.T)) / np.linalg.det(np.cov(designed.T))) ** (1 / 3)
    assert gain > 1.3 and gain == pytest.approx(design.gain, rel=0.2)
    expected = list(design.information.relative_errors.values())
    np.testing.assert_allclose(designed.std(axis=0), expected, rtol=0.12)


def test_a_parameter_without_effect_does_not_spoil_the_design():
    parameters = {"rho": 0.2, "V0": 1.0, "idle": 3.0}
    model = Model(parameters=parameters, duration=5, law="exponential", rate="rho", initial="V0")
    with pytest.warns(ResultWarning, match="cannot determine idle"):
        assert fkjax.design_times(model, 2).times.tolist() == [0, 5]
    with pytest.raises(InputError, match="says anything about idle"):
        fkjax.design_times(model, 2, free="idle")


def test_too_few_times_are_refused():
    with pytest.raises(InputError, match="Ask for 3"):
        fkjax.design_times(GOMPERTZ, 2)
    with pytest.raises(InputError, match="as many candidates"):
        fkjax.design_times(GOMPERTZ, 4, candidates=[1, 2, 3], distinct=True)
