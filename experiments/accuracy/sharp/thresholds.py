"""Several thresholds on the state: tiers, bands and staircases, some only 0.1% apart.

No threshold turns back the quantity that it tests, so the state never slides along one.
"""

import numpy as np

from experiments.accuracy.references.switching import Switching
from experiments.accuracy.templates.template import coupled, days


def _ratio(draw):
    """Of a level to the one below it."""
    return 1 + draw.log_uniform(1e-3, 0.5)


def _one_pass(name, tested, kills, mortality, shares):
    """Exponential growth past two levels, once, with nothing else to keep the steps short.

    `tested` is the total, or a drug that decays from 10. `kills` is the range of kill / rho, and
    `shares(above)` the mortality in units of kill.
    """
    body = f"""
        [equation]
        law = "rho * u"
        mortality = "{mortality}"
        initial = 1e8
    """
    if tested == "drug":
        body += '\n[fields.drug]\nchange = "-ke * drug"\ninitial = 10'

    def draw(draw):
        rho, is_drug = draw.uniform(0.015, 0.04), tested == "drug"
        return {
            "rho": rho,
            "kill": rho * draw.uniform(*kills),
            "low": draw.uniform(1, 6) if is_drug else 1e8 * draw.uniform(1.1, 2.5),
            "ratio": _ratio(draw),
            "ke": draw.log_uniform(0.04, 0.3),
        }

    def problem(p):
        levels, clearance = p.low * np.array([1, p.ratio]), getattr(p, "ke", 0)
        return Switching(
            (1e8, 10),
            lambda v, drug: (drug if tested == "drug" else v) - levels,
            lambda above, v, drug: [v * (p.rho - p.kill * shares(above)), -clearance * drug],
            lambda v, _: {"population": v},
        )

    return coupled(name, "thresholds", days(100), body, draw, problem, 1)


def _in_band(above):
    return above[0] and not above[1]


def _tiers():
    """Logistic growth, slowed at each of three sizes."""
    body = """
        [equation]
        law = "logistic"
        rate = "rho"
        capacity = "K"
        mortality = "k1 * (total > first) + k2 * (total > second) + where(total > third, k3, 0)"
        initial = "V0"
    """

    def draw(draw):
        rho, start = draw.log_uniform(0.03, 0.12), draw.log_uniform(1e6, 1e9)
        sizes = start * np.cumprod([draw.uniform(1.2, 3), _ratio(draw), _ratio(draw)])
        return {
            "rho": rho,
            "K": sizes[-1] * draw.log_uniform(10, 1000),
            "V0": start,
            **dict(zip(("first", "second", "third"), sizes, strict=True)),
            **{name: rho * draw.uniform(0.05, 0.28) for name in ("k1", "k2", "k3")},
        }

    def problem(p):
        return Switching(
            (p.V0,),
            lambda v: [v - p.first, v - p.second, v - p.third],
            lambda above, v: [v * (p.rho * (1 - v / p.K) - above @ [p.k1, p.k2, p.k3])],
            lambda v: {"population": v},
        )

    return coupled("tiers", "thresholds", days(100), body, draw, problem, 1)


def _size_band():
    """Cells die while the tumour is within a band of sizes, and doses may set it back below."""
    dose_times = (30, 55, 80)
    body = f"""
        [equation]
        law = "rho * u"
        mortality = "kill * (low < total < low * ratio)"
        initial = "V0"

        [[doses]]
        times = {list(dose_times)}
        kill = "share"
    """

    def draw(draw):
        rho, start = draw.log_uniform(0.02, 0.06), draw.log_uniform(10, 1e8)
        return {
            "rho": rho,
            "V0": start,
            "low": start * np.exp(rho * draw.uniform(10, 28)),
            "ratio": _ratio(draw),
            "kill": rho * draw.uniform(0.3, 0.95),
            "share": 1 - np.exp(-rho * draw.uniform(15, 28)),
        }

    def problem(p):
        return Switching(
            (p.V0,),
            lambda v: [v - p.low, v - p.low * p.ratio],
            lambda above, v: [v * (p.rho - p.kill * _in_band(above))],
            lambda v: {"population": v},
            dose_times,
            lambda v: [v * (1 - p.share)],
        )

    return coupled("size-band", "thresholds", days(100), body, draw, problem, 3)


def _drug_band():
    """An oral drug kills within a band of levels, and arrests growth above a third level."""
    dose_times = tuple(range(0, 56, 7))
    body = f"""
        [populations.tumour]
        law = "rho * u * (plasma < arresting)"
        mortality = "kill * (low < plasma < low * ratio)"
        initial = "V0"

        [fields.gut]
        change = "-ka * gut"
        initial = 0

        [fields.plasma]
        change = "ka * gut - ke * plasma"
        initial = 0

        [[doses]]
        times = {list(dose_times)}
        into = "gut"
        amount = 10
    """

    def draw(draw):
        ratio, clearance = _ratio(draw), draw.log_uniform(0.4, 1.2)
        return {
            "rho": draw.log_uniform(0.03, 0.15),
            "V0": draw.log_uniform(50, 500),
            "ka": clearance * draw.log_uniform(4, 30),  # so that every peak is above 6
            "ke": clearance,
            "low": draw.log_uniform(1, 3.5),
            "ratio": ratio,
            "arresting": draw.uniform(1, 5.5),
            "kill": clearance * draw.uniform(0.05, 0.5) / np.log(ratio) ** 0.5,
        }

    def problem(p):
        def change(above, v, gut, plasma):
            rate = p.rho * (not above[2]) - p.kill * _in_band(above)
            return [rate * v, -p.ka * gut, p.ka * gut - p.ke * plasma]

        return Switching(
            (p.V0, 0, 0),
            lambda v, gut, plasma: plasma - np.array([p.low, p.low * p.ratio, p.arresting]),
            change,
            lambda v, gut, plasma: {"population": v},
            dose_times,
            lambda v, gut, plasma: [v, gut + 10, plasma],
        )

    return coupled("drug-band", "thresholds", days(56), body, draw, problem, 1)


def _staircase():
    """Cells come to rest faster at each multiple of a size, and above another those die."""
    body = """
        [populations.growing]
        law = "exponential"
        rate = "rho"
        initial = "V0"

        [populations.resting]
        mortality = "death * (1 + sign(total - lethal)) / 2"
        initial = 0

        [[transfers]]
        from = "growing"
        to = "resting"
        rate = "arrest * min(floor(total / size), 6)"
    """

    def draw(draw):
        rho, start = draw.log_uniform(0.1, 0.25), draw.log_uniform(1, 20)
        size = start * draw.uniform(1.5, 6)
        return {
            "rho": rho,
            "V0": start,
            "size": size,
            "lethal": size * draw.choice(2, 3, 4) * _ratio(draw),
            "arrest": rho * draw.uniform(0.03, 0.13),
            "death": rho * draw.uniform(0.05, 0.5),
        }

    def problem(p):
        def change(above, growing, resting):
            flow = p.arrest * above[1:].sum() * growing
            return [p.rho * growing - flow, flow - p.death * above[0] * resting]

        return Switching(
            (p.V0, 0),
            lambda *both: sum(both) - np.append(p.lethal, p.size * np.arange(1, 7)),
            change,
            lambda growing, resting: {
                "population": growing + resting,
                "population:growing": growing,
            },
        )

    return coupled("staircase", "thresholds", days(60), body, draw, problem, 3)


def _draw_counted(draw):
    """Two levels of the count, and rates in shares of the growth that it starts with."""
    rho, start = draw.log_uniform(0.1, 0.3), draw.log_uniform(1e2, 1e6)
    return {
        "rho": rho,
        "cells": start,
        "low": start * draw.uniform(1.2, 3),
        "ratio": _ratio(draw),
        "k1": rho * draw.uniform(0.1, 0.45),
        "k2": rho * draw.uniform(0.1, 0.45),
        "D": draw.log_uniform(0.005, 0.1),
    }


def _tiers_age():
    """Births fall at one count and deaths rise at another, at every age alike.

    No cell reaches `max_age`, so the count and the sum of the ages obey equations of their own.
    """
    body = """
        [equation]
        law = "exponential"
        rate = 0
        fertility = "rho - k1 * (count(total) > low)"
        mortality = "k2 * (count(total) > low * ratio)"
        initial = "cells * 3e-4 * (a * (10 - a))^2 * (a < 10)"
    """

    def problem(p):
        def change(above, count, ages):
            births, deaths = p.rho - p.k1 * above[0], p.k2 * above[1]
            return [(births - deaths) * count, count - deaths * ages]

        return Switching(
            (p.cells, 5 * p.cells),
            lambda count, _: [count - p.low, count - p.low * p.ratio],
            change,
            lambda count, ages: {"population": count, "mean_age": ages / count},
        )

    return coupled("tiers-age", "thresholds", days(20, max_age=30), body, _draw_counted, problem, 3)


def _tiers_space():
    """Deaths begin at one count, and at another they rise and the cells move faster.

    The density stays a constant plus one cosine, each with an equation of its own.
    """
    body = """
        [equation]
        law = "exponential"
        rate = "rho"
        diffusion = "D * (1 + 2 * (count(total) > low * ratio))"
        mortality = "k1 * (count(total) > low) + k2 * (count(total) > low * ratio)"
        initial = "cells / 10 * (1 + 0.8 * cos(pi * x / 5))"
    """

    def problem(p):
        def change(above, count, wave):
            rate = p.rho - above @ [p.k1, p.k2]
            return [rate * count, (rate - p.D * (1 + 2 * above[1]) * (np.pi / 5) ** 2) * wave]

        return Switching(
            (p.cells, 0.8 * p.cells),
            lambda count, _: [count - p.low, count - p.low * p.ratio],
            change,
            lambda count, wave: {
                "population": count,
                "density:x=1": (count + wave * np.cos(np.pi / 5)) / 10,
            },
        )

    domain = days(20, extent=(0, 10))
    return coupled("tiers-space", "thresholds", domain, body, _draw_counted, problem, 1)


TEMPLATES = (
    _one_pass(
        "pair-once",
        "total",
        (0.1, 0.45),
        "kill * (total > low) + kill * (total > low * ratio)",
        sum,
    ),
    _one_pass(
        "size-band-once", "total", (0.3, 0.9), "kill * (low < total < low * ratio)", _in_band
    ),
    _one_pass("drug-band-once", "drug", (1, 10), "kill * (low < drug < low * ratio)", _in_band),
    _tiers(),
    _drug_band(),
    _size_band(),
    _staircase(),
    _tiers_age(),
    _tiers_space(),
)
