"""How much arithmetic a JAX function does, and how much the device can do."""

import math
from functools import partial

import jax
import jax.extend.core
import numpy as np

from experiments.benchmarks.timing import compile_call, race

# Each of these counts as one operation on each number, although the last five take many.
_ELEMENTWISE = ("add", "sub", "mul", "integer_pow", "div", "exp", "expm1", "log", "log1p")


def peak(seconds):
    """Operations a second in a large matrix product, by XLA or, on a CPU, by NumPy if faster."""
    on_cpu = jax.default_backend() == "cpu"
    size = 768 if on_cpu else 8192
    matrix = np.random.default_rng(0).random((size, size))
    calls = [compile_call(lambda matrix: matrix @ matrix, matrix)[0]]
    if on_cpu:
        calls.append(partial(np.matmul, matrix, matrix, out=np.empty_like(matrix)))
    return 2 * size**3 / min(race(calls, seconds))


def operations(function, argument):
    """Floating-point operations as traced, with loops in full and the cheaper of two branches."""
    return _count(jax.make_jaxpr(function)(argument).jaxpr)


def _count(jaxpr):
    return sum(map(_cost, jaxpr.eqns))


def _cost(equation):
    name, options = equation.primitive.name, equation.params
    if name == "dot_general":
        (contracted, _), _ = options["dimension_numbers"]
        depth = math.prod(equation.invars[0].aval.shape[axis] for axis in contracted)
        return 2 * depth * equation.outvars[0].aval.size
    if name in _ELEMENTWISE or name == "reduce_sum":
        array = (equation.invars if name == "reduce_sum" else equation.outvars)[0].aval
        return array.size if np.issubdtype(array.dtype, np.floating) else 0
    if name == "custom_linear_solve":
        return _count(options["jaxprs"].solve.jaxpr)
    if name == "while":
        raise ValueError("the length of a while loop is not known")
    inner = [_count(jaxpr) for jaxpr in jax.extend.core.jaxprs_in_params(options)]
    return min(inner) if name == "cond" else options.get("length", 1) * sum(inner)
