"""The mends that changed results, so that a sweep begun before one resumes with a warning."""

from collections.abc import Callable
from typing import NamedTuple

from fkjax.accuracy.scales import Scales, scales
from fkjax.model.formula.jumps import jumps_with_state, searched_in_time
from fkjax.model.model import Model, equation, formulas, is_coupled
from fkjax.solver.grid.breakpoints import age_corners


class Revision(NamedTuple):
    number: int
    concerns: Callable[[Model], bool]  # whether the mend changes this model's results
    change: str  # a sentence on what was wrong


# Append only, numbering from 1: folders store the number. Revision 0 is fkjax 0.1.0.
REVISIONS: tuple[Revision, ...] = (
    Revision(
        1,
        lambda model: any(map(searched_in_time, equation(model).values())),
        "Periodic switches in time were not all found.",
    ),
    Revision(
        2,
        lambda model: bool(age_corners(model)),
        "A rate that jumps at a set age was followed less accurately.",
    ),
    Revision(
        3,
        lambda model: not is_coupled(model) and scales(model) != Scales(),
        "A grid too coarse for a front, or for the law's fastest rate, could pass for converged.",
    ),
    Revision(
        4,
        lambda model: any(each.fills_defaults for each in formulas(model).values()),
        "A callable's argument with a default ignored the parameter of its name.",
    ),
    Revision(
        5,
        lambda model: any(map(jumps_with_state, formulas(model).values())),
        "Only one threshold on the state was found in a step.",
    ),
)


def latest() -> int:
    return max((revision.number for revision in REVISIONS), default=0)


def warnings_since(number: int, model: Model) -> list[str]:
    """What to say of a sweep of this model that was begun under the revision `number`."""
    return [
        f"This sweep was begun before a mend that changes its results. {revision.change} "
        "To solve every member anew, run it again without its folder."
        for revision in REVISIONS
        if revision.number > number and revision.concerns(model)
    ]
