"""The power of the search against a half-space, from the points that are known to be safe.

A half-space that contains a safe point is not part of the event. If the event surrounds the median
on most sides, wide samples all fail and show nothing. Only samples just inside its boundary help.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.special import betainc, ndtri

from ..core.goal import Goal
from ..core.numerics import Array, blocks, resample, squared_norm, unit
from ..core.sample import WeightedSample
from .coverage import COVERED_SHARE, RESAMPLED_POINTS
from .exploration import corner_distance, exploration_points

# A pass needs this power against a half-space that would take the answer over its limit.
REQUIRED_POWER = 0.9
# The power is measured on this many random directions, which gives it to about 1%.
TEST_DIRECTIONS = 1000
# The width of the samples is bisected this many times, with this many calls each time.
WIDTH_BISECTIONS = 5
PILOT_SAMPLES = 10
PILOT_CALLS = 2 * (WIDTH_BISECTIONS + 1) * PILOT_SAMPLES
# A gap is taken to be at least this share of the answer, however near the limit is.
NEGLIGIBLE_GAP = 1e-3
# A method's first estimate may be off by this factor.
ROUGH_FACTOR = 4

Sampler = Callable[[int], Array]
"""Returns this many new exploration points."""


@dataclass(frozen=True)
class Gap:
    """The probability that would have to be missed for a pass to be wrong."""

    threshold: float
    """The score above which that probability would lie."""
    probability: float

    @classmethod
    def of(cls, goal: Goal, sample: WeightedSample, limit: float) -> "Gap | None":
        """Return the gap of a probability or a quantile that meets its limit, and otherwise None."""
        if not (allowed := _allowed(goal, limit)):
            return None
        inside = sample.scores > allowed.threshold
        high = sample.probability(inside).high if inside.any() or not goal.exceedances else 0.0
        if high > allowed.probability:
            return None
        return cls(allowed.threshold, max(allowed.probability - high, NEGLIGIBLE_GAP * high))

    @classmethod
    def expected(cls, goal: Goal, sample: WeightedSample, limit: float) -> "Gap | None":
        """Return a low guess of the gap from a rough sample, or None if a pass is out of reach."""
        if not (allowed := _allowed(goal, limit)):
            return None
        rough = float(sample.weights @ (sample.scores > allowed.threshold))
        if rough > ROUGH_FACTOR * allowed.probability:
            return None
        gap = max(allowed.probability - ROUGH_FACTOR * rough, allowed.probability / ROUGH_FACTOR)
        return cls(allowed.threshold, gap)


def _allowed(goal: Goal, limit: float) -> Gap | None:
    """Return the probability that the limit allows above some score. A mean's limit has none."""
    if goal.exceedances and goal.sign:
        return Gap(goal.sign * limit, min(goal.exceedances))
    return Gap(goal.threshold, limit) if goal.threshold is not None and limit > 0 else None


class TestHalfSpaces:
    """Half-spaces as large as a gap, in those random directions that a sample does not cover."""

    __test__ = False

    def __init__(self, gap: Gap, sample: WeightedSample, rng: Generator) -> None:
        self.probability = min(max(gap.probability, 1e-300), 1 / 2)
        self.distance = -float(ndtri(self.probability))
        points = sample.batch.points
        self.directions = unit(rng.standard_normal((TEST_DIRECTIONS, points.shape[1])))
        weights = sample.weights * (sample.scores > gap.threshold)
        if weights.any():
            failures = points[resample(weights, RESAMPLED_POINTS, rng)]
            held = weights.sum() * np.mean(failures @ self.directions.T > self.distance, axis=0)
            self.directions = self.directions[held < COVERED_SHARE * self.probability]

    def power(self, safe_points: Array) -> float:
        """Return the share of the half-spaces that contain at least one of the points."""
        is_excluded = np.zeros(len(self.directions), bool)
        far_points = safe_points[squared_norm(safe_points) > self.distance**2]
        for block in blocks(far_points, len(self.directions)):
            is_excluded |= (block @ self.directions.T > self.distance).any(axis=0)
        return float(is_excluded.mean()) if len(is_excluded) else 1.0

    def hit_probabilities(self, points: Array) -> Array:
        """Return the share of the half-spaces in all directions that contain each point."""
        cosines = np.minimum(self.distance / np.sqrt(squared_norm(points) + 1e-300), 1)
        return betainc(max(points.shape[1] - 1, 1e-9) / 2, 1 / 2, 1 - cosines**2) / 2


def widest_safe_sampler(
    fails: Callable[[Array], Array], half_spaces: TestHalfSpaces, rng: Generator
) -> tuple[Sampler, float]:
    """Return the most powerful way to draw points that seldom fail, and each point's power.

    The candidates are normal samples and corners of a cube, each as wide as the event allows.
    """
    dimension = half_spaces.directions.shape[1]
    probability = half_spaces.probability

    def normal(count: int) -> Array:
        return exploration_points(probability, count, dimension, rng)

    def corners(count: int) -> Array:
        return corner_distance(probability) * rng.choice([-1.0, 1.0], (count, dimension))

    candidates = []
    for draw in (normal, corners):
        safe_width, failing_width, width = 0.0, 1.0, 1.0
        for _ in range(WIDTH_BISECTIONS + 1):
            if fails(width * draw(PILOT_SAMPLES)).sum() <= 1:
                safe_width = width
            else:
                failing_width = width
            if safe_width == 1:
                break
            width = math.sqrt(max(safe_width, failing_width / 4) * failing_width)
        power = float(half_spaces.hit_probabilities(safe_width * draw(100)).mean())
        candidates.append((power, safe_width, draw))
    power, width, draw = max(candidates, key=lambda candidate: candidate[0])
    return lambda count: width * draw(count), power
