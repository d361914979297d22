"""What the scan records: observables after events, and the whole density at the output times."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from fkjax.lazy import Array, jax, jnp
from fkjax.model.model import Model
from fkjax.solver.geometry import Mesh
from fkjax.solver.measuring import whole_density
from fkjax.solver.observables import Request
from fkjax.solver.readings import measure_single

# With fewer outputs than this, looking an event up among them costs less than measuring it.
SPARSE_ROWS = 1000


@dataclass(frozen=True)
class Saver:
    """Row 0 is the start, and row i the end of event i - 1. `rows` are those of the outputs."""

    measure: Callable[[Any], Array]  # the observables, from a snapshot
    whole: Callable[[Any], Any] | None  # the densities, if they are wanted
    columns: int  # the observables
    rows: Array
    event_count: int = 0  # if given, and few of the events are outputs, the rest are not measured
    may_overflow: Callable[[Array], Array] | None = None  # cohorts that are measured all the same
    reads_start: bool = True  # if not, no output is row 0, and it is left blank

    @staticmethod
    def of(model: Model, mesh: Mesh, request: Request, *rest: Any) -> "Saver":
        """For a single population."""
        whole = partial(whole_density, mesh, request.grid(model)) if request.density else None
        return Saver(
            partial(measure_single, model, mesh, request.observables),
            whole,
            len(request.labels),
            *rest,
        )

    def start(self, snapshot: Any) -> tuple[Any, Array]:
        """Room for the densities at each output, and the first measurements."""

        def read() -> tuple[Any, Array]:
            return self.whole and self.whole(snapshot), self.measure(snapshot)

        whole, measured = read() if self.reads_start else _blank(read)
        slots = jax.tree.map(lambda one: jnp.broadcast_to(one, (len(self.rows), *one.shape)), whole)
        return slots, measured

    def save(
        self, densities: Any, row: Array, cohorts: Any, snapshot: Callable[..., Any], step: Any
    ) -> tuple[Any, Array]:
        """The densities with this row's filled in, and its measurements, or zeros if skipped."""
        is_output = self.rows == row

        def filled_in() -> Any:
            def fill(density: Array, kept: Array) -> Array:
                return jnp.where(is_output.reshape(-1, *(1,) * density.ndim), density[None], kept)

            assert self.whole is not None
            return jax.tree.map(fill, self.whole(snapshot(step, cohorts)), densities)

        def measured() -> Array:
            return self.measure(snapshot(step, cohorts))

        kept = None
        if densities is not None:
            kept = jax.lax.cond(is_output.any(), filled_in, lambda: densities)
        if len(self.rows) >= min(self.event_count / 2, SPARSE_ROWS):
            return kept, measured()
        wanted = is_output.any() | (self.may_overflow is not None and self.may_overflow(cohorts))
        recomputed = jax.checkpoint(measured, prevent_cse=False)
        return kept, jax.lax.cond(wanted, recomputed, lambda: jnp.zeros(self.columns))


def _blank(function: Callable[[], Any]) -> Any:
    return jax.tree.map(lambda each: jnp.zeros(each.shape, each.dtype), jax.eval_shape(function))
