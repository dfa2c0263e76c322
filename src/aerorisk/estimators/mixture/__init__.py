"""The default method: explore by splitting, adapt a mixture, then sample it afresh."""

import math
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from ...core.goal import Goal
from ...core.model import Model
from ...core.problem import FEWEST_EFFECTIVE, KeepsPoints, Problem
from ...core.results import Notice
from ...core.sample import WeightedSample
from ..importance import final_sample
from ..monte_carlo import monte_carlo_sample
from ..splitting import Splitting, SubsetRun, annotated_sample
from .adaptation import adapt, all_weighed, next_proposal
from .exploration import explore
from .thin_regions import THIN_PART, covers_thin_parts

# Beyond this many calls a better proposal gains little, and the rest go to the final sample.
MOST_EFFORT = 400_000
# With a precision the effort follows it, but stays enough to find a hard event.
EFFORT_TIMES_PRECISION, LEAST_EFFORT = 100, 5000
# Splitting on fewer calls leaves too few families to measure its error.
FEWEST_TO_SPLIT = 8000

FELL_BACK = Notice(
    "fell-back", "No proposal with even weights was found, so the answer comes from splitting."
)
PARTS_UNWEIGHED = Notice(
    "parts-unweighed",
    "The event has small separate parts, and not all could be found and weighed. Raise the budget.",
    unreliable=True,
)


class Mixture(KeepsPoints):
    """Importance sampling from a mixture that is learnt from the model, with no tuning.

    Splitting finds the event, and searches add the parts that it missed. Densities of several
    shapes are fitted to those points and mixed for the least variance. The answer comes from fresh
    quasi-random samples of that frozen mixture, so it is unbiased. If no mixture gives even
    weights, splitting gives the answer instead.
    """

    # With validation's share, that is a budget of 300.
    least_budget = 209

    @classmethod
    def fitness(cls, model: Model, goal: Goal) -> float:
        return 1.0

    def run(self, problem: Problem, rng: Generator) -> WeightedSample:
        effort = min(problem.remaining, MOST_EFFORT)
        if problem.precision:
            effort = min(effort, max(int(EFFORT_TIMES_PRECISION / problem.precision), LEAST_EFFORT))
        exploration = explore(problem, effort, rng)
        if not (exploration.branches or exploration.regions):
            return _nothing_found(problem, exploration.ascent, rng)
        adapted = adapt(problem, exploration, effort, rng)
        if adapted.effective_size < FEWEST_EFFECTIVE and problem.remaining >= FEWEST_TO_SPLIT:
            sample = Splitting().run(problem, rng).noting(FELL_BACK, stage="splitting")
            # Chains cannot travel along a thin part, so they keep to the pieces they began in.
            covered = not exploration.thin
        else:
            proposal = next_proposal(problem, exploration, adapted, rng, final=True)
            covered = covers_thin_parts(problem, exploration, adapted, proposal, rng)
            sample = final_sample(problem, proposal, rng, calibrate=True)
            sample = sample.noting(stage="importance sampling", rounds=len(adapted.rounds))
        sample = replace(sample, body=exploration.ascent.sample)
        sample = sample if covered else sample.noting(THIN_PART)
        return sample if all_weighed(exploration, adapted) else sample.noting(PARTS_UNWEIGHED)


def _nothing_found(problem: Problem, ascent: SubsetRun, rng: Generator) -> WeightedSample:
    """Only plain draws can bound an event that no search reached."""
    if not problem.goal.event:
        return annotated_sample(ascent, problem)
    note = (
        "A directed search went down to a probability of "
        f"1e{ascent.cloud.log_mass / math.log(10):.0f} and got no farther than "
        f"{np.max(ascent.cloud.scores) * (problem.goal.sign or 1):.4g}."
    )
    return monte_carlo_sample(problem, rng).noting(stage="plain draws", notes=[note])
