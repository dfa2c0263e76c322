"""Does the model decide the answer, or does the rule for failed calls?"""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from ..core.check import Check
from ..core.numerics import resample, unit
from ..core.problem import Problem
from ..core.results import Answer
from ..core.sample import WeightedSample
from ..search.design_point import gradient
from ..search.step_rules import CuttingPlanes

NAME = "failed-calls"
# Enough to tell a quarter from three quarters at 3σ.
DRAWS = 40
MOST_FAILED = 0.5
# If failures cut off half of an event, half of the points beyond it fail when the cut is at its
# side, and ln 2 of them when it is at its far end.
MOST_CUT_OFF = 0.6


def reserve(problem: Problem) -> int:
    calls = min(DRAWS + problem.dimension + 1, problem.remaining // 5)
    return calls * (problem.evaluator.invalid == "no-event")


def check(problem: Problem, found: WeightedSample | Answer, rng: Generator) -> Iterator[Check]:
    """Methods crowd their calls near the event, so the share that fails is that of plain draws."""
    evaluator, tally = problem.evaluator, problem.tally
    if not evaluator.failed:
        return
    if (lacking := min(DRAWS - tally.plain_draws, problem.remaining)) > 0:
        problem.draw(lacking, rng)
    failed, tried = tally.plain_failures, tally.plain_draws
    failed, tried = (failed, tried) if tried else (evaluator.failed, evaluator.calls)
    passed = failed <= MOST_FAILED * tried
    finding = (
        f"The model failed on {failed:,} of {tried:,} draws of the usual inputs, and a failure "
        f'counts as "{evaluator.invalid}".'
    )
    if passed and isinstance(found, WeightedSample) and np.isfinite(found.scores).any():
        terms = problem.goal.contributions(found)
        if evaluator.invalid == "event" and terms.any():
            share = terms[found.scores == np.inf].sum() / terms.sum()
            finding += f" Failures make up {share:.0%} of the answer."
        elif evaluator.invalid == "no-event" and problem.remaining:
            passed = (cut := _cut_off(problem, found, rng)) <= MOST_CUT_OFF
            finding += f" It failed on {cut:.0%} of points where the output leads into the event."
    finding += " So that rule, and not the model, decides most of the answer." * (not passed)
    yield Check(
        NAME, passed, finding, "mostly-failed", "Mend the model, so that it gives values there."
    )


def _cut_off(problem: Problem, sample: WeightedSample, rng: Generator) -> float:
    """The share of failures a typical step up the score, from the event or the nearest to it.

    That is where a solver that diverges would hide the event.
    """
    terms = problem.goal.contributions(sample)
    rows = resample(terms, DRAWS, rng) if terms.any() else np.argsort(sample.scores)[-DRAWS // 4 :]
    points, slope = sample.batch.points[rng.choice(rows, DRAWS)], np.zeros(problem.dimension)
    if problem.remaining > problem.dimension + DRAWS / 2:
        slope = gradient(lambda u: problem.probe(u).scores, points[0], CuttingPlanes.DIFFERENCE)
    axes = unit(slope)[None] if slope.any() else unit(points)
    start = np.abs(np.sum(axes * points, axis=1, keepdims=True))
    if slope.any():
        # Among several modes, only the first point is sure to lie in this one.
        points, start = (
            rng.standard_normal(points.shape),
            np.where(points @ axes.T > points[0] @ axes.T / 2, start, start[0]),
        )
    points -= axes * np.sum(axes * points, axis=1, keepdims=True)
    points += axes * (start + rng.standard_exponential((DRAWS, 1)) / np.maximum(start, 1))
    tried = problem.evaluator.probe(points[: problem.remaining], problem.goal.score)
    return float(np.isnan(tried.scores).mean())
