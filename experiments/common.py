"""What every experiment shares: its command line and the way it writes a table."""

import argparse
import inspect
import json
import shlex
import subprocess
import sys
import warnings
from pathlib import Path

from fkjax.errors import ResultWarning
from fkjax.report.files import csv_text, write_text
from fkjax.report.tables import text_table

DATA_HELP = "folder of the public data, without which experiments that need them are skipped"


def main(run):
    """Call run(out, quick) with the arguments of the command line, and `data` if it takes that."""
    parser = argparse.ArgumentParser(description=sys.modules[run.__module__].__doc__)
    parser.add_argument("--out", type=Path, default=Path("results"), help="folder for the results")
    parser.add_argument("--quick", action="store_true", help="a small run, to see that it works")
    parser.add_argument("--data", type=Path, help=DATA_HELP)
    arguments = parser.parse_args()
    data = inspect.signature(run).parameters.get("data")
    if data and data.default is not None and arguments.data is None:
        print("Skipped: this experiment reads public data. Give their folder with --data.")
        return
    arguments.out.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", ResultWarning)  # experiments read them from the results
    run(arguments.out, arguments.quick, *[arguments.data] * bool(data))


def public_file(data, name):
    if not (data / name).is_file():
        sys.exit(f"{data} has no {name}. docs/experiments.md says where it comes from.")
    return data / name


def command(*arguments):
    """Run fkjax as from a shell, and return the JSON that it prints."""
    words = [str(word) for word in arguments]
    print("\n$ fkjax", shlex.join(words), flush=True)
    done = subprocess.run([sys.executable, "-m", "fkjax", *words, "--json"], stdout=subprocess.PIPE)
    if done.returncode:
        sys.exit(done.returncode)
    return json.loads(done.stdout)


def save_table(path, header, rows, show=True):
    """Write a table as CSV, and print it."""
    rows = list(rows)
    write_text(path, csv_text(header, rows))
    print(f"\n{path}" + (f"\n{text_table(header, rows)}" if show else ""))
