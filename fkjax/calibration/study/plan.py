"""The options that describe a study, checked against its model and its data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from fkjax.calibration.space import free_names
from fkjax.calibration.study.inputs import heading_of
from fkjax.data.formats.frames import is_frame
from fkjax.data.observations import Data
from fkjax.data.reading import DataLike, as_data, read_data
from fkjax.errors import InputError, suggest
from fkjax.model.model import Model, located
from fkjax.model.parameters import Names, listed, scalar_names

COVARIANCES = ("full", "diagonal")
Covariates = Mapping[str, str] | str | Sequence[str]  # columns by parameter, or "NAME=COLUMN"


@dataclass(frozen=True)
class ParameterRoles:
    """The free parameters; those that differ by arm or vary by subject; and those in columns."""

    free: tuple[str, ...]
    differ: tuple[str, ...]
    mixed: tuple[str, ...]
    covariate: dict[str, str]

    @staticmethod
    def of(
        model: Model,
        free: Names | None,
        differ: Names | None,
        mixed: Names | None,
        covariate: Covariates | None,
    ) -> "ParameterRoles":
        """Unless `free` is given, what is named as differing or mixed is free as well."""
        columns = covariate_columns(covariate)
        given = _named(model, list(columns), "--covariate")
        asked = {"--differ": differ, "--mixed": mixed}
        every = {option for option, names in asked.items() if is_all(model, names)}
        named = {o: _named(model, None if o in every else names, o) for o, names in asked.items()}
        if free is None:
            wanted = {*model.bounds, *named["--differ"], *named["--mixed"]} - set(given)
            free = [name for name in model.parameters if name in wanted]
        names = free_names(model, free)
        for option, own in {"--free": names, **named}.items():
            for name in own:
                if name in given:
                    raise InputError(f"{option}: --covariate gives {name} its values. Keep one.")
                if name not in names:
                    raise InputError(f"{option}: {name} is not fitted. Add it to --free.")
        differ, mixed = (
            tuple(name for name in names if option in every or name in own)
            for option, own in named.items()
        )
        return ParameterRoles(names, differ, mixed, columns)


def is_all(model: Model, names: Names | None) -> bool:
    return names is not None and list(listed(names)) == ["all"] and "all" not in model.parameters


def _named(model: Model, names: Names | None, option: str) -> tuple[str, ...]:
    if names is None or not len(names):
        return ()
    with located(option):
        return scalar_names(model, names, "Name parameters that are single numbers.")


def covariate_columns(given: Covariates | None) -> dict[str, str]:
    if isinstance(given, Mapping):
        return {name: str(column) for name, column in given.items()}
    columns: dict[str, str] = {}
    for text in [given] if isinstance(given, str) else given or ():
        # A heading may hold a comma, so only a list of whole pairs is split.
        pairs = text.split(",") if all("=" in part for part in text.split(",")) else [text]
        for pair in pairs:
            name, _, column = (part.strip() for part in pair.partition("="))
            if not name or not column:
                raise InputError(f"--covariate {pair}: write NAME=COLUMN, as in V0=baseline.")
            if columns.setdefault(name, column) != column:
                raise InputError(f"--covariate: {name} is given two columns. Keep one.")
    return columns


def grouped(data: DataLike, group: str | None, names: Sequence[str]) -> Data:
    """The data, with the arms of this column: of a DataFrame, or among the covariates.

    `names` are the model's own, which a DataFrame's columns may bear.
    """
    if group is not None and is_frame(data):
        return read_data(data, group=group, names=names)
    data = as_data(data, names)
    if group is None or (group == "group" and data.group is not None):
        return data
    if (heading := heading_of(data, group)) is None:
        remedy = suggest(group, data.covariates) if data.covariates else "Give it to read_data."
        raise InputError(f"group: the data have no covariate '{group}'. {remedy}")
    values = data.covariates[heading].tolist()
    arms = [value if isinstance(value, str) else f"{value:.12g}" for value in values]
    return replace(data, group=arms, group_columns=(heading,))
