"""The search for failures in the places that a proposal does not cover.

Importance sampling can only miss probability where its density is low. With very many modes, most
extreme points lie in a known one and reveal nothing. Extreme points are therefore generated without
calling the model, and only those at which the proposal's density is low are run.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.special import log_ndtr

from ...core.numerics import Array, resample, squared_norm
from ...core.problem import Problem
from ...core.results import Notice
from ...densities.orthants import Orthants
from ...densities.product_classes import FailurePoints
from ...densities.proposals import Proposal
from ...search.descents import Descents, calls_per_descent, descend_from, partly_extreme_points
from ...search.region_search import RegionSearch

# A point is covered if the proposal's density ratio there is above this quantile of its values at
# the known failure points, which are resampled to the number that follows.
COVERED_QUANTILE = 0.03
REFERENCE_POINTS = 400
# This share of the calls goes to extreme points, and the rest to descents from those that fail.
PROBE_SHARE = 0.35
# The extreme points are chosen from this many times as many, which hold at most so many numbers.
CANDIDATES_PER_PROBE = 10
MAX_CANDIDATE_NUMBERS = 1_000_000
# A mode is taken to hold this many times its orthant, which may stand for many similar ones, or this
# share of the half-space beyond the end of its descent, whichever is larger.
ORTHANT_MULTIPLE = 5
HALF_SPACE_SHARE = 0.3
# The failures that were not followed are assumed to be like the others, if there are this many.
MIN_FOLLOWED = 2

STILL_FINDING_MODES = Notice(
    "unexplained-hits",
    "The event has many failure modes, and the search was still finding new ones when its calls "
    "ran out, so the answer may be too low. Raise the budget.",
    unreliable=True,
)


@dataclass(frozen=True)
class UncoveredFailures:
    """What one search outside a proposal found."""

    descents: Descents
    new_share: float
    """The largest share of the answer that an uncovered mode at a descent's end could hold."""
    unfollowed: int
    """The number of uncovered failure points for whose descents there were no calls."""

    def is_settled(self, tolerance: float) -> bool:
        """Return whether enough failures were followed, and none led to a share this large."""
        followed_enough = not self.unfollowed or len(self.descents.points) >= MIN_FOLLOWED
        return followed_enough and self.new_share <= tolerance


def search_uncovered(
    problem: Problem,
    search: RegionSearch,
    known_modes: Proposal,
    failures: FailurePoints,
    log_probability: float,
    threshold: float,
    rng: Generator,
) -> UncoveredFailures:
    """Spend the problem's calls on extreme points outside the proposal, and on their descents."""
    reference = failures.points[
        resample(failures.counts(np.arange(len(failures.points))), REFERENCE_POINTS, rng)
    ]
    lowest_covered = np.quantile(known_modes.log_ratio(reference), COVERED_QUANTILE)

    def is_uncovered(points: Array) -> Array:
        return (
            known_modes.log_ratio(points) < max(lowest_covered, -log_probability - 12)
            if len(points)
            else np.empty(0, bool)
        )

    def fails(points: Array) -> Array:
        return problem.probe(points, failure=math.inf).scores > threshold

    count = int(PROBE_SHARE * problem.remaining)
    candidate_count = max(
        min(CANDIDATES_PER_PROBE * count, MAX_CANDIDATE_NUMBERS // problem.dimension), count
    )
    candidates = partly_extreme_points(
        problem.model.inputs, search.significant_probability, candidate_count, rng
    )
    candidates = candidates[is_uncovered(candidates)]
    # The farther a point lies from the median, the more modes it can reveal.
    priorities = squared_norm(candidates) * rng.random(len(candidates))
    probes = candidates[np.argsort(-priorities)[:count]]
    has_failed = fails(probes)

    earlier = search.unfollowed_failures(threshold)
    uncovered = np.vstack([probes[has_failed], earlier[is_uncovered(earlier)]])
    uncovered = uncovered[np.argsort(squared_norm(uncovered) * rng.random(len(uncovered)))]
    followed = uncovered[: problem.remaining // calls_per_descent(problem.dimension)]
    descents = (
        descend_from(fails, followed, rng) if len(followed) else Descents.none(problem.dimension)
    )
    search.note_followed(followed)

    new = is_uncovered(descents.points)
    orthants = np.exp(Orthants.log_probabilities(descents.limits[new]) - log_probability)
    distances = np.linalg.norm(descents.points * descents.is_essential, axis=1)[new]
    half_spaces = np.exp(log_ndtr(-distances) - log_probability)
    new_shares = np.maximum(ORTHANT_MULTIPLE * orthants, HALF_SPACE_SHARE * half_spaces)
    # A safe point counts only as often as a failing one would have been followed.
    safe_points = probes[~has_failed]
    credited = len(safe_points) * (len(followed) + 1) // (len(uncovered) + 1)
    search.descents += descents + Descents.safe(safe_points[:credited])
    return UncoveredFailures(
        descents, float(new_shares.max(initial=0)), len(uncovered) - len(followed)
    )
