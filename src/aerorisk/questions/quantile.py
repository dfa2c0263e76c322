"""The question that asks which value an output exceeds with a given small probability."""

import math
from dataclasses import replace
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ..core.digits import short
from ..core.goal import Bound
from ..core.model import Model
from ..core.problem import Problem
from ..core.results import Answer, Estimate, Notice, QuantileLevel
from ..core.sample import WeightedSample
from ..core.tail import Tail
from ..reading.errors import InputError
from .base import ComponentsKey, SingleRun, check_outputs, output_name
from .diagnostics import diagnose
from .outcomes import exceedance_per_outcome, scale_details

# An exceedance of this size or more is usually a reliability that was written by mistake.
LIKELY_RELIABILITY = 0.9

_Probability = Annotated[float, Field(ge=1e-250, lt=1)]
Exceedance = _Probability | Annotated[list[_Probability], Field(min_length=1, max_length=100)]


def as_list(exceedance: float | list[float]) -> list[float]:
    """Return the value of an `exceedance` key as a list, even if it is a single number."""
    return exceedance if isinstance(exceedance, list) else [exceedance]


def _score_to_output(score: Estimate, sign: int) -> Estimate:
    """Convert a quantile of the score to one of the output, which is the score times `sign`."""
    return Estimate(sign * score.value, *sorted([sign * score.low, sign * score.high]))


class Quantile(SingleRun):
    """The values beyond which an output lies with the given probabilities."""

    output: str | None = None
    """The output, if the model has several."""
    exceedance: Exceedance
    """The probability of lying beyond the quantile, or a list. The rarest one is judged."""
    tail: Literal["upper", "lower"] = "upper"
    """The side on which that probability lies."""
    estimator: Literal["F1", "F2", "F3", "F4"] = "F2"
    """One of the estimators of Pastel's equations 2.39 and 2.40. Only `"F2"` suits far tails."""
    components: ComponentsKey = "any"
    """The quantile of a vector is that of the deciding component. With 2, that is the second
    largest, or the second smallest for a lower tail."""

    @model_validator(mode="after")
    def _check_floor(self) -> Self:
        if self._floor is not None and self.tail == "upper" and len(as_list(self.exceedance)) > 1:
            raise InputError("at_least on an upper quantile applies to one exceedance; give one")
        return self

    def _requirement_notices(self, model: Model) -> list[Notice]:
        notices = super()._requirement_notices(model)
        rarest = min(as_list(self.exceedance))
        if self.limit is None or rarest < LIKELY_RELIABILITY:
            return notices
        message = (
            f"exceedance = {rarest} is the probability of lying beyond the answer. If it is the "
            f"probability of staying within the limit, write exceedance = {short(1 - rarest, 10)}."
        )
        return [*notices, Notice("exceedance-or-reliability", message)]

    @property
    def limit_is_floor(self) -> bool:
        return self.tail == "lower" or self.at_least is not None

    def goal(self, model: Model) -> Tail:
        check_outputs(model, [self.output])
        bound = self._bound(0.0)
        return Tail(bound.score, as_list(self.exceedance), bound.sign)

    def _bound(self, threshold: float) -> Bound:
        """Return the condition that the output lies in the tail beyond `threshold`."""
        return Bound(self.output, threshold, self.tail == "upper", self.components)

    def subject(self, model: Model) -> str:
        glossary = model.inputs.glossary
        label = glossary[output_name(model, self.output)].label
        singular = "exceeds" if self.tail == "upper" else "falls below"
        plural = "exceed" if self.tail == "upper" else "fall below"
        if self.components == "all":
            clause = f"all components of {label} {plural}"
        elif self.components not in ("any", 1):
            clause = f"at least {self.components} components of {label} {plural}"
        elif glossary.is_vector(self.output):
            clause = f"at least one component of {label} {singular}"
        else:
            clause = f"{label} {singular}"
        rarest = min(as_list(self.exceedance))
        return f"The value that {clause} with a probability of {short(rarest)}"

    def unit(self, model: Model) -> str:
        return model.inputs.glossary[output_name(model, self.output)].unit

    def per_outcome(self, outcomes: float) -> Self:
        exceedance = exceedance_per_outcome(self.exceedance, outcomes)
        return self.model_copy(update={"exceedance": exceedance})

    def for_all(self, answer: Answer, outcomes: float) -> Answer:
        pairs = zip(answer.levels or (), as_list(self.exceedance), strict=False)
        levels = [replace(level, exceedance=exceedance) for level, exceedance in pairs]
        details = scale_details(answer.details, outcomes, include_convergence=False)
        return replace(answer, levels=levels or None, details=details)

    def read(self, problem: Problem, sample: WeightedSample) -> Answer:
        sign = 1 if self.tail == "upper" else -1
        notices = list(sample.notices)
        levels = []
        # The interval is always that of the default estimator, F2, widened to contain the value.
        defaults = problem.goal.estimates(sample)
        for exceedance, default in zip(as_list(self.exceedance), defaults, strict=True):
            value = sample.threshold(self._tail_mass(exceedance, float(sample.weights.sum())))
            is_bounded = math.isfinite(default.high - default.low)
            if is_bounded and not default.low <= value <= default.high:
                message = (
                    f"The estimator {self.estimator} is inaccurate here because of the sampling "
                    'error in the total weight. Use estimator = "F2".'
                )
                notices.append(Notice("noisy-normalisation", message, unreliable=True))
            score = Estimate(value, min(default.low, value), max(default.high, value))
            quantile = _score_to_output(score, sign)
            levels.append(QuantileLevel(exceedance, quantile.value, (quantile.low, quantile.high)))
        rarest = min(levels, key=lambda level: level.exceedance)
        notices = list(dict.fromkeys(notices))

        def estimate_from(subset: WeightedSample) -> Estimate:
            return _score_to_output(subset.quantile(rarest.exceedance), sign)

        in_tail = sample.scores >= sign * rarest.estimate
        # The tail includes the quantile itself, whereas a bound excludes its threshold.
        tail = self._bound(math.nextafter(rarest.estimate, -sign * math.inf))
        diagnostics = diagnose(problem, sample, in_tail.astype(float), estimate_from, [tail])
        estimate = Estimate(rarest.estimate, *rarest.interval)
        return Answer(estimate, notices, {**sample.details, **diagnostics}, levels)

    def _tail_mass(self, exceedance: float, total_weight: float) -> float:
        """Return the weight that lies beyond the quantile, by Pastel's equations 2.39 and 2.40."""
        return {
            "F1": total_weight - 1 + exceedance,
            "F2": exceedance,
            "F3": exceedance * total_weight,
            "F4": 1 - (1 - exceedance) * total_weight,
        }[self.estimator]
