"""The five ways in which a term can change a population or a field. All are per unit of time."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from fkjax.lazy import jnp
from fkjax.solver.conduction import Conduction
from fkjax.solver.geometry import Mesh


class Source(NamedTuple):
    """A gain in place, of either sign. Its `slopes`, by name, let a step take it implicitly."""

    rate: Any
    slopes: Mapping[str, Any] = {}


class Loss(NamedTuple):
    """Each cell leaves at `rate`. If there is a `target`, `offspring` cells enter that."""

    rate: Any
    target: str | None = None
    offspring: Any = 1.0
    keeps_age: bool = False


class Births(NamedTuple):
    """Cells that enter at age zero."""

    rate: Any


class Transport(NamedTuple):
    """Flow through the faces between cells, and through walls that are `held` at a value."""

    conduction: Conduction
    held: Any = 0.0


class Drift(NamedTuple):
    """Motion at these `speeds`, on the inner faces along each axis.

    Where it depends on what it moves, `damping` is the diffusion that it amounts to.
    """

    speeds: Sequence[Any]
    damping: Sequence[Any] = ()


Flow = Source | Loss | Births | Transport | Drift


class Flows(NamedTuple):
    """All those of one population or field."""

    source: Source
    losses: list[Loss]
    births: Any
    transports: list[Transport]

    @staticmethod
    def of(flows: Sequence[Flow], mesh: Mesh, lifts_tails: bool) -> "Flows":
        """Drift joins the transport, so that a step can take the two together."""
        sources = [each for each in flows if isinstance(each, Source)]
        names = dict.fromkeys(name for each in sources for name in each.slopes)
        slopes = {name: sum(each.slopes.get(name, 0.0) for each in sources) for name in names}
        transports = [each for each in flows if isinstance(each, Transport)]
        if drifts := [each for each in flows if isinstance(each, Drift)]:
            still = Transport(Conduction(mesh, [jnp.zeros(())] * len(mesh.axes)))
            (conduction, held), *others = transports or [still]
            speeds, damping = (_summed(each, mesh) for each in zip(*drifts, strict=True))
            conduction = replace(conduction, speeds=speeds, damping=damping)
            transports = [Transport(conduction, held), *others]
        return Flows(
            Source(sum((each.rate for each in sources), 0.0), slopes),
            [each for each in flows if isinstance(each, Loss)],
            sum((each.rate for each in flows if isinstance(each, Births)), 0.0),
            [Transport(replace(own, lifts_tails=lifts_tails), held) for own, held in transports],
        )

    def within(self, mesh: Mesh) -> "Flows":
        """With nothing made outside the mask."""
        source = self.source._replace(rate=mesh.masked(self.source.rate))
        return self._replace(source=source, births=mesh.masked(self.births))


def _summed(terms: Sequence[Sequence[Any]], mesh: Mesh) -> list[Any]:
    """Along each axis, over the terms that have any, and through what is open of each face."""
    by_axis = enumerate(zip(*filter(None, terms), strict=True))
    return [mesh.passing(axis, sum(own[1:], own[0])) for axis, own in by_axis]
