"""Does fkjax keep its tolerance? Seeded models in lab units, against independent references.

Each model is solved with the default method and tolerance. References and results are kept in
the output folder, a file for each seed, so an interrupted run goes on where it stopped. Each
state of the source of fkjax has results of its own, and all share the references.
"""


def run(out, quick=False):
    """Study the values of every model, then the derivatives of one in six."""
    from experiments.accuracy.coupled import COUPLED
    from experiments.accuracy.models import SINGLE
    from experiments.accuracy.sharp import SHARP
    from experiments.accuracy.study import study

    for family in (SINGLE, COUPLED, SHARP):
        for derivatives in (False, True):
            study(out, family, family.quick_seeds if quick else range(family.count), derivatives)
