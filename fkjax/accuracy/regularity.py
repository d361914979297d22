"""How regularly a model's solution converges, and so how far an observed order is believed."""

from functools import cached_property

import numpy as np

from fkjax.accuracy.features import has_sharp_fronts
from fkjax.accuracy.scales import scales
from fkjax.accuracy.survey import survey
from fkjax.model.formula.jumps import (
    is_followed,
    is_rough,
    jumps_along,
    jumps_with_state,
    thresholds,
)
from fkjax.model.formula.trees import names_in, state_in
from fkjax.model.laws import LAWS
from fkjax.model.model import Model, formulas, growth_law, roles, system, vital_rates
from fkjax.model.motion import is_motion
from fkjax.model.validation import sample_points
from fkjax.solver.grid.breakpoints import age_corners
from fkjax.solver.methods import Refinable
from fkjax.solver.methods.refinable import Fields


class Regularity:
    """Of a model, under a scheme that is `on_timeline` or follows cohorts."""

    def __init__(self, model: Model, on_timeline: bool, is_differentiated: bool) -> None:
        self._model, self._on_timeline = model, on_timeline
        self._is_differentiated, every = is_differentiated, formulas(model).values()
        self._is_rough = any(map(is_rough, every))  # some formula jumps or bends
        # Where rates jump at set ages, cohorts have a higher order, if nothing else spoils it.
        # Derivatives have one order less.
        is_spoilt = is_differentiated or not all(map(is_followed, every))
        self._follows_ages = bool(age_corners(model)) and not is_spoilt
        self._jumps_in_space = any(jumps_along(formula, model.axes) for formula in every)
        self._jumps_with_state = any(map(jumps_with_state, every))
        tests = (each for formula in every for each in thresholds(formula.tree))
        self.bends_with_state = on_timeline and any(state_in(names_in(t.argument)) for t in tests)
        self._has_sharp_fronts = has_sharp_fronts(model)
        # A mask cuts cells anywhere, and the fluxes of drift and tensors change form with the grid.
        self._is_uneven = bool(model.mask) or any(is_motion(r.key) for r in roles(model).values())

    def is_irregular(self, fields: Fields) -> bool:
        """Whether one small difference may be chance."""
        if self._on_timeline and fields == ("substeps",):
            return self.bends_with_state
        if fields == ("substeps",) and self._has_front:
            return True
        is_rough = self._is_rough or self._has_sharp_fronts or self._is_uneven
        return is_rough or ("steps" in fields and self._has_cusp)

    def hides_between_faces(self, field: str) -> bool:
        """Whether grids that share faces may err alike.

        So they do at a jump in space just beside a face, or at a rise in births between a face and
        an output.
        """
        if field == "cells":
            moving_jumps = self._jumps_with_state or self._has_sharp_fronts or self._is_bistable
            is_cut = self._jumps_in_space or bool(self._model.mask)
            return is_cut or (self._on_timeline and moving_jumps)
        if self._on_timeline:
            return field == "substeps" and self._jumps_with_state
        return field == "steps" and self._model.fertility.uses("t")

    @property
    def time_error_grows_with_cells(self) -> bool:
        """Finer cells keep an edge sharper, which the first steps of a split scheme blur more."""
        return self._jumps_in_space and not (self._on_timeline or self._model.diffusion.is_zero)

    @cached_property
    def suits_embedded_estimate(self) -> bool:
        """That is a mean over space, blind to faint tails and to shares that stand for tests."""
        model = self._model
        acting = (role.formula for role in roles(model).values() if role.acts_all_along)
        laws = (LAWS.get(str(each.law)) for each in system(model).populations.values())
        has_tails = bool(model.axes) and any(law and law.lifts_tails for law in laws)
        return not (has_tails or any(map(jumps_with_state, acting)))

    def trusted_ratios(self, method: Refinable, fields: Fields) -> tuple[float, float]:
        """The most that a refinement is believed to divide the error by, which is 2 to the order;
        and the largest fall from one difference to the next that is not taken for chance."""
        if "cells" in fields and self._has_sharp_fronts:
            return 3.0, 4.0
        if "cells" in fields and self._is_uneven:
            return 4.0, 8.0
        if not self._on_timeline:
            return self._of_cohorts(method, fields)
        if fields == ("substeps",):  # of fourth order, and they divide every event however short
            return (4.0, 8.0) if self.bends_with_state else (10.0, 24.0)
        ratio = method.trusted_ratio
        if fields == ("cells",) and self._is_bistable and not self.bends_with_state:
            # The error is that of the front's speed, whatever data it came from. But the coarsest
            # grids compared may pin it, and so be right by chance.
            return ratio, 16.0
        return (min(ratio, 4.0), 16.0) if self._is_rough else (ratio, 32.0)

    def _of_cohorts(self, method: Refinable, fields: Fields) -> tuple[float, float]:
        if self._jumps_in_space and "cells" in fields:
            # Nonlinear growth in a cell that a jump crosses is only first order.
            return (4.0, 16.0) if self._diffusion_smooths_jumps(method) else (2.0, 4.0)
        ratio, drop, has_births = method.trusted_ratio, 100.0, not self._model.fertility.is_zero
        if self._is_differentiated and ("cells" in fields or has_births):
            # Derivatives weigh thin layers, at a wall or at the onset of births, whose error is
            # the last to fall. Before that, a sudden drop is a change of sign.
            drop = ratio
        if fields == ("substeps",) and self._jumps_in_space:
            return 4.0, 16.0  # the first substeps do not resolve the rounding of a sharp edge
        if fields == ("substeps",) and self._has_front:
            drop = min(drop, 32.0)  # the error of its speed changes sign, and then has a flat top
        if fields == ("substeps",):  # with births they are not extrapolated, and stay second order
            return (4.0 if has_births else ratio), drop
        if self._is_rough:  # convergence is irregular, and trusted only to second order
            ratio, drop = (ratio, 16.0) if self._follows_ages else (min(ratio, 4.0), 8.0)
        if "steps" in fields and self._pole:
            # A mortality of c/(max_age - a) makes u fall as (max_age - a)^c: a lower order.
            ratio = min(ratio, 2 ** (1 + min(self._pole, 2.0)))
            if self._has_cusp:
                drop = min(drop, 1.5 * 2 ** (1 + self._pole))
        return ratio, drop

    def _diffusion_smooths_jumps(self, method: Refinable) -> bool:
        """Whether only the data jump, along one axis, and any front is many cells wide."""
        model, (extent, *others) = self._model, self._model.axes.values()
        acting = (*vital_rates(model), *(dose.kill for dose in model.doses))
        if others or any(jumps_along(formula, model.axes) for formula in acting):
            return False
        if (law := growth_law(model)).is_log_linear and not law.lifts_tails:
            return not model.diffusion.is_zero  # the equation is linear, and makes no front
        cell = (extent[1] - extent[0]) / method.least(method.space_field)
        return 4 * cell <= scales(model).cell < np.inf

    @property
    def _is_bistable(self) -> bool:
        return self._has_front and survey(self._model).is_bistable

    @cached_property
    def _has_front(self) -> bool:
        return scales(self._model).cell < np.inf

    @cached_property
    def _pole(self) -> float:
        """The least c, if the mortality nears c/(max_age - a); else 0."""
        model = self._model
        if self._on_timeline or model.max_age is None or not model.mortality.uses("a"):
            return 0.0  # on the timeline, the observed order shows one
        gap = 1e-9 * model.max_age
        points = sample_points(model, model.mortality) | {"a": model.max_age - gap}
        with np.errstate(all="ignore"):
            strengths = np.ravel(gap * model.mortality(model.parameters | points, np))
        return float(min(strengths[strengths > 1e-3], default=0.0))

    @property
    def _has_cusp(self) -> bool:
        """Whether that c is a fraction. The error then varies with where max_age cuts a cell."""
        return abs(self._pole - round(self._pole)) > 0.01
