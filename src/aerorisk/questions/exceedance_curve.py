"""The probability of exceeding each threshold, from the samples that a run has already made.

The final sample is accurate near the event, and wherever else it happens to have enough points.
The method's first stage covers all lower thresholds, but as in any subset simulation the error of
its logarithm grows like a random walk. That walk is therefore tied to the final sample wherever
the final sample is the more accurate, which leaves a Brownian bridge in between.

A point is left out if its interval is wider than a factor of 1.7 each way, so a small budget leaves
gaps. The curve is not validated, and no verdict rests on it.
"""

import math
from typing import Any

import numpy as np

from ..core.goal import Goal
from ..core.intervals import log_symmetric
from ..core.numerics import Array, effective_size
from ..core.results import Estimate
from ..core.sample import WeightedSample

# The thresholds are this dense, so that even a short stretch which the samples support is shown.
# Neither side of the event's own threshold has more than the number that follows.
POINTS_PER_DECADE = 5
MAX_POINTS = 48
# The curve runs from this probability down to this fraction of the answer.
HIGHEST_PROBABILITY = 0.9
LOWEST_FRACTION = 1 / 30
# A point is shown only if a factor of 2 is more than 2.5 of its standard errors. This is the
# corresponding half-width of its 95% interval, in the logarithm.
MAX_HALF_WIDTH = math.log(2) * 1.96 / 2.5
# With fewer effective points between two thresholds, a sample's own error is too uncertain.
MIN_EFFECTIVE_POINTS = 10
# A sample covers the whole input space if its total weight is this close to 1.
MAX_MISSING_MASS = 0.25


def exceedance_curve(goal: Goal, sample: WeightedSample, edge: float) -> dict[str, Any]:
    """Return the curve as it appears in a result's details. The event begins at `edge`."""
    in_event = sample[sample.scores >= edge]
    probability = float(in_event.weights.sum())
    points = _points_below(sample, edge)
    for score in _thresholds(in_event, probability, LOWEST_FRACTION * probability):
        points.append((score, sample.probability(sample.scores > score)))

    shown: list[tuple[float, Estimate]] = []
    for score, estimate in reversed(points):
        is_monotonic = not shown or estimate.value > shown[0][1].value
        if math.isfinite(score) and is_monotonic and _half_width(estimate) <= MAX_HALF_WIDTH:
            shown.insert(0, (score, estimate))
    return {
        "of": "margin" if goal.sign is None else "output",
        "threshold": [score * (goal.sign or 1) for score, _ in shown],
        "probability": [estimate.value for _, estimate in shown],
        "interval": [[estimate.low, estimate.high] for _, estimate in shown],
    }


def _points_below(sample: WeightedSample, edge: float) -> list[tuple[float, Estimate]]:
    """Return thresholds below the event's, in rising order, each with its probability."""
    first_stage = sample.body or sample
    if not (first_stage.scores < edge).any():
        return []
    # An importance sample that does not account for all probability has left regions out, and
    # those may make up most of it at lower thresholds.
    total = float(first_stage.weights.sum())
    if sample.body is None and abs(total - 1) > MAX_MISSING_MASS:
        return []
    at_edge = first_stage.weights[first_stage.scores >= edge].sum()
    lowest = 2 * (at_edge or sample.weights[sample.scores >= edge].sum())
    scores = _thresholds(first_stage, HIGHEST_PROBABILITY, lowest)
    # The last threshold stands for the edge, and only serves as an anchor.
    scores = np.append(scores[scores < edge], np.nextafter(edge, -math.inf))
    rough = [first_stage.probability(first_stage.scores > score) for score in scores]
    estimates = rough if sample.body is None else _anchor(rough, scores, sample)
    return list(zip(scores[:-1].tolist(), estimates, strict=False))


def _anchor(rough: list[Estimate], scores: Array, sample: WeightedSample) -> list[Estimate]:
    """Correct the first stage's estimates by those of the final sample, where it is better."""
    # Squared half-widths stand for variances. That of a random walk can only grow.
    known = [each for each in rough if each.value > 0]
    variances = np.maximum.accumulate([_half_width(each) ** 2 for each in known])
    # The walk starts without error at a probability of 1.
    anchors = [(0.0, 0.0, 0.0)]
    direct: dict[int, Estimate] = {}
    for index, estimate in enumerate(known):
        final = _final_estimate(sample, scores, index)
        if final and _half_width(final) ** 2 < variances[index]:
            direct[index] = final
            correction = math.log(final.value / estimate.value)
            anchors.append((variances[index], correction, _half_width(final) ** 2))

    corrected = []
    for index, estimate in enumerate(known):
        if index in direct:
            corrected.append(direct[index])
            continue
        before = sum(other < index for other in direct)
        start, correction, variance = anchors[before]
        walked = variances[index] - start
        if before + 1 < len(anchors):
            end, next_correction, next_variance = anchors[before + 1]
            fraction = walked / (end - start) if end > start else 0.5
            correction += fraction * (next_correction - correction)
            variance += fraction * (next_variance - variance)
            walked *= 1 - fraction
        value = estimate.value * math.exp(correction)
        corrected.append(log_symmetric(value, math.sqrt(variance + walked)))
    return corrected


def _final_estimate(sample: WeightedSample, scores: Array, index: int) -> Estimate | None:
    """Return the final sample's estimate at one threshold, or None if it has too few points there.

    Most of that probability lies within the next few thresholds, so only points there are counted.
    """
    above = sample.scores > scores[index]
    end = min(index + POINTS_PER_DECADE - 1, len(scores) - 1)
    band = above & (sample.scores <= scores[end]) if end > index else above
    if effective_size(sample.weights[band]) < MIN_EFFECTIVE_POINTS:
        return None
    return sample.probability(above)


def _half_width(estimate: Estimate) -> float:
    """Return the larger half of an interval in the logarithm, up to a bound far above the limit."""
    if not estimate.low > 0:
        return 100.0
    return max(math.log(estimate.high / estimate.value), math.log(estimate.value / estimate.low))


def _thresholds(sample: WeightedSample, highest: float, lowest: float) -> Array:
    """Return scores whose probabilities of exceedance are evenly spaced in the logarithm."""
    order = np.argsort(-sample.scores)
    exceedances = np.cumsum(sample.weights[order])
    highest, lowest = max(highest, 1e-300), max(lowest, 1e-300)
    count = 1 + math.ceil(POINTS_PER_DECADE * abs(math.log10(highest / lowest)))
    wanted = np.geomspace(highest, lowest, min(count, MAX_POINTS))
    rows = np.minimum(np.searchsorted(exceedances, wanted), len(order) - 1)
    return np.unique(sample.scores[order[rows]])
