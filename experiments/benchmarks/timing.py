"""Clocks for functions and for whole commands."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[2]
FKJAX = (sys.executable, "-m", "fkjax")
# These would hold NumPy to slower kernels, hide the time that JAX takes to compile, or have Python
# compile a checkout's source at every start, as it does not for an installed package.
_UNSET = ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE", "JAX_COMPILATION_CACHE_DIR")
_UNSET += ("PYTHONDONTWRITEBYTECODE",)


@cache
def _clock():
    import jax

    alone = len(usable_cores()) == 1 and jax.default_backend() == "cpu"
    return time.process_time if alone else time.perf_counter


def clock():
    """On a single CPU core the process's own time, which others disturb less; else the wall's."""
    return _clock()()


def race(functions, seconds=1.0, rounds=5):
    """The least time of each function. They take turns, so that a disturbance meets them all."""
    best = [float("inf")] * len(functions)
    for _ in range(rounds):
        for index, function in enumerate(functions):
            end = time.perf_counter() + seconds / rounds / len(functions)
            while True:
                best[index] = min(best[index], once(function))
                if time.perf_counter() > end:
                    break
    return best


def once(function):
    start = clock()
    function()
    return clock() - start


def compile_call(function, argument):
    """A call of the compiled JAX function that waits for its result, and the time to compile it."""
    import jax

    argument = jax.tree.map(jax.numpy.asarray, argument)
    start = clock()
    program = jax.jit(function).lower(argument).compile()
    return lambda: jax.block_until_ready(program(argument)), clock() - start


class Finished(NamedTuple):
    seconds: float
    megabytes: float  # at the peak
    output: str


def command(*arguments, cores=None, programs=""):
    """Run a program to its end, on the first `cores` cores, with fkjax's cache in `programs`."""
    environment = {name: value for name, value in os.environ.items() if name not in _UNSET}
    environment["FKJAX_CACHE"] = str(programs)
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        start = time.perf_counter()
        with _confined(cores):
            process = subprocess.Popen(
                list(map(str, arguments)), stdout=output, stderr=errors, cwd=ROOT, env=environment
            )
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - start, os.waitstatus_to_exitcode(status)
        output.seek(0)
        errors.seek(0)
        if process.returncode:
            raise RuntimeError(f"{' '.join(process.args)} failed:\n{errors.read()}")
        unit = 1 if sys.platform == "darwin" else 1024
        return Finished(seconds, usage.ru_maxrss * unit / 1e6, output.read())


def fastest(*commands, repeats):
    """The fastest run of each of these calls of `command`, which take turns."""
    runs = [[start() for start in commands] for _ in range(repeats)]
    return [min(column) for column in zip(*runs, strict=True)]


def usable_cores():
    """The cores that a program can be confined to: none, where the system has no way to do so."""
    return sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []


@contextmanager
def _confined(cores):
    allowed = usable_cores()
    if not (cores and allowed):
        yield
        return
    os.sched_setaffinity(0, allowed[:cores])
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)
