"""The problem to solve: a domain, an equation and its parameters."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from dataclasses import fields as dataclass_fields
from dataclasses import replace as dataclass_replace
from functools import cache
from operator import attrgetter
from typing import Any

import numpy as np

from fkjax.errors import InputError, suggest
from fkjax.lazy import jax
from fkjax.model.analysis import Analysis, Role
from fkjax.model.arguments import (
    by_name,
    fields_and_switches,
    in_order,
    is_zero,
    named_formula,
    parameter_value,
    resolved_outcome,
    resolved_segments,
    single_population,
)
from fkjax.model.checks import located, number, whole_number
from fkjax.model.domain import SHAPES, box, check_image, check_shape, resolved_mask
from fkjax.model.formula import Formula
from fkjax.model.formula.table import Table
from fkjax.model.images.anatomy import Anatomy, anatomy_of
from fkjax.model.images.image import Image
from fkjax.model.laws import LAWS, Law
from fkjax.model.laws.custom import Custom
from fkjax.model.motion import is_motion, written_key
from fkjax.model.parts import (
    COEFFICIENTS,
    EQUATION_KEYS,
    Coefficient,
    Dose,
    Field,
    Named,
    Population,
    Transfer,
)
from fkjax.model.scope import Scope
from fkjax.model.segments import Segment
from fkjax.model.system import System
from fkjax.model.tables import as_table, check_held_values, on_image

__all__ = ["SHAPES", "Dose", "Model", "located", "number", "whole_number"]

NOTHING: Named[Any] = Named()


@dataclass(frozen=True, init=False, eq=False)
class Model:
    """u_t + u_a - div(diffusion grad u) + mortality u = growth(u), with no flux through the walls.

    The arguments are the keys of a model file. Each coefficient is a number, a formula, or a JAX
    callable whose arguments are named after the parameters and coordinates that it needs, as in
    `lambda a, D0: D0 * jnp.exp(-a)`. `law` may be a formula or a callable too, of `u` and such
    names, giving the growth term. Parameters in `bounds` are fitted and varied by default, those in
    `log_scale` uniformly in their logarithm. The Richards law takes an `exponent` too.

    `drift` and `diffusion` may be lists, with an entry for each axis, and `diffusion` a matrix.
    `populations`, `fields`, `tables`, `segments` and `switches` are dicts of dicts, `taxis`,
    `definitions`, `observables` and `outcomes` dicts of formulas, and `transfers` a list of dicts,
    all as in a model file. With `populations`, the model's own coefficients are zero, and its
    `max_age` is the greatest of theirs. A model may have `fields` alone, with no cells.

    A Model is a pytree whose leaves are its parameters.
    """

    parameters: dict[str, Any]
    bounds: dict[str, tuple[float, float]]
    log_scale: tuple[str, ...]
    duration: float
    max_age: float | None
    half_width: tuple[float, ...]
    radius: float | None
    shape: str | None
    law: str | Formula
    rate: Formula
    capacity: Formula
    diffusion: Formula
    mortality: Formula
    initial: Formula
    newborn: Formula
    fertility: Formula
    doses: tuple[Dose, ...]
    title: str
    time_unit: str
    scale_to_data: bool
    extent: tuple[tuple[float, float], ...] = ()
    definitions: Named[Formula] = NOTHING
    tables: Named[Table] = NOTHING
    populations: Named[Population] = NOTHING
    transfers: tuple[Transfer, ...] = ()
    fields: Named[Field] = NOTHING
    observables: Named[Formula] = NOTHING
    image: str | None = None
    mask: Formula | None = None
    coarsen: int = 1
    segments: Named[Segment] = NOTHING
    outcomes: Named[Formula] = NOTHING
    _law_coefficients: tuple[tuple[str, Formula], ...] = ()  # a law's own, and those of motion
    _has_cells: bool = True
    _followed: Named[Formula] = NOTHING  # the outcomes that its runs read: see outcomes.py
    _caveat: str = ""  # what its file says that a run should be warned of
    _analysis: Any = field(default=None, repr=False)
    # Callables may read variables, which compiling freezes. This is new in each Model that has any,
    # so that it shares no compiled program with an earlier one.
    _token: object = None

    def __init__(
        self,
        *,
        duration: float,
        initial: Coefficient | None = None,
        parameters: Mapping[str, Any] | None = None,
        bounds: Mapping[str, tuple[float, float]] | None = None,
        log_scale: Sequence[str] = (),
        max_age: float | None = None,
        half_width: float | Sequence[float] | None = None,
        radius: float | None = None,
        shape: str | None = None,
        law: str | Callable[..., Any] | Formula = "gompertz",
        rate: Coefficient | None = None,
        capacity: Coefficient | None = None,
        diffusion: Coefficient | Sequence[Any] = 0.0,
        mortality: Coefficient = 0.0,
        newborn: Coefficient = 0.0,
        fertility: Coefficient = 0.0,
        doses: Sequence[Dose | Mapping[str, Any]] = (),
        title: str = "",
        time_unit: str = "",
        scale_to_data: bool = False,
        extent: Sequence[Any] | None = None,
        definitions: Mapping[str, Coefficient] | None = None,
        tables: Mapping[str, Any] | None = None,
        populations: Mapping[str, Any] | None = None,
        transfers: Sequence[Any] = (),
        fields: Mapping[str, Any] | None = None,
        observables: Mapping[str, Coefficient] | None = None,
        drift: Coefficient | Sequence[Coefficient] | None = None,
        taxis: Mapping[str, Coefficient] | None = None,
        image: str | None = None,
        mask: str | Formula | None = None,
        coarsen: int = 1,
        segments: Mapping[str, Any] | None = None,
        switches: Mapping[str, Any] | None = None,
        outcomes: Mapping[str, str | Formula] | None = None,
        **law_coefficients: Coefficient,
    ) -> None:
        own = vars(self)
        own.update(
            parameters={
                name: parameter_value(name, value) for name, value in (parameters or {}).items()
            },
            bounds={
                name: (float(low), float(high)) for name, (low, high) in (bounds or {}).items()
            },
            log_scale=tuple(log_scale),
            duration=number(duration, "[domain] duration", positive=True),
            max_age=None if max_age is None else number(max_age, "[domain] max_age", True),
            radius=None if radius is None else number(radius, "[domain] radius", True),
            shape=shape,
            title=title,
            time_unit=time_unit,
            scale_to_data=scale_to_data,
        )
        own["half_width"], own["extent"] = box(half_width, extent)
        check_shape(self.half_width or self.extent, radius, shape)
        _check_bounds(self)

        inherited: Any = law_coefficients.pop("_law_coefficients", ())  # from the model copied
        had_cells = law_coefficients.pop("_has_cells", True)
        for derived in ("_token", "_analysis", "_caveat", "_followed"):
            law_coefficients.pop(derived, None)
        needed = LAWS[law].coefficients if isinstance(law, str) and law in LAWS else ()
        sources = (rate, capacity, diffusion, mortality, initial, newborn, fertility)
        given: dict[str, Any] = dict(zip(COEFFICIENTS, sources, strict=True))
        given |= {key: each for key, each in inherited if key in needed or is_motion(key)}
        given |= {"drift": drift, "taxis": taxis} | law_coefficients
        several = by_name(populations, "[populations]", Population.of)
        is_blank = all(each is None or is_zero(each) for each in given.values())
        has_cells = bool(
            several or not (fields and is_blank and (initial is None or not had_cells))
        )
        single = single_population(law, given, self.max_age, bool(several), has_cells)
        own.update(
            tables=Named(on_image(by_name(tables, "[tables]", as_table), image)),
            definitions=by_name(definitions, "[definitions]", named_formula),
            image=image,
            coarsen=coarsen,
        )
        check_held_values(self.tables, self.parameters)
        check_image(image, self.tables, coarsen, bool(self.half_width or self.extent or radius))
        written = System(
            populations=several or Named({"": single} if has_cells else {}),
            transfers=in_order(transfers, "transfers", Transfer.of),
            fields=fields_and_switches(fields, switches),
            doses=tuple(d.untraced(self.parameters) for d in in_order(doses, "doses", Dose.of)),
            observables=by_name(observables, "[observables]", named_formula),
        )
        named = by_name(outcomes, "[outcomes]", named_formula)
        scope = scope_of(self, written, named)
        parts = written.resolved(scope, self.duration)
        for name in named:
            with located(f"[outcomes] {name}"):
                named[name] = resolved_outcome(named[name], scope)
        own.update(mask=resolved_mask(mask, scope), segments=resolved_segments(segments, scope))
        image_doubts(self)
        single = parts.populations.get("", single)
        coefficients = {key: each for key, each in single.formulas.items() if key != "law"}
        own.update({key: coefficients.pop(key) for key in COEFFICIENTS})
        own.update(
            vars(parts),
            outcomes=named,
            populations=parts.populations if several else NOTHING,
            law=single.law,
            max_age=max(
                filter(None, (p.max_age for p in parts.populations.values())), default=None
            ),
            _law_coefficients=tuple(coefficients.items()),
            _has_cells=has_cells,
        )
        own["_analysis"] = _analysed(self)
        own["_token"] = object() if any(f.tree is None for f in formulas(self).values()) else None

    @property
    def axes(self) -> dict[str, tuple[float, float]]:
        """The coordinates of space, each with its extent."""
        if self.radius is not None:
            return {"r": (0.0, self.radius)}
        if self.image is not None:
            return _image(self).grid.extents
        ranges = self.extent or [(-half, half) for half in self.half_width]
        return dict(zip("xyz", ranges, strict=False))

    @property
    def switches(self) -> dict[str, Any]:
        """They are among the `fields` too."""
        return system(self).switches

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_analysis"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        register_pytree()  # this may be a new process
        known = {each.name for each in dataclass_fields(self)}
        vars(self).update((key, value) for key, value in state.items() if key in known)
        vars(self)["_analysis"] = _analysed(self)

    def replace(self, **changes: Any) -> "Model":
        """A copy with these arguments changed."""
        for name in changes.keys() & self.parameters.keys() - {*vars(self), *EQUATION_KEYS}:
            raise InputError(f"{name} is a parameter. Change it with .with_parameters(...).")
        derived: dict[str, Any] = {"max_age": None} if self.populations else {}
        kept = (pair for pair in self._law_coefficients if written_key(pair[0]) not in changes)
        derived["_law_coefficients"] = tuple(kept)
        old = self.switches
        derived |= {
            "switches": old,
            "fields": {n: f for n, f in self.fields.items() if n not in old},
        }
        return Model(**(vars(self) | derived | changes))

    def with_parameters(self, values: Mapping[str, Any]) -> "Model":
        """A copy with new values for some parameters. Works on traced values too."""
        for name in values:
            known_parameter(self, name)
        changed = {name: parameter_value(name, value) for name, value in values.items()}
        check_held_values(self.tables, self.parameters | changed)
        for name in (name for name, each in values.items() if isinstance(each, list | tuple)):
            if not np.ndim(self.parameters[name]):
                raise InputError(f"[parameters] {name}: expected a number, not a list.")
        for name in changed.keys() & lists_of_doses(self):
            if np.shape(changed[name]) != (shape := np.shape(self.parameters[name])):
                raise InputError(
                    f"[parameters] {name}: give a list of {shape[0]}, one for each dose."
                )
        return assemble(vars(self) | {"parameters": self.parameters | changed})


def lists_of_doses(model: Model) -> set[str]:
    every = (each for dose in model.doses if dose.moves for each in dose.formulas.values())
    names = set().union(*(each.names for each in every)) & model.parameters.keys()
    return {name for name in names if np.ndim(model.parameters[name]) == 1}


def known_parameter(model: Model, name: str) -> None:
    if name not in model.parameters:
        raise InputError(f"the model has no parameter '{name}'. {suggest(name, model.parameters)}")


def growth_law(model: Model) -> Law:
    return LAWS[model.law] if isinstance(model.law, str) else Custom(model.law)


def equation(model: Model) -> dict[str, Formula]:
    """The formulas of [equation], by key."""
    found = {key: getattr(model, key) for key in COEFFICIENTS} | dict(model._law_coefficients)
    return found | ({"law": model.law} if isinstance(model.law, Formula) else {})


def _analysed(model: Model) -> Analysis:
    single = Population(model.law, Named(equation(model)), model.max_age)
    populations = model.populations or Named({"": single} if model._has_cells else {})
    others = model.transfers, model.fields, model.doses, model.observables, model._followed
    return Analysis(System(populations, *others))


def analysis(model: Model) -> Analysis:
    return model._analysis


def system(model: Model) -> System:
    """The model's parts. That of [equation] is a population called ""."""
    return analysis(model).parts


def formulas(model: Model) -> dict[str, Formula]:
    """Every formula of the model, by its place in a model file."""
    return analysis(model).formulas


def roles(model: Model) -> dict[str, Role]:
    """What each of those is for."""
    return analysis(model).roles


def vital_rates(model: Model) -> list[Formula]:
    """The formulas that act on cells all through their lives, as the data and the doses do not."""
    return analysis(model).vital_rates


def is_coupled(model: Model) -> bool:
    """Whether it needs the whole engine. See `Analysis.is_coupled`."""
    return analysis(model).is_coupled or bool(model.mask or model.image)


def _image(model: Model) -> Image:
    image = model.tables[model.image or ""]
    assert isinstance(image, Image)
    return image


def anatomy(model: Model) -> Anatomy:
    """The cells of a model that has an image."""
    return anatomy_of(_image(model), model.coarsen, model.mask)


def image_doubts(model: Model) -> list[str]:
    """Refuse images that the domain's cells cannot read, and return doubts about the rest."""
    images = {name: each for name, each in model.tables.items() if isinstance(each, Image)}
    return anatomy(model).check(images) if model.image else []


def refined_axes(model: Model) -> dict[str, tuple[float, float]]:
    """The axes that a method cuts into cells. On an image there are none: its voxels are given."""
    return {} if model.image else model.axes


def has_cells(model: Model) -> bool:
    return model._has_cells


def dose_times(model: Model) -> list[float]:
    """When the model's own doses are given, at the present values of its parameters."""
    return [time for dose in model.doses for time in dose.schedule(model.parameters)[0].tolist()]


def own_names(model: Model) -> list[str]:
    """The names of the populations, fields and observables."""
    return [*model.populations, *model.fields, *model.observables]


def varies_in_time(model: Model) -> bool:
    return any(formula.uses("t") for formula in vital_rates(model))


def reads_time(model: Model) -> bool:
    return any(role.formula.uses("t") for role in roles(model).values() if role.acts_all_along)


def is_curve(model: Model) -> bool:
    """Whether the model is a classical growth curve, with a closed form."""
    varies = any(formula.uses("t") for formula in equation(model).values())
    structured = model.max_age is not None or bool(model.axes) or is_coupled(model)
    return isinstance(model.law, str) and not (
        structured or varies or model.doses or model.observables
    )


def scope_of(model: Model, parts: System, outcomes: Mapping[str, Formula]) -> Scope:
    scope = parts.scope(model.parameters, model.definitions, model.tables, model.axes, outcomes)
    return dataclass_replace(scope, duration=model.duration)


def outcome_of(model: Model, text: Any) -> Formula:
    """A formula as if it stood under the model's [outcomes]."""
    return resolved_outcome(Formula.of(text), scope_of(model, system(model), model.outcomes))


def _check_bounds(model: Model) -> None:
    for name in (*model.bounds, *model.log_scale):
        known_parameter(model, name)
        low, high = model.bounds.get(name, (-math.inf, math.inf))
        if not low < high:
            raise InputError(
                f"[parameters] {name}: min {low:g} is not below max {high:g}. Mend one."
            )
        if name in model.log_scale and low <= 0:
            raise InputError(f'[parameters] {name}: scale = "log" needs a min above 0.')


def assemble(values: Mapping[str, Any]) -> Model:
    """A Model of these fields, unchecked."""
    model = object.__new__(Model)
    vars(model).update(values)
    return model


_STATIC = tuple(
    each.name for each in dataclass_fields(Model) if each.name not in ("parameters", "bounds")
)
_static_of = attrgetter(*_STATIC)


def flatten(model: Model) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
    """The parameters, and all else in a form that can be hashed."""
    return (model.parameters,), (tuple(model.bounds.items()), _static_of(model))


def unflatten(structure: tuple[Any, ...], leaves: Any) -> Model:
    bounds, static = structure
    named = dict(zip(_STATIC, static, strict=True))
    return assemble(named | {"parameters": leaves[0], "bounds": dict(bounds)})


@cache
def register_pytree() -> None:
    """Make Model a pytree. Not done on import, as that would import JAX."""
    jax.tree_util.register_pytree_node(Model, flatten, unflatten)
