"""The choice of screening points: inputs that are extreme, and yet safe in the worst case so far.

A screening point that fails in another case reveals a failure mode that is likelier there. Each
point is run in every scanned case, so few must reveal as many modes as possible. They are chosen to
cover hypothetical modes, each of which is a combination of faults together with a half-space of the
continuous inputs. The share of further such modes that they cover is the power of the screening.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.random import Generator
from scipy.special import bdtrc, ndtri

from ...core.inputs import Inputs
from ...core.numerics import Array, unit
from ...densities.product_fit import find_pools
from ...distributions.combinations import most_probable
from ...distributions.faults import Faults
from ...distributions.states import discrete_states
from ...search.descents import Fails

# The hypothetical modes take their faults from at most this many combinations.
MAX_COMBINATIONS = 5000
MAX_POINTS = 120
# A hypothetical mode with faults needs one of these numbers of other faults to be absent.
MASKING_FAULT_COUNTS = (0, 0, 0, 1, 2, 3)
# This share of the modes needs any k of some similar faults, where that is probable enough.
VOTE_SHARE = 0.3
# The point that stands for a hypothetical mode lies this many standard deviations inside it.
DEPTH = 0.3
# A candidate has the faults of up to this many hypothetical modes at once.
MAX_MERGED_MODES = 64
# Its continuous inputs lie at a corner, between these multiples of the farthest mode's distance.
WIDTH_RANGE = (0.4, 1.6)
# A candidate that fails is shrunk by this factor, up to this number of times.
INWARD_FACTOR = 0.82
INWARD_STEPS = 4
# A mode that a chosen point already covers keeps this share of its value, since a real mode may
# need more conditions than a hypothetical one.
REPEAT_VALUE = 0.25


@dataclass(frozen=True)
class _HypotheticalModes:
    """Failure modes of equal probability. Each needs its faults, and the half-space on its axis."""

    has_fault: Array
    """A mask of the faults in one combination that causes each mode."""
    counts_fault: Array
    """A mask of the faults of which any as many would do, as when k of n units must fail."""
    lacks_fault: Array
    """A mask of the faults that must be absent, as when a second failure restores a balance."""
    axes: Array
    distances: Array

    @classmethod
    def draw(
        cls, inputs: Inputs, faults: Faults, probability: float, count: int, rng: Generator
    ) -> Self:
        """Draw modes with particular faults, and some that count the faults of similar units."""
        has_fault, probabilities = _particular_faults(inputs, faults, probability, count, rng)
        counts_fault = has_fault.copy()
        lacks_fault = _masking_faults(inputs, faults, has_fault, rng)
        votes = list(_probable_votes(inputs, faults, probability))
        for row in np.flatnonzero(rng.random(count) < VOTE_SHARE) if votes else ():
            members, needed, probabilities[row] = votes[rng.integers(len(votes))]
            has_fault[row] = counts_fault[row] = lacks_fault[row] = False
            counts_fault[row, members] = True
            has_fault[row, rng.choice(members, needed, replace=False)] = True

        # Half of the modes depend on a single continuous input, and the others on all of them.
        axes = rng.standard_normal((count, inputs.dimension)) * faults.is_continuous
        is_largest = np.abs(axes) == np.abs(axes).max(axis=1, keepdims=True)
        axes = unit(axes * (is_largest | (rng.random((count, 1)) < 1 / 2)))
        distances = -ndtri(np.minimum(probability / probabilities, 1 / 2))
        distances *= faults.is_continuous.any()
        return cls(has_fault, counts_fault, lacks_fault, axes, distances)

    def joined(self, other: Self) -> Self:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return type(self)(*(np.concatenate(pair) for pair in pairs))

    def select(self, rows: Array) -> Self:
        return type(self)(*(array[rows] for array in vars(self).values()))

    def points(self, faults: Faults) -> Array:
        """Return a point just inside each mode."""
        return faults.placed(self.has_fault) + (self.distances[:, None] + DEPTH) * self.axes

    def contain(self, points: Array, faults: Faults) -> Array:
        """Return a mask with a row for each point, of the modes in which it lies."""
        is_present = 1.0 * faults.present(points)
        has_enough = is_present @ self.counts_fault.T >= self.has_fault.sum(axis=1)
        is_masked = is_present @ self.lacks_fault.T > 0
        return has_enough & ~is_masked & (points @ self.axes.T >= self.distances)


def _particular_faults(
    inputs: Inputs, faults: Faults, probability: float, count: int, rng: Generator
) -> tuple[Array, Array]:
    """Draw combinations that are at least this probable, with each number of faults equally often.

    Returns a mask of their faults, and their probabilities.
    """
    has_fault, probabilities = np.zeros((1, 0), bool), np.ones(1)
    if states := discrete_states(inputs):
        combinations = most_probable(states, MAX_COMBINATIONS)
        listed = slice(max(np.count_nonzero(combinations.probabilities >= probability), 1))
        probabilities = combinations.probabilities[listed]
        medians = np.zeros((len(probabilities), inputs.dimension))
        has_fault = faults.present(combinations.placed_in(medians, listed))
    fault_counts = has_fault.sum(axis=1)
    shares = 1 / np.bincount(fault_counts)[fault_counts]
    rows = rng.choice(len(shares), count, p=shares / shares.sum())
    return has_fault[rows], probabilities[rows]


def _probable_votes(
    inputs: Inputs, faults: Faults, probability: float
) -> Iterator[tuple[Array, int, float]]:
    """Yield the faults of similar units, a number of them, and the probability of that many.

    It can be large although each combination is negligible. The units are those of one pool, or
    all that there are.
    """
    groups = [np.isin(faults.columns, pool) for pool in find_pools(inputs)]
    for in_group in np.unique([*groups, np.ones(len(faults.columns), bool)], axis=0):
        # Each unit takes part with its first fault.
        members = np.flatnonzero(in_group)
        members = members[np.unique(faults.columns[members], return_index=True)[1]]
        mean = np.exp(faults.log_probabilities[in_group]).sum() / max(len(members), 1)
        for needed in range(2, len(members)):
            if (tail := float(bdtrc(needed - 1, len(members), min(mean, 1)))) >= probability:
                yield members, needed, tail


def _masking_faults(inputs: Inputs, faults: Faults, has_fault: Array, rng: Generator) -> Array:
    """Choose, for some of the modes, a few faults that prevent them. Similar faults come first."""
    is_similar = np.zeros(has_fault.shape, bool)
    for pool in find_pools(inputs):
        in_pool = np.isin(faults.columns, pool)
        is_similar[:, in_pool] = has_fault[:, in_pool].any(axis=1, keepdims=True)
    priorities = rng.random(has_fault.shape) + is_similar - 3 * has_fault
    ranks = np.argsort(np.argsort(-priorities, axis=1), axis=1)
    counts = rng.choice(MASKING_FAULT_COUNTS, (len(has_fault), 1))
    return (ranks < counts) & ~has_fault & has_fault.any(axis=1, keepdims=True)


@dataclass(frozen=True)
class ScreeningPoints:
    """Safe points in order of falling value."""

    points: Array
    powers: Array
    """The share of hypothetical modes that the first point covers, the first two, and so on."""
    failures: Array
    """The points of the hypothetical modes that turned out to lie in the event."""


def choose_screening_points(
    fails: Fails, inputs: Inputs, sought: float, required: float, calls: int, rng: Generator
) -> ScreeningPoints:
    """Return safe points that cover modes down to the `sought` probability, from `calls` calls.

    Their power is measured on modes of the `required` probability, which is no smaller.
    """
    faults = Faults.of(inputs)
    training, also_training, held_out = (
        _HypotheticalModes.draw(inputs, faults, probability, calls // 6, rng)
        for probability in (sought, required, required)
    )
    # A mode that is already part of the event is not what these points look for.
    failures = faults.usual[None][:0]
    groups = []
    for modes in (training.joined(also_training), held_out):
        is_known = fails(modes.points(faults))
        failures = np.vstack([failures, modes.points(faults)[is_known]])
        groups.append(modes.select(~is_known))
    training, held_out = groups
    if not (len(training.distances) and len(held_out.distances)):
        return ScreeningPoints(failures[:0], np.empty(0), failures)

    merged = _merged_points(training, faults, calls // 3, rng)
    has_failed = fails(merged)
    candidates = np.unique(np.vstack([merged[~has_failed], training.points(faults)]), axis=0)
    covers = training.contain(candidates, faults).astype(float)
    values = np.ones(covers.shape[1])
    chosen = []
    for _ in range(min(MAX_POINTS, len(candidates))):
        chosen.append(int(np.argmax(covers @ values)))
        values[covers[chosen[-1]] > 0] *= REPEAT_VALUE
        covers[chosen[-1]] = -1

    # The widest safe candidates all point away from the model's real modes, which a fault is most
    # likely to weaken. Every other point is therefore one that failed, moved inwards.
    inner = _moved_inwards(fails, merged[has_failed][: calls // 6 // INWARD_STEPS], faults)
    order = np.argsort(np.append(np.arange(len(chosen)), np.arange(len(inner))), kind="stable")
    points = np.vstack([candidates[chosen], inner])[order]
    powers = np.logical_or.accumulate(held_out.contain(points, faults)).mean(axis=1)
    return ScreeningPoints(points, powers, np.unique(failures, axis=0))


def _merged_points(modes: _HypotheticalModes, faults: Faults, count: int, rng: Generator) -> Array:
    """Return points with the faults of several modes, at corners of the continuous inputs."""
    mode_count = len(modes.distances)
    merged_counts = MAX_MERGED_MODES ** rng.random((count, 1))
    is_merged = rng.random((count, mode_count)) < merged_counts / mode_count
    widths = max(modes.distances.max(), 1) * rng.uniform(*WIDTH_RANGE, (count, 1))
    corners = widths * rng.choice([-1.0, 1.0], (count, len(faults.usual))) * faults.is_continuous
    return faults.placed(is_merged @ modes.has_fault) + corners


def _moved_inwards(fails: Fails, points: Array, faults: Faults) -> Array:
    """Return those of the failure points that become safe when their continuous inputs shrink."""
    points = points.copy()
    is_failing = np.ones(len(points), bool)
    for _ in range(INWARD_STEPS):
        points[is_failing] *= np.where(faults.is_continuous, INWARD_FACTOR, 1)
        is_failing[is_failing] = fails(points[is_failing])
    return points[~is_failing]
