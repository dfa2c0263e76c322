"""What value is exceeded with a given small probability?"""

import math
from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from ..core.digits import short
from ..core.goal import Bound, Goal, Integrand, Score, indicator
from ..core.model import Model
from ..core.numerics import Array
from ..core.problem import Problem
from ..core.results import Answer, Estimate, Notice, QuantileLevel
from ..core.sample import Level, WeightedSample
from .base import SingleRun, check_outputs
from .insight import insight

Chance = Annotated[float, Field(ge=1e-250, lt=1)]
Exceedance = Chance | Annotated[list[Chance], Field(min_length=1, max_length=100)]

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


def listed(exceedance: float | list[float]) -> list[float]:
    return exceedance if isinstance(exceedance, list) else [exceedance]


def _signed(score: Estimate, sign: int) -> Estimate:
    return Estimate(sign * score.value, *sorted([sign * score.low, sign * score.high]))


class Quantile(SingleRun):
    """The values beyond which an output lies with the given probabilities."""

    output: str | None = None
    exceedance: Exceedance
    tail: Literal["upper", "lower"] = "upper"
    estimator: Literal["F1", "F2", "F3", "F4"] = "F2"

    @property
    def limit_is_floor(self) -> bool:
        return self.tail == "lower"

    def goal(self, model: Model) -> Tail:
        check_outputs(model, [self.output])
        bound = Bound(self.output, 0.0, above=self.tail == "upper")
        return Tail(bound.score, listed(self.exceedance), bound.sign)

    def subject(self, model: Model) -> str:
        side, rarest = "above" if self.tail == "upper" else "below", min(listed(self.exceedance))
        return (
            f"The value that {self.output or 'the output'} is {side} with probability "
            f"{short(rarest)}"
        )

    def read(self, problem: Problem, sample: WeightedSample) -> Answer:
        levels, notices = [], list(sample.notices)
        exceedances, sign = listed(self.exceedance), 1 if self.tail == "upper" else -1
        for exceedance, usual in zip(exceedances, problem.goal.estimates(sample), strict=True):
            value = sample.threshold(self._tail_mass(exceedance, float(sample.weights.sum())))
            if math.isfinite(usual.high - usual.low) and not usual.low <= value <= usual.high:
                message = (
                    f"The estimator {self.estimator} is spoilt by the noise of the total weight. "
                    'Use "F2".'
                )
                notices.append(Notice("noisy-normalisation", message, unreliable=True))
            own = _signed(Estimate(value, min(usual.low, value), max(usual.high, value)), sign)
            levels.append(QuantileLevel(exceedance, own.value, (own.low, own.high)))
        rarest = min(levels, key=lambda level: level.exceedance)
        notices = list(dict.fromkeys(notices))

        def read(part: WeightedSample) -> Estimate:
            return _signed(part.quantile(rarest.exceedance), sign)

        found = insight(problem, sample, 1.0 * (sample.scores >= sign * rarest.estimate), read)
        estimate = Estimate(rarest.estimate, *rarest.interval)
        return Answer(estimate, notices, {**sample.details, **found}, levels)

    def _tail_mass(self, exceedance: float, total: float) -> float:
        """The weight beyond the quantile under each of Pastel's equations 2.39 and 2.40."""
        return {
            "F1": total - 1 + exceedance,
            "F2": exceedance,
            "F3": exceedance * total,
            "F4": 1 - (1 - exceedance) * total,
        }[self.estimator]
