import contextlib
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fkjax import Dose, InputError, Model, load_model
from fkjax.model.built_in import built_in_names, built_in_text
from fkjax.model.files import model_text, parse_model
from fkjax.model.validation import check_model, checked

BUILT_IN = built_in_names()
TEXT = re.sub(r"# (\[\[doses|times|kill)", r"\1", built_in_text("example1"))


@pytest.mark.parametrize("text", [*map(built_in_text, BUILT_IN), TEXT], ids=[*BUILT_IN, "doses"])
def test_built_in_models_are_sound_and_survive_being_written(text):
    model = parse_model(text)
    assert check_model(model) == []
    written = parse_model(model_text(model))
    np.testing.assert_equal(written.parameters, model.parameters)  # some are arrays
    assert vars(written) | {"parameters": None} == vars(model) | {"parameters": None}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, ending):
    (tmp_path / "m.toml").write_bytes(TEXT.replace("\n", ending).encode(encoding))
    assert vars(load_model(tmp_path / "m.toml")) == vars(parse_model(TEXT))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("diffusion =", "difusion =", "unknown key 'difusion'. Did you mean 'diffusion'"),
        (
            'rate = "rho"',
            'rate = "rh0"',
            r"\[equation\] rate: unknown name 'rh0'. Did you mean 'rho'",
        ),
        ('rate = "rho"', 'rate = "y"', "has only a, t, x"),
        ('rate = "rho"', "", "rate: missing"),
        ('rate = "rho"', "rate = rho", "not valid TOML"),
        ('rate = "rho"', "rate = true", "expected a number or a formula"),
        ('rate = "rho"', 'rate = "rho"\nmax_age = 3', r"belongs under \[domain\]"),
        ('"gompertz"', '"gomperz"', "Did you mean 'gompertz'"),
        ("format = 1", "format = 4", "Upgrade fkjax"),
        ("value = 0.5", "value = 50", "rho: the value 50.0 is outside its bounds"),
        ("min = 0.01", "min = 11", "min 11 is not below max 10"),
        ("D0 = {", "a = {", "cannot use this name"),
        ("duration = 10", "duration = -1", "finite positive"),
        ("duration = 10", "duration = nan", "finite positive"),
        ("max_age = 12", "", "newborn: it needs ages"),
        ("half_width = 1", "half_width = [1, 1, 1, 1]", "at most 3"),
        ("half_width = 1", "radius = 1", "needs shape"),
        ("times = [3, 4]", "times = [3, 40]", "from 0 to the duration"),
        ("[[doses]]", "[doses]", "double brackets"),
        ("(a - 0.15)", "(t - 0.15)", "holds at t = 0"),
        ('"D0 * (1', '"-D0 * (1', r"diffusion: it is -0.03 at a = .*non-negative"),
        ('"exp(log_capacity)"', '"0"', "capacity: it is 0, but it must be positive"),
        ('initial = "', 'initial = "x * ', r"initial: it is -.* at a = .*, x = -0.99"),
        ('"1 / (12 - a)"', '"sqrt(6 - a)"', "mortality: it is not a number at a = 6"),
        ('kill = "0.8', 'kill = "80', "kill: it is .* a fraction from 0 to 1"),
    ],
)
def test_faults_are_named_with_their_place(old, new, message):
    assert old in TEXT
    with pytest.raises(InputError, match=message):
        check_model(parse_model(TEXT.replace(old, new, 1)))


VALUES = ["0", "-1", "1e400", "nan", "inf", "true", '""', '"x"', '"1/0"', "[]", "[1, 2]", "[[1]]"]
VALUES += ["[[1], 2]", '["a"]', "{}", "{ value = [] }", "2020-01-01", "1" + "0" * 400]
VALUES += ['{ value = 1, min = "a" }', "{ value = 1, max = [1] }", "{ value = 1, scale = [] }"]
ASSIGNMENTS = [line for line in TEXT.splitlines() if re.match(r"\w+ = ", line)]


@settings(derandomize=True, deadline=None, database=None, max_examples=500)
@given(st.sampled_from(ASSIGNMENTS), st.sampled_from(VALUES))
def test_any_value_for_any_key_is_refused_or_gives_a_model_that_can_be_written(line, value):
    model = None
    with contextlib.suppress(InputError):
        candidate = parse_model(TEXT.replace(line, f"{line.split()[0]} = {value}"))
        check_model(candidate)
        model = candidate
    assert model is None or vars(parse_model(model_text(model))) == vars(model)


def test_files_that_cannot_be_read(tmp_path):
    (tmp_path / "latin.toml").write_bytes(b'\ntitle = "caf\xe9"')
    for source, message in [
        ("exampel1", "Did you mean 'example1'"),
        (tmp_path / "absent.toml", "no such file"),
        (tmp_path, "cannot read it"),
        (tmp_path / "latin.toml", "line 2 is not UTF-8"),
    ]:
        with pytest.raises(InputError, match=message):
            load_model(source)


def test_a_model_is_a_pytree_of_its_parameters():
    model = load_model("example1")
    doubled = jax.tree.map(lambda value: 2 * value, model)
    assert doubled.parameters == {"rho": 1.0, "log_capacity": 2.0, "D0": 0.06}
    assert doubled.bounds == model.bounds


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"diffusion": lambda age: age}, "unknown name 'age'"),
        ({"law": lambda u: 1 + u}, "zero where u is zero"),
        ({"initial": lambda x: jnp.ones(3)}, "one value for each point"),
        ({"doses": [(1, 0.5)]}, "fkjax.Dose"),
    ],
)
def test_faults_in_python_models(changes, message):
    with pytest.raises(InputError, match=message):
        check_model(load_model("example1").replace(**changes))


@pytest.mark.parametrize(
    ("changes", "doubt"),
    [
        ({"initial": lambda x: jnp.where(x < 0.3, 1.0, 0.5)}, "jumps near x = 0.3"),
        ({"initial": lambda x: jnp.exp(-1000 * x**2)}, "underflows"),
        ({"law": "exponential"}, "capacity has no effect"),
        ({"initial": lambda x: jnp.tanh(50 * x) + 1}, None),
        ({"doses": [Dose([0.2, 0.8], lambda t: 0.5 * (t > 0.5))]}, None),
    ],
)
def test_doubtful_models_draw_a_warning(float64, changes, doubt):
    model = Model(duration=1, half_width=1, rate=1, capacity=1, initial=1).replace(**changes)
    assert [doubt in text for text in check_model(model)] == ([True] if doubt else [])


def _dividing(rate):
    division = {"from": "cells", "to": "cells", "rate": rate, "offspring": 2}
    return {"populations": {"cells": {"max_age": 18, "initial": 1}}, "transfers": [division]}


STILL = {"law": "exponential", "rate": 0, "initial": 1}
PROFILE = {"tables": {"start": {"x": [0, 500, 1000, 1900], "value": [1, 0, 0, 1]}}}


@pytest.mark.parametrize(
    ("parts", "doubt"),
    [
        (STILL | {"max_age": 18, "fertility": "where(a > 19, 2, 0)"}, "Raise max_age"),
        (STILL | {"max_age": 18, "fertility": "where(a > 17, 2, 0)"}, None),
        (STILL | {"max_age": 18, "fertility": "0 * a"}, None),
        (_dividing("a > 19"), "[[transfers]] 1 rate is 0 at every age"),
        (_dividing("a > 17"), None),
        (STILL | PROFILE | {"initial": "start", "extent": [0, 1.9]}, "units agree"),
        (STILL | PROFILE | {"initial": "start", "extent": [0, 950]}, None),
    ],
)
def test_parts_that_the_domain_never_reaches_draw_a_warning(parts, doubt):
    _, doubts = checked(Model(duration=100, **parts), None)
    assert [doubt in text for text in doubts] == ([True] if doubt else [])
