"""Whole commands, from the start of Python to its exit. A second run finds its programs cached."""

import json
import sys
import tempfile
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from experiments.benchmarks import samples
from experiments.benchmarks.peers.example import TIMES
from experiments.benchmarks.rows import Compilation, Target, at_most, duration, faster, verdict
from experiments.benchmarks.timing import FKJAX, command, fastest
from fkjax.report.files import csv_text, write_text

_IMPORTS = """
import sys
from fkjax.cli.main import run
run(["--help"])
print("Imported:", *sorted({"jax", "pandas"} & set(sys.modules)))
"""


def measure(quick):
    shown = command(sys.executable, "-c", _IMPORTS)
    heavy = shown.output.rpartition("Imported:")[2].split()
    result = f"imports {' and '.join(heavy) or 'neither'}"
    target = "imports neither JAX nor pandas"
    yield Target("`fkjax --help`", duration(shown.seconds), result, target, verdict(not heavy))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if find_spec("lmfit"):
            yield from _each(folder, 20 if quick else 1000, repeats=1 if quick else 2)
        if quick:
            return
        if find_spec("lmfit"):
            yield from _example(folder)
        for model in ("example1", "spheroid"):
            simulate = partial(command, *FKJAX, "simulate", model, programs=folder / model)
            times = [duration(simulate().seconds) for _ in range(2)]
            yield Compilation(f"`fkjax simulate {model}`", *times)


def _script(name, data):
    return partial(command, sys.executable, "-m", f"experiments.benchmarks.peers.{name}", data)


def _estimates(fit):
    return {name: found["estimate"] for name, found in fit["parameters"].items()}


def _example(folder):
    data = folder / "example.csv"
    write_text(data, csv_text(("time", "value"), zip(TIMES, samples.noisy_example(), strict=True)))
    options = ("--free", "rho,log_capacity", "--set", "rho=0.3", "--set", "log_capacity=0.5")
    fit = partial(
        command, *FKJAX, "fit", "example1", data, *options, "--json", programs=folder / "fit"
    )
    first = fit()
    ours, theirs = fastest(fit, _script("lmfit_example", data), repeats=3)
    found = _estimates(json.loads(ours.output)["fits"][0])
    for name, estimate in json.loads(theirs.output).items():
        np.testing.assert_allclose(found[name], estimate, rtol=1e-3)
    work = "`fkjax fit` on Example 1, second run, against the lmfit script"
    yield at_most(work, ours.seconds, theirs.seconds, 1.5)
    yield Compilation("`fkjax fit example1`", duration(first.seconds), duration(ours.seconds))


def _each(folder, count, repeats):
    data, series = folder / "series.csv", samples.ragged_series(count)
    rows = [(name, *row) for name, both in series.items() for row in zip(*both, strict=True)]
    write_text(data, csv_text(("subject", "time", "value"), rows))
    fit = partial(
        command, *FKJAX, "fit", "gompertz", data, "--each", "--json", programs=folder / "each"
    )
    first = fit()
    sides = fit, partial(fit, "--no-intervals"), _script("lmfit_each", data)
    ours, plain, theirs = fastest(*sides, repeats=repeats)
    work = f"`--each` on {count:,} ragged series"
    yield faster(f"{work}, second run, against an lmfit loop", ours.seconds, theirs.seconds, 3)
    yield faster("The same with `--no-intervals`, as lmfit's", plain.seconds, theirs.seconds, 3)
    yield Compilation(work, duration(first.seconds), duration(ours.seconds))

    def misfit(subject, estimates):
        days, values = series[subject]
        return np.sum((samples.log_gompertz(days, **estimates) - np.log(values)) ** 2)

    peer = json.loads(theirs.output)
    fits = {fit["subject"]: _estimates(fit) for fit in json.loads(ours.output)["fits"]}
    excess = np.array([misfit(name, fits[name]) / misfit(name, peer[name]) - 1 for name in series])
    worse, better = np.sum(~(excess <= 1e-6)), np.sum(excess < -1e-6)
    measured, result = "sums of squares, to 1e-6", f"{worse} worse, {better} better"
    yield Target("Those fits, against lmfit's", measured, result, "none worse", verdict(not worse))
