"""The cost of the resolution that `simulate` returns, against the cheapest within the tolerance.

The cheapest is found with the right values in hand, so it may profit from errors that cancel.
Cost is the solver's own count of updates.
"""

from contextlib import suppress
from functools import cache

import jax
import numpy as np

import fkjax
from experiments.accuracy import store
from experiments.accuracy.measure import TOLERANCE, load
from experiments.accuracy.truth import value_error
from experiments.common import save_table
from fkjax.solver.observables import Request
from fkjax.solver.running import run

SHARES = (0.5, 0.75, 0.9)


def compare(out, cases):
    rows = []
    for case in sorted(cases, key=lambda case: case.template.name):
        with jax.enable_x64(True):
            rows.append([case.seed, case.template.name, *_costs(case, store.reference(out, case))])
        print(*rows[-1], flush=True)
    save_table(
        out / "cheapest.csv", ["seed", "template", "chosen", "cheapest", "ratio"], rows, False
    )
    quartiles = np.percentile([row[-1] for row in rows], [25, 50, 75, 100])
    print("Chosen over cheapest: quartiles {:.1f}, {:.1f}, {:.1f}; most {:.1f}.".format(*quartiles))


def _costs(case, right):
    model, times, labels = load(case), np.array(case.times), right["observables"]
    request = Request.of(model, labels)
    columns = [request.labels.index(label) for label in labels]

    @cache
    def passes(method):
        with suppress(fkjax.InputError):  # too few cells, or an odd number to halve
            values = method.combined(
                model, lambda one: run(model, times, request, one, True).values
            )
            return value_error(np.asarray(values)[:, columns], right["values"]) <= TOLERANCE
        return False

    def cost(method):
        return sum(
            method.work(model, one.period_cells, len(times)) for _, one in method.levels(model)
        )

    best = chosen = fkjax.simulate(model, times, observe=labels).method
    while cheaper := next(filter(passes, _neighbours(model, best)), None):
        best = cheaper
    return repr(chosen), repr(best), cost(chosen) / cost(best)


def _neighbours(model, method):
    """The method with fewer of one count, the boldest cuts first."""
    fields = ["steps", "substeps", *[method.space_field] * bool(model.axes)]
    for share in SHARES:
        for field in fields:
            fewer = int(share * getattr(method, field))
            for count in dict.fromkeys([fewer, fewer - fewer % 2]):
                if count >= 1 + (field == method.space_field):
                    yield method.with_counts(**{field: count})
    if model.max_age and not method.uses_timeline(model) and method.age_nodes > 1:
        yield method.with_counts(age_nodes=method.age_nodes - 1)
