"""The default method: explore by splitting, learn a mixture, then sample it afresh."""

import math
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from ...core.goal import Goal
from ...core.model import Model
from ...core.numerics import sobol_layout
from ...core.problem import Estimator, Problem
from ...core.results import Notice
from ...core.sample import WeightedSample
from ..adaptive import log_mass
from ..importance import final_sample
from ..monte_carlo import plain_sample
from ..splitting import Splitting, described
from .learner import Learner

ROUND_SHARE = 0.05
MOST_ROUNDS = 8
FEWEST_TO_SPLIT = 8000
# Beyond this many calls a better proposal gains little, and the rest go to the final sample.
MOST_EFFORT = 400_000


class Mixture(Estimator):
    """Importance sampling from a mixture that is learnt from the model, with no tuning.

    Splitting finds the event, and scouts look far out for parts that it missed. Densities of
    several shapes are fitted to those points and blended for the least variance. The answer comes
    from fresh quasi-random samples of that frozen blend, so it is unbiased. If the weights are
    uneven, or the stages disagree, splitting gives the answer instead.
    """

    least_budget = 300

    @classmethod
    def fitness(cls, model: Model, goal: Goal) -> float:
        return 1.0

    def run(self, problem: Problem, rng: Generator) -> WeightedSample:
        budget, effort = problem.remaining, min(problem.remaining, MOST_EFFORT)
        if problem.precision:
            effort = min(effort, max(int(100 / problem.precision), 5000))
        learner = Learner(problem, effort, rng)
        if not learner.found():
            return _nothing_found(problem, learner, rng)
        size = max(int(ROUND_SHARE * effort), min(effort // 10, 300))
        for done in range(MOST_ROUNDS):
            if done and problem.remaining - size < 0.45 * budget:
                break
            if learner.practise(size) and done:
                break
        if (doubt := learner.doubt()) and problem.remaining >= FEWEST_TO_SPLIT:
            return _by_splitting(learner, doubt, rng)
        sets, points = sobol_layout(problem.remaining)
        if not problem.precision and (spare := problem.remaining - sets * points) > size // 3:
            learner.practise(min(spare, effort // 4))
        return _finished(learner, rng)


def _finished(learner: Learner, rng: Generator) -> WeightedSample:
    sample = final_sample(learner.problem, learner.proposal(final=True), rng, calibrate=True)
    sample = replace(sample, body=learner.body).noting(
        stage="importance sampling", rounds=learner.rounds
    )
    if doubt := learner.disagreement(sample):
        message = (
            f'{doubt}, so part of the event may have been missed. Try method = "splitting" with a '
            "larger budget."
        )
        return sample.noting(Notice("stages-disagree", message, unreliable=True))
    return sample


def _by_splitting(learner: Learner, doubt: str, rng: Generator) -> WeightedSample:
    sample = Splitting().run(learner.problem, rng).noting(stage="splitting")
    sample = sample.noting(Notice("fell-back", f"{doubt}, so the answer comes from splitting."))
    if learner.contradicts(sample):
        message = (
            "Splitting disagrees with the earlier stages, so the event is too hard for this "
            "budget. Raise it."
        )
        return sample.noting(Notice("stages-disagree", message, unreliable=True))
    return sample


def _nothing_found(problem: Problem, learner: Learner, rng: Generator) -> WeightedSample:
    """Only plain draws can bound an event that no search reached."""
    if not problem.goal.event:
        return described(learner.ascent, problem)
    depth = log_mass(learner.ascent.cloud) / math.log(10)
    best = np.max(learner.ascent.cloud.scores) * (problem.goal.sign or 1)
    note = (
        f"A directed search went down to a probability of 1e{depth:.0f} and got no farther than "
        f"{best:.4g}."
    )
    return plain_sample(problem, rng).noting(stage="plain draws", notes=[note])
