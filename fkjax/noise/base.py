"""What every noise model states, and what follows from that.

A measurement y of a prediction f is normal on some scale h, with a variance made of powers of f:

    h(y) = h(f) + sd·ε,    sd² = Σ (size·f^power)²,    ε standard normal.

This is the "transform both sides" model with a power variance function. `sizes` always has a last
axis over `powers`, and otherwise broadcasts with the predictions. `xp` is NumPy or jax.numpy.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np


@dataclass(frozen=True)
class Noise:
    """Noise on the scale h(y) = y. For another scale, override the first three methods."""

    name: str
    powers: ClassVar[dict[str, float]]  # by the name of each size
    # Whether h is the logarithm: no value can be negative, and plots and errors are in ratios.
    log_scale: ClassVar[bool] = False

    def residuals(self, value: Any, predicted: Any, xp: Any = np) -> Any:
        """h(y) - h(f)."""
        return value - predicted

    def stretch(self, value: Any) -> Any:
        """dy/dh, which turns a small deviation on the scale h into the units of the value."""
        return 1.0

    def shifted(self, value: np.ndarray, deviation: np.ndarray) -> np.ndarray:
        """The end of a band: `value` moved by `deviation` / `stretch` along the scale h."""
        return value + deviation

    @property
    def has_constant_variance(self) -> bool:
        """If so, least squares on the scale h maximises the likelihood."""
        return not any(self.powers.values())

    @property
    def is_relative(self) -> bool:
        """Whether the sizes are pure numbers, the same in any unit of the values."""
        return self.log_scale or set(self.powers.values()) == {1}

    def variances(self, predicted: Any, sizes: Any) -> list[Any]:
        """What each size adds to sd²."""
        powers = enumerate(self.powers.values())
        return [(sizes[..., index] * predicted**power) ** 2 for index, power in powers]

    def units(self, value: np.ndarray) -> np.ndarray:
        """The sizes at which each part of the noise is as large as this positive value."""
        whole = value / self.stretch(value)
        return np.stack([whole / value**power for power in self.powers.values()], axis=-1)

    def implied_sizes(self, residuals: Any, value: Any, predicted: Any) -> list[np.ndarray]:
        """For each size, the numbers whose root mean square estimates it."""
        return [residuals / predicted**power for power in self.powers.values()]

    def censored_zeros(self, value: np.ndarray, known_sd: np.ndarray) -> np.ndarray:
        """Which values are zeros that must count as below a detection limit.

        If the prediction and its noise can vanish together, a zero has a likelihood without bound.
        A known sd prevents that, and so do negative values where one size has the power 0.
        """
        is_held_up = 0 in self.powers.values() and (self.has_constant_variance or any(value < 0))
        return (value == 0) & np.isnan(known_sd) & (not is_held_up)

    def fisher_weights(self, predicted: np.ndarray, size: float) -> np.ndarray:
        """The root of one measurement's Fisher information about f, given the only size.

        The mean contributes (h'(f) / sd)², and an sd that varies with f adds 2·(power / f)².
        """
        (power,) = self.powers.values()
        of_mean = 1 / (size * predicted**power * self.stretch(predicted))
        return np.hypot(of_mean, np.sqrt(2) * power / predicted) if power else of_mean
