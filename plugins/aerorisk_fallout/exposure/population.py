"""People on the ground, divided into places. People are spread evenly within each place."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from aerorisk import Array

from ..geometry.earth import format_coordinates, to_earth_fixed, wrap_longitude

# A result lists at least this many places, as 14 CFR 450.135(c)(5) asks, and at most the next.
TOP_PLACES = 10
MAX_LISTED_PLACES = 1000
# It also lists every place that adds more than this share of the limit on the casualties.
LISTED_SHARE_OF_LIMIT = 0.01
# The density of people in a city.
CITY_DENSITY_PER_M2 = 1e-2


class Harm(NamedTuple):
    """The consequences of impacts, with one entry for each impact."""

    casualties: Array
    individual_risk: Array
    """The risk to one person in the place that is hit."""
    places: Array
    """The index of the place that is hit, or -1 if nobody is harmed."""


class Hits(NamedTuple):
    """Pairs of an impact and a place that it harms."""

    impacts: Array
    places: Array
    shares: Array
    """The share of the place's people that the impact harms."""


@dataclass(frozen=True)
class Population(ABC):
    """The inhabited places, such as towns or grid cells. Empty places are not stored."""

    latitudes_deg: Array
    longitudes_deg: Array
    people: Array
    areas_m2: Array

    def harm(self, latitudes_deg: Array, longitudes_deg: Array, areas_m2: Array) -> Harm:
        """Return the consequences of impacts at these points, with these casualty areas."""
        hits = self.hits(latitudes_deg, longitudes_deg, areas_m2)
        count = len(areas_m2)
        harmful, first_hits = np.unique(hits.impacts, return_index=True)
        risks = np.zeros(count)
        risks[harmful] = hits.shares[first_hits]
        places = np.full(count, -1)
        places[harmful] = hits.places[first_hits]
        casualties = np.bincount(hits.impacts, hits.shares * self.people[hits.places], count)
        return Harm(casualties.astype(float), risks, places)

    @abstractmethod
    def hits(self, latitudes_deg: Array, longitudes_deg: Array, areas_m2: Array) -> Hits:
        """Pair each impact with every place that it harms, the smallest place first."""

    @abstractmethod
    def nearest_points(self, places: Array, points: Array) -> Array:
        """For each place and Earth-fixed point, return the nearest point inside that place."""

    @abstractmethod
    def distance_to_unknown_m(self, latitudes_deg: Array, longitudes_deg: Array) -> Array | None:
        """Return the approximate distance to ground whose population the file does not give.

        The distance is negative on such ground. The result is None if there is no such ground.
        """

    def distance_m(self, latitudes_deg: Array, longitudes_deg: Array) -> Array:
        """Return the approximate distance from each point to the edge of the nearest place."""
        distances, places = self.tree.query(to_earth_fixed(latitudes_deg, longitudes_deg))
        return distances - self.radii_m[places]

    def name(self, place: int) -> str:
        """Return what a report calls a place."""
        return self.coordinates_text(place)

    def coordinates_text(self, place: int) -> str:
        """Write the coordinates of a place's centre for the reader."""
        longitude_deg = float(wrap_longitude(self.longitudes_deg[place]))
        return format_coordinates(self.latitudes_deg[place], longitude_deg)

    def sides_m(self, places: Array) -> Array | None:
        """Return the places' east and north extents if they are rectangles, and otherwise None."""
        return None

    @property
    def exposed_people(self) -> Array:
        """The people of each place who are not in a cleared area."""
        return self.people

    @property
    def is_grid(self) -> bool:
        return self.sides_m(np.empty(0, int)) is not None

    @cached_property
    def radii_m(self) -> Array:
        return np.sqrt(self.areas_m2 / np.pi)

    @cached_property
    def centres(self) -> Array:
        """The Earth-fixed position of each place's centre."""
        return to_earth_fixed(self.latitudes_deg, self.longitudes_deg)

    @cached_property
    def tree(self) -> Any:
        """A k-d tree of the centres."""
        from scipy.spatial import KDTree

        return KDTree(self.centres, compact_nodes=False, balanced_tree=False)

    @property
    def max_density_per_m2(self) -> float:
        """The density of people in the densest place."""
        return (self.people / self.areas_m2)[self.exposed_people > 0].max()

    def place_record(self, place: int) -> dict[str, Any]:
        """Return the entries that identify a place in a result's details."""
        return {
            "name": self.name(place),
            "latitude_deg": self.latitudes_deg[place],
            "longitude_deg": wrap_longitude(self.longitudes_deg[place]),
            "people": self.exposed_people[place],
        }

    def top_places_details(self, casualties: Array, limit: float = 1e-4) -> dict[str, Any]:
        """Return a result's details on the places with the most casualties, given each place's."""
        top = listed_places(casualties, LISTED_SHARE_OF_LIMIT * limit)
        if not len(top):
            return {"places": [], "notes": []}
        names = [self.name(place) for place in top]
        shares = casualties[top] / casualties.sum()
        records = [
            self.place_record(place) | {"casualties": casualties[place], "share": share}
            for place, share in zip(top, shares, strict=True)
        ]
        labels = [f"{name} ({share:.0%})" for name, share in zip(names, shares, strict=True)]
        labels = labels[: max(np.sum(shares > 0.005), 1)]
        return {
            "places": records,
            "notes": [f"The places that contribute most are {'; '.join(labels[:3])}."],
            "depends_on": f"Where the people are: {shares[0]:.0%} of the risk is in {names[0]}.",
        }


def listed_places(risks: Array, threshold: float) -> Array:
    """Return the indices of the highest risks, and of all that exceed the threshold, in order."""
    at_risk = np.flatnonzero(risks)
    count = np.clip(np.sum(risks > threshold), TOP_PLACES, MAX_LISTED_PLACES)
    return at_risk[np.argsort(-risks[at_risk], kind="stable")[:count]]
