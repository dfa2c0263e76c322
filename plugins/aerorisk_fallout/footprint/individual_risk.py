"""The greatest risk to one person: the highest point of the field, on ground where people are."""

import math
from dataclasses import dataclass, replace

import numpy as np

from aerorisk import Answer, Array, Estimate

from ..exposure.population import Population, spot
from ..geometry.earth import geodetic
from .casualties import UNSEEN, judged, rests_on
from .checks import SMOOTHINGS, Checks, narrowed
from .kernels import AXES, CENTRE, NARROW, VARIANCES, Kernels, Sites
from .sampler import Cloud, Sampler, effective, over_sets

# The smoothing of the rounds that find the spot, each of which takes this share of the calls. A
# maximum picks out noise, so they are larger than those that only steer.
GUIDING, ROUND_SHARE = (0.4, 0.3, 0.2), 0.16
# Landings from which to look for the nearest people, and the spots that are kept of those: to steer
# by, to climb from, and to weigh in the end.
TRIED, STEERING, CLIMBING, FINALISTS = 1000, 150, 16, 6
# Each spot tries so many others, at each of these shares of the scatter there.
MOVES, STRIDES = 8, (0.5, 0.2, 0.08)
# A peak that grows by this much when the smoothing is halved is an edge or a line.
SHARP = 1.1


@dataclass(frozen=True)
class Spots:
    points: Array
    places: Array
    risks: Array
    """Less two standard errors, so that noise draws no spot away."""

    def weighed(self, field: Kernels) -> "Spots":
        parts = field.at(self.points)
        error = math.sqrt(len(parts)) * parts.std(axis=0, ddof=1)
        return replace(
            self, risks=np.maximum(parts.sum(axis=0) - 2 * error, parts.sum(axis=0) / 10)
        )

    def best(self, count: int) -> "Spots":
        _, rows = np.unique(self.points.round(2), axis=0, return_index=True)
        rows = rows[np.argsort(-self.risks[rows], kind="stable")[:count]]
        return Spots(self.points[rows], self.places[rows], self.risks[rows])

    def joined(self, other: "Spots") -> "Spots":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Spots(*map(np.concatenate, pairs))


def most_exposed(sampler: Sampler, people: Population) -> Answer:
    def kernels(cloud: Cloud, smoothing: float) -> Kernels:
        return Kernels.of(sampler.bins, cloud, smoothing, cloud.landed.casualty_areas_m2)

    def peak(field: Kernels) -> Estimate:
        found = [over_sets(each) for each in field.at(spots.points).T]
        return replace(max(found, key=lambda e: e.value), high=max(e.high for e in found))

    calls = ROUND_SHARE * sampler.flights.effort
    spots = _candidates(sampler, people, cloud := sampler.draw(calls))
    for smoothing in GUIDING:
        cloud = cloud if smoothing == GUIDING[0] else sampler.draw(calls)
        spots = spots.weighed(field := kernels(cloud, smoothing)).best(STEERING)
        spots = spots.joined(_climbed(sampler, people, field, smoothing, spots)).best(STEERING)
        sites = Sites.of(spots.points, 0.0, spots.risks / (spots.risks[0] or 1))
        sampler.learn(cloud, field.over(sites)[0])
    spots, checks = spots.best(FINALISTS), Checks()
    located = over_sets(field.at(spots.points[:1])[:, 0])
    cloud = sampler.final(
        cloud, lambda each: peak(kernels(each, SMOOTHINGS[1])).relative_half_width
    )
    peaks = list[Estimate]()

    def read(smoothing: float) -> Estimate:
        nonlocal spots, field
        field = kernels(cloud, smoothing)
        # Where the field changes with the smoothing, so may the spot.
        if len(peaks) > 1:
            spots = _climbed(sampler, people, field, smoothing, spots).best(FINALISTS)
        peaks.append(peak(field))
        return peaks[-1]

    estimate, smoothing, change = narrowed(read)
    spots = spots.weighed(field).best(1)
    terms = field.over(Sites.of(spots.points))[0]
    areas = np.nan_to_num(cloud.landed.casualty_areas_m2)
    # The spot was chosen on a noisier field, and may be lower than the true one by that noise.
    high = estimate.high * (1 + min(located.relative_half_width, 1))
    if terms.any() and peaks[-1].low > SHARP * peaks[-2].value:
        # At the rim of pieces thrown at one speed, it goes on growing down to the casualty area.
        widths = np.log2(2 * np.pi * field.table[:, NARROW] / (areas + 1e-9)) / 2
        growth = min(peaks[-1].value / (peaks[-2].value or 1e-300), 2)
        high = min(high * growth ** np.average(widths, weights=terms), cloud.counted.sum())
    # A casualty area is taken as a bell, which is nowhere under 1/e of the disc that it stands for.
    shape = math.exp(field.coarseness(areas, terms))
    estimate = Estimate(estimate.value, estimate.low / shape, max(high, estimate.high) * shape)
    worst = cloud.counted @ np.minimum(areas / people.areas_m2.min(), 1)
    estimate = judged(checks, estimate, effective(terms), [located], UNSEEN * worst)
    checks.details |= rests_on(sampler, cloud, terms)
    checks.smoothed(smoothing, change, estimate.value)
    (north,), (east,), place = *geodetic(spots.points), int(spots.places[0])
    where = {"name": people.name(place), "latitude_deg": north, "longitude_deg": east}
    named = f", in {where['name']}" * (where["name"] != Population.name(people, place))
    notes = [f"The most exposed person is at {spot(north, east)}{named}."] * (estimate.value > 0)
    return checks.answer(
        sampler.flights,
        estimate,
        largest_at=place,
        most_exposed=where,
        notes=notes,
        depends_on=" ".join(["Where people may stand.", *notes]),
    )


def _candidates(sampler: Sampler, people: Population, cloud: Cloud) -> Spots:
    """Landings among people, and the nearest people to landings anywhere."""
    rows, landed = np.flatnonzero(cloud.counted), cloud.landed
    hits = people.hits(landed.latitudes_deg[rows], landed.longitudes_deg[rows], np.zeros(len(rows)))
    among = sampler.rng.permutation(len(hits.rows))[:TRIED]
    anywhere = cloud.places[sampler.rng.permutation(rows if len(rows) else len(cloud))[:TRIED]]
    places = np.append(hits.places[among], people.tree.query(anywhere)[1])
    points = np.vstack([cloud.places[rows[hits.rows[among]]], anywhere])
    return Spots(people.within(places, points), places, np.zeros(len(places)))


def _climbed(
    sampler: Sampler, people: Population, field: Kernels, smoothing: float, spots: Spots
) -> Spots:
    """Random steps, shaped like the nearest kernel, and brought back to where people are."""
    from scipy.spatial import KDTree

    spots = spots.best(CLIMBING).weighed(field)
    shapes = field.table[KDTree(field.table[:, CENTRE]).query(spots.points)[1]]
    shape = shapes[:, AXES].reshape(-1, 2, 3) * np.sqrt(shapes[:, VARIANCES, None]) / smoothing
    for stride in STRIDES:
        steps = sampler.rng.standard_normal((len(shape), MOVES, 2)) @ shape * stride
        tried = (spots.points[:, None] + steps).reshape(-1, 3)
        own, nearest = spots.places.repeat(MOVES), people.tree.query(tried)[1]
        places = np.where(np.arange(len(tried)) % 2, own, nearest)
        points = people.within(places, tried)
        risks = Spots(points, places, places).weighed(field).risks
        rows = np.argmax(risks.reshape(-1, MOVES), axis=1) + MOVES * np.arange(len(shape))
        better = risks[rows] > spots.risks
        spots.points[better], spots.places[better] = points[rows[better]], places[rows[better]]
        spots.risks[better] = risks[rows[better]]
    return spots
