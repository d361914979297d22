"""The memory that a long gradient takes. It has a process to itself, whose peak is the measure."""

import resource
import sys

import jax
import numpy as np

import fkjax
from experiments.benchmarks.contenders import solved_by
from experiments.benchmarks.peers.example import PARAMETERS
from experiments.benchmarks.rows import Target, duration, figure, verdict
from experiments.benchmarks.timing import compile_call, once


def measure(quick):
    steps = 100 if quick else 2000
    population = solved_by(fkjax.Volumes(steps, 64))
    gradient, _ = compile_call(jax.grad(lambda values: population(values).sum()), PARAMETERS)
    seconds = once(lambda: np.asarray_chkfinite(gradient()))
    used = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    used = (jax.devices()[0].memory_stats() or {}).get("peak_bytes_in_use", used)
    yield Target(
        f"A gradient at {steps:,} steps and 64 cells",
        duration(seconds),
        f"{figure(used / 1e6)} MB",
        "< 1 GB",
        verdict(used < 1e9),
    )
