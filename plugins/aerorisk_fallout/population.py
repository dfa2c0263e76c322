"""People on the ground, as places that each hold a number of them evenly."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from aerorisk import Array

from .earth import ECCENTRICITY_2, POLAR_RADIUS_M, position


@dataclass(frozen=True)
class Population(ABC):
    """Only places where somebody lives."""

    latitudes_deg: Array
    longitudes_deg: Array
    people: Array
    areas_m2: Array

    @abstractmethod
    def at(self, latitudes_deg: Array, longitudes_deg: Array) -> tuple[Array, Array]:
        """People per square metre at each point, and the place that holds it, or -1."""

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

    def at(self, latitudes_deg: Array, longitudes_deg: Array) -> tuple[Array, Array]:
        from scipy.spatial import KDTree

        radii, impacts = (
            np.sqrt(self.areas_m2 / np.pi),
            KDTree(position(latitudes_deg, longitudes_deg)),
        )
        pairs = impacts.sparse_distance_matrix(self.tree, radii.max(), output_type="ndarray")
        pairs = pairs[pairs["v"] < radii[pairs["j"]]]
        pairs = pairs[np.lexsort((pairs["j"], radii[pairs["j"]]))]
        rows, firsts = np.unique(pairs["i"], return_index=True)
        places = np.full(len(latitudes_deg), -1)
        places[rows] = pairs["j"][firsts]
        return np.bincount(
            pairs["i"], (self.people / self.areas_m2)[pairs["j"]], len(places)
        ).astype(float), places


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

    def at(self, latitudes_deg: Array, longitudes_deg: Array) -> tuple[Array, Array]:
        rows = np.floor((self.corner_deg[1] - latitudes_deg) / self.cell_deg[1])
        columns = np.floor((longitudes_deg - self.corner_deg[0]) % 360 / self.cell_deg[0])
        cells = np.where(columns < self.shape[1], rows * self.shape[1] + columns, -1)
        places = np.minimum(np.searchsorted(self.cells, cells), len(self.cells) - 1)
        held = self.cells[places] == cells
        return held * self.people[places] / self.areas_m2[places], np.where(held, places, -1)
