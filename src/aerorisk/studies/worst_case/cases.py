"""Running one question at many parameter values, within a single budget.

A case is one set of values of the epistemic parameters. It is identified by a point, which has one
coordinate from -1 to 1 for each parameter.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.random import Generator

from ...core.calls import CallRecord, unscored_batch
from ...core.evaluator import Evaluator, Progress
from ...core.inputs import Inputs
from ...core.numerics import Array
from ...core.problem import Problem
from ...core.results import Estimate, Result
from ...core.verdict import Evidence, Stage
from ...execution.runner import BatchRunner
from ...questions import Question
from ...reading.errors import located
from ...scenario.answer import Answered, answer
from ...scenario.build import BuiltScenario
from ...scenario.load import Scenario, Task
from ...search.budget import MAX_SEARCH_SHARE

# The parameter values of a case. Different points can have the same values, as when a range is
# rounded to integers.
CaseKey = tuple[float, ...]

# A pilot run, which only ranks a case, takes this share of the budget.
PILOT_SHARE = 0.05
# If the budget is small, a pilot run takes up to this larger share in order to reach the number of
# calls that a surrogate needs.
MAX_PILOT_SHARE = 0.2
SURROGATE_PILOT_CALLS = 100
# No run has fewer calls than this.
MIN_RUN_CALLS = 10
# A pilot run does not aim for a smaller relative half-width than this.
PILOT_PRECISION = 0.03
# The built scenarios of this many cases are cached.
MAX_CACHED_SCENARIOS = 40


class OutOfCallsError(Exception):
    """The calls that remain are too few for the next step of a search."""


@dataclass(frozen=True)
class CaseRun:
    """One run of the method at one set of parameter values."""

    point: Array
    answered: Answered
    budget: int
    final: bool
    """Whether this is a final run, with its own random numbers, and not a pilot run."""

    @property
    def result(self) -> Result:
        return self.answered.result

    @property
    def estimate(self) -> Estimate:
        return Estimate(self.result.estimate, *self.result.interval)

    @property
    def threshold(self) -> float:
        """The score above which the event, or the tail beyond the quantile, lies."""
        goal = self.answered.goal
        return goal.event.threshold if goal.event else (goal.sign or 1) * self.result.estimate

    @property
    def tail_probability(self) -> float:
        """The probability of a score above `threshold`."""
        goal = self.answered.goal
        return self.result.estimate if goal.event else min(goal.exceedances)


@dataclass
class CaseRunner:
    """Runs one question in any case, and counts all of the calls against the question's budget."""

    scenario: Scenario
    task: Task
    rng: Generator
    runner: BatchRunner
    progress: Progress | None
    question_in: Callable[[BuiltScenario], Question]
    """Returns the question to ask in the scenario of a case."""
    calls: int = 0
    """The calls made so far."""
    reserved: int = 0
    """The calls that are set aside for later runs."""
    runs: list[CaseRun] = field(default_factory=list)
    probed: set[CaseKey] = field(default_factory=set)
    """The cases in which the model was evaluated at a few samples by `margins`."""
    outcomes: dict[CaseKey, float] = field(default_factory=dict)
    """The number of outcomes that a sample stands for in each of those cases."""
    _cache: dict[CaseKey, BuiltScenario] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._pilot_seed = self.rng.integers(2**63)
        self.origin = np.zeros(self.scenario.epistemic.size)
        self._cache[self.key(self.origin)] = self.scenario.built

    @property
    def remaining(self) -> int:
        """The calls that have been neither made nor reserved."""
        return max(self.task.budget - self.reserved - self.calls, 0)

    @property
    def min_calls(self) -> int:
        """The budget of the smallest run that can be validated."""
        with_validation = self.task.least_budget / (1 - MAX_SEARCH_SHARE)
        return max(int(with_validation) + 1, MIN_RUN_CALLS)

    @property
    def pilot_calls(self) -> int:
        """The budget of a pilot run."""
        budget = self.task.budget
        for_surrogate = min(MAX_PILOT_SHARE * budget, SURROGATE_PILOT_CALLS)
        for_method = self.task.least_budget
        return int(max(PILOT_SHARE * budget, for_surrogate, for_method, MIN_RUN_CALLS))

    def key(self, point: Array) -> CaseKey:
        return tuple(self.scenario.epistemic.values(point).values())

    def build(self, point: Array) -> BuiltScenario:
        """Return the scenario with the parameter values at `point`."""
        key = self.key(point)
        if key in self._cache:
            return self._cache[key]
        with located(self.describe(point)):
            built = self.scenario.rebuild(self.scenario.epistemic.document(point))
        if len(self._cache) < MAX_CACHED_SCENARIOS:
            self._cache[key] = built
        return built

    def describe(self, point: Array) -> str:
        """Return the parameter values at `point` as a phrase for messages."""
        return f"with {Inputs.sentence(self.scenario.epistemic.values(point), 20)}"

    def run(self, point: Array, budget: int, final: bool = False) -> CaseRun:
        """Answer the question at `point`. No pilot run is made in a case that has been run before.

        Pilot runs use common random numbers, so that sampling error affects their ranking as
        little as possible.
        """
        if not final:
            for run in self.runs:
                if self.key(run.point) == self.key(point):
                    return run
        if budget > self.remaining:
            raise OutOfCallsError

        built = self.build(point)
        question = self.question_in(built)
        if question.precision and not final:
            precision = max(question.precision, PILOT_PRECISION)
            question = question.model_copy(update={"precision": precision})
        scenario = self._scenario_of(built)
        calls_before = self.calls
        with located(self.describe(point)):
            answered = answer(
                scenario,
                replace(self.task, question=question, budget=budget),
                self.rng.spawn(1)[0] if final else np.random.default_rng(self._pilot_seed),
                self.runner_at(point),
                lambda done, _: self._report_progress(calls_before + done),
            )
        self.calls += answered.result.calls
        self.runs.append(CaseRun(point, answered, budget, final))
        return self.runs[-1]

    def margins(
        self, point: Array, samples: Array, reference: CaseRun, failed_score: float
    ) -> Array:
        """Return how far the scores of `samples` exceed the threshold in the case at `point`.

        For a quantile, the threshold is the quantile that the `reference` run estimated. A failed
        call that would otherwise stop the run gets `failed_score`.
        """
        if len(samples) > self.remaining:
            raise OutOfCallsError
        built = self.build(point)
        goal = self.question_in(built).goal(built.model)
        reference_event = reference.answered.goal.event
        if goal.event and reference_event:
            goal.event.scale_like(reference_event)
        evaluator = Evaluator(built.model, len(samples), built.keys.invalid, self.runner_at(point))
        with located(self.describe(point)):
            scores = Problem(evaluator, goal).probe(samples, failed_score).scores
        self.calls += len(samples)
        self._report_progress(self.calls)
        self.probed.add(self.key(point))
        self.outcomes[self.key(point)] = built.model.outcomes
        return scores - (goal.event.threshold if goal.event else reference.threshold)

    def failed_assumptions(self, known: Evidence) -> Evidence:
        """Return the failures, not yet `known`, of the model's assumptions in any final run.

        A model that is not valid at some parameter values cannot show that they are no worse.
        """
        evidence = Evidence()
        reported = {notice.code for notice in known.notices if notice.unreliable}
        for run in self.runs:
            assumptions = run.answered.assumptions if run.final else Evidence()
            failed = tuple(check for check in assumptions.checks if not check.passed)
            notices = []
            for notice in assumptions.notices:
                if notice.unreliable and notice.code not in reported:
                    reported.add(notice.code)
                    message = f"In the case {self.describe(run.point)}: {notice.message}"
                    notices.append(replace(notice, message=message))
            evidence += Evidence((Stage(failed),), tuple(notices))
        return evidence

    def runner_at(self, point: Array) -> BatchRunner:
        """Return a runner that journals its calls separately from those of other cases."""
        return replace(
            self.runner, parameter_key=repr(self.scenario.epistemic.values(point)).encode()
        )

    def has_same_inputs(self, run: CaseRun) -> bool:
        """Return whether the model has this run's inputs at both ends of every integer range.

        An integer, such as a chain's number of steps, may change what a sample's coordinates mean.
        """
        ranges = self.scenario.epistemic.ranges
        labels = run.answered.model.inputs.labels
        integer_axes = [axis for axis, span in enumerate(ranges) if span.is_integer]
        ends = np.eye(len(run.point))[integer_axes]
        return all(self.build(end).model.inputs.labels == labels for end in [*ends, *-ends])

    def _scenario_of(self, built: BuiltScenario) -> Scenario:
        """Return the scenario of one case, with the earlier calls and warnings that apply to it."""
        scenario = self.scenario
        calls = scenario.calls
        if not built.same_function(scenario.built):
            calls = CallRecord(unscored_batch(np.empty((0, built.model.inputs.dimension)), {}))
        # A case may reuse data that the midpoint's model read, without repeating the warnings.
        repeated_codes = {notice.code for notice in built.notices}
        remarks = [
            notice
            for notice in scenario.notices
            if notice.code not in repeated_codes or notice in scenario.remarks
        ]
        return replace(scenario, built=built, calls=calls, remarks=remarks)

    def _report_progress(self, calls: int) -> None:
        if self.progress:
            self.progress(calls, self.task.budget)
