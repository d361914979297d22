"""Run one section in this process, and print its rows as JSON: `section NAME [--quick]`."""

import importlib
import json
import sys
import warnings

from experiments.benchmarks import IN_PROCESS
from fkjax.errors import ResultWarning

if __name__ == "__main__":
    name = sys.argv[1]
    warnings.simplefilter("ignore", ResultWarning)
    if name in IN_PROCESS:
        import jax

        jax.config.update("jax_enable_x64", True)
    rows = importlib.import_module(f"experiments.benchmarks.{name}").measure("--quick" in sys.argv)
    print(json.dumps([(type(row).__name__, row) for row in rows]))
