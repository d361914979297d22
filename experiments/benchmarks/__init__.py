"""fkjax and its peers, side by side at equal error. docs/performance.md gives the method."""

# The sections. The first kind run on one core; the others time whole commands.
IN_PROCESS = (
    "forward",
    "real_data",
    "cube",
    "brain",
    "adaptive",
    "calibration",
    "studies",
    "kernels",
    "memory",
    "depth",
)
SECTIONS = (*IN_PROCESS, "commands", "sweeps")


def run(out, quick=False, only=SECTIONS):
    """Run the sections, each in a process of its own, and write their tables and figure."""
    from experiments.benchmarks.report import collect, write

    write(out, *collect(only, quick))
