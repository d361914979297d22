"""Fit a Gompertz curve to each subject with lmfit. It takes a CSV of subject, time, value."""

import csv
import json
import sys
from collections import defaultdict
from pathlib import Path

import lmfit
import numpy as np

from experiments.benchmarks.samples import log_gompertz


def fit(times, values):
    """Least squares in the logarithm, from a start read off the data."""
    logs = np.log(values)
    free = lmfit.Parameters()
    for name, start in (("rho", 3 / times.max()), ("K", 1.5 * values.max()), ("V0", values[0])):
        free.add(name, start, min=0)
    result = lmfit.minimize(lambda free: log_gompertz(times, **free.valuesdict()) - logs, free)
    return result.params.valuesdict()


def read(path):
    """The times and values of each subject."""
    series = defaultdict(list)
    with Path(path).open(newline="") as file:
        for row in csv.DictReader(file):
            series[row["subject"]].append((float(row["time"]), float(row["value"])))
    return {subject: np.array(rows).T for subject, rows in series.items()}


if __name__ == "__main__":
    print(json.dumps({subject: fit(*columns) for subject, columns in read(sys.argv[1]).items()}))
