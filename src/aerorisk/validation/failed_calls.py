"""Does the model decide the answer, or does the rule for failed calls?"""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from ..core.numerics import resample
from ..core.problem import Problem
from ..core.results import Answer
from ..core.sample import WeightedSample
from ..densities.modes import reliability_index
from .check import Check

NAME = "failed-calls"
# Enough to tell a quarter from three quarters at 3σ.
DRAWS = 40
MOST_FAILED = 0.5
# If failures cut off half of an event's probability, ln 2 of the outward steps end in them.
MOST_CUT_OFF = 0.69
REMEDY = "Mend the model, so that it gives a value there."


def reserve(problem: Problem) -> int:
    return min(DRAWS, problem.remaining // 10) * (problem.evaluator.invalid == "no-event")


def check(problem: Problem, found: WeightedSample | Answer, rng: Generator) -> Iterator[Check]:
    """Methods crowd their calls near the event, so the share that fails is that of plain draws."""
    evaluator = problem.evaluator
    if not evaluator.failed:
        return
    if (lacking := min(DRAWS - problem.tally.plain_draws, problem.remaining)) > 0:
        problem.draw(lacking, rng)
    tally = problem.tally
    counts = (
        (tally.plain_failures, tally.plain_draws)
        if tally.plain_draws
        else (evaluator.failed, evaluator.calls)
    )
    share = counts[0] / counts[1]
    finding = (
        f"The model failed on {counts[0]:,} of {counts[1]:,} draws of the usual inputs, and a "
        f'failure counts as "{evaluator.invalid}".'
    )
    passed = share <= MOST_FAILED
    if passed and evaluator.invalid == "no-event" and isinstance(found, WeightedSample):
        passed = (cut := _cut_off(problem, found, rng)) <= MOST_CUT_OFF
        finding += f" It failed on {cut:.0%} of points just beyond those in the event."
    finding += " So that rule, and not the model, decides most of the answer." * (not passed)
    yield Check(NAME, passed, finding, "mostly-failed", REMEDY)


def _cut_off(problem: Problem, sample: WeightedSample, rng: Generator) -> float:
    """The share of failures a typical step farther out, where a diverging solver hides an event."""
    terms, count = problem.goal.contributions(sample), min(DRAWS, problem.remaining)
    if not (count and terms.any()):
        return 0.0
    steps = (
        rng.standard_exponential((count, 1)) / reliability_index(sample[terms > 0].log_mass) ** 2
    )
    points = sample.batch.points[resample(terms, count, rng)] * (1 + steps)
    return float(np.isnan(problem.evaluator.probe(points, problem.goal.score).scores).mean())
