"""Command lines that use every flag: their exit codes, their JSON and the files they write."""

import os
import subprocess
import sys
from pathlib import Path

import jax
import pytest

import fkjax
from tests.release import truths
from tests.release.outputs import outcome_of, table

EXACT = {"rtol": 1e-8, "atol": 1e-9}
FITTED = {"rtol": 5e-3, "atol": 1e-3, "free": ["profile", "min", "max"]}  # see test_fitting.py
REFINED = {"rtol": 2e-3, "free": ["resolution"]}

# A classical curve has a closed form, so it takes any resolution at no cost.
VOLUMES = "--method volumes --tol 0.01 --steps 8 --cells 8"
MICE = "mice.csv --value volume --sd none"
READING = (
    "mice.csv --time day --value volume --subject mouse --where group=control --layout long "
    "--sd scatter --detection-limit 1 --missing dead --decimal point --date-order dmy "
    "--encoding utf-8"
)
SEARCH = "--set V0=12 --free rho,K --noise-model additive --optimizer lm --starts 2 --seed 1"

LINES = {
    "init": ("init logistic", EXACT),
    "init to a file": ("init exponential tiny.toml --force", EXACT),
    "simulate": (
        "simulate gompertz --times 0:60:3,70 --set rho=0.2 --set K=500 --noise 0.1 --seed 3 "
        "--out out.json --plot out.svg --view curves",
        EXACT,
    ),
    "simulate in single precision": (
        f"simulate logistic --float32 {VOLUMES} --out out.csv",
        {"rtol": 1e-5},
    ),
    "simulate to a tolerance": (
        "simulate tiny.toml --times 1 --observe population,spread,mean_age "
        "--method galerkin --tol 1e-3",
        REFINED,
    ),
    "simulate by volumes": (f"simulate dosed.toml --times 0.25,1 {VOLUMES} --out out.nc", EXACT),
    "simulate as published": (
        "simulate models/example1.toml --method published --steps 40 --modes 4 --times 0,0.5 "
        "--plot out.gif --view heatmap",
        EXACT,
    ),
    "simulate a blow-up": (
        "simulate models/example1.toml --method published --steps 20 --set D0=1 --times 0,10",
        EXACT,
    ),
    "fit": (f"fit gompertz {MICE} --profile --forecast 30,40", FITTED),
    "fit a solved model": (
        "fit dosed.toml results/tiny.csv --free rho --where observable=population "
        f"--intervals {VOLUMES}",
        FITTED,
    ),
    "fit each": (f"fit gompertz {MICE} --each --forecast 30 --out out", FITTED),
    "fit with options": (f"fit gompertz {READING} {SEARCH} --no-intervals {VOLUMES}", FITTED),
    "compare": (f"compare {MICE} gompertz exponential --no-intervals --out out", FITTED),
    "compare with options": (
        f"compare {READING} gompertz {SEARCH} --each --profile --intervals {VOLUMES}",
        FITTED,
    ),
    "sensitivity": (f"sensitivity gompertz --vary rho --vary K {VOLUMES} --out out.csv", EXACT),
    "sensitivity --fisher": (
        "sensitivity gompertz --fisher --times 5,20,60 --observe population --set V0=2 --noise 2 "
        "--noise-model additive --out out.csv --plot out.pdf",
        EXACT,
    ),
    "sensitivity --global": (
        "sensitivity gompertz --global --times 10,30 --vary rho=0.05:0.2,K --samples 64 --seed 1 "
        "--devices 1 --out out.json",
        {"rtol": 1e-6, "atol": 1e-9},
    ),
    "sensitivity --fields": (
        "sensitivity tiny.toml --fields --segments 2 --times 1 --steps 8 --cells 8 --tol 0.5",
        EXACT,
    ),
    "design": ("design gompertz -n 3 --times 5,10,20,40,60", EXACT),
    "design with options": (
        "design gompertz --count 3 --free rho,K --times 5,10,20,40,60 --distinct --set V0=2 "
        f"--observe population --noise 3 --noise-model additive {VOLUMES} --out out.csv "
        "--plot out.svg",
        EXACT,
    ),
    "sweep": (
        "sweep gompertz --vary rho=0.05:0.2:2 --vary K=100:1000:4:log --times 10,30 --chunk 4 "
        f"--observe population {VOLUMES} --out out.csv --plot out.svg",
        EXACT,
    ),
    "sweep of invalid members": ("sweep gompertz --vary V0=-1,1 --times 10,30", EXACT),
    "unknown command": ("absent", EXACT),
    "unknown flag": ("simulate gompertz --absent", EXACT),
    "unknown model": ("simulate absent", EXACT),
    "init over a file": ("init gompertz tiny.toml", EXACT),
    "fit that fails": (f"fit gompertz {MICE} --set V0=0 --free rho,K", EXACT),
}


AT_A_FIXED_RESOLUTION = ("simulate by volumes", "fit a solved model", "sensitivity --fields")


@pytest.mark.parametrize("name", LINES)
def test_command(pin, cli, name):
    line, closeness = LINES[name]

    def converged(count):
        Path("out.nc").unlink(missing_ok=True)
        return outcome_of(cli, truths.refined(line, count))

    truth = {"converged": converged} if name in AT_A_FIXED_RESOLUTION else {}
    pin(name, outcome_of(cli, line), **closeness, **truth)


@pytest.mark.skipif(not os.environ.get("FKJAX_TEST_DEMO"), reason="slow; set FKJAX_TEST_DEMO=1")
def test_demo(pin, cli):
    free = ["fits", "estimates.json", "estimates.csv", "model.toml"]
    pin("demo", outcome_of(cli, "demo --out out --seed 0"), rtol=1e-3, free=free)


@pytest.mark.parametrize(
    "line",
    [
        "sensitivity gompertz --modes 6",
        "design gompertz --modes 6",
        "sweep gompertz --samples 4 --modes 6",
        f"fit gompertz {MICE} --modes 6",
        f"compare {MICE} gompertz --modes 6",
        f"compare {MICE} gompertz --sheet growth",
        f"fit gompertz {MICE} --sheet growth",
    ],
)
def test_a_flag_that_does_not_apply_is_named_in_the_error(cli, line):
    outcome = cli(*line.split(), "--method", "volumes", "--json")
    flag = line.split()[-2].removeprefix("--")
    assert outcome.code == 2 and flag in outcome.json["error"]


def test_data_prints_csv(pin, cli):
    pin("data", table(cli("data", *READING.split()).out))


@pytest.mark.parametrize("flags", ["--distributed", "--join node1:7000,0,1"])
def test_a_sweep_joins_other_processes(pin, cli, monkeypatch, flags):
    joined = []
    monkeypatch.setattr(jax.distributed, "initialize", lambda **given: joined.append(given))
    pin(flags, outcome_of(cli, f"sweep gompertz --samples 4 --times 10,30 {flags}"), **EXACT)
    assert len(joined) == 1


def test_the_module_runs_as_a_program():
    command, root = [sys.executable, "-m", "fkjax"], Path(fkjax.__file__).parents[1]
    version = subprocess.run([*command, "--version"], cwd=root, capture_output=True, text=True)
    assert (version.returncode, version.stdout) == (0, f"fkjax {fkjax.__version__}\n")
    assert subprocess.run([*command, "absent"], cwd=root, capture_output=True).returncode == 2
