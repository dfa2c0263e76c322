"""Finding a cluster of landings that is far narrower than the kernels, which would blur it away.

A rocket whose parachute fails, for example, lands in a small part of its usual scatter. A landing
is in such a cluster if its nearest neighbours are far denser than the landings beyond them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaincinv

from aerorisk import Array, Check, Estimate, Notice, short

from ..exposure.population import Population
from ..geometry.earth import Chart, to_geodetic
from .sampler import LandingSample

# The density out to each of these numbers of neighbours is compared with that out to the next.
NEIGHBOURS = (5, 10, 24)
BACKGROUND_NEIGHBOURS = 96
# The sample is thinned to each of these sizes, so that a cluster of any weight is seen as a few
# landings. The density is measured around at most the next number of them.
SIZES = (300, 2000, 15_000, 100_000)
MAX_CENTRES = 8000
# The probability that an even scatter seems to have a cluster at one landing.
FALSE_ALARM_PROBABILITY = 1e-6
# The peak of a cluster may be this many times the density that its few landings show.
PEAK_RATIO = 4


class Clusters(NamedTuple):
    """Landings that lie in clusters, with the hit probability there and a lower bound on it."""

    points: Array
    risks: Array
    lows: Array


@dataclass(frozen=True)
class Landed:
    """The hazardous landings of one or more samples, with weights that add up once."""

    impacts: Array
    weights: Array
    areas_m2: Array

    @classmethod
    def of(cls, samples: Sequence[LandingSample], areas_m2: Array | None = None) -> "Landed":
        count = sum(map(len, samples))
        weights = np.concatenate([each.hazard_weights * len(each) / count for each in samples])
        if areas_m2 is None:
            areas_m2 = np.concatenate([each.landings.casualty_areas_m2 for each in samples])
        impacts = np.vstack([each.impacts for each in samples])
        return cls(impacts[weights > 0], weights[weights > 0], areas_m2[weights > 0])

    def thinned(self, size: int) -> "Landed":
        """Return about `size` landings. Light ones are dropped at random; the rest weigh more."""
        least = self.weights.sum() / size if size < len(self.weights) else 0.0
        is_kept = self.weights > least * np.random.default_rng(0).random(len(self.weights))
        weights = np.maximum(self.weights[is_kept], least)
        return Landed(self.impacts[is_kept], weights, self.areas_m2[is_kept])

    def clusters(self) -> Clusters:
        sizes = [size for size in SIZES if size < len(self.weights) / 2] + [len(self.weights)]
        found = [part for size in sizes for part in self.thinned(size)._clusters()]
        empty = Clusters(np.empty((0, 3)), np.empty(0), np.empty(0))
        return Clusters(*map(np.concatenate, zip(empty, *found, strict=True)))

    def _clusters(self) -> Iterator[Clusters]:
        from scipy.spatial import KDTree

        last = min(BACKGROUND_NEIGHBOURS, len(self.weights) - 1)
        if last < NEIGHBOURS[-1]:
            return
        centres = self.impacts[:: len(self.weights) // MAX_CENTRES + 1]
        distances_m, neighbours = KDTree(self.impacts).query(centres, last + 1)
        discs_m2 = np.pi * distances_m**2 + 1e-9
        masses = np.cumsum(self.weights[neighbours], axis=1)
        for count in NEIGHBOURS:
            # A sample is dense where it was steered to, so its weights must be dense there too.
            shares = np.minimum((count - 1) / last, masses[:, count - 1] / masses[:, last])
            ratios = shares * discs_m2[:, last] / discs_m2[:, count]
            rows = np.flatnonzero(ratios * _lower_share(count - 1) > 1)
            near, disc_m2 = neighbours[rows, :count], discs_m2[rows, count, None]
            terms = self.weights[near] * np.minimum(self.areas_m2[near] / disc_m2, 1)
            risks = terms[:, 1:].sum(axis=1)
            sizes = np.maximum(risks**2 / (np.sum(terms[:, 1:] ** 2, axis=1) + 1e-300), 1)
            # Landings at exactly one point may come from rounding, and prove nothing.
            is_distinct = distances_m[rows, 1] > 0
            yield Clusters(centres[rows], risks, risks * _lower_share(sizes) * is_distinct)


def _lower_share(count: Array | int) -> Array:
    """Return the lower confidence limit of a Poisson count, as a share of it."""
    return np.asarray(gammaincinv(count, FALSE_ALARM_PROBABILITY) / count)


class Cluster(NamedTuple):
    """The risk to a person in a cluster. Its upper end assumes that the cluster is a point."""

    estimate: Estimate
    point: Array
    place: Array
    check: Check


def narrow_cluster(landed: Landed, population: Population, smoothed: Estimate) -> Cluster | None:
    """Return a cluster among people in which the risk may be above the smoothed estimate."""
    points, risks, lows = landed.clusters()
    hits = population.hits(*to_geodetic(points), np.zeros(len(points))) if len(points) else None
    if hits is None or not len(hits.impacts):
        return None
    best = int(np.argmax(lows[hits.impacts] + 1e-9 * risks[hits.impacts]))
    row = hits.impacts[best]
    if PEAK_RATIO * risks[hits.impacts].max() <= smoothed.high:
        return None
    value = max(risks[row], smoothed.value)
    estimate = Estimate(value, max(lows[row], smoothed.low), max(landed.weights.sum(), value))
    finding = (
        "Some pieces land in a cluster that is far narrower than the whole scatter, or their "
        f"coordinates are rounded. The risk there is about {short(risks[row], 1)}, and its peak is "
        "not resolved, so the upper end is the probability that any piece lands at all. Assess "
        "that outcome in a scenario of its own to settle it."
    )
    check = Check("narrow-cluster", True, finding, caution=Notice("narrow-cluster", finding))
    return Cluster(estimate, points[[row]], hits.places[[best]], check)


def with_hit_places(landed: Landed, population: Population, estimate: Estimate) -> Estimate:
    """Raise the upper end to the mean risk in any place that was hit more than once."""
    hits = population.hits(*to_geodetic(landed.impacts), landed.areas_m2)
    terms = landed.weights[hits.impacts] * hits.shares
    largest = np.zeros(hits.places.max(initial=0) + 1)
    np.maximum.at(largest, hits.places, terms)
    # Leaving out the heaviest hit keeps one chance hit on a tiny place from counting.
    risks = np.bincount(hits.places, terms, len(largest)) - largest
    return replace(estimate, high=max(estimate.high, risks.max()))


def check_contours(landed: Landed, chart: Chart, levels: Sequence[Any]) -> Iterator[Check]:
    """Yield a failed check if a cluster that may belong in a contour lies outside it."""
    import shapely

    points, risks, _ = landed.clusters()
    if not len(points):
        return
    on_chart = chart.to_plane(*to_geodetic(points)[::-1])
    for level in levels:
        is_inside = shapely.contains_xy(shapely.geometry.shape(level.geometry), *on_chart.T)
        if (PEAK_RATIO * risks[~is_inside] > level.probability).any():
            finding = (
                "Some pieces land in a cluster that is far narrower than the whole scatter, and "
                f"the contour for {short(level.probability)} leaves it out."
            )
            remedy = "Assess that outcome in a scenario of its own."
            yield Check("narrow-cluster", False, finding, remedy=remedy)
