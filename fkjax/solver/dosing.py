"""What doses do: at once, or as infusions over an event."""

from functools import partial
from typing import Any

from fkjax.lazy import Array, jax, jnp
from fkjax.model.formula.trees import state_in
from fkjax.model.parts import Dose
from fkjax.model.system import RECORDED_AMOUNT
from fkjax.solver.equations import Arrays, Equations, Evaluator, at_least_zero
from fkjax.solver.events import Spans, Timeline, dose_records
from fkjax.solver.faults import NEGATIVE_SHARE
from fkjax.solver.steady import with_steady_fields
from fkjax.solver.terms.kinetics import infused


def infusion_rates(equations: Equations, timeline: Timeline, span: Spans) -> Arrays:
    """The rate at which each field is infused during an event, by its name as a value."""
    rates: dict[str, Any] = {}
    for column, (starts, ends) in timeline.infusions.items():
        dose, is_running = (
            equations.parts.doses[column],
            (starts < span.number) & (span.number <= ends),
        )
        if dose.amount is None or not _reads_state(dose, "amount"):  # else it can only be a bolus
            records = dose_records(equations.model, dose)
            each = jax.vmap(partial(_infusion_rate, equations, dose))(records, is_running)
            name = infused(dose.into or "")
            rates[name] = rates.get(name, 0.0) + each.sum(axis=0)
    return rates


def _infusion_rate(equations: Equations, dose: Dose, record: Array, is_running: Array) -> Array:
    time, amount, duration = record
    if dose.amount is not None:
        coefficients = equations.coefficients.with_values({RECORDED_AMOUNT: amount})
        amount = coefficients.at(dose.amount, time, 0.0)
    is_running &= duration > 0
    amount = jnp.where(amount < 0, jnp.nan, amount)
    return equations.lift(jnp.where(is_running, amount, 0.0) / jnp.where(is_running, duration, 1.0))


def _reads_state(dose: Dose, *keys: str) -> bool:
    read = (state_in(each.names) for key, each in dose.formulas.items() if key in keys)
    return any(names - {RECORDED_AMOUNT} for names in read)


def treated(before: Evaluator, span: Spans) -> tuple[Arrays, Arrays, Array]:
    """The cells and fields after the doses that end an event, and whether each dose was faulty.

    All those doses read the state as it was before any.
    """
    cells, fields, failed = dict(before.cells), dict(before.fields), []
    doses = before.equations.parts.doses
    if any(_reads_state(dose, "kill", "amount") for dose in doses):
        before = with_steady_fields(before)
    for dose, count, amount in zip(doses, span.doses, span.amounts, strict=True):
        now, holds = before.with_values({RECORDED_AMOUNT: amount}).at_an_instant(), []
        if dose.into:
            given = jnp.where(count > 0, amount if dose.amount is None else now(dose.amount), 0)
            after = fields[dose.into] + count * at_least_zero(given)
            fields[dose.into] = before.equations.mesh.masked(after) if after.size > 1 else after
            holds.append(jnp.min(given) >= 0)
        for name in [] if dose.into else [dose.population] if dose.population else list(cells):
            kill = jnp.where(count > 0, now(dose.kill, name), 0.0)
            holds.append(jnp.max(jnp.abs(kill - 0.5)) <= 0.5 + NEGATIVE_SHARE)
            spared = dose.kill and dose.kill.complement()
            survival = jnp.where(count > 0, now(spared, name), 1.0) if spared else 1 - kill
            survival = jnp.where(kill < 0, 1.0, at_least_zero(survival))
            for repeat in range(dose.most_at_once):
                cells[name] = cells[name] * jnp.where(count > repeat, survival, 1.0)
        failed.append(~jnp.stack(holds).all())
    return cells, fields, jnp.stack(failed)
