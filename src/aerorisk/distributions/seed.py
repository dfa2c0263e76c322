"""The seed of a simulator's own random number generator."""

import numpy as np

from ..core.distribution import Distribution
from ..core.numerics import Array

# A seed of this many bits fits the signed 32-bit integer of any language.
SEED_BITS = 31
# The increment of the SplitMix64 generator, and the shift and multiplier of its two mixing rounds.
_INCREMENT = 0x9E3779B97F4A7C15
_ROUNDS = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB))
# The hash is this output of a generator that starts from the coordinate's bits. It is the first for
# which the seeds at -1, 0 and 1 increase, as input decks assume when they measure an input's
# spread. Changing it would make the calls in stored journals useless.
_OUTPUT_NUMBER = 6


class Seed(Distribution):
    """An integer from 0 to 2**31 - 1 for the simulator's own random number generator.

    It is a hash of the standard normal coordinate. Any two different coordinates give independent
    uniform seeds, so no method can steer it.

    A Python function receives an integer array, or an `int` if it is not vectorised. Programs and
    input decks receive the number without a decimal point. A seed cannot be correlated, ranged or
    fitted, and it is left out of the drivers and sensitivities.
    """

    @property
    def ordered(self) -> bool:
        return False

    @property
    def whole(self) -> bool:
        return True

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, 2.0**SEED_BITS - 1

    def from_normal(self, u: Array) -> Array:
        # Adding zero turns -0.0 into 0.0, which is the same coordinate with other bits.
        bits = (np.ravel(u).astype(np.float64) + 0.0).view(np.uint64)
        state = bits + np.uint64(_OUTPUT_NUMBER * _INCREMENT % 2**64)
        for shift, multiplier in _ROUNDS:
            state = (state ^ (state >> np.uint64(shift))) * np.uint64(multiplier)
        return (state >> np.uint64(64 - SEED_BITS)).astype(float).reshape(np.shape(u))

    def to_normal(self, x: Array) -> Array:
        """Return zeros. The hash has no inverse, and no seed is more unusual than another."""
        return np.zeros(np.shape(x))
