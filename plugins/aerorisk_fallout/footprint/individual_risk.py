"""The greatest risk to one person: the maximum of the hit probability over inhabited ground."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from aerorisk import Answer, Array, Estimate

from ..exposure.ground import People
from ..exposure.population import Population
from ..exposure.sample_summary import unknown_ground_details
from ..impacts import is_smooth
from .candidates import (
    LISTED_SHARE_OF_LIMIT,
    Candidates,
    initial_candidates,
    local_search,
    location_details,
)
from .checks import (
    SMOOTHINGS,
    build_answer,
    check_sampling,
    describe_smoothing,
    reduce_smoothing,
)
from .clusters import Landed, narrow_cluster, with_hit_places
from .failure_modes import dominant_mode_details
from .kernels import MINOR_VARIANCE, Kernels
from .sampler import AdaptiveSampler, LandingSample, sum_of_replicates
from .site_tree import SiteTree

# The smoothing of each round that locates the maximum.
ROUND_SMOOTHINGS = (0.4, 0.3, 0.2)
# Each round takes this share of the planned calls. A maximum picks out noise, so these rounds are
# larger than those that only adapt the proposal.
ROUND_SHARE = 0.16
# The numbers of best candidates that guide the sampler, and that are evaluated on the final sample.
GUIDING_CANDIDATES = 150
FINAL_CANDIDATES = 6
# A peak that grows by this factor when the smoothing is halved lies on an edge or a line.
SHARP_PEAK_GROWTH = 1.1


def estimate_individual_risk(sampler: AdaptiveSampler, people: People) -> Answer:
    """Locate the most exposed person, and estimate that person's risk from a fresh sample."""
    population = people.population
    threshold = LISTED_SHARE_OF_LIMIT * people.group.individual_limit
    surveyed, candidates, pilot, pilot_estimate = _locate_maximum(sampler, population)

    def relative_half_width(trial: LandingSample) -> float:
        return _peak(_build_kernels(sampler, trial, SMOOTHINGS[1]), candidates).relative_half_width

    sample = sampler.draw_final_sample(pilot, relative_half_width)
    peaks: list[Estimate] = []
    kernels: Kernels | None = None
    others = surveyed.best_of_each_place(threshold)

    def estimate_at(smoothing: float) -> Estimate:
        nonlocal candidates, kernels, others
        kernels = _build_kernels(sampler, sample, smoothing)
        # Few samples land at the other places, so they get the widest kernels.
        if not peaks and len(others.points):
            others = replace(others, risks=kernels.field_at(others.points).sum(axis=0))
        # If the field changes with the smoothing, its maximum may move too.
        if len(peaks) > 1:
            improved = local_search(candidates, population, kernels, smoothing, sampler.rng)
            candidates = improved.best(FINAL_CANDIDATES)
        peaks.append(_peak(kernels, candidates))
        return peaks[-1]

    smoothed = reduce_smoothing(estimate_at)
    assert kernels is not None
    maximum = candidates.evaluate(kernels).best(1)
    terms, _ = kernels.integrate(SiteTree.build(maximum.points))
    estimate = _widen_interval(smoothed.estimate, pilot_estimate, peaks, sample, kernels, terms)
    areas_m2 = np.nan_to_num(sample.landings.casualty_areas_m2)
    worst_case = sample.hazard_weights @ np.minimum(areas_m2 / population.areas_m2.min(), 1)
    estimate, checks = check_sampling(
        sampler, estimate, sample, terms, [pilot_estimate], worst_case
    )
    checks.append(describe_smoothing(smoothed))
    details: dict[str, Any] = {}
    if not is_smooth(sampler.model):
        details |= unknown_ground_details(people, sample.landings, sample.hazard_weights)
        landed = Landed.of(sampler.samples)
        estimate = with_hit_places(landed, population, estimate)
        if cluster := narrow_cluster(landed, population, estimate):
            estimate, maximum = (
                cluster.estimate,
                Candidates(cluster.point, cluster.place, np.ones(1)),
            )
            checks = [cluster.check]
    details |= location_details(population, maximum, estimate, others, threshold)
    details |= dominant_mode_details(sampler.model.schedule, sample, terms)
    return build_answer(sampler.evaluator, estimate, checks, details)


def _locate_maximum(
    sampler: AdaptiveSampler, population: Population
) -> tuple[Candidates, Candidates, LandingSample, Estimate]:
    """Search for the maximum while adapting the sampler to it.

    This returns all the points that were tried, the best of them, the last round's sample, and its
    estimate at the best point.
    """
    calls = ROUND_SHARE * sampler.evaluator.planned_calls
    sample = sampler.draw(calls)
    candidates = initial_candidates(population, sample, sampler.rng)
    tried = []
    for index, smoothing in enumerate(ROUND_SMOOTHINGS):
        if index > 0:
            sample = sampler.draw(calls)
        kernels = _build_kernels(sampler, sample, smoothing)
        tried.append(candidates.evaluate(kernels))
        candidates = tried[-1].best(GUIDING_CANDIDATES)
        improved = local_search(candidates, population, kernels, smoothing, sampler.rng)
        candidates = candidates.join(improved).best(GUIDING_CANDIDATES)
        relative_risks = candidates.risks / (candidates.risks[0] or 1)
        terms, _ = kernels.integrate(SiteTree.build(candidates.points, masses=relative_risks))
        sampler.adapt(sample, terms)
    candidates = candidates.best(FINAL_CANDIDATES)
    at_best = sum_of_replicates(kernels.field_at(candidates.points[:1])[:, 0])
    return tried[0].join(tried[-1]), candidates, sample, at_best


def _build_kernels(sampler: AdaptiveSampler, sample: LandingSample, smoothing: float) -> Kernels:
    return Kernels.from_sample(sampler.bins, sample, smoothing, sample.landings.casualty_areas_m2)


def _peak(kernels: Kernels, candidates: Candidates) -> Estimate:
    """Return the highest estimate at any candidate, with the highest upper end of any."""
    estimates = [sum_of_replicates(column) for column in kernels.field_at(candidates.points).T]
    highest = max(estimates, key=lambda estimate: estimate.value)
    return replace(highest, high=max(estimate.high for estimate in estimates))


def _widen_interval(
    estimate: Estimate,
    pilot_estimate: Estimate,
    peaks: list[Estimate],
    sample: LandingSample,
    kernels: Kernels,
    terms: Array,
) -> Estimate:
    """Widen the interval for the search's noise, a sharp peak, and the casualty area's shape.

    `peaks` holds the estimate at each smoothing that was tried, and `terms` holds each kernel's
    contribution at the maximum.
    """
    areas_m2 = np.nan_to_num(sample.landings.casualty_areas_m2)
    # The point was chosen on a noisier field, and may be below the true maximum by that noise.
    high = estimate.high * (1 + min(pilot_estimate.relative_half_width, 1))
    if terms.any() and peaks[-1].low > SHARP_PEAK_GROWTH * peaks[-2].value:
        # At the rim of pieces that are thrown at one speed, the peak keeps growing until the
        # kernels are as small as the casualty area.
        halvings = np.log2(2 * np.pi * kernels.table[:, MINOR_VARIANCE] / (areas_m2 + 1e-9)) / 2
        growth = min(peaks[-1].value / (peaks[-2].value or 1e-300), 2)
        extrapolated = high * growth ** np.average(halvings, weights=terms)
        high = min(extrapolated, sample.hazard_weights.sum())
    # A casualty area is treated as a Gaussian, which is at least 1/e of the disc that it replaces.
    shape_factor = math.exp(kernels.target_variance_share(areas_m2, terms))
    high = max(high, estimate.high)
    return Estimate(estimate.value, estimate.low / shape_factor, high * shape_factor)
