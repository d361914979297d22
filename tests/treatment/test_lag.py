"""A lag delays the doses that come from the data, and can be fitted."""

import numpy as np
import pytest

import fkjax


def test_the_lag_of_recorded_doses_is_recovered(tmp_path):
    def level(time, given):
        since = time - 0.7 - np.array(given)
        return np.sum(5 * (np.exp(-0.3 * since) - np.exp(-2 * since)) * 2 / 1.7, where=since > 0)

    rows = ["subject,time,amount,value,observable"]
    for subject, given in {"A": [0], "B": [0, 3]}.items():
        rows += [f"{subject},{time},5,," for time in given]
        for number, time in enumerate([1, 1.5, 2, 3.5, 4, 5, 8]):
            rows.append(f"{subject},{time},,{level(time, given) + 1e-4 * (-1) ** number},drug")
    (tmp_path / "levels.csv").write_text("\n".join(rows))
    model = fkjax.Model(
        duration=8,
        parameters={"delay": 0.2, "k": 0.5},
        bounds={"delay": (0, 2), "k": (0.01, 1.5)},
        fields={"gut": {"change": "-2 * gut"}, "drug": {"change": "2 * gut - k * drug"}},
        doses=[{"into": "gut", "lag": "delay"}],
    )
    data = fkjax.read_data(tmp_path / "levels.csv")
    (fit,) = fkjax.fit(model, data, noise_model="additive", intervals=False).fits
    found = {name: each.estimate for name, each in fit.parameters.items()}
    assert found == pytest.approx({"delay": 0.7, "k": 0.3}, rel=1e-3)
