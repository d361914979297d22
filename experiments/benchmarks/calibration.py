"""Fits in a running process, once compiled: against lmfit, and as the data grow."""

from functools import partial
from importlib.util import find_spec

import numpy as np

import fkjax
from experiments.benchmarks import contenders, samples
from experiments.benchmarks.peers import numpy_characteristics
from experiments.benchmarks.peers.example import PARAMETERS, TIMES
from experiments.benchmarks.rows import faster, scaling
from experiments.benchmarks.timing import race


def measure(quick):
    if find_spec("lmfit"):
        yield from _example(quick)
    if not quick:
        fits = [partial(fkjax.fit, fkjax.load_model("gompertz"), _rows(n)) for n in (20_000, 2000)]
        yield scaling("Ten times the data rows: 20,000 against 2,000", *race(fits, rounds=3))


def _example(quick):
    from experiments.benchmarks.peers import lmfit_example

    values, start = samples.noisy_example(), lmfit_example.START
    model, data = fkjax.load_model("example1"), fkjax.Data(TIMES, values)
    population = numpy_characteristics.solver(lmfit_example.SETTINGS)
    np.testing.assert_array_less(contenders.error(population(PARAMETERS)), 1e-4)

    for remark, intervals in [("", False), (" with profile intervals", True)][: 1 if quick else 2]:
        options = {"free": list(start), "intervals": intervals}
        ours = samples.on_new_data(fkjax.fit, model, data, start, **options)
        theirs = partial(lmfit_example.fit, population, values, intervals)
        found = ours().fits[0].parameters
        for name, estimate in theirs().items():
            np.testing.assert_allclose(found[name].estimate, estimate, rtol=1e-3)
        work = f"Fitting Example 1{remark}, against lmfit"
        yield faster(work, *race([ours, theirs], seconds=0.2 if quick else 2))


def _rows(count):
    random = np.random.default_rng(2)
    days = random.uniform(0, 60, count)
    logs = samples.log_gompertz(days, 0.08, 1500, 20) + 0.05 * random.standard_normal(count)
    return fkjax.Data(days, np.exp(logs))
