"""The built-in models of treatment, against published values and a solver of their own."""

import numpy as np
import pytest

import fkjax


def outcomes(name, **parameters):
    return fkjax.simulate(fkjax.load_model(name), [0], parameters).outcomes


def burden_by_characteristics(interval, step=0.01):
    """Cells age by one bin in a step, and divide for half a step on each side of that."""
    ages = np.arange(step / 2, 40, step)
    cells = 700 * np.exp(-0.032 * ages) / (1 + np.exp((ages - 21) / 1.5)) * step
    stays = np.exp(-0.6 / (1 + np.exp(20 - (ages + step / 2))) * step)
    doses = {round(number * interval / step) for number in range(4)}
    for tick in range(round(120 / step)):
        if tick in doses:
            cells = cells * (1 - 0.9 * np.exp(-(((ages - 12) / 5) ** 4)))
        cells = np.append(2 * cells @ (1 - stays), (cells * stays)[:-1])
    return np.log(cells.sum())


def test_adaptive_therapy_progresses_when_the_published_model_does():
    assert outcomes("adaptive")["progression"] == pytest.approx(661.618891, rel=1e-4)


def test_equal_fractions_have_their_closed_form():
    size = np.log(6e11) - 0.72
    for _ in range(29):
        size = np.log(5e12) + (size - np.log(5e12)) * np.exp(-0.0065) - 0.72
    assert outcomes("radiotherapy") == pytest.approx({"burden": size, "toxicity": 61.6}, rel=1e-4)


@pytest.mark.parametrize("interval", [14.86, 22])
def test_a_drug_for_one_phase_depends_on_its_interval(interval):
    found = outcomes("phase_specific", interval=interval)["burden"]
    assert found == pytest.approx(burden_by_characteristics(interval), abs=2e-3)
