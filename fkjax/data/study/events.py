"""Which rows are observations and which are doses, by the rules of NONMEM and Monolix."""

from typing import NamedTuple

import numpy as np

from fkjax.data.columns.column import Column
from fkjax.data.columns.conventions import EVENT_ROLES
from fkjax.data.columns.numbers import read_numbers
from fkjax.data.columns.table import Table
from fkjax.data.messages import counted
from fkjax.data.options import Reading

_OBSERVATION, _DOSE, _OTHER = 0, 1, 2  # The values of EVID that can be honoured.
_RESETS = {3: "a reset", 4: "a reset with a dose"}


def _rough(table: Table, role: str) -> np.ndarray:
    """The numbers in the column of that role: 0 where missing, or if there is no such column."""
    for column in table.having(role):
        column.refuse(column.filled & np.isnan(column.rough), "it must be a number.")
        return np.nan_to_num(column.rough)
    return np.zeros(table.height)


def dose_rows(table: Table) -> np.ndarray:
    """Which rows give a dose: those that EVID calls so, or else those with an amount."""
    has_amount = _rough(table, "amount") != 0
    for column in table.having("evid"):
        return has_amount & ((column.rough == _DOSE) | ~column.filled)
    return has_amount


class Doses(NamedTuple):
    """The rows of doses, set aside: their columns, their times, and their places in the table."""

    table: Table
    times: np.ndarray
    rows: np.ndarray


def dose_table(table: Table, times: np.ndarray, reading: Reading) -> Doses | None:
    if not len(rows := np.flatnonzero(dose_rows(table))):
        return None
    doses, times = Table(column.take(rows.tolist()) for column in table), times[rows]
    for own in doses.having("time").holding("number"):  # They may have times to themselves.
        if np.isnan(times).all() and own.filled.all():
            times = reading.from_zero(read_numbers(own, reading))
    doses.time.refuse(np.isnan(times), "the dose has no time. Fill it in.")
    return Doses(doses, times, rows)


def observation_rows(table: Table, value: Column, reading: Reading) -> np.ndarray:
    """Which rows may hold an observation. Events that cannot be honoured are refused here."""
    if not table.having(*EVENT_ROLES):
        return np.ones(len(value.cells), bool)
    _refuse_resets(table)
    is_dose, evid, mdv = dose_rows(table), _rough(table, "evid"), _rough(table, "mdv")
    has_value = value.filled & (value.rough != 0)  # NONMEM's files hold 0 in place of nothing.
    observed = (evid == _OBSERVATION) & (mdv == 0) & (~is_dose | has_value)
    if count := int((is_dose & observed & has_value).sum()):
        reading.warn(
            f"{counted(count, 'row')} with both a dose and a value: the value was read as taken "
            "just before the dose. To leave it out, mark the row with MDV or EVID."
        )
    if count := int((has_value & ~observed).sum()):
        reading.note(f"{counted(count, 'value')} left out by EVID or MDV")
    if count := int(((_rough(table, "amount") != 0) & ~is_dose).sum()):
        reading.warn(f"The amount in {counted(count, 'row')} is no dose, by its EVID.")
    if (evid == _DOSE).any() and not table.having("amount"):
        reading.warn("EVID marks doses, but no column AMT gives their amounts.")
    return observed


def _refuse_resets(table: Table) -> None:
    evid = _rough(table, "evid")
    for column in table.having("evid"):
        for code, name in _RESETS.items():
            remedy = "Give the rows from there on an ID of their own, and EVID 0 or 1."
            column.refuse(
                evid == code, f"EVID {code} is {name}, which cannot be honoured. {remedy}"
            )
        is_unknown = ~np.isin(evid, (_OBSERVATION, _DOSE, _OTHER))
        if is_unknown.any():
            cell = column.cells[int(is_unknown.argmax())]
            raise column.fault(cell, "is an EVID that cannot be honoured. Use 0, 1 or 2.")
    write_out = "which cannot be honoured. Write the doses out, with ADDL and II."
    for column in table.having("steady_state"):
        column.refuse(
            _rough(table, "steady_state") != 0, f"SS asks for a steady state, {write_out}"
        )
    for column in table.having("additional"):
        column.refuse(column.rough < 0, f"a negative ADDL asks for a steady state, {write_out}")
    for column in table.having("compartment"):
        cause = "a negative CMT turns a compartment off, which cannot be honoured. Remove the row."
        column.refuse(column.rough < 0, cause)
