"""The search for failures in the places that a proposal does not cover.

Importance sampling can only miss probability where its density is low. With very many modes, most
extreme points lie in a known one and reveal nothing. Extreme points are therefore generated without
calling the model, and only those at which the proposal's density is low are run.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from numpy.random import Generator
from scipy.special import log_ndtr

from ...core import confidence
from ...core.check import Check
from ...core.numerics import Array, resample, squared_norm
from ...core.problem import Problem
from ...core.results import Notice
from ...core.sample import WeightedSample
from ...densities.orthants import Orthants
from ...densities.product_classes import FailurePoints
from ...densities.proposals import Proposal
from ...search.coverage import SIGNIFICANT_SHARE
from ...search.descents import (
    Descents,
    calls_per_descent,
    descend_from,
    failure_test,
    partly_extreme_points,
)
from ...search.region_search import RegionSearch

# A point is covered if the density ratio of the known modes there is above this quantile of its
# values at the failure points, which are resampled to the number that follows.
COVERED_QUANTILE = 0.03
REFERENCE_POINTS = 400
# However badly the modes fit, that ratio must be at least this share of the ideal one.
MIN_COVERED_RATIO = 1e-5
# This share of the calls goes to extreme points, and the rest to descents from those that fail.
# Calls that the descents do not need go to one more batch of extreme points.
PROBE_SHARE = 0.35
# The extreme points are chosen from this many times as many, which hold at most so many numbers.
CANDIDATES_PER_PROBE = 8
MAX_CANDIDATE_NUMBERS = 1_000_000
# A mode is taken to hold this many times its orthant, which may stand for many similar ones, or
# this share of the half-space beyond the end of its descent, whichever is larger.
ORTHANT_MULTIPLE = 5
HALF_SPACE_SHARE = 0.3
# A mode is not new if the proposal would have put this many samples in it.
MIN_EXPECTED_HITS = 10
# The failures that were not followed are assumed to be like the others, if there are this many.
MIN_FOLLOWED = 2
# They must also be at least this share of all, or else as many as follows.
MIN_FOLLOWED_SHARE = 0.2
AMPLE_FOLLOWED = 12
# A descent in many inputs ends too far out, by about this share for each input up to the maximum.
EXCESS_PER_INPUT = 0.04
MAX_EXCESS = 0.12

STILL_FINDING_MODES = Check(
    "further-modes",
    False,
    "The event has many failure modes, and the search for them was still finding new ones at the "
    "end of its share of the calls, so the answer may be too low.",
    "unexplained-hits",
    "Raise the budget.",
)
MAY_BE_HIGHER = Notice(
    "may-be-higher",
    "The search for failure modes was still finding new ones, so the interval has no upper bound. "
    "The modes that were found already exceed the limit. To find the whole probability, raise the "
    "budget.",
)


def with_unknown_modes(
    problem: Problem, sample: WeightedSample, limit: float | None
) -> WeightedSample:
    """Mark a sample that may lack failure modes. They cannot undo a probability's failure."""
    event = problem.goal.event
    if event and limit is not None:
        with confidence.computing_at(confidence.requested()):
            if sample.probability(event.holds(sample)).low > limit:
                return replace(sample, unreached=math.inf).noting(MAY_BE_HIGHER)
    return sample.noting(STILL_FINDING_MODES, *STILL_FINDING_MODES.notices())


@dataclass(frozen=True)
class KnownModes:
    """The part of the input space that the densities fitted to the failure modes account for."""

    density: Proposal
    lowest_log_ratio: float
    log_probability: float
    """The log of the event's probability, as estimated so far."""

    @classmethod
    def of(
        cls, density: Proposal, failures: FailurePoints, log_probability: float, rng: Generator
    ) -> Self:
        counts = failures.counts(np.arange(len(failures.points)))
        reference = failures.points[resample(counts, REFERENCE_POINTS, rng)]
        quantile = float(np.quantile(density.log_ratio(reference), COVERED_QUANTILE))
        lowest = max(quantile, math.log(MIN_COVERED_RATIO) - log_probability)
        return cls(density, lowest, log_probability)

    def cover(self, points: Array) -> Array:
        """Return a mask of the points that lie in, or beyond, one of the modes."""
        if not len(points):
            return np.empty(0, bool)
        return self.density.log_ratio(points) >= self.lowest_log_ratio


@dataclass(frozen=True)
class UncoveredFailures:
    """What one search outside a proposal found."""

    descents: Descents
    new_share: float
    """The largest share of the answer that a mode which the proposal would miss could hold."""
    unfollowed: int
    """The number of uncovered failure points for whose descents there were no calls."""
    followed_before: int = 0
    """The number of descents of the searches just before this one, which found nothing new."""

    @property
    def followed(self) -> int:
        return self.followed_before + len(self.descents.points)

    def is_settled(self, tolerance: float) -> bool:
        """Return whether enough failures were followed, and none led to a share this large."""
        share = MIN_FOLLOWED_SHARE * (self.followed + self.unfollowed)
        needed = np.clip(share, MIN_FOLLOWED, AMPLE_FOLLOWED)
        followed_enough = bool(not self.unfollowed or self.followed >= needed)
        return followed_enough and self.new_share <= tolerance


def search_uncovered(
    problem: Problem,
    search: RegionSearch,
    known: KnownModes,
    proposal: Proposal,
    sample_size: int,
    threshold: float,
    rng: Generator,
) -> UncoveredFailures:
    """Spend the problem's calls on extreme points outside the known modes, and on descents.

    What they find is judged by whether `sample_size` points of the proposal would find it too.
    """
    cost = calls_per_descent(problem.dimension)
    fails = failure_test(problem, threshold)
    samples = search.samples
    rows = np.flatnonzero((samples.batch.scores > threshold) & ~samples.is_followed)
    is_known = partial(_is_known, known, search)
    rows = rows[~is_known(samples.batch.points[rows])]
    uncovered = samples.batch.points[rows]
    safe_points = uncovered[:0]
    count = int(PROBE_SHARE * problem.remaining)
    for _ in range(2):
        probes = _extreme_points_outside(problem, known.log_probability, is_known, count, rng)
        has_failed = fails(probes)
        uncovered = np.vstack([uncovered, probes[has_failed]])
        safe_points = np.vstack([safe_points, probes[~has_failed]])
        count = min(problem.remaining - cost * (2 * len(uncovered) + MIN_FOLLOWED), count)
        if count < cost:
            break

    # A failure near the median is the most likely to lead to a significant mode.
    order = np.argsort(squared_norm(uncovered) * rng.random(len(uncovered)))
    followed = order[: problem.remaining // cost]
    descents = descend_from(fails, uncovered[followed], rng)
    samples.is_followed[rows[followed[followed < len(rows)]]] = True
    # A safe point counts only as often as a failing one would have been followed.
    credited = len(safe_points) * (len(followed) + 1) // (len(uncovered) + 1)
    search.descents += descents + Descents.safe(safe_points[:credited])
    search.is_covered = known.cover
    new_share = _largest_new_share(descents, known, proposal, sample_size)
    return UncoveredFailures(descents, new_share, len(uncovered) - len(followed))


def _is_known(known: KnownModes, search: RegionSearch, points: Array) -> Array:
    """Return a mask of the points in a fitted mode, or in one that the search has measured.

    Following such a point would most probably lead to that mode again, however small it is.
    """
    is_known = known.cover(points)
    for region in search.weakened.regions:
        is_known |= region.contains(points)
    limits = search.descents.limits
    if len(points) and len(limits := limits[limits.any(axis=1)]):
        is_known |= Orthants(limits, np.ones(len(limits))).log_ratio(points) > -1e299
    return is_known


def _extreme_points_outside(
    problem: Problem,
    log_probability: float,
    is_known: Callable[[Array], Array],
    count: int,
    rng: Generator,
) -> Array:
    """Return up to `count` extreme points that the known modes do not cover."""
    affordable = MAX_CANDIDATE_NUMBERS // problem.dimension
    candidate_count = max(min(CANDIDATES_PER_PROBE * count, affordable), count, 1)
    significant = SIGNIFICANT_SHARE * math.exp(log_probability)
    candidates = partly_extreme_points(problem.model.inputs, significant, candidate_count, rng)
    candidates = candidates[~is_known(candidates)]
    # The farther a point lies from the median, the more modes it can reveal.
    priorities = squared_norm(candidates) * rng.random(len(candidates))
    return candidates[np.argsort(-priorities)[:count]]


def _largest_new_share(
    descents: Descents, known: KnownModes, proposal: Proposal, sample_size: int
) -> float:
    """Return the largest share of the answer in a mode that the proposal would hardly sample."""
    if not len(descents.points):
        return 0.0
    distances = np.linalg.norm(descents.points * descents.is_essential, axis=1)
    distances *= 1 - np.minimum(
        EXCESS_PER_INPUT * (descents.is_essential.sum(axis=1) - 1), MAX_EXCESS
    )
    log_masses = np.maximum(
        math.log(ORTHANT_MULTIPLE) + Orthants.log_probabilities(descents.limits),
        math.log(HALF_SPACE_SHARE) + log_ndtr(-distances),
    )
    log_hits = math.log(max(sample_size, 1)) + log_masses + proposal.log_ratio(descents.points)
    is_new = ~known.cover(descents.points) & (log_hits < math.log(MIN_EXPECTED_HITS))
    return math.exp(min(log_masses[is_new].max(initial=-np.inf) - known.log_probability, 50))
