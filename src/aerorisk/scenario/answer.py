"""Answering one question in one case: the method's runs, all checks, and the result."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from numpy.random import Generator

from ..core import confidence
from ..core.check import Check, checks_in_details
from ..core.evaluator import Evaluator, Progress, Runner
from ..core.goal import Goal
from ..core.model import Model
from ..core.problem import Problem
from ..core.results import Answer, Fallback, Result
from ..core.sample import WeightedSample
from ..core.stratified_sample import StratifiedSample
from ..core.verdict import Evidence, Requirement, decide
from ..estimators.monte_carlo import MonteCarlo
from ..questions import Probability, Quantile
from ..questions.base import Question, output_name
from ..questions.outcomes import ask_per_outcome, scale_to_all_outcomes
from ..questions.sobol import Sobol
from ..reading.errors import RiskError, short_repr
from ..search.budget import MAX_SEARCH_SHARE
from ..validation.earlier_calls import confirm_table
from ..validation.failed_calls import favoured_failures
from ..validation.structure import confirm_structure
from .finished_runs import answer_from_runs
from .load import Scenario, Task, plan
from .plugin_checks import Run, calls_wanted, run_plugin_checks
from .registry import registry
from .sensitivity import add_sensitivity
from .solver import ValidatedSolver, at_level
from .stochastic import PLAIN_SAMPLING_ADVICE, RecordingRunner, detect_noise


@dataclass(frozen=True)
class Answered:
    """An answer with its evidence. Studies may change the one and add to the other."""

    question: Question
    method: str
    calls: int
    answer: Answer
    evidence: Evidence
    assumptions: Evidence
    """The part of the evidence that concerns the model and its files, and not the sampling."""
    model: Model
    goal: Goal
    """The question's goal if the answer is that goal's estimate, and otherwise an empty goal."""
    sample: WeightedSample | None
    """The method's last sample, if it gave one."""
    missed_the_event: bool
    """Whether no point of that sample contributes to the answer."""

    @cached_property
    def result(self) -> Result:
        question = self.question
        requirement = Requirement(question.limit, question.limit_is_floor)
        return decide(
            question.name,
            question.kind,
            self.method,
            self.calls,
            self.answer,
            requirement,
            self.evidence,
        )

    def with_sensitivity(self, turning_points: bool = True) -> Result:
        """Return the result with a probability's sensitivity to the inputs' parameters.

        With `turning_points`, it also has the values at which the verdict would change.
        """
        event, sample = self.goal.event, self.sample
        if not (event and sample and self.result.estimate > 0) or self.model._is_table:
            return self.result
        # If most of the probability may lie outside the sample, its trends say nothing.
        if isinstance(sample, StratifiedSample) and sample.unvisited > self.result.estimate:
            return self.result
        failures = sample[event.holds(sample) & (sample.weights > 0)]
        # With no failure point in the sample, the estimate is a count of the first plain samples.
        if not len(failures):
            return self.result
        turning_points &= not self.question.limit_is_floor
        return add_sensitivity(self.model.inputs, failures, self.result, turning_points)


def answer(
    scenario: Scenario, task: Task, rng: Generator, runner: Runner, progress: Progress | None
) -> Answered:
    """Answer the task's question within its budget, and collect all evidence on the answer."""
    with confidence.requesting(task.question._confidence):
        return _answer(scenario, task, rng, runner, progress)


def _answer(
    scenario: Scenario, task: Task, rng: Generator, runner: Runner, progress: Progress | None
) -> Answered:
    model = task.estimator.prepared(scenario.model)
    has_outcomes = task.question._outcomes(model) != 1
    question = ask_per_outcome(task.question, model) if has_outcomes else task.question
    recording_runner = RecordingRunner(runner, scenario.calls)
    calling: Runner = recording_runner
    if scenario.campaign and isinstance(task.estimator, MonteCarlo):
        calling = scenario.campaign.through(recording_runner)
    evaluator = Evaluator(model, task.budget, question._policy(scenario.invalid), calling, progress)
    evaluator.stated_policy = scenario.invalid
    # A method measures its precision on a standard interval.
    precision = question.precision and question.precision / confidence.requested().widening
    problem = Problem(evaluator, question.goal(model), precision, earlier=scenario.calls)
    evidence = Evidence().with_notices(detect_noise(problem, task, recording_runner, rng))

    evidence = evidence.with_notices(confirm_table(problem, task.least_budget))

    def replanned(refuted: list[type]) -> Task:
        with_budget = question.model_copy(update={"budget": task.budget})
        new = plan(with_budget, model, refuted, is_stochastic=problem.is_stochastic)
        return replace(new, question=task.question)

    if problem.is_stochastic and task.estimator.needs_deterministic_model:
        task = replanned([])
    if protocol := task.estimator.structure(model, problem.goal):
        confirmed, check = confirm_structure(problem, protocol, rng)
        evidence = evidence.with_checks([check])
        if not confirmed:
            task = replanned([protocol])

    # Under a floor on anything but a lower tail, a missed region could only help.
    is_guarded = not question.limit_is_floor or (
        problem.goal.exceedances and problem.goal.sign == -1
    )
    limit = question.limit if is_guarded else None
    solver = ValidatedSolver(task.estimator, limit, evidence, regions=list(task.known_regions))
    found = _ask(question, _without_calls_for_checks(problem, task), solver, rng)
    reports_goal = _reports_goal(question, solver, problem.goal, found)
    if has_outcomes:
        is_probability = reports_goal and solver.gave_probability()
        found = scale_to_all_outcomes(task.question, model, found, is_probability)

    evidence = _with_question_and_model(solver.evidence, found, model)
    evidence = evidence.with_notices(task.question._requirement_notices(model))
    verdict = Requirement(question.limit, question.limit_is_floor).compare(found.estimate)
    failures_help = (evaluator.invalid == "no-event") == bool(is_guarded)
    if evaluator.failed and failures_help and verdict == "pass":
        doubt = favoured_failures(problem, question._floor is not None)
        evidence = evidence.with_notices([doubt] if doubt else [])
    missed_the_event = solver.missed_the_event()
    if missed_the_event and found.confidence < 1 and not found.estimate.low < found.estimate.high:
        finding = "No point of the sample contributes to the answer, yet its interval has no width."
        check = Check("effective-points", False, finding, "no-event", "Raise the budget.")
        evidence = evidence.with_checks([check])

    is_doubted = any(notice.unreliable for notice in evidence.notices)
    if is_doubted and problem.is_stochastic and not task.estimator.guarantee(model, problem.goal):
        evidence = evidence.with_notices([PLAIN_SAMPLING_ADVICE])

    run = Run(problem, task.question, task.method, found, solver.sample, rng.spawn(1)[0])
    asked = task.question.model_dump() | {"method": task.method}
    assumptions = Evidence().with_notices(scenario.notices)
    assumptions = assumptions.with_checks(run_plugin_checks(registry().checks(), run))
    assumptions = assumptions.with_notices(model.doubts(asked, found.estimate))
    evidence = evidence.with_notices(evaluator.notices()) + assumptions

    method, evidence = _method_that_answered(task, evidence)
    found = replace(found, details=_details(found, task.question, model, evaluator))
    return Answered(
        question=task.question,
        method=method,
        calls=evaluator.calls,
        answer=found,
        evidence=evidence,
        assumptions=assumptions,
        model=model,
        goal=problem.goal if reports_goal else Goal(),
        sample=solver.sample,
        missed_the_event=missed_the_event,
    )


def _ask(question: Question, problem: Problem, solver: ValidatedSolver, rng: Generator) -> Answer:
    """Return the question's answer, with its intervals at the confidence level that it asks for.

    A plugin's question may compute an interval of its own, which is a standard one. It is
    therefore asked at the standard level, and its answer is widened if necessary.
    """
    wanted = confidence.requested()
    is_built_in = type(question).answer.__module__.startswith("aerorisk.")
    with confidence.computing_at(wanted if is_built_in else confidence.STANDARD):
        if problem.model._is_table:
            found = answer_from_runs(question, problem, solver, rng)
        else:
            found = question.answer(problem, solver, rng)
    if not isinstance(found, Answer):
        raise RiskError(f"the question returned {short_repr(found)} in place of an aerorisk.Answer")
    if found.confidence == 1 or wanted == confidence.STANDARD:
        return found
    if not is_built_in:
        found = at_level(
            found, wanted, solver.gave(problem.goal, found) and solver.gave_probability()
        )
    return replace(found, confidence=wanted.level)


def _reports_goal(question: Question, solver: ValidatedSolver, goal: Goal, found: Answer) -> bool:
    """Return whether the answer is the goal's own estimate, which a conditional one is not."""
    if isinstance(question, Probability):
        return question.given is None
    if isinstance(question, Sobol):
        return False
    return isinstance(question, Quantile) or solver.gave(goal, found)


def _without_calls_for_checks(problem: Problem, task: Task) -> Problem:
    """Return the problem without the calls that the plugins' checks ask for.

    They get no larger a share than the search does, and nothing of the method's least budget.
    """
    wanted = calls_wanted(registry().checks(), problem.model, task.question, task.method)
    spare = problem.remaining - task.least_budget / (1 - MAX_SEARCH_SHARE)
    granted = max(min(wanted, MAX_SEARCH_SHARE * problem.remaining, spare), 0)
    return problem.within(problem.remaining - int(granted))


def _with_question_and_model(evidence: Evidence, found: Answer, model: Model) -> Evidence:
    """Add the checks and warnings that the question and the model bring themselves.

    A question usually passes on those of the method as well, and they are not added twice.
    """
    known = [check.to_dict() for check in evidence.checks]
    reported = [*found.checks, *checks_in_details(found.details), *checks_in_details(model.details)]
    new = [check for check in reported if check.to_dict() not in known]
    # The question's own warnings come first, since they explain the answer best.
    return (Evidence().with_notices(found.notices) + evidence).with_checks(new)


def _method_that_answered(task: Task, evidence: Evidence) -> tuple[str, Evidence]:
    """Return the name to report. If `auto` chose a method that fell back, no warning is needed."""
    fallbacks = [notice for notice in evidence.notices if isinstance(notice, Fallback)]
    if task.question.method != "auto" or not fallbacks:
        return task.method, evidence
    others = tuple(notice for notice in evidence.notices if notice not in fallbacks)
    return fallbacks[-1].method, replace(evidence, notices=others)


def _details(
    found: Answer, question: Question, model: Model, evaluator: Evaluator
) -> dict[str, Any]:
    """Return the details, with the words that a reader needs without the scenario at hand."""
    details = {
        **model.details,
        **found.details,
        **question._requirement_details,
        "subject": question.subject(model),
        "unit": question.unit(model),
        "output": output_name(model, getattr(question, "output", None)),
        "labels": model.inputs.glossary.record(),
    }
    if notes := [*found.details.get("notes", ()), *model.details.get("notes", ())]:
        details["notes"] = notes
    if evaluator.failed:
        details["invalid"] = {"calls": evaluator.failed, "first": evaluator.failures}
    return details
