"""Do mixed fits of one or two values a subject reach the exact maximum, or say that they did not?

The studies are drawn, and their likelihood is integrated and maximised, with NumPy and SciPy alone.
"""

import time
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

import fkjax
from experiments.common import main, save_table

TOLERANCE = 0.02  # in log-likelihood
FIRST_SEED = 5000  # the tests, and the tuning of the search, use seeds below 2000
DAYS, DOSE_DAYS, DOSE = np.arange(4.0, 21, 4), np.array([3.0, 9, 15]), 10.0
CAPACITY = 3000.0
DOSED = fkjax.Model(
    parameters={"rho": 0.1, "V0": 50, "e": 0.02},
    bounds={"rho": (0.01, 1), "V0": (1, 1000), "e": (1e-4, 1)},
    duration=20,
    law="exponential",
    rate="rho",
    initial="V0",
    doses=[fkjax.Dose(kill="1 - exp(-e * amount)")],
)


class Design(NamedTuple):
    """`varied` has an effect, and so has ln V0 if `start_varies`. Noise is lognormal."""

    curve: str
    varied: str
    sd: float
    start_varies: bool


DESIGNS = {
    "exponential, rho": Design("exponential", "rho", 0.025, False),
    "Gompertz, rho": Design("gompertz", "rho", 0.25, False),
    "doses, e": Design("dosed", "e", 0.5, False),
    "exponential, rho and V0": Design("exponential", "rho", 0.025, True),
    "Gompertz, rho and V0": Design("gompertz", "rho", 0.25, True),
}
# In the coordinates of a fit: logarithms, but for the exponential's rho.
TYPICAL = {
    "exponential": {"rho": 0.15, "V0": np.log(50)},
    "gompertz": {"rho": np.log(0.06), "V0": np.log(50)},
    "dosed": {"rho": np.log(0.15), "V0": np.log(50), "e": np.log(0.03)},
}


class Study(NamedTuple):
    """Arrays of shape (values a subject, subjects). Only a subject's last value may be censored."""

    design: Design
    days: np.ndarray
    given: np.ndarray  # the dose so far
    logs: np.ndarray
    is_used: np.ndarray
    side: np.ndarray  # 1 if censored below the value, -1 if above, else 0


def log_size(design, typical, effect, days, given):
    """ln V, and its derivative by ln V0, in which it is linear."""
    own = typical | {design.varied: typical[design.varied] + effect}
    if design.curve == "gompertz":
        left = np.exp(-np.exp(own["rho"]) * days)
        return np.log(CAPACITY) * (1 - left) + own["V0"] * left, left
    if design.curve == "dosed":
        return own["V0"] + np.exp(own["rho"]) * days - np.exp(own["e"]) * given, np.ones_like(days)
    return own["V0"] + own["rho"] * days, np.ones_like(days)


def study(seed):
    """12 to 30 subjects, of which none, half or all have a second value."""
    random, design = np.random.default_rng(seed), list(DESIGNS.values())[seed % len(DESIGNS)]
    count, second = random.choice([12, 20, 30]), random.choice([0, 0, 0.5, 1])
    first = np.arange(count) % len(DAYS)
    days = DAYS[[first, (first + random.integers(1, len(DAYS), count)) % len(DAYS)]]
    is_used = np.array([np.ones(count, bool), random.random(count) < second])
    days = np.where(is_used[1], np.sort(days, axis=0), days)
    is_treated = (np.arange(count) % 3 > 0) & (design.curve == "dosed")
    given = DOSE * DOSE_DAYS.searchsorted(days) * is_treated
    effect, of_start = random.normal(0, [[design.sd], [0.25 * design.start_varies]], (2, count))
    mean, slope = log_size(design, TYPICAL[design.curve], effect, days, given)
    logs = mean + slope * of_start + random.normal(0, random.uniform(0.08, 0.25), days.shape)
    side = np.zeros(days.shape)
    if random.random() < 0.5:  # a series ends with its first value beyond either limit
        low, high = np.quantile(logs[is_used], [0.1, 0.85])
        side, logs = 1.0 * (logs < low) - (logs > high), np.clip(logs, low, high)
        is_used[1] &= side[0] == 0
    return Study(design, days, given, logs, is_used, side)


def fitted(study, **options):
    design, used = study.design, study.is_used
    subjects, treated = np.nonzero(used)[1].astype(str), np.flatnonzero(study.given.any(axis=0))
    doses = {"time": np.tile(DOSE_DAYS, len(treated)), "amount": DOSE}
    data = fkjax.Data(
        study.days[used],
        np.exp(study.logs[used]),
        subjects,
        censored=study.side[used] > 0,
        censored_above=study.side[used] < 0,
        doses=doses | {"subject": treated.repeat(3).astype(str)} if len(treated) else None,
    )
    model = DOSED if design.curve == "dosed" else fkjax.load_model(design.curve)
    return fkjax.fit(
        model,
        data,
        {"K": CAPACITY} if design.curve == "gompertz" else {},
        free=list(TYPICAL[design.curve]),
        mixed=[design.varied, *["V0"] * design.start_varies],
        **options,
    )


def log_joint(study, point, scores):
    """Of each subject's data and its effect, in sds. The effect on ln V0 is integrated exactly.

    A point has the typical values, then the noise, the sd, and the two parts of the effect on ln V0
    that do and do not follow the first effect.
    """
    design, names = study.design, TYPICAL[study.design.curve]
    noise, sd, shared, own = [*point[len(names) :], 0, 0][:4]
    typical = dict(zip(names, point, strict=False))
    shift, variance, total = shared * scores, own**2, -(scores**2 + np.log(2 * np.pi)) / 2
    for days, given, logs, used, side in zip(*study[1:], strict=True):
        if used.any():
            mean, slope = log_size(design, typical, sd * scores, days, given)
            error, spread = logs - mean - slope * shift, noise**2 + slope**2 * variance
            term = -(error**2 / spread + np.log(2 * np.pi * spread)) / 2 - logs
            cut = side != 0
            term[:, cut] = special.log_ndtr((side * error / np.sqrt(spread))[:, cut])
            total = total + used * term
            shift = shift + variance * slope * error / spread
            variance = variance * noise**2 / spread
    return total


def log_likelihood(study, point, nodes=4001):
    """By the trapezoidal rule, on a grid that has closed in on each subject's integrand."""
    low, high = np.full((2, study.days.shape[1]), [[-8.0], [8.0]])
    for _ in range(2):
        scores = np.linspace(low, high, max(41, nodes // 10))
        joint, step = log_joint(study, point, scores), scores[1] - scores[0]
        scores[joint < joint.max(axis=0) - 18] = np.nan
        low, high = np.fmin.reduce(scores) - step, np.fmax.reduce(scores) + step
    joint = log_joint(study, point, np.linspace(low, high, nodes))
    top = joint.max(axis=0)
    return np.sum(top + np.log(np.exp(joint - top).sum(axis=0) * (high - low) / (nodes - 1)))


def point_of(fit, design):
    point = [np.log(found.estimate) for found in fit.parameters.values()]
    if design.curve == "exponential":
        point = [fit.parameters["rho"].estimate, np.log(fit.parameters["V0"].estimate)]
    point += [max(fit.noise["sd"], 1e-3), fit.variation[design.varied].sd]
    if design.start_varies:
        angle = np.arccos(np.nan_to_num(fit.effect_correlation[0, 1]))
        point += [fit.variation["V0"].sd * part for part in (np.cos(angle), np.sin(angle))]
    return np.array(point)


def starts_of(design):
    """The truth, and the same with most of the scatter given to the noise, or to the effects."""
    typical, spreads = list(TYPICAL[design.curve].values()), [design.sd, 0.02, 0.25]
    spreads = np.array(spreads[: 1 + 2 * design.start_varies])
    return [[*typical, noise, *by * spreads] for noise, by in ((0.15, 1), (0.4, 0.2), (0.04, 1.5))]


def maximum(study, starts):
    """The highest log-likelihood that SciPy finds from these points."""
    names = TYPICAL[study.design.curve]
    units = np.full(len(starts[0]), 0.1)
    units[[0, len(names) + 1]] *= 0.1 if study.design.curve == "exponential" else 1
    bounds = np.full((len(units), 2), [-30.0, 30.0])
    bounds[len(names) :] = -5, 5
    bounds[len(names), 0] = 1e-3
    if study.design.curve == "dosed":
        bounds[:3] = np.log([DOSED.bounds[name] for name in names])

    def misfit(scaled):
        return -log_likelihood(study, scaled * units, nodes=121)

    options = {"method": "SLSQP", "bounds": bounds / units[:, None], "tol": 1e-5}
    with np.errstate(all="ignore"):
        ends = [optimize.minimize(misfit, start / units, **options).x * units for start in starts]
        return np.nanmax([log_likelihood(study, end) for end in ends])


def outcome(study, calibration, highest):
    """How far the fit is from the maximum, and whether it says that it may be.

    Both the log-likelihood that it reports and the true one of its estimates count.
    """
    (fit,) = calibration.fits
    point = point_of(fit, study.design)
    actual = log_likelihood(study, point)
    highest = max(highest, actual, maximum(study, [point]))
    gap = max(abs(fit.log_likelihood - highest), highest - actual)
    warnings = " ".join(calibration.warnings)
    return gap, not fit.converged or "known only" in warnings or "not be the highest" in warnings


def run(out, quick=False):
    found, seconds = {name: [] for name in DESIGNS}, 0.0
    for seed in range(FIRST_SEED, FIRST_SEED + (2 if quick else 200)):
        drawn, start = study(seed), time.process_time()
        calibration = fitted(drawn, intervals=False)
        seconds += time.process_time() - start
        highest = maximum(drawn, starts_of(drawn.design))
        found[list(DESIGNS)[seed % len(DESIGNS)]].append(outcome(drawn, calibration, highest))
    rows = []
    for name, own in (found | {"all": sum(found.values(), [])}).items():
        gaps, warned = np.reshape(own, (-1, 2)).T
        missed, warned = gaps > TOLERANCE, warned > 0
        kinds = ~missed, ~missed & warned, missed & warned, missed & ~warned
        rows.append([name, len(own), *map(np.sum, kinds), gaps[~warned].max(initial=0)])
    header = ["design", "studies", "reached", "of those, warned", "missed, and warned"]
    save_table(out / "sparse.csv", [*header, "missed silently", "largest silent gap"], rows)
    print(f"The fits took {seconds:.0f} s of CPU.")


if __name__ == "__main__":
    main(run)
