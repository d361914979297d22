"""The terms of the equations, a file each.

A term is a function of the present state and the name of a population or field. It yields that
one's flows: see flows.py. Every step in time takes whatever is listed here.
"""

from collections.abc import Callable, Iterator, Sequence

from fkjax.solver.equations import Evaluator
from fkjax.solver.terms.births import births
from fkjax.solver.terms.diffusion import diffusion
from fkjax.solver.terms.drift import drift
from fkjax.solver.terms.flows import Flow, Flows
from fkjax.solver.terms.growth import growth
from fkjax.solver.terms.kinetics import infusion, kinetics
from fkjax.solver.terms.mortality import mortality
from fkjax.solver.terms.taxis import taxis
from fkjax.solver.terms.transfers import transfers

Term = Callable[[Evaluator, str], Iterator[Flow]]

REACTIONS: Sequence[Term] = (growth, mortality, transfers, births)
MOTION: Sequence[Term] = (diffusion, drift, taxis)
OF_POPULATIONS: Sequence[Term] = (*REACTIONS, *MOTION)
OF_FIELDS: Sequence[Term] = (kinetics, infusion, *MOTION)


def population_flows(now: Evaluator, terms: Sequence[Term] = OF_POPULATIONS) -> dict[str, Flows]:
    return {name: collected(terms, now, name) for name in now.cells}


def field_flows(now: Evaluator) -> dict[str, Flows]:
    """Of the fields that are not steady."""
    fields = now.equations.parts.fields.items()
    return {name: collected(OF_FIELDS, now, name) for name, each in fields if not each.steady}


def collected(terms: Sequence[Term], now: Evaluator, name: str) -> Flows:
    mesh, stored = now.equations.mesh, (now.cells | now.fields)[name]
    every = [flow for term in terms for flow in term(now, name)]
    flows = Flows.of(every, mesh, now.equations.lifts_tails(name))
    return flows.within(mesh) if stored.shape[:-1] == mesh.shape else flows
