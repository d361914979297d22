"""The coefficients of a model, as formulas or JAX callables, and their evaluation.

Evaluation takes the array module `xp`: NumPy to check a model without compiling, JAX to solve it.
JAX is the default.
"""

import inspect
import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from fkjax.errors import InputError
from fkjax.lazy import jax, jnp
from fkjax.model.arrays import is_jax, is_traced, underflow
from fkjax.model.formula.parser import parse
from fkjax.model.formula.trees import INTEGRATE, Integral, Tree, complement, names_in, walk

Values = Mapping[str, Any]

ORDERINGS = ("less", "less_equal", "greater", "greater_equal")
_TESTS = (*ORDERINGS, "equal", "not_equal")
_ARRAY_NAMES = {"min": "minimum", "max": "maximum", "pow": "power"}
# The operand that can take each of these operations out of its domain.
_RESTRICTED_OPERAND = dict.fromkeys(("exp", "log", "log2", "log10", "log1p", "sqrt", "pow"), 0)
_RESTRICTED_OPERAND |= {"arcsin": 0, "arccos": 0, "sinh": 0, "cosh": 0, "divide": 1, "mod": 1}


@dataclass(frozen=True, eq=False)
class Formula:
    """A function of named values: parsed text, or a callable whose arguments are the names.

    In a Model, `tree` has its definitions written out, and `arguments` says what each argument of a
    callable stands for. `source` stays as it was written.
    """

    source: str | float | Callable[..., Any] = field(compare=False)  # but see `_identity`
    tree: Tree | None = field(repr=False)
    names: frozenset[str] = field(repr=False)
    arguments: tuple[tuple[str, Tree], ...] = field(default=(), repr=False, kw_only=True)

    @staticmethod
    def of(source: Any) -> "Formula":
        if isinstance(source, Formula):
            return source
        if callable(source):
            return Formula(source, None, _arguments(source, optional=False))
        if isinstance(source, str):
            tree = parse(source)
            return Formula(source, tree, names_in(tree))
        if (isinstance(source, np.ndarray) or is_jax(source)) and not source.ndim:
            if is_traced(source):
                raise InputError("a traced value cannot be a coefficient. Make it a parameter.")
            source = source.item()
        if isinstance(source, bool) or not isinstance(source, int | float | np.number):
            raise InputError(f"expected a number or a formula in quotes, not {source!r}.")
        if not -1e308 < source < 1e308:
            raise InputError("the number is not finite. Give one that is.")
        return Formula(float(source), ("number", float(source)), frozenset())

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and other._identity == self._identity

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return hash(self._identity)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_hash"}

    @property
    def _identity(self) -> Any:
        """A callable counts as itself alone, whatever it says of its equality or its hash."""
        if callable(self.source):
            return id(self.source), self.names, self.arguments
        return self.source, self.tree

    def as_written(self) -> "Formula | None":
        """The formula before a model gave meanings to its names; None if it was never written."""
        return Formula.of(self.source) if type(self) is Formula else None

    def with_tree(self, tree: Tree) -> "Formula":
        others = self.names - names_in(self.tree or tree)
        return replace(self, tree=tree, names=names_in(tree) | others)

    def complement(self) -> "Formula | None":
        """1 less the formula, if that can be written so as to keep the digits of a small result."""
        tree = self.tree and complement(self.tree)
        return self.with_tree(tree) if tree else None

    def meaning(self, arguments: Mapping[str, Tree]) -> "Formula":
        """The callable whose arguments stand for these trees."""
        names = frozenset().union(*map(names_in, arguments.values()))
        return replace(self, names=names, arguments=tuple(arguments.items()))

    def given(self, names: Collection[str]) -> "Formula":
        """The formula in which these names fill a callable's arguments that have defaults."""
        if not callable(self.source):
            return self
        optional = _arguments(self.source, optional=True)
        return replace(self, names=(self.names - optional) | optional.intersection(names))

    @property
    def fills_defaults(self) -> bool:
        return callable(self.source) and self.uses(*_arguments(self.source, optional=True))

    @property
    def is_zero(self) -> bool:
        return self.tree == ("number", 0.0)

    def uses(self, *names: str) -> bool:
        return not self.names.isdisjoint(names)

    def __call__(self, values: Values, xp: Any = None) -> Any:
        xp = xp or jnp
        if self.tree is not None:
            return evaluate(self.tree, values, xp)
        assert callable(self.source)
        arguments = self.arguments or [(name, ("name", name)) for name in self.names]
        call = partial(self.source, **{key: evaluate(tree, values, xp) for key, tree in arguments})
        return np.asarray(call(), float) if xp is np else _with_copied_arrays(call)

    def scaled(self, values: Values, xp: Any = None) -> tuple[Any, Any]:
        """The value as (m, e), meaning m·exp(e), which keeps tails that would underflow."""
        if self.tree is None:
            return self(values, xp), 0.0
        mantissa, exponent = _scaled(self.tree, values, xp or jnp, None)
        return mantissa, 0.0 if exponent is None else exponent


def _with_copied_arrays(call: Callable[[], Any]) -> Any:
    """`call()`, computed from copies of the NumPy arrays that it holds.

    JAX ties an array to the precision in which a compiled program first took it, and then fails in
    the other. `simulate` and `solve` may well differ in theirs.
    """
    traced = jax.make_jaxpr(lambda: jnp.asarray(call(), float))()
    held = [each if is_jax(each) else jnp.asarray(np.array(each)) for each in traced.consts]
    return jax.core.eval_jaxpr(traced.jaxpr, held)[0]


def _arguments(function: Callable[..., Any], optional: bool) -> frozenset[str]:
    """The names of the arguments with defaults, or without. One that a partial binds is neither."""
    try:
        arguments = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        raise InputError("its arguments have no names to go by. Wrap it in a lambda.") from None
    named = [a for a in arguments if a.kind in (a.POSITIONAL_OR_KEYWORD, a.KEYWORD_ONLY)]
    bound = function.keywords if isinstance(function, partial) else ()
    return frozenset(a.name for a in named if (a.default is not a.empty) == optional) - set(bound)


def evaluate(tree: Tree, values: Values, xp: Any, chosen: Any = None) -> Any:
    """The value of a tree. `chosen` marks where enclosing `where`s select it.

    Elsewhere an operand that could leave its function's domain is replaced, or a NaN in the branch
    not taken would spoil the gradient.
    """
    operation, *operands = tree
    if operation == "number":
        return operands[0]
    if operation == "name" and isinstance(operands[0], Integral):
        # Before a run there is no state to integrate, and formulas are only sampled for features.
        return values[INTEGRATE](operands[0], values) if INTEGRATE in values else 1.0
    if operation == "name":
        return values[operands[0]]
    if operation == "table":
        table = operands[0][1]
        if table.key in values:
            return values[table.key]
        along = [evaluate(each, values, xp) for each in operands[1 : 1 + len(table.points)]]
        return table.at(along, values, xp)
    if xp is not np and not names_in(tree):
        with np.errstate(all="ignore"):
            return float(evaluate(tree, {}, np))
    if operation == "where":
        test, if_true, if_false = _branches(operands[0], values, xp, chosen)
        return xp.where(
            test,
            evaluate(operands[1], values, xp, if_true),
            evaluate(operands[2], values, xp, if_false),
        )
    arguments = [evaluate(operand, values, xp, chosen) for operand in operands]
    if chosen is not None and operation in _RESTRICTED_OPERAND:
        index = _RESTRICTED_OPERAND[operation]
        arguments[index] = xp.where(chosen, arguments[index], 0.5)
    return _apply(operation, arguments, xp)


def _branches(condition: Tree, values: Values, xp: Any, chosen: Any) -> tuple[Any, Any, Any]:
    test = xp.not_equal(evaluate(condition, values, xp, chosen), 0)
    return (test, test, ~test) if chosen is None else (test, chosen & test, chosen & ~test)


def _apply(operation: str, arguments: list[Any], xp: Any) -> Any:
    if operation in _TESTS:
        return xp.where(getattr(xp, operation)(*arguments), 1.0, 0.0)
    if operation in ("and", "or", "not"):
        return xp.where(getattr(xp, f"logical_{operation}")(*arguments), 1.0, 0.0)
    if operation in ("gain", "loss"):  # the model's own: the two sides of an integral
        gain = xp.where(arguments[0] < 0, 0.0, arguments[0])
        return gain if operation == "gain" else gain - arguments[0]
    if operation == "item":  # the model's own: the entry of a list that goes with one dose
        return xp.asarray(arguments[0])[xp.asarray(arguments[1]).astype(int)]
    if operation in ("nonzero", "positive"):  # the solver's own, which keep a formula finite
        size = xp.abs(arguments[0]) if operation == "nonzero" else arguments[0]
        return xp.where(size < underflow(), underflow(), arguments[0])
    if operation in ("erf", "erfc"):
        if xp is np:
            return np.vectorize(getattr(math, operation))(*arguments)
        return getattr(jax.lax, operation)(jnp.asarray(arguments[0], dtype=float))
    if operation == "pow" and xp is not np:
        base, power = arguments
        if isinstance(power, float) and power.is_integer() and abs(power) < 100:
            return xp.asarray(base) ** int(power)
        # A zero base under a positive power has a finite value; give it a finite gradient too.
        flat = xp.equal(base, 0) & xp.greater(power, 0) & xp.not_equal(power, 1)
        return xp.where(flat, 0.0, xp.power(xp.where(flat, 1.0, base), power))
    if operation == "sqrt" and xp is not np:
        flat = xp.equal(arguments[0], 0)
        return xp.where(flat, 0.0, xp.sqrt(xp.where(flat, 1.0, arguments[0])))
    return getattr(xp, _ARRAY_NAMES.get(operation, operation))(*arguments)


def _scaled(tree: Tree, values: Values, xp: Any, chosen: Any) -> tuple[Any, Any]:
    """Evaluate with the arguments of `exp` kept apart. The exponent is None if there is none."""
    operation, *operands = tree
    scalable = ("exp", "negative", "add", "subtract", "multiply", "divide", "where", "pow", "sqrt")
    if operation not in scalable or all(node[0] != "exp" for node in walk(tree)):
        return evaluate(tree, values, xp, chosen), None
    if operation == "exp":
        return 1.0, evaluate(operands[0], values, xp, chosen)

    def part(operand: Tree, mask: Any = chosen) -> tuple[Any, Any]:
        mantissa, exponent = _scaled(operand, values, xp, mask)
        return mantissa, 0.0 if exponent is None else exponent

    if operation == "where":
        test, if_true, if_false = _branches(operands[0], values, xp, chosen)
        (m1, e1), (m2, e2) = part(operands[1], if_true), part(operands[2], if_false)
        return xp.where(test, m1, m2), xp.where(test, e1, e2)
    m1, e1 = part(operands[0])
    if operation == "negative":
        return -m1, e1
    if operation in ("pow", "sqrt"):
        power = evaluate(operands[1], values, xp, chosen) if operation == "pow" else 0.5
        base = m1 if chosen is None else xp.where(chosen, m1, 0.5)
        return _apply("pow", [base, power], xp), e1 * power
    m2, e2 = part(operands[1])
    if operation == "multiply":
        return m1 * m2, e1 + e2
    if operation == "divide":
        return xp.divide(m1, m2 if chosen is None else xp.where(chosen, m2, 0.5)), e1 - e2
    # A term that is zero must not set the scale of the sum.
    top = xp.where(xp.equal(m1, 0), e2, xp.where(xp.equal(m2, 0), e1, xp.maximum(e1, e2)))
    terms = [m * xp.exp(xp.minimum(e - top, 40.0)) for m, e in ((m1, e1), (m2, e2))]
    return _apply(operation, terms, xp), top
