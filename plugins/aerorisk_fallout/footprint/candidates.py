"""The inhabited points at which the risk to one person may be greatest, and the search for them."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from aerorisk import Array, Estimate

from ..exposure.population import Population, listed_places
from ..geometry.earth import format_coordinates, to_geodetic
from .kernels import AXES, CENTRE, VARIANCES, Kernels
from .sampler import LandingSample

# The number of landings from which the nearest inhabited points are taken as first candidates.
INITIAL_CANDIDATES = 1000
# This many of the best candidates start a local search.
SEARCH_STARTS = 16
# The local search tries this many moves at each step size, which is a share of the local scatter.
MOVES_PER_STEP = 8
STEP_SIZES = (0.5, 0.2, 0.08)
# A result lists every place whose greatest risk is over this share of the limit, as
# 14 CFR 450.135(c)(5)(iii) asks. Twice as many places as the list needs are evaluated for it.
LISTED_SHARE_OF_LIMIT = 0.1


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

    def best_of_each_place(self, threshold: float) -> "Candidates":
        """Return the best point of each place that could belong in a result's list."""
        ranked = self.best(len(self.risks))
        rows = np.sort(np.unique(ranked.places, return_index=True)[1])
        count = 2 * len(listed_places(ranked.risks[rows], threshold / 2))
        return Candidates(*(column[rows[:count]] for column in vars(ranked).values()))

    def join(self, other: "Candidates") -> "Candidates":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Candidates(*map(np.concatenate, pairs))


def _cautious_risks(kernels: Kernels, points: Array) -> Array:
    """Return the field minus two standard errors, so that noise does not attract the search.

    The result is never less than a tenth of the field.
    """
    replicates = kernels.field_at(points)
    standard_errors = math.sqrt(len(replicates)) * replicates.std(axis=0, ddof=1)
    risks = replicates.sum(axis=0)
    return np.maximum(risks - 2 * standard_errors, risks / 10)


def location_details(
    population: Population,
    maximum: Candidates,
    estimate: Estimate,
    others: Candidates,
    threshold: float,
) -> dict[str, Any]:
    """Return a result's details on the most exposed person, and on the risk in other places."""
    (latitude,), (longitude,) = to_geodetic(maximum.points)
    place = int(maximum.places[0])
    name = population.name(place)
    notes = []
    places = np.append(place, others.places[others.places != place])
    risks = np.minimum(np.append(np.inf, others.risks[others.places != place]), estimate.value)
    if estimate.value > 0:
        location = format_coordinates(latitude, longitude)
        if name != population.coordinates_text(place):
            location += f", in {name}"
        notes.append(f"The most exposed person is at {location}.")
    return {
        "largest_at": place,
        "most_exposed": {"name": name, "latitude_deg": latitude, "longitude_deg": longitude},
        "risk_by_place": [
            population.place_record(places[row]) | {"individual_risk": risks[row]}
            for row in listed_places(risks, threshold)
        ],
        "notes": notes,
        "depends_on": " ".join(["Where people may stand.", *notes]),
    }


def initial_candidates(population: Population, sample: LandingSample, rng: Generator) -> Candidates:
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


def local_search(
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
