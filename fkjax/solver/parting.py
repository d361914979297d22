"""Leaving out of a run what its observables do not depend on, lest that change the method."""

from collections.abc import Iterable

from fkjax.model.analysis import CELLS
from fkjax.model.model import Model, analysis, has_cells, is_coupled, system
from fkjax.model.outcomes import with_outcomes
from fkjax.model.reduction import reduced_to
from fkjax.observables import KINDS
from fkjax.solver.observables import Observable, Request


def needed(model: Model, request: Request) -> Model:
    """The model less the fields and observables that the request does not depend on."""
    kinds = [each.kind for each in request.observables]
    whole = with_outcomes(model, model.outcomes.keys() & kinds)
    logged = model.switches if request.audits else ()
    return reduced_to(whole, _sources(model, request.observables, request.density) | {*logged})


def independent_runs(model: Model, request: Request) -> list[tuple[Model, Request]]:
    """One run; or two, if fields that have nothing to do with the cells would slow them."""
    whole = needed(model, request)
    if system(whole).outcomes or whole.switches:
        return [(whole, request)]
    if not (whole.fields and has_cells(whole) and (whole.max_age or whole.axes)):
        return [(whole, request)]

    def is_apart(name: str) -> bool:
        behind = analysis(whole).needed_for([name])
        return CELLS not in behind and not behind.isdisjoint(whole.fields)

    apart = set(filter(is_apart, (*whole.fields, *whole.observables)))
    cells = reduced_to(whole, {CELLS, *whole.fields, *whole.observables} - apart)
    if is_coupled(cells):
        return [(whole, request)]
    theirs = tuple(each for each in request.observables if each.kind in apart)
    ours = tuple(each for each in request.observables if each.kind not in apart)
    theirs = theirs or (Observable(next(iter(whole.fields))),)
    return [
        (cells, request._replace(observables=ours)),
        (reduced_to(whole, apart), request._replace(observables=theirs)),
    ]


def unasked_run(model: Model, request: Request) -> list[tuple[Model, Request]]:
    """A run of the fields that were left out, for their faults, if there is no age or space."""
    if model.max_age or model.axes:
        return []
    kept = needed(model, request).fields
    if not (left_out := [name for name in model.fields if name not in kept]):
        return []
    observables = tuple(map(Observable, left_out))
    return [(reduced_to(model, left_out), request._replace(observables=observables))]


def _sources(model: Model, observables: Iterable[Observable], density: bool) -> set[str]:
    wanted = {CELLS if each.kind in KINDS else each.kind for each in observables}
    return wanted | set(model.fields if density else ())
