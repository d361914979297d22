"""What `solve` returns."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import jax

from fkjax.errors import InputError
from fkjax.model.arrays import is_traced
from fkjax.solver.labels import Axes, labelled
from fkjax.solver.observables import of_population, split_label

if TYPE_CHECKING:
    import xarray


@jax.tree_util.register_dataclass
@dataclass(frozen=True, repr=False)
class State:
    """Where a run stopped, to pass as `solve(..., state=)`. A pytree, with `time` to read.

    The engine leaves its cells and fields, once for each run of the method. A fast scheme leaves
    the `model` that led here, and is run again from the start.
    """

    stops: Any = None
    model: Any = None
    known_time: float | None = field(default=None, metadata={"static": True})
    layout: Any = field(default=None, metadata={"static": True})
    method: Any = field(default=None, metadata={"static": True})
    period_cells: tuple[int, ...] = field(default=(), metadata={"static": True})

    @property
    def time(self) -> Any:
        return self.stops[0].bookmark.time if self.stops else self.known_time

    def __repr__(self) -> str:
        return f"State(time={self.time})"


class WhenRead:
    """A field that may be given as a function, which is called only if the field is read."""

    def __set_name__(self, _: type, name: str) -> None:
        self._name = name

    def __set__(self, owner: Any, value: Any) -> None:
        vars(owner)[self._name] = None if value is self else value

    def __get__(self, owner: Any, _: Any = None) -> Any:
        value = None if owner is None else vars(owner).get(self._name)
        if callable(value) and not is_traced(value := value()):
            vars(owner)[self._name] = value
        return value


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Solution:
    """Observables at the requested times, in the order asked. A pytree.

    `values` has a row per time and a column per label in `observables`; `solution[label]` is one
    column. `density`, if asked for, is u with the axes time, age and space, and `densities` has the
    like for each population and field. With density="cells" they are over all ages, on the
    solver's own cells. `to_xarray` labels them all.

    `time_error` estimates the relative error that the steps in time leave, apart from that in age
    and space. A later run can go on from `state`. `outcomes` has each of the model's, by name.
    """

    times: Any
    values: Any
    density: Any
    observables: tuple[str, ...] = field(metadata={"static": True})
    time_error: Any = field(default=WhenRead(), kw_only=True, repr=False, compare=False)
    state: State | None = field(default=None, kw_only=True, repr=False, compare=False)
    outcomes: Any = field(default=WhenRead(), kw_only=True, repr=False, compare=False)
    _densities: Any = field(default=None, kw_only=True, repr=False, compare=False)
    _axes: Axes | None = field(
        default=None, kw_only=True, repr=False, compare=False, metadata={"static": True}
    )

    @cached_property
    def densities(self) -> dict[str, Any]:
        return dict(self._densities or {})

    def to_xarray(self) -> "xarray.Dataset":
        """Each observable and density as a variable, with the coordinates of its axes."""
        return labelled(self, self._axes)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"time_error": self.time_error, "outcomes": self.outcomes}

    def __getitem__(self, label: str) -> Any:
        label = (named := split_label(label)).label
        if (as_population := of_population(named).label) in self.observables:
            label = as_population
        if label not in self.observables:
            raise InputError(f"'{label}' was not observed. Add it to `observe`.")
        return self.values[..., self.observables.index(label)]

    @property
    def population(self) -> Any:
        return self["population"]

    @property
    def spread(self) -> Any:
        return self["spread"]

    @property
    def mean_age(self) -> Any:
        return self["mean_age"]
