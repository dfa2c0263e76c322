"""One run of one method, from its budget to its result."""

from dataclasses import dataclass
from typing import Any

from numpy.random import Generator

from ..core.evaluator import Evaluator, Progress, Runner
from ..core.goal import Goal
from ..core.model import Model, Outputs
from ..core.numerics import Array
from ..core.problem import Problem
from ..core.results import Answer, Result, ResultWarning, judge, plain
from ..core.sample import WeightedSample
from ..questions.base import Question, named
from ..validation import Validated, confirm_structure
from .load import Scenario, Task, plan
from .sensitivity import sensitivity


@dataclass(frozen=True)
class Answered:
    result: Result
    model: Model
    goal: Goal
    sample: WeightedSample | None
    """The method's last, if it gives any."""

    def with_sensitivity(self, turns: bool = True) -> Result:
        """With `turns`, also the values at which the verdict would change."""
        event, sample = self.goal.event, self.sample
        if not (event and sample and self.result.estimate > 0):
            return self.result
        counted = sample[event.holds(sample) & (sample.weights > 0)]
        # With no hit in the sample, the estimate is a count of the first plain draws.
        if not len(counted):
            return self.result
        return sensitivity(self.model.inputs, counted, self.result, turns)


def _words(question: Question, model: Model) -> dict[str, Any]:
    """What a reader of the result needs to speak of it without the scenario."""
    words = {"subject": question.subject(model), "unit": question.unit(model)}
    output = named(model, getattr(question, "output", None))
    return words | {"output": output, "labels": model.inputs.glossary.record()}


def answer(
    scenario: Scenario, task: Task, rng: Generator, runner: Runner, progress: Progress | None
) -> Answered:
    model, asked = task.estimator.prepared(scenario.model), task.question
    question = asked if model.outcomes == 1 else asked.per_outcome(model.outcomes)
    samples: list[WeightedSample | None] = [None]

    def recorded(called: Model, x: Array) -> Outputs:
        scenario.calls.add(x, outputs := runner(called, x))
        return outputs

    evaluator = Evaluator(model, task.budget, scenario.invalid, recorded, progress)
    problem = Problem(evaluator, question.goal(model), question.precision, earlier=scenario.calls)
    checks = []
    if protocol := task.estimator.structure(model, problem.goal):
        holds, check = confirm_structure(problem, protocol, rng)
        checks.append(check)
        if not holds:
            task = plan(question.model_copy(update={"budget": task.budget}), model, [protocol])
    validated = Validated(task.estimator, question.limit, checks)

    def solve(part: Problem, rng: Generator) -> WeightedSample | Answer:
        found = validated(part, rng)
        samples[0] = found if isinstance(found, WeightedSample) else None
        return found

    found = question.answer(problem, solve, rng)
    found, question = found if model.outcomes == 1 else asked.for_all(found, model.outcomes), asked
    notices = [*found.notices, *evaluator.notices(), *scenario.notices]
    notices += model.doubts(question.model_dump() | {"method": task.method}, found.estimate)
    reliable = not any(notice.unreliable for notice in notices)
    details = {**model.details, **found.details}
    details |= _words(asked, model)
    if notes := [*found.details.get("notes", ()), *model.details.get("notes", ())]:
        details["notes"] = notes
    if evaluator.failed:
        details["invalid"] = {"calls": evaluator.failed, "first": evaluator.failures}
    estimate, method = found.estimate, task.method
    if question.method == "auto" and "gave_way_to" in details:
        # The user did not ask for the method that was tried first.
        method, notices = details["gave_way_to"], [n for n in notices if n.code != "gave-way"]
    result = Result(
        name=question.name,
        kind=question.kind,
        method=method,
        calls=evaluator.calls,
        estimate=float(estimate.value),
        interval=(float(estimate.low), float(estimate.high)),
        confidence=found.confidence,
        reliable=reliable,
        limit=question.limit,
        verdict=judge(estimate, question.limit, reliable, question.limit_is_floor),
        warnings=[ResultWarning(notice.code, notice.message) for notice in notices],
        details=plain(details),
        levels=None if found.levels is None else list(found.levels),
    )
    return Answered(result, model, problem.goal, samples[0])
