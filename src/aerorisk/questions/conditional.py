"""The probability of an event given a condition, as the ratio of two estimated probabilities."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from ..core.digits import short
from ..core.goal import Bound, Event
from ..core.numerics import Array
from ..core.problem import Problem, SeparateSolver, Solver
from ..core.results import CONFIDENCE, Answer, Estimate, Notice
from ..core.sample import WeightedSample
from ..reading.remarks import RAISE_BUDGET
from .diagnostics import diagnose

# One run estimates the probability of the condition, and one that of the joint event.
RUNS = 2
# These diagnostics of the joint event also describe the event given the condition.
SHARED_DIAGNOSTICS = ("drivers", "modes")


@dataclass(frozen=True)
class _AnyOf(Bound):
    """A union of conditions, as the single condition that the union's score is above zero."""

    union: Event = field(kw_only=True)

    def component_scores(self, outputs: Mapping[str, Array]) -> Array:
        return self.union.score(outputs)[:, None]


class JointEvent(Event):
    """The event that both another event and the `given` condition hold."""

    def __init__(self, event: Event, given: Bound) -> None:
        is_union = event.union and len(event.bounds) > 1
        bounds = [_AnyOf(None, event.threshold, union=event)] if is_union else event.bounds
        super().__init__([*bounds, given])
        self.given = given
        self._score_of_all = self.score
        self.score = self._score_where_defined

    def _score_where_defined(self, outputs: Mapping[str, Array]) -> Array:
        """Return the score. The event's outputs may be NaN where the condition does not hold."""
        scores = self._score_of_all(outputs)
        margins = self.given.margin(outputs)
        return np.where(np.isnan(scores) & (margins <= 0), margins, scores)


def conditional_probability(
    problem: Problem, solve: Solver, rng: Generator, limit: float | None
) -> Answer:
    """Estimate P(event | given) from independent, validated runs for P(given) and P(both)."""
    goal = problem.goal
    assert isinstance(goal, JointEvent)
    assert isinstance(solve, SeparateSolver)
    # The relative half-widths of the two runs add up.
    precision = problem.precision / RUNS if problem.precision else None

    # A region that this run misses raises the ratio, so it cannot cause a pass and has no limit.
    given_problem = problem.aiming(Event([goal.given])).within(problem.remaining / RUNS)
    given_problem = replace(given_problem, precision=precision)
    given_outcome = solve.separately(given_problem, rng, None, "the given condition alone")
    given = _estimate(given_problem, given_outcome)
    if not given.value > 0:
        return _undefined_answer(given)

    # The ratio meets its limit exactly when the joint event's upper bound meets this one.
    joint_limit = None if limit is None else limit * given.low
    joint_problem = replace(problem, precision=precision)
    joint_outcome = solve.separately(
        joint_problem, rng, joint_limit, "the event together with the given condition"
    )
    joint = _estimate(joint_problem, joint_outcome)

    estimate = ratio(joint, given)
    is_certain = all(
        outcome.confidence == 1 if isinstance(outcome, Answer) else outcome.is_certain
        for outcome in (given_outcome, joint_outcome)
    )
    return Answer(
        estimate,
        _notices(joint, given, estimate),
        _details(problem, joint_outcome, joint, given),
        confidence=1.0 if is_certain else CONFIDENCE,
    )


def ratio(joint: Estimate, given: Estimate) -> Estimate:
    """Return joint / given, with the interval of all ratios that the two intervals allow.

    This keeps certain bounds certain, whatever their shape. For two sampling errors it is
    conservative, and at most √2 times as wide as a combination in quadrature.
    """
    low = joint.low / given.high
    high = joint.high / given.low if given.low > 0 else 1.0
    return Estimate(min(joint.value / given.value, 1.0), min(low, 1.0), min(high, 1.0))


def _estimate(problem: Problem, outcome: WeightedSample | Answer) -> Estimate:
    """Return the probability that one run found."""
    if isinstance(outcome, Answer):
        return outcome.estimate
    return problem.goal.estimates(outcome)[0]


def _undefined_answer(given: Estimate) -> Answer:
    """Return the answer when the condition was never seen to hold."""
    bound = f" Its probability is at most {short(given.high, 2)}." if given.high < 1 else ""
    message = (
        "The given condition was never found to hold, so the conditional probability is "
        f"undefined.{bound} Check that the condition can hold; then raise the budget."
    )
    notice = Notice("no-given", message, unreliable=True)
    return Answer(Estimate(math.nan, 0.0, 1.0), [notice], {"given": _record(given)})


def _notices(joint: Estimate, given: Estimate, estimate: Estimate) -> list[Notice]:
    """Return a warning if the event never occurred, or if the two runs contradict each other."""
    if joint.value == 0 and joint.high > 0:
        has_bound = joint.high < 1
        message = "The event did not occur together with the given condition, so "
        if has_bound:
            message += f"only an upper bound is known: {short(estimate.high, 2)}."
        else:
            message += "its conditional probability is not known."
        message += " Check that both can hold at once; then raise the budget."
        return [Notice("no-event", message, unreliable=not has_bound)]
    # Exact probabilities of the same set may differ by rounding.
    if joint.low > given.high and not math.isclose(joint.low, given.high):
        message = (
            f"The event and the given condition together have a probability of "
            f"{short(joint.value, 3)}, which is more than the {short(given.value, 3)} of the "
            f"condition alone, so one of the two estimates is wrong. {RAISE_BUDGET}"
        )
        return [Notice("inconsistent-runs", message, unreliable=True)]
    return []


def _details(
    problem: Problem, outcome: WeightedSample | Answer, joint: Estimate, given: Estimate
) -> dict[str, Any]:
    """Return the two probabilities, and those diagnostics that are right for their ratio."""
    notes = [
        f"The given condition has a probability of {short(given.value, 3)}, and the event "
        f"together with that condition has a probability of {short(joint.value, 3)}. The answer is "
        "the ratio of the two."
    ]
    if problem.model.outcomes != 1:
        notes.append(
            f"It is the answer for one of the model's {short(problem.model.outcomes)} outcomes, "
            "because a conditional probability does not add up over them."
        )
    details: dict[str, Any] = {"given": _record(given), "joint": _record(joint), "notes": notes}
    if isinstance(outcome, WeightedSample) and joint.value > 0:
        goal = problem.goal
        diagnostics = diagnose(
            problem, outcome, goal.importance(outcome), lambda subset: goal.estimates(subset)[0]
        )
        details |= {key: diagnostics[key] for key in SHARED_DIAGNOSTICS if key in diagnostics}
        details["depends_on"] = (
            "The distributions of the inputs where the condition holds. The drivers in the report "
            "are those of the event and the condition together."
        )
    return details


def _record(estimate: Estimate) -> dict[str, Any]:
    return {"probability": estimate.value, "interval": [estimate.low, estimate.high]}
