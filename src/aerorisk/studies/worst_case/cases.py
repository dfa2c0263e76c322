"""One question's calls, shared among the cases of a scenario."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.random import Generator

from ...core.calls import Calls, unscored
from ...core.evaluator import Evaluator, Progress
from ...core.inputs import Inputs
from ...core.numerics import Array
from ...core.problem import Problem
from ...core.results import Estimate, Result
from ...execution.runner import BatchRunner
from ...questions import Question
from ...reading.errors import located
from ...scenario.answer import Answered, answer
from ...scenario.build import BuiltScenario
from ...scenario.load import Scenario, Task
from ...search.budget import MAX_SEARCH_SHARE

Key = tuple[float, ...]

# A run that only ranks a case takes this share of the budget. Of a small one it takes up to the
# second share, for the calls that a surrogate needs.
PILOT_SHARE, SMALL_PILOT_SHARE, SMALL_PILOT = 0.05, 0.2, 100
PILOT_PRECISION = 0.03
KEPT_MODELS = 40


class OutOfCallsError(Exception):
    pass


@dataclass(frozen=True)
class Run:
    point: Array
    answered: Answered
    budget: int
    final: bool

    @property
    def result(self) -> Result:
        return self.answered.result

    @property
    def estimate(self) -> Estimate:
        return Estimate(self.result.estimate, *self.result.interval)


@dataclass
class Cases:
    scenario: Scenario
    task: Task
    rng: Generator
    runner: BatchRunner
    progress: Progress | None
    ask: Callable[[BuiltScenario], Question]
    """The question as it stands in a case."""
    calls: int = 0
    kept: int = 0
    """Calls that the search must leave."""
    runs: list[Run] = field(default_factory=list)
    tried: set[Key] = field(default_factory=set)
    _built: dict[Key, BuiltScenario] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._pilot_seed = self.rng.integers(2**63)
        self.origin = np.zeros(self.scenario.unknowns.size)
        self._built[self.key(self.origin)] = self.scenario.built

    @property
    def remaining(self) -> int:
        return max(self.task.budget - self.kept - self.calls, 0)

    @property
    def least(self) -> int:
        """The calls of the smallest run that can be validated."""
        return max(int(self.task.estimator.least_budget / (1 - MAX_SEARCH_SHARE)) + 1, 10)

    @property
    def pilot(self) -> int:
        budget = self.task.budget
        small = min(SMALL_PILOT_SHARE * budget, SMALL_PILOT)
        return int(max(PILOT_SHARE * budget, small, self.task.estimator.least_budget, 10))

    def key(self, point: Array) -> Key:
        return tuple(self.scenario.unknowns.values(point).values())

    def built(self, point: Array) -> BuiltScenario:
        if (key := self.key(point)) in self._built:
            return self._built[key]
        with located(self.place(point)):
            built = self.scenario.rebuild(self.scenario.unknowns.document(point))
        if len(self._built) < KEPT_MODELS:
            self._built[key] = built
        return built

    def place(self, point: Array) -> str:
        return f"with {Inputs.sentence(self.scenario.unknowns.values(point), 20)}"

    def run(self, point: Array, budget: int, final: bool = False) -> Run:
        """Pilots share their random numbers, so that chance ranks them as little as it can."""
        for each in self.runs if not final else ():
            if self.key(each.point) == self.key(point):
                return each
        if budget > self.remaining:
            raise OutOfCallsError
        built, scenario, spent = self.built(point), self.scenario, self.calls
        question = self.ask(built)
        if question.precision and not final:
            rough = max(question.precision, PILOT_PRECISION)
            question = question.model_copy(update={"precision": rough})
        shared, size = built.same_function(scenario.built), built.model.inputs.dimension
        calls = scenario.calls if shared else Calls(unscored(np.empty((0, size)), {}))
        # A case may have taken its data from the middle one, and not the warnings on it.
        own = {each.code for each in built.notices}
        remarks = [
            each for each in scenario.notices if each.code not in own or each in scenario.remarks
        ]
        with located(self.place(point)):
            answered = answer(
                replace(scenario, built=built, calls=calls, remarks=remarks),
                replace(self.task, question=question, budget=budget),
                self.rng.spawn(1)[0] if final else np.random.default_rng(self._pilot_seed),
                self.runner_of(point),
                lambda done, _: self._show(spent + done),
            )
        self.calls += answered.result.calls
        self.runs.append(Run(point, answered, budget, final))
        return self.runs[-1]

    def margins(self, point: Array, points: Array, like: Run, failure: float) -> Array:
        """How far these points lie in a case's event, or beyond the quantile of the run `like`."""
        if len(points) > self.remaining:
            raise OutOfCallsError
        built, other = self.built(point), like.answered.goal
        goal = self.ask(built).goal(built.model)
        if goal.event and other.event:
            goal.event.scale_like(other.event)
        evaluator = Evaluator(built.model, len(points), built.keys.invalid, self.runner_of(point))
        with located(self.place(point)):
            scores = Problem(evaluator, goal).probe(points, failure).scores
        self.calls += len(points)
        self._show(self.calls)
        self.tried.add(self.key(point))
        return scores - (goal.event.threshold if goal.event else level(like))

    def runner_of(self, point: Array) -> BatchRunner:
        return replace(self.runner, case=repr(self.scenario.unknowns.values(point)).encode())

    def _show(self, calls: int) -> None:
        if self.progress:
            self.progress(calls, self.task.budget)


def level(run: Run) -> float:
    """The score beyond which a run's event, or the tail of its quantile, lies."""
    goal = run.answered.goal
    return goal.event.threshold if goal.event else (goal.sign or 1) * run.result.estimate
