"""Formula text to a tree of tuples. Python's grammar reads the text; nothing is ever run."""

import ast
import math
import re
from functools import lru_cache

from fkjax.errors import InputError, suggest
from fkjax.model.formula.trees import READINGS, Tree

MAX_LENGTH = 20_000
MAX_DEPTH = 150

ONE_ARGUMENT = (
    *("exp", "expm1", "log", "log1p", "log2", "log10", "sqrt", "abs", "erf", "erfc"),
    *("sin", "cos", "tan", "arcsin", "arccos", "arctan", "sinh", "cosh", "tanh"),
    *("sign", "floor", "ceil"),
)
ARITY = dict.fromkeys(ONE_ARGUMENT, 1) | {"min": 2, "max": 2, "mod": 2, "pow": 2, "where": 3}
ARITY["count"] = 1  # the integral over space, which the model writes out
ARITY |= dict.fromkeys((*READINGS, "sum"), 1) | {"at": 2}
SYNONYMS = {"ln": "log", "asin": "arcsin", "acos": "arccos", "atan": "arctan"}
SYNONYMS |= {"minimum": "min", "maximum": "max"}
KEYWORDS = ("and", "or", "not")

_OPERATIONS: dict[type, str] = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "multiply",
    ast.Div: "divide",
    ast.Pow: "pow",
    ast.Mod: "mod",
    ast.USub: "negative",
    ast.Not: "not",
    ast.And: "and",
    ast.Or: "or",
    ast.Lt: "less",
    ast.LtE: "less_equal",
    ast.Gt: "greater",
    ast.GtE: "greater_equal",
    ast.Eq: "equal",
    ast.NotEq: "not_equal",
}
_SPELLINGS = {"^": "**", "&": " and ", "|": " or ", "−": "-", "×": "*", "·": "*"}
_SPELLINGS |= {"≤": "<=", "≥": ">=", "–": "-"}
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)|(?P<word>[^\W\d]\w*)"
)
_STRAY = re.compile(r"[^\w\s.,+\-*/%()<>=!]")
_SLIPS = {
    r"&&|\|\|": "Join tests with and, or.",
    r"\b(np|jnp|math|numpy)\.": "Write a function by its bare name, as exp(x).",
    r"(?<![<>=!])=(?![=<>])": "Test for equality with ==.",
}
_TOO_DEEP = f"the formula is nested more than {MAX_DEPTH} deep. Simplify it."


@lru_cache(maxsize=1024)  # each copy of a model reads its formulas again
def parse(text: str) -> Tree:
    """The tree of a formula, or an InputError saying what is wrong with it."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"the formula is longer than {MAX_LENGTH:,} characters. Shorten it.")
    source = " ".join(text.translate(str.maketrans(_SPELLINGS)).split())
    if stray := _STRAY.search(source):
        raise InputError(f"the character {stray.group()!r} has no place in a formula. Remove it.")
    if source.count("(") != source.count(")"):
        raise InputError("the brackets do not match. Give every ( its ).")

    # Placeholders let any word be a name, Python's `lambda` included.
    leaves: dict[str, Tree] = {}

    def placeholder(token: re.Match[str]) -> str:
        if token["word"] in KEYWORDS:
            return token["word"]
        key = f"leaf{len(leaves)}"
        leaves[key] = ("name", token["word"]) if token["word"] else ("number", float(token[0]))
        return f" {key} "

    try:
        body = ast.parse(_TOKEN.sub(placeholder, source).strip(), mode="eval").body
    except (RecursionError, MemoryError):
        raise InputError(_TOO_DEEP) from None
    except SyntaxError as error:
        raise InputError(_TOO_DEEP if "nested" in error.msg else _unreadable(text)) from None
    return _convert(body, leaves, text, 0)


def _unreadable(text: str) -> str:
    shown = text if len(text) <= 70 else text[:67] + "..."
    hints = (hint for pattern, hint in _SLIPS.items() if re.search(pattern, text))
    remedy = next(hints, "Write every operator, as in 2.5 * x^2.")
    return f"cannot read {shown!r} as arithmetic. {remedy}"


def _convert(node: ast.expr, leaves: dict[str, Tree], text: str, depth: int) -> Tree:
    if depth > MAX_DEPTH:
        raise InputError(_TOO_DEEP)

    def convert(child: ast.expr) -> Tree:
        return _convert(child, leaves, text, depth + 1)

    match node:
        case ast.Name(id=key) if key in leaves:
            return ("number", math.pi) if leaves[key] == ("name", "pi") else leaves[key]
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return convert(operand)
        case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _OPERATIONS:
            return (_OPERATIONS[type(sign)], convert(operand))
        case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _OPERATIONS:
            return (_OPERATIONS[type(operator)], convert(left), convert(right))
        case ast.BoolOp(op=joint, values=values):
            return _chain(_OPERATIONS[type(joint)], [convert(value) for value in values])
        case ast.Compare(left=left, ops=relations, comparators=others):
            sides = [convert(side) for side in (left, *others)]
            tests = [(_OPERATIONS[type(r)], *sides[i : i + 2]) for i, r in enumerate(relations)]
            return _chain("and", tests)
        case ast.Call(func=ast.Name(id=key), args=arguments, keywords=[]):
            if leaves[key][0] == "name":
                return _call(leaves[key][1], [convert(argument) for argument in arguments])
    raise InputError(_unreadable(text))


def _call(word: str, arguments: list[Tree]) -> Tree:
    name = SYNONYMS.get(word, word)
    if name not in ARITY:
        remedy = suggest("where" if word.lower().startswith("if") else word, ARITY)
        if not remedy.startswith("Did"):
            remedy += " A table or a definition is used by its bare name."
        raise InputError(f"unknown function '{word}'. {remedy}")
    if name in ("min", "max") and len(arguments) >= 2:
        return _chain(name, arguments)
    if len(arguments) != ARITY[name]:
        raise InputError(f"{word} takes {ARITY[name]} argument(s), not {len(arguments)}.")
    return (name, *arguments)


def _chain(operation: str, operands: list[Tree]) -> Tree:
    """Join operands pairwise, keeping the tree shallow."""
    if len(operands) == 1:
        return operands[0]
    half = len(operands) // 2
    return (operation, _chain(operation, operands[:half]), _chain(operation, operands[half:]))
