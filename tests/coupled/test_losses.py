"""Nothing is clipped or lost quietly."""

import re
from pathlib import Path

import numpy as np
import pytest

import fkjax
from fkjax import Model


def dosed(mortality, law="0 * u", duration=365, dose=100, initial=1e8):
    return Model(
        duration=duration,
        populations={"T": {"law": law, "mortality": mortality, "initial": initial}},
        fields={"C": {"change": "-24 * C", "initial": dose}},
    )


def test_a_rate_that_is_long_below_zero_is_refused():
    with pytest.raises(fkjax.InputError, match="mortality: it turns negative"):
        fkjax.simulate(dosed("0.5 * C - 0.02"), [365])


def test_a_rate_that_is_just_below_zero_draws_a_warning():
    with pytest.warns(fkjax.ResultWarning, match=r"mortality: .* read as 0, .* about 0\.36%"):
        fkjax.simulate(dosed("0.5 * C - 1e-5"), [365])


def test_fits_sweeps_and_sensitivities_warn_of_that_rate_too():
    cells = {"mortality": "k * C - 1e-5", "initial": 1e8}
    model = Model(
        duration=365,
        parameters={"k": 0.5},
        populations={"T": cells},
        fields={"C": {"change": "-24 * C", "initial": 100}},
    )
    times = np.array([100.0, 200, 300, 365])
    data = fkjax.Data(times, 1e8 * np.exp(-50 / 24) * np.array([1.05, 0.95, 1.02, 0.98]))
    for call in (
        lambda: fkjax.sweep(model, times, grid={"k": [0.4, 0.5]}),
        lambda: fkjax.local_sensitivity(model, times),
        lambda: fkjax.fit(model, data, free=["k"], intervals=False),
    ):
        with pytest.warns(fkjax.ResultWarning, match=r"mortality: .* read as 0, .* about 0\.36%"):
            call()


def test_a_kill_too_deep_to_follow_draws_a_warning():
    model = dosed("400 * C", "-0.05 * T * log(total / 1e12)", 200, 24, 1e10)
    with pytest.warns(fkjax.ResultWarning, match="fall to .* of their number and grow back"):
        fkjax.simulate(model, [200])


@pytest.mark.parametrize("on_engine", [False, True])
def test_cells_that_age_out_while_they_could_divide_are_counted(on_engine):
    # All cells divide at the rate 0.1, so without max_age there would be e^(0.1 t) times as many.
    cells = {"mortality": 0.1, "fertility": 0.2, "initial": "0.2 * exp(-0.2 * a)", "max_age": 30}
    parts = (
        {"populations": {"P": cells}} if on_engine else cells | {"law": "exponential", "rate": 0}
    )
    with pytest.warns(fkjax.ResultWarning, match="max_age: cells reach the age 30") as caught:
        result = fkjax.simulate(Model(duration=40, **parts), [0, 40])
    lost = 1 - result.population[1] / result.population[0] / np.exp(4)
    said = float(re.search(r"about ([\d.]+)%", str(caught[0].message))[1]) / 100
    assert said == pytest.approx(lost, rel=0.15)


def test_cells_that_cannot_divide_at_max_age_leave_unremarked():
    rates = {"fertility": "0.2 * (a < 20)", "law": "exponential", "rate": 0}
    assert not fkjax.simulate(Model(duration=40, max_age=30, initial=1, **rates), [40]).warnings


def test_too_many_populations_are_refused_at_once():
    with pytest.raises(fkjax.InputError, match=r"\[populations\]: 101 are too many"):
        Model(duration=1, populations={f"p{n}": {"initial": 1} for n in range(101)})


def test_a_max_age_soon_after_the_age_of_division():
    model = fkjax.load_model(Path(__file__).parents[1] / "solver/cases/short_max_age.toml")
    with pytest.warns(fkjax.ResultWarning, match=r"loses about [78]\d%"):  # 313.8 with no cap
        assert fkjax.simulate(model, [96]).population[0] == pytest.approx(46.8, abs=0.05)
