"""An allowance for the part of the event that the final sample could not reach.

Where the proposal's density is far too low, a sample has no point at all, and its variance shows
nothing. Markov chains that start from the sample's failure points are distributed as the event is,
so they also visit that part. The time that they spend there, over the time that they spend
elsewhere, is the ratio of the two probabilities.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from ...core.check import Check
from ...core.numerics import resample
from ...core.problem import Problem
from ...core.sample import WeightedSample
from ...densities.proposals import Proposal
from ...search.system_kernel import SystemKernel

# A point is out of reach if its weight would be this many times the largest in the sample.
WEIGHT_FACTOR = 2
# Each chain takes this many steps within reach, and all of them together this share of the calls.
STEPS_WITHIN_REACH = 10
CALL_SHARE_WITHIN_REACH = 0.7
# The chains begin at points that are chosen by this power of their weights. Above 1, it favours the
# points that lie next to the part that is out of reach.
START_POWER = 1.5
MAX_STEPS = 100
# The chains get this share of the calls that are left, within these numbers. They are not run if
# that would take over a fifth of the calls.
CALL_SHARE = 0.07
CALL_RANGE = (80, 2000)

MOSTLY_UNREACHED = Check(
    "reach",
    False,
    "Most of the Markov chains that started from the sample's failure points moved to a part of "
    "the event in which the sample could have no point, and stayed there. The answer is too low.",
    "degenerate-weights",
    "Raise the budget.",
)


def calls_for_chains(problem: Problem) -> int:
    """Return how many of the remaining calls to keep for the chains, which may be none."""
    calls = int(np.clip(CALL_SHARE * problem.remaining, *CALL_RANGE))
    return calls if problem.goal.event and 5 * calls <= problem.remaining else 0


def with_unreached_share(
    problem: Problem, sample: WeightedSample, proposal: Proposal, rng: Generator
) -> WeightedSample:
    """Spend the problem's calls on chains, and return the sample with the allowance they give."""
    count = int(CALL_SHARE_WITHIN_REACH * problem.remaining / STEPS_WITHIN_REACH)
    event = problem.goal.event
    if not (count and event and event.holds(sample).any()):
        return sample
    threshold = event.threshold
    failures = sample.batch.points[event.holds(sample)]
    log_weights = -proposal.log_ratio(failures)
    weights = np.exp(log_weights - log_weights.max())
    rows = resample(weights**START_POWER, count, rng)
    chain_weights = weights[rows] ** (1 - START_POWER)
    lowest_log_ratio = -log_weights.max() - math.log(WEIGHT_FACTOR)

    kernel = SystemKernel(problem.model.inputs)
    points = failures[rows]
    is_beyond = np.zeros(count, bool)
    steps_within, steps_beyond = np.zeros(count), np.zeros(count)
    for _ in range(MAX_STEPS):
        running = np.flatnonzero(steps_within < STEPS_WITHIN_REACH)
        if not 0 < len(running) <= problem.remaining:
            break
        candidates = kernel.propose(points[running], rng)[1]
        is_accepted = problem.probe(candidates).scores > threshold
        if is_accepted.any():
            points[running[is_accepted]] = candidates[is_accepted]
            log_ratios = proposal.log_ratio(candidates[is_accepted])
            is_beyond[running[is_accepted]] = log_ratios < lowest_log_ratio
        steps_beyond[running] += is_beyond[running]
        steps_within[running] += ~is_beyond[running]
    # The longer a visit has lasted without ending, the longer it can be expected to go on.
    steps_beyond[is_beyond] *= 2 + steps_beyond[is_beyond] / STEPS_WITHIN_REACH
    share = float(np.average(steps_beyond, weights=chain_weights)) / STEPS_WITHIN_REACH
    sample = replace(sample, unreached=share)
    return (
        sample.noting(MOSTLY_UNREACHED, *MOSTLY_UNREACHED.notices())
        if is_beyond.mean() > 1 / 2
        else sample
    )
