"""The four ways in which a term can change a population or a field. All are per unit of time."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from fkjax.solver.conduction import Conduction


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


Flow = Source | Loss | Births | Transport


class Flows(NamedTuple):
    """All those of one population or field."""

    source: Source
    losses: list[Loss]
    births: Any
    transports: list[Transport]

    @staticmethod
    def of(flows: Sequence[Flow]) -> "Flows":
        sources = [each for each in flows if isinstance(each, Source)]
        names = dict.fromkeys(name for each in sources for name in each.slopes)
        slopes = {name: sum(each.slopes.get(name, 0.0) for each in sources) for name in names}
        return Flows(
            Source(sum((each.rate for each in sources), 0.0), slopes),
            [each for each in flows if isinstance(each, Loss)],
            sum((each.rate for each in flows if isinstance(each, Births)), 0.0),
            [each for each in flows if isinstance(each, Transport)],
        )
