"""Model files with populations, fields, definitions and tables."""

import pickle

import jax
import numpy as np
import pytest
import xarray

import fkjax
from fkjax import InputError
from fkjax.data.doses import DoseRecords
from fkjax.model.files import model_text, parse_model
from fkjax.model.inputs import Subject, for_subject, stacked
from fkjax.model.model import is_coupled, is_curve
from fkjax.model.validation import check_model
from fkjax.solver.observables import parse_observables

TEXT = """\
format = 2
[parameters]
k = { value = 2, min = 0.1, max = 10 }
[domain]
duration = 6
extent = [0, 2]
[definitions]
room = "1 - total"
[tables.start]
x = [0, 1, 2]
value = [0.4, 0.1, 0]
[populations.cycling]
max_age = 4
mortality = "0.5 * drug"
initial = "start * exp(-a)"
[populations.resting]
law = "0.1 * u * room"
initial = 0
[[transfers]]
from = "cycling"
to = "resting"
rate = "k * (a > 0.7) * oxygen"
[fields.drug]
change = "-3 * drug"
[fields.oxygen]
diffusion = 1
change = "-4 * total * oxygen"
wall = 1
steady = true
[[doses]]
times = [2, 3]
into = "drug"
amount = 1.5
[observables]
marker = "0.1 * count(cycling)"
"""
INLINE = "x = [0, 1, 2]\nvalue = [0.4, 0.1, 0]"


def test_a_model_survives_writing_copying_and_pickling():
    model = parse_model(TEXT)
    for other in (
        parse_model(model_text(model)),
        model.replace(),
        pickle.loads(pickle.dumps(model)),
    ):
        assert jax.tree.structure(other) == jax.tree.structure(model)
    changed = model.replace(definitions={"room": "2 - total"})
    assert changed.populations["resting"].law != model.populations["resting"].law


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "0.5 * drug",
            "0.5 * drugs",
            r"cycling\] mortality: unknown name 'drugs'. Did you mean 'drug'",
        ),
        ('"1 - total"', '"1 - used"\nused = "room / 2"', "circle: room uses used uses room"),
        ('"1 - total"', '"1 - totl"', r"\[definitions\] room: unknown name 'totl'"),
        ("[fields.drug]", "[fields.k]", r"\[fields\] k: \[parameters\] has that name too"),
        ("marker =", "spread =", "cannot use this name"),
        ("[0, 1, 2]", "[0, 2, 1]", r"\[tables.start\] x: point 3 is 1, after 2"),
        ("[0.4, 0.1, 0]", "[0.4, 0.1]", "2 values for 3 points"),
        ("[0.4, 0.1, 0]", "[0.4, -0.1, 0]", r"cycling\] initial: it is -"),
        ("x = [0, 1, 2]", "y = [0, 1, 2]", "runs along y"),
        (INLINE, 'file = "absent.csv"', "absent.csv: no such file"),
        ('to = "resting"', 'to = "restin"', r"1 to: there is no population 'restin'. Did you"),
        ('from = "cycling"', 'from = "resting"', "rate: unknown name 'a'. Only the formulas"),
        ('to = "resting"', "", r"\[\[transfers\]\] 1 to: missing"),
        ('into = "drug"', 'into = "oxygen"', "oxygen is steady"),
        ("amount = 1.5", "", "amount: missing"),
        ("diffusion = 1\n", "", "wall: it needs diffusion"),
        ("* total * oxygen", "* (oxygen > 0.1)", "jumps with a steady field"),
        ("initial = 0\n", 'initial = "cycling"\n', "not known before the start"),
        ("count(cycling)", "count(2 * cyclin)", "unknown name .cyclin."),
        ("extent = [0, 2]", "extent = [2, 0]", "not a range"),
        ("duration = 6", "duration = 6\nmax_age = 3", "has its own"),
        ("[definitions]", "[equation]\ninitial = 1\n[definitions]", "case of one population"),
        ('into = "drug"', 'into = "resting"', "cannot add cells"),
        ("(a > 0.7)", "(a > 0.7 && a < 1)", "Join tests with and"),
        ("(a > 0.7)", "if(a > 0.7, 1, 0)", "Did you mean 'where'"),
        ("steady = true", 'steady = "yes"', "steady: expected true or false"),
    ],
)
def test_faults_are_named_with_their_place(old, new, message):
    assert TEXT.count(old) == 1
    with pytest.raises(InputError, match=message):
        check_model(parse_model(TEXT.replace(old, new)))


def test_callables_of_the_state_are_checked_for_jumps_and_for_tracing():
    given = {"duration": 30, "law": "exponential", "rate": 0.1, "initial": 1}
    model = fkjax.Model(mortality=lambda t, total: total * (t > 10), **given)
    assert "mortality jumps near t = " in check_model(model)[0]
    for untraceable in (lambda total: 0.1 if total > 50 else 0, lambda t: np.exp(-t)):
        with pytest.raises(InputError, match="mortality: JAX cannot trace"):
            check_model(fkjax.Model(mortality=untraceable, **given))


def test_definitions_cannot_blow_up():
    doubling = {f"d{n}": f"d{n + 1} + d{n + 1}" for n in range(40)} | {"d40": "1"}
    with pytest.raises(InputError, match="too long"):
        fkjax.Model(duration=1, law=0, initial="d0", definitions=doubling)


def test_old_files_keep_a_parameter_called_total():
    text = "[parameters]\ntotal = 9\n[domain]\nduration = 1\n[equation]\nrate = 1\ninitial = 1\n"
    model = parse_model(text + 'capacity = "total"')
    assert is_curve(model) and not is_coupled(model) and "format = 1" in model_text(model)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("x,value\n0,0.4\n1,0.1\n2,0\n", "utf-8"),
        ('"Density";"x (mm)"\r\n0,4;0\r\n0,1;1\r\n0;2\r\n;\r\n', "utf-8-sig"),
        ("# measured\nX\tvalue\n0\t4e-1\n1\t0.1\n2\t0", "utf-16"),
    ],
)
def test_a_table_comes_from_a_file_beside_the_model(text, encoding, tmp_path):
    (tmp_path / "start.csv").write_bytes(text.encode(encoding))
    (tmp_path / "model.toml").write_text(TEXT.replace(INLINE, 'file = "start.csv"'))
    assert model_text(fkjax.load_model(tmp_path / "model.toml")) == model_text(parse_model(TEXT))


def test_a_comma_that_may_mark_thousands_is_refused(tmp_path):
    (tmp_path / "start.csv").write_text("x\tvalue\n0\t950\n1\t1,200\n")
    with pytest.raises(InputError, match="line 3: the comma in 1,200"):
        parse_model(TEXT.replace(INLINE, 'file = "start.csv"'), tmp_path)


def test_a_grid_comes_from_netcdf_and_is_linear_between_its_points(tmp_path):
    x, y = np.array([0.0, 1, 3]), np.array([-1.0, 1])
    grid = xarray.DataArray(np.outer(y + 2, x), {"y": y, "x": x}, name="cells")
    grid.to_netcdf(tmp_path / "grid.nc", engine="h5netcdf")
    tables = {"grid": {"file": tmp_path / "grid.nc"}}
    model = fkjax.Model(duration=1, half_width=[4, 4], law=0, initial="grid", tables=tables)
    at = {"x": np.array([2.0, 4.0]), "y": np.array([0.5, -3.0])}
    assert parse_model(model_text(model)).initial(at, np).tolist() == [5.0, 3.0]


def test_labels_name_populations_fields_and_observables():
    labels = "cycling,resting:x=1,density:cycling:a=2,oxygen:x=0.5,marker"
    assert [each.label for each in parse_observables(parse_model(TEXT), labels)] == [
        *("population:cycling", "density:resting:x=1", "density:cycling:age=2"),
        *("oxygen:x=0.5", "marker"),
    ]
    for label, message in {"mean_age:resting": "resting has no max_age", "drugs": "'drug'"}.items():
        with pytest.raises(InputError, match=message):
            parse_observables(parse_model(TEXT), label)


def test_each_subject_brings_its_start_and_its_doses():
    text = TEXT.replace(INLINE, 'measured = "density"').replace("times = [2, 3]\n", "")
    model = parse_model(text.replace("1.5", '"amount / k"'))
    subjects = [
        Subject(DoseRecords([1, 2], [4, 6]), {"start": ([0, 2], [1, 3])}),
        Subject(None, {"start": ([0, 0.5, 2], [0, 1, 1])}),
    ]
    own = parse_model(model_text(for_subject(model, subjects[0])))
    assert [(dose.times, dose.amount(own.parameters, np)) for dose in own.doses] == [
        ((1,), 2),
        ((2,), 3),
    ]
    shared, inputs = stacked(model, subjects)
    at = {"x": 0.25, "a": 0.0}
    starts = [{name: values[i] for name, values in inputs.items()} for i in (0, 1)]
    assert [shared.populations["cycling"].formulas["initial"](at | s, np) for s in starts] == [
        1.25,
        0.5,
    ]
    with pytest.raises(InputError, match="only a fit can measure it"):
        fkjax.simulate(model)
