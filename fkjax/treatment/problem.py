"""The objective and the limits as functions of a point in the unit cube, with their slopes."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fkjax.errors import InputError
from fkjax.model.formula.jumps import jumps_with_state, tables_in
from fkjax.model.model import Model, formulas, known_parameter, system
from fkjax.model.parameters import Names, Range, listed
from fkjax.model.pytree import unlabelled
from fkjax.runtime import compiled
from fkjax.solver.methods import Method
from fkjax.solver.observables import Request
from fkjax.solver.running import run_method
from fkjax.treatment.goals import Limit, for_search


class Box(NamedTuple):
    """The free parameters. Each entry of a list is an axis of the cube."""

    names: tuple[str, ...]
    ranges: tuple[Range, ...]
    shapes: tuple[tuple[int, ...], ...]

    @staticmethod
    def of(model: Model, free: Names | None) -> "Box":
        names = tuple(dict.fromkeys(model.bounds if free is None else listed(free)))
        if not names:
            raise InputError("nothing is free. Give a parameter a min and a max, and name it.")
        for name in names:
            known_parameter(model, name)
            if not np.isfinite(model.bounds.get(name, np.inf)).all():
                raise InputError(f"'{name}' has no range to search. Give it a min and a max.")
        ranges = (Range(*model.bounds[name], name in model.log_scale) for name in names)
        return Box(names, tuple(ranges), tuple(np.shape(model.parameters[name]) for name in names))

    def parameters(self, point: Any) -> dict[str, Any]:
        found, first = {}, 0
        for name, ends, shape in zip(*self, strict=True):
            first += (size := int(np.prod(shape)))
            found[name] = ends.at(point[first - size : first].reshape(shape))
        return found

    def point(self, model: Model) -> np.ndarray:
        def share(name: str, ends: Range) -> np.ndarray:
            scale: Any = np.log if ends.logarithmic else np.asarray
            low, high, value = map(scale, (ends.low, ends.high, model.parameters[name]))
            return np.ravel((value - low) / (high - low))

        return np.concatenate(list(map(share, self.names, self.ranges))).clip(0, 1)


class Problem:
    """A function gives the objective to minimise, then rows that may not be above 0, all scaled.

    A limit on a peak has a row for each time at which a peak is likely too: the highest of many
    peaks has a corner wherever two are equal, as at the optimum they are.
    """

    def __init__(self, model: Model, box: Box, limits: Sequence[Limit], sense: int, method: Method):
        """`model` is `with_goals`. `sense` is 1 to minimise, and -1 to maximise."""
        searched, request = for_search(model, limits)
        self._arguments = unlabelled(searched), box, request, method
        self._limits, self._sense, self.start = limits, sense, box.point(model)
        parts, every = system(searched), formulas(searched).values()
        has_times = any(each.kind == "first" for each in parts.readings)
        self.may_jump = bool(parts.switches) or has_times or any(map(jumps_with_state, every))
        table = np.asarray(_table(self.start, *self._arguments))
        sizes = (len(table) if each.course else 1 for each in limits)
        self.owners = np.repeat(np.arange(len(limits)), [size + (size > 1) for size in sizes])
        self.is_equality = np.array([each.is_equality for each in limits], np.bool_)[self.owners]
        left, right = np.abs(np.nan_to_num(table[0, 1 : 1 + 2 * len(limits)])).reshape(-1, 2).T
        limit_scales = np.where(right > 0, right, np.where(left > 0, left, 1.0))
        self.scales = np.append(1.0, limit_scales[self.owners])
        self._last: tuple[bytes, Any] = b"", None

    def rescale(self, points: Sequence[np.ndarray]) -> None:
        """Measure the objective against how much it differs between these points."""
        self.scales[0] = 1.0
        found = np.array([self.values(each)[0] for each in points])
        if len(found := found[np.isfinite(found)]):
            near = np.median(np.abs(found - found[0]))
            self.scales[0] = (
                min(near, abs(found[0]) or near) or np.ptp(found) or abs(found[0]) or 1.0
            )
        self._last = b"", None

    def values(self, point: np.ndarray) -> np.ndarray:
        if self._last[0] != point.tobytes():
            self._last = point.tobytes(), self._rows(np.asarray(_table(point, *self._arguments)))
        return self._last[1] / self.scales

    def slopes(self, point: np.ndarray) -> np.ndarray:
        found = self._rows(np.asarray(_slopes(point, *self._arguments)))
        return np.nan_to_num(found / self.scales[:, None], posinf=0.0, neginf=0.0)

    def violations(self, rows: np.ndarray) -> np.ndarray:
        """Of each row after the objective's."""
        found = np.where(self.is_equality, np.abs(rows[1:]), np.maximum(rows[1:], 0))
        return np.nan_to_num(found, nan=1e6)

    def _rows(self, table: np.ndarray) -> np.ndarray:
        rows, courses = (
            [self._sense * table[:1, 0]],
            iter(table.swapaxes(0, 1)[1 + 2 * len(self._limits) :]),
        )
        for index, limit in enumerate(self._limits):
            left, right = table[:1, 1 + 2 * index], table[:1, 2 + 2 * index]
            course = next(courses) if limit.course else left[:0]
            rows.append(
                limit.sign
                * (np.concatenate([left, course[: len(course) * (len(table) > 1)]]) - right)
            )
        return np.concatenate(rows)


def _likely_peaks(model: Model) -> Any:
    """The times of the doses, the ends of infusions and the points of tables; and the end."""
    found: list[Any] = [np.array([model.duration])]
    for dose in model.doses if model.observables else ():
        times, duration = dose.schedule(model.parameters, jnp if dose.timing else np)
        found.append(times + duration)
    for formula in formulas(model).values() if model.observables else ():
        found += [each.points["t"] for each in tables_in(formula) if "t" in each.points]
    xp = np if all(isinstance(each, np.ndarray) for each in found) else jnp
    times = xp.concatenate(found)
    return xp.where(times > model.duration, model.duration, xp.where(times < 0, 0.0, times))


def _solved(point: Any, model: Model, box: Box, request: Request, method: Method) -> Any:
    model = model.with_parameters(box.parameters(point))
    return run_method(model, _likely_peaks(model), request, method, substeps=1).values


_STATIC = ("box", "request", "method")
_table = compiled.jit(_solved, _STATIC)


@partial(compiled.jit, static_argnames=_STATIC)
def _slopes(point: Any, model: Model, box: Box, request: Request, method: Method) -> Any:
    return jax.jacfwd(_solved)(point, model, box, request, method)
