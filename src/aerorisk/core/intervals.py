"""95% intervals for the ways a sample can have been drawn."""

import math

import numpy as np
from scipy.special import betaincinv, gammaincinv, ndtri, stdtrit

from .numerics import Array
from .results import CONFIDENCE, Estimate

TAIL = (1 - CONFIDENCE) / 2
NORMAL_QUANTILE = float(-ndtri(TAIL))


def binomial(hits: float, draws: float) -> Estimate:
    """The exact interval of Clopper and Pearson."""
    if not draws:
        return Estimate(0.0, 0.0, 1.0)
    low = betaincinv(hits, draws - hits + 1, TAIL) if hits > 0 else 0.0
    high = betaincinv(hits + 1, draws - hits, 1 - TAIL) if hits < draws else 1.0
    return Estimate(hits / draws, float(low), float(high))


def poisson(probability: float, particles: int) -> Estimate:
    """For the last-particle method, whose number of moves is Poisson with mean -N log p."""
    moves = max(round(math.log(probability) / math.log1p(-1 / particles)), 0)
    fewest = gammaincinv(moves, TAIL) if moves else 0.0
    most = gammaincinv(moves + 1, 1 - TAIL)
    return Estimate(probability, math.exp(-most / particles), math.exp(-fewest / particles))


def student_half_width(totals: Array, groups: int, floor: float = 0.0) -> float:
    """The half-width for the sum of `groups` independent, like totals; those not given are 0.

    `floor` is a variance known to be there even if the totals agree. The degrees of freedom
    fall when a few groups carry the spread (Satterthwaite), so skewed weights widen the interval.
    """
    if groups < 2:
        return math.inf
    mean = totals.sum() / groups
    squares, absent = np.square(totals - mean), groups - len(totals)
    second = squares.sum() + absent * mean**2
    fourth = squares @ squares + absent * mean**4
    unevenness = fourth / second**2 - 1 / groups if fourth > 0 else 0.0
    freedom = min(groups - 1, 2 / max(unevenness, 1e-12))
    return float(stdtrit(freedom, 1 - TAIL) * math.sqrt(second * groups / (groups - 1) + floor))


def around_probability(value: float, relative_half_width: float) -> Estimate:
    """An interval that is symmetric in the logarithm, as the error of a small probability is."""
    factor = math.exp(min(relative_half_width, 50.0))
    value = min(value, 1.0)
    return Estimate(value, value / factor, min(value * factor, 1.0))
