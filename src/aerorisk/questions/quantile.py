"""What value is exceeded with a given small probability?"""

import math
from dataclasses import replace
from typing import Annotated, Literal, Self

from pydantic import Field

from ..core.digits import short
from ..core.goal import Bound
from ..core.model import Model
from ..core.problem import Problem
from ..core.results import Answer, Estimate, Notice, QuantileLevel
from ..core.sample import WeightedSample
from ..core.tail import Tail
from .base import SingleRun, check_outputs, named
from .diagnostics import insight
from .outcomes import divided, with_curve

Chance = Annotated[float, Field(ge=1e-250, lt=1)]
Exceedance = Chance | Annotated[list[Chance], Field(min_length=1, max_length=100)]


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
        passes = "exceeds" if self.tail == "upper" else "falls below"
        rarest = min(listed(self.exceedance))
        label = model.inputs.glossary[named(model, self.output)].label
        return f"The value that {label} {passes} with a probability of {short(rarest)}"

    def unit(self, model: Model) -> str:
        return model.inputs.glossary[named(model, self.output)].unit

    def per_outcome(self, outcomes: float) -> Self:
        return self.model_copy(update={"exceedance": divided(self.exceedance, outcomes)})

    def for_all(self, answer: Answer, outcomes: float) -> Answer:
        pairs = zip(answer.levels or (), listed(self.exceedance), strict=False)
        levels = [replace(level, exceedance=asked) for level, asked in pairs]
        details = with_curve(answer.details, outcomes, steps=False)
        return replace(answer, levels=levels or None, details=details)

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
