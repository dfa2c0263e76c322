"""The audit: new model calls at the points that the finished surrogate most likely misclassifies.

Each misclassified point counts for the probability that it represents (Horvitz and Thompson 1952).
Their sum removes the surrogate's bias, and its sampling error gives the interval.
"""

import math

import numpy as np
from numpy.random import Generator
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from ...core.audited_sample import Audit
from ...core.numerics import Array, resample
from ...core.problem import Problem
from ...core.sample import Batch, Level
from ...search.region_samples import OUTWARD_TEST_POINTS, is_bounded
from .misclassification import Population
from .overconfidence import inward_points, surprise_at
from .surrogate import Surrogate, rms_error
from .training import TrainingData

# The interval's half-width in standard errors. The count of misclassified points is skewed, so this
# is a little more than the normal distribution's 1.96.
INTERVAL_SIGMAS = 2.2
# Accurate predictions may shrink the surrogate's standard deviation, but only to this fraction.
MIN_STD_FACTOR = 0.5
# This share of the calls follows the event's probability, however sure the surrogate is there.
DEFENSIVE_SHARE = 0.2
# Up to this share of the calls goes to the design points of modes that no call has come near.
DESIGN_POINT_SHARE = 0.25
# Up to this share of the calls, and at most this many, test the surrogate for overconfidence.
INWARD_SHARE = 0.15
MAX_INWARD_CALLS = 5
# The ratio of observed to expected misclassifications starts from this many of each.
PRIOR_MISCLASSIFICATIONS = 2


def audit_surrogate(
    problem: Problem,
    surrogate: Surrogate,
    data: TrainingData,
    population: Population,
    count: int,
    rng: Generator,
) -> Audit:
    """Spend `count` calls on estimating the correction to the surrogate's probabilities."""
    modes = population.modes.novel(data.points, int(DESIGN_POINT_SHARE * count))
    threshold = population.threshold
    max_inward_calls = min(int(INWARD_SHARE * count), MAX_INWARD_CALLS)
    inward = inward_points(surrogate, data, threshold, max_inward_calls)
    rows, inclusion = _choose_rows(population, count - len(modes.points) - len(inward), rng)
    sampled = problem.evaluate(population.points[rows])
    at_design_points = problem.probe(modes.points, failure=math.inf)
    inward_surprise = surprise_at(problem, surrogate, inward, threshold)

    # An entry is +1 at a failure point that was predicted to be safe, and -1 in the opposite case.
    has_failed = sampled.scores > population.thresholds[:, None]
    misclassified = has_failed.astype(float) - (population.margin_sigmas[:, rows] > 0)
    terms = misclassified * population.relative_weights[:, rows] / inclusion[rows]
    # With few misclassified points their own variance says little, so the errors of the predicted
    # values set a floor.
    error_sigmas = rms_error(surrogate.standardised_errors(sampled))
    outer_counts = _outer_training_errors(surrogate, data, population, error_sigmas)
    min_variances = _expected_variances(
        population, rows, inclusion, misclassified, error_sigmas, outer_counts
    )
    half_widths = INTERVAL_SIGMAS * np.sqrt(np.maximum(np.sum(terms**2, axis=1), min_variances))

    calls = Batch.join([sampled, at_design_points])
    predicted = surrogate.scores(calls.points)
    actual = surrogate.actual_scores(calls)
    design_point_errors = (actual - predicted)[len(sampled) :]
    mode_error = modes.probability_change(design_point_errors) / population.scales[0]
    to_probability_share = population.scales / np.maximum(population.probabilities, 1e-250)
    return Audit(
        predicted=predicted,
        actual=actual,
        misclassified=int(misclassified.any(axis=0).sum()),
        error_sigmas=error_sigmas,
        surprise_sigmas=max(data.surprise_sigmas(surrogate, threshold), inward_surprise),
        bounded=_predicts_bounded_event(surrogate, population, rng),
        probabilities=population.probabilities,
        corrections=terms.sum(axis=1) * to_probability_share,
        half_widths=np.hypot(half_widths, min(mode_error, 1e6)) * to_probability_share,
    )


def _choose_rows(population: Population, count: int, rng: Generator) -> tuple[Array, Array]:
    """Choose points of the population by systematic sampling with unequal probabilities.

    Returns the chosen rows, and the inclusion probability of every point.
    """
    sigmas = population.margin_sigmas
    # The optimal priority is the square root of the misclassification probability. This one has
    # the heavier tail of Student's distribution.
    weights = (1 - DEFENSIVE_SHARE) * population.selection_weights(1 / (1 + sigmas**2))
    weights += DEFENSIVE_SHARE * population.selection_weights((sigmas > 0).astype(float))
    inclusion = _inclusion_probabilities(weights, count)
    order = np.lexsort((sigmas[0], population.is_near))
    steps = np.floor(np.cumsum(inclusion[order]) + rng.uniform(1e-9, 1 - 1e-9))
    return order[np.diff(steps, prepend=0) > 0][:count], inclusion


def _inclusion_probabilities(weights: Array, count: int) -> Array:
    """Return probabilities that sum to `count`, proportional to the weights but capped at 1."""
    if count >= len(weights):
        return np.ones(len(weights))
    descending = np.sort(weights)[::-1]
    # Entry k is the factor of proportionality if the k largest weights are capped.
    factors = (count - np.arange(count)) / np.cumsum(descending[::-1])[::-1][:count]
    factor = factors[np.argmax(factors * descending[:count] <= 1 + 1e-12)]
    return np.minimum(weights * factor, 1)


def _outer_training_errors(
    surrogate: Surrogate, data: TrainingData, population: Population, error_sigmas: float
) -> tuple[int, float]:
    """Return the observed and expected leave-one-out misclassifications away from the event."""
    sigmas, has_failed = data.leave_one_out(surrogate, float(population.thresholds.min()))
    nearest = cdist(data.points, population.points).argmin(axis=1)
    is_outer = ~population.is_near[nearest] & (sigmas < 0)
    std_factor = surrogate.std_factor * max(error_sigmas, MIN_STD_FACTOR)
    return int(has_failed[is_outer].sum()), float(ndtr(sigmas[is_outer] / std_factor).sum())


def _expected_variances(
    population: Population,
    rows: Array,
    inclusion: Array,
    misclassified: Array,
    error_sigmas: float,
    outer_counts: tuple[int, float],
) -> Array:
    """Return the variance of each level's correction that the errors of the predictions imply.

    The surrogate's misclassification probabilities are scaled by how often it was really wrong.
    A jump at the limit state makes it far too uncertain elsewhere, so the points away from the
    event have their own ratio, which includes the training points there (`outer_counts`).
    """
    probabilities = population.misclassification_probabilities(max(error_sigmas, MIN_STD_FACTOR))
    observed, expected = np.abs(misclassified), probabilities[:, rows]
    is_outer = ~population.is_near[rows]
    ratios = _calibration(observed.sum(axis=1), expected.sum(axis=1))
    outer_ratios = _calibration(
        observed @ is_outer + outer_counts[0], expected @ is_outer + outer_counts[1]
    )
    calibrated = probabilities * np.where(population.is_near, ratios, outer_ratios)
    weights = population.relative_weights
    variances = np.sum(calibrated * weights**2 / inclusion, axis=1)
    typical_weights = np.median(weights[:, population.is_near], axis=1)
    unresolved_shares = np.minimum(population.thin_band_shares(), typical_weights)
    return np.asarray(variances + (error_sigmas * unresolved_shares) ** 2)


def _calibration(observed: Array, expected: Array) -> Array:
    """Return each level's ratio of observed to expected misclassifications, as a column."""
    return ((observed + PRIOR_MISCLASSIFICATIONS) / (expected + PRIOR_MISCLASSIFICATIONS))[:, None]


def _predicts_bounded_event(surrogate: Surrogate, population: Population, rng: Generator) -> bool:
    weights = population.weights * (population.margin_sigmas[0] > 0) + 1e-300
    points = population.points[resample(weights, OUTWARD_TEST_POINTS, rng)]
    return is_bounded(surrogate.problem(len(points)), points, Level(population.threshold))
