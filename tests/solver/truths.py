"""Models whose solutions are known without fkjax, and ways to compare with them."""

import numpy as np
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq

from fkjax import Dose, Model


def error(found, truth):
    return np.max(np.abs(np.asarray(found) / np.asarray(truth) - 1))


def order(coarse, fine, truth):
    """The order of convergence that two results show, one at twice the other's resolution."""
    return np.log2(error(coarse, truth) / error(fine, truth))


def integral(function, low, high, breaks=()):
    inside = [point for point in breaks if low < point < high]
    return quad(function, low, high, points=inside or None, epsabs=0, epsrel=1e-11, limit=400)[0]


def gaussian_seed(width=0.1, **domain):
    """Gompertz growth of a Gaussian that stays far from the walls until t = 1."""
    axes = "r" if "radius" in domain else "xyz"[: np.size(domain["half_width"])]
    return Model(
        parameters={"rho": 0.4, "K": 2.0, "D0": width**2 / 4, "mu": 0.1, "width": width},
        duration=1,
        rate="rho",
        capacity="K",
        diffusion="D0",
        mortality="mu",
        initial=f"exp(-({' + '.join(f'{axis}^2' for axis in axes)}) / (2 * width^2))",
        **domain,
    )


def gaussian_truth(model, dimension, times):
    """Population, spread and central density, as ln(u/K) = h - s r² keeps its form."""
    rho, capacity, diffusion, mu, width = (
        model.parameters[name] for name in ("rho", "K", "D0", "mu", "width")
    )

    def change(_, state):
        s, h = state
        return -4 * diffusion * s**2 - rho * s, -2 * dimension * diffusion * s - mu - rho * h

    start = 0.5 / width**2, -np.log(capacity)
    s, h = solve_ivp(change, (0, 1), start, "DOP853", times, rtol=1e-13, atol=1e-13).y
    peak = capacity * np.exp(h)
    return np.stack([peak * (np.pi / s) ** (dimension / 2), np.sqrt(dimension / (2 * s)), peak], 1)


def division(onset, by_parameter, **domain):
    """Cells divide at the rate 2 from the age `onset`, and start in their stable distribution.

    Returns the model, and its population per unit of space as a function of time.
    """

    def stable(age, growth):
        return np.exp(-growth * age - 2 * max(age - onset, 0))

    growth = brentq(lambda rate: integral(lambda a: 4 * stable(a, rate), onset, 3) - 1, 0, 3)
    age = "onset" if by_parameter else onset
    model = Model(
        parameters={"growth": growth, "onset": onset},
        duration=4,
        max_age=3,
        law="exponential",
        rate=0,
        mortality=f"where(a > {age}, 2, 0)",
        fertility=f"where(a > {age}, 4, 0)",
        initial=f"exp(-growth * a - 2 * max(a - {age}, 0))",
        **domain,
    )
    start = integral(lambda a: stable(a, growth), 0, 3, [onset])
    return model, lambda times: start * np.exp(growth * np.asarray(times))


def classical(law, start, times, rho=0.8, capacity=3.0):
    fading = np.exp(-rho * np.asarray(times))
    if law == "gompertz":
        return capacity * (start / capacity) ** fading
    return capacity / (1 + (capacity / start - 1) * fading)


DOSE_TIMES = (1.37, 2.9)


def treated(**domain):
    """Gompertz cohorts with no diffusion, a pole in mortality, and doses on ages 0.5 to 1.7."""
    return Model(
        parameters={"rho": 0.8, "kill": 0.9},
        duration=4,
        max_age=3,
        rate="rho",
        capacity=3,
        mortality="1 / (3 - a)",
        initial="exp(-a)",
        newborn="0.3 + 0.1 * t",
        doses=[Dose(DOSE_TIMES, "kill * (0.5 < a < 1.7)")],
        **domain,
    )


def treated_density(time, age, kill=0.9, rho=0.8):
    lived = min(time, age)
    start = np.exp(time - age) if age >= time else 0.3 + 0.1 * (time - age)
    log = np.log(start / 3) * np.exp(-rho * lived)
    if lived:
        log -= integral(lambda ago: np.exp(-rho * ago) / (3 - age + ago), 0, lived)
    for ago in (time - dose for dose in DOSE_TIMES if dose <= time):
        if 0.5 < age - ago < 1.7:
            if kill == 1:
                return 0.0
            log += np.log1p(-kill) * np.exp(-rho * ago)
    return 3 * np.exp(log)


def treated_population(times, **parameters):
    def at(time):
        breaks = [time, *(time - dose + edge for dose in DOSE_TIMES for edge in (0.5, 1.7))]
        return integral(lambda age: treated_density(time, age, **parameters), 0, 3, breaks)

    return np.array([at(time) for time in times])


def two_tissues(border):
    """The slowest mode of diffusion across a border, with its density as a function of t and x."""
    left, right = 0.2, 0.02

    def angles(decay):
        return np.sqrt(decay / left) * (1 + border), np.sqrt(decay / right) * (1 - border)

    def flux_mismatch(decay):
        a, b = angles(decay)
        return np.sqrt(left) * np.sin(a) * np.cos(b) + np.sqrt(right) * np.cos(a) * np.sin(b)

    trials = np.linspace(1e-3, 2, 2000)
    first = np.argmax(flux_mismatch(trials) < 0)
    decay = brentq(flux_mismatch, trials[first - 1], trials[first], xtol=1e-15)
    k1, k2 = np.sqrt(decay / left), np.sqrt(decay / right)
    c2, c1 = np.cos(angles(decay))
    model = Model(
        parameters={"border": border, "k1": k1, "k2": k2, "c1": c1, "c2": c2},
        duration=5,
        half_width=1,
        law="exponential",
        rate=0,
        diffusion=f"where(x < border, {left}, {right})",
        initial="1.5 + where(x < border, c1 * cos(k1 * (1 + x)), c2 * cos(k2 * (1 - x)))",
    )

    def density(time, x):
        mode = c1 * np.cos(k1 * (1 + x)) if x < border else c2 * np.cos(k2 * (1 - x))
        return 1.5 + mode * np.exp(-decay * np.asarray(time))

    return model, density
