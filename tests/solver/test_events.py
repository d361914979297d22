"""Error control where windows, doses and outputs crowd together, against a closed form."""

import numpy as np
import pytest

from fkjax import Dose, Model, simulate

DURATION, START = 10, 4  # the initial ages end at START, and no cell reaches max_age


def crowded_case(seed):
    """A model, its times, and its true population and spread.

    Every rate is alike for all ages, so p grows by their integrals and a cosine decays by itself.
    """
    random = np.random.default_rng(seed)
    centre = random.choice([0, 2.5, random.uniform(1, 6)])

    def near(count):
        return np.sort(centre + 10 ** random.uniform(-2, 0.3, count)).round(4)

    formulas, integrals, times = {}, {}, near(random.integers(1, 3))
    for name, most in (("fertility", 3), ("mortality", 3), ("diffusion", 0.5)):
        height = round(random.uniform(0.1, 1) * most, 3)
        on, off = [(0, DURATION), (centre, DURATION), near(2)][random.integers(3)]
        if name == "fertility":
            height *= random.random() < 0.75
            on = max(on, centre)
        formulas[name] = f"where({on} <= t < {off}, {height}, 0)" if height else 0
        integrals[name] = height * (np.clip(times, on, off) - on)
    doses = near(random.integers(3))
    model = Model(
        duration=DURATION,
        max_age=DURATION + START + 2,
        half_width=1,
        law="exponential",
        rate=0,
        initial=f"where(a < {START}, 1 + 0.8 * cos(pi * x), 0)",
        doses=[Dose(time, 0.5) for time in doses],
        **formulas,
    )
    survival = 0.5 ** np.sum(doses <= times[:, None], axis=1)
    population = 2 * START * survival * np.exp(integrals["fertility"] - integrals["mortality"])
    spread = np.sqrt(1 / 3 - 1.6 * np.exp(-(np.pi**2) * integrals["diffusion"]) / np.pi**2)
    return model, times, np.stack([population, spread], axis=1)


@pytest.mark.parametrize("seed", [0, 2, 4])
def test_crowded_events_meet_the_tolerance(seed):
    model, times, truth = crowded_case(seed)
    result = simulate(model, times, observe="spread", tol=1e-3)
    assert not result.warnings
    np.testing.assert_allclose(result.values, truth, rtol=1e-3)
