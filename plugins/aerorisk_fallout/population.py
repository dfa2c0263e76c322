"""People on the ground, as places that each hold a number of them evenly."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from aerorisk import Array

from .earth import ECCENTRICITY_2, POLAR_RADIUS_M, position


class Harm(NamedTuple):
    casualties: Array
    individual_risk: Array
    """To one person of the place."""
    places: Array
    """-1 where nobody is harmed."""


@dataclass(frozen=True)
class Population(ABC):
    """Only places where somebody lives."""

    latitudes_deg: Array
    longitudes_deg: Array
    people: Array
    areas_m2: Array

    @abstractmethod
    def harm(self, latitudes_deg: Array, longitudes_deg: Array, areas_m2: Array) -> Harm:
        """What an impact with this casualty area does at each point."""

    @abstractmethod
    def unknown_m(self, latitudes_deg: Array, longitudes_deg: Array) -> Array | None:
        """About how far each point is from ground of which the file says nothing, if there is any.

        It is negative on such ground.
        """

    def gap_m(self, latitudes_deg: Array, longitudes_deg: Array) -> Array:
        """About how far each point is from the edge of the nearest place."""
        distances, places = self.tree.query(position(latitudes_deg, longitudes_deg))
        return distances - np.sqrt(self.areas_m2[places] / np.pi)

    @cached_property
    def tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(
            position(self.latitudes_deg, self.longitudes_deg),
            compact_nodes=False,
            balanced_tree=False,
        )


@dataclass(frozen=True)
class Towns(Population):
    """Discs. Where they overlap their people add up, and the place is the smallest."""

    unknown: "Towns | None" = None
    """The places whose people are not given."""

    def harm(self, latitudes_deg: Array, longitudes_deg: Array, areas_m2: Array) -> Harm:
        """Of two discs, the town's and the casualty area's, the smaller counts as a point.

        That keeps the mean, and never counts more people than there are.
        """
        from scipy.spatial import KDTree

        impacts = KDTree(position(latitudes_deg, longitudes_deg))
        reach = math.sqrt(max(self.areas_m2.max(), areas_m2.max()) / np.pi)
        pairs = impacts.sparse_distance_matrix(self.tree, reach, output_type="ndarray")
        larger = np.maximum(self.areas_m2[pairs["j"]], areas_m2[pairs["i"]])
        order = np.lexsort((pairs["j"], self.areas_m2[pairs["j"]]))
        order = order[(np.pi * pairs["v"] ** 2 < larger)[order]]
        rows, towns = pairs["i"][order], pairs["j"][order]
        shares, count = areas_m2[rows] / larger[order], len(areas_m2)
        hit, firsts = np.unique(rows, return_index=True)
        risks, places = np.zeros(count), np.full(count, -1)
        risks[hit], places[hit] = shares[firsts], towns[firsts]
        return Harm(np.bincount(rows, shares * self.people[towns], count) * 1.0, risks, places)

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

    def harm(self, latitudes_deg: Array, longitudes_deg: Array, areas_m2: Array) -> Harm:
        """A casualty area that is larger than the cells meets them as discs."""
        found = self._in_cells(latitudes_deg, longitudes_deg, areas_m2)
        if (wide := areas_m2 > self.areas_m2.min()).any():
            discs = self._discs.harm(latitudes_deg[wide], longitudes_deg[wide], areas_m2[wide])
            for whole, part in zip(found, discs, strict=True):
                whole[wide] = part
        return found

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

    def _in_cells(self, latitudes_deg: Array, longitudes_deg: Array, areas_m2: Array) -> Harm:
        rows = np.floor((self.corner_deg[1] - latitudes_deg) / self.cell_deg[1])
        columns = np.floor((longitudes_deg - self.corner_deg[0]) % 360 / self.cell_deg[0])
        cells = np.where(columns < self.shape[1], rows * self.shape[1] + columns, -1)
        places = np.minimum(np.searchsorted(self.cells, cells), len(self.cells) - 1)
        held = self.cells[places] == cells
        shares = held * areas_m2 / self.areas_m2[places]
        return Harm(shares * self.people[places], shares, np.where(held, places, -1))
