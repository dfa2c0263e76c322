"""The fit of one proposal to all the points so far, from many candidate shapes."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from ...core.numerics import Array, effective_size, unit
from ...core.problem import Problem
from ...core.sample import WeightedSample
from ...densities.orthants import Orthants, RotatedOrthant
from ...densities.product_classes import FailurePoints
from ...densities.proposals import MixtureDensity, Proposal, Shells, ShiftedNormals
from ...densities.training import TrainingSet
from ...search.descents import Descents
from ...search.region_samples import SampledRegion
from ...search.region_search import search_of
from ...search.regions import FailureRegion
from . import many_modes
from .candidates import Candidates, fit_candidates
from .exploration import Exploration
from .mixture_weights import HeldOutSet, best_shares
from .uncovered import KnownModes, UncoveredFailures

# The efficiency is the effective sample size per call. Below this, a proposal is still poor.
FAIR_EFFICIENCY = 0.1
# This share of the points is held out from the fits, in order to choose the mixture weights.
HELD_OUT_SHARE = 0.35
# With a smaller effective sample size than this, no points can be spared for that.
MIN_SIZE_TO_HOLD_OUT = 15
# A family of shapes with less than this share of the best mixture is not fitted again.
MIN_SHARE_TO_REFIT = 0.05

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

# In a crowded event, the products get at least this share of each round, because the held-out
# points are too few to judge them at first.
EXPLORING_PRODUCT_SHARE = 0.4
# The modes that they leave out get the first of these shares of a round, and the second of the
# final sample.
NEGLECTED_SHARES = (0.3, 0.1)
# The end of a descent is undersampled if the density there is below this share of the ideal one.
# The orthants of such ends together get a share of the proposal within the bounds that follow.
UNDERSAMPLED_SHARE = 0.05
MIN_ORTHANT_SHARE = 0.002
MAX_ORTHANT_SHARE = 0.25
# Where the output jumps, the limit state is known only roughly, and fits to the points so far stop
# short of it. This share of all samples therefore comes from untruncated normals at such regions.
ROUGH_SHARE = 0.25
# The regions in which faults weaken a mode are widened by these distances, with these weights.
# Together they get at most the share that follows.
WEAKENED_MARGINS = ((0.0, 0.6), (0.7, 0.4))
MAX_WEAKENED_SHARE = 0.4
# Shells reach at least down to this log probability, so that they see a common event's rare modes.
MAX_SHELLS_LOG_PROBABILITY = -7


@dataclass(frozen=True)
class Fit:
    """A proposal, with what the next fit and the search outside it need to know."""

    proposal: MixtureDensity
    known_modes: KnownModes | None = None
    """In a crowded event, the points that the fitted shapes account for."""
    has_neglected_modes: bool = False
    """Whether descents have ended in modes that those shapes leave out."""
    kept_candidates: Candidates | None = None
    """The shapes for few modes, if they were of too little use to be fitted again."""
    refits_products: bool = True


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
    estimates: tuple[float, ...] = ()
    """The probability that each round alone gives to the points that contribute."""
    uncovered: UncoveredFailures | None = None
    """The latest search outside the proposal."""

    @classmethod
    def begin(cls, problem: Problem, exploration: Exploration, rng: Generator) -> "Adaptation":
        """Return the state before the first round, with proposals for all that was found."""
        region_proposals = _region_proposals(problem, exploration, rng)
        region_weight = max(sum(weight for weight, _ in region_proposals), 1)
        system_proposals = [
            (weight * region_weight, proposal)
            for weight, proposal in many_modes.initial_proposals(problem, exploration, rng)
        ]
        no_sample = exploration.subset_run.cloud[:0]
        return cls(region_proposals, system_proposals, no_sample, np.empty(0))

    @property
    def effective_size(self) -> float:
        return effective_size(self.contributions)

    @property
    def initial_proposals(self) -> list[tuple[float, Proposal]]:
        return self.region_proposals + self.system_proposals

    def failures(self, rows: Array) -> FailurePoints:
        return FailurePoints.of(self.sample.batch.points[rows], self.contributions[rows])


def next_fit(
    problem: Problem,
    exploration: Exploration,
    adaptation: Adaptation,
    rng: Generator,
    final: bool = False,
) -> Fit:
    """Fit the proposal for the next round, or for the `final` sample, to all the points so far."""
    rows = np.flatnonzero(adaptation.contributions)
    weakened = search_of(problem, rng).weakened.regions
    if not (len(rows) and adaptation.last_fit):
        initial = MixtureDensity.of(*adaptation.initial_proposals)
        shells = _shells(problem, exploration.log_probability)
        initial = with_share(initial, MIN_DEFENSIVE_SHARE, shells)
        return Fit(with_weakened_modes(initial, weakened, exploration.log_probability))

    log_estimates = exploration.log_probability, adaptation.sample[rows].log_mass
    training_rows, held_out_rows = _split_rows(adaptation, rows, rng)
    candidates = adaptation.last_fit.kept_candidates or fit_candidates(
        problem,
        _training_set(exploration, adaptation, training_rows),
        adaptation.sample.batch.points[adaptation.contributions == 0],
        exploration.normals,
        min(max(log_estimates), 0),
        rng,
    )
    shapes = [*candidates.all, *(proposal for _, proposal in adaptation.initial_proposals)]
    products = None
    if adaptation.last_fit.refits_products:
        failures = adaptation.failures(training_rows)
        products = many_modes.fit_to_rounds(problem, exploration, failures, adaptation.rounds, rng)
        shapes += [products.single, products.several]

    shells = _shells(problem, min(log_estimates))
    defensive = _defensive_density(adaptation, candidates, shells, final)
    defensive_share = DEFENSIVE_FACTOR / math.sqrt(adaptation.effective_size)
    defensive_share = float(np.clip(defensive_share, MIN_DEFENSIVE_SHARE, MAX_DEFENSIVE_SHARE))
    held_out = HeldOutSet.of(
        adaptation.sample.batch.points[held_out_rows],
        adaptation.contributions[held_out_rows],
        problem.goal.importance(adaptation.sample)[held_out_rows],
        rng,
    )
    shares = best_shares(shapes, defensive, defensive_share, held_out)
    fit = Fit(MixtureDensity.of(*zip(shares, shapes, strict=True)))
    if exploration.is_crowded and products:
        density = MixtureDensity.of((1, candidates.modes), (1, products.classes))
        known = KnownModes.of(density, adaptation.failures(rows), log_estimates[1], rng)
        best = with_share(fit.proposal, 0 if final else EXPLORING_PRODUCT_SHARE, products.several)
        fit = _with_neglected_modes(problem, exploration, adaptation, Fit(best, known), final, rng)

    proposal = with_share(fit.proposal, defensive_share, defensive)
    if fit.known_modes:
        proposal = _with_undersampled_orthants(
            proposal, search_of(problem, rng).descents, fit.known_modes.log_probability
        )
    rough_centres = [each.offset * each.axis for each in exploration.traced_regions if each.rough]
    if rough_centres and not exploration.is_crowded:
        proposal = with_share(proposal, ROUGH_SHARE, _normals_at(np.array(rough_centres)))
    proposal = with_weakened_modes(proposal, weakened, log_estimates[1])
    share_of_candidates = shares[: len(candidates.all)].sum()
    are_unused = share_of_candidates < MIN_SHARE_TO_REFIT and adaptation.rounds > 1
    needs_products = exploration.is_crowded or adaptation.efficiency < FAIR_EFFICIENCY
    return replace(
        fit,
        proposal=proposal,
        kept_candidates=candidates if are_unused else None,
        refits_products=needs_products or 1 - share_of_candidates >= MIN_SHARE_TO_REFIT,
    )


def with_share(density: Proposal, share: float, added: Proposal) -> MixtureDensity:
    """Return the mixture in which `added` has this share, and `density` has the rest."""
    return MixtureDensity.of((1 - share, density), (share, added))


def _with_neglected_modes(
    problem: Problem,
    exploration: Exploration,
    adaptation: Adaptation,
    fit: Fit,
    final: bool,
    rng: Generator,
) -> Fit:
    """Give a fixed share to the modes in which descents ended, but which the fit leaves out.

    A mode that is sampled badly seems negligible, and would then never be sampled better. These
    modes are therefore fitted apart from the others, until their own weights can speak for them.
    """
    known = fit.known_modes
    assert known
    descents = search_of(problem, rng).descents
    descents = descents.select(~known.cover(descents.points))
    if not len(descents.points):
        return fit
    rows = np.flatnonzero(adaptation.contributions)
    sampled = adaptation.failures(rows[~known.cover(adaptation.sample.batch.points[rows])])
    neglected = many_modes.fit_to_neglected(
        problem, descents, sampled, exploration.normals, known.log_probability, rng
    )
    proposal = with_share(fit.proposal, NEGLECTED_SHARES[final], neglected)
    return replace(fit, proposal=proposal, has_neglected_modes=True)


def _with_undersampled_orthants(
    proposal: MixtureDensity, descents: Descents, log_probability: float
) -> MixtureDensity:
    """Sample the orthant of each descent about as often as its own probability deserves.

    That probability is known without any hits, which a fit would need in each of many rare modes.
    """
    if not len(descents.points):
        return proposal
    relative_densities = proposal.log_ratio(descents.points) + log_probability
    limits = descents.limits[relative_densities < math.log(UNDERSAMPLED_SHARE)]
    log_shares = Orthants.log_probabilities(limits) - log_probability
    shares = np.exp(np.clip(log_shares, -100, math.log(MAX_ORTHANT_SHARE / 4)))
    if shares.sum() < MIN_ORTHANT_SHARE:
        return proposal
    orthants = Orthants(limits, shares / shares.sum())
    return with_share(proposal, min(shares.sum(), MAX_ORTHANT_SHARE), orthants)


def with_weakened_modes(
    proposal: MixtureDensity, regions: list[FailureRegion], log_probability: float
) -> MixtureDensity:
    """Sample each region in which faults weaken a mode about as often as its probability deserves.

    Each region is widened along its mode, whose axis is known only roughly.
    """
    orthants = []
    for region in regions:
        exact = RotatedOrthant(region.faces, region.offsets)
        share = math.exp(np.clip(exact.log_probability - log_probability, -100, 0))
        for margin, weight in WEAKENED_MARGINS:
            offsets = np.append(region.offsets[0] - margin, region.offsets[1:])
            orthants.append((weight * share, RotatedOrthant(region.faces, offsets)))
    if not orthants:
        return proposal
    share = min(sum(weight for weight, _ in orthants), MAX_WEAKENED_SHARE)
    return with_share(proposal, share, MixtureDensity.of(*orthants))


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
    return with_share(
        MixtureDensity.of(*zip(shares, candidates.all, strict=True)), 2 / 3, defensive
    )


def _normals_at(centres: Array) -> Proposal:
    """Return unit normals at the centres, equally weighted as their probabilities are unknown."""
    shares = np.full(len(centres), 1 / len(centres))
    distances = np.linalg.norm(centres, axis=1)
    return ShiftedNormals(unit(centres), distances, shares, truncated=False)
