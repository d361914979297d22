"""The converged values against which a result at a fixed resolution is judged."""

import numpy as np

import fkjax
from tests.release import pins

# What stands under these keys is not solved for, and so keeps its digits.
INPUTS = ("time", "times", "parameters", "coordinates", "weights", "grid", "model", "a", "t", "x")
CELLS = (64, 96)


def fine(count):
    return fkjax.Volumes(count, count, age_nodes=3, extrapolate=True)


def refined(line, count):
    """A command line with that many steps and cells, in place of its 8."""
    return line.replace("--steps 8", f"--steps {count}").replace("--cells 8", f"--cells {count}")


def find(name, released, converged, free):
    """The true numbers of a pin, by their place in it.

    `converged(count)` gives the pinned value with that many steps and cells. Two counts must agree
    five times more closely than the pin will ask.
    """
    records = (released, *(pins.record(converged(count)) for count in CELLS))
    old, coarse, true = (dict(_solved(each, name, (*INPUTS, *free))) for each in records)
    assert old, f"{name} holds nothing that is solved for"
    for place, numbers in old.items():
        gap, allowed = pins.distance(coarse[place], true[place]), pins.leeway(numbers, true[place])
        assert gap <= allowed / 5, f"{place} is known to {gap:.1e}, and pinned to {allowed:.1e}"
    return {place: [float(f"{n:.9g}") for n in np.ravel(true[place])] for place in old}


def _solved(record, place, skipped):
    """Each number, or array of them, in a record, with the place that a Comparer gives it."""
    if pins.is_numeric(record):
        yield place, record
    elif isinstance(record, list):
        for index, item in enumerate(record):
            yield from _solved(item, f"{place}[{index}]", skipped)
    elif isinstance(record, dict):
        for key, item in record.items():
            is_estimate = key == "parameters" and ".fits[" in place
            if is_estimate or key not in skipped:
                yield from _solved(item, place if key[0] == "@" else f"{place}.{key}", skipped)
