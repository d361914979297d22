"""What a study adds to a fit's JSON and text: arms, contrasts, and variation between subjects."""

import itertools
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from fkjax.calibration.estimates import Contrast, Estimate, Fit, Variation
from fkjax.calibration.results import Calibration
from fkjax.calibration.uncertainty.verdicts import DETERMINED, UNASSESSED
from fkjax.report.tables import cell, text_table

LOOSE = 100  # the ratio of an interval's ends from which it is not plainly called determined


def study_content(calibration: Calibration) -> dict[str, Any]:
    """The keys `contrasts` and `subjects`, if the fit has them."""
    content: dict[str, Any] = {}
    for contrast in calibration.contrasts:
        entry = asdict(contrast) | {"text": contrast_words(contrast)}
        del entry["ratio" if contrast.ratio is None else "difference"]
        content.setdefault("contrasts", []).append(entry)
    if calibration.subjects:
        content["subjects"] = [asdict(subject) for subject in calibration.subjects]
    return content


def study_keys(fit: Fit) -> dict[str, Any]:
    """What an entry of `fits` has for an arm, and for mixed effects."""
    content: dict[str, Any] = {} if fit.group is None else {"group": fit.group}
    if fit.variation:
        content["variation"] = {name: asdict(found) for name, found in fit.variation.items()}
        content["effect_correlation"] = fit.effect_correlation
        content["likelihood_error"] = fit.likelihood_error
    return content


def p_words(p: float) -> str:
    return "p < 1e-6" if p < 1e-6 else f"p = {p:.2g}"


def contrast_words(contrast: Contrast) -> str:
    """A contrast in a sentence or two."""
    name, group, reference = contrast.parameter, contrast.group, contrast.reference
    if (ratio := contrast.ratio) is not None:
        size = f"{abs(ratio - 1):.0%} {'lower' if ratio < 1 else 'higher'}"
        size = size if 0.005 < ratio < 2 else f"{max(ratio, 1 / ratio):.3g} times {size.split()[1]}"
        measure = f"ratio {ratio:.3g}"
    else:
        difference = contrast.difference or 0.0
        size = f"{abs(difference):.3g} {'lower' if difference < 0 else 'higher'}"
        measure = f"difference {difference:.3g}"
    text = f"{name} is {size} in {group} than in {reference} ({measure}"
    if contrast.p_value is None:
        return f"{text}; not tested)."
    lower, upper = (
        None if end is None else f"{end:.3g}" for end in (contrast.lower, contrast.upper)
    )
    span = f"{lower} to {upper}" if lower and upper else "open at both ends"
    if bool(lower) != bool(upper):
        span = f"{lower} or more" if lower else f"{upper} or less"
    meaning = "That is more than chance would explain."
    if contrast.p_value >= 0.05:
        meaning = "Chance could explain that, though the data rule out no value in the interval."
    if not (lower and upper):
        meaning += " The data do not determine the size of the effect."
    return f"{text}, 95% interval {span}, {p_words(contrast.p_value)}). {meaning}"


def estimate_rows(calibration: Calibration) -> Iterator[tuple[str, str, Any]]:
    """Each estimate of a study once: its parameter, its arm or "all", and the Estimate."""
    differ = {contrast.parameter for contrast in calibration.contrasts}
    for name in calibration.fits[0].parameters:
        for fit in calibration.fits if name in differ else calibration.fits[:1]:
            yield name, str(fit.group) if name in differ else "all", fit.parameters[name]


def correlation_rows(fit: Fit) -> list[tuple[str, str, float]]:
    """Each pair of effects whose correlation was fitted and has a value."""
    if not fit.variation or fit.effect_correlation is None:
        return []
    names, table = list(fit.variation), np.nan_to_num(fit.effect_correlation)
    pairs = itertools.combinations(range(len(names)), 2)
    return [(names[i], names[j], float(table[i, j])) for i, j in pairs if table[i, j]]


def is_loose(found: Estimate | Variation) -> bool:
    """Whether it is determined, but only to within a hundredfold or worse."""
    return found.verdict == DETERMINED and _span(found) >= LOOSE


def _span(found: Any) -> float:
    lower, upper = found.lower, found.upper
    return max(upper / lower, lower / upper) if lower and upper else 0.0


def verdict_words(found: Estimate | Variation) -> str:
    return (
        f"loose: spans {float(f'{_span(found):.2g}'):g}-fold" if is_loose(found) else found.verdict
    )


def noise_words(fit: Fit) -> dict[str, str]:
    """For each kind of observable, its noise sizes with their standard errors."""

    def words(kind: str, name: str, size: float) -> str:
        error = fit.noise.get("std_errors", {}).get(kind, {}).get(name)
        known = "no std error" if error is None else f"std error {error:.3g}"
        return f"{name.replace('_', ' ')} {size:.6g} ({known})"

    return {
        kind: ", ".join(words(kind, *pair) for pair in sizes.items())
        for kind, sizes in fit.noise["observables"].items()
    }


def interval_cells(found: Any, assessed: bool = True) -> list[str]:
    is_open = assessed and found.verdict != UNASSESSED
    return [cell("open" if end is None and is_open else end) for end in (found.lower, found.upper)]


def study_blocks(calibration: Calibration) -> list[str]:
    """The contrasts in words, and the table of the variation between subjects."""
    fit, blocks = calibration.fits[0], []
    if calibration.contrasts:
        lines = [cell(contrast_words(contrast)) for contrast in calibration.contrasts]
        if len(lines) > 1:
            lines.append(f"Each test stands alone: none is adjusted for there being {len(lines)}.")
        blocks.append("\n".join(lines))
    if fit.variation:
        assessed = any(found.verdict != UNASSESSED for found in fit.parameters.values())
        rows = (
            [f"ln {name}" if found.distribution == "lognormal" else name, found.sd]
            + [*interval_cells(found, assessed), f"{found.shrinkage:.0%}", verdict_words(found)]
            for name, found in fit.variation.items()
        )
        header = ["between subjects", "sd", "95% lower", "95% upper", "shrinkage", "verdict"]
        pairs = [f"{one} and {other} {value:.4g}" for one, other, value in correlation_rows(fit)]
        correlations = f"\nCorrelation of the effects: {'; '.join(pairs)}." if pairs else ""
        blocks.append(text_table(header, rows) + correlations)
    return blocks
