"""Rounds of importance sampling, each from a mixture that is fitted to all the points so far."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from ...core.numerics import Array, effective_size, log_sum_exp, sobol_layout, unit
from ...core.problem import Problem
from ...core.sample import Batch, WeightedSample
from ...densities.product_classes import fit_products
from ...densities.proposals import MixtureDensity, Proposal, Shells, ShiftedNormals
from ...densities.training import TrainingSet
from ...search.region_samples import SampledRegion
from ..importance import sample_proposal
from .candidates import Candidates, fit_candidates
from .exploration import Exploration
from .mixture_weights import HeldOutSet, best_mixture

# A round takes this share of the effort. If that gives fewer points than a fit needs, the round
# takes up to twice the share.
ROUND_SHARE = 0.05
POINTS_FOR_FIT = 300
MAX_ROUNDS = 8
# This share of the effort is kept for the final sample.
FINAL_SHARE = 0.4
# The efficiency is the effective sample size per call. The rounds end when it is good, or when it
# is fair and the last round raised it by less than the growth factor.
GOOD_EFFICIENCY = 0.3
FAIR_EFFICIENCY = 0.1
MIN_EFFICIENCY_GROWTH = 1.5
# This share of the points is held out from the fits, in order to choose the mixture weights.
HELD_OUT_SHARE = 0.35
# With a smaller effective sample size than this, no points can be spared for that.
MIN_SIZE_TO_HOLD_OUT = 15

# Held-out points cannot reveal a region that none of them reached, so a defensive density has a
# share that does not depend on them (Hesterberg 1995). That share is the factor divided by the
# square root of the effective sample size, within the two bounds.
DEFENSIVE_FACTOR = 4
MIN_DEFENSIVE_SHARE = 0.1
MAX_DEFENSIVE_SHARE = 0.4
# The relative weights within the defensive density follow.
# Shapes whose importance weights are bounded:
SAFE_WEIGHT = 0.6
# Spherical shells, which cover all directions:
SHELLS_WEIGHT = 0.3
# The initial proposal of each region that was found:
REGION_WEIGHT = 0.3
# In the final sample, the points from which the report takes the most probable point of each mode:
DESIGN_POINTS_WEIGHT = 0.07

# Where the output jumps, the limit state is known only roughly, and fits to the points so far stop
# short of it. This share of all samples therefore comes from untruncated normals at such regions.
ROUGH_SHARE = 0.25
# Shells reach at least down to this log probability, so that they see a common event's rare modes.
MAX_SHELLS_LOG_PROBABILITY = -7
# A bounded region counts as measured once this many samples lie in it.
MIN_POINTS_IN_REGION = 5


@dataclass(frozen=True)
class Adaptation:
    """The state of adaptive importance sampling after some rounds."""

    initial_proposals: list[tuple[float, Proposal]]
    """The weight and proposal for each sampled region, and then possibly one for all modes."""
    sample: WeightedSample
    """All samples, weighted as if from the mixture of all their proposals (Cornuet et al. 2012)."""
    contributions: Array
    """What each of the samples contributes to the answer."""
    rounds: tuple[tuple[int, Proposal], ...] = ()
    """The number of samples and the proposal of each round."""
    efficiency: float = 0.0
    """The effective sample size per call in the latest round."""

    @property
    def effective_size(self) -> float:
        return effective_size(self.contributions)


def adapt(problem: Problem, exploration: Exploration, effort: int, rng: Generator) -> Adaptation:
    """Run rounds of importance sampling until the proposal is efficient or the calls run low."""

    def run_round(adaptation: Adaptation, count: int) -> Adaptation:
        proposal = next_proposal(problem, exploration, adaptation, rng)
        new_sample = sample_proposal(problem, proposal, max(count, 1), rng)
        return _add_round(problem, adaptation, proposal, new_sample)

    initial_proposals = _initial_proposals(problem, exploration, rng)
    round_size = int(max(ROUND_SHARE * effort, min(2 * ROUND_SHARE * effort, POINTS_FOR_FIT)))
    final_calls = min(FINAL_SHARE * effort, problem.remaining / 2)
    adaptation = Adaptation(initial_proposals, exploration.subset_run.cloud[:0], np.empty(0))
    adaptation = run_round(adaptation, min(round_size, problem.remaining // 2))
    while len(adaptation.rounds) < MAX_ROUNDS and problem.remaining - round_size >= final_calls:
        previous_efficiency = adaptation.efficiency
        adaptation = run_round(adaptation, round_size)
        efficiency = adaptation.efficiency
        has_stalled = FAIR_EFFICIENCY < efficiency < MIN_EFFICIENCY_GROWTH * previous_efficiency
        if efficiency > GOOD_EFFICIENCY or has_stalled:
            break

    # Sobol sets come in powers of two, and the calls that they leave over can make another round.
    spare_calls = problem.remaining - math.prod(sobol_layout(problem.remaining))
    if spare_calls > round_size / 2 and not problem.precision:
        adaptation = run_round(adaptation, min(spare_calls, effort))
    return adaptation


def next_proposal(
    problem: Problem,
    exploration: Exploration,
    adaptation: Adaptation,
    rng: Generator,
    final: bool = False,
) -> Proposal:
    """Fit the proposal for the next round, or for the `final` sample, to all the points so far."""
    rows = np.flatnonzero(adaptation.contributions)
    if not len(rows):
        return MixtureDensity.of(
            (1 - MIN_DEFENSIVE_SHARE, MixtureDensity.of(*adaptation.initial_proposals)),
            (MIN_DEFENSIVE_SHARE, _shells(problem, exploration.log_probability)),
        )

    log_estimates = exploration.log_probability, adaptation.sample[rows].log_mass
    training, held_out_rows = _split_points(exploration, adaptation, rows, rng)
    safe_points = adaptation.sample.batch.points[adaptation.contributions == 0]
    candidates = fit_candidates(
        problem, training, safe_points, exploration.normals, min(max(log_estimates), 0), rng
    )
    held_out = HeldOutSet.of(
        adaptation.sample.batch.points[held_out_rows],
        adaptation.contributions[held_out_rows],
        problem.goal.importance(adaptation.sample)[held_out_rows],
        rng,
    )

    shells = _shells(problem, min(log_estimates))
    defensive = _defensive_density(adaptation, candidates, shells, final)
    defensive_share = DEFENSIVE_FACTOR / math.sqrt(adaptation.effective_size)
    defensive_share = float(np.clip(defensive_share, MIN_DEFENSIVE_SHARE, MAX_DEFENSIVE_SHARE))
    products = _products(problem, training, exploration.normals, BROAD_PRODUCT_SHARE, rng)
    shapes = [
        *candidates.all,
        products,
        *(proposal for _, proposal in adaptation.initial_proposals),
    ]
    best = best_mixture(shapes, defensive, defensive_share, held_out)

    rough_centres = [each.offset * each.axis for each in exploration.traced_regions if each.rough]
    if not rough_centres:
        return best
    at_rough_regions = _normals_at(np.array(rough_centres))
    return MixtureDensity.of((1 - ROUGH_SHARE, best), (ROUGH_SHARE, at_rough_regions))


def measures_bounded_regions(exploration: Exploration, adaptation: Adaptation) -> bool:
    """Return whether importance sampling has measured every bounded region.

    This needs its own test, because the final sample shows no sign of a region that it has lost.
    """
    regions = exploration.sampled_regions
    # Chains are stuck in every piece of a thin, curved region, which has a separate check.
    if not exploration.has_thin_region and any(region.chains_stuck for region in regions):
        return False
    bounded = [index for index, region in enumerate(regions) if region.bounded]
    if len(adaptation.initial_proposals) == 1 or not bounded:
        return exploration.finished
    points = adaptation.sample.batch.points[adaptation.contributions > 0]
    if not len(points):
        return False
    log_ratios = [proposal.log_ratio(points) for _, proposal in adaptation.initial_proposals]
    labels = np.argmax(log_ratios, axis=0)
    fewest_points = min(np.sum(labels == index) for index in bounded)
    return exploration.finished and fewest_points >= MIN_POINTS_IN_REGION


def _split_points(
    exploration: Exploration, adaptation: Adaptation, rows: Array, rng: Generator
) -> tuple[TrainingSet, Array]:
    """Split these rows of the sample into a training set and held-out rows.

    If there are too few to split, all of them serve as both.
    """
    training_rows = held_out_rows = rows
    if adaptation.effective_size >= MIN_SIZE_TO_HOLD_OUT:
        is_held_out = rng.permutation(len(rows)) < HELD_OUT_SHARE * len(rows)
        training_rows = rows[~is_held_out]
        held_out_rows = rows[is_held_out]
    # The points of the Markov chains are biased, so they count half as much after each round.
    from_chains = [
        replace(region.training, size=region.training.size / 2 ** len(adaptation.rounds))
        for region in exploration.sampled_regions
    ]
    from_rounds = TrainingSet.from_log_weights(
        adaptation.sample.batch.points[training_rows],
        np.log(adaptation.contributions[training_rows]),
    )
    return TrainingSet.join([*from_chains, from_rounds]), held_out_rows


def _shells(problem: Problem, log_probability: float) -> Proposal:
    return Shells.down_to(problem.dimension, min(log_probability, MAX_SHELLS_LOG_PROBABILITY))


def _defensive_density(
    adaptation: Adaptation, candidates: Candidates, shells: Proposal, final: bool
) -> MixtureDensity:
    return MixtureDensity.of(
        (SAFE_WEIGHT, candidates.safe),
        (SHELLS_WEIGHT, shells),
        *((REGION_WEIGHT * weight, proposal) for weight, proposal in adaptation.initial_proposals),
        (DESIGN_POINTS_WEIGHT if final else 0.0, candidates.design_points),
    )


def _add_round(
    problem: Problem, adaptation: Adaptation, proposal: Proposal, new: WeightedSample
) -> Adaptation:
    """Pool a new round's sample with the earlier ones.

    The weight of a point is 1 / Σ count·ratio, where the sum is over the rounds, and the ratio is
    that of the round's proposal to the density of the inputs.
    """
    old = adaptation.sample
    count = len(new)
    earlier_terms = [
        math.log(earlier_count) + earlier_proposal.log_ratio(new.batch.points)
        for earlier_count, earlier_proposal in adaptation.rounds
    ]
    log_sums = log_sum_exp(np.array([-new.log_weights, *earlier_terms]))
    if len(old):
        latest_term = math.log(count) + proposal.log_ratio(old.batch.points)
        log_sums = np.append(np.logaddexp(-old.log_weights, latest_term), log_sums)
    batch = Batch.join([old.batch, new.batch])
    sample = WeightedSample.independent(batch, math.log(len(log_sums)) - log_sums)
    return Adaptation(
        initial_proposals=adaptation.initial_proposals,
        sample=sample,
        efficiency=effective_size(problem.goal.contributions(new)) / count,
        contributions=problem.goal.contributions(sample),
        rounds=(*adaptation.rounds, (count, proposal)),
    )


def _initial_proposals(
    problem: Problem, exploration: Exploration, rng: Generator
) -> list[tuple[float, Proposal]]:
    """Return a weighted proposal for each sampled region, and one for all modes if there are more.

    The weight of the latter grows with the number of modes.
    """
    proposals = [
        (1.0, _region_proposal(problem, region, exploration.log_probability, rng))
        for region in exploration.sampled_regions
    ]
    centres = exploration.mode_centres
    if exploration.traced_regions or len(centres) > len(exploration.sampled_regions):
        proposals.append((math.sqrt(len(centres)), _normals_at(centres)))
    sets = [region.training for region in exploration.sampled_regions]
    for region in exploration.traced_regions:
        batch = region.sample.batch
        failures = batch.points[problem.goal.importance(region.sample) > 0]
        if len(failures):
            sets.append(TrainingSet.from_log_weights(failures, np.zeros(len(failures))))
    if sets:
        products = _products(problem, TrainingSet.join(sets), exploration.normals, 0.7, rng)
        proposals.append((sum(weight for weight, _ in proposals), products))
    return proposals


BROAD_PRODUCT_SHARE = 0.2


def _products(
    problem: Problem, training: TrainingSet, normals: Array, broad_share: float, rng: Generator
) -> Proposal:
    fit = fit_products(problem.model.inputs, training.at_most(4000, rng), normals, rng)
    return MixtureDensity.of((1 - broad_share, fit.fitted), (broad_share, fit.broad))


def _region_proposal(
    problem: Problem, region: SampledRegion, log_probability: float, rng: Generator
) -> Proposal:
    """Fit a proposal to the points of a region's Markov chains.

    The same correlated points both fit and judge the shapes, which rewards overfitting. The shapes
    that they favour therefore get only a third of the weight.
    """
    training = region.training
    no_points = training.points[:0]
    candidates = fit_candidates(problem, training, no_points, region.normals, log_probability, rng)
    defensive = MixtureDensity.of((1, candidates.safe), (1, candidates.broad))
    held_out = HeldOutSet(training.points, np.log(training.weights))
    return best_mixture(candidates.all, defensive, 2 / 3, held_out)


def _normals_at(centres: Array) -> Proposal:
    """Return unit normals at the centres, equally weighted as their probabilities are unknown."""
    shares = np.full(len(centres), 1 / len(centres))
    distances = np.linalg.norm(centres, axis=1)
    return ShiftedNormals(unit(centres), distances, shares, truncated=False)
