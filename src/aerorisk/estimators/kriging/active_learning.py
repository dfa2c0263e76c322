"""Learning the surrogate round by round, until it is good enough or the calls run out."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.special import ndtri

from ...core.numerics import Array
from ...core.problem import Problem
from ...core.sample import Batch
from ...search.region_search import RegionSearch
from . import exploration
from .infill import next_points
from .misclassification import REACH, Doubt, survey
from .surrogate import Surrogate
from .training import Training

# The fit's time grows as the cube of its points.
MOST_POINTS = 700
# The first points are a Latin hypercube, widened by these factors so as to see the tails.
FIRST_SHARE, MOST_FIRST, WIDENED = 0.15, 24, (1.0, 2.4)
# A small budget goes in this many rounds. A round of a large one adds a share to the points.
ROUNDS, LARGEST_EARLY_ROUND, GROWTH = 10, 8, 0.1
# Validation's far draws need a rough answer, which this many rounds give.
FAR_AFTER = 2
# At most this share of a round goes to the modes' design points.
MODES_SHARE = 1 / 3
PARTICLES = 500
# Learning ends when the doubt is twice under this share of the answer: the integration's own error.
CONVERGED = 5e-4
# Under this share, half of the calls are better spent on searching for other modes.
GOOD = 0.05
# A hit so many times deeper in the event than is plausible may be of a mode behind a known one.
STEEPER = 1.5
# With fewer calls `mixture` is seldom reliable. With n its error is about this over n.
FEWEST_TO_SAMPLE, SAMPLING_ERROR = 1200, 80
# The audit leaves about this share of the doubt, which falls as the square of the points.
AFTER_AUDIT = 0.2


@dataclass(frozen=True)
class Learnt:
    training: Training
    surrogate: Surrogate
    doubt: Doubt
    converged: bool
    rounds: int


def learn(
    problem: Problem, search: RegionSearch, known: Batch, kept: int, rng: Generator
) -> Learnt | None:
    """Spend all but `kept` calls at most. None if sampling would make better use of them."""
    if problem.remaining < FEWEST_TO_SAMPLE:
        exploration.release_tracing_calls(search)
    room = MOST_POINTS - len(known) - exploration.exploration_count(search)
    learning = problem.within(min(problem.remaining - kept, room))
    first = min(
        max(FIRST_SHARE * problem.remaining, problem.dimension + 3),
        max(MOST_FIRST, problem.dimension + 3),
    )
    count = int(min(first - len(known), learning.remaining / 2))
    if count > 0:
        known = Batch.join([known, learning.evaluate(_first_points(count, problem.dimension, rng))])
    training, calm = Training.of(problem.goal, known), 0
    if len(training.points) < 2:
        return None
    event = problem.goal.event
    least = min(math.ceil(learning.remaining / ROUNDS), LARGEST_EARLY_ROUND)
    threshold = event.threshold if event else float(training.values.max())
    for done in range(MOST_POINTS):
        training = training.tuned(problem.model.inputs, threshold, _forms_tried(done), rng)
        surrogate = training.surrogate(problem.goal)
        doubt = survey(surrogate, training.hits(surrogate, threshold), PARTICLES, rng)
        threshold, searched = doubt.threshold, done >= FAR_AFTER
        enough = max(CONVERGED, (problem.precision or 0) / 2)
        calm = calm + 1 if searched and doubt.share < enough else 0
        if problem.failures_are_events or (
            searched and _hopeless(problem, training, doubt, learning.remaining)
        ):
            return None
        if searched and doubt.share < GOOD:
            most = learning.remaining if calm else learning.remaining // 2
            far = exploration.explore_corners(search, float(doubt.chances.min()), most)
            if len(far := far[_unforeseen(far, surrogate, threshold)]):
                training, calm = training.extended(far, surrogate, threshold), 0
                continue
        if calm == 2 or (searched and not learning.remaining):
            break
        grown = int(GROWTH * len(training.points)) * (learning.remaining > ROUNDS * least / 2)
        if count := min(max(least, grown), learning.remaining):
            modes = doubt.modes.novel(training.points, math.ceil(MODES_SHARE * count)).points
            points = np.vstack([modes, next_points(surrogate, doubt, count - len(modes), rng)])
            batch = learning.probe(points, failure=math.inf)
            training = training.tested(batch, surrogate).extended(batch, surrogate, threshold)
        if done + 1 == FAR_AFTER:
            far = exploration.explore(search, float(doubt.chances.min()))
            training = training.extended(far, surrogate, threshold)
    return Learnt(training, surrogate, doubt, calm == 2, done)


def _unforeseen(far: Batch, surrogate: Surrogate, threshold: float) -> Array:
    """The hits that are worth bending it for: outside its event, or far deeper than it expects."""
    margins = far.scores - threshold
    outside = surrogate.scores(far.points) <= threshold
    deeper = margins > STEEPER * (surrogate.scores(far.points, REACH) - threshold)
    return np.asarray((margins > 0) & (outside | deeper))


def _first_points(count: int, dimension: int, rng: Generator) -> Array:
    strata = rng.permuted(np.tile(np.arange(count), (dimension, 1)), axis=1).T
    points = ndtri((strata + rng.uniform(0.1, 0.9, strata.shape)) / count)
    return points * rng.uniform(*WIDENED, (count, 1))


def _forms_tried(done: int) -> int | None:
    """All when there is much that is new, the best three now and then, and otherwise the best."""
    return None if done in (0, FAR_AFTER) else 3 if done % 4 == FAR_AFTER else 1


def _hopeless(problem: Problem, training: Training, doubt: Doubt, to_learn: int) -> bool:
    if not np.ptp(training.values, axis=1).any():
        return True
    points = len(training.points)
    expected = AFTER_AUDIT * doubt.share * (points / (points + to_learn)) ** 2
    return problem.remaining >= FEWEST_TO_SAMPLE and expected > SAMPLING_ERROR / problem.remaining
