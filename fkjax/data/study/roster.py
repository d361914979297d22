"""Check the subjects that were found against all the rows, with values or without."""

from dataclasses import replace

import numpy as np

from fkjax.data.columns.blocks import block_heading, number_blocks, record_kinds
from fkjax.data.columns.column import BLANK, combine, distinct, repeats
from fkjax.data.columns.conventions import holds_records
from fkjax.data.columns.table import Table
from fkjax.data.messages import Ambiguity, counted, option, quoted
from fkjax.data.options import Reading
from fkjax.data.study.events import dose_rows
from fkjax.data.study.subjects import Subjects, joined_names


class Roster:
    """The table as it was before its rows without values were dropped."""

    def __init__(self, table: Table, measured: Table, times: np.ndarray) -> None:
        self.table, self.times = table, times
        self.whole = {column: replace(column) for column in table}
        self.kinds, self.is_dose = record_kinds(table, *measured), dose_rows(table)
        self.has_values = np.any([column.filled for column in measured], axis=0)

    def check(self, subjects: Subjects, layout: str, reading: Reading) -> None:
        if not (keys := Table(self.whole[column] for column in subjects.columns)):
            return
        codes = combine(*keys)
        if layout == "long" and reading.options.subject is None:
            self._check_blocks(subjects, codes, reading)
        # Where several columns name a subject, a dose may fill in only some of them.
        is_named = ~np.any([key.each(BLANK.__contains__) for key in keys], axis=0)
        listed_codes = np.unique(codes[is_named & (~self.is_dose | (len(keys) == 1))])
        names, kept = joined_names(keys, codes), set(np.unique(subjects.names).tolist())
        lost = [name for code in listed_codes if (name := "/".join(names[code])) not in kept]
        reading.warn_of_empty(lost)

    def _check_blocks(self, subjects: Subjects, codes: np.ndarray, reading: Reading) -> None:
        times = np.where(self.has_values | self.is_dose, self.times, np.nan)
        blocks = number_blocks(codes, self.kinds, times)
        is_split = np.isin(codes, codes[blocks > 1]) & ~np.isnan(times)
        if not is_split.any():
            return
        sizes = np.bincount(combine(codes[is_split], blocks[is_split]))
        lone = int((sizes == 1).sum())
        if lone > max(2, len(sizes) / 4):
            return  # The rows are in no order, which Monolix allows.
        row, key = int((blocks > 1).argmax()), self.whole[subjects.columns[-1]]
        place = f"line {key.lines[row]}: {quoted(key.cells[row])} comes again after time ran back"
        if holds_records(self.table):
            named = self.table.arguments(subjects.columns)
            count = distinct(codes[self.has_values], blocks[self.has_values])
            apart = option("subject", ",".join([*named, block_heading(self.table)]))
            choices = [
                (apart, counted(count, "subject")),
                (option("subject", ",".join(named)), "the rows are only out of order"),
            ]
            cause = f"{place}, so it may be another animal."
            raise Ambiguity(cause, dict(choices[::-1] if lone else choices))
        own = (codes == codes[row]) & (self.kinds == self.kinds[row]) & ~np.isnan(times)
        # Times that repeat have had their own warning.
        if not lone and (np.diff(times[own]) < 0).any() and not repeats(times[own]):
            reading.warn(f"On {place}. If it is another animal, give it another name.")
