"""The check that the model, and not the policy for failed calls, determines the answer.

`failed-calls` fails if more than half of the ordinary samples fail. With `invalid = "no-event"`, it
also fails if most calls fail just where the output leads into the event (`mostly-failed`).
"""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from ..core.check import Check
from ..core.derived import innermost
from ..core.model import TableModel
from ..core.numerics import Array, resample, unit
from ..core.problem import Problem
from ..core.results import Answer, Notice
from ..core.sample import WeightedSample
from ..search.design_point import gradient
from ..search.step_rules import CuttingPlanes

NAME = "failed-calls"
# This many test points distinguish a failure rate of a quarter from three quarters at 3σ.
TEST_POINTS = 40
# The check fails if the model fails on more than this share of plain Monte Carlo samples.
MAX_FAILED_SHARE = 0.5
# It also fails if the model fails on more than this share of the points that lie farther towards
# the event. If failed calls hide half of an event, that share is 1/2 when they hide one side of it,
# and ln 2 when they hide its far end.
MAX_FAILED_SHARE_TOWARDS_EVENT = 0.6

REMEDY = "Fix the model so that it returns values for those inputs."


def calls_to_reserve(problem: Problem) -> int:
    """Return the number of calls to set aside for this check.

    Only the policy "no-event" needs any, for one gradient and the test points towards the event.
    """
    if problem.evaluator.invalid != "no-event" or problem.model._is_table:
        return 0
    return min(TEST_POINTS + problem.dimension + 1, problem.remaining // 5)


def check(problem: Problem, outcome: WeightedSample | Answer, rng: Generator) -> Iterator[Check]:
    """Measure how often the model fails, if any call of the run has failed."""
    if not problem.evaluator.failed:
        return
    policy = problem.evaluator.invalid
    failed, total, kind = _count_failed_calls(problem, rng)
    passed = failed <= MAX_FAILED_SHARE * total
    sentences = [
        f"The model failed to return a value for {failed:,} of {total:,} {kind}, and the scenario "
        f'counts each failed call as "{problem.evaluator.stated_policy}".'
    ]
    if passed and isinstance(outcome, WeightedSample) and np.isfinite(outcome.scores).any():
        contributions = problem.goal.contributions(outcome)
        if policy == "event" and contributions.any():
            share = contributions[outcome.scores == np.inf].sum() / contributions.sum()
            sentences.append(f"Failed calls make up {share:.0%} of the estimated event.")
        elif policy == "no-event" and problem.remaining and not problem.model._is_table:
            share = _failed_share_towards_event(problem, outcome, rng)
            passed = share <= MAX_FAILED_SHARE_TOWARDS_EVENT
            sentences.append(
                f"It failed at {share:.0%} of the test points that were placed farther towards "
                "the event, where failed calls could hide it."
            )
    if not passed:
        sentences.append(
            "Most of the answer is therefore determined by the rule for failed calls, and not by "
            "the model."
        )
    yield Check(NAME, passed, " ".join(sentences), "mostly-failed", REMEDY)


def favoured_failures(problem: Problem, question_has_floor: bool) -> Notice | None:
    """Return the doubt about a pass in which failed calls were counted as meeting the requirement.

    The policy that does so is "event" for a probability of success and "no-event" for one of
    failure, so the wrong one is easily chosen. Only floors, tables of runs and models that derive
    their outputs from another are doubted. In the last, a crash may have any consequence.
    """
    model, evaluator = innermost(problem.model), problem.evaluator
    if isinstance(model, TableModel):
        if model.accepts_missing:
            return None
        otherwise = "set accept_missing = true in [model]"
    elif question_has_floor:
        otherwise = "ask about the failure instead, with a limit"
    elif model is not problem.model:
        otherwise = "make the simulator return a harmless result for them"
    else:
        return None
    safe_policy = "no-event" if evaluator.stated_policy == "event" else "event"
    message = (
        f'With invalid = "{evaluator.stated_policy}", the {evaluator.failed:,} failed call(s) '
        f'count in favour of the requirement. Set invalid = "{safe_policy}" to count them against '
        f"it. If they really do meet it, {otherwise}."
    )
    return Notice("favoured-failures", message, unreliable=True)


def _count_failed_calls(problem: Problem, rng: Generator) -> tuple[int, int, str]:
    """Return how many calls failed, out of how many, and what kind of calls those were.

    Methods concentrate their calls near the event, so plain Monte Carlo samples are counted if at
    all possible. More of them are made if the method made too few.
    """
    tally = problem.tally
    extra_samples = min(TEST_POINTS - tally.plain_draws, problem.remaining)
    if extra_samples > 0 and not problem.model._is_table:
        problem.draw(extra_samples, rng)
    if tally.plain_draws:
        return tally.plain_failures, tally.plain_draws, "random samples of the inputs"
    return problem.evaluator.failed, problem.evaluator.calls, "calls"


def _failed_share_towards_event(problem: Problem, sample: WeightedSample, rng: Generator) -> float:
    """Return the share of calls that fail a typical step farther in the direction of the event.

    That is where a simulation that diverges would hide the event.
    """
    points = _starting_points(problem, sample, rng)
    slope = np.zeros(problem.dimension)
    if problem.remaining > problem.dimension + TEST_POINTS / 2:
        slope = gradient(lambda u: problem.probe(u).scores, points[0], CuttingPlanes.DIFFERENCE)
    axes = unit(slope)[None] if slope.any() else unit(points)
    offsets = np.abs(np.sum(axes * points, axis=1, keepdims=True))
    if slope.any():
        # If there are several failure modes, only the first point is sure to lie in this one.
        in_same_mode = points @ axes.T > points[0] @ axes.T / 2
        offsets = np.where(in_same_mode, offsets, offsets[0])
        points = rng.standard_normal(points.shape)

    # The normal tail beyond a large offset is nearly exponential, with that offset as its rate.
    steps = rng.standard_exponential((TEST_POINTS, 1)) / np.maximum(offsets, 1)
    points -= axes * np.sum(axes * points, axis=1, keepdims=True)
    points += axes * (offsets + steps)
    batch = problem.evaluator.probe(points[: problem.remaining], problem.goal.score)
    return float(np.isnan(batch.scores).mean())


def _starting_points(problem: Problem, sample: WeightedSample, rng: Generator) -> Array:
    """Return points of the sample in the event, or the nearest to it if none lies in it."""
    contributions = problem.goal.contributions(sample)
    if contributions.any():
        rows = resample(contributions, TEST_POINTS, rng)
    else:
        rows = np.argsort(sample.scores)[-TEST_POINTS // 4 :]
    return sample.batch.points[rng.choice(rows, TEST_POINTS)]
