"""The loop that cross-entropy and ANAIS share: sample, raise the level, refit."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from ..core.problem import Problem
from ..core.results import Notice
from ..core.sample import Level, WeightedSample
from ..densities.proposals import Proposal
from ..densities.training import TrainingSet
from .importance import defended, draw, final_sample

Fit = Callable[[TrainingSet, Generator], Proposal]

DEEPEST = -650.0
"""The log of the least probability that any method climbs to; floats end soon after."""
# The last sample gets at least this share of the calls, after so many refits to the goal itself.
FINAL_SHARE, REFINEMENTS = 0.3, 2
# A round is this part of the budget, within these sizes: rounds enough for about 20 levels.
ROUNDS, BATCH_SIZES = 30, (100, 10_000)
# As the calls run out, rounds shrink so that this many are always left.
ROUNDS_IN_HAND = 6
# A fit uses this many of the latest rounds; older ones have few points above the level.
POOLED_ROUNDS = 3
# A level seems to fall by more than this, in the log, only when its few points weigh nothing.
STEEPEST_FALL = 50
# A smaller round leaves too few points above its level to fit anything to.
SMALLEST_ROUND = 20


def stalled(log_probability: float) -> Notice:
    message = (
        f"The levels stopped short of the target, at a probability near "
        f"1e{log_probability / math.log(10):.0f}. The event may be impossible; if it is not, "
        "raise the budget."
    )
    return Notice("stalled", message, unreliable=True)


def adaptive_sample(
    problem: Problem, fit: Fit, batch: int, keep: float, defensive: float, rng: Generator
) -> WeightedSample:
    """Climb by levels that never fall (Pastel §7.3.2), refit to the goal, and sample afresh."""
    learning = problem.within((1 - FINAL_SHARE) * problem.remaining)
    rounds = [WeightedSample.independent(learning.draw(min(batch, learning.remaining // 2), rng))]
    level, bands, levels, log_probability = Level(-math.inf, -math.inf), [], [], 0.0
    while True:
        latest = rounds[-1][rounds[-1].batch.above(level)]
        higher = max(level, rounds[-1].batch.level(keep))
        count = min(batch, learning.remaining // ROUNDS_IN_HAND)
        reached = problem.goal.reached(rounds[-1], higher)
        parts = [(each, each.batch.above(higher).astype(float)) for each in rounds[-POOLED_ROUNDS:]]
        if (
            reached
            or count < SMALLEST_ROUND
            or log_probability < DEEPEST
            or not any(above.any() for _, above in parts)
        ):
            break
        bands.append(latest[~latest.batch.above(higher)])
        level = higher
        log_probability = min(
            log_probability,
            max(latest[latest.batch.above(higher)].log_mass, log_probability - STEEPEST_FALL),
        )
        levels.append({"score": level.score, "probability": math.exp(log_probability)})
        proposal = defended(
            fit(TrainingSet.pooled(parts), rng), defensive, problem.dimension, log_probability
        )
        rounds.append(draw(learning, proposal, count, rng))
    body = WeightedSample.join([*bands, latest])
    if not problem.goal.importance(body).any():
        return body.noting(stalled(log_probability), levels=levels)
    last = refined(learning, [body], fit, batch, defensive, rng)
    sample = replace(final_sample(problem, last, rng), body=body).noting(levels=levels)
    return sample if reached else sample.noting(stalled(log_probability))


def refined(
    problem: Problem,
    samples: list[WeightedSample],
    fit: Fit,
    batch: int,
    defensive: float,
    rng: Generator,
    rounds: int = REFINEMENTS,
) -> Proposal:
    """A proposal fitted to the goal's own importance, over some more rounds of samples."""
    for left in range(rounds, -1, -1):
        parts = [(sample, problem.goal.importance(sample)) for sample in samples]
        peak = max(each[(h >= h.max()) & (h > 0)].log_mass for each, h in parts)
        training = TrainingSet.pooled(parts)
        proposal = defended(fit(training, rng), defensive, problem.dimension, peak)
        count = min(batch, problem.remaining // max(left, 1))
        if not left or count < SMALLEST_ROUND:
            break
        samples = [*samples, draw(problem, proposal, count, rng)]
    return proposal


def default_batch(problem: Problem) -> int:
    return int(np.clip(problem.remaining // ROUNDS, *BATCH_SIZES))
