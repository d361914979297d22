"""Every table and figure of arXiv:2304.13177, and the printed scheme beside the equation."""

from pathlib import Path

from experiments.paper import departure, examples, stability, truncation


def run(out: Path, quick: bool = False):
    for part in (truncation, examples, stability, departure):
        part.run(out, quick)
