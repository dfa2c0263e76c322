"""What all questions share."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.random import Generator
from pydantic import Field, model_validator

from ..core.goal import Bound, Goal, select
from ..core.model import Model
from ..core.problem import MAX_BUDGET, Problem, Solver
from ..core.results import Answer, Estimate, Notice
from ..core.sample import WeightedSample
from ..reading.errors import InputError
from ..reading.settings import Settings, Share


class Condition(Settings):
    """An output strictly above, or strictly below, a threshold."""

    output: str | None = None
    above: float | None = None
    below: float | None = None

    @model_validator(mode="after")
    def _one_side(self) -> Self:
        if (self.above is None) == (self.below is None):
            raise InputError("give exactly one of above and below; a band is two conditions in all")
        return self

    def bound(self, model: Model) -> Bound:
        check_outputs(model, [self.output])
        if self.above is not None:
            return Bound(self.output, self.above)
        assert self.below is not None
        return Bound(self.output, self.below, above=False)


class Question(Settings):
    """One `[[question]]` of a scenario. Its fields are its keys."""

    name: str = ""
    kind: str = "probability"
    limit: float | None = None
    method: str = "auto"
    budget: int | None = Field(None, ge=1, le=MAX_BUDGET)
    precision: Share | None = None
    options: dict[str, Any] = Field(default_factory=dict)

    @property
    def limit_is_floor(self) -> bool:
        return False

    @abstractmethod
    def goal(self, model: Model) -> Goal:
        """A fresh goal, after checking the question against the model."""

    @abstractmethod
    def subject(self, model: Model) -> str:
        """What the estimate is of, as the start of a sentence."""

    def unit(self, model: Model) -> str:
        """Of the estimate and the limit."""
        return ""

    @abstractmethod
    def answer(self, problem: Problem, solve: Solver, rng: Generator) -> Answer:
        """Spend the problem's calls through the solver."""

    def envelope(self, answers: Sequence[Answer]) -> Answer | None:
        """Combine the answers at several parameter values into one that holds for all of them.

        A question whose answer is a region defines this in order to accept ranges and fits. The
        default is None, for a single number, whose worst case the host searches for.
        """
        return None

    def adds_up(self, model: Model) -> bool | None:
        """Return whether the estimate adds up over the outcomes that one sample stands for.

        If it does, the host multiplies it by `Model.outcomes`. The default is None, for unknown.
        """
        return None

    def per_outcome(self, outcomes: float) -> Self:
        """The question to ask of one sample, where a sample stands for so many outcomes."""
        return self

    def for_all(self, answer: Answer, outcomes: float) -> Answer:
        """From the answer to that question, the answer to this one."""
        return answer

    def imprecise(self, estimates: Iterable[Estimate]) -> list[Notice]:
        if self.precision is None:
            return []
        width = max(estimate.relative_half_width for estimate in estimates)
        if width <= self.precision:
            return []
        reached = f"±{width:.2%}" if width < 10 else "no useful precision"
        message = (
            f"The budget ended at {reached}, short of the precision of ±{self.precision:.2%}. "
            "Raise the budget."
        )
        return [Notice("precision-not-reached", message)]


class SingleRun(Question):
    """A question that one run of a method answers."""

    def answer(self, problem: Problem, solve: Solver, rng: Generator) -> Answer:
        found = solve(problem, rng)
        answer = found if isinstance(found, Answer) else self.read(problem, found)
        levels = [Estimate(each.estimate, *each.interval) for each in answer.levels or ()]
        return replace(
            answer, notices=[*answer.notices, *self.imprecise([answer.estimate, *levels])]
        )

    @abstractmethod
    def read(self, problem: Problem, sample: WeightedSample) -> Answer:
        """The answer that a sample gives."""


def named(model: Model, output: str | None) -> str:
    """The output that is meant. Where none is named, that is the model's only one."""
    labelled = model.inputs.glossary.quantities
    known = model.outputs or [k for k in labelled if k.partition("[")[0] not in model.inputs.sizes]
    telling = [name for name in known if name in labelled or name != "value"]
    return output or (telling[0] if len(telling) == 1 else "the output")


def check_outputs(model: Model, names: Iterable[str | None]) -> None:
    """Refuse a wrong output before any call is spent, when the model lists its outputs."""
    for name in names if model.outputs else ():
        select(dict.fromkeys(model.outputs, np.empty(0)), name)
