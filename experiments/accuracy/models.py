"""The model of each seed. Seeds take the templates in turn, and every other one is Gompertz's."""

import json
import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain, zip_longest
from types import SimpleNamespace

import numpy as np

from experiments.accuracy.templates import births, division, gompertz, schedules, tissues
from experiments.accuracy.templates.template import Draw, Template, rounded


def interleaved(*groups):
    return [item for item in chain(*zip_longest(*groups)) if item is not None]


_GOMPERTZ = interleaved(
    [gompertz.MATCHING] * 6,
    [gompertz.POLE] * 6,
    [gompertz.NO_NEWBORN] * 6,
    [gompertz.JUMP] * 6,
    [gompertz.SETTLING] * 3,
    [gompertz.VARYING] * 3,
)
_OTHERS = interleaved(schedules.TEMPLATES, division.TEMPLATES, tissues.TEMPLATES, births.TEMPLATES)
ROUND = interleaved(_GOMPERTZ, _OTHERS)
TEMPLATES = {template.name: template for template in ROUND}

# Ten models of each round are differentiated: the first of each of these templates.
_IN_EVERY_ROUND = (
    "gompertz-matching",
    "division",
    "periodic-percent",
    "doses-weekly",
    "fertility-onset",
    "crowded-logistic",
    "front-disc",
    "radial-gompertz",
)
_IN_TURN = (("spreading-ball", "periodic-age"), ("periodic-sine", "division-radiation"))


@dataclass(frozen=True)
class Case:
    """One model of the study, with its output times."""

    seed: int
    template: Template
    parameters: dict[str, float]
    times: tuple[float, ...]
    is_differentiated: bool
    family: str

    @property
    def text(self) -> str:
        """The model file."""
        tables = {
            "[parameters]": self.parameters,
            "[domain]": self.template.domain,
            "[equation]": self.template.equation,
            "[[doses]]": self.template.doses,
        }
        lines = [f'title = "Seed {self.seed}: {self.template.name}"']
        if self.template.body:
            lines.append("format = 2")
        for heading, table in tables.items():
            if table:
                lines += ["", heading, *(f"{key} = {json.dumps(table[key])}" for key in table)]
        if self.template.body:
            lines += ["", self.template.body]
        return "\n".join(lines) + "\n"

    def problem(self, **changes):
        """The same model for its reference, with any changed parameters."""
        return self.template.problem(SimpleNamespace(**self.parameters | changes))


@dataclass(frozen=True)
class Family:
    """Models with seeds of their own, studied together. `name` names their files."""

    name: str
    count: int
    quick_seeds: tuple[int, ...]
    templates: tuple[Template, ...]
    case: Callable[[int], Case]

    @property
    def kinds(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(template.kind for template in self.templates))


def draw_case(seed: int, template: Template, is_differentiated: bool, family: str) -> Case:
    """The template with this seed's times, and those of its parameters that the formulas use."""
    draw = Draw(seed)
    formulas = [*template.equation.values(), (template.doses or {}).get("kill", ""), template.body]
    used = set(re.findall(r"\w+", " ".join(map(str, formulas))))
    drawn = template.draw(draw)
    parameters = {name: rounded(value) for name, value in drawn.items() if name in used}
    return Case(seed, template, parameters, _draw_times(template, draw), is_differentiated, family)


def random_case(seed: int) -> Case:
    turn, place = divmod(seed, len(ROUND))
    template, names = ROUND[place], (*_IN_EVERY_ROUND, *_IN_TURN[turn % 2])
    is_differentiated = template.name in names and place == ROUND.index(template)
    return draw_case(seed, template, is_differentiated, SINGLE.name)


SINGLE = Family("accuracy", 600, (2, 49), tuple(ROUND), random_case)


def _draw_times(template, draw):
    """One late time, or one in each equal part of the duration."""
    count, duration, clock = template.outputs, template.domain["duration"], template.clock
    if count == 1:
        times = [duration * draw.choice(1, draw.uniform(0.7, 1))]
    else:
        times = [duration * (part + draw.uniform(0.05, 1)) / count for part in range(count)]
    if template.on_clock or draw.choice(True, False):
        times = np.minimum(clock * np.ceil(np.divide(times, clock)), duration)
    return tuple(rounded(time) for time in times)
