"""Pulses of therapy, far shorter than the run, that each kill a good share of the cells."""

from dataclasses import replace

import numpy as np

from experiments.accuracy.references.division import Division
from experiments.accuracy.references.mixed import Mixed
from experiments.accuracy.references.reactions import Reactions
from experiments.accuracy.references.therapy import Drug, courses, repeats
from experiments.accuracy.references.tissue import Tissue
from experiments.accuracy.templates.template import coupled, days, hours

# Each pulse leaves the share exp(-dose).
_PAIR = "dose / width * ((start < t < start + width) + (start + gap < t < start + gap + width))"


def _pair(p):
    return courses(p.dose / p.width, p.start + np.array([0, p.gap]), p.width)


def _draw(shortest, longest):
    def parameters(draw):
        return {
            "rho": draw.log_uniform(0.03, 0.2),
            "K": draw.log_uniform(1000, 5000),
            "V0": draw.log_uniform(20, 500),
            "dose": draw.log_uniform(0.2, 3),
            "start": draw.uniform(3, 30),
            "gap": draw.uniform(5, 25),
            "width": draw.log_uniform(shortest, longest),
            "D": draw.log_uniform(0.02, 0.3),
            "seed": draw.uniform(1, 3),
        }

    return parameters


def _growth(law, mortality, initial="V0"):
    return f"""
        [equation]
        law = "{law}"
        rate = "rho"
        capacity = "K"
        mortality = "{mortality}"
        initial = "{initial}"
    """


def _train():
    """A pulse every `gap` days, of a minute and a half to seven hours."""
    body = _growth("gompertz", "where(t > start and (t - start) % gap < width, dose / width, 0)")

    def problem(p):
        drug = courses(p.dose / p.width, repeats(p.start, p.gap, 100), p.width)
        return Mixed("gompertz", p.rho, p.K, p.V0, replace(drug, pace=0))  # a panel for a pulse

    return coupled("pulse-train", "pulses", days(100), body, _draw(1e-3, 0.3), problem, 3)


def _bells():
    """Two smooth pulses, which no switch gives away."""
    bells = "exp(-((t - start) / width)^2) + exp(-((t - start - gap) / width)^2)"
    body = _growth("logistic", f"dose / (width * sqrt(pi)) * ({bells})")

    def problem(p):
        centres = p.start + np.array([0, p.gap])

        def kill(t):
            bells = np.exp(-(((t[..., None] - centres) / p.width) ** 2)).sum(axis=-1)
            return p.dose / (p.width * np.sqrt(np.pi)) * bells

        edges = np.real(centres[:, None] + p.width * np.arange(-7, 8)).ravel()
        return Mixed("logistic", p.rho, p.K, p.V0, Drug(kill, edges, 0))

    return coupled("pulse-bells", "pulses", days(60), body, _draw(0.02, 0.5), problem, 1)


def _infusions():
    """Brief infusions of a drug that is cleared within hours, and whose effect saturates."""
    dose_times = (3, 10, 17, 24, 31)
    body = f"""{_growth("logistic", "most * drug / (half + drug)")}
        [fields.drug]
        change = "-ke * drug"
        initial = 0

        [[doses]]
        times = {list(dose_times)}
        into = "drug"
        amount = 10
        duration = 0.02
    """

    def draw(draw):
        clearance = draw.log_uniform(3, 100)
        drug = {"ke": clearance, "most": clearance * draw.uniform(0.05, 0.4)}
        return _draw(1, 1)(draw) | drug | {"half": draw.log_uniform(0.2, 5)}

    def problem(p):
        infusion = courses(10 / 0.02, np.array(dose_times), 0.02)

        def change(t, v, drug):
            rate = p.rho * (1 - v / p.K) - p.most * drug / (p.half + drug)
            return [rate * v, infusion.kill(t) - p.ke * drug]

        def read(_, v, drug):
            return {"population": v}

        return Reactions(lambda _: [p.V0, 0], change, read, (1e-6, 1e-2), tuple(infusion.switches))

    return coupled("pulse-infusions", "pulses", days(42), body, draw, problem, 3)


def _phase():
    """Two pulses that kill only in one phase of the cycle, so the gap between them matters."""
    body = f"""
        [equation]
        law = "exponential"
        rate = 0
        fertility = "2 * k * (a > cycle)"
        mortality = "k * (a > cycle) + (s_start < a < s_end) * {_PAIR}"
        initial = "V0 * exp(-a / cycle)"
    """

    def draw(draw):
        cycle = draw.uniform(14, 26)
        phase = {"s_start": draw.uniform(0.3, 0.5) * cycle, "s_end": draw.uniform(0.7, 0.9) * cycle}
        return _draw(0.05, 1)(draw) | phase | {"cycle": cycle, "k": draw.log_uniform(0.1, 0.6)}

    def problem(p):
        def initial(a):
            return p.V0 * np.exp(-a / p.cycle)

        return Division(p.cycle, p.k, 48, initial, drug=_pair(p), drug_ages=(p.s_start, p.s_end))

    return coupled("pulse-phase", "pulses", hours(96, max_age=48), body, draw, problem, 1)


def _front():
    """Two pulses on a logistic front in a disc."""
    body = _growth("logistic", _PAIR, "V0 * exp(-0.5 * (r / seed)^2)") + 'diffusion = "D"'

    def problem(p):
        return Tissue("logistic", p.rho, p.K, p.D, 2, 30, "gaussian", p.V0, p.seed, _pair(p))

    domain = days(90, radius=30, shape="disc")
    return coupled("pulse-front", "pulses", domain, body, _draw(2e-3, 0.3), problem, 3)


TEMPLATES = (_bells(), _train(), _infusions(), _phase(), _front())
