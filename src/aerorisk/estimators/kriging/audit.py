"""Fresh calls where the frozen surrogate is likeliest to be wrong.

Each wrong sign counts for the probability that its point stands for (Horvitz and Thompson 1952).
That removes the surrogate's bias, and the spread of the count is the interval.
"""

import math

import numpy as np
from numpy.random import Generator

from ...core.audited_sample import Audit
from ...core.numerics import Array, resample
from ...core.problem import Problem
from ...core.sample import Batch, Level
from ...search.region_samples import MOVED_OUT, is_bounded
from .misclassification import Doubt
from .surrogate import Surrogate, widening
from .training import Training

# The count of wrong signs is skewed, so it gets a little more than the normal law's 1.96.
SIGMAS = 2.2
# Calls that all agree may narrow the surrogate's own doubt, but by no more than this.
LEAST_WIDENING = 0.5
# This share of the calls goes where the probability is, however sure the surrogate is there.
EVEN_SHARE = 0.2
# And up to this share to the design points of modes that no call has come near.
MODES_SHARE = 0.25
# The rate of wrong signs starts as if this many had been both expected and seen.
PRIOR_WRONG = 2


def audit(
    problem: Problem,
    surrogate: Surrogate,
    training: Training,
    doubt: Doubt,
    count: int,
    rng: Generator,
) -> Audit:
    modes = doubt.modes.novel(training.points, int(MODES_SHARE * count))
    # The best odds are the root of the chance of a wrong sign. These have Student's heavier tail.
    odds = (1 - EVEN_SHARE) * doubt.odds(1 / (1 + doubt.distances**2))
    odds += EVEN_SHARE * doubt.odds(1.0 * (doubt.distances > 0))
    chances = _inclusion(odds, count - len(modes.points))
    order = np.lexsort((doubt.distances[0], doubt.near))
    steps = np.floor(np.cumsum(chances[order]) + rng.uniform(1e-9, 1 - 1e-9))
    rows = order[np.diff(steps, prepend=0) > 0][: count - len(modes.points)]
    drawn, placed = problem.evaluate(doubt.points[rows]), problem.probe(modes.points, math.inf)
    signs = 1.0 * (drawn.scores > doubt.thresholds[:, None]) - (doubt.distances[:, rows] > 0)
    shares = doubt.weights / doubt.scales[:, None]
    terms = signs * shares[:, rows] / chances[rows]
    # With few wrong signs their own spread says little, so the values' errors give a floor.
    off = widening(surrogate.errors(drawn))
    wrong = doubt.wrong(max(off, LEAST_WIDENING))
    rate = (np.abs(signs).sum(axis=1) + PRIOR_WRONG) / (wrong[:, rows].sum(axis=1) + PRIOR_WRONG)
    expected = rate * np.sum(wrong * shares**2 / chances, axis=1)
    expected += (off * np.minimum(doubt.thin(), np.median(shares[:, doubt.near], axis=1))) ** 2
    calls = Batch.join([drawn, placed])
    predicted, actual = surrogate.scores(calls.points), surrogate.actual(calls)
    moved = modes.probability_change((actual - predicted)[len(drawn) :]) / doubt.scales[0]
    spreads = SIGMAS * np.sqrt(np.maximum(np.sum(terms**2, axis=1), expected))
    rescaled = doubt.scales / np.maximum(doubt.chances, 1e-250)
    likely = doubt.points[
        resample(doubt.weights * (doubt.distances[0] > 0) + 1e-300, MOVED_OUT, rng)
    ]
    return Audit(
        predicted=predicted,
        actual=actual,
        wrong=int(signs.any(axis=0).sum()),
        error_sigmas=off,
        surprise_sigmas=training.surprise(surrogate, doubt.threshold),
        bounded=is_bounded(surrogate.problem(len(likely)), likely, Level(doubt.threshold)),
        chances=doubt.chances,
        corrections=terms.sum(axis=1) * rescaled,
        half_widths=np.hypot(spreads, min(moved, 1e6)) * rescaled,
    )


def _inclusion(odds: Array, count: int) -> Array:
    """Chances in proportion to the odds that add up to `count`, but none over 1."""
    if count >= len(odds):
        return np.ones(len(odds))
    ordered = np.sort(odds)[::-1]
    factors = (count - np.arange(count)) / np.cumsum(ordered[::-1])[::-1][:count]
    return np.minimum(odds * factors[np.argmax(factors * ordered[:count] <= 1 + 1e-12)], 1)
