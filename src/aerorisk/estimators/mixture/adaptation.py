"""Rounds of importance sampling, each from a mixture fitted to all the points so far."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from ...core.numerics import Array, effective_size, log_sum, sobol_layout, unit
from ...core.problem import Problem
from ...core.sample import Batch, WeightedSample
from ...densities.proposals import MixtureDensity, Proposal, Shells, ShiftedNormals
from ...densities.training import TrainingSet
from ...search.region_samples import Branch
from ..importance import sample_proposal
from .candidates import fit_candidates
from .exploration import Exploration
from .shares import HeldOutSet, best_mixture

# A round takes a share of the effort; of a small one twice that, up to enough points for a fit.
ROUND_SHARE, ENOUGH_POINTS, MOST_ROUNDS = 0.05, 300, 8
FINAL_SHARE = 0.4
# Rounds end at an efficiency (effective points a call) that is good, or fair and no longer growing.
GOOD, FAIR, GROWING = 0.3, 0.1, 1.5
# With fewer effective points than this, none can be spared to judge the fits on.
HELD_OUT, FEWEST_TO_HOLD_OUT = 0.35, 15
# Held-out points cannot show a region that none reached, so a defensive share is not left to them
# (Hesterberg 1995). It falls from the most to the least as this over √(effective points).
DEFENCE, LEAST_DEFENCE, MOST_DEFENCE = 4, 0.1, 0.4
# Of that share: shapes with bounded weights, shells that look everywhere, each part that was found,
# and in the final sample the points from which the report takes each mode's likeliest.
SAFE, SHELLS, EACH_PART, DESIGN_POINTS = 0.6, 0.3, 0.3, 0.07
# Behind a jump the edge is known only roughly, and fits to the points so far stop short of it. So
# this share of all the draws goes there uncut.
ROUGH_SHARE = 0.25
# Shells reach at least this log probability, so that a common event's rare parts are seen.
SHALLOWEST_SHELLS = -7
# A bounded part is weighed once this many draws lie in it.
FEWEST_IN_PART = 5


@dataclass(frozen=True)
class Adapted:
    """All draws, weighed as if from the mixture of all their proposals (Cornuet et al. 2012)."""

    guesses: list[tuple[float, Proposal]]
    """A first proposal for each branch, then one for all modes, with how much each counts."""
    sample: WeightedSample
    terms: Array
    rounds: tuple[tuple[int, Proposal], ...] = ()
    efficiency: float = 0.0

    @property
    def effective_size(self) -> float:
        return effective_size(self.terms)


def adapt(problem: Problem, exploration: Exploration, effort: int, rng: Generator) -> Adapted:
    def extended(adapted: Adapted, count: int) -> Adapted:
        proposal = next_proposal(problem, exploration, adapted, rng)
        return _pooled(
            problem, adapted, proposal, sample_proposal(problem, proposal, max(count, 1), rng)
        )

    guesses = [
        (1.0, _branch_guess(problem, each, exploration, rng)) for each in exploration.branches
    ]
    if exploration.regions or len(exploration.centres) > len(exploration.branches):
        guesses.append(_modes_guess(exploration.centres))
    size = int(max(ROUND_SHARE * effort, min(2 * ROUND_SHARE * effort, ENOUGH_POINTS)))
    kept = min(FINAL_SHARE * effort, problem.remaining / 2)
    nothing = Adapted(guesses, exploration.ascent.cloud[:0], np.empty(0))
    adapted = extended(nothing, min(size, problem.remaining // 2))
    while len(adapted.rounds) < MOST_ROUNDS and problem.remaining - size >= kept:
        before, adapted = adapted.efficiency, extended(adapted, size)
        if adapted.efficiency > GOOD or FAIR < adapted.efficiency < GROWING * before:
            break
    # Sobol sets come in powers of two, and what they leave over is worth another round.
    spare = problem.remaining - math.prod(sobol_layout(problem.remaining))
    return (
        extended(adapted, min(spare, effort))
        if spare > size / 2 and not problem.precision
        else adapted
    )


def next_proposal(
    problem: Problem,
    exploration: Exploration,
    adapted: Adapted,
    rng: Generator,
    final: bool = False,
) -> Proposal:
    rows, guesses = np.flatnonzero(adapted.terms), MixtureDensity.of(*adapted.guesses)
    log_probability = min(max(exploration.log_probability, adapted.sample[rows].log_mass), 0)
    rarest = min(exploration.log_probability, adapted.sample[rows].log_mass if len(rows) else 0)
    shells = Shells.down_to(problem.dimension, min(rarest, SHALLOWEST_SHELLS))
    if not len(rows):
        return MixtureDensity.of((1 - LEAST_DEFENCE, guesses), (LEAST_DEFENCE, shells))
    points, terms = adapted.sample.batch.points[rows], adapted.terms[rows]
    importance = problem.goal.importance(adapted.sample)[rows]
    judges = fitted = np.ones(len(rows), bool)
    if adapted.effective_size >= FEWEST_TO_HOLD_OUT:
        fitted = ~(judges := rng.permutation(len(rows)) < HELD_OUT * len(rows))
    # The chains' points are biased, so they count half as much after each round.
    chains = [each.training for each in exploration.branches]
    chains = [replace(each, size=each.size / 2 ** len(adapted.rounds)) for each in chains]
    training = TrainingSet.join(
        [*chains, TrainingSet.from_log_weights(points[fitted], np.log(terms[fitted]))]
    )
    misses, normals = adapted.sample.batch.points[adapted.terms == 0], exploration.normals
    candidates = fit_candidates(problem, training, misses, normals, log_probability, rng)
    defensive = MixtureDensity.of(
        (SAFE, candidates.safe),
        (SHELLS, shells),
        *((EACH_PART * count, guess) for count, guess in adapted.guesses),
        (DESIGN_POINTS * final, candidates.design_points),
    )
    share = float(np.clip(DEFENCE / math.sqrt(adapted.effective_size), LEAST_DEFENCE, MOST_DEFENCE))
    held_out = HeldOutSet.of(points[judges], terms[judges], importance[judges], rng)
    shapes = [*candidates.all, *(guess for _, guess in adapted.guesses)]
    best = best_mixture(shapes, defensive, share, held_out)
    if not (rough := [each.offset * each.axis for each in exploration.regions if each.rough]):
        return best
    return MixtureDensity.of(
        (1 - ROUGH_SHARE, best), (ROUGH_SHARE, _modes_guess(np.array(rough))[1])
    )


def all_weighed(exploration: Exploration, adapted: Adapted) -> bool:
    """Whether importance sampling has measured every bounded part. A lost one leaves no trace."""
    # The pieces of a thin, curved part are all specks, and have a check of their own.
    if not exploration.thin and any(each.stuck for each in exploration.branches):
        return False
    bounded = [k for k, each in enumerate(exploration.branches) if each.bounded]
    if len(adapted.guesses) == 1 or not bounded:
        return exploration.finished
    if not len(points := adapted.sample.batch.points[adapted.terms > 0]):
        return False
    owners = np.argmax([guess.log_ratio(points) for _, guess in adapted.guesses], axis=0)
    return exploration.finished and min(np.sum(owners == k) for k in bounded) >= FEWEST_IN_PART


def _pooled(problem: Problem, adapted: Adapted, proposal: Proposal, new: WeightedSample) -> Adapted:
    """Weights are kept as 1 / Σ count·ratio over the rounds."""
    old, count = adapted.sample, len(new)
    earlier = [math.log(n) + each.log_ratio(new.batch.points) for n, each in adapted.rounds]
    logs = log_sum(np.array([-new.log_weights, *earlier]))
    if len(old):
        latest = math.log(count) + proposal.log_ratio(old.batch.points)
        logs = np.append(np.logaddexp(-old.log_weights, latest), logs)
    sample = WeightedSample.independent(
        Batch.join([old.batch, new.batch]), math.log(len(logs)) - logs
    )
    efficiency = effective_size(problem.goal.contributions(new)) / count
    rounds = (*adapted.rounds, (count, proposal))
    return Adapted(adapted.guesses, sample, problem.goal.contributions(sample), rounds, efficiency)


def _branch_guess(
    problem: Problem, branch: Branch, exploration: Exploration, rng: Generator
) -> Proposal:
    """Chained points flatter a fit to themselves, so the shapes they favour get a third."""
    training, log_probability = branch.training, exploration.log_probability
    candidates = fit_candidates(
        problem, training, training.points[:0], branch.normals, log_probability, rng
    )
    unjudged = MixtureDensity.of((1, candidates.safe), (1, candidates.broad))
    return best_mixture(
        candidates.all, unjudged, 2 / 3, HeldOutSet(training.points, np.log(training.weights))
    )


def _modes_guess(centres: Array) -> tuple[float, Proposal]:
    """Equal shares, since the modes' own are not known yet. Many count for more than one."""
    shares, distances = np.full(len(centres), 1 / len(centres)), np.linalg.norm(centres, axis=1)
    return math.sqrt(len(centres)), ShiftedNormals(
        unit(centres), distances, shares, truncated=False
    )
