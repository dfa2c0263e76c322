"""The goal of a quantile."""

import math
from collections.abc import Sequence

import numpy as np

from .digits import short
from .goal import Goal, Score
from .integrand import Integrand, indicator
from .numerics import Array
from .results import Estimate
from .sample import Level, WeightedSample

# An interval needs the tail's probability a little beyond the level asked, on both sides.
MARGIN = 1.5


class Tail(Goal):
    """The scores that are exceeded with given probabilities."""

    def __init__(
        self, score: Score, exceedances: Sequence[float], sign: float | None = None
    ) -> None:
        self.score, self.exceedances, self.sign = score, list(exceedances), sign

    def reached(self, sample: WeightedSample, level: Level) -> bool:
        return bool(sample.weights[sample.batch.above(level)].sum() <= min(self.exceedances))

    def importance(self, sample: WeightedSample) -> Array:
        """Each level's tail counts alike, however rare."""
        rarest, importance = min(self.exceedances), np.zeros(len(sample))
        for exceedance in sorted(self.exceedances, reverse=True):
            edge = sample.threshold(min(MARGIN * exceedance, 1))
            # Near the middle, an error in the probability moves the quantile much farther.
            worth = 1 + 3 / max(-math.log(exceedance), 0.6)
            # On an atom, sample both it and what lies beyond it.
            for inside in (sample.scores >= edge, sample.scores > edge):
                mass = max(sample.weights[inside].sum(), exceedance / 100)
                importance[inside] = np.maximum(importance[inside], worth * rarest / mass)
        return importance

    def estimates(self, sample: WeightedSample) -> list[Estimate]:
        return [sample.quantile(exceedance) for exceedance in self.exceedances]

    def integrands(self, sample: WeightedSample) -> list[Integrand]:
        """A quantile is right if the probability beyond it is."""
        found = []
        for exceedance in sorted(set(self.exceedances)):
            value = sample.threshold(exceedance)
            error = min(sample.probability(sample.scores >= value).relative_half_width, 1)
            chance = Estimate(exceedance, exceedance * (1 - error), exceedance * (1 + error))
            name = f"the tail beyond the level {short(exceedance)}"
            found.append(indicator(name, value, chance, limited=False))
        return found

    def edge(self, sample: WeightedSample) -> Level:
        return Level(sample.threshold(min(self.exceedances)), -math.inf)

    def landmarks(self, sample: WeightedSample) -> list[float]:
        spreads = [(p, 6 * math.sqrt(p * (1 - p) / len(sample))) for p in self.exceedances]
        return [sample.threshold(max(p + side * s, 0)) for p, s in spreads for side in (-1, 1)]
