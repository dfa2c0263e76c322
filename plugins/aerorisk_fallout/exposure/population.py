"""People on the ground, as places that each hold a number of them evenly."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from aerorisk import Array

from ..geometry.earth import ECCENTRICITY_2, POLAR_RADIUS_M, geodetic, position

# 14 CFR 450.135 asks for so many.
TOP_PLACES = 10


class Harm(NamedTuple):
    casualties: Array
    individual_risk: Array
    """To one person of the place."""
    places: Array
    """-1 where nobody is harmed."""


class Hits(NamedTuple):
    rows: Array
    places: Array
    shares: Array
    """Of the place's people."""


def spot(north_deg: float, east_deg: float) -> str:
    north, east = f"{abs(north_deg):.4f}° {'NS'[int(north_deg < 0)]}", f"{abs(east_deg):.4f}°"
    return f"{north}, {east} {'EW'[int(east_deg < 0)]}"


@dataclass(frozen=True)
class Population(ABC):
    """Only places where somebody lives."""

    latitudes_deg: Array
    longitudes_deg: Array
    people: Array
    areas_m2: Array

    def harm(self, latitudes_deg: Array, longitudes_deg: Array, areas_m2: Array) -> Harm:
        """What an impact with this casualty area does at each point."""
        rows, places, shares = self.hits(latitudes_deg, longitudes_deg, areas_m2)
        hit, firsts = np.unique(rows, return_index=True)
        risks, named = np.zeros(len(areas_m2)), np.full(len(areas_m2), -1)
        risks[hit], named[hit] = shares[firsts], places[firsts]
        return Harm(np.bincount(rows, shares * self.people[places], len(risks)) * 1.0, risks, named)

    @abstractmethod
    def hits(self, latitudes_deg: Array, longitudes_deg: Array, areas_m2: Array) -> Hits:
        """Each impact with each place that it harms, the smallest place first."""

    @abstractmethod
    def within(self, places: Array, points: Array) -> Array:
        """For each Earth-fixed point, the nearest to it in its place."""

    def name(self, place: int) -> str:
        north, east = self.latitudes_deg[place], (self.longitudes_deg[place] + 180) % 360 - 180
        return spot(north, east)

    @cached_property
    def radii_m(self) -> Array:
        return np.sqrt(self.areas_m2 / np.pi)

    def sides_m(self, places: Array) -> Array | None:
        """East and north, if the places are rectangles."""
        return None

    def adding_most(self, by_place: Array) -> dict[str, Any]:
        """A result's details on the places with the most casualties."""
        some = np.flatnonzero(by_place)
        places = [
            {
                "name": self.name(k),
                "latitude_deg": self.latitudes_deg[k],
                "longitude_deg": (self.longitudes_deg[k] + 180) % 360 - 180,
                "people": self.people[k],
                "casualties": by_place[k],
                "share": by_place[k] / by_place.sum(),
            }
            for k in some[np.argsort(-by_place[some], kind="stable")[:TOP_PLACES]]
        ]
        most = "; ".join(f"{each['name']} ({each['share']:.0%})" for each in places[:3])
        if not places:
            return {"places": [], "notes": []}
        rests = (
            f"Where the people are: {places[0]['share']:.0%} of the risk is in {places[0]['name']}."
        )
        return {
            "places": places,
            "notes": [f"The places that add most: {most}."],
            "depends_on": rests,
        }

    @cached_property
    def centres(self) -> Array:
        return position(self.latitudes_deg, self.longitudes_deg)

    @abstractmethod
    def unknown_m(self, latitudes_deg: Array, longitudes_deg: Array) -> Array | None:
        """About how far each point is from ground of which the file says nothing, if there is any.

        It is negative on such ground.
        """

    def gap_m(self, latitudes_deg: Array, longitudes_deg: Array) -> Array:
        """About how far each point is from the edge of the nearest place."""
        distances, places = self.tree.query(position(latitudes_deg, longitudes_deg))
        return distances - self.radii_m[places]

    @cached_property
    def tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.centres, compact_nodes=False, balanced_tree=False)


def _overlap(first: Array, second: Array, apart: Array) -> Array:
    """The area that two discs of these radii share, when they meet."""
    small, large = np.minimum(first, second), np.maximum(first, second)
    # From the small one's centre to the chord through the two crossings.
    near = np.clip((apart**2 + small**2 - large**2) / (2 * apart + 1e-12), -small, small)
    half = np.sqrt(small**2 - near**2)
    lens = small**2 * np.arctan2(half, near) + large**2 * np.arctan2(half, apart - near)
    return np.where(apart + small <= large, np.pi * small**2, np.maximum(lens - half * apart, 0))


@dataclass(frozen=True)
class Towns(Population):
    """Discs. Where they overlap their people add up, and the place is the smallest."""

    names: Array | None = None
    unknown: "Towns | None" = None
    """The places whose people are not given."""

    def hits(self, latitudes_deg: Array, longitudes_deg: Array, areas_m2: Array) -> Hits:
        """By the overlap of two discs, the town's and the casualty area's."""
        from scipy.spatial import KDTree

        impacts = KDTree(
            position(latitudes_deg, longitudes_deg), compact_nodes=False, balanced_tree=False
        )
        found, widest = [], areas_m2.max(initial=0)
        for members, tree in self._by_size:
            reach = self.radii_m[members].max() + math.sqrt(widest / np.pi)
            pairs = impacts.sparse_distance_matrix(tree, reach, output_type="ndarray")
            found.append((pairs["i"], members[pairs["j"]], pairs["v"]))
        rows, towns, distances = map(np.concatenate, zip(*found, strict=True))
        radii = self.radii_m[towns], np.sqrt(areas_m2[rows] / np.pi)
        order = np.flatnonzero(distances < sum(radii))
        order = order[np.lexsort((towns[order], self.areas_m2[towns[order]]))]
        shared = _overlap(*(each[order] for each in (*radii, distances)))
        return Hits(rows[order], towns[order], shared / self.areas_m2[towns[order]])

    @cached_property
    def _by_size(self) -> list[tuple[Array, Any]]:
        """Towns of like size, so that one county does not widen the search for every village."""
        from scipy.spatial import KDTree

        sizes = np.floor(np.log10(self.areas_m2))
        groups = [np.flatnonzero(sizes == each) for each in np.unique(sizes)]
        return [(members, KDTree(self.centres[members])) for members in groups]

    def within(self, places: Array, points: Array) -> Array:
        ways = points - self.centres[places]
        shares = self.radii_m[places] / np.maximum(np.linalg.norm(ways, axis=1), 1e-9)
        return position(*geodetic(self.centres[places] + np.minimum(shares, 1)[:, None] * ways))

    def name(self, place: int) -> str:
        return (self.names is not None and self.names[place]) or super().name(place)

    def unknown_m(self, latitudes_deg: Array, longitudes_deg: Array) -> Array | None:
        return self.unknown.gap_m(latitudes_deg, longitudes_deg) if self.unknown else None


@dataclass(frozen=True)
class Raster:
    """Values in cells of latitude and longitude, the northern row first."""

    values: Array
    west_deg: float
    north_deg: float
    width_deg: float
    height_deg: float


@dataclass(frozen=True)
class Grid(Population):
    shape: tuple[int, ...]
    corner_deg: tuple[float, float]
    cell_deg: tuple[float, float]
    cells: Array
    """The flat index of each place's cell, in order."""

    @classmethod
    def of(cls, raster: Raster, per_km2: bool) -> "Grid":
        rows, columns = np.nonzero(raster.values > 0)
        latitudes = raster.north_deg - (rows + 0.5) * raster.height_deg
        longitudes = raster.west_deg + (columns + 0.5) * raster.width_deg
        angle = np.radians(latitudes)
        areas = POLAR_RADIUS_M**2 * np.cos(angle) / (1 - ECCENTRICITY_2 * np.sin(angle) ** 2) ** 2
        areas *= np.radians(raster.width_deg) * np.radians(raster.height_deg)
        people = raster.values[rows, columns] * (areas / 1e6 if per_km2 else 1)
        corner, cell = (raster.west_deg, raster.north_deg), (raster.width_deg, raster.height_deg)
        return cls(
            latitudes,
            longitudes,
            people,
            areas,
            raster.values.shape,
            corner,
            cell,
            rows * raster.values.shape[1] + columns,
        )

    def hits(self, latitudes_deg: Array, longitudes_deg: Array, areas_m2: Array) -> Hits:
        """A casualty area that is larger than the cells meets the cells as discs."""
        rows = np.floor((self.corner_deg[1] - latitudes_deg) / self.cell_deg[1])
        columns = np.floor((longitudes_deg - self.corner_deg[0]) % 360 / self.cell_deg[0])
        cells = np.where(columns < self.shape[1], rows * self.shape[1] + columns, -1)
        places = np.minimum(np.searchsorted(self.cells, cells), len(self.cells) - 1)
        wide = areas_m2 > self.areas_m2.min()
        held = np.flatnonzero((self.cells[places] == cells) & ~wide)
        found = Hits(held, places[held], areas_m2[held] / self.areas_m2[places[held]])
        if not wide.any():
            return found
        discs = self._discs.hits(latitudes_deg[wide], longitudes_deg[wide], areas_m2[wide])
        discs = discs._replace(rows=np.flatnonzero(wide)[discs.rows])
        return Hits(*map(np.concatenate, zip(found, discs, strict=True)))

    def within(self, places: Array, points: Array) -> Array:
        (latitudes, longitudes), (width, height) = geodetic(points), self.cell_deg
        north, east = self.latitudes_deg[places], self.longitudes_deg[places]
        return position(
            np.clip(latitudes, north - height / 2, north + height / 2),
            east + np.clip((longitudes - east + 180) % 360 - 180, -width / 2, width / 2),
        )

    @cached_property
    def radii_m(self) -> Array:
        """That of a disc of a square cell's area, and more for the thin cells near a pole."""
        height = np.radians(self.cell_deg[1]) * POLAR_RADIUS_M
        return np.hypot(height, self.areas_m2 / height) / math.sqrt(2 * np.pi)

    def sides_m(self, places: Array) -> Array:
        height = np.radians(self.cell_deg[1]) * POLAR_RADIUS_M
        return np.column_stack([self.areas_m2[places] / height, np.full(len(places), height)])

    @cached_property
    def _discs(self) -> Towns:
        return Towns(self.latitudes_deg, self.longitudes_deg, self.people, self.areas_m2)

    def unknown_m(self, latitudes_deg: Array, longitudes_deg: Array) -> Array | None:
        (west, north), (rows, columns) = self.corner_deg, self.shape
        width, south = columns * self.cell_deg[0], north - rows * self.cell_deg[1]
        across = np.abs((longitudes_deg - west - width / 2 + 180) % 360 - 180)
        edges = [(width / 2 - across) * np.cos(np.radians(latitudes_deg))] * (width < 359.99)
        edges += [north - latitudes_deg] * (north < 89.99) + [latitudes_deg - south] * (
            south > -89.99
        )
        return np.radians(np.min(edges, axis=0)) * POLAR_RADIUS_M if edges else None
