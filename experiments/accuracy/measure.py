"""One model through fkjax, as a user would run it, and its true error."""

import re
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import fkjax
from experiments.accuracy.truth import elasticity_error, value_error

TOLERANCE = 1e-4


def load(case):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / f"{case.template.name}.toml"
        path.write_text(case.text, encoding="utf-8")
        return fkjax.load_model(path)


def measure(case, right):
    """One row of the study, of derivatives if the reference `right` has them.

    A refusal counts as a warning with an infinite error. An unsound reference gives no error.
    """
    derivatives, labels = "elasticities" in right, right["observables"]
    row = {"seed": case.seed, "kind": case.template.kind, "template": case.template.name}
    start = time.process_time()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", fkjax.ResultWarning)  # read from the result instead
            solver = fkjax.local_sensitivity if derivatives else fkjax.simulate
            result = solver(load(case), case.times, tol=TOLERANCE, observe=labels)
    except (fkjax.ComputationError, fkjax.InputError) as refusal:
        row |= {"method": "refused", "estimate": np.inf, "error": np.inf, "worst": ""}
        said = [str(refusal)]
    else:
        errors = _errors(result, right) if right["sound"] else {"": np.nan}
        worst = max(errors, key=errors.get)
        row |= {"method": repr(result.method), "estimate": float(result.error_estimate)}
        row |= {"error": errors[worst], "worst": worst}
        # Cells lost through max_age are lost in the reference too, so that excuses no error.
        said = [warning for warning in result.warnings if " max_age: " not in warning]
    return row | {
        "warnings": " ".join(said),
        "capped": any(re.search(r"\bcap\b", warning) for warning in said),
        "seconds": round(time.process_time() - start, 2),
        "reference_error": right["error"],
        "reference_sound": right["sound"],
    }


def _errors(result, right):
    """The error of each observable, and of the derivatives by each parameter."""
    columns = [result.observables.index(label) for label in right["observables"]]
    pairs = zip(result.values[:, columns].T, np.transpose(right["values"]), strict=True)
    errors = dict(zip(right["observables"], (value_error(*pair) for pair in pairs), strict=True))
    for name, elasticities in right.get("elasticities", {}).items():
        errors[f"d/d{name}"] = elasticity_error(result.elasticities[name][:, columns], elasticities)
    return errors
