"""The check for rare events inside a stochastic simulator, which no method can steer towards.

A seed that causes such an event shows as a score far above the trend of the other inputs. With that
seed the model fails at ordinary inputs, which the method seldom samples, so the answer is too low.
The seeds farthest above the trend are therefore run again, each near its own limit state.

`rare-seeds` runs up to 16 such seeds again, and fails if they would take the answer beyond its
interval (`missed-mode`). A pass that assumes no rarer event of that kind has a warning
(`rare-seeds`). If the model has a seed input and the limit is above 2e-4, the answer is
inconclusive instead, because `monte-carlo` can settle it.
"""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from ..core.check import Check
from ..core.digits import short
from ..core.numerics import Array, unit
from ..core.problem import DEFAULT_BUDGET, Problem
from ..core.results import Notice
from ..core.sample import WeightedSample
from ..search.descents import RAY_BISECTIONS, bisect, failure_test
from ..search.region_search import RegionSearch

NAME = "rare-seeds"
# At most this many seeds are run again, each at this many points around its limit state.
MAX_TESTED_SEEDS = 16
POINTS_PER_SEED = 7
CALLS_PER_SEED = RAY_BISECTIONS + POINTS_PER_SEED
# The check takes at most this share of the budget.
MAX_SHARE = 0.05
# What the seeds add is itself noisy, and is ignored below this share of the estimate.
TOLERANCE = 0.02
# Plain Monte Carlo can show that a limit is met if it allows for this many hits.
MIN_PLAIN_HITS = 10
# The trend is fitted to at most this many points.
TREND_POINTS = 4000

REMEDY = "Make that event an input of the scenario, such as a bernoulli, so that it can be sampled."
IF_POSSIBLE = (
    "If it can draw one, make that event an input of the scenario, such as a bernoulli, or use "
    'method = "monte-carlo".'
)


def calls_to_reserve(problem: Problem) -> int:
    """Return the calls that the check needs, up to a share of those that are left."""
    if not (
        problem.model.inputs.unordered.any() and (problem.goal.event or problem.goal.exceedances)
    ):
        return 0
    return min(MAX_TESTED_SEEDS * CALLS_PER_SEED, int(MAX_SHARE * problem.remaining))


def check(problem: Problem, sample: WeightedSample, search: RegionSearch) -> Iterator[Check]:
    """Estimate what the most unusual seeds contribute on their own, and compare the answer."""
    goal = problem.goal
    if not (problem.is_stochastic and (goal.event or goal.exceedances)) or sample.known_law:
        return
    if goal.event:
        threshold = goal.event.threshold
        (estimate,) = goal.estimates(sample)
        allowed = search.limit
    else:
        threshold = sample.threshold(min(goal.exceedances))
        estimate = sample.probability(sample.scores > threshold)
        allowed = None if search.limit is None else 2 * estimate.high
    if not 0 < estimate.value < 1 / 2:
        return
    lacking = _lacking_probability(problem, sample, threshold, search.rng)
    if lacking > max(estimate.high - estimate.value, TOLERANCE * estimate.value):
        finding = (
            f"A few of {len(sample):,} seeds make the simulator fail at far likelier inputs than "
            f"the others do. They would add about {short(lacking, 2)} to a probability of "
            f"{short(estimate.value, 2)}, so the simulator has a rare event of its own."
        )
        yield Check(NAME, False, finding, "missed-mode", REMEDY)
        return
    unseen = MAX_TESTED_SEEDS / len(sample)
    finding = (
        "The answer assumes that the simulator has no rare, damaging event of its own. One with a "
        f"probability under {short(unseen, 1)} could go unnoticed in {len(sample):,} calls."
    )
    could_matter = allowed is not None and estimate.high <= allowed < estimate.high + unseen
    if could_matter and goal.event and (allowed or 0) * DEFAULT_BUDGET > MIN_PLAIN_HITS:
        # Plain Monte Carlo can settle such a limit with no assumption, so none is accepted.
        yield Check(NAME, False, finding, remedy=IF_POSSIBLE)
        return
    caution = Notice("rare-seeds", f"{finding} {IF_POSSIBLE}") if could_matter else None
    yield Check(NAME, True, finding, caution=caution)


def _lacking_probability(
    problem: Problem, sample: WeightedSample, threshold: float, rng: Generator
) -> float:
    """Return what the seeds farthest above the trend contribute beyond their sampled weights."""
    is_seed = problem.model.inputs.unordered
    count = min(problem.remaining // CALLS_PER_SEED, MAX_TESTED_SEEDS)
    if not (is_seed.any() and count):
        return 0.0
    points = sample.batch.points
    rows = np.flatnonzero(np.isfinite(sample.scores))
    rows = rows[np.argsort(-_above_trend(points[rows][:, ~is_seed], sample.scores[rows]))[:count]]
    contributions = sample.weights * (sample.scores > threshold)
    failures = np.where(is_seed, 0.0, points[contributions > 0])
    shares = contributions[contributions > 0] / contributions.sum()
    axis = unit(shares @ failures)
    known = axis * (shares @ np.abs(failures @ axis))

    fails = failure_test(problem, threshold)
    starts = np.where(is_seed, points[rows], 0.0)
    centres = np.repeat(bisect(fails, starts, starts + known)[1], POINTS_PER_SEED, axis=0)
    shifts = np.where(is_seed, 0.0, centres)
    noise = np.where(is_seed, 0.0, rng.standard_normal(centres.shape))
    weights = np.exp(-np.sum(shifts * (noise + shifts / 2), axis=1))
    total = weights @ fails(centres + noise) / POINTS_PER_SEED / len(sample)
    return float(total - contributions[rows].sum())


def _above_trend(points: Array, scores: Array) -> Array:
    """Return how far each score lies above a plane that is fitted to them."""
    design = np.column_stack([np.ones(len(points)), points])
    step = max(len(points) // TREND_POINTS, 1)
    return np.asarray(scores - design @ np.linalg.lstsq(design[::step], scores[::step])[0])
