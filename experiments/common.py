"""What every experiment shares: its command line and the way it writes a table."""

import argparse
import sys
import warnings
from pathlib import Path

from fkjax.errors import ResultWarning
from fkjax.report.files import csv_text, write_text
from fkjax.report.tables import text_table


def main(run):
    """Call run(out, quick) with the arguments of the command line."""
    parser = argparse.ArgumentParser(description=sys.modules[run.__module__].__doc__)
    parser.add_argument("--out", type=Path, default=Path("results"), help="folder for the results")
    parser.add_argument("--quick", action="store_true", help="a small run, to see that it works")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", ResultWarning)  # experiments read them from the results
    run(arguments.out, arguments.quick)


def save_table(path, header, rows, show=True):
    """Write a table as CSV, and print it."""
    rows = list(rows)
    write_text(path, csv_text(header, rows))
    print(f"\n{path}" + (f"\n{text_table(header, rows)}" if show else ""))
