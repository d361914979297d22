"""One model that follows an earlier one up to some time, and a later one from then on."""

from dataclasses import replace
from typing import Any

import numpy as np

from fkjax.errors import InputError
from fkjax.model.arrays import epsilon, is_traced
from fkjax.model.formula import Formula
from fkjax.model.formula.trees import Integral, Tree, rewritten
from fkjax.model.model import Model, system
from fkjax.model.parts import Dose, Named
from fkjax.model.reduction import with_parts
from fkjax.model.system import System


def layout(model: Model) -> Any:
    """What must stay the same, for a run to go on."""
    parts = system(model)
    lives = [(name, each.max_age) for name, each in parts.populations.items()]
    found = tuple(model.axes.items()), model.shape, tuple(lives), tuple(parts.fields)
    return (*found, model.mask, model.coarsen) if model.mask or model.image else found


def spliced(earlier: Model, later: Model, time: float) -> Model:
    """The two have one `layout`. The earlier one's parameters get new names."""
    names = {
        name: f"{name} until {time!r} ({len(earlier.parameters)})" for name in earlier.parameters
    }
    old, new = system(earlier), system(later)

    def renamed(tree: Tree) -> Tree:
        return rewritten(tree, lambda n: ("name", new_name(n[1])) if n[0] == "name" else None)

    def new_name(name: str) -> str:
        is_integral = isinstance(name, Integral)
        return Integral.of(renamed(name.integrand)) if is_integral else names.get(name, name)  # type: ignore[attr-defined]

    def either(before: Tree, after: Tree) -> Tree:
        return ("where", ("less", ("name", "t"), ("number", time)), renamed(before), after)

    def as_before(formula: Formula) -> Formula:
        if formula.tree is not None:
            return formula.with_tree(renamed(formula.tree))
        return formula.meaning({key: renamed(tree) for key, tree in formula.arguments})

    def joined(key: str, before: Formula, after: Formula) -> Formula:
        if key == "initial":
            return as_before(before)
        if before.tree is not None and after.tree is not None:
            # Mortality always switches, so that the grid has a face there even among callables.
            is_constant = before == after and not before.names & names.keys() and key != "mortality"
            return after if is_constant else after.with_tree(either(before.tree, after.tree))
        _require(before.source is after.source, f"the callable of {key}")
        pairs = zip(before.arguments, after.arguments, strict=True)
        return after.meaning({name: either(one, other) for (name, one), (_, other) in pairs})

    def part(before: Any, after: Any) -> Any:
        _require(_settings(before) == _settings(after), "the laws, transfers and walls")
        return after.with_formulas(
            {key: joined(key, before.formulas[key], each) for key, each in after.formulas.items()}
        )

    _require(len(old.transfers) == len(new.transfers), "the transfers")
    slack = 64 * epsilon() * later.duration
    doses = [
        _cut_at(
            dose.with_formulas({key: as_before(f) for key, f in dose.formulas.items()}),
            time + slack,
            False,
        )
        for dose in old.doses
    ]
    given = {(d.into, d.population) for d in old.doses if _may_fall_on(d, earlier, time, slack)}
    for dose in new.doses:
        is_due = (dose.into, dose.population) not in given
        doses.append(_cut_at(dose, time - 2 * slack * is_due + slack, True))
    parts = System(
        Named((name, part(old.populations[name], p)) for name, p in new.populations.items()),
        tuple(map(part, old.transfers, new.transfers)),
        Named((name, part(old.fields[name], each)) for name, each in new.fields.items()),
        tuple(dose for dose in doses if dose.times),
        new.observables,
    )
    parameters = {names[name]: value for name, value in earlier.parameters.items()}
    return with_parts(later, parts, parameters=parameters | later.parameters)


def _may_fall_on(dose: Dose, model: Model, time: float, slack: float) -> bool:
    if is_traced([model.parameters[name] for each in dose.timing.values() for name in each.names]):
        return True
    return bool(np.any(np.abs(dose.schedule(model.parameters)[0] - time) <= slack))


def _cut_at(dose: Dose, time: float, keeps_later: bool) -> Dose:
    """The dose at those of its times that lie on one side of this one."""
    if not dose.moves:
        kept = tuple(each for each in dose.times or () if (each > time) == keeps_later)
        return replace(dose, times=kept) if dose.times else dose
    key = "amount" if dose.into else "kill"
    formula = dose.formulas[key]
    _require(formula.tree is not None, f"a formula as the {key} of a dose that moves")
    test = ("greater" if keeps_later else "less_equal", ("name", "t"), ("number", time))
    masked = formula.with_tree(("where", test, formula.tree, ("number", 0.0)))
    return dose.with_formulas({key: masked})


def _settings(part: Any) -> Any:
    """All of a part but the formulas themselves."""
    plain = {key: each for key, each in vars(part).items() if not isinstance(each, Formula | Named)}
    return plain, set(part.formulas)


def _require(holds: bool, what: str) -> None:
    if not holds:
        raise InputError(
            f"state: to go on from this run, the model must keep {what}. Change only parameters, "
            "formulas and doses, or write the change into one model with where(t < ...)."
        )
