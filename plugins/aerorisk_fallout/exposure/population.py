"""People on the ground, divided into places. People are spread evenly within each place."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from aerorisk import Array

from ..geometry.earth import format_coordinates, to_earth_fixed, wrap_longitude

# The number of places with the most casualties that a result lists, as 14 CFR 450.135 asks.
TOP_PLACES = 10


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
        return (self.people / self.areas_m2).max()

    def top_places_details(self, casualties: Array) -> dict[str, Any]:
        """Return a result's details on the places with the most casualties, given each place's."""
        at_risk = np.flatnonzero(casualties)
        if not len(at_risk):
            return {"places": [], "notes": []}
        top = at_risk[np.argsort(-casualties[at_risk], kind="stable")[:TOP_PLACES]]
        names = [self.name(place) for place in top]
        shares = casualties[top] / casualties.sum()
        records = [
            {
                "name": name,
                "latitude_deg": self.latitudes_deg[place],
                "longitude_deg": wrap_longitude(self.longitudes_deg[place]),
                "people": self.people[place],
                "casualties": casualties[place],
                "share": share,
            }
            for place, name, share in zip(top, names, shares, strict=True)
        ]
        labels = [f"{name} ({share:.0%})" for name, share in zip(names, shares, strict=True)]
        return {
            "places": records,
            "notes": [f"The places that contribute most are {'; '.join(labels[:3])}."],
            "depends_on": f"Where the people are: {shares[0]:.0%} of the risk is in {names[0]}.",
        }
