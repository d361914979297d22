"""The memory that a long gradient takes. It has a process to itself, whose own size counts too.

Running it takes minutes, so the compiler is asked for its buffers, which it fixes beforehand.
"""

import resource
import sys

import jax

import fkjax
from experiments.benchmarks.contenders import solved_by
from experiments.benchmarks.peers.example import PARAMETERS
from experiments.benchmarks.rows import Target, figure, verdict


def measure(quick):
    steps = 100 if quick else 2000
    population = solved_by(fkjax.Volumes(steps, 64))
    gradient = jax.jit(jax.grad(lambda values: population(values).sum()))
    buffers = gradient.lower(PARAMETERS).compile().memory_analysis().temp_size_in_bytes
    unit = 1 if sys.platform == "darwin" else 1024
    process = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    yield Target(
        f"A gradient at {steps:,} steps and 64 cells",
        f"{figure(buffers / 1e6)} MB of buffers, {figure(process / 1e6)} MB of process",
        f"{figure((buffers + process) / 1e6)} MB",
        "< 1 GB",
        verdict(buffers + process < 1e9),
    )
