"""Rounds of importance sampling, each from a mixture that is fitted to all the points so far."""

import math
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from ...core.numerics import MIN_SOBOL_SETS, effective_size, sobol_layout
from ...core.problem import Problem
from ...core.sample import Batch, WeightedSample
from ...search.coverage import SIGNIFICANT_SHARE
from ...search.descents import calls_per_descent
from ...search.region_search import search_of
from ..importance import sample_proposal
from . import many_modes
from .exploration import Exploration
from .fitting import FAIR_EFFICIENCY, Adaptation, Fit, next_fit, with_share, with_weakened_modes
from .uncovered import search_uncovered

# A round takes this share of the effort. If that gives fewer points than a fit needs, the round
# takes up to twice the share.
ROUND_SHARE = 0.05
POINTS_FOR_FIT = 300
MAX_ROUNDS = 8
# This share of the effort is kept for the final sample.
FINAL_SHARE = 0.4
# The rounds end when their efficiency is good, or when it is fair and the last round raised it by
# less than the growth factor.
GOOD_EFFICIENCY = 0.3
MIN_EFFICIENCY_GROWTH = 1.5
# If two rounds in a row are less efficient than this, a few modes cannot describe the event.
CROWDED_EFFICIENCY = 0.02
# Modes that the fit has neglected get at least this many rounds to show their probability.
ROUNDS_FOR_NEGLECTED_MODES = 4

# A crowded event is searched outside the proposal after these rounds, until a search finds no new
# mode with the share of the answer that follows, and once more before the final sample.
SEARCHING_ROUNDS = (1, 3)
NEGLIGIBLE_SHARE = 0.01
# A search takes this share of the effort, or the calls of this many descents if that is more.
SEARCH_SHARE = 0.03
MIN_DESCENTS = 5
# The ends of its descents get the first of these shares of the proposal if they hold a new mode,
# and otherwise the second.
DISCOVERY_SHARES = (0.25, 0.06)

# The final sample has at least this many Sobol sets, unless the event is simple.
MANY_SOBOL_SETS = 32
# A bounded region counts as measured once this many samples lie in it.
MIN_POINTS_IN_REGION = 5


def adapt(
    problem: Problem, exploration: Exploration, effort: int, rng: Generator
) -> tuple[Exploration, Adaptation]:
    """Run rounds of importance sampling until the proposal is efficient or the calls run low.

    The rounds may show that the event is crowded, so the exploration is returned too.
    """

    def run_round(adaptation: Adaptation, count: int) -> Adaptation:
        fit = next_fit(problem, exploration, adaptation, rng)
        is_settled = adaptation.uncovered and adaptation.uncovered.is_settled(NEGLIGIBLE_SHARE)
        if adaptation.rounds in SEARCHING_ROUNDS and not is_settled:
            adaptation, fit = extend_to_uncovered(
                problem, exploration, adaptation, fit, effort, rng
            )
        count = max(min(count, problem.remaining // 2), 1)
        new_sample = sample_proposal(problem, fit.proposal, count, rng)
        return _add_round(problem, adaptation, fit, new_sample)

    round_size = int(max(ROUND_SHARE * effort, min(2 * ROUND_SHARE * effort, POINTS_FOR_FIT)))
    final_calls = min(FINAL_SHARE * effort, problem.remaining / 2)
    adaptation = run_round(Adaptation.begin(problem, exploration, rng), round_size)
    while adaptation.rounds < MAX_ROUNDS and problem.remaining - round_size >= final_calls:
        previous_efficiency = adaptation.efficiency
        adaptation = run_round(adaptation, round_size)
        efficiency = adaptation.efficiency
        if max(previous_efficiency, efficiency) < CROWDED_EFFICIENCY and problem.goal.event:
            exploration = exploration.as_crowded(search_of(problem, rng))
        has_stalled = FAIR_EFFICIENCY < efficiency < MIN_EFFICIENCY_GROWTH * previous_efficiency
        if (efficiency > GOOD_EFFICIENCY or has_stalled) and not _has_young_modes(adaptation):
            break

    # Sobol sets come in powers of two, and the calls that they leave over can make another round.
    layout = sobol_layout(problem.remaining, sobol_set_count(exploration, adaptation))
    spare_calls = problem.remaining - math.prod(layout)
    if spare_calls > round_size / 2 and not problem.precision:
        adaptation = run_round(adaptation, min(spare_calls, effort))
    return exploration, adaptation


def _has_young_modes(adaptation: Adaptation) -> bool:
    """Return whether some modes have been sampled too little for a round's efficiency to count."""
    assert adaptation.last_fit
    has_neglected_modes = adaptation.last_fit.has_neglected_modes
    if has_neglected_modes and adaptation.rounds < ROUNDS_FOR_NEGLECTED_MODES:
        return True
    has_news = bool(adaptation.uncovered and adaptation.uncovered.new_share > NEGLIGIBLE_SHARE)
    return has_news and adaptation.rounds - 1 in SEARCHING_ROUNDS


def extend_to_uncovered(
    problem: Problem,
    exploration: Exploration,
    adaptation: Adaptation,
    fit: Fit,
    effort: int,
    rng: Generator,
) -> tuple[Adaptation, Fit]:
    """Search outside the proposal of a crowded event, and extend it to the failures found."""
    if not fit.known_modes:
        return adaptation, fit
    calls = max(SEARCH_SHARE * effort, MIN_DESCENTS * calls_per_descent(problem.dimension))
    search, threshold = search_of(problem, rng), problem.goal.edge(adaptation.sample).score
    for_search = problem.within(min(calls, problem.remaining / 4))
    found = search_uncovered(
        for_search, search, fit.known_modes, fit.proposal, problem.remaining, threshold, rng
    )
    if adaptation.uncovered and adaptation.uncovered.new_share <= NEGLIGIBLE_SHARE:
        found = replace(found, followed_before=adaptation.uncovered.followed)
    adaptation = replace(adaptation, uncovered=found)
    if not len(found.descents.points):
        return adaptation, fit
    added = many_modes.proposal_for_descents(
        problem, found.descents, exploration.normals, fit.known_modes.log_probability, rng
    )
    share = DISCOVERY_SHARES[found.new_share <= NEGLIGIBLE_SHARE]
    weight = share * sum(weight for weight, _ in adaptation.initial_proposals)
    system_proposals = [*adaptation.system_proposals, (weight, added)]

    log_probability, known_count = fit.known_modes.log_probability, len(search.weakened.regions)
    for_faults = problem.within(min(calls, problem.remaining / 4))
    significant = SIGNIFICANT_SHARE * math.exp(log_probability)
    search.weakened.try_descents(for_faults, threshold, significant, found.descents)
    proposal = with_share(fit.proposal, share, added)
    proposal = with_weakened_modes(proposal, search.weakened.regions[known_count:], log_probability)
    fit = replace(fit, proposal=proposal)
    return replace(adaptation, system_proposals=system_proposals), fit


def sobol_set_count(exploration: Exploration, adaptation: Adaptation) -> int:
    """Return the least number of Sobol sets for the final sample.

    A few large sets are the most accurate for a simple event. With many modes or uneven weights
    they gain nothing, and many small sets measure the error better.
    """
    is_simple = adaptation.efficiency > FAIR_EFFICIENCY and not exploration.is_crowded
    return MIN_SOBOL_SETS if is_simple else MANY_SOBOL_SETS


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
        estimates=(*adaptation.estimates, float(new.weights @ (contributions > 0))),
    )
