"""The question that asks for the probability of an event."""

from dataclasses import replace
from decimal import Decimal
from typing import Self

from numpy.random import Generator
from pydantic import Field, model_validator

from ..core.digits import short
from ..core.goal import Bound, Event
from ..core.model import Model
from ..core.problem import Problem, Solver
from ..core.results import Answer, Notice
from ..core.sample import WeightedSample
from ..reading.errors import InputError
from .base import ComponentsKey, Condition, SingleRun, output_name
from .combinations import combination_details
from .conditional import RUNS, JointEvent, conditional_probability
from .diagnostics import diagnose
from .outcomes import scale_details, scale_probability

# The description of an event spells out at most this many of its conditions.
MAX_DESCRIBED_CONDITIONS = 4
# A limit of this size or more on a probability is usually a required probability of success.
LIKELY_FLOOR = 0.9

IMPOSSIBLE_EVENT = Notice(
    "no-event",
    "The event occurs in no combination of the inputs' states. Check that the threshold is the "
    "one that was meant.",
)


class Probability(SingleRun):
    """The probability of one condition, or of any or all of several, optionally given another.

    With `given`, the condition's run gets half of the budget and the joint event's run gets the
    rest. `details.given` and `details.joint` hold their results. The interval runs from the lowest
    to the highest ratio that their intervals allow, and never exceeds 1. The event's outputs may be
    NaN where the condition does not hold. If it is never found to hold, the answer is unreliable
    (`no-given`). The drivers and failure modes are those of the joint event, and there are no
    sensitivities, exceedance curve or convergence history. If a sample stands for several outcomes,
    such as pieces of debris, the answer is for one of them.

    For an `at_least` of 0.5 or more, the method estimates the opposite event, because that is the
    rare one. The result gives one minus that estimate, and its drivers, failure modes and
    `precision` refer to the opposite event. A floor on a vector output needs `components`, since
    the default would count one good component as a success.
    """

    output: str | None = None
    """The output, if the model has several."""
    above: float | None = None
    """The event is that the output is strictly above this value."""
    below: float | None = None
    """The event is that the output is strictly below this value."""
    components: ComponentsKey = "any"
    """How many components of a vector must be beyond the threshold, as in a condition."""
    any: list[Condition] | None = Field(None, min_length=1)
    """The event is that at least one of these conditions holds."""
    all: list[Condition] | None = Field(None, min_length=1)
    """The event is that all of these conditions hold."""
    given: Condition | None = None
    """Makes the probability conditional on this condition."""
    limit: float | None = Field(None, ge=0, le=1)
    """The probability must be at most this."""
    at_least: float | None = Field(None, ge=0, le=1)
    """The probability must be at least this."""
    ceiling: bool = False
    """Confirms that a `limit` of 0.9 or more is a ceiling. Without it the answer is inconclusive,
    since such a limit is nearly always a floor with the wrong key."""

    @model_validator(mode="after")
    def _check_one_event(self) -> Self:
        if sum(key is not None for key in (self.above, self.below, self.any, self.all)) > 1:
            raise InputError(
                "give only one of above, below, any and all; "
                "for a band, write all = [{ above = ... }, { below = ... }]"
            )
        return self

    @property
    def _method_runs(self) -> int:
        return RUNS if self.given else 1

    @property
    def _estimates_opposite(self) -> bool:
        return self._floor is not None and self._floor >= 1 / 2

    def _limit_for_floor(self, floor: float) -> float:
        # Decimal arithmetic keeps 1 - 0.9987 from becoming 0.0012999999999999678.
        return float(1 - Decimal(repr(floor))) if self._estimates_opposite else floor

    def _requirement_notices(self, model: Model) -> list[Notice]:
        notices = super()._requirement_notices(model)
        if self._floor is not None:
            return notices + self._unstated_components(model)
        if self.ceiling or (self.limit or 0) < LIKELY_FLOOR:
            return notices
        message = (
            f"limit = {self.limit} requires the probability to be at most that, which nearly any "
            f"result meets. If it must be at least that, write at_least = {self.limit} in place of "
            "limit. If a ceiling is meant, add ceiling = true."
        )
        return [*notices, Notice("limit-or-floor", message, unreliable=True)]

    def _unstated_components(self, model: Model) -> list[Notice]:
        """Return a warning if a success needs only one component of a vector, by default."""
        conditions = self.any or self.all or [self._single_condition(model)]
        if "components" in self.model_fields_set or not any(
            model.inputs.glossary.is_vector(each.output or self.output)
            for each in conditions
            if not ((self.any or self.all) and "components" in each.model_fields_set)
        ):
            return []
        message = (
            "The output is a vector, and by default the event needs only one of its components. "
            'With at_least, say which is meant: components = "all" or "any".'
        )
        return [Notice("unstated-components", message, unreliable=True)]

    def goal(self, model: Model) -> Event:
        event = self._event(model)
        if self._floor is not None and model.outcomes != 1:
            raise InputError(
                "one sample of this model stands for several outcomes, so its probabilities are "
                "upper bounds and cannot meet at_least; put a limit on the opposite event instead"
            )
        if self._estimates_opposite:
            event = Event([bound._opposite() for bound in event.bounds], union=not event.union)
        given = self._given_bound(model)
        return JointEvent(event, given) if given else event

    def _given_bound(self, model: Model) -> Bound | None:
        if self.given is None:
            return None
        given = self.given.model_copy(update={"output": self.given.output or self.output})
        return given.bound(model)

    def _event(self, model: Model) -> Event:
        conditions = self.any or self.all or [self._single_condition(model)]
        bounds = [self._with_defaults(condition).bound(model) for condition in conditions]
        return Event(bounds, union=self.any is not None)

    def _with_defaults(self, condition: Condition) -> Condition:
        """Return the condition with the question's `output` and `components`, if it has none."""
        has_components = "components" in condition.model_fields_set
        return condition.model_copy(
            update={
                "output": condition.output or self.output,
                "components": condition.components if has_components else self.components,
            }
        )

    def subject(self, model: Model) -> str:
        bounds = self._event(model).bounds
        conjunction = " or " if self.any else " and "
        event = conjunction.join(
            bound.said(model.inputs.glossary, output_name(model, None))
            for bound in bounds[:MAX_DESCRIBED_CONDITIONS]
        )
        if len(bounds) > MAX_DESCRIBED_CONDITIONS:
            event += f" (and so on, {len(bounds)} in all)"
        if given := self._given_bound(model):
            event += f", given that {given.said(model.inputs.glossary, output_name(model, None))},"
        return f"The probability that {event}"

    def answer(self, problem: Problem, solve: Solver, rng: Generator) -> Answer:
        if self.given is None:
            return super().answer(problem, solve, rng)
        answer = conditional_probability(
            problem, solve, rng, None if self.limit_is_floor else self.limit
        )
        return replace(answer, notices=[*answer.notices, *self.imprecise([answer.estimate])])

    def per_outcome(self, outcomes: float) -> Self:
        if self.given:
            return self
        limit = min(self.limit / outcomes, 1.0) if self.limit else self.limit
        return self.model_copy(update={"limit": limit})

    def for_all(self, answer: Answer, outcomes: float) -> Answer:
        if self.given:
            return answer
        estimate = scale_probability(answer.estimate, outcomes)
        details = scale_details(answer.details, outcomes, include_convergence=True)
        return replace(answer, estimate=estimate, details=details)

    def _single_condition(self, model: Model) -> Condition:
        """Return the question's condition, or else the one in the model's default questions."""
        for table in (self.model_dump(), *model.questions):
            has_threshold = table.get("above") is not None or table.get("below") is not None
            if has_threshold and self.output in (None, table.get("output")):
                keys = {key: table[key] for key in Condition.model_fields if key in table}
                return Condition.parse(
                    keys | self.model_dump(include={"components"}, exclude_unset=True)
                )
        raise InputError("say what the event is, with above, below, any or all")

    def read(self, problem: Problem, sample: WeightedSample) -> Answer:
        goal = problem.goal
        (estimate,) = goal.estimates(sample)
        if estimate.value > 0:
            diagnostics = diagnose(
                problem, sample, goal.importance(sample), lambda subset: goal.estimates(subset)[0]
            )
            diagnostics |= combination_details(
                problem.model.inputs, sample[goal.importance(sample) > 0]
            )
            return Answer(estimate, sample.notices, {**sample.details, **diagnostics})
        if sample.is_certain and not estimate.high:
            return Answer(estimate, [IMPOSSIBLE_EVENT, *sample.notices], sample.details)

        # Only plain Monte Carlo samples bound the probability of an event that did not occur,
        # because any other sampling density may have missed it.
        sample_gives_bound = estimate.high < 1
        if not sample_gives_bound:
            estimate = problem.plain_estimate()
        message = (
            "The event did not occur in the final sample, so only an upper bound on its "
            f"probability is known: {short(estimate.high, 2)}. "
        )
        if problem.failures_are_events:
            message += "It did occur elsewhere, as a failed call. Raise the budget."
        elif sample.is_certain:
            message += "Raise the budget, so that rarer combinations are run or sampled."
        else:
            message += (
                "Check that the threshold can be reached; then raise the budget, or give an output "
                'that changes gradually on the way to the event and use method = "auto".'
            )
        notice = Notice("no-event", message, unreliable=not sample_gives_bound)
        return Answer(estimate, [notice, *sample.notices], sample.details)
