"""Expected casualties: by counting hits on large places, and by kernels over small ones."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from aerorisk import Answer, Array, Estimate, short

from ..exposure.population import Population
from .checks import FEWEST_EFFECTIVE, SMOOTHINGS, Checks, narrowed
from .kernels import Kernels, Sites
from .sampler import Cloud, Sampler, effective

# The smoothing of the rounds that steer, from one that feels people from afar.
GUIDING = (0.6, 0.3, 0.15)
# Places are put in the tree if they lie within this share of the first landings' extent of them.
MARGIN = 0.3
# The wide draws hit any half-space of the inputs that is likelier than this.
UNSEEN = 1e-10
TIME_BINS = 40


@dataclass(frozen=True)
class Nearby:
    """The places that a fall may reach."""

    people: Population
    members: Array
    sites: Sites | None

    @classmethod
    def of(cls, people: Population, cloud: Cloud) -> "Nearby":
        places = cloud.places[~np.isnan(cloud.landed.flight_times_s)]
        if not len(places):
            return cls(people, np.empty(0, int), None)
        low, high = places.min(axis=0), places.max(axis=0)
        margins = MARGIN * np.linalg.norm(high - low) + people.radii_m
        members = np.flatnonzero(
            (np.abs(people.centres - (low + high) / 2) - (high - low) / 2).max(axis=1) < margins
        )
        centres, radii, masses = (
            a[members] for a in (people.centres, people.radii_m, people.people)
        )
        sites = Sites.of(centres, radii, masses, people.sides_m(members)) if len(members) else None
        return cls(people, members, sites)


class Harm:
    """The casualties of one cloud, at any smoothing."""

    def __init__(self, sampler: Sampler, nearby: Nearby, cloud: Cloud) -> None:
        self.bins, self.nearby, self.cloud = sampler.bins, nearby, cloud
        rows, landed = np.flatnonzero(cloud.counted), cloud.landed
        given = (each[rows] for each in (*landed[:2], landed.casualty_areas_m2))
        hit, self.places, shares = nearby.people.hits(*given)
        self.rows = rows[hit]
        self.counted = cloud.weights[self.rows] * shares * nearby.people.people[self.places]
        self.parts = cache(self._parts)

    def terms(self, smoothing: float, guiding: bool = False) -> Array:
        return self.parts(smoothing, guiding)[0]

    def total(self, smoothing: float) -> Estimate:
        return self.cloud.total(self.terms(smoothing))

    def _parts(self, smoothing: float, guiding: bool) -> tuple[Array, Array]:
        """By piece, and by place."""
        people, members, counted = self.nearby.people, self.nearby.members, self.counted
        terms, by_place = np.zeros(len(self.cloud)), np.zeros(len(people.people))
        if self.nearby.sites:
            kernels = Kernels.of(
                self.bins, self.cloud, smoothing, self.cloud.landed.casualty_areas_m2
            )
            terms, risks = kernels.over(self.nearby.sites, guiding)
            by_place[members] = risks * people.people[members]
            small = people.radii_m[self.places] <= kernels.small_m[self.rows]
            counted = counted * ~(small & np.isin(self.places, members))
        terms += np.bincount(self.rows, counted, len(terms))
        return terms, by_place + np.bincount(self.places, counted, len(by_place))


def casualties(sampler: Sampler, people: Population) -> Answer:
    estimate, checks, cloud, (terms, by_place) = expected(sampler, people)
    schedule, details = sampler.flights.model.schedule, people.adding_most(by_place)
    if schedule.modes:
        by_mode = terms[:, None] * (schedule.pieces / sampler.pieces[:, None])[cloud.tracks]
        details |= _modes(sampler, cloud, by_mode, details["notes"])
    return checks.answer(sampler.flights, estimate, **details)


def expected(
    sampler: Sampler, people: Population
) -> tuple[Estimate, Checks, Cloud, tuple[Array, Array]]:
    """With the last cloud, and the parts by piece and by place."""
    schedule, cloud = sampler.flights.model.schedule, sampler.first()
    nearby, earlier = Nearby.of(people, cloud), []
    modes = schedule.pieces / sampler.pieces[:, None]
    for smoothing in GUIDING:
        cloud = cloud if smoothing == GUIDING[0] else sampler.later()
        harm = Harm(sampler, nearby, cloud)
        earlier.append(harm.total(SMOOTHINGS[0]))
        terms = harm.terms(smoothing, smoothing == GUIDING[0]) + harm.terms(SMOOTHINGS[0])
        sampler.learn(cloud, terms * _for_each_mode(terms, modes[cloud.tracks]))
    cloud = sampler.final(
        cloud, lambda c: Harm(sampler, nearby, c).total(SMOOTHINGS[1]).relative_half_width
    )
    harm, checks = Harm(sampler, nearby, cloud), Checks()
    estimate, smoothing, change = narrowed(harm.total)
    terms, by_place = harm.parts(smoothing, False)
    worst = (
        np.nansum(cloud.counted * cloud.landed.casualty_areas_m2)
        * (people.people / people.areas_m2).max()
    )
    estimate = judged(checks, estimate, effective(terms), earlier, UNSEEN * worst)
    checks.smoothed(smoothing, change, estimate.value)
    checks.details |= rests_on(sampler, cloud, terms)
    return estimate, checks, cloud, (terms, by_place)


def rests_on(sampler: Sampler, cloud: Cloud, terms: Array) -> dict[str, str]:
    """A result's detail on the failure mode that makes most of these terms."""
    schedule = sampler.flights.model.schedule
    if not (schedule.modes and terms.any()):
        return {}
    shares = terms @ (schedule.pieces / sampler.pieces[:, None])[cloud.tracks] / terms.sum()
    most = int(np.argmax(shares))
    said = f"The probability of {schedule.modes[most]}, {schedule.probabilities[most]:g}"
    return {"depends_on": f"{said}: {shares[most]:.0%} of the answer is in proportion to it."}


def judged(
    checks: Checks, estimate: Estimate, points: float, earlier: list[Estimate], bound: float
) -> Estimate:
    """An answer under the bound needs no precision: it gets that bound as its upper end."""
    if points < 4 * FEWEST_EFFECTIVE and max(each.value for each in [estimate, *earlier]) <= bound:
        finding = (
            "Hardly any piece came near. The upper end is what the densest place would "
            f"add at a probability of {UNSEEN:g}, which the wide draws would have shown."
        )
        checks.add("effective-points", True, finding)
        return Estimate(estimate.value, 0.0, estimate.high + bound)
    checks.enough_points(points)
    checks.stages_agree(earlier, estimate)
    return estimate


def _for_each_mode(terms: Array, shares: Array) -> Array:
    """Two thirds of the draws serve the total, and the rest each mode alike, however rare."""
    parts = terms @ shares
    seen = parts > 0
    return 2 / (parts.sum() or 1) + shares[:, seen] @ (1 / parts[seen]) / max(seen.sum(), 1)


def _modes(sampler: Sampler, cloud: Cloud, by_mode: Array, notes: list[str]) -> dict[str, Any]:
    schedule, failures = sampler.flights.model.schedule, []
    for name, chance, terms in zip(schedule.modes, schedule.probabilities, by_mode.T, strict=True):
        part = cloud.total(terms)
        failures.append(
            {
                "name": name,
                "probability": chance,
                "casualties": part.value,
                "interval": [part.low, part.high],
                "given_failure": part.value / chance if chance else None,
            }
        )
    given = by_mode.sum() / schedule.probabilities.sum()
    parts = ", ".join(f"{each['name']} {short(each['casualties'], 3)}" for each in failures[:8])
    said = f"By mode: {parts}. Given a failure, {short(given, 3)} casualties are expected."
    details = {"failures": failures, "given_failure": given, "notes": [said, *notes]}
    if (first := schedule.starts_s.min()) < (last := schedule.stops_s.max()):
        edges = np.linspace(first, last, TIME_BINS + 1)
        times = schedule.times_s(cloud.tracks, cloud.passed)
        rates = [
            np.histogram(times, edges, weights=terms)[0] / np.diff(edges) for terms in by_mode.T
        ]
        details["by_time"] = {
            "edges_s": edges,
            "per_s": dict(zip(schedule.modes, rates, strict=True)),
        }
    return details
