"""The collective and the individual risk from a plain sample of impact points."""

from dataclasses import replace
from functools import cache

import numpy as np
from numpy.random import Generator

from aerorisk import Answer, Array, Check, Estimate

from ..exposure.ground import People
from ..exposure.population import CITY_DENSITY_PER_M2
from ..exposure.sample_summary import coarse_cell_details, unknown_ground_details
from ..footprint.candidates import (
    LISTED_SHARE_OF_LIMIT,
    Candidates,
    initial_candidates,
    location_details,
)
from ..footprint.checks import describe_smoothing, reduce_smoothing, with_counts
from ..footprint.clusters import Landed, narrow_cluster, with_hit_places
from .points import CUT_OFF, Points, weighted_count

# The worst place for one more point is sought among this many of the densest small places.
DENSEST_PLACES = 300


def estimate_casualties(points: Points, people: People, scale: float) -> Answer:
    """Return the expected casualties, multiplied by `scale`."""
    population, sample = people.population, points.sample
    rows = np.flatnonzero(sample.hazard_weights)
    landings, weight = sample.landings.subset(rows), scale * sample.weights[0]
    areas_m2, impacts = landings.casualty_areas_m2, points.on_chart[rows]
    largest_area_m2 = np.nanmax(sample.landings.casualty_areas_m2, initial=0)
    hits = population.hits(*landings.coordinates, areas_m2)
    hit_casualties = weight * hits.shares * population.people[hits.places]
    exposed = population.exposed_people
    densities = (exposed > 0) * population.people / population.areas_m2
    centres = points.project(population.centres)

    def sum_of(terms: Array, worst_density: float) -> Estimate:
        if people.unknown_ground:
            worst_density = max(worst_density, CITY_DENSITY_PER_M2)
        return weighted_count(
            terms.sum(), np.sum(terms**2), weight * largest_area_m2 * worst_density
        )

    def is_small(bandwidth: float) -> Array:
        return population.radii_m <= bandwidth * points.spreads_m[0]

    def counts(is_counted: Array) -> Array:
        return np.bincount(hits.impacts, hit_casualties * is_counted[hits.places], len(rows))

    def estimate_at(bandwidth: float) -> Estimate:
        masses = exposed * is_small(bandwidth)
        densest = np.union1d(*(np.argsort(-each)[:DENSEST_PLACES] for each in (masses, densities)))
        smoothed = points.density(
            bandwidth, centres, masses, np.vstack([impacts, centres[densest]])
        )
        terms = counts(~is_small(bandwidth)) + weight * areas_m2 * smoothed[: len(rows)]
        return sum_of(terms, smoothed.max() + densities[~is_small(bandwidth)].max(initial=0))

    smoothed = reduce_smoothing(estimate_at, points.bandwidths)
    counted = sum_of(counts(np.ones(len(exposed), bool)), densities.max())
    bandwidth = smoothed.smoothing
    large_hits = hit_casualties * ~is_small(bandwidth)[hits.places]
    by_place = np.bincount(hits.places, large_hits, len(exposed)).astype(float)
    reach_m = np.hypot(*impacts.T).max(initial=0) + CUT_OFF * bandwidth * points.spreads_m[1]
    near = np.flatnonzero(is_small(bandwidth) & (np.hypot(*centres.T) < reach_m))
    by_place[near] = exposed[near] * points.density(
        bandwidth, impacts, weight * areas_m2, centres[near]
    )

    details = population.top_places_details(by_place, people.group.collective_limit)
    details |= unknown_ground_details(people, sample.landings, sample.hazard_weights)
    details |= coarse_cell_details(
        population, sample.impacts[rows[hits.impacts]], hits.places, 0 * hits.places, large_hits
    )
    estimate = with_counts(smoothed.estimate, counted)
    checks = [describe_smoothing(smoothed), _describe_support(points)]
    return Answer(estimate, points.notices, details, checks=checks)


def estimate_individual_risk(points: Points, people: People, rng: Generator) -> Answer:
    """Return the greatest risk at any inhabited point near the impacts."""
    population, sample = people.population, points.sample
    areas_m2 = np.nan_to_num(sample.landings.casualty_areas_m2)
    masses = sample.hazard_weights * areas_m2
    candidates = initial_candidates(population, sample, rng)
    at = points.project(candidates.points)

    @cache
    def risks_at(bandwidth: float) -> Array:
        return points.density(bandwidth, points.on_chart, masses, at)

    def estimate_at(bandwidth: float) -> Estimate:
        row = int(np.argmax(risks_at(bandwidth)))
        peak = points.kernel_peak(bandwidth)
        # The square of a Gaussian kernel is a narrower one.
        (squares,) = points.density(bandwidth / np.sqrt(2), points.on_chart, masses**2, at[[row]])
        largest_term = sample.weights[0] * min(areas_m2.max() * peak, 1)
        found = weighted_count(risks_at(bandwidth)[row], squares * peak / 2, largest_term)
        # The highest of many noisy values is too high by chance, so the lower end is widened.
        return replace(found, low=found.low**2 / found.value if found.value else 0.0)

    smoothed = reduce_smoothing(estimate_at, points.bandwidths)
    estimate = smoothed.estimate
    checks = [describe_smoothing(smoothed), _describe_support(points)]
    candidates = replace(candidates, risks=risks_at(smoothed.smoothing))
    maximum = candidates.best(1)
    landed = Landed.of([sample])
    estimate = with_hit_places(landed, population, estimate)
    if cluster := narrow_cluster(landed, population, estimate):
        estimate, maximum = cluster.estimate, Candidates(cluster.point, cluster.place, np.ones(1))
        checks = [cluster.check]
    threshold = LISTED_SHARE_OF_LIMIT * people.group.individual_limit
    others = candidates.best_of_each_place(threshold)
    details = location_details(population, maximum, estimate, others, threshold)
    details |= unknown_ground_details(people, sample.landings, sample.hazard_weights)
    return Answer(estimate, points.notices, details, checks=checks)


def _describe_support(points: Points) -> Check:
    finding = (
        f"{len(points):,} points cannot rule out an outcome as likely as {3.7 / len(points):.1g}. "
        "The upper end of the interval allows for one in the worst place."
    )
    return Check("effective-points", True, finding)
