"""The multilevel loop that cross-entropy and ANAIS share: sample, raise the level, refit."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from ..core.problem import Problem
from ..core.results import Notice
from ..core.sample import Level, WeightedSample
from ..densities.proposals import Proposal
from ..densities.training import TrainingSet
from .importance import defensive_mixture, final_sample, sample_proposal

FitProposal = Callable[[TrainingSet, Generator], Proposal]

# No method raises its level past this log probability, which is near the floating-point limit.
MIN_LOG_PROBABILITY = -650.0
# The final sample gets at least this share of the calls.
FINAL_SHARE = 0.3
# After the last level, the proposal is refitted to the goal itself in this many further rounds.
REFINEMENT_ROUNDS = 2
# By default the budget is divided into this many rounds, which is enough for about 20 levels.
DEFAULT_ROUNDS = 30
# The smallest and the largest default number of samples in a round.
BATCH_SIZE_RANGE = (100, 10_000)
# As the calls run out, the rounds shrink so that the remaining calls would pay for this many.
RESERVED_ROUNDS = 6
# A smaller round leaves too few points above its level to fit a proposal to.
MIN_BATCH_SIZE = 20
# A fit uses this many of the latest rounds. Older ones have few points above the level.
POOLED_ROUNDS = 3
# The log probability falls by at most this much from one level to the next. It appears to fall
# further only when the few points above the level have negligible weights.
MAX_LOG_DROP_PER_LEVEL = 50


@dataclass(frozen=True)
class _MultilevelRun:
    """The outcome of raising the level towards the goal."""

    sample: WeightedSample
    """A sample of the whole space, in which each round covers the band up to the next level."""
    levels: list[dict[str, float]]
    """The score and the probability of each level."""
    log_probability: float
    """The log probability of the last level."""
    reached: bool


def stalled_warning(log_probability: float) -> Notice:
    """Return the warning for a run whose levels stopped before they reached the goal."""
    message = (
        f"The levels stopped short of the target, at a probability near "
        f"1e{log_probability / math.log(10):.0f}. The event may be impossible; if it is not, "
        "raise the budget."
    )
    return Notice("stalled", message, unreliable=True)


def default_batch_size(problem: Problem) -> int:
    return int(np.clip(problem.remaining // DEFAULT_ROUNDS, *BATCH_SIZE_RANGE))


def adaptive_sample(
    problem: Problem,
    fit: FitProposal,
    batch_size: int,
    keep: float,
    defensive: float,
    rng: Generator,
) -> WeightedSample:
    """Adapt a proposal over rising levels, refit it to the goal, and draw a fresh sample from it.

    `keep` is the share of each round that lies above the next level, and `defensive` is the share
    of the defensive component in each proposal.
    """
    adaptation = problem.within((1 - FINAL_SHARE) * problem.remaining)
    run = _raise_levels(adaptation, fit, batch_size, keep, defensive, rng)
    if not problem.goal.importance(run.sample).any():
        return run.sample.noting(stalled_warning(run.log_probability), levels=run.levels)
    proposal = refine_proposal(adaptation, run.sample, fit, batch_size, defensive, rng)
    sample = replace(final_sample(problem, proposal, rng), body=run.sample)
    sample = sample.noting(levels=run.levels)
    return sample if run.reached else sample.noting(stalled_warning(run.log_probability))


def _raise_levels(
    problem: Problem,
    fit: FitProposal,
    batch_size: int,
    keep: float,
    defensive: float,
    rng: Generator,
) -> _MultilevelRun:
    """Sample and refit at non-decreasing levels until the goal is reached (Pastel, §7.3.2)."""
    first_batch = problem.draw(min(batch_size, problem.remaining // 2), rng)
    rounds = [WeightedSample.independent(first_batch)]
    level = Level(-math.inf, -math.inf)
    log_probability = 0.0
    bands: list[WeightedSample] = []
    levels: list[dict[str, float]] = []
    while True:
        latest = rounds[-1]
        above_level = latest[latest.batch.above(level)]
        level = max(level, latest.batch.level(keep))
        reached = problem.goal.reached(latest, level)
        count = min(batch_size, problem.remaining // RESERVED_ROUNDS)
        elites = [(past, past.batch.above(level).astype(float)) for past in rounds[-POOLED_ROUNDS:]]
        stalled = (
            count < MIN_BATCH_SIZE
            or log_probability < MIN_LOG_PROBABILITY
            or not any(is_elite.any() for _, is_elite in elites)
        )
        if reached or stalled:
            sample = WeightedSample.join([*bands, above_level])
            return _MultilevelRun(sample, levels, log_probability, reached)

        passes = above_level.batch.above(level)
        bands.append(above_level[~passes])
        log_estimate = max(above_level[passes].log_mass, log_probability - MAX_LOG_DROP_PER_LEVEL)
        log_probability = min(log_probability, log_estimate)
        levels.append({"score": level.score, "probability": math.exp(log_probability)})

        fitted = fit(TrainingSet.from_samples(elites), rng)
        proposal = defensive_mixture(fitted, defensive, problem.dimension, log_probability)
        rounds.append(sample_proposal(problem, proposal, count, rng))


def refine_proposal(
    problem: Problem,
    first_sample: WeightedSample,
    fit: FitProposal,
    batch_size: int,
    defensive: float,
    rng: Generator,
    rounds: int = REFINEMENT_ROUNDS,
) -> Proposal:
    """Fit a proposal to the goal's optimal density, and refit it after each further round."""
    samples = [first_sample]
    for rounds_left in range(rounds, -1, -1):
        weighted = [(sample, problem.goal.importance(sample)) for sample in samples]
        # The defensive component has to extend to the points of the highest importance.
        log_probability = max(
            sample[(importance >= importance.max()) & (importance > 0)].log_mass
            for sample, importance in weighted
        )
        fitted = fit(TrainingSet.from_samples(weighted), rng)
        proposal = defensive_mixture(fitted, defensive, problem.dimension, log_probability)
        if not rounds_left:
            break
        count = min(batch_size, problem.remaining // rounds_left)
        if count < MIN_BATCH_SIZE:
            break
        samples.append(sample_proposal(problem, proposal, count, rng))
    return proposal
