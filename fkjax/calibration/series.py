"""Observations arranged for fitting: a padded row of each array for each subject."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from fkjax.calibration.observed import in_terms_of, is_censored, kinds_of, labels
from fkjax.calibration.study.inputs import Inputs
from fkjax.calibration.study.measured import from_starts, is_start
from fkjax.data.observations import Data
from fkjax.data.reading import check_values
from fkjax.errors import InputError, some_of
from fkjax.model.model import Model, has_cells, is_curve, located, own_names
from fkjax.noise.base import Noise
from fkjax.observables import KINDS
from fkjax.solver.limits import check_times
from fkjax.solver.observables import Request, parse_observables

MAX_PADDED = 20_000_000  # entries of one padded array; a fit holds dozens of that size


class Sampling(NamedTuple):
    """The fields of `Rows` that a prediction needs."""

    time: Any
    time_index: Any
    column: Any
    solve: Any
    inputs: Any
    arm: Any


class Rows(NamedTuple):
    """Arrays of shape (subjects, observations). Short series repeat their first row, unused.

    Pooled data count as one subject, which takes a solve for each arm and distinct set of inputs.
    """

    origin: Any  # the index of the row in the data
    time: Any
    value: Any
    sd: Any  # NaN where it is to be estimated
    censored: Any  # on either side of the value
    side: Any  # -1 for a row censored from above, else 1
    limit: Any  # the other end of a censored row's interval; NaN if that is open
    used: Any
    kind: Any  # which noise sizes apply: an index into Series.kinds
    estimated: Any  # (subjects, kinds, observations): the rows that each kind's sizes rest on
    time_index: Any  # into Series.times
    column: Any  # into the request's observables
    solve: Any  # into the next two
    inputs: Any  # (subjects, solves): into the arrays of Series.inputs
    arm: Any  # (subjects, solves)

    def take(self, subjects: Any) -> "Rows":
        return Rows(*(array[subjects] for array in self))

    def sampling(self, subjects: Any = slice(None)) -> Sampling:
        return Sampling(*(getattr(self, name)[subjects] for name in Sampling._fields))


@dataclass(frozen=True)
class Series:
    rows: Rows
    times: np.ndarray
    request: Request
    kinds: tuple[str, ...]
    inputs: dict[str, np.ndarray]  # as in Inputs.arrays


def prepared(model: Model, data: Data, noise: Noise) -> tuple[Data, np.ndarray, list[str]]:
    """The data as a model is fitted to them, which rows are observations, and any warnings."""
    check_values(data, "a likelihood needs measured values", "Use fit.")
    data = in_terms_of(model, data)
    with located(data.source or "data"):
        if not has_cells(model) and np.isin(data.observable, list(KINDS)).any():
            raise InputError(
                "the table does not say what its values are, and the model has no cells. Say it "
                f"with --observable: {some_of(own_names(model)[::-1])}."
            )
        parse_observables(model, list(dict.fromkeys(labels(model, data))))
        data, warnings = from_starts(model, data)
    observed = ~is_start(model, data)
    data, censored = _censor_zeros(data, observed, noise)
    return data, observed, [*warnings, *censored]


def _censor_zeros(data: Data, observed: np.ndarray, noise: Noise) -> tuple[Data, list[str]]:
    """Zeros that the noise model cannot take as they are count as below the least value seen."""
    if noise.log_scale and (is_negative := observed & (data.value < 0)).any():
        row = np.argmax(is_negative)
        raise InputError(
            f"subject {data.subject[row]}, time {data.time[row]:g}: the value {data.value[row]:g} "
            f"is negative, which {noise.name} noise cannot give. Use --noise-model additive."
        )
    if noise.log_scale and (is_void := data.censored_above & (data.value == 0)).any():
        row = np.argmax(is_void)
        raise InputError(
            f"subject {data.subject[row]}, time {data.time[row]:g}: 'above 0' is no limit under "
            f"{noise.name} noise. Give the true limit, or use --noise-model additive."
        )
    if noise.log_scale and (data.limit <= 0).any():  # such an end rules out nothing
        data = replace(data, limit=np.where(data.limit > 0, data.limit, np.nan))
    zeros = noise.censored_zeros(data.value, data.sd) & ~data.censored_above & observed
    if not zeros.any():
        return data, []
    value, warnings = data.value.copy(), []
    for kind in dict.fromkeys(data.observable[zeros].tolist()):
        own = data.observable == kind
        positive = data.value[own & (data.value > 0)]
        if not len(positive):
            raise InputError(f"every {kind} is zero, so there is nothing to fit. Check --value.")
        value[own & zeros] = limit = positive.min()
        warnings.append(
            f"{np.sum(own & zeros)} zero(s) of {kind} are treated as censored, below the least "
            f"positive value, {limit:g}. Give the true limit with --detection-limit."
        )
    return replace(data, value=value, censored=data.censored | zeros), warnings


def arrange(
    model: Model,
    data: Data,
    groups: Sequence[np.ndarray],
    inputs: Inputs | None = None,
    arm: np.ndarray | None = None,
    kinds: tuple[str, ...] | None = None,
) -> Series:
    """Lay out the data, with a row for each group of indices. `arm` is that of each row of data.

    `kinds` are those of an earlier fit, if its noise is to apply.
    """
    row_labels = labels(model, data)
    solved_at = data.time if inputs is None else inputs.solve_times(data)
    with located(data.source or "data"):
        _check_start(model, data)
        request = Request.of(model, list(dict.fromkeys(row_labels)))
        times, time_index = np.unique(check_times(model, solved_at), return_inverse=True)
    if is_curve(model):
        times = times[:0]  # a closed form is evaluated row by row
    columns = {label: index for index, label in enumerate(request.labels)}
    row_kinds = kinds_of(data)
    present = dict.fromkeys(row_kinds[np.concatenate(groups)].tolist())
    kinds = kinds or tuple(sorted(present, key=lambda kind: [*KINDS, kind].index(kind)))
    for kind in (kind for kind in present if kind not in kinds):
        raise InputError(f"the fit had no {kind}, so its noise is unknown. Leave those rows out.")

    lengths = np.array([len(group) for group in groups])
    if len(groups) * lengths.max() > MAX_PADDED:
        raise InputError("the subjects' series differ too much in length. Fit the longest apart.")
    used = np.arange(lengths.max()) < lengths[:, None]
    index = np.repeat([[group[0]] for group in groups], lengths.max(), axis=1)
    index[used] = np.concatenate(groups)
    of_kind = row_kinds[index][:, None] == np.array(kinds)[:, None]
    zeros = np.zeros(len(data), int)
    own = zeros if inputs is None else inputs.of_rows(data), zeros if arm is None else arm
    solve, solves = _solves(np.stack(own, axis=-1)[index])
    rows = Rows(
        origin=index,
        time=data.time[index],
        value=data.value[index],
        sd=data.sd[index],
        censored=is_censored(data)[index],
        side=np.where(data.censored_above, -1.0, 1.0)[index],
        limit=data.limit[index],
        used=used,
        kind=of_kind.argmax(axis=1),
        estimated=of_kind & (used & np.isnan(data.sd[index]))[:, None],
        time_index=time_index[index],
        column=np.array([columns[label] for label in row_labels])[index],
        solve=solve,
        inputs=solves[..., 0],
        arm=solves[..., 1],
    )
    return Series(rows, times, request, kinds, {} if inputs is None else inputs.arrays)


def _solves(pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From each row's inputs and arm: its solve, and for each group the distinct pairs."""
    if (pairs == pairs[:, :1]).all():
        return np.zeros(pairs.shape[:2], int), pairs[:, :1]
    found = [np.unique(own, axis=0, return_inverse=True) for own in pairs]
    most = max(len(distinct) for distinct, _ in found)
    padded = [np.resize(distinct, (most, 2)) for distinct, _ in found]
    return np.array([solve.ravel() for _, solve in found]), np.array(padded)


def _check_start(model: Model, data: Data) -> None:
    """A model that is solved has nothing before time 0."""
    if not is_curve(model) and (first := data.time.min()) < 0:
        start = min(first, data.doses.time.min(initial=0))
        raise InputError(
            f"time {first:g} is before the model starts, at 0. To start it there, give "
            f"--time-zero {start:.12g} and count any times in the model from it. "
            "Or delete the earlier rows."
        )
