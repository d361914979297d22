"""Options that several commands share, and their conversion.

Help is built from this package, so its modules import NumPy and JAX only inside functions.
"""

import math
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from fkjax.errors import InputError
from fkjax.model.built_in import built_in_names
from fkjax.observables import KINDS

if TYPE_CHECKING:
    from fkjax.model.model import Model

DEFAULT_NOISE = 0.05

ModelName = Annotated[
    str,
    Argument(
        metavar="MODEL",
        help=f"A model file, or a built-in model: {', '.join(built_in_names())}.",
    ),
]
Settings = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="NAME=VALUE",
        help="A parameter's value or start; [1,2] for a list. Repeatable.",
    ),
]
Times = Annotated[
    str | None,
    Option(metavar="LIST", help="Output times: 1,2.5 or FIRST:LAST:COUNT. Default: 11 in all."),
]
Observe = Annotated[
    str,
    Option(
        metavar="LIST",
        help=f"{', '.join(KINDS)} (a profile), density:x=0.5, density:age=2, or the name of a "
        "population, field, observable or outcome of the model.",
    ),
]
Seed = Annotated[int, Option(min=0, help="Seed of the random numbers.")]
AsJson = Annotated[bool, Option("--json", help="Print one JSON object.")]
NoiseSize = Annotated[
    float | None, Option("--noise", help="The standard deviation of the noise. Default: 0.05.")
]
NoiseModel = Annotated[
    str | None, Option(help="As in `fit`, if it has a single size. Default: lognormal.")
]


def parse_number(text: str, place: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{place}: '{text}' is not a finite number. Write it like 2.5 or 1e-3.")
    return value


def parse_numbers(text: str, place: str) -> list[float]:
    """Numbers between commas, where FIRST:LAST:COUNT stands for evenly spaced ones."""
    numbers = []
    for item in parse_names(text) or [""]:
        parts = [parse_number(part, place) for part in item.split(":")]
        if len(parts) == 1:
            numbers += parts
        elif len(parts) == 3 and parts[2].is_integer() and 2 <= parts[2] <= 1e6:
            first, last, gaps = parts[0], parts[1], int(parts[2]) - 1
            numbers += [first + (last - first) * i / gaps for i in range(gaps)] + [last]
        else:
            raise InputError(f"{place}: write '{item}' as FIRST:LAST:COUNT, with 2 to 1,000,000.")
    return numbers


def parse_times(text: str | None, option: str = "--times") -> list[float] | None:
    return None if text is None else parse_numbers(text, option)


def parse_range(text: str, place: str) -> tuple[float, float]:
    if text.count(":") != 1:
        raise InputError(f"{place}: write a range as LOW:HIGH, such as 0.1:1.")
    low, high = (parse_number(end, place) for end in text.split(":"))
    return low, high


def parse_names(text: str | None) -> list[str] | None:
    return None if text is None else [name.strip() for name in text.split(",") if name.strip()]


def parse_settings(settings: list[str] | None) -> dict[str, float | list[float]]:
    values: dict[str, float | list[float]] = {}
    for setting in settings or ():
        name, equals, value = setting.partition("=")
        if not equals:
            raise InputError(f"--set {setting}: write NAME=VALUE, as in --set rho=0.5.")
        is_list, place = value.strip().startswith("["), f"--set {name}"
        values[name.strip()] = (parse_numbers if is_list else parse_number)(
            value.strip(" []"), place
        )
    return values


def open_model(name: str, settings: list[str] | None = None) -> "Model":
    from fkjax.model.files import load_model

    if name.lower().endswith((".csv", ".tsv", ".xlsx", ".xls", ".ods", ".pzfx")):
        raise InputError(
            f"{name}: this is a data file, in a model's place. The orders are "
            "`fit MODEL DATA` and `compare DATA MODEL...`."
        )
    return load_model(name).with_parameters(parse_settings(settings))


def parse_noise(size: float | None, model: str | None) -> tuple[float, str]:
    """The size and the name of the noise that --noise and --noise-model describe, checked."""
    from fkjax.sensitivity.information import assumed_noise

    given = DEFAULT_NOISE if size is None else size
    noise = assumed_noise(given, model or "lognormal")
    if size is None and not noise.is_relative:
        raise InputError(f"{model} noise is in the observable's units. Give its size with --noise.")
    return given, noise.name
