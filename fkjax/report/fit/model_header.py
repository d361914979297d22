"""The comments that open a fitted model's file: whose fit it is, and whose inputs it holds."""

from itertools import compress

import numpy as np

from fkjax.calibration.estimates import Fit
from fkjax.calibration.results import Calibration
from fkjax.model.inputs import measured_tables, takes_doses
from fkjax.report.tables import cell

# Only model files that begin with this line are ever replaced or removed.
MARK = "# Fitted by fkjax. The next fit into this folder replaces this file.\n"


def model_header(calibration: Calibration, fit: Fit) -> str:
    who = f"{'Subject' if fit.group is None else 'Arm'} {cell(fit.subject)}"
    inputs, data = calibration.inputs, calibration.data
    if inputs and np.ptp(inputs.of_rows(data)[fit.rows]):
        has = takes_doses(inputs.source), inputs.covariate, measured_tables(inputs.source)
        what = " and ".join(compress(("doses", "covariates", "start"), has))
        # Loading the file looks for these words: see model/files.py.
        who += f", with the {what} of subject {cell(data.subject[fit.rows[0]])}"
    return f"{MARK}# {who}: {fit.status}.\n"
