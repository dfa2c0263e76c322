"""Finding a cluster of landings that is far narrower than the kernels, which would blur it away.

A rocket whose parachute fails, for example, lands in a small part of its usual scatter.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv

from aerorisk import Array, Check, Estimate, Notice, short

from ..exposure.population import Population
from .sampler import LandingSample

# The density is measured out to each of these numbers of neighbours.
NEIGHBOURS = (8, 40)
# It is measured around at most this many landings.
MAX_CENTRES = 20_000
# The chance that it seems too high at one of them.
FALSE_ALARM_PROBABILITY = 1e-7


class Cluster(NamedTuple):
    """The risk to a person in a cluster. Its upper end assumes that the cluster is a point."""

    estimate: Estimate
    point: Array
    place: Array
    check: Check


def narrow_cluster(
    sample: LandingSample, population: Population, smoothed: Estimate
) -> Cluster | None:
    """Return a cluster among people in which the risk is clearly above the smoothed estimate."""
    from scipy.spatial import KDTree

    rows = np.flatnonzero(sample.hazard_weights)
    if len(rows) <= max(NEIGHBOURS):
        return None
    impacts, weights = sample.impacts[rows], sample.weights[rows]
    areas_m2 = sample.landings.casualty_areas_m2[rows]
    centres = sample.landings.subset(rows[:: len(rows) // MAX_CENTRES + 1])
    hits = population.hits(*centres.coordinates, np.zeros(len(centres)))
    if not len(hits.impacts):
        return None
    points = impacts[:: len(rows) // MAX_CENTRES + 1][hits.impacts]
    distances_m, neighbours = KDTree(impacts).query(points, max(NEIGHBOURS) + 1)
    best = Estimate(0.0, smoothed.high, 1.0), -1
    for count in NEIGHBOURS:
        near = neighbours[:, 1:count]
        discs_m2 = np.pi * distances_m[:, count, None] ** 2
        terms = weights[near] * areas_m2[near] / np.maximum(discs_m2, areas_m2[near] + 1e-9)
        risks = terms.sum(axis=1)
        sizes = np.maximum(risks**2 / (np.sum(terms**2, axis=1) + 1e-300), 1)
        lows = risks * gammaincinv(sizes, FALSE_ALARM_PROBABILITY) / sizes
        row = int(np.argmax(lows))
        if lows[row] > best[0].low:
            best = Estimate(risks[row], lows[row], max(weights.sum(), risks[row])), row
    estimate, row = best
    if row < 0:
        return None
    finding = (
        "Some pieces land in a cluster that is far narrower than the whole scatter. The risk in it "
        f"is about {short(estimate.value, 1)}, and its peak is not resolved, so the interval has "
        "only a trivial upper end. Assess that outcome in a scenario of its own to settle it."
    )
    check = Check("narrow-cluster", True, finding, caution=Notice("narrow-cluster", finding))
    return Cluster(estimate, points[[row]], hits.places[[row]], check)
