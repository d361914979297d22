"""Richards' law: growth(u) = (rate/ν)·u·(1 - (u/capacity)^ν), where ν is the `exponent`.

It is the logistic law at ν = 1, and nears the Gompertz law as ν vanishes.
"""

from collections.abc import Mapping
from typing import Any

from fkjax.lazy import Array, jnp, np
from fkjax.model.laws.base import (
    CAPACITY,
    RATE,
    CurveParameter,
    Factors,
    Law,
    Stretch,
    ValuesAt,
    exprel,
)
from fkjax.model.laws.self_start import saturating_guess

EXPONENT = CurveParameter("nu", 0.5, 0.05, 5)
TRIED_EXPONENTS = (0.1, 0.3, 1.0, 3.0)  # for a fit's start
_LARGEST_EXPONENT = 700.0  # just below overflow in float64


class Richards(Law):
    """Linear in w = (capacity/u)^ν: w' = rate - (rate - ν·mortality)·w.

    With R = ∫ rate and A = ∫ (rate - ν·mortality), a stretch multiplies w by
    exp(-A) + R·exprel(-A)·(u/capacity)^ν, and so u by the power -1/ν of that.
    """

    name, title, equation = "richards", "Richards", "(rho / nu) V (1 - (V / K)^nu)"
    coefficients = {"rate": RATE, "capacity": CAPACITY, "exponent": EXPONENT}

    def per_capita(self, u: Any, values: Mapping[str, Any]) -> Any:
        power = values["exponent"]
        return values["rate"] / power * (1 - (u / values["capacity"]) ** power)

    def factors(self, stretch: Stretch) -> Factors:
        gain, power = stretch.integral("rate"), stretch.samples("exponent").mean
        return gain, power * stretch.integral("mortality"), stretch.samples("capacity").mean, power

    def grow(self, factors: Factors, state: Array, values_at: ValuesAt) -> Array:
        gain, loss, capacity, power = factors
        largest = jnp.log(jnp.finfo(state.dtype).max) / 2  # of exponents, so that none overflows
        empty, relaxation = state == 0, jnp.maximum(gain - loss, -largest)
        log_share = power * jnp.log(jnp.where(empty, 1.0, state / capacity))
        mean = exprel(-relaxation)
        # Where w changes little, log1p keeps the digits that 1/ν would magnify.
        change = mean * (gain * jnp.expm1(log_share) + loss)
        is_small = jnp.abs(change) < 0.5
        ratio = jnp.where(is_small, 1.0, jnp.exp(-relaxation) + gain * mean * jnp.exp(log_share))
        logs = jnp.where(is_small, jnp.log1p(jnp.where(is_small, change, 0.0)), jnp.log(ratio))
        uncrowded = jnp.minimum(relaxation / power, largest)  # gives an empty place its derivative
        return state * jnp.exp(jnp.where(empty, uncrowded, -logs / power))

    def curve(self, times: Any, *values: Any) -> tuple[Any, ...]:
        rate, capacity, power, start = values
        exponent = np.clip(-rate * times, -_LARGEST_EXPONENT, _LARGEST_EXPONENT)
        decay, progress = np.exp(exponent), -np.expm1(exponent)
        log_share = np.log(start / capacity)
        share, headroom = np.exp(power * log_share), -np.expm1(power * log_share)
        divisor = decay + progress * share  # which is 1 - progress·headroom
        logs = np.where(divisor > 0.5, np.log1p(-progress * headroom), np.log(divisor))
        growth = np.exp(np.minimum(-logs / power, _LARGEST_EXPONENT))
        size, crowded = start * growth, progress * share / divisor
        by_rate = size * times * decay * headroom / (power * divisor)
        by_power = size * (logs / power - crowded * np.where(start == 0, 0.0, log_share)) / power
        return size, by_rate, size * crowded / capacity, by_power, growth * decay / divisor

    def guess(self, time: Any, size: Any, used: Any) -> dict[str, Any]:
        fits = [saturating_guess(time, size, used, -power) for power in TRIED_EXPONENTS]
        best = np.argmin([fit["squares"] for fit in fits], axis=0)
        chosen = {key: np.choose(best, [fit[key] for fit in fits]) for key in fits[0]}
        return chosen | {"exponent": np.take(TRIED_EXPONENTS, best)}

    def wide_bounds(self, span: float, least: float, most: float) -> dict[str, tuple[float, float]]:
        # Beyond these the curve is the Gompertz one, or an exponential that meets a ceiling.
        return super().wide_bounds(span, least, most) | {EXPONENT.name: (1e-4, 1e2)}
