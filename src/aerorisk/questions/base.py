"""The base classes of questions, and the conditions that define an event."""

import inspect
from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.random import Generator
from pydantic import (
    Field,
    PrivateAttr,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from ..core.confidence import Confidence
from ..core.goal import Bound, Goal, select
from ..core.model import Model, Policy
from ..core.numerics import Array
from ..core.problem import MAX_BUDGET, Estimator, Problem, Solver
from ..core.results import CONFIDENCE, Answer, Estimate, Notice
from ..core.sample import WeightedSample
from ..reading.errors import InputError, short_repr
from ..reading.settings import INTEGER_REQUIRED, OpenFraction, Settings

# A warning does not quote a relative half-width of this size or more.
MAX_QUOTED_HALF_WIDTH = 10


def _check_components(value: Any, validate: ValidatorFunctionWrapHandler) -> Any:
    """Name all the forms of `components` in an error, where pydantic would name only one."""
    try:
        return validate(value)
    except ValidationError:
        raise InputError(
            f'it {INTEGER_REQUIRED} of at least 1, or "any" or "all" (got {short_repr(value)})'
        ) from None


ComponentsKey = Annotated[
    Literal["any", "all"] | Annotated[int, Field(ge=1)], WrapValidator(_check_components)
]


class Condition(Settings):
    """The condition that an output lies strictly above, or strictly below, a threshold."""

    output: str | None = None
    """The output, if the model has several."""
    above: float | None = None
    """The output is strictly above this value."""
    below: float | None = None
    """The output is strictly below this value."""
    components: ComponentsKey = "any"
    """How many components of a vector must be beyond the threshold: `"any"` (the default), `"all"`,
    or at least this number."""

    @model_validator(mode="after")
    def _check_one_side(self) -> Self:
        if (self.above is None) == (self.below is None):
            raise InputError(
                "give exactly one of above and below; for a band, write "
                "all = [{ above = ... }, { below = ... }]"
            )
        return self

    def bound(self, model: Model) -> Bound:
        """Return the condition as a `Bound`, after checking that the model has the output."""
        check_outputs(model, [self.output])
        if self.above is not None:
            return Bound(self.output, self.above, components=self.components)
        assert self.below is not None
        return Bound(self.output, self.below, above=False, components=self.components)


class Question(Settings):
    """One `[[question]]` of a scenario. Its fields are its keys."""

    name: str = ""
    """The name in tables and file names."""
    kind: str = "probability"
    """The kind of question. The default is a probability."""
    requirement: str | None = Field(None, min_length=1, max_length=100)
    """The ID of the requirement, for reports and reviews."""
    limit: float | None = None
    """The answer must be at most this. For a lower-tail quantile, it must be at least this."""
    at_least: float | None = None
    """The answer must be at least this. It cannot be combined with `limit`."""
    confidence: OpenFraction = CONFIDENCE
    """The confidence level of the interval."""
    one_sided: bool = False
    """Whether each end of the interval holds with that confidence on its own. A one-sided level
    below 0.5 makes the verdict inconclusive."""
    method: str = "auto"
    """The method. `auto` chooses one from the model and the budget."""
    budget: int | None = Field(None, ge=1, le=MAX_BUDGET)
    """The most model calls, including those of validation. The default is 50,000; 100,000 for
    `encounter` and `foster`; 200,000 for `footprint`; and 300 for `kriging`."""
    precision: OpenFraction | None = None
    """A relative half-width at which to stop early. A warning says if the budget ends first."""
    options: dict[str, Any] = Field(default_factory=dict)
    """The options of the method."""

    _estimator: Estimator | None = PrivateAttr(None)
    """The method, if it was given as an object."""
    _has_default_limit: bool = PrivateAttr(False)
    """Whether a model or a plugin chose the limit, and not the user."""

    @classmethod
    def __pydantic_init_subclass__(cls, **keys: Any) -> None:
        super().__pydantic_init_subclass__(**keys)
        own = vars(cls).get("limit_is_floor")
        # Without @property the method itself would be read, and would always count as true.
        method = own if inspect.isfunction(own) else getattr(own, "fget", None)
        if method and not cls.__module__.startswith("aerorisk."):

            def is_floor(self: "Question") -> bool:
                return self._floor is not None or bool(method(self))

            type.__setattr__(cls, "limit_is_floor", property(is_floor))

    @model_validator(mode="after")
    def _check_one_requirement(self) -> Self:
        if self._floor is None:
            return self
        if "limit" in self.model_fields_set and self.limit is not None:
            raise InputError("give limit for a ceiling or at_least for a floor, but not both")
        # The host compares every answer with `limit`, on the side that `limit_is_floor` gives.
        object.__setattr__(self, "limit", self._limit_for_floor(self._floor))
        return self

    def _limit_for_floor(self, floor: float) -> float:
        return floor

    def _requirement_notices(self, model: Model) -> list[Notice]:
        """Return the warnings about a requirement that probably does not say what was meant."""
        if self.limit is None or self._confidence.level >= 1 / 2:
            return []
        message = (
            f"confidence = {self._confidence.level} is too low to support a verdict. If that is "
            "the accepted risk of a wrong one, give one minus it."
        )
        return [Notice("low-confidence", message, unreliable=True)]

    def _host_key(self, name: str) -> Any:
        """Return the value of a key, or its default if a plugin's question has its own such key."""
        owners = [kind for kind in type(self).__mro__ if name in inspect.get_annotations(kind)]
        is_ours = owners[0].__module__.startswith("aerorisk.")
        return getattr(self, name) if is_ours else Question.model_fields[name].default

    @property
    def _suits_plain_sampling(self) -> bool:
        """Whether `auto` should prefer plain Monte Carlo to the general adaptive method."""
        return False

    @property
    def _floor(self) -> float | None:
        return None if self.at_least is None else self._host_key("at_least")

    @property
    def _confidence(self) -> Confidence:
        return Confidence(self._host_key("confidence"), self._host_key("one_sided"))

    @property
    def _requirement_details(self) -> dict[str, bool]:
        """The entries of a result's details that say how its interval and its limit are meant."""
        flags = {"one_sided": self._confidence.one_sided, "at_least": self._floor is not None}
        return {key: True for key, is_set in flags.items() if is_set}

    @property
    def _estimates_opposite(self) -> bool:
        """Whether the goal and the limit are those of the opposite of the event asked about."""
        return False

    def _policy(self, stated: Policy) -> Policy:
        """Return what a failed call counts as for the goal, given what the scenario states."""
        opposites: dict[Policy, Policy] = {"event": "no-event", "no-event": "event"}
        return opposites.get(stated, stated) if self._estimates_opposite else stated

    @property
    def limit_is_floor(self) -> bool:
        """Whether the answer must be at least `limit`. By default it must be at most `limit`."""
        return self._floor is not None and not self._estimates_opposite

    @property
    def _method_runs(self) -> int:
        """The number of runs of the method between which the budget is divided equally."""
        return 1

    @abstractmethod
    def goal(self, model: Model) -> Goal:
        """Check the question against the model, and return a new goal for the method."""

    @abstractmethod
    def subject(self, model: Model) -> str:
        """Return a description of the estimated quantity, worded as the start of a sentence."""

    def unit(self, model: Model) -> str:
        """Return the unit of the estimate and of the limit."""
        return ""

    @abstractmethod
    def answer(self, problem: Problem, solve: Solver, rng: Generator) -> Answer:
        """Answer the question by running the method with `solve`, within the problem's budget.

        `solve(problem, rng)` runs the user's method and validates it. It returns a
        `WeightedSample`, or an `Answer` with the goal's estimate. To solve for several goals, give
        each a share of the calls, as in `solve(problem.aiming(goal).within(calls), rng)`. The host
        keeps the checks and warnings of every run, so a question need not pass them on and cannot
        drop them.
        """

    def envelope(self, answers: Sequence[Answer], points: Array) -> Answer | None:
        """Combine the answers at several parameter values into one that holds for all of them.

        A question whose answer is a region defines this in order to accept ranges and fits. The
        default is None, for a single number, whose worst case the host searches for.

        Each row of `points` has the parameter values of one answer, scaled to run from -1 to 1.

        Each region is a GeoJSON geometry in the `geometry` field of a level. Without this method,
        such a question is refused with ranges or fits, since the largest region need not contain
        the others.
        """
        return None

    def adds_up(self, model: Model) -> bool | None:
        """Return whether the estimate adds up over the outcomes that one sample stands for.

        If it does, the host multiplies it by `Model.outcomes`. The default is None, for unknown.

        Return True only for an answer that is in proportion to that number, such as an expected
        cost. For any other, allow for `model.outcomes` in `goal` or `answer`, and return False. A
        question with a floor must always do so, since a multiplied answer is only an upper bound.
        If a question does neither, and its answer is not simply its goal's probability, the check
        `outcomes` fails for a model with several outcomes.
        """
        return None

    def _outcomes(self, model: Model) -> float:
        """Return the number of outcomes that one sample stands for in this question."""
        return model.outcomes

    def per_outcome(self, outcomes: float) -> Self:
        """Return the question to ask about one outcome, if a sample stands for `outcomes`."""
        return self

    def for_all(self, answer: Answer, outcomes: float) -> Answer:
        """Convert the answer to the `per_outcome` question into the answer for all outcomes."""
        return answer

    def imprecise(self, estimates: Iterable[Estimate]) -> list[Notice]:
        """Return a warning if any of the estimates is less precise than `precision` asks."""
        if self.precision is None:
            return []
        width = max(estimate.relative_half_width for estimate in estimates)
        if width <= self.precision:
            return []
        reached = "no useful precision"
        if width < MAX_QUOTED_HALF_WIDTH:
            reached = f"a precision of ±{100 * width:.3g}%"
        message = (
            f"The budget ran out with {reached}, but ±{100 * self.precision:.3g}% was requested. "
            "Raise the budget."
        )
        return [Notice("precision-not-reached", message)]


class SingleRun(Question):
    """A question that one run of a method answers."""

    def answer(self, problem: Problem, solve: Solver, rng: Generator) -> Answer:
        solution = solve(problem, rng)
        answer = solution if isinstance(solution, Answer) else self.read(problem, solution)
        if isinstance(solution, WeightedSample) and solution.is_certain:
            answer = replace(answer, confidence=1.0)
        levels = [Estimate(level.estimate, *level.interval) for level in answer.levels or ()]
        return replace(
            answer, notices=[*answer.notices, *self.imprecise([answer.estimate, *levels])]
        )

    @abstractmethod
    def read(self, problem: Problem, sample: WeightedSample) -> Answer:
        """Compute the answer from the method's weighted sample."""


def output_name(model: Model, output: str | None) -> str:
    """Return the name by which to refer to an output in text.

    If `output` is None, this is the name of the model's only output. It is "the output" if there
    is no such name, or if that name is the default, "value", and has no label.
    """
    if output:
        return output
    labelled = model.inputs.glossary.quantities
    outputs = model.outputs or [
        name for name in labelled if name.partition("[")[0] not in model.inputs.sizes
    ]
    informative = [name for name in outputs if name in labelled or name != "value"]
    return informative[0] if len(informative) == 1 else "the output"


def check_outputs(model: Model, names: Iterable[str | None]) -> None:
    """Reject an unknown output before any call is made, if the model lists its outputs."""
    if not model.outputs:
        return
    for name in names:
        select(dict.fromkeys(model.outputs, np.empty(0)), name)
