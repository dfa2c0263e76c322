"""Active learning: training the surrogate in rounds, until it converges or the calls run out."""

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
from .infill import infill_points
from .misclassification import PLAUSIBLE_SIGMAS, Population, sample_population
from .surrogate import Surrogate
from .training import TrainingData

# The largest number of training points. The time of a fit grows as the cube of that number.
MAX_POINTS = 700
# The initial design is a Latin hypercube with this share of the calls, up to the maximum.
INITIAL_SHARE = 0.15
MAX_INITIAL_POINTS = 24
# Each of its points is scaled by a random factor in this range, so that the design sees the tails.
INITIAL_SCALE_RANGE = (1.0, 2.4)

# A small budget is spent in this many rounds, each of at most the size that follows.
PLANNED_ROUNDS = 10
MAX_BASE_ROUND_SIZE = 8
# With a large budget, each round instead adds this share to the training points.
ROUND_GROWTH = 0.1
# Exploration samples are scaled by a rough answer, which this many rounds provide.
ROUNDS_BEFORE_EXPLORATION = 2
# At most this share of a round goes to the design points of the failure modes.
DESIGN_POINT_SHARE = 1 / 3
# The number of particles in the population from which a round chooses its points.
PARTICLES = 500

# Learning has converged when the misclassified share of the answer is below this value, which is
# the error of the integration itself, for the number of consecutive rounds that follows.
CONVERGED_SHARE = 5e-4
ROUNDS_TO_CONVERGE = 2
# Below this misclassified share, half of the calls are better spent on searching for other modes.
ACCURATE_SHARE = 0.05
# A failure point that is this many times deeper in the event than is plausible may belong to a mode
# that lies behind a known one.
UNEXPECTED_DEPTH_FACTOR = 1.5

# With fewer calls than this, `mixture` is seldom reliable.
MIN_SAMPLING_CALLS = 1200
# With n calls, its relative error is about this number divided by n.
SAMPLING_ERROR_TIMES_CALLS = 80
# The error after the audit is about this fraction of the misclassified share.
AUDITED_ERROR_FRACTION = 0.2


@dataclass(frozen=True)
class TrainedSurrogate:
    """The result of active learning."""

    data: TrainingData
    surrogate: Surrogate
    population: Population
    converged: bool
    rounds: int


def train_surrogate(
    problem: Problem, search: RegionSearch, earlier: Batch, audit_calls: int, rng: Generator
) -> TrainedSurrogate | None:
    """Train a surrogate, starting from the `earlier` calls and leaving at least `audit_calls`.

    Returns None if sampling would make better use of the calls.
    """
    if problem.remaining < MIN_SAMPLING_CALLS:
        exploration.release_tracing_calls(search)
    max_new_points = MAX_POINTS - len(earlier) - exploration.exploration_count(search)
    learning = problem.within(min(problem.remaining - audit_calls, max_new_points))
    data = _initial_data(problem, learning, earlier, rng)
    if len(data.points) < 2:
        return None

    base_round_size = min(math.ceil(learning.remaining / PLANNED_ROUNDS), MAX_BASE_ROUND_SIZE)
    tolerance = max(CONVERGED_SHARE, (problem.precision or 0) / 2)
    event = problem.goal.event
    threshold = event.threshold if event else float(data.values.max())
    rounds_in_tolerance = 0
    for rounds in range(MAX_POINTS):
        data = data.tune(problem.model.inputs, threshold, _specs_to_tune(rounds), rng)
        surrogate = data.fit_surrogate(problem.goal)
        failure_points = data.failure_points(surrogate, threshold)
        population = sample_population(surrogate, failure_points, PARTICLES, rng)
        threshold = population.threshold
        probability = float(population.probabilities.min())
        if problem.failures_are_events:
            return None

        if rounds >= ROUNDS_BEFORE_EXPLORATION:
            share = population.misclassified_share
            if _should_sample_instead(problem, data, share, learning.remaining):
                return None
            rounds_in_tolerance = rounds_in_tolerance + 1 if share < tolerance else 0
            if share < ACCURATE_SHARE:
                max_calls = learning.remaining if rounds_in_tolerance else learning.remaining // 2
                corners = exploration.explore_corners(search, probability, max_calls)
                unexpected = _unexpected_failures(corners, surrogate, threshold)
                if len(unexpected):
                    data = data.add_calls(unexpected, surrogate, threshold)
                    rounds_in_tolerance = 0
                    continue
            if rounds_in_tolerance == ROUNDS_TO_CONVERGE or not learning.remaining:
                break

        count = _round_size(base_round_size, len(data.points), learning.remaining)
        if count:
            points = _round_points(surrogate, population, data, count, rng)
            batch = learning.probe(points, failure=math.inf)
            data = data.record_errors(batch, surrogate).add_calls(batch, surrogate, threshold)
        if rounds + 1 == ROUNDS_BEFORE_EXPLORATION:
            data = data.add_calls(exploration.explore(search, probability), surrogate, threshold)

    converged = rounds_in_tolerance == ROUNDS_TO_CONVERGE
    return TrainedSurrogate(data, surrogate, population, converged, rounds)


def _initial_data(
    problem: Problem, learning: Problem, earlier: Batch, rng: Generator
) -> TrainingData:
    """Complete the earlier calls to an initial design, with at most half of `learning`'s calls."""
    min_points = problem.dimension + 3
    wanted_points = max(min(INITIAL_SHARE * problem.remaining, MAX_INITIAL_POINTS), min_points)
    count = int(min(wanted_points - len(earlier), learning.remaining / 2))
    if count <= 0:
        return TrainingData.of(problem.goal, earlier)
    design = learning.evaluate(_widened_latin_hypercube(count, problem.dimension, rng))
    return TrainingData.of(problem.goal, Batch.join([earlier, design]))


def _widened_latin_hypercube(count: int, dimension: int, rng: Generator) -> Array:
    strata = rng.permuted(np.tile(np.arange(count), (dimension, 1)), axis=1).T
    points = ndtri((strata + rng.uniform(0.1, 0.9, strata.shape)) / count)
    return points * rng.uniform(*INITIAL_SCALE_RANGE, (count, 1))


def _specs_to_tune(rounds: int) -> int | None:
    """Return how many of the best response specifications to tune after this many rounds.

    None means all of them, which is worthwhile when many of the training points are new.
    """
    if rounds in (0, ROUNDS_BEFORE_EXPLORATION):
        return None
    return 3 if rounds % 4 == ROUNDS_BEFORE_EXPLORATION else 1


def _round_size(base_size: int, training_points: int, remaining_calls: int) -> int:
    size = base_size
    if remaining_calls > PLANNED_ROUNDS * base_size / 2:
        size = max(size, int(ROUND_GROWTH * training_points))
    return min(size, remaining_calls)


def _round_points(
    surrogate: Surrogate, population: Population, data: TrainingData, count: int, rng: Generator
) -> Array:
    """Return a round's points: design points that have not been called, then infill points."""
    modes = population.modes.novel(data.points, math.ceil(DESIGN_POINT_SHARE * count))
    infill = infill_points(surrogate, population, count - len(modes.points), rng)
    return np.vstack([modes.points, infill])


def _unexpected_failures(batch: Batch, surrogate: Surrogate, threshold: float) -> Batch:
    """Return the failure points that the surrogate calls safe, or that are implausibly deep.

    Only these are worth distorting the fit for.
    """
    margins = batch.scores - threshold
    predicted_safe = surrogate.scores(batch.points) <= threshold
    plausible_margins = surrogate.scores(batch.points, PLAUSIBLE_SIGMAS) - threshold
    too_deep = margins > UNEXPECTED_DEPTH_FACTOR * plausible_margins
    return batch[(margins > 0) & (predicted_safe | too_deep)]


def _should_sample_instead(
    problem: Problem, data: TrainingData, misclassified_share: float, learning_calls: int
) -> bool:
    """Return whether the output is constant, or sampling promises a smaller error than kriging."""
    if not np.ptp(data.values, axis=1).any():
        return True
    if problem.remaining < MIN_SAMPLING_CALLS:
        return False
    # The misclassified share falls as the square of the number of training points.
    count = len(data.points)
    reduction = (count / (count + learning_calls)) ** 2
    kriging_error = AUDITED_ERROR_FRACTION * misclassified_share * reduction
    return kriging_error > SAMPLING_ERROR_TIMES_CALLS / problem.remaining
