"""Running one question at many parameter values, within a single budget.

A case is one set of values of the epistemic parameters. It is identified by a point, which has one
coordinate from -1 to 1 for each parameter.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.random import Generator

from ...core.calls import CallRecord, unscored_batch
from ...core.evaluator import Evaluator, Progress
from ...core.goal import Goal
from ...core.inputs import Inputs
from ...core.numerics import Array
from ...core.problem import Problem
from ...core.results import Estimate, Result
from ...core.sample import Batch
from ...core.verdict import MISSED_REGIONS, Evidence, Stage
from ...distributions.states import discrete_states
from ...execution.call_store import Case
from ...execution.runner import BatchRunner
from ...questions import Expectation, Quantile, Question
from ...reading.errors import RiskError, located
from ...scenario.answer import Answered, answer
from ...scenario.build import BuiltScenario
from ...scenario.load import Scenario, Task
from ...search.budget import MAX_SEARCH_SHARE
from ...search.regions import FailureRegion
from ...validation.repeatability import CODE as NOT_REPEATABLE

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
# A run is told of the known failure regions if it has this many calls, since measuring them in its
# case takes up to a few hundred.
MIN_CALLS_FOR_REGIONS = 1200
# The built scenarios of this many cases are cached.
MAX_CACHED_SCENARIOS = 64
# The log-probability by which a run is ranked if the event did not occur in it.
NO_EVENT_LOG_PROBABILITY = -1000.0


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
    def may_lack_a_mode(self) -> bool:
        """Whether the run failed its check for missed failure regions."""
        checks = self.answered.evidence.checks
        return any(check.name == MISSED_REGIONS and not check.passed for check in checks)

    @cached_property
    def threshold(self) -> float:
        """The score above which the event lies, or the tail of a quantile or of a mean."""
        goal, sample = self.answered.goal, self.answered.sample
        if goal.exceedances:
            return (goal.sign or 1) * self.result.estimate
        if goal.event or not sample:
            return goal.threshold or 0.0
        return goal.edge(sample).score

    @property
    def tail_probability(self) -> float:
        """The probability of a score above `threshold`."""
        goal, sample = self.answered.goal, self.answered.sample
        if goal.exceedances:
            return min(goal.exceedances)
        if goal.event or not sample:
            return self.result.estimate
        return float(sample.weights @ (sample.scores > self.threshold))

    def probability_above(self, threshold: float) -> float:
        """Return the probability of the event, or of a score above `threshold` if there is none."""
        sample = self.answered.sample
        if self.answered.goal.event:
            return self.result.estimate
        return float(sample.weights @ (sample.scores > threshold)) if sample else 1.0

    @property
    def is_repeatable(self) -> bool:
        """Whether the model gave the same outputs when it was called again with the same inputs."""
        return not any(warning.code == NOT_REPEATABLE for warning in self.result.warnings)

    @property
    def rank(self) -> float:
        """The answer, or the log of a probability. A case with no answer ranks as the highest."""
        value, event = self.result.estimate, self.answered.goal.event
        if math.isnan(value):
            return math.inf
        if not event or value:
            return math.log(value) if event else value
        # Runs in which the event did not occur are ranked by how near they came to it.
        sample = self.answered.sample
        margin = sample.scores.max() - event.threshold if sample else 0.0
        return NO_EVENT_LOG_PROBABILITY + float(np.arcsinh(np.clip(margin, -1e9, 0)))

    @property
    def noise(self) -> float:
        """The half-width of `rank`, or zero if the run has no interval."""
        estimate = self.estimate
        half_width = (estimate.high - estimate.low) / 2
        if self.answered.goal.event:
            half_width = estimate.relative_half_width
        has_interval = math.isfinite(half_width) and (estimate.low, estimate.high) != (0, 1)
        return half_width if has_interval else 0.0

    @property
    def answer_scale(self) -> float:
        """The change in `rank` that amounts to a change of the whole answer.

        A plugin's answer may be nearly constant, as a reliability close to 1 is. Its distance from
        the limit is then a better measure than its own size.
        """
        if self.answered.goal.event:
            return 1.0
        scale = float(np.nan_to_num(abs(self.result.estimate)))
        limit = self.result.limit
        if limit is None or isinstance(self.answered.question, Quantile | Expectation):
            return scale
        return min(scale, max(abs(self.result.estimate - limit), self.noise / PILOT_PRECISION))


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
    probed: dict[CaseKey, float] = field(default_factory=dict)
    """For each case in which `margins` was called, the outcomes that one sample stands for."""
    known_regions: Callable[[Array], list[FailureRegion]] | None = None
    """Measures, in any case, the failure regions that the searches have found."""
    _keys: dict[bytes, CaseKey] = field(default_factory=dict)
    _margins: dict[tuple[int, CaseKey], dict[bytes, float]] = field(default_factory=dict)
    _runs_by_key: dict[CaseKey, CaseRun] = field(default_factory=dict)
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
        if (name := point.tobytes()) not in self._keys:
            self._keys[name] = tuple(self.scenario.epistemic.values(point).values())
        return self._keys[name]

    def build(self, point: Array) -> BuiltScenario:
        """Return the scenario with the parameter values at `point`."""
        key = self.key(point)
        if key in self._cache:
            return self._cache[key]
        with self._located_at(point):
            built = self.scenario.rebuild(self.scenario.epistemic.document(point))
        if len(self._cache) >= MAX_CACHED_SCENARIOS:
            del self._cache[next(iter(self._cache))]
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
        if not final and (earlier := self.earlier_run(point)):
            return earlier
        if budget > self.remaining:
            raise OutOfCallsError

        regions, calls_before = [], self.calls
        if self.known_regions and budget >= MIN_CALLS_FOR_REGIONS:
            regions = self.known_regions(point)
        calls = budget - (self.calls - calls_before)

        built = self.build(point)
        question = self.question_in(built)
        if question.precision and not final:
            precision = max(question.precision, PILOT_PRECISION)
            question = question.model_copy(update={"precision": precision})
        scenario = self._scenario_of(built, point)
        calls_before = self.calls
        with self._located_at(point):
            answered = answer(
                scenario,
                replace(self.task, question=question, budget=calls, known_regions=regions),
                self.rng.spawn(1)[0] if final else np.random.default_rng(self._pilot_seed),
                self.runner_at(point),
                lambda done, _: self._report_progress(calls_before + done),
            )
        self.calls += answered.result.calls
        self.runs.append(CaseRun(point, answered, budget, final))
        self._runs_by_key[self.key(point)] = self.runs[-1]
        return self.runs[-1]

    def earlier_run(self, point: Array) -> CaseRun | None:
        return self._runs_by_key.get(self.key(point))

    def margins(
        self, point: Array, samples: Array, reference: CaseRun, threshold: float | None = None
    ) -> Array:
        """Return how far the scores of `samples` exceed the threshold in the case at `point`.

        Unless the question has an event, the threshold is by default that of the `reference` run.
        A failed call that would otherwise stop the run has an infinite margin. No sample is
        evaluated twice.
        """
        known = self._margins.setdefault((id(reference), self.key(point)), {})
        keys = [sample.tobytes() for sample in samples]
        if rows := [row for row, key in enumerate(keys) if key not in known]:
            level = reference.threshold if threshold is None else threshold
            goal = self.goal(point, reference)
            scores = self.probe(point, samples[rows], goal).scores
            new = scores - (goal.event.threshold if goal.event else level)
            known.update(zip([keys[row] for row in rows], new.tolist(), strict=True))
        return np.array([known[key] for key in keys])

    def probe(self, point: Array, samples: Array, goal: Goal) -> Batch:
        """Call the model in one case. A failed call that would stop a run has an infinite score."""
        if len(samples) > self.remaining:
            raise OutOfCallsError
        built = self.build(point)
        policy = self.question_in(built)._policy(built.keys.invalid)
        evaluator = Evaluator(built.model, len(samples), policy, self.runner_at(point))
        with self._located_at(point):
            batch = Problem(evaluator, goal).probe(samples, math.inf)
        self.calls += len(samples)
        self._report_progress(self.calls)
        self.probed[self.key(point)] = built.model.outcomes
        return batch

    def goal(self, point: Array, reference: CaseRun) -> Goal:
        """Return the goal in one case, with its scores on the scale of the `reference` run."""
        built = self.build(point)
        goal = self.question_in(built).goal(built.model)
        if goal.event and (reference_event := reference.answered.goal.event):
            goal.event.scale_like(reference_event)
        return goal

    def failures_count(self) -> bool:
        """Return whether a call has failed in any case, and such calls count as the event."""
        if self.task.question._policy(self.scenario.invalid) != "event":
            return False
        samples = filter(None, (run.answered.sample for run in self.runs))
        return any(np.isposinf(sample.scores).any() for sample in samples) or any(
            math.inf in margins.values() for margins in self._margins.values()
        )

    def outcomes(self, point: Array) -> float:
        return self.probed[self.key(point)]

    def scattered_points(self, base: Array, axes: Sequence[int], count: int) -> list[Array]:
        """Return up to `count` points that differ from `base` along `axes`, each another case.

        Pairs of opposite corners come first, and then a Latin hypercube of interior points. Each
        point moves the parameters of only one fitted input.
        """
        axes = list(axes)
        rng = np.random.default_rng(len(axes))
        signs = rng.choice([-1.0, 1.0], (count, len(axes)))
        corners = rng.permutation(np.unique(signs * signs[:, :1], axis=0))[: (count + 1) // 3]
        interior_count = max(count - 2 * len(corners), 0)
        strata = rng.permuted(np.tile(np.arange(interior_count), (len(axes), 1)), axis=1).T
        interior = (2 * strata + 1) / max(interior_count, 1) - 1

        fits = [each for each in self.scenario.epistemic.fit_coordinates if each.start in axes]
        points = {}
        for row, coordinates in enumerate([*corners, *-corners, *interior]):
            point = base.copy()
            point[axes] = coordinates
            for fit, indices in enumerate(fits):
                if fit != row % len(fits):
                    point[indices] = 0
            points[self.key(point)] = point
        return list(points.values())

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
        """Return a runner that knows which parameter values its calls belong to."""
        return replace(self.runner, case=Case(self.scenario.epistemic.values(point)))

    def samples_carry_over(self, run: CaseRun) -> bool:
        """Return whether a run's samples show how the answer changes in other cases.

        They do not if the model draws its own noise, or if a range changes what their coordinates
        mean. A setting of the model may change the probabilities of its own discrete inputs.
        """
        ranges = self.scenario.epistemic.ranges
        has_setting = any(span.path[0] == "model" for span in ranges)
        if (has_setting and discrete_states(run.answered.model.inputs)) or not run.is_repeatable:
            return False
        return all(self.keeps_inputs(axis, run) for axis in range(len(ranges)))

    def keeps_inputs(self, axis: int, run: CaseRun) -> bool:
        """Return whether a range leaves the discrete inputs and the list of all inputs unchanged.

        An integer, such as a chain's number of steps, can change that list.
        """
        span = self.scenario.epistemic.ranges[axis]
        inputs = run.answered.model.inputs
        labels = inputs.labels
        if span.path[1] in {labels[column].partition("[")[0] for column in discrete_states(inputs)}:
            return False
        end = np.eye(len(run.point))[axis]
        return not span.is_integer or all(
            self.build(each).model.inputs.labels == labels for each in (end, -end)
        )

    def _scenario_of(self, built: BuiltScenario, point: Array) -> Scenario:
        """Return the scenario of one case, with the earlier calls and warnings that apply to it."""
        scenario = self.scenario
        calls = scenario.calls
        if not built.same_function(scenario.built):
            settings = scenario.epistemic.call_settings(point)
            table = unscored_batch(np.empty((0, built.model.inputs.dimension)), {})
            is_comparable = built.model.inputs.labels == scenario.model.inputs.labels
            if is_comparable and scenario.earlier.columns.keys() == settings.keys():
                table = scenario.earlier.matching(settings)
            calls = CallRecord(table)
            calls.repeatability = scenario.calls.repeatability
        # A case may reuse data that the midpoint's model read, without repeating the warnings.
        repeated_codes = {notice.code for notice in built.notices}
        remarks = [
            notice
            for notice in scenario.notices
            if notice.code not in repeated_codes or notice in scenario.remarks
        ]
        return replace(scenario, built=built, calls=calls, remarks=remarks, campaign=None)

    @contextmanager
    def _located_at(self, point: Array) -> Iterator[None]:
        """Name the case in an error. It is described only then, because that is slow."""
        try:
            yield
        except RiskError:
            with located(self.describe(point)):
                raise

    def _report_progress(self, calls: int) -> None:
        if self.progress:
            self.progress(calls, self.task.budget)
