"""Running a method with its validation, and keeping the evidence where no question can lose it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from numpy.random import Generator

from ..core import confidence
from ..core.check import Check, checks_in_details
from ..core.goal import Goal
from ..core.model import Model
from ..core.numerics import effective_size
from ..core.problem import Estimator, Problem
from ..core.results import Answer, Estimate, QuantileLevel
from ..core.sample import WeightedSample
from ..core.tail import Tail
from ..core.verdict import MISSED_REGIONS, Evidence
from ..estimators.design_point_sampling import DesignPointSampling
from ..estimators.mixture import Mixture
from ..reading.errors import InputError
from ..search.budget import MAX_SEARCH_SHARE
from ..search.region_search import begin_search
from ..search.regions import FailureRegion
from ..validation import (
    earlier_calls,
    failed_calls,
    independent_estimate,
    rare_seeds,
    repeatability,
    run_checks,
)

# A method that may give no sample leaves up to this many calls for an independent estimate.
CROSS_CHECK_CALLS = 6000
# That estimate comes first from sampling at the design points, which settles a flat limit state.
DESIGN_POINT_CALLS = 1500
# The default method may follow, with a number of calls in this range.
MIXTURE_CALLS = (1500, 10_000)
# It is needed if the first estimate settles nothing, or widens the interval by more than this.
MAX_WIDENING = 2


@dataclass
class ValidatedSolver:
    """The `solve` function of a question. Each call runs the method and then checks its outcome."""

    estimator: Estimator
    limit: float | None = None
    evidence: Evidence = field(default_factory=Evidence)
    """The checks and warnings of all runs that the answer may rest on."""
    last_run: tuple[Goal, WeightedSample | Answer] | None = None
    regions: list[FailureRegion] = field(default_factory=list)
    """The failure regions that the search has found, which later runs must not lose."""

    @property
    def sample(self) -> WeightedSample | None:
        """The sample of the latest run, if it gave one."""
        outcome = self.last_run[1] if self.last_run else None
        return outcome if isinstance(outcome, WeightedSample) else None

    def gave(self, goal: Goal, answer: Answer) -> bool:
        """Return whether an answer is simply the latest run's estimate for this goal."""
        if not self.last_run or self.last_run[0] is not goal:
            return False
        outcome = self.last_run[1]
        estimates = [outcome.estimate] if isinstance(outcome, Answer) else goal.estimates(outcome)
        return estimates[:1] == [answer.estimate]

    def missed_the_event(self) -> bool:
        """Return whether the latest run gave a sample in which no point matters to its goal."""
        if self.last_run is None or self.sample is None:
            return False
        return not self.last_run[0].importance(self.sample).any()

    def gave_probability(self) -> bool:
        """Return whether the latest run's estimate is the probability of its goal's event."""
        assert self.last_run
        goal, outcome = self.last_run
        if isinstance(outcome, Answer):
            return goal.event is not None
        return goal.estimates(outcome)[:1] == [outcome.probability(goal.importance(outcome) > 0)]

    def __call__(self, problem: Problem, rng: Generator) -> WeightedSample | Answer:
        wanted = confidence.current()
        with confidence.computing_at(confidence.STANDARD):
            outcome = self._solve(problem, rng)
        if isinstance(outcome, Answer) and outcome.confidence < 1:
            outcome = at_level(outcome, wanted, is_probability=problem.goal.event is not None)
        if self.last_run and self.last_run[0] is problem.goal and isinstance(outcome, Answer):
            self.last_run = problem.goal, outcome
        return outcome

    def _solve(self, problem: Problem, rng: Generator) -> WeightedSample | Answer:
        estimator = self.estimator
        guarantee = estimator.guarantee(problem.model, problem.goal)
        spare_calls = problem.remaining - estimator.least_budget
        for_checks = failed_calls.calls_to_reserve(problem)
        if not (guarantee or estimator.returns_sample or estimator.enumerates_parts):
            for_cross_check = min(int(MAX_SEARCH_SHARE * problem.remaining), CROSS_CHECK_CALLS)
            for_checks = max(for_checks, for_cross_check)
        for_seeds = (
            0 if guarantee else max(min(rare_seeds.calls_to_reserve(problem), spare_calls), 0)
        )
        spare_calls -= for_seeds
        searched = begin_search(
            problem.within(problem.remaining - for_seeds),
            0 if guarantee else spare_calls,
            rng,
            self.limit,
            self.regions,
        )
        account = problem.evaluator.account
        account.hold(max(account.set_aside, min(for_checks, spare_calls)))
        outcome = estimator.run(searched, rng)
        searched = replace(searched, reserved=problem.reserved)
        account.release()

        is_certain = isinstance(outcome, Answer) and outcome.confidence == 1
        if is_certain:
            guarantee = guarantee or "The method states that its bounds are certain."
        checks = run_checks(searched, outcome, guarantee, estimator.enumerates_parts)
        checks += earlier_calls.check(searched, outcome, searched.search)
        if problem.is_stochastic and (estimator.needs_deterministic_model or is_certain):
            checks.append(repeatability.unsuitable_method())
        self.regions = searched.search.regions
        evidence = Evidence().with_notices(outcome.notices)
        method_checks = [*outcome.checks, *checks_in_details(outcome.details)]
        is_flagged = any(notice.unreliable for notice in outcome.notices)
        if isinstance(outcome, Answer) and not (guarantee or is_flagged):
            check, estimate = self._cross_check(problem, outcome.estimate, searched.search.rng)
            checks.append(check)
            outcome = replace(outcome, estimate=estimate)
        evidence = evidence.with_checks(checks, [MISSED_REGIONS]).with_checks(method_checks)

        if not problem.goal.preliminary:
            self.evidence += evidence
            self.last_run = problem.goal, outcome
        details = {**outcome.details, "checks": [check.to_dict() for check in evidence.checks]}
        if isinstance(outcome, WeightedSample) and len(outcome):
            details["effective_size"] = effective_size(problem.goal.contributions(outcome))
        return replace(outcome, notices=list(evidence.notices), details=details)

    def separately(
        self, problem: Problem, rng: Generator, limit: float | None, subject: str
    ) -> WeightedSample | Answer:
        """Make a validated run that has its own `limit`, and shares no regions with other runs."""
        if obstacle := self.estimator.obstacle(problem.model, problem.goal):
            raise InputError(f"the method {obstacle}, so it cannot be used for {subject}")
        solver = ValidatedSolver(self.estimator, limit)
        outcome = solver(problem, rng)
        notices = tuple(
            replace(notice, message=f"In the run for {subject}: {notice.message}")
            for notice in solver.evidence.notices
        )
        # A result shows the first check of each name, and the latest run is nearest to the answer.
        self.evidence = replace(solver.evidence, notices=notices) + self.evidence
        self.last_run = solver.last_run
        return outcome

    def _cross_check(
        self, problem: Problem, claimed: Estimate, rng: Generator
    ) -> tuple[Check, Estimate]:
        """Check an answer that has no sample against independent estimates, cheapest first.

        Returns the check, and the answer with the interval that the comparison supports.
        """
        goal = problem.goal
        if goal.exceedances:
            # The estimate of a quantile question is that of its rarest level.
            goal = Tail(goal.score, [min(goal.exceedances)], goal.sign)
        available = problem.remaining
        check = independent_estimate.check(claimed, None, (), 0)
        supported = claimed
        for estimator, max_calls in _reference_methods(goal, claimed, available):
            part = problem.aiming(goal).within(max_calls)
            if not leaves_enough(type(estimator), problem.model, goal, part.remaining):
                continue
            solver = ValidatedSolver(estimator, regions=self.regions)
            reference = _signed_estimate(goal, solver(part, rng))
            self.regions = solver.regions
            calls = available - problem.remaining
            if self.estimator.enumerates_parts:
                return independent_estimate.check_enumerated(claimed, reference, calls), claimed

            problems = [notice.message for notice in solver.evidence.notices if notice.unreliable]
            latest = independent_estimate.check(claimed, reference, problems, calls)
            if reference and independent_estimate.exceeds(reference, claimed):
                return latest, claimed
            if reference and latest.passed:
                widened = independent_estimate.widen(claimed, reference)
                if not check.passed or widened.high < supported.high:
                    check, supported = latest, widened
                if supported.high - supported.low <= MAX_WIDENING * (claimed.high - claimed.low):
                    break
            elif not check.passed:
                check = latest
        return check, supported


def at_level(answer: Answer, wanted: confidence.Confidence, is_probability: bool) -> Answer:
    """Widen the intervals of an answer that has no sample, if its own level is not high enough."""
    if wanted.widening == 1 or answer.confidence != confidence.STANDARD.level:
        return answer

    def widened(level: object) -> object:
        if not isinstance(level, QuantileLevel):
            return level
        covering = wanted.cover(Estimate(level.estimate, *level.interval), is_probability=False)
        return replace(level, interval=(covering.low, covering.high))

    estimate = wanted.cover(answer.estimate, is_probability)
    levels = answer.levels and list(map(widened, answer.levels))
    return replace(answer, estimate=estimate, levels=levels, confidence=wanted.level)


def leaves_enough(kind: type[Estimator], model: Model, goal: Goal, budget: int) -> bool:
    """Return whether a method still has its least budget after validation has taken its share."""
    share = 1 if kind.guarantee(model, goal) else 1 - MAX_SEARCH_SHARE
    least_budget = kind.least_budget_for(model)
    return least_budget <= share * budget or least_budget == 1


def _reference_methods(
    goal: Goal, claimed: Estimate, calls: int
) -> Iterator[tuple[Estimator, int]]:
    """Yield the methods that can check a claimed answer, each with the most calls it may make."""
    threshold, probability = None, claimed.value
    if goal.event:
        threshold = goal.event.threshold
    elif goal.exceedances:
        threshold, probability = (goal.sign or 1) * claimed.value, goal.exceedances[0]
    if threshold is not None and math.isfinite(threshold) and 0 <= probability <= 1:
        keys = {"threshold": float(threshold), "probability": float(probability)}
        if calls < DESIGN_POINT_CALLS + MIXTURE_CALLS[0]:
            yield DesignPointSampling.parse(keys), calls
            return
        yield DesignPointSampling.parse(keys), DESIGN_POINT_CALLS
    yield Mixture(), MIXTURE_CALLS[1]


def _signed_estimate(goal: Goal, sample: WeightedSample | Answer) -> Estimate | None:
    """Return a sample's estimate in the output's own units, or None if it has found nothing."""
    assert isinstance(sample, WeightedSample)
    if not (len(sample) and goal.importance(sample).any() and goal.estimates(sample)):
        return None
    estimate = goal.estimates(sample)[0]
    if goal.exceedances and goal.sign == -1:
        return Estimate(-estimate.value, -estimate.high, -estimate.low)
    return estimate
