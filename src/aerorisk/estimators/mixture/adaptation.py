"""Rounds of importance sampling, each from a mixture that is fitted to all the points so far."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from ...core.numerics import MIN_SOBOL_SETS, Array, effective_size, sobol_layout, unit
from ...core.problem import Problem
from ...core.sample import Batch, WeightedSample
from ...densities.product_classes import FailurePoints, X
from ...densities.proposals import MixtureDensity, Proposal, Shells, ShiftedNormals
from ...densities.training import TrainingSet
from ...search.descents import calls_per_descent
from ...search.region_samples import SampledRegion
from ...search.region_search import search_of
from ..importance import sample_proposal
from . import many_modes
from .candidates import Candidates, fit_candidates
from .exploration import Exploration
from .mixture_weights import HeldOutSet, best_shares
from .uncovered import UncoveredFailures, search_uncovered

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


# If the descents ran, held-out points are too few to judge the products in the early rounds, so
# the products get at least this share of each round.
EXPLORING_PRODUCT_SHARE = X("FP", 0.4)
# A family of shapes with less than this share of the best mixture is not fitted again.
MIN_SHARE_TO_REFIT = 0.05
MANY_SOBOL_SETS = 32
SEARCHING_ROUNDS = (1, 3)
SEARCH_SHARE = 0.03
MIN_DESCENTS = 5
DISCOVERY_SHARE = 0.25
DISCOVERY_TOLERANCE = 0.01


@dataclass(frozen=True)
class Fit:
    """A proposal, with the shapes that it was mixed from."""

    proposal: MixtureDensity
    known_modes: Proposal | None = None
    candidates: Candidates | None = None
    """The shapes for few modes, if the next fit should keep them and not fit them again."""
    fits_products: bool = True
    """Whether the next fit should include products."""


@dataclass(frozen=True)
class Adaptation:
    """The state of adaptive importance sampling after some rounds."""

    region_proposals: list[tuple[float, Proposal]]
    """The weight and proposal for each sampled region, and then possibly one for all modes."""
    system_proposals: list[tuple[float, Proposal]]
    """The weights and proposals that cover many modes at once."""
    sample: WeightedSample
    """The samples of all rounds, with each round weighted by its worth."""
    contributions: Array
    """What each of the samples contributes to the answer."""
    last_fit: Fit | None = None
    rounds: int = 0
    efficiency: float = 0.0
    """The effective sample size per call in the latest round."""
    worth: float = 0.0
    """The sum of the rounds' effective sample sizes, each with its largest weights capped."""
    uncovered: UncoveredFailures | None = None
    """The latest search outside the proposal."""

    @property
    def effective_size(self) -> float:
        return effective_size(self.contributions)

    @property
    def initial_proposals(self) -> list[tuple[float, Proposal]]:
        return self.region_proposals + self.system_proposals


def adapt(problem: Problem, exploration: Exploration, effort: int, rng: Generator) -> Adaptation:
    """Run rounds of importance sampling until the proposal is efficient or the calls run low."""

    def run_round(adaptation: Adaptation, count: int) -> Adaptation:
        fit = next_fit(problem, exploration, adaptation, rng)
        if adaptation.rounds in SEARCHING_ROUNDS and not (
            adaptation.uncovered and adaptation.uncovered.is_settled(DISCOVERY_TOLERANCE)
        ):
            adaptation, fit = extend_to_uncovered(
                problem, exploration, adaptation, fit, effort, rng
            )
        new_sample = sample_proposal(
            problem, fit.proposal, max(min(count, problem.remaining // 2), 1), rng
        )
        return _add_round(problem, adaptation, fit, new_sample)

    region_proposals = _region_proposals(problem, exploration, rng)
    region_weight = max(sum(weight for weight, _ in region_proposals), 1)
    system_proposals = [
        (weight * region_weight, proposal)
        for weight, proposal in many_modes.initial_proposals(problem, exploration, rng)
    ]
    no_sample = exploration.subset_run.cloud[:0]
    adaptation = Adaptation(region_proposals, system_proposals, no_sample, np.empty(0))
    round_size = int(max(ROUND_SHARE * effort, min(2 * ROUND_SHARE * effort, POINTS_FOR_FIT)))
    final_calls = min(FINAL_SHARE * effort, problem.remaining / 2)
    adaptation = run_round(adaptation, min(round_size, problem.remaining // 2))
    while adaptation.rounds < MAX_ROUNDS and problem.remaining - round_size >= final_calls:
        previous_efficiency = adaptation.efficiency
        adaptation = run_round(adaptation, round_size)
        efficiency = adaptation.efficiency
        has_stalled = FAIR_EFFICIENCY < efficiency < MIN_EFFICIENCY_GROWTH * previous_efficiency
        has_news = (
            adaptation.rounds - 1 in SEARCHING_ROUNDS
            and adaptation.uncovered
            and adaptation.uncovered.new_share > DISCOVERY_TOLERANCE
        )
        if (efficiency > GOOD_EFFICIENCY or has_stalled) and not has_news:
            break

    # Sobol sets come in powers of two, and the calls that they leave over can make another round.
    spare_calls = problem.remaining - math.prod(
        sobol_layout(problem.remaining, sobol_set_count(exploration, adaptation))
    )
    if spare_calls > round_size / 2 and not problem.precision:
        adaptation = run_round(adaptation, min(spare_calls, effort))
    return adaptation


def next_fit(
    problem: Problem,
    exploration: Exploration,
    adaptation: Adaptation,
    rng: Generator,
    final: bool = False,
) -> Fit:
    """Fit the proposal for the next round, or for the `final` sample, to all the points so far."""
    rows = np.flatnonzero(adaptation.contributions)
    if not len(rows):
        initial = MixtureDensity.of(*adaptation.initial_proposals)
        shells = _shells(problem, exploration.log_probability)
        return Fit(
            MixtureDensity.of((1 - MIN_DEFENSIVE_SHARE, initial), (MIN_DEFENSIVE_SHARE, shells))
        )

    assert adaptation.last_fit
    points, contributions = adaptation.sample.batch.points, adaptation.contributions
    log_estimates = exploration.log_probability, adaptation.sample[rows].log_mass
    training_rows, held_out_rows = _split_rows(adaptation, rows, rng)
    candidates = adaptation.last_fit.candidates or fit_candidates(
        problem,
        _training_set(exploration, adaptation, training_rows),
        points[contributions == 0],
        exploration.normals,
        min(max(log_estimates), 0),
        rng,
    )
    products: list[Proposal] = []
    known_modes = [candidates.modes]
    if adaptation.last_fit.fits_products:
        failures = FailurePoints.of(points[training_rows], contributions[training_rows])
        products, classes = many_modes.product_candidates(
            problem, exploration, failures, adaptation.rounds, rng
        )
        known_modes.append(classes)
    held_out = HeldOutSet.of(
        points[held_out_rows],
        contributions[held_out_rows],
        problem.goal.importance(adaptation.sample)[held_out_rows],
        rng,
    )

    defensive = _defensive_density(
        adaptation, candidates, _shells(problem, min(log_estimates)), final
    )
    defensive_share = DEFENSIVE_FACTOR / math.sqrt(max(adaptation.effective_size, 1))
    defensive_share = float(np.clip(defensive_share, MIN_DEFENSIVE_SHARE, MAX_DEFENSIVE_SHARE))
    shapes = [
        *candidates.all,
        *(proposal for _, proposal in adaptation.initial_proposals),
        *products,
    ]
    shares = best_shares(shapes, defensive, defensive_share, held_out)
    best = MixtureDensity.of(*zip(shares, shapes, strict=True))
    if exploration.is_crowded and products and not final:
        best = _with_share(best, EXPLORING_PRODUCT_SHARE, products[-1])
    best = _with_share(best, defensive_share, defensive)
    rough_centres = [each.offset * each.axis for each in exploration.traced_regions if each.rough]
    if rough_centres and not exploration.is_crowded:
        best = _with_share(best, ROUGH_SHARE, _normals_at(np.array(rough_centres)))

    is_inefficient = adaptation.efficiency < FAIR_EFFICIENCY
    return Fit(
        best,
        MixtureDensity.of(*((1, each) for each in known_modes)),
        candidates
        if shares[: len(candidates.all)].sum() < MIN_SHARE_TO_REFIT and adaptation.rounds > 1
        else None,
        exploration.is_crowded
        or is_inefficient
        or shares[len(candidates.all) :].sum() >= MIN_SHARE_TO_REFIT,
    )


def extend_to_uncovered(
    problem: Problem,
    exploration: Exploration,
    adaptation: Adaptation,
    fit: Fit,
    effort: int,
    rng: Generator,
) -> tuple[Adaptation, Fit]:
    """Search outside the proposal of a crowded event, and extend it to the failures found."""
    rows = np.flatnonzero(adaptation.contributions)
    if not (exploration.is_crowded and fit.known_modes):
        return adaptation, fit
    failures = FailurePoints.of(
        adaptation.sample.batch.points[rows], adaptation.contributions[rows]
    )
    log_probability = adaptation.sample[rows].log_mass
    calls = max(SEARCH_SHARE * effort, MIN_DESCENTS * calls_per_descent(problem.dimension))
    found = search_uncovered(
        problem.within(min(calls, problem.remaining / 4)),
        search_of(problem, rng),
        fit.known_modes,
        failures,
        log_probability,
        problem.goal.edge(adaptation.sample).score,
        rng,
    )
    adaptation = replace(adaptation, uncovered=found)
    if not len(found.descents.points):
        return adaptation, fit
    added = many_modes.proposal_for_descents(
        problem, found.descents, exploration.normals, log_probability, rng
    )
    share = DISCOVERY_SHARE if found.new_share > DISCOVERY_TOLERANCE else DISCOVERY_SHARE / 4
    weight = share * sum(weight for weight, _ in adaptation.initial_proposals)
    adaptation = replace(
        adaptation, system_proposals=[*adaptation.system_proposals, (weight, added)]
    )
    return adaptation, replace(fit, proposal=_with_share(fit.proposal, share, added))


def sobol_set_count(exploration: Exploration, adaptation: Adaptation) -> int:
    """Return the least number of Sobol sets for the final sample.

    A few large sets are the most accurate for a simple event. With many modes or uneven weights
    they gain nothing, and many small sets measure the error better.
    """
    is_simple = adaptation.efficiency > FAIR_EFFICIENCY and not exploration.is_crowded
    return MIN_SOBOL_SETS if is_simple else MANY_SOBOL_SETS


def _with_share(density: Proposal, share: float, added: Proposal) -> MixtureDensity:
    return MixtureDensity.of((1 - share, density), (share, added))


def measures_bounded_regions(exploration: Exploration, adaptation: Adaptation) -> bool:
    """Return whether importance sampling has measured every bounded region.

    This needs its own test, because the final sample shows no sign of a region that it has lost.
    """
    regions = exploration.sampled_regions
    # Chains are stuck in every piece of a thin, curved region, which has a separate check.
    if not exploration.has_thin_region and any(region.chains_stuck for region in regions):
        return False
    bounded = [index for index, region in enumerate(regions) if region.bounded]
    if len(adaptation.region_proposals) == 1 or not bounded:
        return exploration.finished
    points = adaptation.sample.batch.points[adaptation.contributions > 0]
    if not len(points):
        return False
    log_ratios = [proposal.log_ratio(points) for _, proposal in adaptation.region_proposals]
    labels = np.argmax(log_ratios, axis=0)
    fewest_points = min(np.sum(labels == index) for index in bounded)
    return exploration.finished and fewest_points >= MIN_POINTS_IN_REGION


def _split_rows(adaptation: Adaptation, rows: Array, rng: Generator) -> tuple[Array, Array]:
    """Split these rows of the sample into training rows and held-out rows.

    If there are too few to split, all of them serve as both.
    """
    if adaptation.effective_size < MIN_SIZE_TO_HOLD_OUT:
        return rows, rows
    is_held_out = rng.permutation(len(rows)) < HELD_OUT_SHARE * len(rows)
    return rows[~is_held_out], rows[is_held_out]


def _training_set(exploration: Exploration, adaptation: Adaptation, rows: Array) -> TrainingSet:
    # The points of the Markov chains are biased, so they count half as much after each round.
    from_chains = [
        replace(region.training, size=region.training.size / 2**adaptation.rounds)
        for region in exploration.sampled_regions
    ]
    from_rounds = TrainingSet.from_log_weights(
        adaptation.sample.batch.points[rows], np.log(adaptation.contributions[rows])
    )
    return TrainingSet.join([*from_chains, from_rounds])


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
    problem: Problem, adaptation: Adaptation, fit: Fit, new: WeightedSample
) -> Adaptation:
    """Pool a new round's sample with the earlier ones.

    A point keeps the weight that its own proposal gave it. Reweighting it by later proposals, which
    were fitted to it, would erase the evidence of a mode that is badly covered.
    """
    contributions = problem.goal.contributions(new)
    positive = np.sort(contributions[contributions > 0])
    worth = 1e-9
    if len(positive):
        worth = effective_size(np.minimum(positive, positive[-math.isqrt(len(positive))]))
    total = adaptation.worth + worth
    old = adaptation.sample
    log_weights = np.append(
        old.log_weights + math.log(max(adaptation.worth, 1e-300) / total),
        new.log_weights + math.log(worth / total),
    )
    batch = Batch.join([old.batch, new.batch])
    sample = WeightedSample.independent(batch, math.log(len(batch)) + log_weights)
    return replace(
        adaptation,
        sample=sample,
        contributions=problem.goal.contributions(sample),
        last_fit=fit,
        rounds=adaptation.rounds + 1,
        efficiency=effective_size(contributions) / len(new),
        worth=total,
    )


def _region_proposals(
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
    return proposals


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
    shares = best_shares(candidates.all, defensive, 2 / 3, held_out)
    return _with_share(
        MixtureDensity.of(*zip(shares, candidates.all, strict=True)), 2 / 3, defensive
    )


def _normals_at(centres: Array) -> Proposal:
    """Return unit normals at the centres, equally weighted as their probabilities are unknown."""
    shares = np.full(len(centres), 1 / len(centres))
    distances = np.linalg.norm(centres, axis=1)
    return ShiftedNormals(unit(centres), distances, shares, truncated=False)
