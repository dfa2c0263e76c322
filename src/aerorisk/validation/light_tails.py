"""The check that an output's tail is light enough for its mean to exist and to be estimated.

Heaviness is measured by the shape parameter of a generalised Pareto distribution. A distribution
with shape k has finite moments only of orders below 1/k.

`light-tails` fails if the output's tail may have a shape of 1 or more, or if it is heavy and the
sample's largest terms have a shape of 0.7 or more (`heavy-tail`).
"""

import math
from collections.abc import Iterator

import numpy as np

from ..core.check import Check
from ..core.numerics import Array, effective_size, log_sum_exp
from ..core.problem import Problem
from ..core.sample import WeightedSample
from ..reading.remarks import RAISE_BUDGET

NAME = "light-tails"
# If the weighted terms have a larger Pareto shape than this, their mean converges too slowly for
# a confidence interval (Vehtari, Simpson, Gelman, Yao and Gabry 2024).
MAX_TERM_SHAPE = 0.7
# The output's shape is measured over segments of its tail. Each runs between the two values above
# which these shares of the mean lie.
TAIL_SEGMENTS = ((0.1, 0.02), (0.02, 0.005))
# At least this many points must lie above a segment, and at least this many within it.
MIN_TAIL_POINTS = 10
# If every term is below this share of the sum, the shape of the largest terms cannot matter.
NEGLIGIBLE_TERM_SHARE = 0.01
# Below this shape the output has a fourth moment, so uneven terms come only from uneven weights.
LIGHT_SHAPE = 0.25


def check(problem: Problem, sample: WeightedSample) -> Iterator[Check]:
    """Estimate the Pareto shapes of the output and of the weighted terms, for a mean.

    The terms alone are not enough, because good importance sampling makes them even for any mean.
    """
    terms = problem.goal.terms(sample.batch)
    if terms is None:
        return
    values, counted = terms
    used = counted & (sample.log_weights > -np.inf)
    values = values[used]
    log_weights = sample.log_weights[used]
    if len(np.unique(values)) <= 10 * MIN_TAIL_POINTS:
        return

    shape, error = _output_shape(values, log_weights)
    largest_shape = shape + 2 * error
    term_shape = 0.0 if largest_shape < LIGHT_SHAPE else _term_shape(values, log_weights)
    mean_exists = largest_shape < 1
    finding = (
        f"The Pareto shape of the output, which measures how heavy its tail is, is {shape:.2f} ± "
        f"{2 * error:.2f}. The output has a finite mean only if this is under 1."
    )
    if term_shape:
        finding += (
            f" The largest contributions to the mean have a shape of {term_shape:.2f}, which must "
            f"be under {MAX_TERM_SHAPE} for the confidence interval to be valid."
        )
    remedy = RAISE_BUDGET if mean_exists else "Ask for a quantile instead of the mean."
    yield Check(NAME, mean_exists and term_shape < MAX_TERM_SHAPE, finding, "heavy-tail", remedy)


def _output_shape(values: Array, log_weights: Array) -> tuple[float, float]:
    """Return the Pareto shape of the output's tail, and its standard error.

    A rare loss makes one segment of the tail look heavy, so the lightest segment is used.
    """
    weights = np.exp(log_weights - log_weights.max())
    # Values are measured from their median, because a large constant would hide any tail.
    median = np.quantile(values, 1 / 2, weights=weights, method="inverted_cdf")
    log_values = np.log(np.abs(values - median) + 1e-300)
    estimates = [
        _segment_shape(log_values, log_weights, start_share, end_share, min_points)
        for start_share, end_share in TAIL_SEGMENTS
        for min_points in (MIN_TAIL_POINTS, _tail_length(len(log_values)))
    ]
    return min(estimates, key=lambda estimate: estimate[0] + 2 * estimate[1])


def _segment_shape(
    log_values: Array, log_weights: Array, start_share: float, end_share: float, min_points: int
) -> tuple[float, float]:
    """Return the Pareto shape over one segment of the tail, and its standard error.

    The shape is the rise in the logarithm of the value, divided by the fall in the logarithm of
    the probability of exceeding it.
    """
    order = np.argsort(-log_values)
    log_values = log_values[order]
    log_weights = log_weights[order]
    cumulative = np.cumsum(np.exp(log_values + log_weights - np.max(log_values + log_weights)))
    high = max(int(np.searchsorted(cumulative, end_share * cumulative[-1])), MIN_TAIL_POINTS)
    low = max(int(np.searchsorted(cumulative, start_share * cumulative[-1])), high + min_points)
    low = min(low, len(log_values) - 1)

    fall = max(
        float(log_sum_exp(log_weights[: low + 1]) - log_sum_exp(log_weights[: high + 1])), 1e-9
    )
    shape = float(log_values[high] - log_values[low]) / fall
    sizes = [
        effective_size(np.exp(log_weights[:end] - log_weights[:end].max())) for end in (low, high)
    ]
    return shape, shape * math.sqrt(sum(1 / size for size in sizes)) / fall


def _term_shape(values: Array, log_weights: Array) -> float:
    """Return the Pareto shape of the largest weighted terms, or 0 if they are all negligible."""
    weights = np.exp(log_weights - log_weights.max())
    # Terms are measured from the mean, because a large constant would hide any tail.
    log_terms = np.log(np.abs(values - np.average(values, weights=weights)) + 1e-300) + log_weights
    if log_terms.max() - log_sum_exp(log_terms) < math.log(NEGLIGIBLE_TERM_SHARE):
        return 0.0
    return _fit_pareto_shape(log_terms)


def _fit_pareto_shape(log_terms: Array) -> float:
    """Return the generalised Pareto shape of the largest terms (Zhang and Stephens 2009)."""
    largest = np.exp(np.sort(log_terms)[-_tail_length(len(log_terms)) - 1 :] - log_terms.max())
    excess = largest[1:] - largest[0]
    quartile = excess[len(excess) // 4]
    if quartile < 1e-9 * largest[0] or not quartile:
        return 0.0
    grid = np.arange(1, 41)
    rates = 1 / excess[-1] + (1 - np.sqrt(len(grid) / (grid - 0.5))) / (3 * quartile)
    shapes = np.log1p(-rates[:, None] * excess).mean(axis=1)
    log_likelihoods = len(excess) * (np.log(-rates / shapes) - shapes - 1)
    rate = rates @ np.exp(log_likelihoods - log_sum_exp(log_likelihoods))
    return float(np.log1p(-rate * excess).mean())


def _tail_length(count: int) -> int:
    """Return how many of `count` points form the tail in Pareto-smoothed importance sampling."""
    return int(min(3 * math.sqrt(count), count / 5))
