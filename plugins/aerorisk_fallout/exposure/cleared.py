"""A population without the people of the areas that are cleared for a flight."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aerorisk import Array, InputError

from ..geometry.earth import local_axes, to_earth_fixed, to_geodetic
from .assets import Asset
from .population import Hits, Population

# A place that a boundary crosses is sampled on a square lattice with this many points on a side.
LATTICE_SIDE = 24
# The distance from the centre of a square to its corner, over the radius of a disc of equal area.
CORNER_RATIO = 1.3
# A point is moved out of the cleared areas in this many steps, to this distance beyond their edge.
STEPS_OUTWARDS = 3
MARGIN_M = 0.5
# A place that is wholly cleared is put this far from the Earth, where no search finds it.
REMOVED_M = 1e9


@dataclass(frozen=True)
class ClearedPopulation(Population):
    """The places of another population, whose density outside the cleared areas is unchanged."""

    whole: Population
    areas: Sequence[Asset]
    shares: Array
    """The share of each place that is not cleared."""
    centroids: Array
    """The Earth-fixed centroid of that share."""
    anchors: Array
    """A point of that share."""

    @classmethod
    def of(cls, whole: Population, areas: Sequence[Asset]) -> "ClearedPopulation":
        distances_m = _distance_m(areas, whole.centres)
        shares = 1.0 * (distances_m >= 0)
        centroids, anchors = whole.centres.copy(), whole.centres.copy()
        for place in np.flatnonzero(np.abs(distances_m) < CORNER_RATIO * whole.radii_m).tolist():
            points = _lattice(whole, place)
            outside = points[_distance_m(areas, points) >= 0]
            shares[place] = len(outside) / len(points)
            if 0 < shares[place] < 1:
                centroids[place] = outside.mean(axis=0)
                nearest = np.argmin(np.linalg.norm(outside - centroids[place], axis=1))
                anchors[place] = outside[nearest]
        if not shares.any():
            raise InputError(
                "these areas cover all the people, so nobody is at risk. Check their sizes, or "
                "give a population that reaches beyond them"
            )
        centroids[shares == 0] = REMOVED_M
        places = whole.latitudes_deg, whole.longitudes_deg, whole.people, whole.areas_m2
        return cls(*places, whole, areas, shares, centroids, anchors)

    @cached_property
    def centres(self) -> Array:
        return self.centroids

    @cached_property
    def radii_m(self) -> Array:
        return self.whole.radii_m

    @property
    def exposed_people(self) -> Array:
        return self.shares * self.people

    def sides_m(self, places: Array) -> Array | None:
        return self.whole.sides_m(places)

    def name(self, place: int) -> str:
        return self.whole.name(place)

    def hits(self, latitudes_deg: Array, longitudes_deg: Array, areas_m2: Array) -> Hits:
        """Leave out the impacts whose whole casualty area lies in a cleared area."""
        hits = self.whole.hits(latitudes_deg, longitudes_deg, areas_m2)
        rows = hits.impacts
        distances_m = _distance_at(self.areas, latitudes_deg[rows], longitudes_deg[rows])
        is_kept = (distances_m > -np.sqrt(areas_m2[rows] / np.pi)) & (self.shares[hits.places] > 0)
        return Hits(*(column[is_kept] for column in hits))

    def nearest_points(self, places: Array, points: Array) -> Array:
        """Move each point into its place and out of the cleared areas, or else to its anchor."""
        points = self.whole.nearest_points(places, points)
        for _ in range(STEPS_OUTWARDS):
            distances_m = _distance_m(self.areas, points)
            rows = np.flatnonzero(distances_m < 0)
            axes = local_axes(*np.radians(to_geodetic(points[rows])))[:2]
            slopes = [_distance_m(self.areas, points[rows] + axis.T) for axis in axes]
            directions = np.einsum("an,ajn->nj", slopes - distances_m[rows], axes)
            directions /= np.linalg.norm(directions, axis=1, keepdims=True) + 1e-300
            moved = points[rows] + (MARGIN_M - distances_m[rows, None]) * directions
            points[rows] = self.whole.nearest_points(places[rows], moved)
        is_inside = _distance_m(self.areas, points) < 0
        return np.where(is_inside[:, None], self.anchors[places], points)

    def distance_m(self, latitudes_deg: Array, longitudes_deg: Array) -> Array:
        to_edge_m = -_distance_at(self.areas, latitudes_deg, longitudes_deg)
        return np.maximum(super().distance_m(latitudes_deg, longitudes_deg), to_edge_m)

    def distance_to_unknown_m(self, latitudes_deg: Array, longitudes_deg: Array) -> Array | None:
        distances_m = self.whole.distance_to_unknown_m(latitudes_deg, longitudes_deg)
        if distances_m is None:
            return None
        return np.maximum(distances_m, -_distance_at(self.areas, latitudes_deg, longitudes_deg))


def _distance_at(areas: Sequence[Asset], latitudes_deg: Array, longitudes_deg: Array) -> Array:
    """Return the distance to the nearest cleared area, which is negative inside one."""
    if not len(latitudes_deg):
        return np.empty(0)
    return np.min([area.distance_m(latitudes_deg, longitudes_deg) for area in areas], axis=0)


def _distance_m(areas: Sequence[Asset], points: Array) -> Array:
    return _distance_at(areas, *to_geodetic(points))


def _lattice(population: Population, place: int) -> Array:
    """Return Earth-fixed points that fill a place evenly, out to its edge."""
    steps = np.linspace(-1, 1, LATTICE_SIDE) * (1 - 0.5 / LATTICE_SIDE)
    offsets = np.column_stack([axis.ravel() for axis in np.meshgrid(steps, steps)])
    if (sides_m := population.sides_m(np.array([place]))) is None:
        offsets = offsets[np.hypot(*offsets.T) <= 1] * population.radii_m[place]
    else:
        offsets = offsets * sides_m / 2
    angles = np.radians([population.latitudes_deg[[place]], population.longitudes_deg[[place]]])
    points = population.centres[place] + offsets @ local_axes(*angles)[:2, :, 0]
    return to_earth_fixed(*to_geodetic(points))
