"""The accuracy study's models say what their references solve, and its runner counts honestly."""

import csv
import tomllib
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

import fkjax
from experiments.accuracy import report, store, study, truth
from experiments.accuracy.__main__ import main
from experiments.accuracy.measure import TOLERANCE, load, measure
from experiments.accuracy.models import SINGLE, TEMPLATES, random_case
from experiments.accuracy.references import cohorts, division, gompertz, mixed, tissue

FUNCTIONS = {"exp": np.exp, "sin": np.sin, "floor": np.floor, "mod": np.mod, "where": np.where}


def coefficients(problem, t, a, x):
    """What a reference takes each key of a model file to be, at one point."""
    match problem:
        case tissue.Product(in_age, in_space):
            age, space = (coefficients(part, t, a, x) for part in (in_age, in_space))
            assert (space["law"], space["rate"], space["mortality"]) == ("exponential", 0, 0)
            return space | age | {"initial": age["initial"] * space["initial"]}
        case gompertz.Problem():
            own = {"law": "gompertz", "diffusion": problem.diffusion(t, a), "dimension": 1}
            own["mortality"] = problem.mortality(a) if problem.mortality else 0
            for key, data, s in [("initial", problem.initial, a), ("newborn", problem.newborn, t)]:
                own[key] = np.exp(data.log_amplitude(s) + data.log_shape(x)) if data else 0
        case mixed.Mixed():
            own = {"mortality": problem.drug.kill(t)}
        case tissue.Tissue(width=width):
            seeds = {"inside": abs(x) < width, "outside": abs(x) > width}
            shape = seeds.get(problem.seed, np.exp(-0.5 * (x / width) ** 2))
            own = {"mortality": problem.drug.kill(t), "initial": problem.height * shape}
        case division.Division(drug_ages=(low, high)):
            dividing = problem.rate * (a > problem.cycle)
            own = {"law": "exponential", "rate": 0, "fertility": 2 * dividing}
            own["mortality"] = dividing + problem.death + problem.drug.kill(t) * (low < a < high)
            own["initial"] = problem.initial(a)
            own["kill"] = problem.kills[np.searchsorted(problem.phases, a)]
        case cohorts.Cohorts(space=space):
            own = {key: getattr(problem, key)(a) for key in ("mortality", "fertility", "initial")}
            own["kill"] = problem.kill(a) if problem.kill else 0
            if space:
                own |= vars(space)
                own["initial"] *= np.exp(-0.5 * (x / space.width) ** 2)
    return vars(problem) | own


@pytest.mark.parametrize("name", TEMPLATES)
def test_model_files_say_what_the_references_solve(name):
    generator = np.random.default_rng(0)
    seeds = [seed for seed in range(180) if random_case(seed).template.name == name]
    assert load(random_case(seeds[0])).parameters.keys() == random_case(seeds[0]).parameters.keys()
    for case in map(random_case, seeds[:3]):
        model, problem = tomllib.loads(case.text), case.problem()
        domain, (doses,) = model["domain"], model.get("doses", [{"times": [], "kill": 0}])
        size = domain.get("radius") or domain.get("half_width", 0)
        dimension = {"disc": 2, "ball": 3}.get(domain.get("shape"), int(size > 0))
        assert len(case.times) == case.template.outputs
        assert min(case.times) > 0 and max(case.times) <= domain["duration"]
        written = dict.fromkeys(["mortality", "fertility", "newborn", "diffusion"], 0)
        written |= model["equation"] | {"kill": doses["kill"]}
        law = written.pop("law")
        codes = {key: compile(str(f).replace("^", "**"), key, "eval") for key, f in written.items()}
        for t, a, x in generator.random((40, 3)) * [
            domain["duration"],
            domain.get("max_age", 0),
            1,
        ]:
            x = size * x**2
            meant = coefficients(problem, t, a, x)
            names = FUNCTIONS | model["parameters"] | {"t": t, "a": a, "x": x, "r": x, "pi": np.pi}
            for key, code in codes.items():
                assert eval(code, names) == pytest.approx(meant.get(key, 0), 1e-9, 1e-300), key
        assert meant["law"] == law and list(meant.get("dose_times", [])) == doses["times"]
        assert meant.get("max_age") == domain.get("max_age")
        assert meant.get("radius", meant.get("half_width", 0)) == size
        assert meant.get("dimension", 0) == dimension


@pytest.mark.parametrize("first", [0, 10_000, 777])
def test_any_range_of_seeds_has_the_same_mix(first):
    cases = [random_case(seed) for seed in range(first, first + 600)]
    assert {case.template.name for case in cases[:60]} == set(TEMPLATES)
    assert Counter(case.template.kind for case in cases)["gompertz"] == 300
    assert 220 <= sum(len(case.times) == 1 for case in cases) <= 260
    differentiated = [case.template.kind for case in cases if case.is_differentiated]
    assert len(differentiated) == 100 and set(differentiated) == set(SINGLE.kinds)
    assert cases[7].text == random_case(first + 7).text != random_case(first + 67).text


@pytest.mark.parametrize("seed", [32445, 34343], ids=["at a wall", "at the onset of births"])
def test_a_derivative_whose_error_changes_sign_between_two_grids(tmp_path, seed):
    case = random_case(seed)
    row = measure(case, store.reference(tmp_path, case, True))
    assert row["error"] <= TOLERANCE and not row["warnings"]


def test_an_estimate_that_a_finer_run_belies_is_not_kept(tmp_path):
    case = random_case(36457)
    row = measure(case, store.reference(tmp_path, case))
    assert row["error"] <= TOLERANCE and not row["warnings"]


def test_a_reference_is_kept_until_its_model_changes(tmp_path, monkeypatch):
    case = random_case(1)
    first = store.reference(tmp_path, case)
    monkeypatch.setattr(store, "true_values", lambda case: {"values": "new"})
    assert store.reference(tmp_path, case) == first
    assert store.reference(tmp_path, replace(case, times=(1.0,))) == {"values": "new"}


def test_a_run_resumes_until_the_source_changes(tmp_path, monkeypatch, capsys):
    arguments = ["--out", str(tmp_path), "--count", "120", "--kinds", "doses-weekly"]
    monkeypatch.setattr(store, "commit", lambda _: "abc1234")
    main([*arguments, "--derivatives"])
    assert "Of 2 models, 100.0% are within" in capsys.readouterr().out
    with (tmp_path / "accuracy-derivatives-models.csv").open() as file:
        rows = [(row["seed"], row["commit"]) for row in csv.DictReader(file)]
    assert rows == [("49", "abc1234"), ("109", "abc1234")]
    monkeypatch.setattr(study, "measure", lambda *_: pytest.fail("solved again"))
    monkeypatch.setattr(report, "write", lambda *_: None)
    main([*arguments, "--derivatives"])
    digest = store.source_digest
    monkeypatch.setattr(store, "source_digest", lambda of: "new" if of is fkjax else digest(of))
    monkeypatch.setattr(store, "true_values", lambda _: pytest.fail("reference made again"))
    with pytest.raises(pytest.fail.Exception, match="solved again"):
        main([*arguments, "--derivatives"])


def test_a_reference_that_misses_its_accuracy_is_no_pass(monkeypatch):
    monkeypatch.setattr(truth, "VALUE_ACCURACY", 1e-17)
    assert not truth.true_values(random_case(7))["sound"]
    good = {"error": 1e-5, "warnings": "", "capped": False, "reference_sound": True, "seconds": 1}
    changes = [{}, {"reference_sound": False}, {"error": 2e-4}, {"error": np.inf}]
    changes.append({"error": 1e-2, "warnings": "the cap", "capped": True})
    found = report.summary([good | change for change in changes])
    counts = ["models", "within", "capped", "quietly off", "quietly 5x off", "unsound references"]
    assert [found[key] for key in counts] == [5, 1, 1, 2, 1, 1]


def test_show_prints_a_model_file_with_its_values(tmp_path, capsys):
    main(["--out", str(tmp_path), "--show", "3", "--derivatives"])
    text, case = capsys.readouterr().out, random_case(3)
    assert tomllib.loads(text)["parameters"] == case.parameters
    assert f"# population: {truth.true_values(case)['values'][0][0]:.9g}, " in text
    assert "# d ln mean_age / d ln cycle: " in text
