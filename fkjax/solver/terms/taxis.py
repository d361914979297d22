"""Taxis: drift at a sensitivity times the gradient of a signal."""

from collections.abc import Iterator

from fkjax.lazy import jnp
from fkjax.model.formula.trees import TOTAL, value_of
from fkjax.solver.equations import Evaluator
from fkjax.solver.geometry import between
from fkjax.solver.terms.flows import Drift


def taxis(now: Evaluator, name: str) -> Iterator[Drift]:
    mesh, formulas = now.equations.mesh, now.equations.formulas_of(name)
    for followed in (key.removeprefix("taxis ") for key in formulas if key.startswith("taxis ")):
        sensitivity, signal = (
            now(formulas[f"taxis {followed}"], name),
            formulas[f"signal {followed}"],
        )
        values, speeds, damping = jnp.broadcast_to(now(signal), (*mesh.shape, 1)), [], []
        # To flee a crowd that one is part of is to diffuse, and as stiff.
        crowds = [value_of(name), *([value_of(TOTAL)] if name in now.cells else [])]
        for index in range(len(mesh.axes)):
            slope = jnp.diff(values, axis=index) / mesh.width(index)
            speeds.append(between(sensitivity, index) * slope)
            if signal.uses(*crowds):
                damping.append(
                    between(jnp.where(sensitivity < 0, -sensitivity, 0.0) * values, index)
                )
        yield Drift(speeds, damping)
