"""Many descents from extreme inputs to typical failure points, for events with very many modes.

A descent uses only whether a point fails. It therefore needs no gradient, and it is blind to the
scales of the margins, which mislead subset simulation. All descents advance in the same batches.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ..core.inputs import Inputs
from ..core.numerics import Array
from ..core.problem import Problem
from ..densities.product_fit import find_pools
from ..distributions.states import discrete_states
from .exploration import corner_distance, exploration_points
from .explored import probe

Fails = Callable[[Array], Array]
"""Calls the model, and returns a mask of the points that lie in the event."""

# This many bisections find where a ray enters the event, to within 3% of its length.
RAY_BISECTIONS = 5
# At most this many modes of single inputs are located, which bounds the time of the later fits.
MAX_SINGLE_INPUT_MODES = 120
# A ray varies each input with one of these probabilities. Leaving some out lets it pass the modes
# that would otherwise always come first.
VARIED_SHARES = (1.0, 0.75, 0.5)
# The rays come in two waves if each can have this many descents.
MIN_WAVE_SIZE = 3
# This share of the second wave's calls tests whether rays reach the event, which few of them do.
RAY_SHARE = 0.2
# That wave varies an input on which n descents have ended with probability (1 + n)^-a, where each
# ray has its own a between 0 and this.
MAX_AVOIDANCE = 2.0
# A partly extreme point is at least this share as wide as an exploration sample.
MIN_WIDTH = 0.35
# A coordinate nearer the median than this limits a failure too little to count as essential.
MIN_ESSENTIAL_SIGMAS = 1.2
# An orthant begins this far short of the end of its descent.
ORTHANT_MARGIN = 0.3
# A discrete input that is varied moves away from its usual state with this probability.
FAULT_PROBABILITY = 0.75
# A descent takes this many steps, and this many more for each doubling of the dimension.
BASE_STEPS = 16
STEPS_PER_DOUBLING = 5
# The number of inputs that move together grows by this factor after a step that still fails, and
# shrinks by it otherwise.
GROUP_FACTOR = 1.6
# An input's step shrinks by this factor when moving it alone has left the event, and by its root
# when one other input moved too.
STEP_SHRINKAGE = 0.35


@dataclass(frozen=True)
class Descents:
    """The ends of the descents, and the safe points that were met on the way to the event."""

    points: Array
    is_free: Array
    """A mask of the coordinates that were sampled anew, and that the failure does not depend on."""
    safe_points: Array
    """The farthest point of each ray that is known to lie outside the event."""

    @classmethod
    def none(cls, dimension: int) -> "Descents":
        empty = np.empty((0, dimension))
        return cls(empty, empty.astype(bool), empty)

    @classmethod
    def safe(cls, safe_points: Array) -> "Descents":
        """Return the record of rays that never reached the event."""
        return cls(safe_points[:0], safe_points[:0].astype(bool), safe_points)

    @property
    def limits(self) -> Array:
        """The corner of the orthant that each end stands for, with 0 for inputs without a limit."""
        return np.where(self.is_essential, self.points - ORTHANT_MARGIN * np.sign(self.points), 0.0)

    @property
    def is_essential(self) -> Array:
        """A mask of the coordinates that had to stay extreme for the point to fail."""
        return ~self.is_free & (np.abs(self.points) > MIN_ESSENTIAL_SIGMAS)

    def select(self, rows: Array) -> "Descents":
        """Return some of the ends, without the safe points."""
        return Descents(self.points[rows], self.is_free[rows], self.safe_points[:0])

    def __add__(self, other: "Descents") -> "Descents":
        return Descents(
            np.vstack([self.points, other.points]),
            np.vstack([self.is_free, other.is_free]),
            np.vstack([self.safe_points, other.safe_points]),
        )


def failure_test(problem: Problem, threshold: float) -> Fails:
    return lambda points: probe(problem, points).scores > threshold


def calls_per_descent(dimension: int) -> int:
    return 1 + RAY_BISECTIONS + _step_count(dimension)


def _step_count(dimension: int) -> int:
    return BASE_STEPS + round(STEPS_PER_DOUBLING * math.log2(dimension))


def descend_from_rays(
    fails: Fails, inputs: Inputs, probability: float, calls: int, rng: Generator
) -> Descents:
    """Spend up to `calls` on rays that reach a half-space of this probability, and on descents.

    The second wave of rays avoids the inputs on which the first one ended.
    """
    cost = calls_per_descent(inputs.dimension)
    waves = int(np.clip(calls / cost / MIN_WAVE_SIZE, 1, 2))
    found = Descents.none(inputs.dimension)
    for wave in range(waves):
        share = RAY_SHARE if wave else RAY_SHARE / 3
        count = int((1 - share) * calls / (waves - wave) / cost)
        ray_count = calls // (waves - wave) - count * cost
        starts = rng.standard_normal((ray_count, inputs.dimension))
        is_varied, avoidance = _varied_inputs(inputs, found, ray_count, rng)
        ends = np.where(is_varied, _extreme_points(inputs, probability, ray_count, rng), starts)
        has_failed = fails(ends)
        # The rays that avoid most of what is known are the most likely to lead to something new.
        rows = np.flatnonzero(has_failed)
        rows = rows[np.argsort(-avoidance[rows] * rng.random(len(rows)))[:count]]
        # A safe end counts only as often as a failing one would have been followed.
        is_credited = ~has_failed & (rng.random(ray_count) * has_failed.sum() <= len(rows))
        found += Descents.safe(ends[is_credited])
        if len(rows):
            found += _descend_along(fails, starts[rows], ends[rows], rng)
        calls -= ray_count + len(rows) * cost
    return found


def single_input_modes(
    fails: Fails, dimension: int, probability: float, calls: int, rng: Generator
) -> Descents:
    """Move each input alone far into both tails, and find the limit of those that cause the event.

    Many such modes can add up to this probability, although each is too rare for a ray to reach.
    """
    limit_count = (calls - 2 * dimension) // RAY_BISECTIONS
    if limit_count < 1:
        return Descents.none(dimension)
    distance = corner_distance(probability / dimension)
    ends = distance * np.vstack([np.eye(dimension), -np.eye(dimension)])
    ends = rng.permutation(ends[fails(ends)])[: min(limit_count, MAX_SINGLE_INPUT_MODES)]
    if not len(ends):
        return Descents.none(dimension)
    starts, ends = bisect(fails, np.zeros(ends.shape), ends)
    is_free = ends == 0
    return Descents(np.where(is_free, rng.standard_normal(ends.shape), ends), is_free, starts[:0])


def descend_from(fails: Fails, failure_points: Array, rng: Generator) -> Descents:
    """Descend from failure points, along the rays to them from new nominal samples."""
    if not len(failure_points):
        return Descents.none(failure_points.shape[1])
    return _descend_along(fails, rng.standard_normal(failure_points.shape), failure_points, rng)


def _descend_along(fails: Fails, starts: Array, ends: Array, rng: Generator) -> Descents:
    """Find where each ray enters the event, and descend from there."""
    is_free = starts == ends
    starts, ends = bisect(fails, starts, ends)
    return Descents(*_descend(fails, ends, is_free, rng), starts)


def bisect(fails: Fails, starts: Array, ends: Array) -> tuple[Array, Array]:
    """Return a safe point and a failing one that lie close together on each ray."""
    for _ in range(RAY_BISECTIONS):
        middles = (starts + ends) / 2
        has_failed = fails(middles)[:, None]
        starts, ends = np.where(has_failed, starts, middles), np.where(has_failed, middles, ends)
    return starts, ends


def _varied_inputs(
    inputs: Inputs, found: Descents, count: int, rng: Generator
) -> tuple[Array, Array]:
    """Return a mask of the coordinates that each ray varies, and how much each avoids known modes.

    An input is left out more often, the more descents have ended on it or on inputs like it.
    """
    uses = found.is_essential.sum(axis=0)
    pool_uses = np.empty(inputs.dimension)
    for pool in find_pools(inputs):
        pool_uses[pool] = found.is_essential[:, pool].any(axis=1).sum()
    counted = np.where(rng.random((count, 1)) < 1 / 2, uses, pool_uses)
    avoidance = rng.uniform(0, MAX_AVOIDANCE, (count, 1))
    shares = 1.0 if len(found.points) else rng.choice(VARIED_SHARES, (count, 1))
    sizes = [columns.stop - columns.start for columns in inputs.columns.values()]
    uniforms = np.repeat(rng.random((count, len(sizes))), sizes, axis=1)
    return uniforms < shares * (1.0 + counted) ** -avoidance, avoidance[:, 0]


def partly_extreme_points(inputs: Inputs, probability: float, count: int, rng: Generator) -> Array:
    """Return points in which a random set of the inputs is extreme, to a random degree.

    Half of the sets consist of whole pools of similar inputs, and the others of single inputs.
    """
    pools = find_pools(inputs)
    by_pool = np.empty((count, inputs.dimension))
    for pool in pools:
        by_pool[:, pool] = rng.random((count, 1))
    priorities = np.where(rng.random((count, 1)) < 1 / 2, by_pool, rng.random(by_pool.shape))
    is_varied = priorities <= np.maximum(
        rng.random((count, 1)), priorities.min(axis=1, keepdims=True)
    )
    widths = np.where(
        np.isin(np.arange(inputs.dimension), list(discrete_states(inputs))),
        1,
        rng.uniform(MIN_WIDTH, 1, (count, 1)),
    )
    extremes = widths * _extreme_points(inputs, probability, count, rng)
    return np.where(is_varied, extremes, rng.standard_normal(extremes.shape))


def _extreme_points(inputs: Inputs, probability: float, count: int, rng: Generator) -> Array:
    """Return the points at which rays aim, which are widely spread samples and corners in turn.

    A ray towards a widely spread sample first meets the modes in which few inputs are extreme. A
    ray towards a corner first meets those in which many are moderately so.
    """
    ends = exploration_points(probability, count, inputs.dimension, rng)
    ends[::2] = corner_distance(probability) * np.sign(ends[::2])
    # Similar parts fail on the same side, so in every other corner each pool has one sign.
    for pool in find_pools(inputs):
        ends[::4, pool] = ends[::4, pool[:1]]
    for column, states in discrete_states(inputs).items():
        if states.usual in (0, len(states.values) - 1):
            towards_fault = -1 if states.usual else 1
            signs = np.where(rng.random(count) < FAULT_PROBABILITY, towards_fault, -towards_fault)
            ends[:, column] = signs * np.abs(ends[:, column])
    return ends


def _descend(fails: Fails, points: Array, is_free: Array, rng: Generator) -> tuple[Array, Array]:
    """Sample groups of coordinates anew, and keep each change after which the point still fails.

    This is adaptive group testing. A coordinate that the failure depends on takes ever smaller
    steps, and so settles just beyond its limit.
    """
    steps = np.ones(points.shape)
    group_sizes = np.maximum((~is_free).sum(axis=1) / 4, 1)
    for _ in range(_step_count(points.shape[1])):
        # A move is worth the squared distance that it is expected to remove.
        worth = np.where(is_free, 1e-3, steps**2 * (points**2 + 1))
        ranks = np.argsort(np.argsort(rng.standard_exponential(points.shape) / worth), axis=1)
        is_moved = ranks < np.round(group_sizes)[:, None]
        moved = np.sqrt(1 - steps**2) * points + steps * rng.standard_normal(points.shape)
        candidates = np.where(is_moved, moved, points)
        accepted = fails(candidates)[:, None]
        points = np.where(accepted, candidates, points)
        is_free = is_free | (accepted & is_moved & (steps == 1))
        is_suspect = is_moved & ~accepted & ~is_free
        suspects = is_suspect.sum(axis=1, keepdims=True)
        shrinkage = STEP_SHRINKAGE ** (1 / np.maximum(suspects, 1))
        steps = np.where(is_suspect & (suspects <= 2), steps * shrinkage, steps)
        group_sizes *= np.where(accepted[:, 0], GROUP_FACTOR, 1 / GROUP_FACTOR)
        group_sizes = np.clip(group_sizes, 1, np.maximum((~is_free).sum(axis=1) / 2, 1))
    return points, is_free
