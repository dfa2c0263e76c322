"""Expected casualties, from counts of hits on large places and from kernels over small ones."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from aerorisk import Array, Check, Estimate

from ..exposure.population import Population
from ..exposure.sample_summary import coarse_cell_details
from ..impacts import is_smooth
from .checks import SMOOTHINGS, check_sampling, describe_smoothing, reduce_smoothing, with_counts
from .kernels import Kernels
from .sampler import AdaptiveSampler, LandingSample
from .site_tree import SiteTree
from .time_bins import TimeBins

# The smoothing of each adaptive round. The first is wide enough to detect distant people.
ROUND_SMOOTHINGS = (0.6, 0.3, 0.15)
# When periods are resolved, each round's kernels are this many times as short as the last one's.
NARROWING = 4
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
            population.exposed_people[indices],
            population.sides_m(indices),
        )
        return cls(population, indices, sites)


class Contributions(NamedTuple):
    """The expected casualties, divided among the sampled pieces and among the places."""

    by_piece: Array
    by_place: Array
    counted: Array
    """The casualties of each hit, or zero if its place is small enough for a kernel."""


class SampleCasualties:
    """Computes the casualties of one sample at any smoothing."""

    def __init__(self, bins: TimeBins, nearby: NearbyPlaces, sample: LandingSample) -> None:
        self._bins = bins
        self._nearby = nearby
        self.sample = sample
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
        return self.sample.estimate_sum(self.contributions(smoothing).by_piece)

    def _compute_contributions(self, smoothing: float, with_large: bool) -> Contributions:
        nearby, sample = self._nearby, self.sample
        population = nearby.population
        by_piece = np.zeros(len(sample))
        by_place = np.zeros(len(population.people))
        hit_casualties = self._hit_casualties
        if nearby.sites:
            areas_m2 = sample.landings.casualty_areas_m2
            kernels = Kernels.from_sample(self._bins, sample, smoothing, areas_m2)
            by_piece, risks = kernels.integrate(nearby.sites, with_large)
            by_place[nearby.indices] = risks * population.exposed_people[nearby.indices]
            # A hit on a place that the piece's kernel already covers must not be counted again.
            hit_radii_m = population.radii_m[self._hit_places]
            is_small = hit_radii_m <= kernels.max_place_radii_m[self._hit_rows]
            is_covered = is_small & np.isin(self._hit_places, nearby.indices)
            hit_casualties = hit_casualties * ~is_covered
        by_piece += np.bincount(self._hit_rows, hit_casualties, len(by_piece))
        by_place += np.bincount(self._hit_places, hit_casualties, len(by_place))
        return Contributions(by_piece, by_place, hit_casualties)

    def counts(self) -> Array:
        """Return each piece's casualties from its hits alone, with no kernels."""
        return np.bincount(self._hit_rows, self._hit_casualties, len(self.sample))

    def coarse_cells(
        self, smoothing: float, classes: Array, factors: Array | None = None
    ) -> dict[str, Any]:
        """Return the details on coarse cells, with each piece's casualties times its factor."""
        rows, casualties = self._hit_rows, self.contributions(smoothing).counted
        return coarse_cell_details(
            self._nearby.population,
            self.sample.impacts[rows],
            self._hit_places,
            classes[self.sample.strata[rows]],
            casualties if factors is None else casualties * factors[rows],
        )


class CasualtyRun(NamedTuple):
    """The outcome of sampling for expected casualties."""

    estimate: Estimate
    checks: list[Check]
    sample: LandingSample
    """The final sample."""
    contributions: Contributions
    nearby: NearbyPlaces
    coarse_cells: dict[str, Any]


def adapt_to_people(
    sampler: AdaptiveSampler,
    population: Population,
    emphasis: Callable[[LandingSample, Array], Array],
    periods: Array | None = None,
) -> tuple[NearbyPlaces, list[SampleCasualties]]:
    """Run the adaptive rounds. `emphasis` gives a factor for each term of a round's sample.

    If `periods` gives a fraction of each stratum, the kernels of the rounds narrow to resolve it.
    """
    sample = sampler.draw_first_round()
    nearby = NearbyPlaces.select(population, sample)
    rounds = []
    for index, smoothing in enumerate(ROUND_SMOOTHINGS):
        if index > 0:
            sample = sampler.draw_later_round()
        bins = sampler.bins
        if periods is not None and index > 0:
            bins = bins.resolving(periods * NARROWING ** (len(ROUND_SMOOTHINGS) - 1 - index))
        casualties = SampleCasualties(bins, nearby, sample)
        rounds.append(casualties)
        terms = (
            casualties.contributions(smoothing, with_large=index == 0).by_piece
            + casualties.contributions(SMOOTHINGS[0]).by_piece
        )
        if not is_smooth(sampler.model):
            terms = terms + casualties.counts()
        sampler.adapt(sample, terms * emphasis(sample, terms))
    return nearby, rounds


def worst_casualties(sample: LandingSample, population: Population) -> float:
    """Return the casualties if every piece landed in the densest place."""
    total_area_m2 = np.nansum(sample.hazard_weights * sample.landings.casualty_areas_m2)
    return float(total_area_m2 * population.max_density_per_m2)


def sample_casualties(sampler: AdaptiveSampler, population: Population) -> CasualtyRun:
    """Adapt the sampler to the population, and estimate the casualties from a fresh sample."""
    schedule = sampler.model.schedule
    nearby, rounds = adapt_to_people(
        sampler,
        population,
        lambda sample, terms: _mode_balance(terms, schedule.mode_shares[sample.strata]),
    )

    def relative_half_width(trial: LandingSample) -> float:
        casualties = SampleCasualties(sampler.bins, nearby, trial)
        return casualties.estimate(SMOOTHINGS[1]).relative_half_width

    sample = sampler.draw_final_sample(rounds[-1].sample, relative_half_width)
    casualties = SampleCasualties(sampler.bins, nearby, sample)
    smoothed = reduce_smoothing(casualties.estimate)
    contributions = casualties.contributions(smoothed.smoothing)
    estimate, checks = check_sampling(
        sampler,
        with_counts(smoothed.estimate, sample.estimate_sum(casualties.counts())),
        sample,
        contributions.by_piece,
        [each.estimate(SMOOTHINGS[0]) for each in rounds],
        worst_casualties(sample, population),
    )
    checks.append(describe_smoothing(smoothed))
    coarse_cells = casualties.coarse_cells(smoothed.smoothing, schedule.debris_classes)
    return CasualtyRun(estimate, checks, sample, contributions, nearby, coarse_cells)


def _mode_balance(terms: Array, mode_shares: Array) -> Array:
    """Return a factor for each term that keeps rare failure modes in the sample.

    Two thirds of the samples then serve the total, and the modes share the rest equally.
    """
    mode_totals = terms @ mode_shares
    contributes = mode_totals > 0
    for_total = 2 / (mode_totals.sum() or 1)
    for_modes = mode_shares[:, contributes] @ (1 / mode_totals[contributes])
    return for_total + for_modes / max(contributes.sum(), 1)
