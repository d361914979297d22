"""The parts that a model lists: populations, transfers between them, fields and doses."""

import itertools
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, InitVar, dataclass, field, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from fkjax.errors import InputError
from fkjax.model.arrays import is_traced
from fkjax.model.checks import keyed, located, number, of_type, whole_number
from fkjax.model.formula import Formula
from fkjax.model.laws import LAWS
from fkjax.model.motion import MOTION_KEYS, is_motion, spread_out

Coefficient = float | str | Callable[..., Any] | Formula
Item = TypeVar("Item")

COEFFICIENTS = ("rate", "capacity", "diffusion", "mortality", "initial", "newborn", "fertility")
EQUATION_KEYS = tuple(
    dict.fromkeys(
        [
            "law",
            *COEFFICIENTS,
            *MOTION_KEYS,
            *(key for law in LAWS.values() for key in law.coefficients),
        ]
    )
)
ZERO = Formula.of(0.0)
MOST_DOSE_TIMES = 100_000


class Named(dict[str, Item]):
    """Parts by name. It is never changed, so it may be hashed."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


def _formula(source: Any, key: str) -> Formula:
    with located(key):
        return Formula.of(source)


@dataclass(frozen=True)
class Part:
    """Errors in making a part start with the key at fault."""

    formula_keys: ClassVar[tuple[str, ...]]
    required: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        for key, source in self.formulas.items():
            vars(self)[key] = _formula(source, key)

    @property
    def formulas(self) -> dict[str, Formula]:
        every = {key: getattr(self, key) for key in self.formula_keys}
        return {key: each for key, each in every.items() if each is not None}

    def with_formulas(self, formulas: Mapping[str, Formula]) -> Self:
        return replace(self, **formulas)

    @classmethod
    def file_keys(cls) -> dict[str, str]:
        """For each key of a model file, the attribute that holds it."""
        named = ((each.metadata.get("key", each.name), each.name) for each in fields(cls))
        return {key: name for key, name in named if key}

    @classmethod
    def of(cls, entry: Any, place: str) -> Self:
        """The part itself, or the one that a table of a model file describes."""
        if isinstance(entry, cls):
            return entry
        keys = cls.file_keys()
        given = keyed(entry, place, list(keys), cls.required)
        with located(place, " "):
            return cls(**{keys[key]: value for key, value in given.items()})


@dataclass(frozen=True)
class Population:
    """Cells of one kind. `formulas` has all COEFFICIENTS, and any of its law or of motion."""

    law: str | Formula
    formulas: Named[Formula]  # and the law, if that is one
    max_age: float | None = None

    @staticmethod
    def of(entry: Any, place: str) -> "Population":
        if isinstance(entry, Population):
            return entry
        given = keyed(entry, place, ("max_age", *EQUATION_KEYS), ["initial"])
        max_age = given.pop("max_age", None)
        if "law" not in given and "rate" not in given:
            given |= {"law": "exponential", "rate": 0.0}
        with located(place, " "):
            max_age = None if max_age is None else number(max_age, "max_age", positive=True)
            return Population.growing(given.pop("law", "gompertz"), given, max_age)

    @staticmethod
    def growing(law: Any, given: Mapping[str, Any], max_age: float | None) -> "Population":
        is_named = isinstance(law, str) and law in LAWS
        needed = LAWS[law].coefficients if is_named else ()
        for key in (key for key in needed if given.get(key) is None):
            raise InputError(f"{key}: missing. The {law} law needs one.")
        given = spread_out(given)
        for key in (k for k in given if k not in (*COEFFICIENTS, *needed) and not is_motion(k)):
            raise InputError(f"{key}: neither a model nor its law takes this key. Remove it.")
        sources = dict.fromkeys(COEFFICIENTS) | dict(given) | ({} if is_named else {"law": law})
        formulas = Named(
            (key, _formula(0.0 if source is None else source, key))
            for key, source in sources.items()
        )
        return Population(formulas.get("law", law), formulas, max_age)

    def with_formulas(self, formulas: Mapping[str, Formula]) -> "Population":
        every = Named({**self.formulas, **formulas})
        return Population(every.get("law", self.law), every, self.max_age)


@dataclass(frozen=True)
class Transfer(Part):
    """Each cell of `source` leaves at `rate`, and `offspring` cells enter `target`."""

    source: str = field(metadata={"key": "from"})
    target: str = field(metadata={"key": "to"})
    rate: Formula
    offspring: Formula = Formula.of(1.0)
    keep_age: bool = False
    formula_keys = ("rate", "offspring")
    required = ("from", "to", "rate")

    def __post_init__(self) -> None:
        of_type(self.source, str, "from")
        of_type(self.target, str, "to")
        of_type(self.keep_age, bool, "keep_age")
        super().__post_init__()


@dataclass(frozen=True)
class Field(Part):
    """c_t = div(diffusion grad c) + change, or 0 = that if it is steady. It may have a `wall`."""

    change: Formula = ZERO
    diffusion: Formula = ZERO
    initial: Formula = ZERO  # of a steady field, only where the search for it starts
    wall: Formula | None = None
    steady: bool = False
    motion: Named[Formula] = field(default=Named(), metadata={"key": ""})  # see motion.py
    formula_keys: ClassVar[tuple[str, ...]] = ("change", "diffusion", "initial", "wall")

    def __post_init__(self) -> None:
        of_type(self.steady, bool, "steady")
        vars(self)["motion"] = Named((k, _formula(each, k)) for k, each in self.motion.items())
        for key, source in super().formulas.items():
            vars(self)[key] = _formula(source, key)

    @classmethod
    def of(cls, entry: Any, place: str) -> Self:
        if isinstance(entry, cls):
            return entry
        given = keyed(entry, place, [*cls.file_keys(), *MOTION_KEYS])
        with located(place, " "):
            return cls().with_formulas(spread_out(given))

    @property
    def formulas(self) -> dict[str, Formula]:
        return super().formulas | self.motion

    def with_formulas(self, formulas: Mapping[str, Formula]) -> Self:
        motion = Named(self.motion | {key: f for key, f in formulas.items() if is_motion(key)})
        others: dict[str, Any] = {key: f for key, f in formulas.items() if key not in motion}
        return replace(self, motion=motion, **others)


@dataclass(frozen=True)
class Switch(Field):
    """A field that is 1 or 0, and remembers: it falls when `off` holds, and rises when `on` does.

    With `every`, those are tested only at visits that far apart.
    """

    on: Formula = ZERO
    off: Formula = ZERO
    every: float | None = None
    formula_keys = ("change", "diffusion", "initial", "on", "off")

    @classmethod
    def file_keys(cls) -> dict[str, str]:
        return {key: key for key in ("initial", "on", "off", "every")}

    @classmethod
    def of(cls, entry: Any, place: str) -> Self:
        if isinstance(entry, cls):
            return entry
        given = keyed(entry, place, list(cls.file_keys()))
        if isinstance(given.get("initial"), bool):
            given["initial"] = float(given["initial"])
        if "on" not in given and "off" not in given:
            raise InputError(f"{place}: add the test that turns it on, or off, or both.")
        with located(place, " "):
            if "every" in given:
                given["every"] = number(given["every"], "every", positive=True)
            found = cls(**given)
        if found.initial.tree not in (("number", 0.0), ("number", 1.0)):
            raise InputError(f"{place} initial: give 1 or 0.")
        return found


@dataclass(frozen=True)
class Dose(Part):
    """A treatment at each of `times`: the fraction `kill` dies, or a field gains `amount`.

    `kill` acts at once, on one `population` or on all, and may use the name `amount`. A dose `into`
    a field is a bolus, or with a `duration` an infusion of that amount in all. A result at the very
    time of a dose is the state after it.

    Each time, and the duration, may be a formula of the parameters. Those, `amount` and `kill` may
    be traced values too. A parameter that is a list gives each dose its own entry. In place of
    `times`, a regular schedule has `count` doses, `every` so often from `start`. `lag` delays all.

    With no times, a fit takes each subject's times, amounts and durations from the data: all its
    records, or those of one `compartment`. `amount` may then convert the record's, as "amount / V".
    """

    times: Any = None  # a tuple of numbers and Formulas, or None
    kill: Any = None  # a Formula, or None
    _: KW_ONLY
    into: str | None = None
    population: str | None = None
    amount: Any = None  # a Formula, or None
    duration: Any = 0.0  # a number or a Formula
    compartment: str | None = None
    lag: Any = None  # a Formula, or None
    start: InitVar[Any] = None
    every: InitVar[Any] = None
    count: InitVar[Any] = None
    is_listed: bool = field(default=False, metadata={"key": ""})  # whether a formula reads a list
    # Within a fit: the parameter that holds a subject's records, as (time, amount, duration) rows.
    records: str | None = field(default=None, metadata={"key": ""})
    formula_keys = ("kill", "amount")

    @classmethod
    def of(cls, entry: Any, place: str) -> Self:
        if not isinstance(entry, Dose | Mapping):
            raise InputError(
                f"{place}: expected a fkjax.Dose(times, kill), or a table of its keys."
            )
        return super().of(entry, place)

    @classmethod
    def file_keys(cls) -> dict[str, str]:
        return super().file_keys() | {key: key for key in ("start", "every", "count")}

    def __post_init__(self, start: Any, every: Any, count: Any) -> None:  # type: ignore[override]
        own, times = vars(self), self.times
        if any(each is not None for each in (start, every, count)):
            times = _regular(times, start, every, count)
        own["lag"] = None if self.lag is None else _formula(self.lag, "lag")
        if isinstance(self.amount, list | tuple):
            raise InputError("amount: it takes one. For one each, name a parameter that is a list.")
        if times is not None:
            listed = times if isinstance(times, list | tuple) or np.ndim(times) else [times]
            own["times"] = tuple(_number_or_formula(time, "times") for time in listed)
        for key in (key for key in ("into", "population") if own[key] is not None):
            of_type(own[key], str, key)
        own["duration"] = _number_or_formula(self.duration, "duration")
        own["compartment"] = None if self.compartment is None else str(self.compartment)
        if self.kill is None and self.into is None:
            raise InputError(
                'kill: missing. Add it, or give the field that gains, as into = "drug".'
            )
        is_timed, is_set = times is not None, isinstance(self.duration, float)
        lasts = not is_set or self.duration > 0
        clashes = [
            (self.kill is not None and self.into, "into: a dose kills or fills. Keep one of them."),
            (self.into and self.population, "population: it goes with kill. Remove it."),
            (is_set and self.duration < 0, "duration: it is negative. Give the infusion's length."),
            (lasts and not self.into, "duration: a kill is instant. Remove it."),
            (self.into and is_timed and self.amount is None, "amount: missing. Add it."),
            (self.compartment and is_timed, "compartment: it picks doses from data. Remove times."),
        ]
        for _, complaint in (clash for clash in clashes if clash[0]):
            raise InputError(complaint)
        for key in self.formula_keys:
            if own[key] is not None and not is_traced(own[key]):
                own[key] = _formula(own[key], key)

    @cached_property
    def timing(self) -> dict[str, Formula]:
        """The times and the duration that are formulas."""
        times = enumerate(self.times or (), 1)
        found = {f"time {place}": each for place, each in times if isinstance(each, Formula)}
        others = {"duration": self.duration, "lag": self.lag}
        return found | {key: each for key, each in others.items() if isinstance(each, Formula)}

    @property
    def moves(self) -> bool:
        """Whether parameters say when it is given, or for how long, or set each dose apart."""
        return bool(self.timing) or self.is_listed

    @cached_property
    def most_at_once(self) -> int:
        """How often one time is listed. Doses that move are given one by one."""
        return 1 if self.moves else max(Counter(self.times or ()).values(), default=1)

    @property
    def formulas(self) -> dict[str, Formula]:
        return super().formulas | self.timing

    def with_formulas(self, formulas: Mapping[str, Formula]) -> Self:
        others: dict[str, Any] = dict(formulas)
        times = [
            others.pop(f"time {place}", each) for place, each in enumerate(self.times or (), 1)
        ]
        return replace(self, times=self.times and times, **others)

    def schedule(self, parameters: Mapping[str, Any], xp: Any = np) -> tuple[Any, Any]:
        """Its times with any lag, as an array, and its duration."""

        def value(each: Any) -> Any:
            return each(parameters, xp) if isinstance(each, Formula) else each

        times = [value(each) for each in self.times or ()]
        flat = xp.hstack(times) if any(map(np.ndim, times)) else xp.array(times, float)
        return flat + (value(self.lag) if self.lag else 0.0), value(self.duration)

    def untraced(self, parameters: dict[str, Any]) -> Self:
        """The dose with names for its traced values, which are added to the parameters."""

        def named(value: Any) -> Any:
            if not is_traced(value):
                return value
            name = next(
                name for n in itertools.count(1) if (name := f"_traced_{n}") not in parameters
            )
            parameters[name] = value
            return name

        keys = {key: getattr(self, key) for key in ("kill", "amount", "duration")}
        if not is_traced([self.times, keys]):
            return self
        times = self.times and tuple(map(named, self.times))
        return replace(self, times=times, **{key: named(each) for key, each in keys.items()})


def _regular(times: Any, start: Any, every: Any, count: Any) -> list[Any]:
    """The times of a regular schedule."""
    if times is not None:
        raise InputError("times: give those, or else start, every and count.")
    if every is None or count is None:
        raise InputError(f"{'count' if every else 'every'}: missing. A regular schedule needs it.")
    given = {"start": 0.0 if start is None else start, "every": every}
    first, gap = (_number_or_formula(each, key) for key, each in given.items())
    numbers = range(whole_number(count, "count", 1, MOST_DOSE_TIMES))
    if isinstance(gap, float) and gap <= 0:
        raise InputError("every: give a time above 0.")
    if not any(isinstance(each, Formula) for each in (first, gap)):
        return [first + index * gap for index in numbers]
    first, gap = (getattr(each, "source", each) for each in (first, gap))
    if not all(isinstance(each, str | float) for each in (first, gap)):
        raise InputError("start, every: give numbers or formulas.")
    return [f"({first}) + {index} * ({gap})" for index in numbers]


def _number_or_formula(value: Any, key: str) -> Any:
    if is_traced(value):
        return value
    if isinstance(value, str | Formula) or callable(value):
        return _formula(value, key)
    return number(value, key)
