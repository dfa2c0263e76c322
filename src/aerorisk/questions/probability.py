"""How likely is an event?"""

from dataclasses import replace
from typing import Self

from pydantic import Field, model_validator

from ..core.digits import short
from ..core.goal import Event
from ..core.model import Model
from ..core.problem import Problem
from ..core.results import Answer, Notice
from ..core.sample import WeightedSample
from ..reading.errors import InputError
from .base import Condition, SingleRun, named
from .diagnostics import insight
from .outcomes import times, with_curve


class Probability(SingleRun):
    """The probability of one condition, or of any or all of several."""

    output: str | None = None
    above: float | None = None
    below: float | None = None
    any: list[Condition] | None = Field(None, min_length=1)
    all: list[Condition] | None = Field(None, min_length=1)
    limit: float | None = Field(None, ge=0, le=1)

    @model_validator(mode="after")
    def _one_event(self) -> Self:
        if sum(key is not None for key in (self.above, self.below, self.any, self.all)) > 1:
            raise InputError(
                "give only one of above, below, any and all; "
                "a band is all = [{ above = ... }, { below = ... }]"
            )
        return self

    def goal(self, model: Model) -> Event:
        conditions = self.any or self.all or [self._condition(model)]
        bounds = [
            each.model_copy(update={"output": each.output or self.output}).bound(model)
            for each in conditions
        ]
        return Event(bounds, union=self.any is not None)

    def subject(self, model: Model) -> str:
        bounds = self.goal(model).bounds
        listed = (" or " if self.any else " and ").join(
            each.said(model.inputs.glossary, named(model, None)) for each in bounds[:4]
        )
        return f"The probability that {listed}" + f" (and so on, {len(bounds)} in all)" * (
            len(bounds) > 4
        )

    def per_outcome(self, outcomes: float) -> Self:
        return self.model_copy(update={"limit": self.limit and min(self.limit / outcomes, 1.0)})

    def for_all(self, answer: Answer, outcomes: float) -> Answer:
        details = with_curve(answer.details, outcomes, steps=True)
        return replace(answer, estimate=times(answer.estimate, outcomes), details=details)

    def _condition(self, model: Model) -> Condition:
        """The question's own condition, or else the one that the model asks by default."""
        for table in (self.model_dump(), *model.questions):
            stated = table.get("above") is not None or table.get("below") is not None
            if stated and self.output in (None, table.get("output")):
                return Condition.parse({key: table.get(key) for key in Condition.model_fields})
        raise InputError("say what the event is, with above, below, any or all")

    def read(self, problem: Problem, sample: WeightedSample) -> Answer:
        goal = problem.goal
        (estimate,) = goal.estimates(sample)
        if estimate.value > 0:
            found = insight(
                problem, sample, goal.importance(sample), lambda part: goal.estimates(part)[0]
            )
            return Answer(estimate, sample.notices, {**sample.details, **found})
        # Only plain draws bound an event that was never seen: any other density may have missed it.
        plain = estimate.high < 1
        estimate = estimate if plain else problem.plain_estimate()
        message = (
            f"The event did not occur in the final sample. All that is certain is that its "
            f"probability is under {short(estimate.high, 2)}. Check that the threshold "
            "can be reached; then raise the budget, or give an output that changes gradually on "
            'the way to the event and use method = "auto".'
        )
        notice = Notice("no-event", message, unreliable=not plain)
        return Answer(estimate, [notice, *sample.notices], sample.details)
