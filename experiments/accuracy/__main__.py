"""The command line of the accuracy study."""

import argparse
import re
from pathlib import Path

from experiments import accuracy
from experiments.accuracy.cheapest import compare
from experiments.accuracy.coupled import COUPLED
from experiments.accuracy.models import SINGLE
from experiments.accuracy.sharp import SHARP
from experiments.accuracy.study import show, study


def _whole(text):
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"'{text}' is not a whole number from 0 up.")
    return int(text)


def _share(text):
    match = re.fullmatch(r"(\d+)/(\d+)", text)
    if not match or not 1 <= int(match[1]) <= int(match[2]):
        raise argparse.ArgumentTypeError(f"'{text}': give I/N with I from 1 to N, such as 1/2.")
    return int(match[1]), int(match[2])


def main(arguments=None):
    parser = argparse.ArgumentParser("python -m experiments.accuracy", description=accuracy.__doc__)
    add = parser.add_argument
    add("--out", type=Path, default=Path("results"), help="folder for the results")
    add("--quick", action="store_true", help="a small run, to see that it works")
    choose = parser.add_mutually_exclusive_group().add_argument
    choose("--coupled", action="store_true", help="the models with several populations and fields")
    choose("--sharp", action="store_true", help="those with thresholds, bistable fronts or pulses")
    add("--first", type=_whole, default=0, help="the first seed")
    add("--count", type=_whole, help="how many seeds: by default 600, 200 coupled or 120 sharp")
    add("--kinds", type=lambda text: set(text.split(",")), help="kinds of model, or templates")
    add("--derivatives", action="store_true", help="study derivatives, on one seed in six")
    add("--cheapest", action="store_true", help="set each resolution against the cheapest")
    add("--share", type=_share, default=(1, 1), metavar="I/N", help="run one part of the templates")
    add("--references-only", action="store_true", help="make the references, and run no fkjax")
    add("--show", type=_whole, metavar="SEED", help="print a model file with its right values")
    options = parser.parse_args(arguments)
    family = COUPLED if options.coupled else SHARP if options.sharp else SINGLE
    if options.show is not None:
        print(show(options.out, family, options.show, options.derivatives))
        return
    count = family.count if options.count is None else options.count
    seeds = range(options.first, options.first + count)
    if options.quick:
        seeds = family.quick_seeds
    if options.kinds:
        if unknown := options.kinds - {*family.kinds, *(one.name for one in family.templates)}:
            parser.error(
                f"there is no kind '{min(unknown)}'. Choose from {', '.join(family.kinds)}, or "
                "name a template."
            )
        templates = {seed: family.case(seed).template for seed in seeds}
        seeds = [seed for seed, one in templates.items() if options.kinds & {one.kind, one.name}]
    if options.cheapest:
        compare(options.out, [family.case(seed) for seed in seeds])
        return
    study(options.out, family, seeds, options.derivatives, options.share, options.references_only)


if __name__ == "__main__":
    main()
