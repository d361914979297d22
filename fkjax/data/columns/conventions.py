"""The headings of NONMEM and Monolix, which mean what they say only in a table of events.

Elsewhere 'II' may be a mouse, 'Amount' a size, and 'Dose' an arm.
"""

import numpy as np

from fkjax.data.columns.column import Column, combine
from fkjax.data.columns.table import Table
from fkjax.data.options import Reading
from fkjax.data.vocabulary import ID_ROLES, arm_rank

_SPELLINGS = {
    "evid": ("evid", "event id"),
    "mdv": ("mdv", "ignored observation"),
    "compartment": ("cmt", "adm", "admid", "administration id"),
    "additional": ("addl", "additional doses"),
    "interval": ("ii", "interdose interval"),
    "rate": ("rate", "infusion rate"),
    "duration": ("dur", "tinf", "duration", "infusion duration"),
    "steady_state": ("ss", "steady state"),
}
EVENT_ROLES = ("amount", *_SPELLINGS)
DEPENDENT_VARIABLE = ("dv", "y")


def apply_conventions(table: Table, reading: Reading) -> None:
    """Give the conventional columns their roles."""
    if table.having("censored", "censored_above"):
        table.named("limit").cast("limit")
        table.named("lloq", "loq").cast("lloq")
    if table.named("dv", "amt") and not table.having(*ID_ROLES):
        table.named("cid", "c id").cast("subject")  # The C makes NONMEM pass over the header.
    values = table.named(*DEPENDENT_VARIABLE) or table.having("value", "size")
    amounts = table.named("amt") if values or table.having(*ID_ROLES) else Table()
    if table.having(*ID_ROLES):
        values = table.matching(reading.options.value) or values or table.having("").numeric()
    if values and not amounts:
        doses = table.named("dose", "amount", "dose amount")
        amounts = doses.where(lambda column: _holds_doses(column, values[0], table))
    if amounts or table.named("evid", "mdv", "addl"):
        Table(amounts[:1]).cast("amount")
        for role, spellings in _SPELLINGS.items():
            Table(table.named(*spellings)[:1]).cast(role)


def _holds_doses(column: Column, value: Column, table: Table) -> bool:
    """Whether a column such as DOSE gives doses at the rows' times, not each subject's level."""
    is_given = column.rough > 0
    is_measured = value.filled & (value.rough != 0)
    if not is_given.any() or is_given.all():
        return False
    groups = table.where(
        lambda c: (c.role == "group" or arm_rank(c.heading) == 0) and all(c.filled)
    )
    subjects = combine(np.zeros(table.height, int), *table.filled(*ID_ROLES), *groups)
    if not is_given[is_measured].any():
        # Unless those are whole subjects that were never measured.
        return bool(np.isin(subjects[is_given], subjects[is_measured]).any())
    has_gaps = np.isin(subjects[~is_given], subjects[is_given]).any()
    is_often_alone = (is_given & ~value.filled).sum() > is_given.sum() / 4
    return bool(has_gaps and (value.name in DEPENDENT_VARIABLE or is_often_alone))


def holds_records(table: Table) -> bool:
    """Whether the table is written for NONMEM or Monolix, once its roles are given."""
    return bool(table.having(*EVENT_ROLES) or table.named("dv"))
