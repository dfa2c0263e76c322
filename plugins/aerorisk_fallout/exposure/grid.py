"""A population on a grid of latitude and longitude."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aerorisk import Array

from ..geometry.earth import (
    ECCENTRICITY_2,
    POLAR_RADIUS_M,
    to_earth_fixed,
    to_geodetic,
    wrap_longitude,
)
from .population import Hits, Population
from .towns import Towns

# A grid of this width goes all the way around the Earth.
FULL_CIRCLE_DEG = 359.99
# A grid that extends to this latitude reaches the pole.
POLE_DEG = 89.99


@dataclass(frozen=True)
class Raster:
    """Values in cells of latitude and longitude, with the northernmost row first."""

    values: Array
    west_deg: float
    north_deg: float
    cell_width_deg: float
    cell_height_deg: float


@dataclass(frozen=True)
class Grid(Population):
    """A population whose places are the inhabited cells of a raster."""

    row_count: int
    column_count: int
    west_deg: float
    north_deg: float
    cell_width_deg: float
    cell_height_deg: float
    cells: Array
    """The flat index of each place's cell, in increasing order."""

    @classmethod
    def from_raster(cls, raster: Raster, per_km2: bool) -> "Grid":
        """Build the grid from a raster of people, or of people per km²."""
        row_count, column_count = raster.values.shape
        rows, columns = np.nonzero(raster.values > 0)
        latitudes = raster.north_deg - (rows + 0.5) * raster.cell_height_deg
        longitudes = raster.west_deg + (columns + 0.5) * raster.cell_width_deg
        angle = np.radians(latitudes)
        areas = POLAR_RADIUS_M**2 * np.cos(angle) / (1 - ECCENTRICITY_2 * np.sin(angle) ** 2) ** 2
        areas *= np.radians(raster.cell_width_deg) * np.radians(raster.cell_height_deg)
        people = raster.values[rows, columns] * (areas / 1e6 if per_km2 else 1)
        return cls(
            latitudes,
            longitudes,
            people,
            areas,
            row_count,
            column_count,
            raster.west_deg,
            raster.north_deg,
            raster.cell_width_deg,
            raster.cell_height_deg,
            rows * column_count + columns,
        )

    @property
    def south_deg(self) -> float:
        return self.north_deg - self.row_count * self.cell_height_deg

    @property
    def width_deg(self) -> float:
        return self.column_count * self.cell_width_deg

    def hits(self, latitudes_deg: Array, longitudes_deg: Array, areas_m2: Array) -> Hits:
        """Find the cell that each impact lands in.

        For a casualty area that is larger than the smallest cell, the cells are treated as discs.
        """
        rows = np.floor((self.north_deg - latitudes_deg) / self.cell_height_deg)
        columns = np.floor((longitudes_deg - self.west_deg) % 360 / self.cell_width_deg)
        cells = np.where(columns < self.column_count, rows * self.column_count + columns, -1)
        places = np.minimum(np.searchsorted(self.cells, cells), len(self.cells) - 1)
        is_large = areas_m2 > self.areas_m2.min()
        impacts = np.flatnonzero((self.cells[places] == cells) & ~is_large)
        shares = areas_m2[impacts] / self.areas_m2[places[impacts]]
        small_hits = Hits(impacts, places[impacts], shares)
        if not is_large.any():
            return small_hits
        large = np.flatnonzero(is_large)
        large_hits = self._discs.hits(latitudes_deg[large], longitudes_deg[large], areas_m2[large])
        large_hits = large_hits._replace(impacts=large[large_hits.impacts])
        return Hits(*map(np.concatenate, zip(small_hits, large_hits, strict=True)))

    def nearest_points(self, places: Array, points: Array) -> Array:
        latitudes, longitudes = to_geodetic(points)
        north, east = self.latitudes_deg[places], self.longitudes_deg[places]
        half_width, half_height = self.cell_width_deg / 2, self.cell_height_deg / 2
        return to_earth_fixed(
            np.clip(latitudes, north - half_height, north + half_height),
            east + np.clip(wrap_longitude(longitudes - east), -half_width, half_width),
        )

    @cached_property
    def radii_m(self) -> Array:
        """For a square cell, the radius of a disc of equal area; more for a thin polar cell."""
        height_m = self._cell_height_m
        return np.hypot(height_m, self.areas_m2 / height_m) / math.sqrt(2 * np.pi)

    def sides_m(self, places: Array) -> Array:
        height_m = self._cell_height_m
        return np.column_stack([self.areas_m2[places] / height_m, np.full(len(places), height_m)])

    @property
    def _cell_height_m(self) -> float:
        return np.radians(self.cell_height_deg) * POLAR_RADIUS_M

    @cached_property
    def _discs(self) -> Towns:
        return Towns(self.latitudes_deg, self.longitudes_deg, self.people, self.areas_m2)

    def distance_to_unknown_m(self, latitudes_deg: Array, longitudes_deg: Array) -> Array | None:
        edge_distances_deg = []
        if self.width_deg < FULL_CIRCLE_DEG:
            half_width = self.width_deg / 2
            from_middle = np.abs(wrap_longitude(longitudes_deg - self.west_deg - half_width))
            to_side = (half_width - from_middle) * np.cos(np.radians(latitudes_deg))
            edge_distances_deg.append(to_side)
        if self.north_deg < POLE_DEG:
            edge_distances_deg.append(self.north_deg - latitudes_deg)
        if self.south_deg > -POLE_DEG:
            edge_distances_deg.append(latitudes_deg - self.south_deg)
        if not edge_distances_deg:
            return None
        return np.radians(np.min(edge_distances_deg, axis=0)) * POLAR_RADIUS_M
