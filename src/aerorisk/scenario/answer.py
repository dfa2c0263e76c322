"""One run of one method, from its budget to its result."""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cache

from numpy.random import Generator
from threadpoolctl import ThreadpoolController

from ..core.evaluator import Evaluator, Progress, Runner
from ..core.goal import Goal
from ..core.model import Model, Outputs
from ..core.numerics import Array
from ..core.problem import Problem
from ..core.results import Answer, Result, ResultWarning, judge, plain
from ..core.sample import WeightedSample
from ..validation import Validated, confirm_structure
from .load import Scenario, Task, plan
from .sensitivity import sensitivity

_thread_pools = cache(ThreadpoolController)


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
        return sensitivity(self.model.inputs, counted, self.result, turns)


def one_thread() -> AbstractContextManager[object]:
    """BLAS rounds differently on different numbers of threads, and a result must not."""
    limited: AbstractContextManager[object] = _thread_pools().limit(limits=1, user_api="blas")
    return limited


def answer(
    scenario: Scenario, task: Task, rng: Generator, runner: Runner, progress: Progress | None
) -> Answered:
    model, asked = scenario.model, task.question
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
