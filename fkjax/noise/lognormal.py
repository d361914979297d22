"""Normal noise on the logarithms of the values."""

from typing import Any

import numpy as np

from fkjax.noise.base import Noise


class Lognormal(Noise):
    """y = f·exp(sd·ε)"""

    powers = {"sd": 0}
    log_scale = True

    def residuals(self, value: Any, predicted: Any, xp: Any = np) -> Any:
        return xp.log(value) - xp.log(predicted)

    def stretch(self, value: Any) -> Any:
        return value

    def shifted(self, value: np.ndarray, deviation: np.ndarray) -> np.ndarray:
        return value * np.exp(np.where(value > 0, deviation / value, 0.0))

    def censored_zeros(self, value: np.ndarray, known_sd: np.ndarray) -> np.ndarray:
        """All of them, as this noise cannot give a zero."""
        return value == 0
