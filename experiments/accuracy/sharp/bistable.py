"""Fronts under a strong Allee effect, where cells die out below the share `theta` of capacity.

On a line such a front has the width sqrt(2 D / rho), and moves rho (1/2 - theta) widths a day.
"""

import numpy as np

from experiments.accuracy.references.panels import edges_through
from experiments.accuracy.references.reactions import Axis, Reactions
from experiments.accuracy.templates.template import coupled, days

_SIZE = 20  # of every domain, in mm
_STEP = 8  # where the cells end at first, on a line
_EQUATION = """
        [equation]
        law = "rho * u * (1 - u / K) * (u / K - theta)"
        diffusion = "D"
        initial = "{}"
"""


def _draw(duration, thetas, widths, travels):
    """The domain holds so many `widths`, and a flat front would cover `travels` mm."""

    def parameters(draw):
        theta, width = draw.uniform(*thetas), _SIZE / draw.log_uniform(*widths)
        rho = draw.uniform(*travels) / (duration * width * abs(0.5 - theta))
        return {
            "rho": rho,
            "theta": theta,
            "K": draw.log_uniform(1, 1e6),
            "D": rho * width**2 / 2,
            "height": draw.uniform(0.85, 1),
            "seed": draw.uniform(5, 8),
            "share": draw.uniform(0.1, 0.35),
        }

    return parameters


def _problem(p, duration, dimension, start, graded=(), **doses):
    """The state is u / K. The integrator starts afresh now and then, to keep its count of steps."""

    def read(space, u):
        return {"population": p.K * space.count(u), "spread": space.spread(u)}

    edges = edges_through(graded, 0, _SIZE, min(3 * np.sqrt(np.real(2 * p.D / p.rho)), 1))
    return Reactions(
        lambda x: [start(x)],
        lambda _, u: [p.rho * u * (1 - u) * (u - p.theta)],
        read,
        (1e-2,),
        tuple(np.linspace(0, duration, 6)),
        axis=Axis(edges, dimension, lambda _: [p.D]),
        **doses,
    )


def _line(name, thetas, outputs):
    """From a step. The elements on its two sides are alike, so the node on it holds the mean."""
    cuts = 0.1 * 0.3 ** np.arange(5)
    graded = _STEP + np.concatenate([-cuts, [0], cuts])

    def problem(p):
        def start(x):
            return p.height * np.heaviside(np.round(_STEP - x, 12), 0.5)

        return _problem(p, 365, 1, start, graded)

    body = _EQUATION.format(f"where(x < {_STEP}, height * K, 0)")
    draw = _draw(365, thetas, (30, 400), (1, 6))
    return coupled(name, "bistable", days(365, extent=(0, _SIZE)), body, draw, problem, outputs)


def _round(shape, dimension, dose_times, outputs):
    """From a seed that is well above the critical size, and that no dose takes below `theta`."""
    body = _EQUATION.format("height * K * exp(-(r / seed)^4)")
    if dose_times:
        body += f'\n[[doses]]\ntimes = {list(dose_times)}\nkill = "share"'

    def problem(p):
        def start(r):
            return p.height * np.exp(-((r / p.seed) ** 4))

        doses = {"dose_times": dose_times, "dose": lambda u: [(1 - p.share) * u]}
        return _problem(p, 180, dimension, start, **doses)

    domain, draw = days(180, radius=_SIZE, shape=shape), _draw(180, (0.05, 0.3), (60, 200), (3, 9))
    return coupled(f"allee-{shape}", "bistable", domain, body, draw, problem, outputs)


TEMPLATES = (
    _line("allee-invading", (0.05, 0.4), 1),
    _round("disc", 2, (), 3),
    _line("allee-retreating", (0.58, 0.75), 3),
    _round("ball", 3, (60, 120), 1),
)
