"""The check for rare events inside a stochastic simulator, which no method can steer towards.

A seed that causes such an event shows as a score far above the trend of the other inputs, even if
the method's weights make that one call count for little. It is run again nearer the median.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr, ndtri

from ..core.check import Check
from ..core.digits import short
from ..core.numerics import Array, squared_norm
from ..core.problem import Problem
from ..core.results import Notice
from ..core.sample import WeightedSample
from ..search.coverage import RULE_OF_THREE
from ..search.region_search import RegionSearch

NAME = "rare-seeds"
# This many seeds are run again, each at these shares of the distance to the known failures.
TESTED_SEEDS = 3
SCALES = np.linspace(0, 0.875, 8)
# The trend is fitted to at most this many points.
TREND_POINTS = 4000

REMEDY = "Make that event an input of the scenario, such as a bernoulli, so that it can be sampled."
IF_POSSIBLE = "If it can draw one, make that event an input of the scenario, such as a bernoulli."


def check(problem: Problem, sample: WeightedSample, search: RegionSearch) -> Iterator[Check]:
    """Estimate what the most unusual seeds contribute on their own, and compare the answer."""
    event = problem.goal.event
    if not (problem.is_stochastic and event) or sample.known_law:
        return
    (estimate,) = problem.goal.estimates(sample)
    if not 0 < estimate.value < 1 / 2:
        return
    largest = _largest_contribution(problem, sample, event.threshold, -ndtri(estimate.value))
    would_pass = search.limit is not None and estimate.high <= search.limit
    if largest > estimate.high:
        finding = (
            f"One of {len(sample):,} seeds made the simulator fail at far likelier inputs than the "
            f"others did. Seeds like it contribute about {short(largest, 2)}, compared with an "
            f"estimate of {short(estimate.value, 2)}, so the simulator has a rare event of its own."
        )
        yield Check(NAME, False, finding, "missed-mode", REMEDY)
        return
    unseen = RULE_OF_THREE / len(sample)
    finding = (
        "The answer assumes that the simulator draws no damaging event of its own with a "
        f"probability under {short(unseen, 1)}, since {len(sample):,} calls could not show one."
    )
    could_matter = would_pass and estimate.high + unseen > (search.limit or 0)
    caution = Notice("rare-seeds", f"{finding} {IF_POSSIBLE}") if could_matter else None
    yield Check(NAME, True, finding, caution=caution)


def _largest_contribution(
    problem: Problem, sample: WeightedSample, threshold: float, index: float
) -> float:
    """Return the largest probability of failure given one seed, times that seed's frequency."""
    is_seed = problem.model.inputs.unordered
    if not is_seed.any() or problem.remaining < TESTED_SEEDS * len(SCALES):
        return 0.0
    points = sample.batch.points
    is_finite = np.isfinite(sample.scores)
    excesses = _above_trend(points[is_finite][:, ~is_seed], sample.scores[is_finite])
    seeds = points[is_finite][np.argsort(-excesses)[:TESTED_SEEDS]]
    # The most probable failure point stands for the known failures.
    is_failure = sample.scores > threshold
    known = points[is_failure][np.argmin(squared_norm(points[is_failure][:, ~is_seed]))]
    trials = np.where(is_seed, seeds, SCALES[:, None, None] * known).reshape(-1, problem.dimension)
    fails = (problem.probe(trials).scores > threshold).reshape(len(SCALES), len(seeds))
    failing_scales = SCALES[fails.any(axis=1)]
    return float(ndtr(-index * failing_scales.min()) / len(sample)) if fails.any() else 0.0


def _above_trend(points: Array, scores: Array) -> Array:
    """Return how far each score lies above a plane that is fitted to them."""
    design = np.column_stack([np.ones(len(points)), points])
    step = max(len(points) // TREND_POINTS, 1)
    return np.asarray(scores - design @ np.linalg.lstsq(design[::step], scores[::step])[0])
