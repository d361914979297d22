"""Runs the models a template at a time, so that they share their compilations."""

from functools import partial

import numpy as np

import fkjax
from experiments.accuracy import references, report, store
from experiments.accuracy.measure import measure


def study(out, family, seeds, derivatives=False, share=(1, 1), references_only=False):
    """Run part `share[0]` of `share[1]`, then report on all that any part has finished."""
    cases = [family.case(seed) for seed in seeds]
    cases = [case for case in cases if case.is_differentiated or not derivatives]
    groups = {}
    for case in sorted(cases, key=lambda case: (case.template.kind, case.template.name)):
        groups.setdefault(case.template.name, []).append(case)
    mine = list(groups.values())[share[0] - 1 :: share[1]]
    if not mine:
        print("No model is left by these options. Raise --count, or widen --kinds or --share.")
    elif references_only:
        _make_references(out, mine, derivatives)
    else:
        _run(out, family, cases, mine, derivatives)


def _make_references(out, groups, derivatives):
    for cases in groups:
        found = {case.seed: store.reference(out, case, derivatives) for case in cases}
        unsound = [seed for seed, right in found.items() if not right["sound"]]
        print(
            f"{cases[0].template.name}: {len(cases)} references, largest error "
            f"{max(right['error'] for right in found.values()):.1e}, "
            f"{sum(right['seconds'] for right in found.values()):.1f} s"
            + (f"; unsound: {unsound}" if unsound else ""),
            flush=True,
        )


def _run(out, family, cases, groups, derivatives):
    import jax

    source, commit = store.source_digest(fkjax), store.commit(fkjax)
    judge = store.source_digest(references)

    def result(case):
        """Where the result is kept, and its stamp."""
        path = store.place(out, f"results/{source}", case, derivatives)
        return path, store.digest(case.text, case.times, judge)

    def solved(case):
        return measure(case, store.reference(out, case, derivatives)) | {"commit": commit}

    for count, group in enumerate(groups):
        if count:
            jax.clear_caches()  # templates share no compilation, and memory would only grow
        for case in group:
            row = store.kept(*result(case), partial(solved, case))
            print(
                f"seed {case.seed} {row['template']}: error {row['error']:.1e}, estimate "
                f"{row['estimate']:.1e}, {row['seconds']:.1f} s, {row['method']}"
                + (", capped" if row["capped"] else ", warned" if row["warnings"] else ""),
                flush=True,
            )
    rows = [row for case in cases if (row := store.read(*result(case)))]
    report.write(out, family.name + "-derivatives" * derivatives, rows, family.kinds)
    if len(rows) < len(cases):
        print(f"The other shares have {len(cases) - len(rows)} models still to run.")


def show(out, family, seed, derivatives=False):
    """A model file, with its times and right values as comments."""
    case = family.case(seed)
    right = store.reference(out, case, derivatives)
    labels, times = right["observables"], ",".join(map(str, case.times))
    lines = [
        f"fkjax simulate FILE --times {times} --observe {','.join(labels)}",
        f"The reference's own error is {right['error']:.1e}."
        + ("" if right["sound"] else " That is too large to judge by."),
    ]
    tables = {"{}": right["values"]}
    tables |= {f"d ln {{}} / d ln {name}": e for name, e in right.get("elasticities", {}).items()}
    for heading, table in tables.items():
        for label, column in zip(labels, np.transpose(table or []), strict=False):
            lines.append(f"{heading.format(label)}: {', '.join(f'{v:.9g}' for v in column)}")
    return "".join(f"# {line}\n" for line in lines) + case.text
