"""Exploration samples, made early so that the surrogate can be trained on them."""

import math

import numpy as np

from ...core.sample import Batch
from ...search.coverage import SIGNIFICANT_SHARE
from ...search.exploration import PAIR_HIT_PROBABILITY
from ...search.region_search import RegionSearch

# An early surrogate may give any estimate, and samples scaled for a rarer one would be absurd.
MIN_PROBABILITY = 1e-15
# Spare calls extend the search until it would miss a half-space with at most this probability.
WANTED_MISS_PROBABILITY = 1e-3


def exploration_count(search: RegionSearch) -> int:
    """Return how many of the search's calls `explore` uses."""
    return min(search.budget.total, search.budget.wanted_samples)


def release_tracing_calls(search: RegionSearch) -> None:
    """Give the method the calls that were set aside for tracing, which the surrogate replaces."""
    search.problem.evaluator.account.hold(exploration_count(search))


def explore(search: RegionSearch, probability: float) -> Batch:
    """Evaluate the search's exploration samples, for an answer of about this probability."""
    count = exploration_count(search)
    search.problem.evaluator.account.release(count)
    faults = search.samples.add_faults(
        search.problem, _significant(probability), count // 3, search.explored.points
    )
    samples = search.samples.add_wide(
        search.problem, _significant(probability), count - len(faults)
    )
    return _informative(search, Batch.join([faults, samples]))


def explore_corners(search: RegionSearch, probability: float, max_calls: int) -> Batch:
    """Evaluate extra corner points, charged to the estimator, when the search has low power."""
    significant = _significant(probability)
    excess = max(search.samples.miss_probability(significant) / WANTED_MISS_PROBABILITY, 1)
    wanted_pairs = math.ceil(math.log(excess) / -math.log1p(-PAIR_HIT_PROBABILITY))
    return _informative(
        search,
        search.samples.add_corners(search.problem, significant, min(wanted_pairs, max_calls // 2)),
    )


def _informative(search: RegionSearch, batch: Batch) -> Batch:
    """Leave out failed calls, unless the scenario says what a failed call counts as."""
    if search.problem.evaluator.invalid == "stop":
        return batch[np.isfinite(batch.scores)]
    return batch


def _significant(probability: float) -> float:
    """Return the probability of the smallest half-space that would matter to this answer."""
    return SIGNIFICANT_SHARE * min(max(probability, MIN_PROBABILITY), 1)
