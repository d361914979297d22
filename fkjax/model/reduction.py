"""Models made of other parts than were written: fewer of them, or rewritten ones."""

from collections.abc import Collection
from typing import Any

from fkjax.model.analysis import Analysis
from fkjax.model.model import NOTHING, Model, analysis, assemble, has_cells, system
from fkjax.model.parts import COEFFICIENTS, ZERO
from fkjax.model.system import System


def reduced_to(model: Model, wanted: Collection[str]) -> Model:
    """The model less all that these do not depend on. Each is CELLS, a field or an observable."""
    kept = analysis(model).needed_for(wanted)
    others: Any = model.fields, model.observables, system(model).outcomes
    if len(kept) == has_cells(model) + sum(map(len, others)):
        return model
    return with_parts(model, analysis(model).only(kept))


def with_parts(model: Model, parts: System, **changes: Any) -> Model:
    """The model with these parts, whose formulas are resolved. It is to be solved, not edited."""
    single = parts.populations.get("")
    coefficients = dict(single.formulas) if single else dict.fromkeys(COEFFICIENTS, ZERO)
    coefficients.pop("law", None)
    changes |= {key: coefficients.pop(key) for key in COEFFICIENTS} | vars(parts)
    changes |= {
        "outcomes": model.outcomes,
        "_followed": parts.outcomes,
        "law": single.law if single else "exponential",
        "populations": NOTHING if single else parts.populations,
        "max_age": model.max_age if parts.populations else None,
        "definitions": model.definitions if model.mask else NOTHING,  # they tell masks apart
        "_law_coefficients": tuple(coefficients.items()),
        "_has_cells": bool(parts.populations),
        "_analysis": Analysis(parts),
    }
    return assemble(vars(model) | changes)
