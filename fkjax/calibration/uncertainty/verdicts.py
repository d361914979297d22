"""What the data say about each parameter, in words, and what to measure if that is too little."""

from collections.abc import Collection
from itertools import compress
from typing import NamedTuple

from fkjax.model.model import Model, analysis

DETERMINED = "determined"
ONE_SIDE = "bounded on one side"
AT_BOUND = "at its bound"
UNDETERMINED = "not determined"
UNASSESSED = "not assessed"


class Causes(NamedTuple):
    """What may lie behind a parameter's doubtful verdict. The lower side comes first."""

    inert: bool  # it has no effect on the predictions
    partner: str | None  # another that can make up for it
    open_sides: tuple[bool, ...]
    narrow_sides: tuple[bool, ...]  # open only because its own bound comes too soon
    holder: str | None  # another whose bound alone closes a side
    holder_is_narrow: bool


def verdict(has_lower: bool, has_upper: bool, at_bound: bool) -> str:
    if has_lower and has_upper:
        return DETERMINED
    if not (has_lower or has_upper):
        return UNDETERMINED
    return AT_BOUND if at_bound else ONE_SIDE


def advice(model: Model, name: str, found: str, kinds: Collection[str], causes: Causes) -> str:
    """A sentence or two for any verdict but `determined`. An arm may follow the name."""
    if found in (DETERMINED, UNASSESSED):
        return ""
    narrow = " and ".join(compress(("min", "max"), causes.narrow_sides))
    if causes.narrow_sides == causes.open_sides:
        return (
            f"{name} is {found} because its bounds are too narrow, not for want of data. Widen its "
            f"{narrow} in the model file."
        )
    opening = {
        UNDETERMINED: f"{name} is not determined by these data.",
        ONE_SIDE: f"{name} is not determined by these data, only bounded on one side.",
        AT_BOUND: f"{name} is not determined by these data: it ran to its bound. Widen that if it "
        "is arbitrary.",
    }[found]
    if causes.inert:
        return f"{opening} It has no effect on what was observed; fix its value."
    if narrow:
        opening += f" Its {narrow} is too narrow to show where the data would stop it."
    if causes.holder and causes.holder_is_narrow:
        return (
            f"{name} is {found} because the bounds of {causes.holder} are too narrow, and they "
            "alone hold it. Widen them in the model file."
        )
    if causes.holder:
        opening += f" Only the bound of {causes.holder} holds it where it is."
    partner = causes.partner or causes.holder
    alternative = f", or fix {partner}, which it trades against" if partner else ""
    return f"{opening} Measure {_measurement(model, name.split()[0], kinds)}{alternative}."


def _measurement(model: Model, name: str, kinds: Collection[str]) -> str:
    roles = {role.key for role in analysis(model).roles.values() if role.formula.uses(name)}
    if "diffusion" in roles and model.axes and "density" not in kinds:
        return "spatial profiles of density" + ("" if "spread" in kinds else ", or the spread")
    if roles & {"kill", "amount"}:
        return "just before and just after a dose"
    by_age = roles & {"mortality", "fertility", "newborn"}
    if by_age and model.max_age is not None and "mean_age" not in kinds:
        return "the mean age, or the density by age"
    if "capacity" in roles:
        return "later, when growth levels off"
    if "initial" in roles:
        return "earlier, near time 0"
    if model.rate.uses(name):
        return "over a longer stretch of growth, from early until it slows"
    return "more often, or with less noise"
