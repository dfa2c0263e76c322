"""Expected casualties, from counts of hits on large places and from kernels over small ones."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from aerorisk import Answer, Array, Check, Estimate

from ..exposure.population import Population
from .checks import SMOOTHINGS, build_answer, check_sampling, describe_smoothing, reduce_smoothing
from .failure_modes import casualties_by_mode, dominant_mode_details
from .kernels import Kernels
from .sampler import AdaptiveSampler, LandingSample
from .site_tree import SiteTree

# The smoothing of each adaptive round. The first is wide enough to detect distant people.
ROUND_SMOOTHINGS = (0.6, 0.3, 0.15)
# Kernels are used for places that lie near the first round's landings: within this share of the
# diagonal of their bounding box.
NEARBY_MARGIN = 0.3


@dataclass(frozen=True)
class NearbyPlaces:
    """The places of a population that a fall may reach."""

    population: Population
    indices: Array
    sites: SiteTree | None
    """The tree of those places, if there are any."""

    @classmethod
    def select(cls, population: Population, sample: LandingSample) -> "NearbyPlaces":
        """Select the places in or near the bounding box of a sample's landings."""
        impacts = sample.impacts[sample.landings.has_landed]
        if not len(impacts):
            return cls(population, np.empty(0, int), None)
        low, high = impacts.min(axis=0), impacts.max(axis=0)
        margins = NEARBY_MARGIN * np.linalg.norm(high - low) + population.radii_m
        outside_m = (np.abs(population.centres - (low + high) / 2) - (high - low) / 2).max(axis=1)
        indices = np.flatnonzero(outside_m < margins)
        if not len(indices):
            return cls(population, indices, None)
        sites = SiteTree.build(
            population.centres[indices],
            population.radii_m[indices],
            population.people[indices],
            population.sides_m(indices),
        )
        return cls(population, indices, sites)


class Contributions(NamedTuple):
    """The expected casualties, divided among the sampled pieces and among the places."""

    by_piece: Array
    by_place: Array


class SampleCasualties:
    """Computes the casualties of one sample at any smoothing."""

    def __init__(
        self, sampler: AdaptiveSampler, nearby: NearbyPlaces, sample: LandingSample
    ) -> None:
        self._bins = sampler.bins
        self._nearby = nearby
        self._sample = sample
        rows = np.flatnonzero(sample.hazard_weights)
        landings = sample.landings.subset(rows)
        hits = nearby.population.hits(
            landings.latitudes_deg, landings.longitudes_deg, landings.casualty_areas_m2
        )
        self._hit_rows = rows[hits.impacts]
        self._hit_places = hits.places
        self._hit_casualties = (
            sample.weights[self._hit_rows] * hits.shares * nearby.population.people[hits.places]
        )
        self._cached_contributions = cache(self._compute_contributions)

    def contributions(self, smoothing: float, with_large: bool = False) -> Contributions:
        """Return the casualties by piece and by place. See `Kernels.integrate` for `with_large`."""
        return self._cached_contributions(smoothing, with_large)

    def estimate(self, smoothing: float) -> Estimate:
        return self._sample.estimate_sum(self.contributions(smoothing).by_piece)

    def _compute_contributions(self, smoothing: float, with_large: bool) -> Contributions:
        nearby, sample = self._nearby, self._sample
        population = nearby.population
        by_piece = np.zeros(len(sample))
        by_place = np.zeros(len(population.people))
        hit_casualties = self._hit_casualties
        if nearby.sites:
            areas_m2 = sample.landings.casualty_areas_m2
            kernels = Kernels.from_sample(self._bins, sample, smoothing, areas_m2)
            by_piece, risks = kernels.integrate(nearby.sites, with_large)
            by_place[nearby.indices] = risks * population.people[nearby.indices]
            # A hit on a place that the piece's kernel already covers must not be counted again.
            hit_radii_m = population.radii_m[self._hit_places]
            is_small = hit_radii_m <= kernels.max_place_radii_m[self._hit_rows]
            is_covered = is_small & np.isin(self._hit_places, nearby.indices)
            hit_casualties = hit_casualties * ~is_covered
        by_piece += np.bincount(self._hit_rows, hit_casualties, len(by_piece))
        by_place += np.bincount(self._hit_places, hit_casualties, len(by_place))
        return Contributions(by_piece, by_place)


class CasualtyRun(NamedTuple):
    """The outcome of sampling for expected casualties."""

    estimate: Estimate
    checks: list[Check]
    sample: LandingSample
    """The final sample."""
    contributions: Contributions


def estimate_casualties(sampler: AdaptiveSampler, population: Population) -> Answer:
    """Return the expected casualties, with their breakdown by place and by failure mode."""
    schedule = sampler.model.schedule
    run = sample_casualties(sampler, population)
    terms = run.contributions.by_piece
    details = population.top_places_details(run.contributions.by_place)
    if schedule.modes:
        mode_details, note = casualties_by_mode(schedule, run.sample, terms)
        details |= mode_details
        details["notes"].insert(0, note)
    details |= dominant_mode_details(schedule, run.sample, terms)
    return build_answer(sampler.evaluator, run.estimate, run.checks, details)


def sample_casualties(sampler: AdaptiveSampler, population: Population) -> CasualtyRun:
    """Adapt the sampler to the population, and estimate the casualties from a fresh sample."""
    mode_shares = sampler.model.schedule.mode_shares
    sample = sampler.draw_first_round()
    nearby = NearbyPlaces.select(population, sample)
    round_estimates = []
    for index, smoothing in enumerate(ROUND_SMOOTHINGS):
        if index > 0:
            sample = sampler.draw_later_round()
        casualties = SampleCasualties(sampler, nearby, sample)
        round_estimates.append(casualties.estimate(SMOOTHINGS[0]))
        terms = (
            casualties.contributions(smoothing, with_large=index == 0).by_piece
            + casualties.contributions(SMOOTHINGS[0]).by_piece
        )
        sampler.adapt(sample, terms * _mode_balance(terms, mode_shares[sample.strata]))

    def relative_half_width(trial: LandingSample) -> float:
        return SampleCasualties(sampler, nearby, trial).estimate(SMOOTHINGS[1]).relative_half_width

    sample = sampler.draw_final_sample(sample, relative_half_width)
    casualties = SampleCasualties(sampler, nearby, sample)
    smoothed = reduce_smoothing(casualties.estimate)
    contributions = casualties.contributions(smoothed.smoothing)
    total_area_m2 = np.nansum(sample.hazard_weights * sample.landings.casualty_areas_m2)
    worst_case = total_area_m2 * population.max_density_per_m2
    estimate, checks = check_sampling(
        smoothed.estimate, sample, contributions.by_piece, round_estimates, worst_case
    )
    checks.append(describe_smoothing(smoothed))
    return CasualtyRun(estimate, checks, sample, contributions)


def _mode_balance(terms: Array, mode_shares: Array) -> Array:
    """Return a factor for each term that keeps rare failure modes in the sample.

    Two thirds of the samples then serve the total, and the modes share the rest equally.
    """
    mode_totals = terms @ mode_shares
    contributes = mode_totals > 0
    for_total = 2 / (mode_totals.sum() or 1)
    for_modes = mode_shares[:, contributes] @ (1 / mode_totals[contributes])
    return for_total + for_modes / max(contributes.sum(), 1)
