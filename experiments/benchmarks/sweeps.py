"""`fkjax sweep` as a whole command: on one core and on two, and as it grows."""

import tempfile
from pathlib import Path

from experiments.benchmarks.rows import Target, at_most, faster, figure, verdict
from experiments.benchmarks.timing import FKJAX, command, usable_cores

RANGES = ("--vary", "rho=0.2:1", "--vary", "log_capacity=0:2", "--vary", "D0=0.01:0.05")
FLAT = 1.1  # memory is flat if ten times the members take no more than this many times as much


def measure(quick):
    members = 100 if quick else 10_000
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def sweep(count, cores):
            # Equal chunks give every size the same program, so the first run compiles for all.
            options = ("--samples", count, "--chunk", members // 50, "--out", folder / "sweep.nc")
            arguments = (*FKJAX, "sweep", "example1", *RANGES, *options)
            return command(*arguments, cores=cores, programs=folder / "cache")

        sweep(members // 50, 2)
        large, small = sweep(members, 2), sweep(members // 10, 2)
        if len(usable_cores()) > 1:
            sweep(members // 50, 1)
            work = f"A sweep of {members:,} members, two cores against one"
            yield faster(work, large.seconds, sweep(members, 1).seconds, 1.7)

    sizes = f"{members:,} against {members // 10:,}"
    yield at_most(f"Ten times the members: {sizes}", large.seconds, small.seconds, 12)
    ratio = large.megabytes / small.megabytes
    yield Target(
        f"The memory of a sweep: {sizes}",
        f"{figure(large.megabytes)} MB against {figure(small.megabytes)} MB",
        f"{ratio:.2f}×",
        f"flat: ≤ {FLAT}×",
        verdict(ratio <= FLAT),
    )
