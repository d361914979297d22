"""What the names in a model's formulas stand for.

Definitions, observables and tables are written out in each formula that uses them, and populations
and fields become names of the state. The solver then sees only parameters, coordinates and state.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice

from fkjax.errors import InputError, suggest
from fkjax.model.formula import Formula
from fkjax.model.formula.parser import KEYWORDS
from fkjax.model.formula.table import Table
from fkjax.model.formula.tensors import entry_of, holds_tensor
from fkjax.model.formula.trees import (
    COORDINATES,
    LEAVES,
    READINGS,
    TOTAL,
    Integral,
    Reading,
    Tree,
    count_of,
    names_in,
    own_density,
    rewritten,
    value_of,
    variables_in,
    walk,
)
from fkjax.model.motion import tensor_axes
from fkjax.observables import KINDS

MAX_NODES = 20_000  # of a formula with its definitions written out
MAX_DEPTH = 200
_AT_ZERO = {"initial": "t", "newborn": "a"}  # the coordinate that each holds at 0
_TENSOR_MISPLACED = "it uses a tensor, which only a diffusion can. Use a table of single numbers."
# The label of a field or an observable stands beside these, in JSON, CSV and NetCDF.
_REPORTED = ("[fields]", "[observables]", "[switches]", "[outcomes]")
_RESULT_KEYS = (
    *("times", "observables", "parameters", "parameter", "method", "resolution", "errors", "error"),
    *("error_estimate", "failure_time", "noise", "seed", "format", "warnings", "probe", "sample"),
    *("probed_density", "member", "members", "status", "statuses", "resumed"),
)


def check_declared(names: Mapping[str, Collection[str]], has_law_formula: bool) -> None:
    """Refuse a name that formulas cannot use, or that is used twice. `names` are by heading."""
    seen: dict[str, str] = {}
    for heading, name in ((key, name) for key in names for name in names[key]):
        # A parameter may be called u or total, and then hides that meaning.
        reserved = [*sorted(COORDINATES), "pi", *KEYWORDS]
        if heading != "[parameters]":
            reserved += ["u", TOTAL]
        elif has_law_formula:
            reserved += ["u"]
        if heading in ("[populations]", *_REPORTED):
            reserved += [*KINDS, "time", "age"]
        if name in reserved or not (isinstance(name, str) and name.isidentifier()):
            taken = ", ".join(word for word in reserved if word not in KEYWORDS)
            raise InputError(
                f"{heading} {name}: formulas cannot use this name. Choose another, of letters, "
                f"digits and _ ({taken} are taken)."
            )
        if heading in _REPORTED and name in _RESULT_KEYS:
            raise InputError(f"{heading} {name}: results have a key of that name. Choose another.")
        if name in seen:
            raise InputError(f"{heading} {name}: {seen[name]} has that name too. Rename one.")
        seen[name] = heading


@dataclass(frozen=True)
class Scope:
    """The names of a model. `at` narrows it to those of one formula."""

    parameters: Collection[str]
    definitions: Mapping[str, Formula]  # and observables, which formulas may use alike
    tables: Mapping[str, Table]
    populations: Collection[str]
    fields: Collection[str]
    space: Collection[str]
    has_cells: bool
    key: str = ""  # of the formula
    population: str | None = None  # whose density u is
    has_age: bool = False
    amount: Tree | None = None  # of the dose
    within: tuple[str, ...] = ()  # the definitions that are being written out
    is_counted: bool = False  # whether the formula stands within count
    lists: Mapping[str, int] = field(default_factory=dict)  # the lengths of parameters that are
    outcomes: Mapping[str, Formula] = field(default_factory=dict)
    duration: float = 0.0

    def at(self, key: str, population: str | None, has_age: bool, amount: Tree | None) -> "Scope":
        return replace(self, key=key, population=population, has_age=has_age, amount=amount)

    def resolved(self, formula: Formula) -> Formula:
        """The formula in terms of parameters, coordinates and the state."""
        written = formula.as_written()
        if written is None:
            return formula
        if written.tree is None:
            known = written.given(self._known)
            return known.meaning({name: self._name(name) for name in sorted(known.names)})
        tree = rewritten(written.tree, self._meaning)
        if next(islice(walk(tree), MAX_NODES, None), None) or _depth(tree) > MAX_DEPTH:
            raise InputError("with its definitions written out it is too long. Simplify them.")
        is_whole = self.key and not self.within
        return written.with_tree(self._entry(tree) if is_whole and holds_tensor(tree) else tree)

    @property
    def _coordinates(self) -> list[str]:
        return sorted({"t", *self.space, *(["a"] if self.has_age else [])})

    @property
    def _counted(self) -> list[str]:
        return [*([TOTAL] if self.has_cells else []), *self.populations, *self.fields]

    @property
    def _state(self) -> dict[str, str]:
        own = {} if self.population is None else {"u": own_density(self.population)}
        return own | {name: value_of(name) for name in self._counted}

    @property
    def _known(self) -> Sequence[str]:
        coordinates = (name for name in self._coordinates if name != _AT_ZERO.get(self.key))
        # As defaults of a callable's arguments, u and total keep theirs outside of a law.
        implied = ("u",) if self.key == "law" else ()
        state = () if self.key == "initial" else (*self.populations, *self.fields, *implied)
        dose = ["amount"] if self.amount else []
        return [
            *self.parameters,
            *coordinates,
            *self.definitions,
            *self.tables,
            *state,
            *dose,
            *(self.outcomes if self.key == "outcome" else ()),
        ]

    def _meaning(self, node: Tree) -> Tree | None:
        if node[0] == "count":
            return self._count(node[1])
        if node[0] in READINGS:
            return self._reading(*node)
        if node[0] == "sum":
            if variables_in(added := rewritten(node[1], self._meaning)):
                raise InputError("sum adds over a list of parameters. Use count or integral.")
            return ("sum", added)
        return self._name(node[1]) if node[0] == "name" else None

    def _reading(self, kind: str, *operands: Tree) -> Tree:
        if self.key not in ("outcome", ""):
            remedy = "No reading may hold another." if self.key == "reading" else ""
            raise InputError(f"{kind} reads a whole run. {remedy or 'Put it under [outcomes].'}")
        *time, tree = (rewritten(each, replace(self, key="reading")._meaning) for each in operands)
        if time and variables_in(time[0]):
            raise InputError("at takes a time first, of numbers and parameters: at(21, drug).")
        counts = (name for name in names_in(tree) if name.startswith(count_of("")))
        if (
            kind in ("at", "final", "integral")
            and self.space
            and variables_in(tree) - {"t", *counts}
        ):
            whole, size = (("name", Integral.of(each)) for each in (tree, ("number", 1.0)))
            tree = ("divide", whole, size)  # its mean over space
        if kind == "final":
            kind, time = "at", [("number", self.duration)]
        return ("name", Reading.of(kind, tree, *time))

    def _count(self, operand: Tree) -> Tree:
        if operand[0] == "name" and operand[1] in self._counted:
            return self._of_state(f"count({operand[1]})", count_of(operand[1]))
        over_space = replace(self, population=None, has_age=False, is_counted=True)
        integrand = rewritten(operand, over_space._meaning)
        if holds_tensor(integrand):
            raise InputError(_TENSOR_MISPLACED)
        return self._of_state("count", Integral.of(integrand)) if self.space else integrand

    def _entry(self, tree: Tree) -> Tree:
        """The entry of a tensor that this formula's key names."""
        if (axes := tensor_axes(self.key)) is None:
            raise InputError(_TENSOR_MISPLACED)
        pair = tuple("xyz".index(list(self.space)[axis]) for axis in axes)
        return entry_of(
            tree, axes[0] == axes[1], lambda n: (n[0], ("data", n[1][1].components[pair]), *n[2:])
        )

    def is_tensor(self, formula: Formula) -> bool:
        """Whether a formula, as it was written, holds a measured tensor."""
        names, seen = set((formula.as_written() or formula).names), set[str]()
        while found := names & self.definitions.keys() - seen:
            seen |= found
            names = names.union(*(self.definitions[name].names for name in found))
        return any(self.tables[name].is_tensor for name in names & self.tables.keys())

    def _name(self, name: str) -> Tree:
        if name == "amount" and self.amount:
            return self.amount
        if name in self.parameters or (name in COORDINATES and name in self._known):
            return ("name", name)
        if name in self._state:
            return self._of_state(name, self._state[name])
        if name in self.definitions or (name in self.outcomes and self.key == "outcome"):
            return self._definition(name)
        if name in self.tables:
            return self._table(name)
        if name in self.outcomes:
            remedy = "It is an outcome, which only another outcome can use, outside any reading."
        elif self.is_counted and name in ("u", "a"):
            remedy = "count integrates over space alone. Name a population, or total."
        elif name == _AT_ZERO.get(self.key):
            remedy = f"It holds at {name} = 0, so write 0."
        elif name in COORDINATES:
            remedy = f"This [domain] has only {', '.join(self._coordinates)}."
            if name == "a" and self.populations:
                remedy = "Only the formulas of a population with a max_age have it."
        else:
            remedy = suggest(name, dict.fromkeys([*self._known, *self._counted]))
        inside = f" in the definition of {self.within[-1]}" if self.within and self.key else ""
        raise InputError(f"unknown name '{name}'{inside}. {remedy}")

    def _of_state(self, written: str, name: str) -> Tree:
        if self.key == "outcome":
            raise InputError(
                f"{written} changes during the run. Read it with final, at, highest, lowest, "
                "integral or first."
            )
        if self.key == "initial":
            raise InputError(
                f"it uses {written}, which is not known before the start. Put what they share "
                "under [definitions]."
            )
        return ("name", name)

    def _definition(self, name: str) -> Tree:
        if name in self.within:
            circle = " uses ".join([*self.within[self.within.index(name) :], name])
            raise InputError(f"the definitions go in a circle: {circle}. Write one of them out.")
        if len(self.within) > MAX_DEPTH // 4:
            raise InputError("its definitions are nested too deeply. Simplify them.")
        inner = replace(self, within=(*self.within, name)).resolved(
            {**self.outcomes, **self.definitions}[name]
        )
        if inner.tree is None:
            raise InputError(f"{name} is a callable, which no formula can use. Write it as text.")
        return inner.tree

    def _table(self, name: str) -> Tree:
        table, zero = self.tables[name], _AT_ZERO.get(self.key)
        for axis in (axis for axis in table.points if axis not in (*self._coordinates, zero)):
            raise InputError(
                f"the table {name} runs along {axis}, but here there are only "
                f"{', '.join(self._coordinates)}. Rename its points."
            )
        along = [("number", 0.0) if axis == zero else ("name", axis) for axis in table.points]
        holder = [("name", table.values)] if isinstance(table.values, str) else []
        return ("table", ("data", table), *along, *holder)


def _depth(tree: Tree) -> int:
    depth, level = 0, [tree]
    while level:
        level = [operand for node in level if node[0] not in LEAVES for operand in node[1:]]
        depth += 1
    return depth
