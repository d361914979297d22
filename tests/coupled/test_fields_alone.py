"""Models with no cells, against closed forms."""

import numpy as np
import pytest

import fkjax
from fkjax.model.files import model_text, parse_model

ORAL = """
format = 3
[parameters]
ka = 1.5
ke = 0.1
[domain]
duration = 24
[fields.depot]
change = "-ka * depot"
[fields.central]
change = "ka * depot - ke * central"
[[doses]]
times = [0]
amount = 4
into = "depot"
[observables]
conc = "central / 2"
"""
TIMES = np.array([0.5, 2, 24])


def bateman(ka, ke=0.1):
    return 2 * ka / (ka - ke) * (np.exp(-ke * TIMES) - np.exp(-ka * TIMES))


def test_oral_absorption_follows_bateman():
    result = fkjax.simulate(parse_model(ORAL), TIMES)
    assert result.observables == ("depot", "central", "conc")
    np.testing.assert_allclose(result["conc"], bateman(1.5), rtol=1e-4)
    assert not result.warnings


def test_such_a_model_is_copied_and_written_without_cells():
    model = parse_model(ORAL).replace(duration=30)
    text = model_text(model)
    assert "format = 3" in text and "[equation]" not in text
    assert model_text(parse_model(text)) == text


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"doses": [fkjax.Dose([1], 0.5)]}, "kill: the model has no cells"),
        ({"observables": {"n": "count(total)"}}, "unknown name 'total'"),
        ({"max_age": 3}, "max_age: the model has no cells"),
        ({"rate": 0.1}, "initial: missing"),
    ],
)
def test_what_needs_cells_is_refused(changes, message):
    with pytest.raises(fkjax.InputError, match=message):
        fkjax.Model(duration=2, fields={"c": {"initial": 1}}, **changes)


def test_cells_cannot_be_observed():
    with pytest.raises(fkjax.InputError, match="no cells. Name one of depot, central, conc"):
        fkjax.simulate(parse_model(ORAL), observe=["population"])


def test_a_field_in_space_is_stored_and_drawn(cli, tmp_path):
    (model := tmp_path / "heat.toml").write_text(
        "[domain]\nduration = 1\nextent = [0, 1]\n[fields.c]\ndiffusion = 0.1\n"
        'initial = "1 + cos(pi * x)"\n'
    )
    outputs = ["--out", str(tmp_path / "c.nc"), "--plot", str(tmp_path / "c.png"), "--json"]
    asked = ["simulate", str(model), "--times", "1", "--observe", "c:x=0.25", "--tol", "1e-3"]
    ran = cli(*asked, *outputs)
    assert ran.code == 0, ran.err
    exact = 1 + np.cos(np.pi / 4) * np.exp(-0.1 * np.pi**2)
    assert ran.json["c:x=0.25"] == pytest.approx([exact], rel=1e-3)
    assert (tmp_path / "c.png").exists() and (tmp_path / "c.nc").exists()
