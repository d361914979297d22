"""A quantity that is held at a level, as a tumour is by a drug given only above some size.

The test then pushes its switch g back from either side, and would turn without end. It takes the
value between its two levels that keeps g on the edge (Filippov's solution). That value is found for
each step by trying it four times: at each level, at the secant's root, and once more to mend that.
"""

from typing import NamedTuple

import numpy as np

from fkjax.lazy import Array, jnp

AT_LEVEL, AT_OTHER, AT_SECANT, MENDED = range(4)


class Sliding(NamedTuple):
    """Arrays have an entry for each switch."""

    towards: Array  # 1 or -1, from the test's level to the other one; 0 if it does not slide
    share: Array  # of the way there, in the next trial
    at_level: Array  # how far g ends beyond the edge, towards the other level
    at_other: Array
    attempt: Array

    @staticmethod
    def none(level: Array) -> "Sliding":
        zeros = jnp.zeros_like(level)
        return Sliding(zeros, zeros, zeros, zeros, jnp.zeros((), int))

    @property
    def slides(self) -> Array:
        return self.towards != 0

    @property
    def offset(self) -> Array:
        return self.towards * self.share

    def beyond(self, level: Array, switches: Array, is_periodic: np.ndarray) -> Array:
        """How far these values of g are past the edge, towards the other level."""
        return self.towards * (
            switches - jnp.where(is_periodic, level + jnp.maximum(self.towards, 0), 0.0)
        )

    def after(
        self, level: Array, switches: Array, is_periodic: np.ndarray
    ) -> tuple["Sliding", Array]:
        """What to try next, and whether this trial needs no mending."""
        miss, attempt = self.beyond(level, switches[-1], is_periodic), self.attempt
        at_level = jnp.where(attempt == AT_LEVEL, miss, self.at_level)
        at_other = jnp.where(attempt == AT_OTHER, miss, self.at_other)
        is_between = (at_level > 0) & (at_other < 0)
        fall = jnp.where(is_between, at_level - at_other, 1.0)
        # The slope at the secant's root, of the parabola through all three trials.
        bulge = self.share * (self.share - 1)
        steep = fall - miss / jnp.where(bulge < -1e-6, bulge, -jnp.inf) * (2 * self.share - 1)
        mended = self.share + miss / jnp.where(steep > fall / 2, steep, fall)
        share = jnp.where(attempt == AT_OTHER, at_level / fall, mended)
        share = jnp.where(is_between, jnp.clip(share, 0, 1), jnp.where(at_level > 0, 1.0, 0.0))
        is_settled = (attempt == MENDED) | ~self.slides.any()
        share = jnp.where(is_settled, 0.0, jnp.where(attempt == AT_LEVEL, 1.0, share))
        attempt = jnp.where(is_settled, AT_LEVEL, attempt + 1)
        return Sliding(self.towards, share, at_level, at_other, attempt), is_settled

    def ended(self, level: Array) -> tuple[Array, "Sliding"]:
        """After a step that is kept: the levels, and what goes on sliding."""
        stays = (self.share > 0) & (self.share < 1)
        level = level + jnp.where(~stays & (self.share > 0), self.towards, 0.0)
        return level, Sliding.none(level)._replace(towards=jnp.where(stays, self.towards, 0.0))

    def begun(self, towards: Array) -> "Sliding":
        return self._replace(towards=jnp.where(towards != 0, towards, self.towards))

    def restarted(self) -> "Sliding":
        """For a step of another length."""
        return Sliding.none(self.towards)._replace(towards=self.towards)
