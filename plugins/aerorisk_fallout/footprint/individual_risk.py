"""The greatest risk to one person: the maximum of the hit probability over inhabited ground."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from aerorisk import Answer, Array, Estimate

from ..exposure.population import Population
from ..geometry.earth import format_coordinates, to_geodetic
from .checks import SMOOTHINGS, build_answer, check_sampling, describe_smoothing, reduce_smoothing
from .failure_modes import dominant_mode_details
from .kernels import AXES, CENTRE, MINOR_VARIANCE, VARIANCES, Kernels
from .sampler import AdaptiveSampler, LandingSample, sum_of_replicates
from .site_tree import SiteTree

# The smoothing of each round that locates the maximum.
ROUND_SMOOTHINGS = (0.4, 0.3, 0.2)
# Each round takes this share of the planned calls. A maximum picks out noise, so these rounds are
# larger than those that only adapt the proposal.
ROUND_SHARE = 0.16
# The number of landings from which the nearest inhabited points are taken as first candidates.
INITIAL_CANDIDATES = 1000
# The numbers of best candidates that guide the sampler, that start a local search, and that are
# evaluated on the final sample.
GUIDING_CANDIDATES = 150
SEARCH_STARTS = 16
FINAL_CANDIDATES = 6
# The local search tries this many moves at each step size, which is a share of the local scatter.
MOVES_PER_STEP = 8
STEP_SIZES = (0.5, 0.2, 0.08)
# A peak that grows by this factor when the smoothing is halved lies on an edge or a line.
SHARP_PEAK_GROWTH = 1.1


@dataclass(frozen=True)
class Candidates:
    """Inhabited points at which the risk may be greatest."""

    points: Array
    places: Array
    risks: Array
    """The cautious estimate of the risk at each point; see `_cautious_risks`."""

    def evaluate(self, kernels: Kernels) -> "Candidates":
        """Return the same points, with their risks under these kernels."""
        return replace(self, risks=_cautious_risks(kernels, self.points))

    def best(self, count: int) -> "Candidates":
        """Return a copy of the distinct points with the highest risks, the highest first."""
        _, rows = np.unique(self.points.round(2), axis=0, return_index=True)
        rows = rows[np.argsort(-self.risks[rows], kind="stable")[:count]]
        return Candidates(self.points[rows], self.places[rows], self.risks[rows])

    def join(self, other: "Candidates") -> "Candidates":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Candidates(*map(np.concatenate, pairs))


def estimate_individual_risk(sampler: AdaptiveSampler, population: Population) -> Answer:
    """Locate the most exposed person, and estimate that person's risk from a fresh sample."""
    candidates, pilot, pilot_estimate = _locate_maximum(sampler, population)

    def relative_half_width(trial: LandingSample) -> float:
        return _peak(_build_kernels(sampler, trial, SMOOTHINGS[1]), candidates).relative_half_width

    sample = sampler.draw_final_sample(pilot, relative_half_width)
    peaks: list[Estimate] = []
    kernels: Kernels | None = None

    def estimate_at(smoothing: float) -> Estimate:
        nonlocal candidates, kernels
        kernels = _build_kernels(sampler, sample, smoothing)
        # If the field changes with the smoothing, its maximum may move too.
        if len(peaks) > 1:
            improved = _local_search(candidates, population, kernels, smoothing, sampler.rng)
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
    estimate, checks = check_sampling(estimate, sample, terms, [pilot_estimate], worst_case)
    checks.append(describe_smoothing(smoothed))
    details = _location_details(population, maximum, is_exposed=estimate.value > 0)
    details |= dominant_mode_details(sampler.model.schedule, sample, terms)
    return build_answer(sampler.evaluator, estimate, checks, details)


def _locate_maximum(
    sampler: AdaptiveSampler, population: Population
) -> tuple[Candidates, LandingSample, Estimate]:
    """Search for the maximum while adapting the sampler to it.

    This returns the best candidates, the last round's sample, and its estimate at the best point.
    """
    calls = ROUND_SHARE * sampler.evaluator.planned_calls
    sample = sampler.draw(calls)
    candidates = _initial_candidates(population, sample, sampler.rng)
    for index, smoothing in enumerate(ROUND_SMOOTHINGS):
        if index > 0:
            sample = sampler.draw(calls)
        kernels = _build_kernels(sampler, sample, smoothing)
        candidates = candidates.evaluate(kernels).best(GUIDING_CANDIDATES)
        improved = _local_search(candidates, population, kernels, smoothing, sampler.rng)
        candidates = candidates.join(improved).best(GUIDING_CANDIDATES)
        relative_risks = candidates.risks / (candidates.risks[0] or 1)
        terms, _ = kernels.integrate(SiteTree.build(candidates.points, masses=relative_risks))
        sampler.adapt(sample, terms)
    candidates = candidates.best(FINAL_CANDIDATES)
    return candidates, sample, sum_of_replicates(kernels.field_at(candidates.points[:1])[:, 0])


def _build_kernels(sampler: AdaptiveSampler, sample: LandingSample, smoothing: float) -> Kernels:
    return Kernels.from_sample(sampler.bins, sample, smoothing, sample.landings.casualty_areas_m2)


def _cautious_risks(kernels: Kernels, points: Array) -> Array:
    """Return the field minus two standard errors, so that noise does not attract the search.

    The result is never less than a tenth of the field.
    """
    replicates = kernels.field_at(points)
    standard_errors = math.sqrt(len(replicates)) * replicates.std(axis=0, ddof=1)
    risks = replicates.sum(axis=0)
    return np.maximum(risks - 2 * standard_errors, risks / 10)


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


def _location_details(
    population: Population, maximum: Candidates, is_exposed: bool
) -> dict[str, Any]:
    """Return a result's details on where the most exposed person is."""
    (latitude,), (longitude,) = to_geodetic(maximum.points)
    place = int(maximum.places[0])
    name = population.name(place)
    notes = []
    if is_exposed:
        location = format_coordinates(latitude, longitude)
        if name != population.coordinates_text(place):
            location += f", in {name}"
        notes.append(f"The most exposed person is at {location}.")
    return {
        "largest_at": place,
        "most_exposed": {"name": name, "latitude_deg": latitude, "longitude_deg": longitude},
        "notes": notes,
        "depends_on": " ".join(["Where people may stand.", *notes]),
    }


def _initial_candidates(
    population: Population, sample: LandingSample, rng: Generator
) -> Candidates:
    """Return some landings among people, and the inhabited points nearest to any landings."""
    rows = np.flatnonzero(sample.hazard_weights)
    landings = sample.landings.subset(rows)
    hits = population.hits(landings.latitudes_deg, landings.longitudes_deg, np.zeros(len(rows)))
    chosen_hits = rng.permutation(len(hits.impacts))[:INITIAL_CANDIDATES]
    chosen_rows = rng.permutation(rows if len(rows) else len(sample))[:INITIAL_CANDIDATES]
    impacts = sample.impacts[chosen_rows]
    places = np.append(hits.places[chosen_hits], population.tree.query(impacts)[1])
    points = np.vstack([sample.impacts[rows[hits.impacts[chosen_hits]]], impacts])
    return Candidates(population.nearest_points(places, points), places, np.zeros(len(places)))


def _local_search(
    candidates: Candidates,
    population: Population,
    kernels: Kernels,
    smoothing: float,
    rng: Generator,
) -> Candidates:
    """Improve the best candidates by random moves, each projected back onto inhabited ground.

    The moves have the shape of the nearest kernel. Every other move is projected onto the
    candidate's current place, and the rest onto the nearest place.
    """
    from scipy.spatial import KDTree

    best = candidates.best(SEARCH_STARTS).evaluate(kernels)
    count = len(best.points)
    nearest = kernels.table[KDTree(kernels.table[:, CENTRE]).query(best.points)[1]]
    scatter = nearest[:, AXES].reshape(-1, 2, 3) * np.sqrt(nearest[:, VARIANCES, None]) / smoothing
    for step_size in STEP_SIZES:
        moves = rng.standard_normal((count, MOVES_PER_STEP, 2)) @ scatter * step_size
        trials = (best.points[:, None] + moves).reshape(-1, 3)
        current_places = best.places.repeat(MOVES_PER_STEP)
        nearest_places = population.tree.query(trials)[1]
        places = np.where(np.arange(len(trials)) % 2, current_places, nearest_places)
        points = population.nearest_points(places, trials)
        risks = _cautious_risks(kernels, points)
        best_moves = np.argmax(risks.reshape(-1, MOVES_PER_STEP), axis=1)
        rows = best_moves + MOVES_PER_STEP * np.arange(count)
        improved = risks[rows] > best.risks
        best.points[improved] = points[rows[improved]]
        best.places[improved] = places[rows[improved]]
        best.risks[improved] = risks[rows[improved]]
    return best
