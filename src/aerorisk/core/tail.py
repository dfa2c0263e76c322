"""The goal of a quantile question."""

import math
from collections.abc import Sequence

import numpy as np

from .digits import short
from .goal import Goal, Score
from .integrand import Integrand, indicator
from .numerics import Array
from .results import Estimate
from .sample import Level, WeightedSample

# The interval of a quantile needs the tail probability on both sides of it, so the sampled tail is
# this many times as probable as the exceedance that is asked for.
TAIL_MARGIN = 1.5
# Exact counts are kept within this many binomial standard errors of each exceedance probability.
LANDMARK_SIGMAS = 6


class Tail(Goal):
    """The goal of estimating the scores that are exceeded with the probabilities `exceedances`.

    `score` and `sign` have the same meanings as in `Goal`.
    """

    def __init__(
        self, score: Score, exceedances: Sequence[float], sign: float | None = None
    ) -> None:
        self.score = score
        self.exceedances = list(exceedances)
        self.sign = sign

    def reached(self, sample: WeightedSample, level: Level) -> bool:
        """Return whether the probability above `level` is at most the smallest exceedance."""
        return bool(sample.weights[sample.batch.above(level)].sum() <= min(self.exceedances))

    def importance(self, sample: WeightedSample) -> Array:
        """Return an importance that gives each quantile's tail a similar share, however rare."""
        rarest = min(self.exceedances)
        importance = np.zeros(len(sample))
        for exceedance in sorted(self.exceedances, reverse=True):
            edge = sample.threshold(min(TAIL_MARGIN * exceedance, 1))
            # Near the median, an error in the probability moves the quantile much farther.
            emphasis = 1 + 3 / max(-math.log(exceedance), 0.6)
            # If the edge is a point mass, both that value and the tail beyond it need samples.
            for inside in (sample.scores >= edge, sample.scores > edge):
                mass = max(sample.weights[inside].sum(), exceedance / 100)
                importance[inside] = np.maximum(importance[inside], emphasis * rarest / mass)
        return importance

    def estimates(self, sample: WeightedSample) -> list[Estimate]:
        """Return the quantile of the score for each exceedance probability, in the given order."""
        return [sample.quantile(exceedance) for exceedance in self.exceedances]

    def integrands(self, sample: WeightedSample) -> list[Integrand]:
        """Return the indicator of the tail beyond each quantile, starting with the rarest.

        A quantile is correct if the probability beyond it is correct.
        """
        integrands = []
        for exceedance in sorted(set(self.exceedances)):
            quantile = sample.threshold(exceedance)
            error = min(sample.probability(sample.scores >= quantile).relative_half_width, 1)
            probability = Estimate(exceedance, exceedance * (1 - error), exceedance * (1 + error))
            name = f"the tail of probability {short(exceedance)}"
            integrands.append(indicator(name, quantile, probability, limited=False))
        return integrands

    def edge(self, sample: WeightedSample) -> Level:
        """Return the level of the rarest quantile. Points that tie with it count as above it."""
        return Level(sample.threshold(min(self.exceedances)), -math.inf)

    def landmarks(self, sample: WeightedSample) -> list[float]:
        """Return two scores for each quantile, one on each side of its confidence interval."""
        scores = []
        for exceedance in self.exceedances:
            margin = LANDMARK_SIGMAS * math.sqrt(exceedance * (1 - exceedance) / len(sample))
            scores.append(sample.threshold(max(exceedance - margin, 0)))
            scores.append(sample.threshold(exceedance + margin))
        return scores
