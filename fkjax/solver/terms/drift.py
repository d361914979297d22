"""Drift at a given velocity v: -div(v u)."""

from collections.abc import Iterator

import numpy as np

from fkjax.lazy import jnp
from fkjax.solver.equations import Evaluator
from fkjax.solver.geometry import between
from fkjax.solver.terms.flows import Drift


def drift(now: Evaluator, name: str) -> Iterator[Drift]:
    mesh, formulas = now.equations.mesh, now.equations.formulas_of(name)
    if velocity := [now(each, name) for key, each in formulas.items() if key.startswith("drift ")]:
        speeds = []
        directions = np.eye(len(velocity)) if mesh.directions is None else mesh.directions
        for index, direction in enumerate(directions.T.tolist()):
            parts = (share * each for share, each in zip(direction, velocity, strict=True) if share)
            speeds.append(between(sum(parts, jnp.zeros(())), index))
        yield Drift(speeds)
