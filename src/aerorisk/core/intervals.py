"""Confidence intervals for the different kinds of sample, at the current confidence level."""

import math

import numpy as np
from scipy.special import betaincinv, gammaincinv, stdtrit

from . import confidence
from .numerics import Array
from .results import Estimate

# The half-width of a standard interval in standard errors, if the error is normally distributed.
NORMAL_QUANTILE = confidence.STANDARD.sigmas
# This many of the largest terms of a quasi-random sample are treated as independent.
LARGEST_TERMS = 4
# The Pareto shape of a sum's largest terms is estimated from at least this many of them.
MIN_TAIL_TERMS = 5
# A shape of 1 would make the sum infinite. At this one, the unseen terms add 19 times the largest.
MAX_TAIL_SHAPE = 0.95


def binomial(successes: float, trials: float) -> Estimate:
    """Return a proportion with the exact binomial interval of Clopper and Pearson."""
    if not trials:
        return Estimate(0.0, 0.0, 1.0)
    tail = confidence.current().tail
    low = betaincinv(successes, trials - successes + 1, tail) if successes > 0 else 0.0
    high = betaincinv(successes + 1, trials - successes, 1 - tail) if successes < trials else 1.0
    return Estimate(successes / trials, float(low), float(high))


def poisson(probability: float, particles: int) -> Estimate:
    """Return an estimate of the last-particle method with its interval.

    With N particles and a true probability p, the number of moves is Poisson with mean -N log p.
    """
    moves = max(round(math.log(probability) / math.log1p(-1 / particles)), 0)
    tail = confidence.current().tail
    mean_low = gammaincinv(moves, tail) if moves else 0.0
    mean_high = gammaincinv(moves + 1, 1 - tail)
    low, high = math.exp(-mean_high / particles), math.exp(-mean_low / particles)
    return Estimate(probability, min(low, probability), max(high, probability))


def student_half_width(totals: Array, groups: int, floor: float = 0.0) -> float:
    """Return the half-width of Student's interval for the sum of the totals of `groups` groups.

    The totals are independent and identically distributed, and those missing from `totals` are 0.
    `floor` is a variance that is added, because it is known to exist even if the totals agree. The
    degrees of freedom fall when a few groups account for most of the variance (Satterthwaite), so
    skewed weights widen the interval.
    """
    if groups < 2:
        return math.inf
    mean = totals.sum() / groups
    squares = np.square(totals - mean)
    empty_groups = groups - len(totals)
    sum_of_squares = squares.sum() + empty_groups * mean**2
    sum_of_fourths = squares @ squares + empty_groups * mean**4
    unevenness = sum_of_fourths / sum_of_squares**2 - 1 / groups if sum_of_fourths > 0 else 0.0
    degrees_of_freedom = min(groups - 1, 2 / max(unevenness, 1e-12))
    standard_error = math.sqrt(sum_of_squares * groups / (groups - 1) + floor)
    return float(stdtrit(degrees_of_freedom, 1 - confidence.current().tail) * standard_error)


def variance_of_largest(terms: Array) -> float:
    """Return the variance from the largest terms, which are random even in quasi-random sets."""
    largest = np.partition(terms, -min(len(terms), LARGEST_TERMS))[-LARGEST_TERMS:]
    return float(largest @ largest / 2)


def unseen_tail(terms: Array) -> float:
    """Return what terms larger than any in the sample may add to a sum of positive terms.

    If the largest terms follow a Pareto distribution of shape k, those beyond the largest add
    k / (1 - k) times it. The sample's own variance cannot show them, so a sample with heavy
    weights is usually too low and too confident. The shape is Hill's estimate, rounded up by half
    its standard error, from whichever of three lengths of the tail is the heaviest.
    """
    length = int(min(3 * math.sqrt(len(terms)), len(terms) / 5))
    if length < MIN_TAIL_TERMS:
        return 0.0
    largest = np.sort(np.partition(terms, -length - 1)[-length - 1 :])[::-1]
    logs = np.log(np.maximum(largest, 1e-300))
    shape = max(
        (logs[:count].mean() - logs[count]) * (1 + 0.5 / math.sqrt(count))
        for count in {max(length // divisor, MIN_TAIL_TERMS) for divisor in (1, 4, 16)}
    )
    shape = min(shape, MAX_TAIL_SHAPE)
    return float(largest[0] * shape / (1 - shape))


def log_symmetric(value: float, relative_half_width: float) -> Estimate:
    """Return a probability with an interval that is symmetric on a logarithmic scale.

    The error of a small probability is roughly symmetric on that scale. Nothing exceeds 1.
    """
    factor = math.exp(min(relative_half_width, 50.0))
    value = min(value, 1.0)
    return Estimate(value, value / factor, min(value * factor, 1.0))
