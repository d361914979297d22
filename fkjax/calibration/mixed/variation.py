"""What the data say of the variation between subjects, in words, and what to do about it."""

import math
from collections.abc import Iterator

import numpy as np

from fkjax.calibration.estimates import Variation
from fkjax.calibration.mixed.hierarchy import Hierarchy
from fkjax.calibration.space import Space
from fkjax.calibration.uncertainty import verdicts

COLLAPSED = "collapsed"
CORRELATED = "perfectly correlated"
SHRUNK = "high shrinkage"
HIGH_SHRINKAGE = 0.3  # the usual limit for trusting subjects' estimates
SINGULAR = 1e-3  # an eigenvalue of the correlation: for two effects, a correlation beyond ±0.999


def effect_correlation(covariance: np.ndarray) -> np.ndarray:
    """NaN for an effect with no variance."""
    sds = np.sqrt(np.diag(covariance))
    with np.errstate(all="ignore"):
        return np.clip(covariance / np.outer(sds, sds), -1, 1)


def variations(
    hierarchy: Hierarchy,
    space: Space,
    covariance: np.ndarray,
    effects: np.ndarray,
    informed: np.ndarray,
    ends: np.ndarray | None,
) -> dict[str, Variation]:
    """From the covariance of the effects, each subject's, and each sd's ends, in coordinates.

    Only the effects that are `informed` by their subject's data count towards the shrinkage.
    """
    sds, correlation, found = np.sqrt(np.diag(covariance)), effect_correlation(covariance), {}
    tied = _tied(correlation, sds > 0)
    for index, (name, own) in enumerate(zip(hierarchy.mixed, hierarchy.varied, strict=True)):
        is_log = space.logarithmic[own]
        unit = 1.0 if is_log else float(space.units[own])
        pair = [math.nan] * 2 if ends is None else (unit * ends[index]).tolist()
        lower, upper = (None if math.isnan(end) else end for end in pair)
        spread = math.sqrt(np.mean(effects[informed[:, index], index] ** 2))
        shrinkage = 1 - spread / float(sds[index]) if sds[index] else 1.0
        verdict, advice = verdicts.DETERMINED, ""
        if not sds[index]:
            verdict, advice = COLLAPSED, _collapsed(name, upper, hierarchy)
        elif index in tied:
            verdict, advice = CORRELATED, _correlated(hierarchy, tied, correlation)
        elif ends is not None and None in (lower, upper):
            verdict = verdicts.verdict(lower is not None, upper is not None, False)
            why = "may be none" if lower is None else "has no upper limit"
            advice = (
                f"The variation of {name} between subjects is not determined: it {why}. Measure "
                f"more subjects, or for longer, or take {name} out of --mixed."
            )
        elif shrinkage > HIGH_SHRINKAGE:
            verdict = SHRUNK
            advice = (
                f"{name} has a shrinkage of {shrinkage:.0%}: a subject's own data say little of "
                "it, so its value is drawn towards the typical one. Do not rank or test subjects "
                "by it. More measurements of each would help."
            )
        elif ends is None:
            verdict = verdicts.UNASSESSED
        law = "lognormal" if is_log else "normal"
        sd = unit * float(sds[index])
        found[name] = Variation(sd, lower, upper, shrinkage, verdict, advice, law)
    return found


def sign_doubts(
    space: Space, typical: np.ndarray, variation: dict[str, Variation]
) -> Iterator[str]:
    """Of normal effects that make a parameter negative, though its bounds say that it cannot be."""
    for name, least, values in zip(space.names, space.least, typical.T, strict=True):
        if name in variation and least == 0 and values.min() < 2 * variation[name].sd:
            yield (
                f"{name} varies normally, as its min is 0, and so widely that some subjects' "
                "values are negative. Give it a small positive min, and it will vary lognormally."
            )


def _tied(correlation: np.ndarray, varying: np.ndarray) -> list[int]:
    """The effects of which some combination does not vary at all."""
    index = np.flatnonzero(varying)
    values, vectors = np.linalg.eigh(correlation[np.ix_(index, index)])
    return index[np.sum(vectors[:, values < SINGULAR] ** 2, axis=1) > 0.01].tolist()


def _collapsed(name: str, upper: float | None, hierarchy: Hierarchy) -> str:
    allowed = "" if upper is None else f", though they allow an sd of up to {upper:.3g}"
    uncorrelated = not hierarchy.correlated and len(hierarchy.mixed) > 1
    other = ", or try --covariance full: a correlation can hide it" if uncorrelated else ""
    return (
        f"The variance of {name} collapsed to 0: the data show no variation of it between "
        f"subjects{allowed}. Take it out of --mixed{other}."
    )


def _correlated(hierarchy: Hierarchy, tied: list[int], correlation: np.ndarray) -> str:
    names = [hierarchy.mixed[index] for index in tied]
    what = "are perfectly correlated, as one follows from the others"
    if len(tied) == 2:
        what = f"have a correlation of {np.sign(correlation[tied[0], tied[1]]):+.0f}"
    return (
        f"The effects on {', '.join(names[:-1])} and {names[-1]} {what}: the data show fewer ways "
        "in which subjects differ than there are effects. Take one out of --mixed, or try "
        "--covariance diagonal."
    )
