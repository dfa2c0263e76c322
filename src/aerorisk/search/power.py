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

from ..core import confidence
from ..core.numerics import Array, blocks, resample, squared_norm, unit
from ..core.problem import Problem
from ..core.sample import WeightedSample
from .coverage import COVERED_SHARE, RESAMPLED_POINTS, SearchTarget
from .descents import Fails, failure_test
from .exploration import corner_distance, exploration_points
from .region_search import RegionSearch

# A pass needs this power against a half-space that would take the answer over its limit.
REQUIRED_POWER = 0.9
# The requirement holds from this budget on. With fewer calls it would rule out nearly every pass.
MIN_BUDGET = 1000
# No samples are added if this many times the remaining calls would be needed.
HOPELESS_FACTOR = 2
# The power is measured on this many random directions, which gives it to about 1%.
TEST_DIRECTIONS = 1000
# The width of the samples is bisected this many times, with this many calls each time.
WIDTH_BISECTIONS = 5
PILOT_SAMPLES = 10
PILOT_CALLS = 2 * (WIDTH_BISECTIONS + 1) * PILOT_SAMPLES
# At most one pilot sample in ten fails, so a later batch in which this share does has found a mode.
SURPRISING_SHARE = 1 / 3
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


def gap_to_limit(search: RegionSearch, sample: WeightedSample) -> Gap | None:
    """Return the gap of a probability or a quantile that meets its limit, and otherwise None."""
    if not (allowed := _allowed(search)):
        return None
    inside = sample.scores > allowed.threshold
    # A sample of a quantile need not reach as far as its limit.
    with confidence.computing_at(confidence.requested()):
        high = sample.probability(inside).high if inside.any() or search.problem.goal.event else 0.0
    if high > allowed.probability:
        return None
    return Gap(allowed.threshold, max(allowed.probability - high, NEGLIGIBLE_GAP * high))


def expected_gap(search: RegionSearch, sample: WeightedSample) -> Gap | None:
    """Return a low guess of the gap from a rough sample, or None if a pass is out of reach."""
    if not (allowed := _allowed(search)):
        return None
    for region in search.regions:
        measured = region.sample.probability(region.sample.scores > allowed.threshold)
        if measured.low > allowed.probability:
            return None
    rough = float(sample.weights @ (sample.scores > allowed.threshold))
    if rough > ROUGH_FACTOR * allowed.probability:
        return None
    gap = max(allowed.probability - ROUGH_FACTOR * rough, allowed.probability / ROUGH_FACTOR)
    return Gap(allowed.threshold, gap)


def decides_pass(search: RegionSearch) -> bool:
    """Return whether a pass of this run would have to show the power of its search."""
    return _allowed(search) is not None


def _allowed(search: RegionSearch) -> Gap | None:
    """Return the probability that the limit allows above some score. A mean's limit has none."""
    goal, limit = search.problem.goal, search.limit
    if limit is None or search.problem.evaluator.budget < MIN_BUDGET:
        return None
    if goal.exceedances and goal.sign:
        return Gap(goal.sign * limit, min(goal.exceedances))
    return Gap(goal.threshold, limit) if goal.threshold is not None and limit > 0 else None


def measure_power(search: RegionSearch, sample: WeightedSample, gap: Gap) -> float:
    """Return the probability that the search would have found a half-space as large as the gap."""
    return _HalfSpaces(gap, sample, search.power_rng).power(
        _safe_points(search, gap, with_wide=True)
    )


def strengthen(
    search: RegionSearch, problem: Problem, target: SearchTarget, gap: Gap, wanted: float
) -> bool:
    """Add samples just inside the event's boundary, until the power is as high as wanted.

    Returns False if it stopped early because so many of them failed that they should be traced.
    """
    half_spaces = _HalfSpaces(gap, target.sample, search.power_rng)
    # The safe wide samples count only if the unexplained failures among them can all be followed.
    unexplained = search.unexplained(target, search.method_axes or search.mode_axes(target))
    with_wide = unexplained.sum() <= search.budget.patience
    if (
        problem.remaining <= PILOT_CALLS
        or half_spaces.power(_safe_points(search, gap, with_wide)) >= wanted
    ):
        return True
    fails = failure_test(problem, gap.threshold)
    draw, power_of_each = _widest_safe_sampler(fails, half_spaces, search.power_rng)
    batch_size = 2 * PILOT_SAMPLES
    while problem.remaining:
        power = half_spaces.power(_safe_points(search, gap, with_wide))
        needed = math.log(max(1 - power, 1e-9) / (1 - wanted)) / max(power_of_each, 1e-300)
        if not 0 < needed <= HOPELESS_FACTOR * problem.remaining:
            break
        count = min(max(math.ceil(needed), PILOT_SAMPLES), batch_size, problem.remaining)
        batch = search.samples.add(problem, draw(count), near_boundary=True)
        if np.mean(batch.scores > gap.threshold) > SURPRISING_SHARE:
            return False
        batch_size *= 4
    return True


def _safe_points(search: RegionSearch, gap: Gap, with_wide: bool) -> Array:
    kinds = (True, False) if with_wide else (True,)
    explored = [search.samples.safe_points(gap.threshold, near_boundary) for near_boundary in kinds]
    return np.vstack([search.descents.safe_points, *explored])


class _HalfSpaces:
    """Half-spaces as large as a gap, in those random directions that a sample does not cover."""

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


def _widest_safe_sampler(
    fails: Fails, half_spaces: _HalfSpaces, rng: Generator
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
