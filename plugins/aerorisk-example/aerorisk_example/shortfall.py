"""A question: by how much does an output fall short of a required value, on average?"""

import numpy as np
from numpy.random import Generator

from aerorisk import Answer, Array, Batch, Bound, Goal, Model, Problem, Question, Solver


class ShortfallGoal(Goal):
    """The mean of the margin by which a bound is violated, which is zero where it is not."""

    def __init__(self, bound: Bound) -> None:
        self.score = bound.margin
        self.threshold = 0.0

    def terms(self, batch: Batch) -> tuple[Array, Array]:
        return np.maximum(batch.scores, 0), batch.scores > 0


class ExpectedShortfall(Question):
    """The mean of max(required - output, 0), such as the load cycles that a panel lacks."""

    output: str | None = None
    required: float

    def goal(self, model: Model) -> Goal:
        return ShortfallGoal(Bound(self.output, self.required, above=False))

    def subject(self, model: Model) -> str:
        return f"The expected shortfall of {self.output or 'the output'} below {self.required:g}"

    def adds_up(self, model: Model) -> bool:
        return True

    def answer(self, problem: Problem, solve: Solver, rng: Generator) -> Answer:
        outcome = solve(problem, rng)
        if isinstance(outcome, Answer):
            return outcome
        return Answer(problem.goal.estimates(outcome)[0])
