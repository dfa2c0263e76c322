"""Is the output's tail light enough for its mean to exist, and for the sample to have seen it?"""

import math
from collections.abc import Iterator

import numpy as np

from ..core.check import Check
from ..core.numerics import Array, effective_size, log_sum
from ..core.problem import Problem
from ..core.sample import WeightedSample
from ..reading.remarks import RAISE_BUDGET

# Beyond this Pareto shape of the terms, their mean converges too slowly for an interval
# (Vehtari, Simpson, Gelman, Yao and Gabry 2024).
MOST_TERM_SHAPE = 0.7
# The output's tail is judged between the values above which these shares of the mean lie. A rare
# loss makes one stretch look heavy, so the lightest counts.
STRETCHES = ((0.1, 0.02), (0.02, 0.005))
FEWEST_ABOVE = 10
# While no term is this share of the mean, the shape of the largest cannot matter.
SLIGHT_TERM = 0.01
# Under this shape the values have a fourth moment, and uneven terms are only uneven weights.
LIGHT = 0.25


def check(problem: Problem, sample: WeightedSample) -> Iterator[Check]:
    """Good importance sampling evens the terms of any mean, so the values are judged as well."""
    if (found := problem.goal.terms(sample.batch)) is None:
        return
    used = found[1] & (sample.log_weights > -np.inf)
    values, log_weights = found[0][used], sample.log_weights[used]
    if len(np.unique(values)) <= 10 * FEWEST_ABOVE:
        return
    # A large constant would hide any tail, so values count from their median, terms from the mean.
    weights = np.exp(log_weights - log_weights.max())
    median = np.quantile(values, 1 / 2, weights=weights, method="inverted_cdf")
    logs = np.log(np.abs(values - median) + 1e-300)
    spans = (FEWEST_ABOVE, _tail_length(len(logs)))
    shapes = [_value_shape(logs, log_weights, *ends, span) for ends in STRETCHES for span in spans]
    own, error = min(shapes, key=lambda each: each[0] + 2 * each[1])
    terms = np.log(np.abs(values - np.average(values, weights=weights)) + 1e-300) + log_weights
    slight = terms.max() - log_sum(terms) < math.log(SLIGHT_TERM)
    weighted = 0.0 if slight or own + 2 * error < LIGHT else _term_shape(terms)
    exists, seen = own + 2 * error < 1, weighted < MOST_TERM_SHAPE
    finding = (
        f"The output's tail has a Pareto shape of {own:.2f} ± {2 * error:.2f}, and a mean exists "
        "only under 1."
    )
    if weighted:
        finding += (
            f" The largest terms have {weighted:.2f}; an interval needs under {MOST_TERM_SHAPE}."
        )
    remedy = RAISE_BUDGET if exists else "Ask for a quantile."
    yield Check("light-tails", exists and seen, finding, "heavy-tail", remedy)


def _tail_length(count: int) -> int:
    """As many of the largest as Pareto smoothing takes."""
    return int(min(3 * math.sqrt(count), count / 5))


def _value_shape(
    logs: Array, log_weights: Array, start: float, end: float, span: int
) -> tuple[float, float]:
    """The rise of log value over the fall of log probability, and its standard error."""
    order = np.argsort(-logs)
    logs, log_weights = logs[order], log_weights[order]
    parts = np.cumsum(np.exp(logs + log_weights - np.max(logs + log_weights)))
    high = max(int(np.searchsorted(parts, end * parts[-1])), FEWEST_ABOVE)
    low = max(int(np.searchsorted(parts, start * parts[-1])), high + span)
    low = min(low, len(logs) - 1)
    fall = max(float(log_sum(log_weights[: low + 1]) - log_sum(log_weights[: high + 1])), 1e-9)
    sizes = [
        effective_size(np.exp(log_weights[:end] - log_weights[:end].max())) for end in (low, high)
    ]
    shape = float(logs[high] - logs[low]) / fall
    return shape, shape * math.sqrt(sum(1 / size for size in sizes)) / fall


def _term_shape(logs: Array) -> float:
    """The generalised Pareto shape of the largest terms, by Zhang and Stephens's (2009) fit."""
    largest = np.exp(np.sort(logs)[-_tail_length(len(logs)) - 1 :] - logs.max())
    excess = largest[1:] - largest[0]
    quartile = excess[len(excess) // 4]
    if quartile < 1e-9 * largest[0] or not quartile:
        return 0.0
    grid = np.arange(1, 41)
    rates = 1 / excess[-1] + (1 - np.sqrt(len(grid) / (grid - 0.5))) / (3 * quartile)
    shapes = np.log1p(-rates[:, None] * excess).mean(axis=1)
    likelihoods = len(excess) * (np.log(-rates / shapes) - shapes - 1)
    rate = rates @ np.exp(likelihoods - log_sum(likelihoods))
    return float(np.log1p(-rate * excess).mean())
