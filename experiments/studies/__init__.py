"""Mixed effects on synthetic studies: the coverage of intervals, sparse data, and age and space."""


def run(out, quick=False):
    from experiments.studies import coverage, sparse, structured

    coverage.run(out, quick)
    sparse.run(out, quick)
    structured.run(out, quick)
