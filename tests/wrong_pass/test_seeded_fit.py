"""A stochastic simulator with a fitted input, where small runs miss the event."""

import numpy as np
import pytest
from scipy import stats

import aerorisk


def miss_distance(wind, seed):
    return abs(20 * wind + np.random.default_rng(seed).normal(0, 5))


@pytest.mark.long
@pytest.mark.parametrize("seed", range(3, 7))
def test_the_error_of_the_fit_is_not_lost(seed):
    """The best fit meets the floor. At 1.2 times its deviation, the failures are 0.6%."""
    winds = stats.norm.ppf((np.arange(20) + 0.5) / 20)
    inputs = {
        "wind": {"distribution": "normal", "data": 6 * winds / winds.std()},
        "seed": {"distribution": "seed"},
    }
    requirement = {"below": 400, "at_least": 0.9987, "confidence": 0.9, "one_sided": True}
    result = aerorisk.probability(
        miss_distance, inputs, vectorized=False, budget=10_000, seed=seed, **requirement
    )
    assert result.verdict == "inconclusive"
