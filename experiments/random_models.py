"""Seeded random models, and their reference solutions.

    python -m experiments.random_models [COUNT]

solves seeds 0 to COUNT - 1 (200 by default) into results/reference/. Each ingredient is written
twice, as a formula for the model file and as a NumPy function for the reference, so that the
reference does not depend on fkjax's reading of formulas.
"""

import argparse
import json
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from experiments import reference
from experiments.reference import Data, Problem

CACHE = Path("results/reference")
TOLERANCE = 2e-7

_TEMPLATE = """\
title = "Random model {seed}"

[parameters]
rho = {problem.rate}
K = {problem.capacity}
D0 = {scale}

[domain]
duration = {duration}
max_age = {problem.max_age}
half_width = {problem.half_width}

[equation]
law = "gompertz"
rate = "rho"
capacity = "K"
"""


@dataclass(frozen=True)
class Case:
    """A model file's text, its output times, the same model for the reference, and its kinds."""

    text: str
    times: tuple[float, ...]
    problem: Problem
    traits: dict


def random_case(seed: int) -> Case:
    """The model with this seed. A seed's width is its standard deviation."""
    draw = _Draw(seed)
    half_width = draw.choice(0.5, 1.0, 1.0, 2.0, 3.7)
    max_age = draw.log_uniform(2, 15)
    births = draw.choice("compatible", "compatible", "jump", "jump", "absent")
    # With no newborn nothing is left at t = max_age, and a relative error means nothing.
    duration = _rounded(max_age * draw.uniform(0.15, 0.95 if births == "absent" else 1.6))
    rate, capacity = draw.log_uniform(0.05, 10), draw.log_uniform(0.5, 20)
    scale = draw.log_uniform(1e-5, 10)

    formulas = {}
    varies, formulas["diffusion"], diffusion = _diffusion(draw, scale, duration, max_age)
    deaths, formulas["mortality"], mortality = _mortality(draw, max_age)
    shape_traits, shape, log_shape, width = _shape(draw, half_width)
    height = _rounded(capacity * draw.log_uniform(0.01, 2))
    profile, log_profile = _profile(draw, "a", max_age, height)
    formulas["initial"] = f"{profile} * {shape}"
    initial, newborn = Data(log_profile, log_shape, width), None
    if births == "jump":
        height = _rounded(height * draw.log_uniform(2, 10) ** draw.choice(-1, 1))
        if draw.choice(True, False):
            _, shape, log_shape, width = _shape(draw, half_width)
    if births != "absent":
        profile, log_profile = _profile(draw, "t", duration, height)
        formulas["newborn"] = f"{profile} * {shape}"
        newborn = Data(log_profile, log_shape, width)

    count = draw.choice(3, 4, 5)
    times = tuple(_rounded(duration * (k + draw.uniform(0.05, 0.99)) / count) for k in range(count))
    problem = Problem(rate, capacity, half_width, max_age, diffusion, initial, newborn, mortality)
    text = _TEMPLATE.format(seed=seed, problem=problem, scale=scale, duration=duration)
    text += "".join(f'{key} = "{formula}"\n' for key, formula in formulas.items() if formula)
    traits = {"D0": scale, "rho": rate, "diffusion": varies, "mortality": deaths, "newborn": births}
    return Case(text, times, problem, traits | shape_traits)


def truth(seed: int) -> dict:
    """`times`, `population`, `spread`, `mean_age`, and the relative `error` of each by name.

    Read from the cache if that holds the same model and times.
    """
    case = random_case(seed)
    key = {"model": case.text, "times": list(case.times), "tolerance": TOLERANCE}
    path = CACHE / f"{seed}.json"
    if path.exists():
        record = json.loads(path.read_text())
        if key.items() <= record.items():
            return record
    solution = reference.solve(case.problem, case.times, TOLERANCE)
    record = key | {name: getattr(solution, name).tolist() for name in reference.OBSERVABLES}
    record["error"] = solution.error
    CACHE.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(f".{os.getpid()}.partial")
    partial.write_text(json.dumps(record, indent=1))
    partial.replace(path)
    return record


def _rounded(value):
    return float(f"{value:.6g}")


class _Draw:
    """Random numbers of six figures, which a model file holds exactly."""

    def __init__(self, seed):
        self.generator = np.random.default_rng(seed)

    def uniform(self, low, high):
        return _rounded(self.generator.uniform(low, high))

    def log_uniform(self, low, high):
        return _rounded(low * (high / low) ** self.generator.random())

    def choice(self, *options):
        return options[self.generator.integers(len(options))]


def _diffusion(draw, scale, duration, max_age):
    kind = draw.choice(*["constant"] * 10, "age", "age", "time", "time", "both")
    age = draw.uniform(0.3 * max_age, max_age)
    pace, depth = draw.uniform(2 / duration, 7 / duration), draw.uniform(0.3, 0.8)
    if kind == "constant":
        return kind, "D0", lambda t, a: scale
    if kind == "age" and draw.choice(True, False):
        return kind, f"D0 * exp(-a / {age})", lambda t, a: scale * np.exp(-a / age)
    if kind == "age":
        return kind, f"D0 * (0.1 + a / {age})", lambda t, a: scale * (0.1 + a / age)
    wave = f"D0 * (1 + {depth} * sin({pace} * t))"
    if kind == "time":
        return kind, wave, lambda t, a: scale * (1 + depth * np.sin(pace * t))
    return (
        kind,
        f"{wave} / (1 + a / {age})",
        lambda t, a: scale * (1 + depth * np.sin(pace * t)) / (1 + a / age),
    )


def _mortality(draw, max_age):
    kind = draw.choice("none", "bounded", "bounded", "unbounded", "unbounded")
    if kind == "none":
        return kind, None, None
    if kind == "unbounded":
        power = draw.uniform(0.5, 2)
        return kind, f"{power} / ({max_age} - a)", lambda a: power / (max_age - a)
    base, rise = draw.log_uniform(0.02, 1), draw.choice(0.0, draw.uniform(0.1, 2))
    return (
        kind,
        f"{base} + {rise} * (a / {max_age})^2",
        lambda a: base + rise * (a / max_age) ** 2,
    )


def _shape(draw, half_width):
    """A Gaussian in x. Its lowest value, exp(-512), still fits in a float64."""
    width = draw.log_uniform(0.05 * half_width, half_width)
    centre = draw.choice(0.0, draw.uniform(-0.6 * half_width, 0.6 * half_width))
    background = draw.choice(0.0, 0.0, draw.log_uniform(1e-6, 0.1))
    offset = f"(x {'-' if centre > 0 else '+'} {abs(centre)})" if centre else "x"
    formula = f"exp(-0.5 * ({offset} / {width})^2)"

    def log_shape(x):
        exponent = -0.5 * ((x - centre) / width) ** 2
        return np.logaddexp(exponent, np.log(background)) if background else exponent

    traits = {"width": width / half_width, "centre": centre / half_width, "background": background}
    return traits, f"({formula} + {background})" if background else formula, log_shape, width


def _profile(draw, variable, span, height):
    """A factor in age or time that starts at `height`."""
    kind = draw.choice("flat", "decay", "bell", "wave")
    length, pace = draw.uniform(0.2 * span, span), draw.uniform(2 / span, 10 / span)
    formula, logarithm = {
        "flat": ("", lambda s: 0 * s),
        "decay": (f" * exp(-{variable} / {length})", lambda s: -s / length),
        "bell": (f" * exp(-({variable} / {length})^2)", lambda s: -((s / length) ** 2)),
        "wave": (
            f" * (1 + 0.5 * sin({pace} * {variable}))",
            lambda s: np.log1p(0.5 * np.sin(pace * s)),
        ),
    }[kind]
    return f"{height}{formula}", lambda s: np.log(height) + logarithm(s)


def main() -> None:
    parser = argparse.ArgumentParser(description="Solve the random models into results/reference/.")
    parser.add_argument("count", nargs="?", type=int, default=200)
    for seed in range(parser.parse_args().count):
        print(f"seed {seed}: error estimate {max(truth(seed)['error'].values()):.1e}", flush=True)


if __name__ == "__main__":
    main()
