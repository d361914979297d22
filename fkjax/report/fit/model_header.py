"""The comments that open a fitted model's file: whose fit it is, and whose inputs it holds."""

import re
from itertools import compress
from pathlib import Path

import numpy as np

from fkjax.calibration.estimates import Fit
from fkjax.calibration.results import Calibration
from fkjax.model.inputs import measured_tables, takes_doses
from fkjax.report.tables import cell

# Only model files that begin with this line are ever replaced or removed.
MARK = "# Fitted by fkjax. The next fit into this folder replaces this file.\n"
_BORROWED = re.compile(r"# (?:Subject|Arm) .*, with (the [a-z ]+ of subject .*): [^:]*\.")


def model_header(calibration: Calibration, fit: Fit) -> str:
    who = f"{'Subject' if fit.group is None else 'Arm'} {cell(fit.subject)}"
    inputs, data = calibration.inputs, calibration.data
    if inputs and np.ptp(inputs.of_rows(data)[fit.rows]):
        has = takes_doses(inputs.source), inputs.covariate, measured_tables(inputs.source)
        what = " and ".join(compress(("doses", "covariates", "start"), has))
        who += f", with the {what} of subject {cell(data.subject[fit.rows[0]])}"
    return f"{MARK}# {who}: {fit.status}.\n"


def borrowed_inputs(path: str) -> list[str]:
    """A warning if this is a fitted model's file, with the inputs of one of its unlike subjects."""
    if not Path(path).is_file():
        return []
    with Path(path).open(encoding="utf-8-sig", errors="replace") as file:
        found = [_BORROWED.match(file.readline(1000)) for _ in range(2)]
    return [
        f"{path} holds {match[1]} alone, and other subjects of its fit had others. For another "
        "subject or regimen, edit the file."
        for match in filter(None, found)
    ]
