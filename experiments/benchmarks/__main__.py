import argparse
from pathlib import Path

from experiments import benchmarks

parser = argparse.ArgumentParser("python -m experiments.benchmarks", description=benchmarks.__doc__)
parser.add_argument("--out", type=Path, default=Path("results"), help="folder for the results")
parser.add_argument("--quick", action="store_true", help="a small run, to see that it works")
parser.add_argument(
    "--only", action="append", choices=benchmarks.SECTIONS, help="run this section; repeatable"
)
arguments = parser.parse_args()
benchmarks.run(arguments.out, arguments.quick, arguments.only or benchmarks.SECTIONS)
