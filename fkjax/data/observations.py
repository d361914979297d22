"""Measurements, one a row, with the design of their study, in the form that calibration takes."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from fkjax.data.arrays import Fields, Rows, as_rows, freeze, refuse
from fkjax.data.doses import DoseRecords
from fkjax.data.labels import has_place, is_density, split_label
from fkjax.errors import InputError, suggest
from fkjax.observables import KINDS

if TYPE_CHECKING:
    import pandas

OBSERVABLES = tuple(KINDS)
COORDINATES = ("x", "y", "z", "age")

_ROW_FIELDS: Fields = {
    "time": (float, None),
    "value": (float, None),
    "subject": (str, "all"),
    "observable": (str, "population"),
    **dict.fromkeys((*COORDINATES, "sd", "limit"), (float, np.nan)),
    **dict.fromkeys(("censored", "censored_above", "after_dose"), (bool, False)),
}
_IMAGE_FIELDS: Fields = {"image": (str, None), "value": (float, np.nan), "observable": (str, "")}


@dataclass(frozen=True, eq=False, repr=False)
class Data:
    """Measurements. Give lists, arrays or scalars; each becomes a read-only array, a row an entry.

    Attributes:
        time, value: Finite numbers. Replicates are kept.
        subject: The name of the animal, well or patient; "all" by default.
        observable: "population" (the default), "spread", "mean_age" or "density"; one of those for
            one population, as in "density:red"; or a model's own name, such as "oxygen". A fit
            refuses those that its model lacks.
        x, y, z, age: Where it was measured; a radius goes in `x`. A density is integrated over the
            axes left as NaN. Always NaN for a population, a spread and a mean age.
        sd: The standard deviation of the value, or NaN where it is not known.
        censored: True where the measurement fell below the detection limit, held in `value`.
        time_unit, value_unit: Such as "day" and "mm3", or empty. Nothing is converted.
        source, description, warnings: The file, how it was read, and any caveats.
        censored_above: True where the measurement is known only to exceed `value`.
        limit: For a row censored on either side, the other end of the interval in which the
            measurement lies. NaN where that end is open, and in every other row.
        group: The arm of each row's subject, as text; None if the study has no arms.
        covariates: By name, the value of each row's subject: numbers (NaN if unknown) or text.
        doses: The subjects' `DoseRecords`, which may be empty. Give a mapping of their fields.
        after_dose: True where a dose at the very time of the row was given before it.
        group_columns: The headings of the file's columns that name the arm.
        image: In place of `value`, the path of each row's NIfTI file; None if the rows are values.
            It is a segmentation, or, if the row has an `observable`, a measured map of that.
    """

    time: Any
    value: Any = None
    subject: Any = None
    observable: Any = None
    x: Any = None
    y: Any = None
    z: Any = None
    age: Any = None
    sd: Any = None
    censored: Any = None
    time_unit: str = ""
    value_unit: str = ""
    source: str = ""
    description: str = ""
    warnings: tuple[str, ...] = ()
    _: KW_ONLY
    censored_above: Any = None
    limit: Any = None
    group: Any = None
    covariates: Any = None
    doses: Any = None
    after_dose: Any = None
    group_columns: tuple[str, ...] = ()
    image: Any = None

    def __post_init__(self) -> None:
        arms: Fields = {} if self.group is None else {"group": (str, None)}
        images = {} if self.image is None else _IMAGE_FIELDS
        rows = as_rows(vars(self), _ROW_FIELDS | arms | images, "Data")
        if not len(rows["time"]):
            raise InputError("Data needs at least one row.")
        for step in (_check_images,) if images else (_place, _check):
            step(rows)
        freeze(self, rows)
        object.__setattr__(self, "warnings", tuple(self.warnings))
        object.__setattr__(self, "group_columns", tuple(self.group_columns))
        object.__setattr__(self, "covariates", _covariates(self.covariates, self.time))
        object.__setattr__(self, "doses", _doses(self.doses, self.subject))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle from an earlier release lacks the newer fields, which take their defaults."""
        Data.__init__(self, **state)

    def __len__(self) -> int:
        return len(self.time)

    def __repr__(self) -> str:
        return f"Data(rows={len(self)}, subjects={len(self.subjects)}, source={self.source!r})"

    @property
    def subjects(self) -> tuple[str, ...]:
        """The subjects' names, in order of first appearance."""
        return tuple(dict.fromkeys(self.subject.tolist()))

    def select(self, rows: Any) -> "Data":
        """The rows picked by a boolean mask, by indices or by a slice, and their subjects' doses.

        At least one row must be picked.
        """
        try:
            picked = {name: getattr(self, name)[rows] for name in _ROW_FIELDS}
        except IndexError as error:
            raise InputError(f"Cannot select those rows of {len(self)}: {error}.") from None
        group, image = (None if own is None else own[rows] for own in (self.group, self.image))
        covariates = {name: array[rows] for name, array in self.covariates.items()}
        return replace(self, **picked, group=group, covariates=covariates, image=image)

    def to_frame(self) -> "pandas.DataFrame":
        """The table that `fkjax data` prints, which `read_data` reads back."""
        import pandas

        return pandas.DataFrame(printed_columns(self))


def printed_columns(data: Data) -> dict[str, np.ndarray]:
    """The subject, the time and the value, and whichever other columns say anything."""
    columns = {"subject": data.subject, "time": data.time}
    columns |= {"value": data.value} if data.image is None else {"image": data.image}
    if (data.observable != ("population" if data.image is None else "")).any():
        columns["observable"] = data.observable
    for name in (*COORDINATES, "sd", "censored", "censored_above", "limit"):
        array = getattr(data, name)
        if (array if array.dtype == bool else np.isfinite(array)).any():
            columns[name] = array
    if data.group is not None:
        columns["group"] = data.group
    return columns


def _place(rows: Rows) -> None:
    """Move any place in a label to the coordinates, and clear them where they mean nothing."""
    texts = rows["observable"].copy()
    is_new = np.append(True, texts[1:] != texts[:-1])
    for text in dict.fromkeys(texts[is_new].tolist()):
        label, own = split_label(text), texts == text
        if label is None or (label.place and not has_place(label.observable)):
            remedy = suggest(text.partition(":")[0], OBSERVABLES) if label is None else ""
            refuse(rows, "observable", own, remedy or "Only a density or a field has a place.")
            continue
        if label.observable != text:
            rows["observable"][own] = label.observable
        for name in COORDINATES:
            if name in label.place or not has_place(label.observable):
                rows[name][own] = label.place.get(name, np.nan)
        if is_density(label.observable):
            nowhere = np.isnan([rows[name] for name in COORDINATES]).all(axis=0)
            refuse(rows, "observable", own & nowhere, "A density needs x, y, z or age.")


def _check(rows: Rows) -> None:
    for name in ("time", "value"):
        refuse(rows, name, ~np.isfinite(rows[name]), "It must be a finite number.")
    for name in (*COORDINATES, "sd", "limit"):
        refuse(rows, name, np.isinf(rows[name]), "It must be finite, or NaN where not given.")
    refuse(rows, "sd", rows["sd"] <= 0, "It must be positive, or NaN where not given.")
    below, above, limit = rows["censored"], rows["censored_above"], rows["limit"]
    refuse(rows, "censored_above", below & above, "The row is `censored` from below too.")
    closes_interval = (below & (limit < rows["value"])) | (above & (limit > rows["value"]))
    remedy = "It must lie on the side of the value to which the row is censored, or be NaN."
    refuse(rows, "limit", ~np.isnan(limit) & ~closes_interval, remedy)


def _check_images(rows: Rows) -> None:
    refuse(rows, "time", ~np.isfinite(rows["time"]), "It must be a finite number.")
    rows["observable"][np.isin(rows["observable"], ("None", "nan"))] = ""
    for name in ("value", *COORDINATES, "sd", "limit", "censored", "censored_above"):
        is_given = rows[name] if rows[name].dtype == bool else ~np.isnan(rows[name])
        refuse(rows, name, is_given, "A row with an image has none. Leave it out.")


def _covariates(given: Any, time: np.ndarray) -> dict[str, np.ndarray]:
    covariates = {}
    for name, values in ({} if given is None else dict(given)).items():
        kind = float if np.asarray(values).dtype.kind in "biuf" else str
        label = f"covariate {name!r}"
        kinds: Fields = {"time": (float, None), label: (kind, None)}
        covariates[str(name)] = as_rows({"time": time, label: values}, kinds, "Data")[label]
        covariates[str(name)].flags.writeable = False
    return covariates


def _doses(given: Any, subjects: np.ndarray) -> DoseRecords:
    if given is None:
        return DoseRecords()
    if isinstance(given, DoseRecords):
        return given.select(np.isin(given.subject, subjects))
    names = [field.name for field in fields(DoseRecords)]
    if not (isinstance(given, Mapping) or hasattr(given, "columns")) or set(given) - set(names):
        raise InputError(f"Data: doses must be a mapping with keys among {', '.join(names)}.")
    doses = DoseRecords(**{name: given[name] for name in given})
    is_stranger = ~np.isin(doses.subject, subjects)
    refuse(vars(doses), "subject", is_stranger, "No row has that subject.", "Data.doses")
    return doses
