"""The time loop that every method shares: shift the age axis, let the newborn in, and advance.

It solves u_t + u_a = diffusion + growth - mortality, for the density u(t, a, x), by the method of
characteristics. The state is an array of cohorts, the cells born at one time, which lie along its
last axis with the youngest first. A cohort's age rises with time, so a step is one age class wide:
each cohort moves up a class, the oldest class drops out, and the newborn fill the first. How a
cohort is stored and advanced, and so the order of accuracy, is the `Stepper`'s business. The
engine carries several populations and fields in place of the one array.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from fkjax.lazy import Array, jnp
from fkjax.solver.geometry import Mesh
from fkjax.solver.grid.schedule import Events
from fkjax.solver.saving import Saver


class Stepper:
    """The parts of a step. Subclasses supply the first six; the rest may stay as they are."""

    mesh: Mesh
    start: Callable[[], tuple[Any, Any]]  # the cohorts at time 0, and their snapshot
    prepare: Callable[[Events], Any]  # the times and ages that an event spans, for the rest to take
    newborn: Callable[[Any], Any]  # the inflow at age 0 that the model prescribes
    shift: Callable[[Any, Any, Any], Any]  # the newborn, then all that do not age out
    advance: Callable[[Any, Any], Any]  # growth, mortality and diffusion
    snapshot: Callable[[Any, Any], Any]  # densities and ages, to measure

    def reproduce(self, span: Any, before: Array, after: Array) -> Array:
        """`after` plus the births by fertility, which depend on the state at both ends."""
        return after

    def dose(self, span: Any, cohorts: Any) -> Any:
        """What survives the doses given at the end of the step."""
        return cohorts

    def ageing_out(self, span: Any, before: Any) -> Any:
        """The share of the cells that pass max_age in this step, though they could still divide."""
        return 0.0

    def carried(self, event: Events, before: Any, after: Any) -> Any:
        """What the next event starts from: after a side step, the same as this one."""
        # In a side step the oldest class is still partly alive, so `shift` has room for one more.
        return jnp.where(event.is_kept, after[..., : before.shape[-1]], before)


class Carry(NamedTuple):
    cohorts: Any  # (*space, cohorts), or with modes in place of space
    saved: Any  # what the Saver keeps from event to event
    aged_out: Array


def march(
    stepper: Stepper,
    events: Events,
    saver: Saver,
    loop: Callable[..., tuple[Carry, Array]],
    tick: Callable[[Array], None] | None = None,
) -> tuple[Array, Carry]:
    """Returns measurements for the start and each event, and what the last one leaves.

    An event is a whole step, which `is_kept`, or a side step: the part of a step that reaches an
    output time. That is measured and then dropped, so that the age classes stay one step wide.
    `loop` works like `lax.scan`, and decides what a reverse pass stores. `tick` reports progress.
    """

    def run_event(carry: Carry, item: tuple[Events, Array]) -> tuple[Carry, Array]:
        event, row = item
        span = stepper.prepare(event)
        cohorts = stepper.shift(span, stepper.newborn(span), carry.cohorts)
        cohorts = stepper.advance(span, cohorts)
        cohorts = stepper.reproduce(span, carry.cohorts, cohorts)
        cohorts = stepper.dose(span, cohorts)

        saved, measured = saver.save(carry.saved, row, cohorts, stepper.snapshot, span)
        if tick is not None:
            tick(row)
        aged_out = carry.aged_out + stepper.ageing_out(span, carry.cohorts)
        return Carry(stepper.carried(event, carry.cohorts, cohorts), saved, aged_out), measured

    cohorts, snapshot = stepper.start()
    saved, first = saver.start(snapshot)
    start = Carry(cohorts, saved, jnp.zeros(()))
    if not len(events.step):
        return first[None], start
    rows = jnp.arange(1, len(events.step) + 1)
    last, measured = loop(run_event, start, (events, rows))
    return jnp.concatenate([first[None], measured]), last
