"""A program that studies a model."""

from functools import cache

import pytest

import fkjax
from tests.release import truths
from tests.release.outputs import dataset, opened

SHARED = {"parameters": {"V0": 2}, "method": "auto", "tol": 1e-3, "observe": "population"}
SHARED |= {"progress": lambda description, done, total: None}


@pytest.fixture
def curve():
    return fkjax.load_model("gompertz")


@pytest.fixture
def pin_result(pin):
    """Pin a result and the files that `save` makes of it, and draw it."""

    def saved(result, file):
        fkjax.save(result, file)
        return opened(file)

    def check(name, result, rtol, free=("method",), converged=None):
        pin(name, result, rtol, 1e-9, free, converged)
        for file in (f"{name}.csv", f"{name}.json"):
            truth = converged and (lambda count, file=file: saved(converged(count), file))
            pin(file, saved(result, file), rtol, 1e-9, converged=truth)
        assert fkjax.plot(result).axes

    return check


def test_local_sensitivity(pin, pin_result, curve):
    result = fkjax.local_sensitivity(model=curve, times=[5, 20, 60], vary=["rho", "K"], **SHARED)
    pin_result("local", result, 1e-8)
    information = result.information(noise=2, noise_model="additive", free=["rho", "K"])
    pin("information", information, 1e-8)
    weights, std_error, determined = information.combinations[0]
    pin("combination", [weights, std_error, determined], 1e-8)


def test_field_sensitivity(pin, pin_result):
    def maps(method):
        options = SHARED | {"parameters": {"rho": 0.7}, "method": method, "tol": 0.5}
        return fkjax.field_sensitivity(fkjax.load_model("tiny.toml"), time=1, segments=2, **options)

    def effect(result):
        return result.maps["mortality"].effect(change="0.1 * a")

    result, converged = maps(fkjax.Volumes(8, 8)), cache(lambda count: maps(truths.fine(count)))
    pin_result("fields", result, 1e-8, free=(), converged=converged)
    pin("effect", effect(result), converged=lambda count: effect(converged(count)))


def test_global_sensitivity(pin_result, curve):
    ranges = {"rho": (0.05, 0.2), "K": None}
    result = fkjax.global_sensitivity(
        model=curve, times=[10, 30], vary=ranges, samples=64, seed=1, **SHARED
    )
    pin_result("global", result, 1e-6)


def test_design_times(pin_result, curve):
    design = fkjax.design_times(
        model=curve,
        count=3,
        free=["rho", "K"],
        candidates=[5, 10, 20, 40, 60],
        distinct=True,
        noise=3,
        noise_model="additive",
        **SHARED,
    )
    pin_result("design", design, 1e-8)


def test_sweep(pin, pin_result, curve):
    result = fkjax.sweep(
        model=curve,
        times=[10, 30],
        grid={"K": [500, 1000]},
        samples=4,
        vary={"rho": (0.05, 0.2)},
        seed=2,
        checkpoint="progress",
        chunk=4,
        **SHARED,
    )
    pin_result("sweep", result, 1e-10)
    pin("to_xarray", dataset(result.to_xarray()))
    fkjax.save(result, "sweep.nc")
    pin("to_xarray", opened("sweep.nc"))
