"""Fits in a running process, once compiled: against lmfit, and as the data grow."""

from functools import partial
from importlib.util import find_spec

import numpy as np

import fkjax
from experiments.benchmarks import contenders, samples
from experiments.benchmarks.peers import numpy_characteristics
from experiments.benchmarks.peers.example import PARAMETERS, TIMES
from experiments.benchmarks.rows import at_most, faster
from experiments.benchmarks.timing import race

METHOD = fkjax.Galerkin(10, 5, 1, 3, 8)  # the fastest within 1e-4, as lmfit's solver is


def measure(quick):
    if find_spec("lmfit"):
        yield from _example(quick)
    if not quick:
        fits = [partial(fkjax.fit, fkjax.load_model("gompertz"), _rows(n)) for n in (20_000, 2000)]
        yield at_most("Ten times the data rows: 20,000 against 2,000", *race(fits, rounds=3), 12)


def _example(quick):
    from experiments.benchmarks.peers import lmfit_example

    values, start = samples.noisy_example(), lmfit_example.START
    model, data = fkjax.load_model("example1"), fkjax.Data(TIMES, values)
    population = numpy_characteristics.solver(lmfit_example.SETTINGS)
    for solved in (population(PARAMETERS), contenders.solved_by(METHOD)(PARAMETERS)):
        np.testing.assert_array_less(contenders.error(solved), 1e-4)

    cases = [("", METHOD, False), (", with profile intervals", METHOD, True)]
    cases.append((", resolution chosen by fkjax", "auto", False))
    for remark, method, intervals in cases[: 1 if quick else None]:
        options = {"free": list(start), "method": method, "intervals": intervals}
        ours = partial(fkjax.fit, model, data, start, **options)
        theirs = partial(lmfit_example.fit, population, values, intervals)
        found = ours().fits[0].parameters
        for name, estimate in theirs().items():
            np.testing.assert_allclose(found[name].estimate, estimate, rtol=1e-3)
        work = f"Calibrating Example 1 once compiled{remark}, against lmfit"
        yield faster(work, *race([ours, theirs], seconds=0.2 if quick else 2), 10)

    sets = [samples.noisy_example(seed) for seed in range(2 if quick else 100)]
    subjects = np.repeat(np.arange(len(sets)).astype(str), len(TIMES))
    data = fkjax.Data(np.tile(TIMES, len(sets)), np.concatenate(sets), subjects)
    options = {"free": list(start), "method": METHOD, "intervals": False, "each": True}
    ours = partial(fkjax.fit, model, data, start, **options)

    def loop():
        return [lmfit_example.fit(population, values) for values in sets]

    for found, estimates in zip(ours().fits, loop(), strict=True):
        for name, estimate in estimates.items():
            np.testing.assert_allclose(found.parameters[name].estimate, estimate, rtol=1e-3)
    work = f"The same for {len(sets)} data sets with `each`, against an lmfit loop"
    yield faster(work, *race([ours, loop], rounds=3), 10)


def _rows(count):
    random = np.random.default_rng(2)
    days = random.uniform(0, 60, count)
    logs = samples.log_gompertz(days, 0.08, 1500, 20) + 0.05 * random.standard_normal(count)
    return fkjax.Data(days, np.exp(logs))
