"""What can be observed, and the labels that name it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fkjax.errors import InputError, suggest
from fkjax.model.model import Model

KINDS = ("population", "spread", "mean_age", "density")
PROFILE_POINTS = 20
MAX_OBSERVABLES = 20_000


@dataclass(frozen=True)
class Observable:
    """A number read from the solution. A density is integrated over the axes not in `at`."""

    kind: str
    at: tuple[tuple[str, float], ...] = ()

    @property
    def label(self) -> str:
        places = (f"{axis}={value + 0.0!r}".removesuffix(".0") for axis, value in self.at)
        return ":".join([self.kind, *places])


def observable_axes(model: Model) -> dict[str, tuple[float, float]]:
    return ({} if model.max_age is None else {"age": (0.0, model.max_age)}) | model.axes


def parse_observables(model: Model, labels: str | Sequence[str]) -> tuple[Observable, ...]:
    """Observables from labels such as "spread" or "density:x=0.5:age=2", without repeats.

    A bare "density" is a profile along the first axis of space, or without space along age.
    """
    listed = labels.split(",") if isinstance(labels, str) else labels
    if len(listed) > MAX_OBSERVABLES:
        raise InputError(f"at most {MAX_OBSERVABLES:,} observables are allowed. Bin the positions.")
    axes = observable_axes(model)
    return tuple(dict.fromkeys(found for label in listed for found in _parse(label, axes)))


def split_label(label: str) -> Observable:
    """The observable that a label names, unchecked against any model."""
    kind, *places = (word.strip() for word in label.split(":"))
    if kind not in KINDS:
        raise InputError(f"unknown observable '{kind}'. {suggest(kind, KINDS)}")
    try:
        pairs = (place.split("=") for place in places)
        at = {"age" if axis.strip() == "a" else axis.strip(): float(value) for axis, value in pairs}
    except ValueError:
        at = {}
    if len(at) != len(places) or (at and kind != "density"):
        raise InputError(f"cannot read '{label}'. Only density takes a place: density:x=0.5:age=2.")
    return Observable(kind, tuple(sorted(at.items())))


def _parse(label: str, axes: dict[str, tuple[float, float]]) -> list[Observable]:
    observable = split_label(label)
    space = [axis for axis in axes if axis != "age"]
    needs = {"spread": space, "mean_age": "age" in axes, "density": axes}
    if not needs.get(observable.kind, True):
        key = "max_age" if observable.kind == "mean_age" else "half_width or radius"
        raise InputError(
            f"{observable.kind} cannot be observed: the model's [domain] has no {key}."
        )
    if observable.kind == "density" and not observable.at:
        axis = (space or ["age"])[0]
        points = np.linspace(*axes[axis], 2 * PROFILE_POINTS + 1)[1::2]
        scale = axes[axis][1]
        rounded = (float(f"{scale * round(point / scale, 9):.3g}") for point in points)
        return [Observable("density", ((axis, point),)) for point in rounded]
    for axis, value in observable.at:
        if axis not in axes:
            raise InputError(f"{label}: the model has no axis '{axis}'. {suggest(axis, axes)}")
        if not axes[axis][0] <= value <= axes[axis][1]:
            raise InputError(
                f"{label}: {axis} runs from {axes[axis][0]:g} to {axes[axis][1]:g} in this model. "
                "Check the units, or widen [domain]."
            )
    return [observable]


def _grid(axes: tuple[tuple[str, tuple[float, float]], ...]) -> dict[str, np.ndarray]:
    dimensions = sum(name != "age" for name, _ in axes)
    ages, positions = {0: (241, 0), 1: (121, 81), 2: (25, 49), 3: (9, 25)}[dimensions]
    return {
        name: np.linspace(*extent, ages if name == "age" else positions) for name, extent in axes
    }


def density_grid(model: Model) -> dict[str, np.ndarray]:
    """The ages and positions at which the whole density is reported."""
    return _grid(tuple(observable_axes(model).items()))


def positions(model: Model, observables: Sequence[Observable], density: bool) -> np.ndarray:
    """Every x at which a density is wanted."""
    wanted = [value for observable in observables for axis, value in observable.at if axis == "x"]
    return np.unique(np.append(wanted, density_grid(model)["x"] if density else []))


class Request(NamedTuple):
    """What a solve reports. The population is always among the observables."""

    observables: tuple[Observable, ...]
    density: bool = False
    tick: Callable[[], None] | None = None

    @staticmethod
    def of(model: Model, observe: str | Sequence[str], density: bool = False) -> "Request":
        if density and not density_grid(model):
            raise InputError(
                "the model has neither age nor space, so its only output is population."
            )
        parsed = (Observable("population"), *parse_observables(model, observe))
        return Request(tuple(dict.fromkeys(parsed)), density)

    @property
    def is_spatial(self) -> bool:
        """Whether an observable depends on where the cells are."""
        placed = any(axis != "age" for one in self.observables for axis, _ in one.at)
        return placed or Observable("spread") in self.observables

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(observable.label for observable in self.observables)
